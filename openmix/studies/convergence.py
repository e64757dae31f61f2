"""The same numbers on finer and finer grids, and how far the finest can be trusted."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core import checks
from ..flows.flow import Flow
from ..markov.sources import Source, stripes
from ..measures import summary
from ..measures.residence import residence_distribution
from ..transfer.ulam import ulam


def uncertainty(values: Sequence[float], sizes: Sequence[float]) -> tuple[float, bool]:
    """How far the last value may be from the limit, and whether the values are settling at all.

    Values that wander get twice their spread. Values that move one way by shrinking steps get twice the rest of
    the geometric series, and at least their spread. Steps that do not shrink give no bound; we quote five spreads.
    """
    first, second = np.diff(values[-3:]) / -np.diff(np.log2(sizes[-3:]))
    spread = float(np.ptp(values[-3:]))
    if first * second <= 0:
        return 2 * spread, True
    ratio = (second / first) ** (2 / math.log2(sizes[-3] / sizes[-1]))
    if ratio > 0.85:
        return 5 * spread, False
    return max(spread, 2 * abs(second) * ratio / (1 - ratio)), True


def convergence(
    flow: Flow,
    box_sizes: Sequence[float] | None = None,
    *,
    source: Source | None = None,
    tolerance: float = 0.05,
    **settings: Any,
) -> pd.DataFrame:
    """A row for each quantity, with a column for each box size, then `value`, `uncertainty` and `verdict`.

    The rows are the outlet's measures, the leading eigenvalue, the escape rate per period, the mean residence
    time, and the share F(n) of the inflow that has left after n periods. `box_sizes` defaults to twice, once
    and half the flow's own. `settings` go to `om.ulam`.

    `value` is the finest grid's. `uncertainty` comes from the last three: an estimate, not a bound. The verdict
    is "converged" if it is within `tolerance` times the value, or for F within `tolerance`.
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre().")
    if "box_size" in settings:
        raise ValueError("convergence varies box_size itself. Pass box_sizes=[...], with three sizes or more.")
    tolerance = checks.number("tolerance", tolerance, above=0)
    given = flow.box_size * np.array([2, 1, 0.5]) if box_sizes is None else np.ravel(box_sizes)
    sizes = sorted({checks.number("A size in box_sizes", size, above=0) for size in given}, reverse=True)
    if len(sizes) < 3:
        raise ValueError(f"box_sizes is {box_sizes!r}. An uncertainty needs three different sizes or more.")
    columns, marks = {}, list[int]()
    for size in sizes:
        chain = ulam(flow, size, **settings)
        found = summary.of_chain(chain, stripes(2) if source is None else source)[0]
        found["escape_rate"] = chain.escape_rate()
        times = residence_distribution(chain, steps=marks[-1] if marks else 1)
        if not marks:
            marks = sorted({max(1, round(k * times.nominal.item())) for k in (0.5, 1, 2, 4)})
            times = residence_distribution(chain, steps=marks[-1])
        columns[size] = {
            **found,
            "mean_residence": times["mean"].item(),
            **{f"F({n})": times.F[n].item() for n in marks},
        }
    table = pd.DataFrame(columns).rename_axis(columns="box size")
    rows = [_judged(row.to_numpy(), sizes, tolerance, str(name).startswith("F(")) for name, row in table.iterrows()]
    return table.assign(**dict(zip(("value", "uncertainty", "verdict"), zip(*rows, strict=True), strict=True)))


def _judged(values: Any, sizes: list[float], tolerance: float, share: bool) -> tuple[float, float, str]:
    if not np.isfinite(values[-3:]).all():
        return (math.inf, 0.0, "converged") if np.isinf(values[-3:]).all() else (values[-1], math.inf, "not converged")
    error, settling = uncertainty(values, sizes)
    if error <= tolerance * (1 if share else abs(values[-1])):
        return values[-1], error, "converged"
    trend = "still rising" if values[-1] > values[-2] else "still falling"
    return values[-1], error, "not converged" if settling else f"not converged: {trend}"
