"""Molecular diffusion, as a random walk between short stretches of the flow (Strang splitting).

A walk reflects at the sides of the vessel, or passes them where they wrap, and a step into a solid is refused. All
three keep a uniform dye uniform.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..core import checks, wrap
from ..core.grid import EARTH, Grid
from ..core.parallel import jit
from ..core.types import Array, Indices, Mask, Move, Points
from ..core.wrap import SHORT_OF_SEAM
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from .domains import BoxLayout, lane_speeds
from .settings import Settings
from .walks import standard_walks

KICKS = 20  # in a period
MOST_PASSAGES = 10  # in a period, up to which each gets the full number of kicks


@dataclass(frozen=True)
class Walk:
    """`steps[kick, :, sample]` is the displacement of that sample of every box, at the time `times[kick]`."""

    flow: Flow
    steps: Array
    times: Array

    def kick(self, number: int, points: Points, signs: NDArray[np.int8], sample: Indices) -> None:
        """Take one step, with the points that are within the flow's bounds. `signs` starts as ones."""
        lower, upper = np.array(self.flow.bounds, float).T
        before = points.copy()
        rear = np.full(points.shape[1], lower[0])
        front = np.full(points.shape[1], upper[0])
        wraps = wrap.mask(self.flow.wrap, self.flow.dim)
        _kick(points, signs, self.steps[number], sample, rear, front, lower, upper, wraps, self.flow.spherical)

        in_solid = ~self.flow.is_fluid(points)
        points[:, in_solid] = before[:, in_solid]

    def legs(self, settings: Settings) -> list[Move]:
        """The stretches of flow before, between and after the kicks."""
        marks = [0, *self.times, self.flow.period]
        return [settings.mover(self.flow, start, end) for start, end in pairwise(marks)]


def walk_of(flow: Flow, grid: Grid, within: Array, settings: Settings, kicks: int = KICKS) -> Walk:
    """The walk with the variance 2 diffusivity period, for particles that start `within` a box.

    Forgetting where in its box a particle starts and ends adds the variance h^2 / 6 by itself. The conservative method
    takes that off the walk's, or the result would depend on the period.
    """
    unit = math.radians(EARTH) if grid.spherical else 1.0
    _warn_if_unresolved(unit * grid.sides.max(), flow.period, settings.diffusivity, unit)

    variance = np.full(flow.dim, 2 * settings.diffusivity * flow.period / unit**2)
    if settings.method == "conservative":
        variance = np.maximum(variance - grid.sides**2 / 6, variance / 4)
    spread = np.sqrt(variance)

    times = flow.period * (np.arange(kicks) + 0.5) / kicks
    if isinstance(flow, Map):  # a map can only be taken whole
        times = np.array([flow.period])
    steps = standard_walks(within, len(times), spread / grid.sides, settings.seed)
    return Walk(flow, steps * spread[:, None] / math.sqrt(len(times)), times)


def diffusing(walk: Walk, legs: list[Move], points: Points, sample: Indices) -> None:
    """One period of flow and diffusion. Nothing diffuses outside the flow's bounds."""
    signs = np.ones(points.shape, np.int8)
    legs[0](points)
    for number, onward in enumerate(legs[1:]):
        walk.kick(number, points, signs, sample)
        onward(points)


def diffusing_in_slabs(flow: Flow, layout: BoxLayout, within: Array, settings: Settings) -> Move:
    """One period of flow and diffusion on the paper's domain, for particles laid out box by box.

    Dye also diffuses in a channel's inlet and outlet. Walks reflect at the rear of the newest fluid and at the front
    of the fluid that stays, so a period's inflow and outflow are what they would be without diffusion.
    """
    grid = layout.grid
    walk = walk_of(flow, grid, within, settings)
    legs = walk.legs(settings)
    lower = np.array(grid.lower, float)
    upper = np.array(grid.upper, float)
    wraps = wrap.mask(flow.wrap, flow.dim)

    finer = 32 if flow.dim == 2 else 4
    lanes = Grid(grid.lower[1:], grid.upper[1:], tuple(finer * count for count in grid.shape[1:]))
    speeds = lane_speeds(flow, lanes.centres) if isinstance(flow, Mixer) and layout.grid.ends else np.zeros(1)
    is_even = not np.ptp(speeds)

    def rear_and_front(points: Points, t: float) -> tuple[Array, Array]:
        speed = np.full(points.shape[1], speeds.flat[0]) if is_even else speeds[tuple(lanes.nearest_box(points[1:]))]
        return lower[0] + speed * t, upper[0] - speed * (flow.period - t)

    def is_allowed(points: Points, t: float) -> Mask:
        if is_even:
            return flow.is_fluid(points)
        rear, front = rear_and_front(points, t)
        return flow.is_fluid(points) & (rear <= points[0]) & (points[0] <= front)

    def move(points: Points) -> None:
        signs = np.ones(points.shape, np.int8)
        sample = np.arange(points.shape[1]) % within.shape[1]
        legs[0](points)
        for steps, t, onward in zip(walk.steps, walk.times, legs[1:], strict=True):
            before = points.copy()
            _kick(points, signs, steps, sample, *rear_and_front(points, t), lower, upper, wraps, grid.spherical)
            refused = ~is_allowed(points, t)
            points[1:, refused] = before[1:, refused]
            refused = ~flow.is_fluid(points)
            points[:, refused] = before[:, refused]
            onward(points)

    return move


def _warn_if_unresolved(side: float, period: float, diffusivity: float, unit: float) -> None:
    own = side**2 / (12 * period)
    if own > diffusivity:
        checks.warn(
            f"The grid's own diffusivity, about {own:.2g}, exceeds diffusivity={diffusivity:g}, so the result "
            f"shows the grid's. Use a box_size under {math.sqrt(12 * diffusivity * period) / unit:.2g}."
        )


@jit
def _kick(
    points: Points,
    signs: NDArray[np.int8],
    steps: Array,
    sample: Indices,
    rear: Array,
    front: Array,
    lower: Array,
    upper: Array,
    wraps: Mask,
    spherical: bool,
) -> None:
    """Move each point that is between its `rear` and `front` along x, and within the walls, by one step."""
    dim = len(points)
    for k in range(points.shape[1]):
        inside = rear[k] <= points[0, k] <= front[k]
        for axis in range(1, dim):
            inside &= lower[axis] <= points[axis, k] <= upper[axis]
        if not inside:
            continue

        for axis in range(dim):
            low = lower[axis] if axis else rear[k]
            high = upper[axis] if axis else front[k]
            step = signs[axis, k] * steps[axis, sample[k]]
            if spherical and axis == 0:
                step /= math.cos(math.radians(points[1, k]))

            after = points[axis, k] + step
            if wraps[axis]:
                after -= math.floor((after - low) / (high - low)) * (high - low)
                if not 0 <= after - low < SHORT_OF_SEAM * (high - low):
                    after = low
            elif not low <= after <= high:
                turns = math.floor((after - low) / (high - low))
                after -= turns * (high - low)
                if turns % 2:  # the rest of the walk is mirrored too, so the result is the folded free walk
                    after = low + high - after
                    signs[axis, k] = -signs[axis, k]
            points[axis, k] = after
