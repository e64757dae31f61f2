"""Move points in gridded data: between the nodes where that holds, and from cell to cell along walls."""

import numpy as np

from ..core import wrap
from ..core.types import Array, Bounds, Indices, Mask, Move, Points
from ..flows.regions import outside
from . import cell_paths, interpolation
from .fluxes import Cells
from .frames import Frame, Frames
from .pressure import Projection
from .schedule import Stretch
from .snapshots import Snapshots, Survey

_STEPS_IN_A_LEG = 8  # a point that has met a wall returns to the faster kernel after at most so many


class Tracer:
    """Hands the frames of `snapshots` to the kernels. `projection` is None if the data is used as it is."""

    def __init__(self, snapshots: Snapshots, survey: Survey, bounds: Bounds, incompressible: bool) -> None:
        self._bounds = bounds
        self._wrap = snapshots.wrap
        self._cells = Cells(snapshots.lines, survey.fluid, snapshots.spherical, self._wrap)
        self._axes = interpolation.axes_of(snapshots.lines, snapshots.spherical, self._wrap)

        # The kernels have a seam where the data has it, and the window may have it elsewhere.
        pairs = list(bounds)
        for axis in wrap.axes(self._wrap):
            pairs[axis] = (float(snapshots.lines[axis][0]), float(snapshots.lines[axis][-1]))
        self._data_bounds = tuple(pairs)

        self._has_land = not survey.fluid.all()

        self.projection = None
        self._rows: Indices = np.empty(0, np.int32)
        if incompressible or self._has_land:
            self.projection = Projection(self._cells, survey.samples, incompressible)
            self._rows = self.projection.rows()
        self._avoided = self._rows != cell_paths.PLAIN
        self._frames = Frames(snapshots, survey, self.projection)

        self._edges = np.full((self._cells.dim, max(survey.fluid.shape) + 1), np.inf)
        for axis, edges in enumerate(self._cells.edges):
            self._edges[axis, : len(edges)] = edges

    def is_fluid(self, points: Points) -> Mask:
        """False for the points within the bounds whose nearest node has no vector."""
        if not self._has_land:
            return np.ones(points.shape[1], bool)
        in_data = wrap.fold(points.copy(), self._data_bounds, self._wrap) if self._wrap else points
        nearest = [np.searchsorted(edges[1:-1], line) for edges, line in zip(self._cells.edges, in_data, strict=True)]
        return np.asarray(self._cells.fluid[tuple(nearest)] | outside(points, self._bounds))

    def mover(self, stretches: list[Stretch]) -> Move:
        """A function that takes points through these steps."""
        frames = self._frames.get({stretch.early for stretch in stretches} | {stretch.late for stretch in stretches})
        bounds = np.array(self._data_bounds)

        def move(points: Points) -> None:
            for stretch in stretches:
                self._move(points, stretch, frames[stretch.early], frames[stretch.late], bounds)

        def move_in_data(points: Points) -> None:
            inside = ~outside(points, self._bounds)
            moving = wrap.fold(np.ascontiguousarray(points[:, inside]), self._data_bounds, self._wrap)
            move(moving)
            points[:, inside] = wrap.fold(moving, self._bounds, self._wrap)

        return move if self._data_bounds == self._bounds else move_in_data

    def _move(self, points: Points, stretch: Stretch, early: Frame, late: Frame, bounds: Array) -> None:
        whole = interpolation.Leg(early.vectors, late.vectors, stretch.steps, stretch.weights)
        paused = np.zeros(points.shape[1], np.int64)
        if self.projection is None:
            interpolation.advance(points, paused, whole, self._axes, bounds, self._avoided)
            return

        faces = cell_paths.Faces(self._edges, self._rows, early.faces, late.faces)
        if self.projection.incompressible:
            cell_paths.walk(points, paused, whole, faces, self._axes, bounds)
            return

        for first in range(0, len(stretch.steps), _STEPS_IN_A_LEG):
            last = first + _STEPS_IN_A_LEG
            leg = whole._replace(steps=stretch.steps[first:last], weights=stretch.weights[first : last + 1])
            paused[:] = len(leg.steps)
            interpolation.advance(points, paused, leg, self._axes, bounds, self._avoided)
            cell_paths.walk(points, paused, leg, faces, self._axes, bounds)
