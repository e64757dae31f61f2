"""What every flow can do, whether it comes from a formula, a function or data: say where a point goes."""

from abc import abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Attrs, Bounds, Mask, Move, Points
from .stepping import batch, carry


@runtime_checkable
class Flow(Protocol):
    """A way to carry particles. `om.ulam` turns any flow into a chain.

    `period` is the time that one step of the chain stands for, and `periodic` says whether the flow repeats after
    it. `bounds` holds (low, high) for each axis, and `box_size` is the default side of a box. `paper_method` is
    true only for a `Mixer` that asks for the paper's method by default.
    """

    bounds: Bounds
    period: float
    periodic: bool
    box_size: float
    paper_method: bool = False

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.bounds)

    @property
    def steady(self) -> bool:
        """Whether the velocity is known not to depend on time."""
        return False

    @property
    def spherical(self) -> bool:
        """Whether x and y are longitude and latitude, in degrees."""
        return False

    @property
    def wrap(self) -> str:
        """The axes whose two sides are joined, such as "xy". Movers keep points within the bounds along these."""
        return ""

    @property
    def keeps_volume(self) -> bool | None:
        """Whether the flow is incompressible; None if only a trial can tell."""
        return None

    @property
    def is_noisy(self) -> bool:
        """Whether the velocity is data with no correction of its divergence, which can make false traps."""
        return False

    @property
    def start_time(self) -> float:
        """The default start of the first interval."""
        return 0.0

    @abstractmethod
    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        """The flow map from t0 to t1. `locate` and `bits` are requests that a flow may ignore."""

    @abstractmethod
    def describe(self) -> Attrs:
        """All that defines the flow; the key "flow" holds its name."""

    def is_fluid(self, points: Points) -> Mask:
        """False for the points that lie in an obstacle or on land."""
        return np.ones(points.shape[1], bool)

    def fold(self, points: Points) -> Points:
        """Bring points within the bounds along the axes that wrap, in place."""
        return wrapping.fold(points, self.bounds, self.wrap)

    def displacement(self, start: Points, end: Points) -> Array:
        """`end - start`, the short way round along the axes that wrap."""
        return wrapping.shortest(end - start, self.bounds, self.wrap)

    def stopped(self, points: Array) -> Mask:
        """Which of the points, of shape (..., dim), are where the flow cannot follow them further."""
        return np.zeros(points.shape[:-1], bool)

    def require_span(self, t0: float, t1: float) -> None:
        """Raise an error unless the flow is known throughout this span of time."""
        return

    def step_size(self, step: float | None) -> float:
        """The integrator's step: as given, or else a hundredth of the period."""
        if step is None:
            return self.period / 100
        return checks.number("step", step, above=0)

    def marking(self, move: Move) -> Move:
        """`move`, with x set to -inf for a particle that starts in a solid, and to NaN for one that ends in one."""

        def move_fluid(points: Points) -> None:
            move(points)
            points[0, ~self.is_fluid(points)] = np.nan

        def marked(points: Points) -> None:
            in_fluid = self.is_fluid(points)
            if in_fluid.all():
                move_fluid(points)
                return

            moving = points.compress(in_fluid, axis=1)
            move_fluid(moving)
            points[:, in_fluid] = moving
            points[0, ~in_fluid] = -np.inf

        return marked

    def advect(
        self,
        points: ArrayLike,
        t0: float = 0,
        t1: float | None = None,
        step: float | None = None,
        *,
        locate_ends: bool = False,
    ) -> Array:
        """Solve dx/dt = u(x, t) by classical RK4, and return where the points are at `t1`.

        Parameters
        ----------
        points
            Positions at `t0`, of shape (n, dim), in the flow's unit of length. Along an axis that wraps they may lie
            anywhere, and return within the bounds.
        t0, t1
            Times, in the flow's own unit. `t1` defaults to one period after `t0`, and may be earlier than it.
        step
            The longest step, by default a hundredth of the period. Steps shrink where needed to end on `t1` and
            on every switch of the velocity in time.
        locate_ends
            Where the velocity jumps at a mixer's ends, plain RK4 (the paper's choice) is only first order. True cuts
            the step at each crossing, and keeps the fourth order.

        Examples
        --------
        >>> om.double_gyre(alpha=0).advect([[0.0, 0.3]]).round(6)
        array([[0.5, 0.3]])
        """
        positions = checked_positions(points, self.dim)
        t0 = checks.number("t0", t0)
        t1 = t0 + self.period if t1 is None else checks.number("t1", t1)
        step = self.step_size(step)

        move = self.mover(t0, t1, step, locate=checks.flag("locate_ends", locate_ends))
        self.fold(positions.reshape(-1, self.dim).T)
        carry(move, positions.reshape(-1, self.dim), batch(abs(t1 - t0) / step))

        stopped = int(self.stopped(positions).sum())
        if stopped:
            checks.warn(f"{stopped:,} of the points left the window or stranded. They are returned where they stopped.")
        return positions


def checked_positions(points: ArrayLike, dim: int) -> Array:
    """A checked copy of the points that a user gave."""
    try:
        positions = np.array(points, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"points must be an array of numbers of shape (n, {dim}).") from error

    if positions.ndim not in (1, 2) or positions.shape[-1] != dim:
        raise ValueError(f"points has shape {positions.shape}. Pass one row per point: (n, {dim}).")
    if not np.isfinite(positions).all():
        raise ValueError("points holds NaN or infinity. Remove those rows.")
    return positions
