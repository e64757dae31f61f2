"""Windows on a velocity, or on a map, that is given as a Python function."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core import wrap as wrapping
from ..core.types import Array, Attrs, Move, Points
from .flow import Flow
from .regions import Places, corners, outside
from .stepping import step_times
from .window import Window

Function: TypeAlias = Callable[..., Iterable[ArrayLike]]
"""Takes one array for each axis (and the time, for a velocity), and returns one for each axis."""

STAGE_INSET = 1e-12  # of a step. The outer stages lie this far inside it, and so on its side of any switch.
SEAM_JUMP = 0.02  # of the typical speed, above which a jump in the flow across a seam is reported


class FunctionFlow(Window):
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
    ) -> None:
        super().__init__(bounds, period, periodic, inlets, outlets, wrap)
        self.velocity = _checked("velocity", velocity)

    def describe(self) -> Attrs:
        return {"flow": "function", **super().describe()}

    def require_span(self, t0: float, t1: float) -> None:
        """A function covers any span. Warn if, within it, what leaves by a seam is not what arrives."""
        rng = np.random.default_rng(0)
        low, high = corners(self.bounds)
        times = rng.uniform(t0, t1, 8)

        def velocities(points: Points) -> Array:
            return np.array([_called(self.velocity, "velocity", points.copy(), t) for t in times])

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

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        times = step_times(t0, t1, step)
        low, high = corners(self.bounds)

        def slope(points: Points, t: float) -> Array:
            within = self.fold(points.copy()) if self.wrap else points
            return _called(self.velocity, "velocity", within.clip(low, high), t)

        def move(points: Points) -> None:
            for t, later in pairwise(times):
                inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=0))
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


class Map(Window):
    """The flow that `om.from_map` returns. It goes forward only, and by whole steps."""

    def __init__(
        self, mapping: Function, bounds: ArrayLike, inlets: Places, outlets: Places, wrap: str | None = None
    ) -> None:
        super().__init__(bounds, 1, True, inlets, outlets, wrap)
        self.mapping = _checked("mapping", mapping)

    def describe(self) -> Attrs:
        return {"flow": "map", **super().describe()}

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        repeats = round(t1 - t0)
        if t1 < t0 or abs(t1 - t0 - repeats) > 1e-9:
            raise ValueError(f"A map goes forward by whole steps, not from {t0:g} to {t1:g}. Change t1.")

        def move(points: Points) -> None:
            for _ in range(repeats):
                inside = ~outside(points, self.bounds)
                if inside.any():
                    points[:, inside] = self.fold(_called(self.mapping, "mapping", points[:, inside]))

        return move


def _checked(name: str, function: Function) -> Function:
    if not callable(function):
        raise TypeError(f"{name} is a {type(function).__name__}. Pass a function; for a formula, use om.channel.")
    return function


def _called(function: Function, name: str, points: Points, *time: float) -> Array:
    """What a user's function returns, checked, and in the shape of `points`."""
    result = function(*points, *time)
    shape = points[0].shape
    try:
        is_bare_array = len(points) == 1 and np.asarray(result).shape == shape
        parts = [np.asarray(result)] if is_bare_array else list(result)
        values = np.empty(points.shape)
        for row, part in zip(values, parts, strict=True):
            row[:] = part
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return {len(points)} arrays, one for each axis, shaped like x.") from error

    if not np.isfinite(values).all():
        finite = np.isfinite(values).all(axis=0)
        raise ValueError(f"{name} gave NaN or infinity at {points[:, finite.argmin()].tolist()}. Return numbers there.")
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
) -> Flow:
    """A window on the flow dx/dt = velocity(x, t), in one to three dimensions.

    Parameters
    ----------
    velocity
        A function such as `u, v = velocity(x, y, t)`. It gets arrays, from several threads at once, and is far slower
        than a formula.
    bounds
        `((x0, x1), (y0, y1))`, in the function's unit of length.
    period
        The time that one step of the chain stands for, in the function's unit of time.
    periodic
        Whether the velocity repeats after `period`.
    inlets, outlets
        Names for parts of the boundary, as for `om.from_velocity`.
    wrap
        The periodic axes, such as "x" for a zonal channel or "xy" for a torus. What leaves by one side comes back by
        the opposite one. The function is only asked for velocities within `bounds`.

    Examples
    --------
    >>> stream = om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1)))
    >>> stream.advect([[0.5, 0.5]]).round(6)
    array([[0.75, 0.5 ]])
    >>> loop = om.from_function(lambda x, y, t: (0.75, 0), ((0, 1), (0, 1)), wrap="x")
    >>> loop.advect([[0.5, 0.5]]).round(6)
    array([[0.25, 0.5 ]])
    """
    return FunctionFlow(velocity, bounds, period, periodic, inlets, outlets, wrap)


def from_map(
    mapping: Function, bounds: ArrayLike, *, inlets: Places = None, outlets: Places = None, wrap: str | None = None
) -> Flow:
    """The map x -> mapping(x), as a flow of period 1. What lands outside `bounds` has left.

    Parameters
    ----------
    mapping
        A function such as `x, y = mapping(x, y)`, on arrays.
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

    Examples
    --------
    >>> tent = om.from_map(lambda x: 3 * np.minimum(x, 1 - x), [(0, 1)])
    >>> chain = om.ulam(tent, 1/27, 9, method="sampling", layout="midpoint")
    >>> round(chain.saddles()[0].eigenvalue, 6)
    0.666667
    """
    return Map(mapping, bounds, inlets, outlets, wrap)
