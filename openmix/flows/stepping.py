"""Cut a span of time into steps, and a set of points into tasks."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..core.parallel import each
from ..core.types import Array, Move

MOST_STEPS = 10_000_000


def step_count(duration: float, step: float) -> int:
    """The fewest equal steps, of at most `step`, that span `duration`."""
    if abs(duration) > MOST_STEPS * step:
        raise ValueError(f"step={step:g} makes over {MOST_STEPS:,} steps. Use a larger step or a shorter time.")
    return max(1, math.ceil(abs(duration) / step - 1e-9))


def step_times(t0: float, t1: float, step: float, switches: Iterable[float] = ()) -> Array:
    """Step boundaries from t0 to t1 that include the switches between them."""
    if t0 == t1:
        return np.array([t0])

    first, last = sorted([t0, t1])
    time_tolerance = 1e-13 * max(abs(t0), abs(t1))
    marks = [first]
    for switch in sorted(switches):
        if marks[-1] + time_tolerance < switch < last - time_tolerance:
            marks.append(switch)
    marks.append(last)

    stretches = [np.linspace(start, end, step_count(end - start, step) + 1)[1:] for start, end in pairwise(marks)]
    times = np.concatenate([[first], *stretches])
    return times if t1 > t0 else times[::-1]


def batch(steps: float) -> int:
    """Particles per task, for paths of so many steps: few enough to stay in cache, and to end within milliseconds."""
    affordable = 2**22 / max(steps, 1)
    return int(np.clip(affordable, 64, 2**15))


def carry(move: Move, points: Array, size: int) -> None:
    """Apply `move` in place to points of shape (n, dim), on all threads, `size` points at a time."""

    def work(start: int) -> None:
        block = np.array(points[start : start + size].T, order="C")
        move(block)
        points[start : start + size] = block.T

    for _ in each(work, range(0, len(points), size), "Advecting"):
        pass
