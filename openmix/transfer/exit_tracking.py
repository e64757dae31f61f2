"""One period in a window, a step at a time, so that we see where and when each particle leaves."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.types import Array, Indices, Mask, Move, Points
from ..flows.regions import outside
from ..flows.stepping import step_count
from ..flows.window import Window
from . import diffusion
from .boundary import NEGLIGIBLE_SPEED, VelocityProbe, WindowBoundary, onto_sides
from .lattice import Scatter
from .settings import Settings

LONGEST_SEGMENT = 2  # boxes. Within a segment, the path into or out of the window is taken as straight.


class Entries(NamedTuple):
    """Where, when and how fast particles enter, and the volumes that they stand for. Those of 0 do not enter."""

    places: Points
    phases: Array
    segments: Indices
    velocities: Array
    volumes: Array


@dataclass(frozen=True)
class ExitTracker:
    """One period in `segments` of equal duration. `step_before` maps a segment to the `walk`'s step before it.

    Its ends have a row for each axis, and one more that is 1 for a particle that was put back on a wall. A particle
    that has left ends in the boundary's layers, as deep as the time since. One that never started ends at NaN.
    """

    window: Window
    boundary: WindowBoundary
    samples: int
    segments: list[Move]
    probes: list[VelocityProbe]
    walk: diffusion.RandomWalk | None
    step_before: dict[int, int]

    @classmethod
    def plan(cls, boundary: WindowBoundary, settings: Settings, share: float = 1) -> "ExitTracker":
        """With segments of this `share` of the usual length."""
        window = boundary.window
        count = max(step_count(window.period, settings.step), math.ceil(boundary.travel / LONGEST_SEGMENT))
        count = math.ceil(count / share)

        walk = None
        step_before = {}
        if settings.diffusivity:
            within = Scatter.of(settings, window.dim).within
            walk = diffusion.walk_of(
                window, boundary.grid, within, settings, boundary.travel / max(boundary.grid.shape)
            )
            segments_per_step = math.ceil(count / len(walk.times))
            segments_per_step += segments_per_step % 2  # so that a diffusive step falls between two segments
            count = segments_per_step * len(walk.times)
            step_before = {
                number * segments_per_step + segments_per_step // 2: number for number in range(len(walk.times))
            }

        checks.memory(1e4 * count, f"Following fluid for {count:,} steps", "Use a larger step or a shorter period.")
        spans = list(pairwise(np.linspace(0, window.period, count + 1)))
        segments = [settings.mover(window, start, end) for start, end in spans]
        probes = [
            VelocityProbe.at(window, settings, (start + end) / 2) for start, end in spans if boundary.lets_in.any()
        ]
        return cls(window, boundary, settings.samples, segments, probes, walk, step_before)

    def from_inside(self, starts: Points) -> Array:
        """The ends of particles that are in the window when the period begins."""
        particles = _ParticleBatch(self, starts, self.window.is_fluid(starts))
        for segment in range(len(self.segments)):
            particles.advance(segment)
        return particles.ends()

    def from_layers(self, starts: Points) -> Array:
        """The ends of particles that wait in the boundary's layers."""
        entries = self.entries(starts)
        particles = _ParticleBatch(self, entries.places.copy(), np.zeros(starts.shape[1], bool))
        for segment in range(entries.segments.min(initial=len(self.segments)), len(self.segments)):
            particles.advance(segment)
            new = np.flatnonzero((entries.segments == segment) & (entries.volumes > 0))
            particles.admit(segment, new, entries.places[:, new], entries.velocities[:, new], entries.phases[new])
        return particles.ends()

    def entries(self, starts: Points) -> Entries:
        """A particle enters at the phase that its depth in the layers stands for."""
        boundary = self.boundary
        grid = boundary.grid
        in_boxes = grid.in_boxes(starts)
        places = onto_sides(self.window, starts)
        phases = boundary.distance_outside(in_boxes)
        segments = np.minimum(phases * len(self.segments), len(self.segments) - 1).astype(int)
        segments[~self.window.is_fluid(places)] = len(self.segments)

        velocities = np.zeros(starts.shape)
        for segment in np.flatnonzero(np.bincount(segments)[: len(self.segments)]):
            due = np.flatnonzero(segments == segment)
            velocities[:, due] = self.probes[segment](places.take(due, axis=1))

        inward = boundary.inward(in_boxes) / grid.sides[:, None]
        boxes_per_period = (velocities * inward).sum(axis=0) * self.window.period
        area = np.cos(np.radians(places[1])) if grid.spherical else 1
        enters = boxes_per_period > NEGLIGIBLE_SPEED * boundary.travel
        volumes = enters * boxes_per_period * area / (boundary.depth * self.samples)
        return Entries(places, phases, segments, velocities, volumes)


class _ParticleBatch:
    """The particles of one task. Those that are not active wait outside the window, where no flow moves them."""

    def __init__(self, tracker: ExitTracker, points: Points, active: Mask) -> None:
        self.tracker = tracker
        self.points = points
        self.active = active
        self.exits = np.full(points.shape, np.nan)
        self.signs = np.ones(points.shape, np.int8)
        self.sample = np.arange(len(active)) % tracker.samples
        self.through_wall = np.zeros(len(active), bool)

        low, high = tracker.window.bounds[0]
        self.inactive_x = high + (high - low)
        self.points[0, ~active] = self.inactive_x

    def advance(self, segment: int) -> None:
        if not self.active.any():
            return
        tracker = self.tracker
        if tracker.walk is not None and segment in tracker.step_before:
            tracker.walk.step(tracker.step_before[segment], self.points, self.signs, self.sample)

        before = self.points.copy()
        tracker.segments[segment](self.points)
        left = np.flatnonzero(self.active & outside(self.points, tracker.window.bounds))
        self._stop_outside(left, before[:, left], np.full(len(left), segment / len(tracker.segments)), segment)

    def admit(self, segment: int, new: Indices, start: Points, velocity: Array, phase: Array) -> None:
        """Bring in particles that enter during this segment, and take them to its end."""
        window = self.tracker.window
        remaining = ((segment + 1) / len(self.tracker.segments) - phase) * window.period
        ends = window.fold(start + velocity * remaining)
        self.points[:, new] = np.where(window.is_fluid(ends), ends, start)
        self.active[new] = True

        left = outside(self.points[:, new], window.bounds)
        self._stop_outside(new[left], start[:, left], phase[left], segment)

    def _stop_outside(self, chosen: Indices, before: Points, since: Array, segment: int) -> None:
        """These particles are outside. Put back those that crossed a wall, and record the exits of the others."""
        if not len(chosen):
            return
        boundary = self.tracker.boundary
        after = boundary.clipped_to_walls(self.points[:, chosen])
        self.through_wall[chosen] |= (after != self.points[:, chosen]).any(axis=0)
        self.points[:, chosen] = after

        gone = outside(after, boundary.window.bounds)
        until = (segment + 1) / len(self.tracker.segments)
        self.exits[:, chosen[gone]] = boundary.exits(before[:, gone], after[:, gone], since[gone], until)
        self.active[chosen[gone]] = False
        self.points[0, chosen[gone]] = self.inactive_x

    def ends(self) -> Array:
        return np.vstack([np.where(self.active, self.points, self.exits), self.through_wall])
