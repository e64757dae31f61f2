"""Windows on a velocity, or on a map, that is given as a Python function."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Attrs, Mask, Move, Points
from .compiled import compiled
from .flow import Flow
from .regions import SWALLOWED, Places, corners, outside, region_of
from .stepping import step_times
from .window import Window

Function: TypeAlias = Callable[..., Iterable[ArrayLike]]
"""Takes one array for each axis (and the time, for a velocity), and returns one for each axis."""

STAGE_INSET = 1e-12  # of a step. The outer stages lie this far inside it, and so on its side of any switch.
_PROBES = 512
_PERIOD_MISMATCH = 0.01  # of the greatest speed, so that a period may be given to three digits
SEAM_JUMP = 0.02  # of the typical speed, above which a jump in the flow across a seam is reported


class PythonWindow(Window):
    """A window on the user's own code. Its fluid is wherever the function `fluid` is true."""

    def __init__(
        self,
        bounds: ArrayLike,
        period: float,
        periodic: bool,
        inlets: Places,
        outlets: Places,
        wrap: str | None,
        fluid: Callable[..., ArrayLike] | None,
    ) -> None:
        super().__init__(bounds, period, periodic, inlets, outlets, wrap)
        if fluid is not None and not callable(fluid):
            raise TypeError(f"fluid is {fluid!r}. Pass a function, such as lambda x, y: x**2 + y**2 > 1.")
        self.fluid = None if fluid is None else region_of("fluid", fluid, self.bounds)

    def is_fluid(self, points: Points) -> Mask:
        if self.fluid is None:
            return np.ones(points.shape[1], bool)
        with np.errstate(all="ignore"):
            return self.fluid(points) | outside(points, self.bounds)

    def stopped(self, points: Array) -> Mask:
        return super().stopped(points) | ~self.is_fluid(points.reshape(-1, self.dim).T).reshape(points.shape[:-1])

    def probes(self) -> Points:
        """Some random points in the fluid."""
        points = np.random.default_rng(0).uniform(*corners(self.bounds), (self.dim, _PROBES))
        return np.ascontiguousarray(points[:, self.is_fluid(points)])


class FunctionFlow(PythonWindow):
    """The flow that `om.from_function` returns."""

    def __init__(
        self,
        velocity: Function,
        bounds: ArrayLike,
        period: float,
        periodic: bool,
        inlets: Places,
        outlets: Places,
        wrap: str | None = None,
        fluid: Callable[..., ArrayLike] | None = None,
    ) -> None:
        super().__init__(bounds, period, periodic, inlets, outlets, wrap, fluid)
        self.velocity = _checked("velocity", velocity)

    def __repr__(self) -> str:
        made = compiled(self)
        how = f"run by NumPy, and not compiled, since {made}" if isinstance(made, str) else "compiled"
        return f"{super().__repr__()[:-1]}, {how}>"

    def describe(self) -> Attrs:
        return {"flow": "function", **super().describe()}

    def require_span(self, t0: float, t1: float) -> None:
        """A function covers any span. Check its period, and warn if what leaves by a seam is not what arrives."""
        if self.periodic:
            self._require_period()
        rng = np.random.default_rng(0)
        low, high = corners(self.bounds)
        times = rng.uniform(t0, t1, 8)

        def velocities(points: Points) -> Array:
            return np.array([self._velocities(points.copy(), t) for t in times])

        for axis in wrapping.axes(self.wrap):
            points = rng.uniform(low, high, (self.dim, 64))
            speed = np.linalg.norm(velocities(points), axis=1).mean()
            inset = 1e-9 * (high[axis] - low[axis])

            points[axis] = low[axis] + inset
            at_start = velocities(points)[:, axis]
            points[axis] = high[axis] - inset
            jump = np.abs(velocities(points)[:, axis] - at_start).mean()
            if jump > SEAM_JUMP * speed:
                checks.warn(
                    f"The velocity across the seam of {wrapping.AXES[axis]} differs by {jump:.2g} between its two "
                    "sides, so fluid gathers or thins out there. Give bounds that span one period of the function."
                )

    def _require_period(self) -> None:
        """A function that is written for one period only, and fails or stays as it is after that, is accepted."""
        points = self.probes()
        phases = np.random.default_rng(0).random(8)
        try:
            now, later = (
                np.array([self._velocities(points.copy(), (phase + turn) * self.period) for phase in phases])
                for turn in (0, 1)
            )
        except (ValueError, LookupError):
            return
        allowed = _PERIOD_MISMATCH * np.abs(now).max(initial=0)
        if np.abs(later - now).max(initial=0) > allowed and np.ptp(later, axis=0).any():
            raise ValueError(
                f"The function does not repeat after period={self.period:g}. Pass its true period, or periodic=False "
                "to follow it with om.transient."
            )

    def _velocities(self, points: Points, t: float) -> Array:
        """RK4's stages land a little inside an obstacle, where the function need not be defined."""
        values = _called(self.velocity, "velocity", points, t)
        if not np.isfinite(values).all():
            undefined = ~np.isfinite(values).all(axis=0)
            values[:, undefined] = 0
            if (in_fluid := undefined & self.is_fluid(points)).any():
                raise ValueError(
                    f"velocity gave NaN or infinity at {points[:, in_fluid.argmax()].tolist()}, or a masked value. "
                    "Return numbers there; or if it is solid, say where the fluid is with fluid=lambda x, y: ..."
                )
        return values

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        made = compiled(self)
        return (self.numpy_mover if isinstance(made, str) else made)(step_times(t0, t1, step))

    def numpy_mover(self, times: Array) -> Move:
        """RK4 between these times, by calling the function itself."""
        low, high = corners(self.bounds)

        def slope(points: Points, t: float) -> Array:
            within = self.fold(points.copy()) if self.wrap else points
            return self._velocities(within.clip(low, high), t)

        def move(points: Points) -> None:
            in_fluid = self.is_fluid(points)
            for t, later in pairwise(times):
                inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=0) & in_fluid)
                if not len(inside):
                    return

                x = points.take(inside, axis=1)  # indexing would interleave the axes, which slows all that follows
                h = later - t
                k1 = slope(x, t + STAGE_INSET * h)
                k2 = slope(x + h / 2 * k1, t + h / 2)
                k3 = slope(x + h / 2 * k2, t + h / 2)
                k4 = slope(x + h * k3, later - STAGE_INSET * h)
                for line, ends in zip(points, self.fold(x + h / 6 * (k1 + 2 * (k2 + k3) + k4)), strict=True):
                    line[inside] = ends

        return move


