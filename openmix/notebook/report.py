"""The analysis of one configuration, as `notebooks/run.ipynb` shows and stores it.

Notebooks import this module as `openmix.report`.
"""

import itertools
import math
import os
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from ..core import checks
from ..core.files import atomic
from ..core.types import Field
from ..flows.flow import Flow
from ..gridded import Gridded
from ..markov.chain import Chain
from ..markov.sources import Source
from ..measures import summary
from ..measures.pattern import is_uniform
from ..measures.residence import dead_volume, residence_distribution

_CLASSES_LISTED = 8
_COLUMNS = 79
_SPACING = {"left": 0.1, "right": 0.98, "top": 0.97, "wspace": 0.3, "hspace": 0.3}  # a layout engine is slow
_CURVES = (*summary.PATTERN_MEASURES, "coefficient_of_variation", "eigenvalue", "mean_time")


def overview(flow: Flow, chain: Chain) -> str:
    """What was analysed, as text to print: the flow, the chain, and for a file how it was read.

    Examples
    --------
    >>> mixer = om.double_gyre()
    >>> om.report.overview(mixer, om.ulam(mixer, 1 / 8)).splitlines()[0]
    'flow   <double_gyre(alpha=0.5, epsilon=0.4, beta=0.5)>'
    """
    facts = dict(flow.reading) if isinstance(flow, Gridded) else {}
    facts["flow"] = repr(flow)
    facts["chain"] = repr(chain)

    width = max(map(len, facts)) + 2
    lines = []
    for name, fact in facts.items():
        label = name.replace("_", " ").ljust(width)
        lines.append(textwrap.fill(str(fact), _COLUMNS, initial_indent=label, subsequent_indent=" " * width))
    return "\n".join(lines)


def is_open(chain: Chain) -> bool:
    """Whether fluid both enters and leaves.

    Examples
    --------
    >>> om.report.is_open(om.ulam(om.double_gyre(closed=True), 1 / 8))
    False
    """
    return bool(chain.openings.inlet and chain.openings.outlet)


def pattern(chain: Chain, source: Source) -> Field | None:
    """Draw and return the invariant pattern of `source`. If no fluid passes through, warn and return None.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> om.report.pattern(chain, om.stripes(2)).dims
    ('x', 'y')
    """
    if not is_open(chain):
        checks.warn("No fluid both enters and leaves this window, so there is no pattern or outlet to measure.")
        return None

    dye = chain.invariant(source)
    plot.field(dye)
    return dye


def measures(chain: Chain, dye: Field | None, output: str) -> pd.DataFrame:
    """The table of measures. It is also stored, with the chain.

    A measure that the flow does not have is NaN, and a warning says why.

    Parameters
    ----------
    chain
        The chain to measure.
    dye
        What `pattern` returned. With None, the table has only what needs no outlet.
    output
        The folder that gets `measures.csv` and `chain.nc`.
    """
    chain.save(Path(output) / "chain.nc")

    row: dict[str, float] = {}
    if dye is not None:
        row |= _outlet_measures(chain, dye)
    row["eigenvalue"] = summary.eigenvalue(chain)
    with checks.collected():  # where there is no rate, the eigenvalue has already warned
        row["escape_rate"] = chain.escape_rate()

    if dye is not None:
        times = residence_distribution(chain, steps=1)
        row["mean_residence"] = times["mean"].item()
        row["dead_volume"] = dead_volume(chain)
        row["mean_time"] = times.mean_time.item()
        row["nominal_time"] = times.nominal_time.item()
        row["trapped"] = times.trapped.item()
    if "balancing" in chain.attrs:
        row["balancing"] = chain.attrs["balancing"]

    with atomic(Path(output) / "measures.csv") as scratch:
        pd.DataFrame([row]).to_csv(scratch, index=False, encoding="utf-8")
    return pd.DataFrame({"value": row})


def _outlet_measures(chain: Chain, dye: Field) -> dict[str, float]:
    inlet = chain.inlet(dye)
    if is_uniform(inlet):
        checks.warn("All the inflow lies in one stripe, so there is no mixing to measure. Ask for more stripes.")
        return dict.fromkeys(summary.PATTERN_MEASURES, math.nan)
    return summary.of_pattern(inlet, chain.outlet(dye))


def structure(chain: Chain) -> pd.DataFrame:
    """Draw the trapped boxes, the classes and the leading saddle, as far as there are any. List the first few classes.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16)
    >>> list(om.report.structure(chain))
    ['boxes', 'eigenvalue', 'escape rate']
    """
    trapped = chain.trapped()
    if trapped.any():
        plot.field(trapped)

    saddles = chain.saddles()
    if saddles:
        plot.classes(chain)
        if saddles[0].maximal and saddles[0].maximal_backward:
            plot.manifolds(saddles[0])

    rows = [(saddle.size, saddle.eigenvalue, saddle.escape_rate) for saddle in saddles[:_CLASSES_LISTED]]
    ranks = pd.RangeIndex(1, len(rows) + 1, name="class")
    return pd.DataFrame(rows, index=ranks, columns=["boxes", "eigenvalue", "escape rate"])


def curves(result: xr.Dataset) -> None:
    """Draw a sweep's measures against its first varied name, with a line for each combination of the rest.

    Examples
    --------
    >>> vary = {"epsilon": [0.3, 0.4]}
    >>> om.report.curves(om.sweep(om.double_gyre(), vary, box_size=1 / 16))
    """
    first, *others = result.variance.dims
    names = [name for name in _CURVES if name in result and result[name].notnull().any()]
    values = result[first].values
    is_text = values.dtype.kind in "UO"  # such as files, between which a line would mean nothing
    places = np.arange(len(values)) if is_text else values

    rows = math.ceil(len(names) / 2)
    _, axes = plt.subplots(rows, 2, figsize=(8, 2.6 * rows), squeeze=False, gridspec_kw=_SPACING)
    for ax, name in zip(axes.flat, names, strict=False):
        ax.set_prop_cycle(color=plot.COLOURS)
        ax.plot(places, result[name].values.reshape(len(places), -1), "o" if is_text else ".-")
        ax.set_ylabel(name.replace("_", " "))

        # Matplotlib would read the user's text between two dollar signs as mathematics.
        ax.set_xlabel(str(first), parse_math=False)
        if is_text:
            ax.set_xticks(places, _shortened([str(value) for value in values]), parse_math=False)
    for ax in axes.flat[len(names) :]:
        ax.remove()

    if others:
        combinations = itertools.product(*(result[name].values.tolist() for name in others))
        labels = [", ".join(map(str, values)) for values in combinations]
        legend = axes[0, 0].legend(axes[0, 0].lines, labels, title=", ".join(map(str, others)))
        for text in (*legend.get_texts(), legend.get_title()):
            text.set_parse_math(False)


def _shortened(labels: list[str]) -> list[str]:
    """Without the folder that they share, if they are files."""
    folder = os.path.dirname(labels[0]) + os.sep
    is_shared = all(label.startswith(folder) for label in labels)
    return [label.removeprefix(folder) if is_shared else label for label in labels]
