"""The `Job` of a flow's map over one period."""

import numpy as np

from ...core.types import Mask, Move, Points
from ...flows.flow import Flow
from ...flows.mixer import Mixer
from ..domains import BoxLayout
from ..settings import Settings
from .job import Follow, Job


def moves(flow: Flow, layout: BoxLayout, settings: Settings, *, backward: bool = False) -> Job:
    """One period of the flow, for the particles of every box."""
    grid = layout.grid
    start, end = (flow.period, 0) if backward else (0, flow.period)

    def refined(step_fraction: float) -> Follow:
        return _only_from_fluid(flow, settings.finer_mover(flow, start, end, step_fraction))

    return Job(
        grid,
        grid,
        settings.samples,
        _as_follow(settings.mover(flow, start, end)),
        refined,
        is_regular=lambda ends: _in_fluid(flow, layout, ends),
        batch=settings.batch(flow),
        gains_by_locating=settings.method == "sampling" and isinstance(flow, Mixer) and not flow.closed,
        seams=(layout.grid.ends, grid.shape[0] - layout.grid.ends),
    )


def _as_follow(move: Move) -> Follow:
    def follow(points: Points) -> Points:
        move(points)
        return points

    return follow


def _only_from_fluid(flow: Flow, move: Move) -> Follow:
    """`move` as a `Follow` that gives NaN for a start in a solid."""

    def follow(points: Points) -> Points:
        in_solid = np.flatnonzero(~flow.is_fluid(points))
        move(points)
        points[:, in_solid] = np.nan
        return points

    return follow


def _in_fluid(flow: Flow, layout: BoxLayout, ends: Points) -> Mask:
    """False for NaN, in a solid, and beyond the grid, unless that is downstream in an open channel."""
    grid = layout.grid
    inside = np.ones(ends.shape[1], bool)
    for axis, line in enumerate(ends):
        inside &= line >= grid.lower[axis]
        if axis or not layout.grid.ends:
            inside &= line <= grid.upper[axis]
    return inside & flow.is_fluid(ends)
