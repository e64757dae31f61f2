"""Where along a duct its cross-sections lie, and what distance means in it."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..core import checks
from ..core.types import Array, Points
from .through import Plane, ThroughFlow

_PARALLEL = 0.9999  # the cosine between the normals of openings that face the same way
_STRAIGHT = 1.1  # in a straight duct, the mean path is at most this much longer than the axis
_MAIN_SHARE = 0.1  # of the flux, for an inlet to define the axis
_KNOTS = 33
_MAX_STATIONS = 10_000  # with the default paths, that many would need over 60 GB


@dataclass(frozen=True, eq=False)
class Axis:
    """A line from inlet to outlet: its `points` and unit `tangents`, at these `distances` along it.

    `depth` is that of the planes across it.
    """

    points: Points
    tangents: Points
    distances: Array
    depth: Array | None

    @property
    def length(self) -> float:
        return float(self.distances[-1])

    def plane(self, distance: float) -> Plane:
        point = np.array([np.interp(distance, self.distances, row) for row in self.points])
        normal = np.array([np.interp(distance, self.distances, row) for row in self.tangents])
        return Plane(point, normal / np.linalg.norm(normal), self.depth)


def axis_of(flow: ThroughFlow, lines: Sequence[Sequence[Array]]) -> Axis:
    """A straight line if a main inlet faces the outlet, and otherwise the mean of the paths.

    `lines` holds whole paths of equal flux for each inlet.
    """
    outlet = max(flow.outlets, key=lambda opening: opening.flux)
    fluxes = np.array([inlet.flux for inlet in flow.inlets])
    facing = np.array([inlet.normal @ outlet.normal > _PARALLEL for inlet in flow.inlets])
    facing &= fluxes > _MAIN_SHARE * fluxes.sum()
    main = int(np.argmax(fluxes * facing if facing.any() else fluxes))

    points = np.mean([_evenly(line) for line in lines[main]], axis=0)
    distances = _distances(points)

    start = flow.inlets[main].plane.point
    length = outlet.normal @ (outlet.plane.point - start)
    if facing.any() and distances[-1] <= _STRAIGHT * length:
        ends = np.column_stack([start, start + length * outlet.normal])
        return Axis(ends, np.column_stack([outlet.normal, outlet.normal]), np.array([0, length]), outlet.depth)
    return Axis(points, np.gradient(points, distances, axis=1), distances, outlet.depth)


def _distances(points: Points) -> Array:
    return np.concatenate([[0], np.linalg.norm(np.diff(points, axis=1), axis=0).cumsum()])


def _evenly(line: Array) -> Points:
    """A path, at points that are equally far apart along it. Crossing a periodic pair takes no time or distance."""
    points, times = line[:-1], line[-1]
    distances = np.concatenate([[0], np.cumsum(np.diff(_distances(points)) * (np.diff(times) != 0))])
    knots = np.linspace(0, distances[-1], _KNOTS)
    return np.array([np.interp(knots, distances, row) for row in points])


def _check_count(count: int) -> None:
    if count > _MAX_STATIONS:
        raise ValueError(
            f"stations asks for more than {_MAX_STATIONS:,} cross-sections, each of which records every path. "
            "Ask for fewer: stations=100 gives a smooth curve."
        )


def station_distances(stations: int | Sequence[float], length: float) -> Array:
    """The distances of the stations between inlet and outlet, from the argument of `om.passage`."""
    if isinstance(stations, numbers.Number | str) or not np.iterable(stations):
        count = checks.count("stations", stations)
        _check_count(count)
        return np.linspace(0, length, count + 1)[1:-1]

    given = list(islice(stations, _MAX_STATIONS + 1))
    _check_count(len(given))
    distances = np.unique([checks.number("Each of stations", distance, at_least=0) for distance in given])
    tolerance = 1e-6 * length
    if (distances > length + tolerance).any():
        raise ValueError(
            f"stations reaches {distances[-1]:g}, but the outlet lies {length:g} from the inlet. "
            "Give distances up to that, in the flow's unit of length (metres for a mesh)."
        )
    return np.asarray(distances[(distances > tolerance) & (distances < length - tolerance)])
