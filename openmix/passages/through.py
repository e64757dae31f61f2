"""What `om.passage` needs of a steady through-flow: its openings, its walls, and a tracer between the openings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ..core.types import Array, Indices, Points

LOST = -1
"""The `opening` of a path that never reached one."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A point on a plane, and the plane's unit normal, which points downstream. In 2D it is a line.

    It is a line too in a mesh that is one cell thick. `depth` is then the unit direction along which nothing varies.
    """

    point: Array
    normal: Array
    depth: Array | None = None

    def height(self, points: Points) -> Array:
        """How far downstream of the plane each point is."""
        return np.asarray(self.normal @ points - self.normal @ self.point)

    @cached_property
    def axes(self) -> Array:
        """Unit vectors in the plane, one to a row. If it faces along an axis, they are the other axes, in order."""
        if self.depth is not None:
            across = np.cross(self.normal, self.depth)
            return np.array([across * np.sign(across[np.abs(across).argmax()]) / np.linalg.norm(across)])

        facing = np.abs(self.normal).argmax()
        axes: list[Array] = []
        for axis in np.delete(np.eye(len(self.normal)), facing, axis=0):
            for earlier in (self.normal, *axes):
                axis = axis - (axis @ earlier) * earlier
            axes.append(axis / np.linalg.norm(axis))
        return np.array(axes)

    def place(self, coordinates: Array) -> Points:
        """The points of the plane that have these coordinates along its `axes`, of shape (axes, n)."""
        foot = (self.normal @ self.point) * self.normal
        if self.depth is not None:
            foot = foot + (self.depth @ self.point) * self.depth
        return np.asarray(foot[:, None] + self.axes.T @ coordinates)

    def at_own_depth(self, points: Points) -> Points:
        """The points, moved along the `depth` until they are level with the plane's own point."""
        if self.depth is None:
            return points
        return np.asarray(points - np.outer(self.depth, self.depth @ points - self.depth @ self.point))


@dataclass(frozen=True, eq=False)
class Opening:
    """An inlet or an outlet, as facets: triangles in 3D, and segments in 2D. It is flat, or nearly so.

    `corners` has the shape (facets, corners, dim). `speeds`, of shape (facets, corners), is the velocity's part
    normal to the facet, which is linear between the corners and nowhere negative. `normal` is the mean unit normal,
    and points the way that the fluid goes. `depth` is that of its `plane`.
    """

    name: str
    corners: Array
    speeds: Array
    normal: Array
    depth: Array | None = None

    @cached_property
    def areas(self) -> Array:
        """Each facet's area; in 2D, its length."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        if len(self.normal) == 2:
            return np.asarray(np.linalg.norm(edges[:, 0], axis=1))
        return np.asarray(np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2)

    @cached_property
    def flux(self) -> float:
        """The volume that passes in unit time."""
        return float(self.areas @ self.speeds.mean(axis=1))

    @cached_property
    def plane(self) -> Plane:
        """The plane through the opening's centre."""
        centre = np.average(self.corners.mean(axis=1), axis=0, weights=self.areas)
        return Plane(centre, self.normal, self.depth)


@dataclass(frozen=True, eq=False)
class Seeds:
    """Where paths start: points on one opening, and the number of the facet that each lies on."""

    opening: Opening | None
    facets: Indices
    points: Points

    @classmethod
    def at(cls, points: Points) -> "Seeds":
        """Any points in the fluid or on its openings, which the flow must locate itself."""
        return cls(None, np.zeros(0, int), np.ascontiguousarray(points))


@dataclass(frozen=True, eq=False)
class Arrivals:
    """How n paths ended.

    `opening` is each path's place in the flow's `outlets` (in its `inlets`, if it was traced backward), or `LOST`.
    `points` and `times` say where and after how long it got there. `crossings`, of shape (stations, dim, n), is where
    it first passed each station, and NaN where it did not.
    """

    opening: Indices
    points: Points
    times: Array
    crossings: Array


@runtime_checkable
class ThroughFlow(Protocol):
    """A steady flow from inlets to outlets. Its methods are called from several threads at once."""

    @property
    def inlets(self) -> Sequence[Opening]: ...

    @property
    def outlets(self) -> Sequence[Opening]: ...

    @property
    def volume(self) -> float:
        """The fluid's volume; in 2D, its area."""

    @property
    def unit(self) -> str:
        """The unit of length, such as "m", with times in seconds; or "" if the flow has none."""

    @property
    def period(self) -> float | None:
        """None for a steady flow. A pulsed mesh has one, and is refused."""

    @property
    def eddy_diffusivity(self) -> float:
        """A typical value of what turbulence adds to the diffusivity in `trace`."""

    @property
    def pressure_drop(self) -> float | None:
        """From the inlets to the outlets, if it is known."""

    @property
    def pressure_unit(self) -> str: ...

    def with_steps(self, share: float) -> "ThroughFlow":
        """The same flow, traced with this share of the usual steps. An infinite one turns off eddy diffusion."""

    def trace(
        self, seeds: Seeds, stations: Sequence[Plane], *, backward: bool, diffusivity: float, longest: float, seed: int
    ) -> Arrivals:
        """Follow seeds from an inlet to the outlets; or, `backward`, from an outlet to the inlets.

        A path watches one station at a time, in the order given, and passes it on reaching a positive height. It
        skips the leading stations at which its seed's height is already positive. For a backward path the caller
        has reversed the stations and their normals. A path that is still under way at the time `longest` is lost.

        With a `diffusivity`, paths take a random walk that is drawn from `seed`. Its steps are reflected at the walls
        and at the openings too, so that only the velocity carries fluid out (Danckwerts' conditions). A uniform
        concentration then stays uniform, and the mean time is the volume over the flux.
        """

    def paths(self, seeds: Seeds, *, longest: float) -> list[Array]:
        """Whole paths from an inlet, without diffusion. Each has the shape (dim + 1, steps); the last row is time."""

    def outline(self, plane: Plane) -> Array:
        """Where the walls cut a plane, as segments of shape (segments, 2, 3). A 2D flow gives none."""


@runtime_checkable
class CompiledFlow(Protocol):
    """A through-flow whose `trace` is one compiled call, which cannot be interrupted and so must be given few seeds."""

    def path_cost(self, diffusivity: float) -> float:
        """About how many elementary steps a path takes."""


def cut(triangles: Array, plane: Plane) -> Array:
    """The segments, of shape (segments, 2, 3), in which a plane cuts triangles of shape (triangles, 3, 3)."""
    heights = (triangles - plane.point) @ plane.normal
    following = np.roll(triangles, -1, axis=1)
    following_heights = np.roll(heights, -1, axis=1)

    # Of each triangle, either no edge or two edges have an end on each side.
    crossed = (heights > 0) != (following_heights > 0)
    share = heights[crossed] / (heights[crossed] - following_heights[crossed])
    ends = triangles[crossed] + share[:, None] * (following[crossed] - triangles[crossed])
    return np.asarray(ends.reshape(-1, 2, 3))
