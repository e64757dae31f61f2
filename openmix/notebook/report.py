"""The analysis of one configuration, as `notebooks/run.ipynb` shows and stores it."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from .. import plot
from ..core import checks
from ..core.files import atomic
from ..markov.chain import Chain
from ..measures import summary
from ..measures.residence import dead_volume, residence_distribution


def is_open(chain: Chain) -> bool:
    return chain.domain is not None and chain.domain.inlet is not None and chain.domain.outlet is not None


def pattern(chain: Chain, source: Any) -> xr.DataArray | None:
    """Draw and return the invariant pattern, if fluid passes through."""
    if not is_open(chain):
        checks.warn("No fluid both enters and leaves this window, so there is no pattern or outlet to measure.")
        return None
    dye = chain.invariant(source)
    plot.field(dye)
    return dye


def measures(chain: Chain, dye: xr.DataArray | None, output: str) -> pd.DataFrame:
    """Store the chain and `measures.csv` in the folder `output`, and return the measures."""
    chain.save(Path(output) / "chain.nc")
    row = {"eigenvalue": summary.eigenvalue(chain), "escape_rate": chain.escape_rate()}
    if dye is not None:
        times = residence_distribution(chain, steps=1)
        row = {**summary.of_pattern(chain.inlet(dye), chain.outlet(dye)), **row}
        row |= {"mean_residence": times["mean"].item(), "dead_volume": dead_volume(chain)}
    table = pd.DataFrame([row])
    with atomic(Path(output) / "measures.csv") as scratch:
        table.to_csv(scratch, index=False)
    return table.T.set_axis(["value"], axis=1)


def structure(chain: Chain) -> pd.DataFrame:
    """Draw the leading saddle, if there is one, and list the first few."""
    saddles = chain.saddles()
    if saddles:
        plot.classes(chain)
    if saddles and saddles[0].maximal and saddles[0].maximal_backward:
        plot.manifolds(saddles[0])
    rows = [(saddle.size, saddle.eigenvalue, saddle.escape_rate) for saddle in saddles[:8]]
    return pd.DataFrame(rows, range(1, len(rows) + 1), ["boxes", "eigenvalue", "escape rate"]).rename_axis("class")


def curves(result: xr.Dataset) -> None:
    """A sweep's measures against its first varied name, with a line for each combination of the rest."""
    first, *others = result.variance.dims
    table = result[list(summary.MEASURES)].to_dataframe()
    axes = plt.subplots(2, 2, figsize=(8, 5.5), sharex=True, layout="constrained")[1]
    for ax, name in zip(axes.flat, summary.MEASURES, strict=True):
        lines = table[name].unstack(others) if others else table[name]
        lines.plot(
            ax=ax, marker=".", ylabel=name, xlabel=first, color=plot.COLOURS, legend=bool(others) and ax is axes[0, 0]
        )
