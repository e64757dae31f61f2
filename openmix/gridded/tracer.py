"""Move points in gridded data: by interpolation between the nodes, or from cell to cell where it is projected."""

import numpy as np

from ..core import wrap
from ..core.types import Array, Bounds, Indices, Mask, Move, Points
from ..flows.regions import outside
from . import cell_paths, interpolation
from .fluxes import DualCells
from .frames import Frame, FrameCache
from .pressure import PressureProjection
from .schedule import SnapshotInterval
from .snapshots import SampledFrames, Snapshots

_STEPS_PER_SPAN = 8  # a point that has left the band along a wall returns to the faster kernel within this many


class GridTracer:
    """Passes the frames of `snapshots` to the kernels. `projection` is None if the data is used unchanged."""

    def __init__(self, snapshots: Snapshots, sampled: SampledFrames, bounds: Bounds, incompressible: bool) -> None:
        self._bounds = bounds
        self._wrap = snapshots.wrap
        self._cells = DualCells(snapshots.lines, sampled.fluid, snapshots.spherical, self._wrap)
        self._axes = interpolation.axes_of(snapshots.lines, snapshots.spherical, self._wrap)

        # Along a periodic axis the kernels use the data's range, and the window may start elsewhere.
        pairs = list(bounds)
        for axis in wrap.axes(self._wrap):
            pairs[axis] = (float(snapshots.lines[axis][0]), float(snapshots.lines[axis][-1]))
        self._data_bounds = tuple(pairs)

        self._has_land = not sampled.fluid.all()

        self.projection = None
        self._rows: Indices = np.empty(0, np.int32)
        if incompressible or self._has_land:
            self.projection = PressureProjection(self._cells, sampled.samples, incompressible)
            self._rows = self.projection.rows()
        self._avoided = self._rows != cell_paths.INTERPOLATED
        self._frames = FrameCache(snapshots, sampled, self.projection)

        self._edges = np.full((self._cells.dim, max(sampled.fluid.shape) + 1), np.inf)
        for axis, edges in enumerate(self._cells.edges):
            self._edges[axis, : len(edges)] = edges

    def is_fluid(self, points: Points) -> Mask:
        """False for the points within the bounds whose nearest node has no vector."""
        if not self._has_land:
            return np.ones(points.shape[1], bool)
        in_data = wrap.fold(points.copy(), self._data_bounds, self._wrap) if self._wrap else points
        nearest = [np.searchsorted(edges[1:-1], line) for edges, line in zip(self._cells.edges, in_data, strict=True)]
        return np.asarray(self._cells.fluid[tuple(nearest)] | outside(points, self._bounds))

    def mover(self, intervals: list[SnapshotInterval]) -> Move:
        """A function that takes points through these steps."""
        frames = self._frames.get(
            {interval.early for interval in intervals} | {interval.late for interval in intervals}
        )
        bounds = np.array(self._data_bounds)

        def move(points: Points) -> None:
            for interval in intervals:
                self._move(points, interval, frames[interval.early], frames[interval.late], bounds)

        def move_in_data(points: Points) -> None:
            inside = ~outside(points, self._bounds)
            moving = wrap.fold(np.ascontiguousarray(points[:, inside]), self._data_bounds, self._wrap)
            move(moving)
            points[:, inside] = wrap.fold(moving, self._bounds, self._wrap)

        return move if self._data_bounds == self._bounds else move_in_data

    def _move(self, points: Points, interval: SnapshotInterval, early: Frame, late: Frame, bounds: Array) -> None:
        whole = interpolation.StepSpan(early.vectors, late.vectors, interval.steps, interval.weights)
        paused = np.zeros(points.shape[1], np.int64)
        if self.projection is None:
            interpolation.advance(points, paused, whole, self._axes, bounds, self._avoided)
            return

        faces = cell_paths.FaceFlows(self._edges, self._rows, early.faces, late.faces)
        if self.projection.incompressible:
            cell_paths.advance(points, paused, whole, faces, self._axes, bounds)
            return

        for first in range(0, len(interval.steps), _STEPS_PER_SPAN):
            last = first + _STEPS_PER_SPAN
            span = whole._replace(steps=interval.steps[first:last], weights=interval.weights[first : last + 1])
            paused[:] = len(span.steps)
            interpolation.advance(points, paused, span, self._axes, bounds, self._avoided)
            cell_paths.advance(points, paused, span, faces, self._axes, bounds)
