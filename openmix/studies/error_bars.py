"""From one quantity's values on finer and finer grids to its uncertainty, and a verdict."""

import math
from typing import NamedTuple

import numpy as np

from ..core.types import Array

_STALLED = 0.85  # steps that shrink by less than this at each halving of the box give no bound
_ROUNDING = 1e-8  # of the value: no solve is trusted further
_NEGLIGIBLE = 1e-7  # an error that is small enough even beside a value of 0


class Judgement(NamedTuple):
    value: float
    uncertainty: float
    verdict: str


def uncertainty(values: Array, sizes: Array) -> tuple[float, bool]:
    """How far the last value may be from the limit, and whether the values are settling at all.

    Values that wander get twice their spread. Values that move one way by shrinking steps get twice the rest of
    the geometric series, and at least their spread. Steps that do not shrink give no bound; we quote five spreads.
    """
    halvings = -np.diff(np.log2(sizes[-3:]))
    earlier_step, last_step = np.diff(values[-3:]) / halvings
    spread = float(np.ptp(values[-3:]))
    if earlier_step * last_step <= 0:
        return 2 * spread, True

    shrinking = (last_step / earlier_step) ** (1 / halvings.mean())
    if shrinking > _STALLED:
        return 5 * spread, False

    rest = abs(last_step) * shrinking / (1 - shrinking)
    return max(spread, 2 * rest), True


def judged(values: Array, sizes: Array, hidden_error: float, allowed: float) -> Judgement:
    """The verdict on finite values. `hidden_error` is one that every grid shares, so that refining cannot show it."""
    value = float(values[-1])
    from_grid, settling = uncertainty(values, sizes)
    error = max(math.hypot(from_grid, hidden_error), _ROUNDING * abs(value))

    if error <= max(allowed, _NEGLIGIBLE):
        return Judgement(value, error, "converged")
    if settling or hidden_error > from_grid:
        return Judgement(value, error, "not converged")

    trend = "rising" if values[-1] > values[-2] else "falling"
    return Judgement(value, error, f"not converged: still {trend}")
