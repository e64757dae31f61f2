"""The report of `notebooks/run.ipynb` on a steady through-flow: a mesh, or a formula with `method="passage"`."""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from .. import plot
from ..core.files import atomic
from ..core.types import Attrs
from ..markov.sources import Source, stripes
from ..measures import summary
from ..measures.pattern import MIXED
from ..measures.residence import residence_distribution
from ..passages.passage import Passage
from ..plot.colours import with_units
from .feeds import given_feed

_LONGEST_DRAWN = 4  # nominal residence times


def feed(passage: Passage, given: Attrs) -> Source:
    """`feed` or `spot`; or else dye in the inlet with the least flux, if there are several; or else `stripes`."""
    if (chosen := given_feed(given)) is not None:
        return chosen[0]
    least = summary.least_inlet(passage)
    if least is not None:
        return least

    signed = passage.inlet(stripes(given.get("stripes", 2)))
    return (signed + 1) / 2


def pattern(passage: Passage, source: Source) -> None:
    """Draw the inlet and the outlet."""
    plot.panels({"inlet": passage.inlet(source), "outlet": passage.outlet(source)})


def verdict(along: xr.Dataset) -> str:
    """The coefficient of variation at the outlet and the mixing length, in words."""
    unit = along.distance.attrs.get("units", "")
    length = f"{along.distance[-1].item():.3g} {unit}".strip()
    needed = f"{along.mixing_length.item():.3g} {unit}".strip()
    state = f"The coefficient of variation is {along.coefficient_of_variation[-1].item():.3g} after {length}."

    if not along.extrapolated:
        return f"{state}\nIt reaches {MIXED} after {needed}."
    if math.isinf(along.mixing_length.item()):
        return f"{state}\nIt does not decay, so no length can be extrapolated that reaches {MIXED}."
    return f"{state}\nIt would reach {MIXED} after {needed} (extrapolated beyond the outlet)."


def measures(passage: Passage, source: Source, output: str) -> pd.DataFrame:
    """Print the verdict and draw the decay. The table of measures is returned, and stored with the passage."""
    along = passage.along(source)
    times = residence_distribution(passage)
    print(verdict(along))
    if not passage.attrs["diffusivity"]:
        print("With no diffusivity, striations count as mixed once they are finer than a box.")
    plot.decay(along)

    outlet = along.isel(distance=-1)
    names = ("coefficient_of_variation", "variance", "mix_norm", "mixing_length", "extrapolated")
    row = {name: outlet[name].item() for name in names}
    row["mean_residence"] = times["mean"].item()
    row["nominal_residence"] = times.nominal.item()
    row["lost"] = passage.lost
    row["balancing"] = passage.balancing

    folder = Path(output)
    passage.save(folder / "passage.nc")
    curves = along.drop_vars(["mixing_length", "extrapolated"]).to_dataframe().reset_index()
    for name, table in (("measures.csv", pd.DataFrame([row])), ("along.csv", curves)):
        with atomic(folder / name) as scratch:
            table.to_csv(scratch, index=False, encoding="utf-8")
    return pd.DataFrame({"value": row})


def residence(passage: Passage) -> None:
    """Draw the share of the inflow that has left by each time."""
    times = residence_distribution(passage)
    nominal = times.nominal.item()
    _, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    ax.plot(times.time, times.F)
    ax.axvline(nominal, color="0.4", linewidth=0.8, linestyle=":", label="volume / flux")
    ax.set(xlim=(0, _LONGEST_DRAWN * nominal), xlabel=with_units("time", times.time.attrs.get("units")))
    ax.set_ylabel("F, the share that has left")
    ax.legend()
