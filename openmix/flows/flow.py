"""What every flow can do, whether it comes from a formula, a function or data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.grid import Domain
from ..core.parallel import each
from ..core.types import Array, Move

_MOST_STEPS = 10_000_000


class Flow(ABC):
    """A way to carry particles. `om.ulam` turns any flow into a chain."""

    dim: int
    period: float
    box_size: float
    periodic: bool
    start_time = 0.0  # the default start of the first interval
    kicks = 20  # the steps of a random walk in one period

    @abstractmethod
    def _domain(self, box_size: float | None) -> Domain:
        """The boxes for Ulam's method; None asks for this flow's default size."""

    @abstractmethod
    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        """The flow map from t0 to t1. `locate` and `bits` are requests that a flow may ignore."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """All that defines the flow, as values that JSON can hold; "flow" is its name."""

    def _openings(self, domain: Domain, sampler: Any, matrix: Any, t0: float, step: float) -> Domain:
        """The domain with its inlets and outlets, where these depend on the time."""
        return domain

    def require_span(self, t0: float, t1: float) -> None:
        """Raise an error unless the flow is known throughout this span."""
        return

    def marking(self, move: Move) -> Move:
        """`move`, with x set to NaN for a particle that strands, and to -inf for one that starts on land."""
        return move

    def stopped(self, points: Array) -> Any:
        """Which of the points, of shape (..., dim), are where the flow cannot follow them further."""
        return np.zeros(points.shape[:-1], bool)

    def background_speeds(self, across: list[Array]) -> Array:
        """The background flow's speed on a lattice of points across a channel."""
        return np.zeros([len(line) for line in across])

    def step_size(self, step: float | None) -> float:
        return self.period / 100 if step is None else checks.number("step", step, above=0)

    def advect(
        self,
        points: ArrayLike,
        t0: float = 0,
        t1: float | None = None,
        step: float | None = None,
        *,
        locate_ends: bool = False,
    ) -> Array:
        """Carry points of shape (n, dim) from time t0 to t1 by classical RK4; backward if t1 < t0.

        `t1` defaults to one period after `t0`, and `step` to a hundredth of the period. Steps shrink
        where needed to end on `t1` and on every switch of the velocity in time.

        Where the velocity jumps at a mixer's ends, plain RK4 (the paper's choice) is only first order.
        `locate_ends=True` cuts the step at each crossing and keeps the fourth order.

        >>> om.double_gyre(alpha=0).advect([[0.0, 0.3]]).round(6)
        array([[0.5, 0.3]])
        """
        try:
            result = np.array(points, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"points must be an array of numbers of shape (n, {self.dim}).") from error
        if result.ndim not in (1, 2) or result.shape[-1] != self.dim:
            raise ValueError(f"points has shape {result.shape}. Pass one row per point: (n, {self.dim}).")
        if not np.isfinite(result).all():
            raise ValueError("points holds NaN or infinity. Remove those rows.")
        t0, step = checks.number("t0", t0), self.step_size(step)
        t1 = t0 + self.period if t1 is None else checks.number("t1", t1)
        move = self.mover(t0, t1, step, locate=checks.flag("locate_ends", locate_ends))
        carry(move, result.reshape(-1, self.dim), batch(abs(t1 - t0) / step))
        if stopped := int(self.stopped(result).sum()):
            checks.warn(f"{stopped:,} of the points left the window or stranded. They are returned where they stopped.")
        return result


def batch(steps: float) -> int:
    """Particles per task: few enough to stay in cache, and to end within milliseconds."""
    return int(min(2**15, max(64, 2**22 / max(steps, 1))))


def carry(move: Move, points: Array, size: int) -> None:
    """Apply `move` in place to points of shape (n, dim), on all threads, `size` points at a time."""

    def work(start: int) -> None:
        block = np.array(points[start : start + size].T, order="C")
        move(block)
        points[start : start + size] = block.T

    for _ in each(work, range(0, len(points), size), "Advecting"):
        pass


def step_count(duration: float, step: float) -> int:
    """The fewest equal steps, of at most `step`, that span `duration`."""
    if abs(duration) > _MOST_STEPS * step:
        raise ValueError(f"step={step:g} makes over {_MOST_STEPS:,} steps. Use a larger step or a shorter time.")
    return max(1, math.ceil(abs(duration) / step - 1e-9))


def step_times(t0: float, t1: float, step: float, switches: Iterable[float] = ()) -> Array:
    """Step boundaries from t0 to t1 that include the switches between them."""
    if t0 == t1:
        return np.array([t0])
    gap = 1e-13 * max(abs(t0), abs(t1))
    marks = [min(t0, t1)]
    for switch in sorted(switches):
        if marks[-1] + gap < switch < max(t0, t1) - gap:
            marks.append(switch)
    marks.append(max(t0, t1))
    parts = [np.linspace(a, b, step_count(b - a, step) + 1)[1:] for a, b in pairwise(marks)]
    return np.concatenate([marks[:1], *parts])[:: 1 if t1 > t0 else -1]
