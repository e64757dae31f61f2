"""Molecular diffusion, as the steps of a random walk between short stretches of the flow (Strang splitting)."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..core import checks
from ..core.grid import EARTH, Grid
from ..core.types import Array, Bounds, Indices, Move, Points
from ..flows.flow import Flow
from ..flows.function import Map
from ..flows.mixer import Mixer
from ..flows.walls import Signs, diffusive_step
from .domains import BoxLayout, lane_speeds
from .settings import Settings
from .walks import standard_walks

# A period has so many diffusive steps for each time that the fluid passes through the flow, up to a limit on the cost.
_STEPS_PER_TRANSIT = 20
_MOST_TRANSITS = 10


@dataclass(frozen=True)
class RandomWalk:
    """`steps[number, :, sample]` is the displacement of that sample of every box, at the time `times[number]`.

    Nothing diffuses outside `bounds`, or outside the `slabs` if there are any.
    """

    flow: Flow
    steps: Array
    times: Array
    bounds: Bounds
    slabs: "_Slabs | None" = None

    def step(self, number: int, points: Points, signs: Signs, sample: Indices) -> None:
        """Take one diffusive step, in place. `signs` and `sample` are as for `diffusive_step`."""
        step = partial(diffusive_step, self.flow, points, self.steps[number], self.bounds, sample=sample, signs=signs)
        time = self.times[number]
        if self.slabs is None:
            step()
        elif self.slabs.is_sheared:
            starts = points.copy()
            step(x_range=self.slabs.x_range(points, time))
            self.slabs.reject_steps_out(starts, points, time)
        else:
            step(x_range=self.slabs.x_range(points, time))

    def segments(self, settings: Settings) -> list[Move]:
        """The stretches of flow before, between and after the diffusive steps."""
        marks = [0, *self.times, self.flow.period]
        return [settings.mover(self.flow, start, end) for start, end in pairwise(marks)]

    def follow(self, segments: list[Move], points: Points, sample: Indices) -> None:
        """One period of flow and diffusion, in place. `sample` is each particle's number within its box."""
        signs = np.ones(points.shape, np.int8)
        segments[0](points)
        for number, onward in enumerate(segments[1:]):
            self.step(number, points, signs, sample)
            onward(points)


def walk_of(flow: Flow, grid: Grid, within: Array, settings: Settings, transits: float = 1) -> RandomWalk:
    """The walk with the variance 2 diffusivity period, for particles that start `within` a box.

    The fastest fluid passes through the flow `transits` times in a period.

    Forgetting where in its box a particle starts and ends adds the variance h^2 / 6 by itself. The conservative method
    takes that off the walk's, or the result would depend on the period.
    """
    unit = math.radians(EARTH) if grid.spherical else 1.0
    _warn_if_unresolved(unit * grid.sides.max(), flow.period, settings.diffusivity, unit)

    variance = np.full(flow.dim, 2 * settings.diffusivity * flow.period / unit**2)
    if settings.method == "conservative":
        variance = np.maximum(variance - grid.sides**2 / 6, variance / 4)
    spread = np.sqrt(variance)

    step_count = _STEPS_PER_TRANSIT * int(np.clip(round(transits), 1, _MOST_TRANSITS))
    times = flow.period * (np.arange(step_count) + 0.5) / step_count
    if isinstance(flow, Map):  # a map can only be taken whole
        times = np.array([flow.period])
    steps = standard_walks(within, len(times), spread / grid.sides, settings.seed)
    return RandomWalk(flow, steps * spread[:, None] / math.sqrt(len(times)), times, flow.bounds)


def diffusing_in_slabs(flow: Flow, layout: BoxLayout, within: Array, settings: Settings) -> Move:
    """One period of flow and diffusion on the paper's boxes, for particles laid out box by box."""
    slabs = _Slabs.of(flow, layout.grid) if isinstance(flow, Mixer) and layout.grid.ends else None
    walk = replace(walk_of(flow, layout.grid, within, settings), bounds=layout.grid.bounds, slabs=slabs)
    segments = walk.segments(settings)
    return lambda points: walk.follow(segments, points, np.arange(points.shape[1]) % within.shape[1])


@dataclass(frozen=True)
class _Slabs:
    """The fluid that is on the paper's grid throughout a period. The background has its `speeds` on the `lanes`.

    Dye also diffuses in a channel's inlet and outlet. Walks reflect at the rear of the newest fluid and at the front
    of the fluid that stays, so a period's inflow and outflow are what they would be without diffusion.
    """

    mixer: Mixer
    grid: Grid
    lanes: Grid
    speeds: Array
    is_sheared: bool

    @classmethod
    def of(cls, mixer: Mixer, grid: Grid) -> "_Slabs":
        finer = 32 if mixer.dim == 2 else 4
        lanes = Grid(grid.lower[1:], grid.upper[1:], tuple(finer * count for count in grid.shape[1:]))
        speeds = lane_speeds(mixer, lanes.centres)
        return cls(mixer, grid, lanes, speeds, bool(np.ptp(speeds)))

    def x_range(self, points: Points, time: float) -> tuple[Array, Array]:
        """The rear and the front of that fluid, in the lane of each point."""
        if self.is_sheared:
            speed = self.speeds[tuple(self.lanes.nearest_box(points[1:]))]
        else:
            speed = np.full(points.shape[1], self.speeds.flat[0])
        return self.grid.lower[0] + speed * time, self.grid.upper[0] - speed * (self.mixer.period - time)

    def reject_steps_out(self, starts: Points, ends: Points, time: float) -> None:
        """Under shear, a step into another lane can leave the slabs. Such a step keeps only its part along x."""
        rear, front = self.x_range(ends, time)
        left = np.flatnonzero((ends[0] < rear) | (ends[0] > front))
        ends[1:, left] = starts[1:, left]

        in_solid = left[~self.mixer.is_fluid(ends[:, left])]
        ends[:, in_solid] = starts[:, in_solid]


def _warn_if_unresolved(side: float, period: float, diffusivity: float, unit: float) -> None:
    own = side**2 / (12 * period)
    if own > diffusivity:
        checks.warn(
            f"The grid's own diffusivity, about {own:.2g}, exceeds diffusivity={diffusivity:g}, so the result "
            f"shows the grid's. Use a box_size under {math.sqrt(12 * diffusivity * period) / unit:.2g}."
        )
