"""What a few trial particles tell about a flow: its velocity, a step that is fine enough, whether it keeps volume."""

import numpy as np

from ..core.grid import Grid
from ..core.types import Array, Move, Points
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.regions import SWALLOWED, corners, outside
from ..flows.stepping import batch, carry

TRIAL_POINTS = 2048
NEGLIGIBLE_CHANGE = 0.01  # of a parcel's volume, on its way across the window


def velocity(flow: Flow, probe: Move, duration: float, points: Points) -> Array:
    """The velocity as the flow's own mover sees it. `probe` moves points for a very short `duration`."""
    moved = points.copy()
    probe(moved)
    return flow.displacement(points, moved) / duration


def accurate_step(flow: Flow, grid: Grid, t0: float, step: float) -> float:
    """`step`, halved until a typical point's error is a fraction of a box. A coarser map is far from keeping volume."""
    start = np.random.default_rng(0).uniform(grid.lower, grid.upper, (TRIAL_POINTS, flow.dim))
    start = start[flow.is_fluid(start.T)]

    def ends(size: float) -> Array:
        points = start.copy()
        carry(flow.mover(t0, t0 + flow.period, size, locate=True), points, batch(flow.period / size))
        return points

    coarse = ends(step)
    for _ in range(6):
        fine = ends(step / 2)
        followed = ~flow.stopped(coarse) & ~flow.stopped(fine)
        errors = np.abs(flow.displacement(coarse.T, fine.T).T[followed] / grid.sides).max(axis=1)
        if not len(errors) or np.quantile(errors, 0.8) < 0.2:
            break
        coarse = fine
        step /= 2
    return step


def keeps_volume(flow: Flow, t0: float) -> bool:
    """What the flow says; or else whether small parcels, at random places and times, keep their volume."""
    if flow.keeps_volume is not None:
        return flow.keeps_volume

    rng = np.random.default_rng(0)
    low, high = corners(flow.bounds)
    duration = flow.period if isinstance(flow, Map) else flow.period / 1e4
    starts = np.zeros(8) if isinstance(flow, Map) else t0 + (flow.period - duration) * rng.random(8)

    change = 0.0
    travel = 0.0
    for start in starts:
        points = low + (high - low) * rng.uniform(1e-4, 1 - 1e-4, (flow.dim, TRIAL_POINTS))
        move = flow.mover(start, start + duration, duration)
        ratios = _volume_ratios(flow, move, points, 1e-6 * (high - low))
        finer_ratios = _volume_ratios(flow, move, points, 3e-7 * (high - low))
        uncertainty = 2 * np.abs(ratios - finer_ratios)  # large where the stretching is strong

        displacement = velocity(flow, move, 1, points)
        counts = ~outside(flow.fold(points + displacement), flow.bounds) | isinstance(flow, Map)
        counts &= flow.is_fluid(points) & (displacement[0] < SWALLOWED / 2)
        # A parcel that straddles a jump says nothing, so the few largest changes are left out.
        changes = np.sort(np.maximum(np.abs(ratios - 1) - uncertainty, 0)[counts])[:-3]
        change += changes.sum()
        travel += np.abs(displacement / (high - low)).max(axis=0)[counts].sum()

    rounding_error = 1e-9 * TRIAL_POINTS * len(starts)
    return bool(change <= NEGLIGIBLE_CHANGE * travel + rounding_error)


def _volume_ratios(flow: Flow, move: Move, points: Points, increments: Array) -> Array:
    """The absolute determinant of the map's Jacobian, by central differences."""
    columns = []
    for axis, increment in enumerate(increments):
        ahead, behind = points.copy(), points.copy()
        ahead[axis] += increment
        behind[axis] -= increment
        move(ahead)
        move(behind)
        columns.append(flow.displacement(behind, ahead) / (2 * increment))
    return np.abs(np.linalg.det(np.transpose(columns)))
