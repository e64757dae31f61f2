"""A rectangle cut from a larger flow. Fluid may enter and leave by any side, and does not come back."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..core import checks
from ..core.grid import Domain, Grid, box_count
from ..core.parallel import each
from ..core.types import Array, Bounds, Move
from ..transfer.sampling import Sampler
from .flow import Flow, step_times
from .regions import Region, crossings, outside, regions


def boxes(bounds: Bounds, box_size: float, spherical: bool = False) -> Grid:
    """Boxes of about this size that fill the bounds."""
    lower, upper = zip(*bounds, strict=True)
    grid = Grid(lower, upper, tuple(box_count(b - a, box_size) for a, b in bounds), None, spherical)
    checks.memory(100.0 * grid.states, f"A grid of {grid.states:,} boxes", "Use a larger box_size.")
    return grid


def marked_boxes(grid: Grid, inlets: dict[str, Region]) -> dict[str, Array]:
    """Inlets as the states whose centres they hold."""
    found = crossings(inlets, grid.positions, np.ones(grid.states, bool))
    if empty := [name for name in inlets if not len(found[name])]:
        raise ValueError(f"inlets[{empty[0]!r}] holds no box. Give a rectangle or a function that covers some.")
    return {f"inlet {name}": np.bincount(found[name], minlength=grid.states).astype(float) for name in inlets}


class Window(Flow):
    """`inlets` and `outlets` name the parts of the boundary by which fluid comes and goes."""

    def __init__(self, bounds: Any, period: float, periodic: bool, inlets: Any, outlets: Any) -> None:
        self.bounds = checks.bounds("bounds", bounds)
        self.dim, self.period = len(self.bounds), checks.number("period", period, above=0)
        self.periodic = checks.flag("periodic", periodic)
        self.box_size = min(b - a for a, b in self.bounds) / (32 if self.dim == 3 else 128)
        self._inlets, self._outlets = regions("inlets", inlets, self.bounds), regions("outlets", outlets, self.bounds)
        self._named = {"inlet": inlets is not None, "outlet": outlets is not None}

    def __repr__(self) -> str:
        return f"<{self.describe()['flow']} on {' x '.join(f'[{a:g}, {b:g}]' for a, b in self.bounds)}>"

    def _domain(self, box_size: float | None) -> Domain:
        return Domain(boxes(self.bounds, self.box_size if box_size is None else box_size))

    def stopped(self, points: Array) -> Any:
        return outside(points.reshape(-1, self.dim).T, self.bounds).reshape(points.shape[:-1])

    def describe(self) -> dict[str, Any]:
        return {"bounds": [list(pair) for pair in self.bounds], "period": self.period, "periodic": self.periodic}

    def _openings(self, domain: Domain, sampler: Sampler, matrix: Any, t0: float, step: float) -> Domain:
        leaking = np.flatnonzero(matrix.sum(axis=1) < 1 - 1e-9)
        ports = self._crossed("outlet", self._outlets, sampler, sampler.move, leaking)
        return domain.with_ports({**self._entering(sampler, t0, step), **ports})

    def _entering(self, sampler: Sampler, t0: float, step: float) -> dict[str, Array]:
        """The fluid that is new after a period is what leaves when the period is run backward."""
        backward = self.marking(self.mover(t0 + self.period, t0, step))
        return self._crossed("inlet", self._inlets, sampler, backward, np.arange(sampler.grid.states))

    def _crossed(
        self, kind: str, named: dict[str, Region], sampler: Sampler, move: Move, states: Any
    ) -> dict[str, Array]:
        """The share of each state's fluid that `move` takes out through each region."""
        grid, samples = sampler.grid, sampler.within.shape[1]
        shares = {name: np.zeros(grid.states) for name in [*named, "other"]}

        def work(part: Any) -> None:
            points = sampler.seeded(grid.numbers[part])
            move(points)
            wet = np.maximum((points[0] != -np.inf).reshape(-1, samples).sum(axis=1), 1)
            for name, which in crossings(named, points, outside(points, self.bounds)).items():
                shares[name][part] = np.bincount(which // samples, minlength=len(part)) / wet

        parts = np.array_split(states, max(1, math.ceil(len(states) * samples / sampler.batch)))
        for _ in each(work, parts, f"Finding {kind}s"):
            pass
        if self._named[kind] and (unused := [name for name in named if not shares[name].any()]):
            checks.warn(f"No fluid crosses the window's boundary in the {kind} {unused[0]!r}, so it is left out.")
        return {f"{kind} {name}": share for name, share in shares.items()}


def _called(function: Callable[..., Any], name: str, points: Array, *time: float) -> Array:
    result = function(*points, *time)
    try:
        parts = [result] if len(points) == 1 and np.shape(result) == points[0].shape else list(result)
        values = np.array([np.broadcast_to(part, points[0].shape) for part in parts], float).reshape(points.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return {len(points)} arrays, one for each axis, shaped like x.") from error
    if not (finite := np.isfinite(values).all(axis=0)).all():
        raise ValueError(f"{name} gave NaN or infinity at {points[:, finite.argmin()].tolist()}. Return numbers there.")
    return values


class _Function(Window):
    velocity: Callable[..., Any]

    def describe(self) -> dict[str, Any]:
        return {"flow": "function", **super().describe()}

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        times, (low, high) = step_times(t0, t1, step), np.array(self.bounds).T[:, :, None]

        def slope(points: Array, t: float) -> Array:
            return _called(self.velocity, "velocity", points.clip(low, high), t)

        def move(points: Array) -> None:
            for t, later in pairwise(times):
                inside, h = ((points >= low) & (points <= high)).all(axis=0), later - t
                if not (x := points[:, inside]).size:
                    return
                k1 = slope(x, t + 1e-12 * h)  # a hair inside the step, and so on its side of any switch
                k2 = slope(x + h / 2 * k1, t + h / 2)
                k3 = slope(x + h / 2 * k2, t + h / 2)
                points[:, inside] = x + h / 6 * (k1 + 2 * (k2 + k3) + slope(x + h * k3, later - 1e-12 * h))

        return move


class _Map(Window):
    mapping: Callable[..., Any]
    kicks = 1

    def describe(self) -> dict[str, Any]:
        return {"flow": "map", **super().describe()}

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        if t1 < t0 or abs(t1 - t0 - round(t1 - t0)) > 1e-9:
            raise ValueError(f"A map goes forward by whole steps, not from {t0:g} to {t1:g}. Change t1.")
        apply = partial(_called, self.mapping, "mapping")

        def move(points: Array) -> None:
            for _ in range(round(t1 - t0)):
                if (inside := ~outside(points, self.bounds)).any():
                    points[:, inside] = apply(points[:, inside])

        return move

    def _entering(self, sampler: Sampler, t0: float, step: float) -> dict[str, Array]:
        return marked_boxes(sampler.grid, self._inlets) if self._named["inlet"] else {}


def _callable(name: str, function: Any) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f"{name} is a {type(function).__name__}. Pass a function; for a formula, use om.channel.")
    return function  # type: ignore[no-any-return]


def from_function(
    velocity: Callable[..., Any],
    bounds: Any,
    period: float = 1,
    *,
    periodic: bool = True,
    inlets: Any = None,
    outlets: Any = None,
) -> Flow:
    """A window on the flow `u, v = velocity(x, y, t)`, within `bounds=((x0, x1), (y0, y1))`; likewise in 3D.

    The function gets arrays, from several threads at once, and is far slower than a formula. `inlets` and `outlets`
    are as for `om.from_velocity`.

    >>> om.from_function(lambda x, y, t: (0.25, 0), ((0, 1), (0, 1))).advect([[0.5, 0.5]]).round(6)
    array([[0.75, 0.5 ]])
    """
    flow = _Function(bounds, period, periodic, inlets, outlets)
    flow.velocity = _callable("velocity", velocity)
    return flow


def from_map(mapping: Callable[..., Any], bounds: Any, *, inlets: Any = None, outlets: Any = None) -> Flow:
    """The map `x, y = mapping(x, y)` on arrays, as a flow of period 1. What lands outside `bounds` has left.

    A map has no inverse to trace inflow by, so each of `inlets` is the boxes in a rectangle or where a function is
    true. With none, a source acts everywhere.

    >>> tent = om.from_map(lambda x: 3 * np.minimum(x, 1 - x), [(0, 1)])
    >>> round(om.ulam(tent, 1 / 27, 9, layout="midpoint").saddles()[0].eigenvalue, 6)
    0.666667
    """
    flow = _Map(bounds, 1, True, inlets, outlets)
    flow.mapping = _callable("mapping", mapping)
    return flow
