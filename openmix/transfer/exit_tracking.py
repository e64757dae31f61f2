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
from .boundary import STILL, Boundary, Probe, onto_sides
from .lattice import Scatter
from .settings import Settings

LONGEST_LEG = 2  # boxes. Within a leg, the path into or out of the window is taken as straight.


class Entries(NamedTuple):
    """Where, when and how fast particles enter, and the volumes that they stand for. Those of 0 do not enter."""

    places: Points
    phases: Array
    legs: Indices
    velocities: Array
    volumes: Array


@dataclass(frozen=True)
class Journey:
    """One period as a list of `legs` of equal duration. `step_before` maps a leg to the `walk`'s step before it.

    Its ends have a row for each axis, and one more that is 1 for a particle that a wall had to hold. A particle that
    has left ends in the boundary's layers, as deep as the time since. One that never set out ends at NaN.
    """

    window: Window
    boundary: Boundary
    samples: int
    legs: list[Move]
    probes: list[Probe]
    walk: diffusion.RandomWalk | None
    step_before: dict[int, int]

    @classmethod
    def plan(cls, boundary: Boundary, settings: Settings, share: float = 1) -> "Journey":
        """With legs of this `share` of the usual length."""
        window = boundary.window
        count = max(step_count(window.period, settings.step), math.ceil(boundary.travel / LONGEST_LEG))
        count = math.ceil(count / share)

        walk = None
        step_before = {}
        if settings.diffusivity:
            within = Scatter.of(settings, window.dim).within
            walk = diffusion.walk_of(
                window, boundary.grid, within, settings, boundary.travel / max(boundary.grid.shape)
            )
            legs_per_step = math.ceil(count / len(walk.times))
            legs_per_step += legs_per_step % 2  # so that a diffusive step falls between two legs
            count = legs_per_step * len(walk.times)
            step_before = {number * legs_per_step + legs_per_step // 2: number for number in range(len(walk.times))}

        checks.memory(1e4 * count, f"Following fluid for {count:,} steps", "Use a larger step or a shorter period.")
        spans = list(pairwise(np.linspace(0, window.period, count + 1)))
        legs = [settings.mover(window, start, end) for start, end in spans]
        probes = [Probe.at(window, settings, (start + end) / 2) for start, end in spans if boundary.lets_in.any()]
        return cls(window, boundary, settings.samples, legs, probes, walk, step_before)

    def from_inside(self, starts: Points) -> Array:
        """The ends of particles that are in the window when the period begins."""
        crowd = _Crowd(self, starts, self.window.is_fluid(starts))
        for leg in range(len(self.legs)):
            crowd.advance(leg)
        return crowd.ends()

    def from_layers(self, starts: Points) -> Array:
        """The ends of particles that wait in the boundary's layers."""
        entries = self.entries(starts)
        crowd = _Crowd(self, entries.places.copy(), np.zeros(starts.shape[1], bool))
        for leg in range(entries.legs.min(initial=len(self.legs)), len(self.legs)):
            crowd.advance(leg)
            new = np.flatnonzero((entries.legs == leg) & (entries.volumes > 0))
            crowd.admit(leg, new, entries.places[:, new], entries.velocities[:, new], entries.phases[new])
        return crowd.ends()

    def entries(self, starts: Points) -> Entries:
        """A particle enters at the phase that its depth in the layers stands for."""
        boundary = self.boundary
        grid = boundary.grid
        in_boxes = grid.in_boxes(starts)
        places = onto_sides(self.window, starts)
        phases = boundary.distance_outside(in_boxes)
        legs = np.minimum(phases * len(self.legs), len(self.legs) - 1).astype(int)
        legs[~self.window.is_fluid(places)] = len(self.legs)

        velocities = np.zeros(starts.shape)
        for leg in np.flatnonzero(np.bincount(legs)[: len(self.legs)]):
            due = np.flatnonzero(legs == leg)
            velocities[:, due] = self.probes[leg](places.take(due, axis=1))

        inward = boundary.inward(in_boxes) / grid.sides[:, None]
        boxes_per_period = (velocities * inward).sum(axis=0) * self.window.period
        area = np.cos(np.radians(places[1])) if grid.spherical else 1
        enters = boxes_per_period > STILL * boundary.travel
        volumes = enters * boxes_per_period * area / (boundary.depth * self.samples)
        return Entries(places, phases, legs, velocities, volumes)


class _Crowd:
    """The particles of one task. Those that are not under way wait outside the window, where no flow moves them."""

    def __init__(self, journey: Journey, points: Points, under_way: Mask) -> None:
        self.journey = journey
        self.points = points
        self.under_way = under_way
        self.exits = np.full(points.shape, np.nan)
        self.signs = np.ones(points.shape, np.int8)
        self.sample = np.arange(len(under_way)) % journey.samples
        self.through_wall = np.zeros(len(under_way), bool)

        low, high = journey.window.bounds[0]
        self.away = high + (high - low)
        self.points[0, ~under_way] = self.away

    def advance(self, leg: int) -> None:
        if not self.under_way.any():
            return
        journey = self.journey
        if journey.walk is not None and leg in journey.step_before:
            journey.walk.step(journey.step_before[leg], self.points, self.signs, self.sample)

        before = self.points.copy()
        journey.legs[leg](self.points)
        left = np.flatnonzero(self.under_way & outside(self.points, journey.window.bounds))
        self._settle(left, before[:, left], np.full(len(left), leg / len(journey.legs)), leg)

    def admit(self, leg: int, new: Indices, start: Points, velocity: Array, phase: Array) -> None:
        """Bring in particles that enter during this leg, and take them to its end."""
        window = self.journey.window
        remaining = ((leg + 1) / len(self.journey.legs) - phase) * window.period
        ends = window.fold(start + velocity * remaining)
        self.points[:, new] = np.where(window.is_fluid(ends), ends, start)
        self.under_way[new] = True

        left = outside(self.points[:, new], window.bounds)
        self._settle(new[left], start[:, left], phase[left], leg)

    def _settle(self, who: Indices, before: Points, since: Array, leg: int) -> None:
        """Of these particles, which are outside: put back those that went through a wall, and note the rest's exit."""
        if not len(who):
            return
        boundary = self.journey.boundary
        after = boundary.held_by_walls(self.points[:, who])
        self.through_wall[who] |= (after != self.points[:, who]).any(axis=0)
        self.points[:, who] = after

        gone = outside(after, boundary.window.bounds)
        until = (leg + 1) / len(self.journey.legs)
        self.exits[:, who[gone]] = boundary.exits(before[:, gone], after[:, gone], since[gone], until)
        self.under_way[who[gone]] = False
        self.points[0, who[gone]] = self.away

    def ends(self) -> Array:
        return np.vstack([np.where(self.under_way, self.points, self.exits), self.through_wall])
