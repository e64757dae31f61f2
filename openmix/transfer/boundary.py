"""The sides of a window: which are walls, and the cells through which fluid crosses the others."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..core import wrap
from ..core.grid import Grid, box_count
from ..core.types import Array, Indices, Mask, Move, Points
from ..flows.regions import Region, corners, crossings
from ..flows.window import Window
from ..markov.openings import Faces, window_faces
from .cut_boxes import CutBoxes
from .lattice import Scatter, lattice
from .settings import Settings
from .trials import velocity

PROBE_TIMES = 16
PROBE_POINTS = 8  # on the face of each box
NEGLIGIBLE_SPEED = 1e-6  # a speed across a side, over the largest speed, that is only rounding
JUST_OUTSIDE = 1e-6  # boxes: where a particle ends that leaves as the period does
SIDE_INSET = 1e-9  # of the window: how far within a side a point on it is put


@dataclass(frozen=True)
class VelocityProbe:
    """Measures the velocity at one time."""

    window: Window
    move: Move
    duration: float

    @classmethod
    def at(cls, window: Window, settings: Settings, time: float) -> "VelocityProbe":
        duration = min(settings.step, window.period / PROBE_TIMES) / 1000
        return cls(window, settings.mover(window, time, time + duration), duration)

    def __call__(self, points: Points) -> Array:
        return velocity(self.window, self.move, self.duration, points)


@dataclass(frozen=True)
class WindowBoundary:
    """The period is cut into `depth` parts, and each face on a side makes one cell for each.

    A cell is known by the box in which it is drawn: one of `depth` layers outside that side. `is_open` and `lets_in`
    have a row for each axis, with its lower and its upper side. `travel` is the most boxes that fluid passes
    in a period.
    """

    window: Window
    grid: Grid
    is_open: Mask
    lets_in: Mask
    depth: int
    travel: float

    @classmethod
    def probed(cls, window: Window, grid: Grid, settings: Settings) -> "WindowBoundary":
        """Probe the sides at a few times. One that wraps is neither a wall nor an opening."""
        times = window.period * (np.arange(PROBE_TIMES) + 0.37) / PROBE_TIMES  # off any simple fraction
        probes = [VelocityProbe.at(window, settings, time) for time in times[: 1 if window.steady else None]]
        scatter = Scatter(lattice(PROBE_POINTS, window.dim), None)

        def boxes_per_period(points: Points) -> Array:
            in_fluid = np.ascontiguousarray(points[:, window.is_fluid(points)])
            return np.hstack([probe(in_fluid) for probe in probes]) * window.period / grid.sides[:, None]

        inward = np.zeros((window.dim, 2))
        outward = np.zeros((window.dim, 2))
        for axis, is_upper in np.ndindex(window.dim, 2):
            if axis in wrap.axes(window.wrap):
                continue
            faces = _layers(grid, axis, is_upper, 1)
            across = boxes_per_period(onto_sides(window, grid.point_at(scatter(faces))))[axis] * (1 - 2 * is_upper)
            inward[axis, is_upper] = across.max(initial=0)
            outward[axis, is_upper] = (-across).max(initial=0)

        anywhere = grid.point_at(lattice(987, window.dim) * np.array(grid.shape)[:, None])
        crossing = np.maximum(inward, outward)
        travel = max(crossing.max(), np.abs(boxes_per_period(anywhere)).max(initial=0))
        depth = box_count(crossing.max(), 1)
        return cls(
            window, grid, crossing > NEGLIGIBLE_SPEED * travel, inward > NEGLIGIBLE_SPEED * travel, depth, travel
        )

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """The grid's shape with the layers of cells round it."""
        return tuple(count + 2 * self.depth for count in self.grid.shape)

    @property
    def cell_count(self) -> int:
        return math.prod(self.padded_shape)

    def number(self, index: Indices) -> Indices:
        return np.ravel_multi_index(tuple(index + self.depth), self.padded_shape)

    def index(self, numbers: Indices) -> Indices:
        return np.array(np.unravel_index(numbers, self.padded_shape)) - self.depth

    def inlets(self) -> Iterator[tuple[Grid, Indices]]:
        """For each side by which some fluid enters: its layers as a grid, and the numbers of their cells."""
        for axis, is_upper in np.argwhere(self.lets_in):
            index = _layers(self.grid, axis, is_upper, self.depth)
            ends = np.column_stack([index.min(axis=1), index.max(axis=1) + 1])
            lower, upper = self.grid.point_at(ends).T.tolist()
            yield Grid(tuple(lower), tuple(upper), tuple(np.ptp(ends, axis=1).tolist())), self.number(index)

    def distance_outside(self, in_boxes: Array) -> Array:
        """For positions beyond one side, counted in boxes: how far beyond it, over `depth`."""
        beyond = np.maximum(-in_boxes, in_boxes - np.array(self.grid.shape)[:, None])
        return beyond.max(axis=0) / self.depth

    def inward(self, index: Array) -> Array:
        """The inward normal of the side beyond which each position, counted in boxes, lies."""
        return 1.0 * (index < 0) - (index >= np.array(self.grid.shape)[:, None])

    def clipped_to_walls(self, points: Points) -> Points:
        """The points, put back on any wall that the integrator's error has taken them through."""
        low, high = corners(self.window.bounds)
        return points.clip(np.where(self.is_open[:, :1], -np.inf, low), np.where(self.is_open[:, 1:], np.inf, high))

    def exits(self, before: Points, after: Points, start: Array | float, end: float) -> Points:
        """The places in the layers that stand for where and when straight paths leave, between two phases."""
        low, high = corners(self.window.bounds)
        path = self.window.displacement(before, after)
        with np.errstate(divide="ignore", invalid="ignore"):
            fractions = (after.clip(low, high) - before) / path
        fractions[(after >= low) & (after <= high)] = np.inf

        axis = fractions.argmin(axis=0)
        fraction = fractions.min(axis=0)
        places = self.window.fold(before + fraction * path).clip(low, high)

        phase = start + fraction * (end - start)
        beyond = np.maximum((1 - phase) * self.depth, JUST_OUTSIDE) * self.grid.sides[axis]
        each = np.arange(len(axis))
        is_upper = after[axis, each] > high[axis, 0]
        places[axis, each] = np.where(is_upper, high[axis, 0] + beyond, low[axis, 0] - beyond)
        return places

    def cell_at(self, places: Points) -> Indices:
        """The cells that hold these places in the layers."""
        low, high = corners(self.window.bounds)
        last = np.array(self.grid.shape)[:, None] - 1
        first_allowed = np.where(places < low, -self.depth, np.where(places > high, last + 1, 0))
        last_allowed = np.where(places > high, last + self.depth, np.where(places < low, -1, last))
        return self.number(np.floor(self.grid.in_boxes(places)).clip(first_allowed, last_allowed).astype(np.intp))

    def could_end_at(self, places: Points) -> Mask:
        """Whether each place is in the fluid, or else beyond one open side."""
        low, high = corners(self.window.bounds)
        sides_passed = ((places < low) | (places > high)).sum(axis=0)
        is_clear_of_walls = (self.clipped_to_walls(places) == places).all(axis=0)
        return is_clear_of_walls & (sides_passed <= 1) & self.window.is_fluid(places)

    def faces(self, kind: str, cells: Indices, flux: Array, cut: CutBoxes) -> Faces:
        """These cells as the "inlet" or the "outlet". Each belongs to the first region that holds its centre."""
        index = self.index(cells)
        centres = self.grid.centre_of(index)
        distance = self.distance_outside(index.astype(float) + 0.5)

        named: Mapping[str, Region] = self.window.inlets if kind == "inlet" else self.window.outlets
        opening = np.empty(len(cells), int)
        for number, members in enumerate(crossings(named, centres, np.ones(len(cells), bool)).values()):
            opening[members] = number
        phase = distance if kind == "inlet" else 1 - distance
        return window_faces(self.grid, [*named, "other"], opening, flux, phase, cut.state_at(centres), index)


def onto_sides(window: Window, points: Points) -> Points:
    """The nearest points that are just inside the window."""
    low, high = corners(window.bounds)
    margin = SIDE_INSET * (high - low)
    return points.clip(low + margin, high - margin)


def _layers(grid: Grid, axis: int, is_upper: int, depth: int) -> Indices:
    """The indices of so many layers of boxes outside one side, layer by layer."""
    lines = [np.arange(count) for count in grid.shape]
    lines[axis] = grid.shape[axis] + np.arange(depth) if is_upper else -1 - np.arange(depth)
    index = np.array(np.meshgrid(*lines, indexing="ij"))
    return np.moveaxis(index, axis + 1, 1).reshape(len(grid.shape), -1)