class Map(PythonWindow):
    """The flow that `om.from_map` returns. It goes forward only, and by whole steps."""

    def __init__(
        self,
        mapping: Function,
        bounds: ArrayLike,
        inlets: Places,
        outlets: Places,
        wrap: str | None = None,
        fluid: Callable[..., ArrayLike] | None = None,
    ) -> None:
        super().__init__(bounds, 1, True, inlets, outlets, wrap, fluid)
        self.mapping = _checked("mapping", mapping)

    def require_span(self, t0: float, t1: float) -> None:
        """A map covers any span. One that swallows everything is taken for a mistake."""
        if np.isnan(_called(self.mapping, "mapping", self.probes())).any(axis=0).all():
            raise ValueError("mapping gave NaN everywhere. NaN stands for a sink; return numbers elsewhere.")

    def advect(
        self,
        points: ArrayLike,
        t0: float = 0,
        t1: float | None = None,
        step: float | None = None,
        *,
        locate_ends: bool = False,
    ) -> Array:
        """As for any flow. A point that was swallowed is NaN."""
        ends = super().advect(points, t0, t1, step, locate_ends=locate_ends)
        return np.where(ends[..., :1] == SWALLOWED, np.nan, ends)

    def _image(self, points: Points) -> Points:
        image = _called(self.mapping, "mapping", points)
        undefined = np.isnan(image).any(axis=0)
        if (infinite := np.isinf(image).any(axis=0) & ~undefined).any():
            place = points[:, infinite.argmax()].tolist()
            raise ValueError(f"mapping gave infinity at {place}. Return numbers there, or NaN for a sink.")
        image[:, undefined] = points[:, undefined]
        self.fold(image)
        image[0, undefined | ~self.is_fluid(image)] = SWALLOWED
        return image

    def describe(self) -> Attrs:
        return {"flow": "map", **super().describe()}

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        repeats = round(t1 - t0)
        if t1 < t0 or abs(t1 - t0 - repeats) > 1e-9:
            raise ValueError(f"A map goes forward by whole steps, not from {t0:g} to {t1:g}. Change t1.")

        def move(points: Points) -> None:
            for _ in range(repeats):
                inside = ~outside(points, self.bounds) & self.is_fluid(points)
                if inside.any():
                    points[:, inside] = self._image(points[:, inside])

        return move


