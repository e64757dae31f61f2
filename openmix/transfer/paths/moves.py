"""The job of a flow's own map from points to points."""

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

    def refined(share: float) -> Follow:
        return only_from_fluid(flow, settings.finer_mover(flow, start, end, share))

    return Job(
        grid,
        grid,
        settings.samples,
        as_follow(settings.mover(flow, start, end)),
        refined,
        is_regular=lambda ends: in_fluid(flow, layout, ends),
        batch=settings.batch(flow),
        gains_by_locating=settings.method == "sampling" and isinstance(flow, Mixer) and not flow.closed,
        seams=(layout.ends, grid.shape[0] - layout.ends),
    )


def as_follow(move: Move) -> Follow:
    def follow(points: Points) -> Points:
        move(points)
        return points

    return follow


def only_from_fluid(flow: Flow, move: Move) -> Follow:
    """The same, but for a start in a solid, whose end is NaN."""

    def follow(points: Points) -> Points:
        dry = np.flatnonzero(~flow.is_fluid(points))
        move(points)
        points[:, dry] = np.nan
        return points

    return follow


def in_fluid(flow: Flow, layout: BoxLayout, ends: Points) -> Mask:
    """False for NaN, in a solid, and beyond the grid, unless that is down an open channel."""
    grid = layout.grid
    inside = np.ones(ends.shape[1], bool)
    for axis, line in enumerate(ends):
        inside &= line >= grid.lower[axis]
        if axis or not layout.ends:
            inside &= line <= grid.upper[axis]
    return inside & flow.is_fluid(ends)
