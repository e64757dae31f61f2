"""From one quantity's values on finer and finer grids to its uncertainty, and a verdict."""

import math
from typing import NamedTuple

import numpy as np

from ..core.types import Array

_LARGEST_CONVERGING_RATIO = 0.85  # of successive differences, per halving of the box; a larger ratio gives no bound
_LEAST_RELATIVE_ERROR = 1e-8  # no solve is trusted to be more accurate
_NEGLIGIBLE_ERROR = 1e-7  # small enough even for a value of 0


class Estimate(NamedTuple):
    value: float
    uncertainty: float
    verdict: str


def uncertainty(values: Array, sizes: Array) -> tuple[float, bool]:
    """How far the last value may be from the limit, and whether the values are converging at all.

    Oscillating values get twice their range. Monotonic values with shrinking differences get twice the remainder of
    the geometric series, and at least their range. Otherwise there is no bound, and five times the range is quoted.
    """
    halvings = -np.diff(np.log2(sizes[-3:]))
    earlier_step, last_step = np.diff(values[-3:]) / halvings
    spread = float(np.ptp(values[-3:]))
    if earlier_step * last_step <= 0:
        return 2 * spread, True

    ratio = (last_step / earlier_step) ** (1 / halvings.mean())
    if ratio > _LARGEST_CONVERGING_RATIO:
        return 5 * spread, False

    remainder = abs(last_step) * ratio / (1 - ratio)
    return max(spread, 2 * remainder), True


def estimate(values: Array, sizes: Array, bias: float, allowed: float) -> Estimate:
    """The verdict on finite values. `bias` is an error that every grid shares, so that refinement cannot show it."""
    value = float(values[-1])
    from_grid, is_converging = uncertainty(values, sizes)
    error = max(math.hypot(from_grid, bias), _LEAST_RELATIVE_ERROR * abs(value))

    if error <= max(allowed, _NEGLIGIBLE_ERROR):
        return Estimate(value, error, "converged")
    if is_converging or bias > from_grid:
        return Estimate(value, error, "not converged")

    trend = "rising" if values[-1] > values[-2] else "falling"
    return Estimate(value, error, f"not converged: still {trend}")