def _checked(name: str, function: Function) -> Function:
    if not callable(function):
        raise TypeError(f"{name} is a {type(function).__name__}. Pass a function; for a formula, use om.channel.")
    return function


def _called(function: Function, name: str, points: Points, *time: float) -> Array:
    """What a user's function returns, in the shape of `points`, with NaN for masked values."""
    result = function(*points, *time)
    shape = points[0].shape
    try:
        is_bare_array = len(points) == 1 and np.shape(result) == shape  # type: ignore[call-overload]
        values = np.empty(points.shape)
        for row, part in zip(values, [result] if is_bare_array else list(result), strict=True):
            row[:] = np.ma.filled(1.0 * part, np.nan) if isinstance(part, np.ma.MaskedArray) else part
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return {len(points)} arrays, one for each axis, shaped like x.") from error

    return values


def from_function(
    velocity: Function,
    bounds: ArrayLike,
    period: float = 1,
    *,
    periodic: bool = True,
    inlets: Places = None,
    outlets: Places = None,
    wrap: str | None = None,
    fluid: Callable[..., ArrayLike] | None = None,
) -> Flow:
    """A window on the flow dx/dt = velocity(x, t), in one to three dimensions.

    Parameters
    ----------
    velocity
        A function such as `u, v = velocity(x, y, t)`. If it is written with NumPy's elementary functions, `where` and
        `clip`, it is compiled like a formula. Otherwise it gets arrays, from several threads at once, and is far
        slower. `print(flow)` says which, and why.
    bounds
        `((x0, x1), (y0, y1))`, in the function's unit of length.
    period
        The time that one step of the chain stands for, in the function's unit of time.
    periodic
        Whether the velocity repeats after `period`. `om.ulam` refuses a function that is said to and does not.
    inlets, outlets
        Names for parts of the boundary, as for `om.from_velocity`.
    wrap
        The periodic axes, such as "x" for a zonal channel or "xy" for a torus. What leaves by one side comes back by
        the opposite one. The function is only asked for velocities within `bounds`.
    fluid
        A function that is true where the fluid is, such as `lambda x, y: x**2 + y**2 > 1` round a cylinder. The flow
        must run along its boundary.

    Returns
    -------
    Flow
        For `om.ulam`.

    Examples
    --------
    >>> stream = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1)))
    >>> stream.advect([[0.5, 0.5]]).round(6)
    array([[0.75, 0.5 ]])
    >>> loop = om.from_function(lambda x, y, t: (0.75, 0), ((0, 1), (0, 1)), wrap="x")
    >>> loop.advect([[0.5, 0.5]]).round(6)
    array([[0.25, 0.5 ]])
    """
    return FunctionFlow(velocity, bounds, period, periodic, inlets, outlets, wrap, fluid)


def from_map(
    mapping: Function,
    bounds: ArrayLike,
    *,
    inlets: Places = None,
    outlets: Places = None,
    wrap: str | None = None,
    fluid: Callable[..., ArrayLike] | None = None,
) -> Flow:
    """The map x -> mapping(x), as a flow of period 1. What lands outside `bounds` has left.

    Parameters
    ----------
    mapping
        A function such as `x, y = mapping(x, y)`, on arrays. NaN means that a sink has swallowed the point, which
        then counts as having left by the outlet "other".
    bounds
        `((x0, x1), (y0, y1))`, in the map's unit of length.
    inlets
        A map has no path to trace its inflow by, so each inlet is the boxes in a rectangle, or where a function is
        true. With none, a source acts everywhere.
    outlets
        Names for the places where fluid leaves, as for `om.from_velocity`.
    wrap
        The periodic axes, such as "x" for a cylinder or "xy" for a torus. Along these nothing leaves, and the function
        need not take a remainder itself.
    fluid
        A function that is true where the fluid is. What lands elsewhere is swallowed.

    Returns
    -------
    Flow
        For `om.ulam`.

    Examples
    --------
    >>> tent = om.from_map(lambda x: 3 * np.minimum(x, 1 - x), [(0, 1)])
    >>> chain = om.ulam(tent, 1/27, 9, method="sampling", layout="midpoint")
    >>> round(chain.saddles()[0].eigenvalue, 6)
    0.666667
    """
    return Map(mapping, bounds, inlets, outlets, wrap, fluid)
