"""March points through a steady flow until they leave its bounds.

Fluid near a wall may need a thousand times as long as fluid on the axis, so each point has a step of its own: the
basic step times 2^level. A step is made in two halves. How far the middle lies from the chord tells how much
the path bends, which sets the next level, and bounds the error of reading crossings off the chord.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.types import Array, Indices, Mask, Move, Points
from ..flows.flow import Flow
from ..flows.walls import diffusive_step
from .through import LOST, Arrivals, Plane

# Limits on lengths, as shares of the duct's width.
_LARGEST_SAG = 1e-3  # the distance of a step's middle from its chord
_LONGEST_STEP = 1 / 4
_USUAL_SPREAD = 1 / 24  # the standard deviation of a diffusive step
_LARGEST_SPREAD = 1 / 8  # the same, where diffusion is so strong that small steps would be too many

_BASIC_STEPS = 64  # in the nominal time
_MOST_DIFFUSIVE_STEPS = 1000  # in the nominal time, unless that makes them too long
_MOST_ROUNDS = 30_000
_LOWEST_LEVEL = -20  # a point that cannot take even this step is stuck on a wall


@dataclass(frozen=True, eq=False)
class ScaledFlow:
    """A steady flow with its scales: the duct's `width`, and its volume over its flux.

    Steps are this `share` of their usual length.
    """

    flow: Flow
    width: float
    nominal_time: float
    share: float = 1.0
    movers: dict[float, Move] = field(default_factory=dict)

    def mover(self, duration: float) -> Move:
        """One step of the flow; backward if the duration is negative."""
        if duration not in self.movers:
            start = self.flow.start_time
            self.movers[duration] = self.flow.mover(start, start + duration, 2 * abs(duration))
        return self.movers[duration]

    def diffusion_interval(self, diffusivity: float) -> float:
        """The longest time between diffusive steps that keeps them small beside the width."""
        small, widest = ((share * self.width) ** 2 / (2 * diffusivity) for share in (_USUAL_SPREAD, _LARGEST_SPREAD))
        duration = min(max(small, self.nominal_time / _MOST_DIFFUSIVE_STEPS), widest)
        if self.nominal_time / duration > _MOST_ROUNDS / 10:
            raise ValueError(
                f"diffusivity={diffusivity:g} mixes this duct across many times over, so its outlet is uniform. "
                "Check the units, or take a shorter length and use passage.repeated."
            )
        return self.share * duration


class March:
    """The points that are still moving, and the `arrivals` of the others.

    `exits` lists the sides by which points leave, numbered 2 * axis for the lower and 2 * axis + 1 for the upper.
    """

    def __init__(
        self,
        scaled: ScaledFlow,
        points: Points,
        stations: Sequence[Plane],
        exits: list[int],
        *,
        backward: bool,
        diffusivity: float,
        seed: int,
    ) -> None:
        dim, count = points.shape
        self.scaled = scaled
        self.exits = exits
        self.sign = -1 if backward else 1
        self.diffusivity = diffusivity
        self.random = np.random.default_rng(seed)
        self.lower, self.upper = np.array(scaled.flow.bounds, float).T[:, :, None]

        self.diffusion_interval = scaled.diffusion_interval(diffusivity) if diffusivity else math.inf
        self.basic_step = min(scaled.share * scaled.nominal_time / _BASIC_STEPS, self.diffusion_interval)

        # After the last station comes one that nothing reaches.
        self.normals = np.array([*(plane.normal for plane in stations), np.zeros(dim)]).T
        self.offsets = np.array([*(plane.normal @ plane.point for plane in stations), 1.0])
        crossings = np.full((len(stations), dim, count), np.nan)
        self.arrivals = Arrivals(np.full(count, LOST), points.copy(), np.zeros(count), crossings)

        self.numbers = np.arange(count)
        self.points = points.clip(self.lower, self.upper)
        self.times = np.zeros(count)
        self.diffused = np.zeros(count)  # the time up to which each point has diffused
        self.levels = np.zeros(count, int)
        self.next_station = (self.normals.T @ points <= self.offsets[:, None]).argmax(axis=0)

    def rounds(self, longest: float) -> Iterator[tuple[Indices, Points, Array]]:
        """Step until no point is left. After each round, give the numbers, places and times of those that moved."""
        for _ in range(_MOST_ROUNDS):
            if not len(self.numbers):
                return

            if self.diffusivity:
                self._diffuse()

            start = self.points
            end, durations, taken = self._step()
            end, share, opening = self._stop_at_sides(start, end)
            self.times = self.times + share * durations
            self._pass_stations(start, end)
            yield self.numbers[taken], end[:, taken], self.times[taken]

            self.points = end
            done = (opening != LOST) | (self.times > longest) | (self.levels < _LOWEST_LEVEL)
            if done.any():
                self._record_arrivals(done, opening)

    def _step(self) -> tuple[Points, Array, Mask]:
        """Try a step, and choose the next level. A point whose step was too coarse stays, and no time passes."""
        start = self.points
        middle = np.empty_like(start)
        end = np.empty_like(start)
        for level in np.flatnonzero(np.bincount(self.levels - _LOWEST_LEVEL)) + _LOWEST_LEVEL:
            group = np.flatnonzero(self.levels == level)
            half_step = self.scaled.mover(self.sign * self.basic_step * 2.0 ** (level - 1))
            points = start.take(group, axis=1)
            for target in (middle, end):
                half_step(points)
                target[:, group] = points

        # A window does not move a point that has left it, so such a step ends at its middle.
        left_early = ((middle < self.lower) | (middle > self.upper)).any(axis=0)
        end = np.where(left_early, middle, end)
        durations = np.ldexp(self.basic_step, self.levels - left_early)

        share, width = self.scaled.share, self.scaled.width
        sag = np.abs(middle - (start + end) / 2).max(axis=0) * ~left_early / (_LARGEST_SAG * share**2 * width)
        stride = np.abs(end - start).max(axis=0) / (_LONGEST_STEP * share * width)
        taken = (sag <= 1) & (stride <= 1) & self._is_fluid(end)
        could_double = taken & (sag < 0.2) & (stride < 0.45)  # the sag grows with the square of the step
        self.levels = self.levels + could_double - ~taken
        return np.where(taken, end, start), durations * taken, taken

    def _is_fluid(self, points: Points) -> Mask:
        return self.scaled.flow.is_fluid(points.clip(self.lower, self.upper))

    def _stop_at_sides(self, start: Points, end: Points) -> tuple[Points, Array, Indices]:
        """Cut steps short at the exits, and slide along other sides. Give the share made, and the exit's number."""
        share = np.ones(len(self.numbers))
        opening = np.full(len(self.numbers), LOST)
        for number, side in enumerate(self.exits):
            axis, far = divmod(side, 2)
            limit = self.upper[axis] if far else self.lower[axis]
            out = np.flatnonzero(end[axis] > limit if far else end[axis] < limit)
            reached = (limit - start[axis, out]) / (end[axis, out] - start[axis, out])
            sooner = reached <= share[out]
            share[out[sooner]] = reached[sooner]
            opening[out[sooner]] = number

        return (start + share * (end - start)).clip(self.lower, self.upper), share, opening

    def _pass_stations(self, start: Points, end: Points) -> None:
        """Record where the steps cross their next stations; one step may cross several."""
        heights = (self.normals.take(self.next_station, axis=1) * end).sum(axis=0) - self.offsets[self.next_station]
        which = np.flatnonzero(heights > 0)
        while len(which):
            station = self.next_station[which]
            before, after = (self._height(points[:, which], station) for points in (start, end))
            share = np.where(before < 0, before / np.minimum(before - after, -1e-300), 0)  # else it diffused past
            place = start[:, which] + share * (end[:, which] - start[:, which])
            self.arrivals.crossings[station, :, self.numbers[which]] = place.T

            self.next_station[which] += 1
            which = which[self._height(end[:, which], station + 1) > 0]

    def _height(self, points: Points, stations: Indices) -> Array:
        return np.asarray((self.normals[:, stations] * points).sum(axis=0) - self.offsets[stations])

    def _diffuse(self) -> None:
        """Diffuse each point up to the middle of its next step, which makes the splitting symmetric (Strang's).

        Near a wall, one diffusive step changes the speed manyfold. So even a slow point's steps stay short for its age.
        """
        allowed = np.clip(self.times / _BASIC_STEPS, self.basic_step, self.diffusion_interval)
        self.levels = np.minimum(self.levels, np.log2(allowed / self.basic_step).astype(int))

        due = np.maximum(self.times + np.ldexp(self.basic_step / 2, self.levels), self.diffused)
        spread = np.sqrt(2 * self.diffusivity * (due - self.diffused))
        steps = spread * self.random.standard_normal(self.points.shape)
        diffusive_step(self.scaled.flow, self.points, steps, self.scaled.flow.bounds)
        self.diffused = due

    def _record_arrivals(self, done: Mask, opening: Indices) -> None:
        finished = self.numbers[done]
        self.arrivals.opening[finished] = opening[done]
        self.arrivals.points[:, finished] = self.points[:, done]
        self.arrivals.times[finished] = self.times[done]

        going = np.flatnonzero(~done)
        self.numbers = self.numbers[going]
        self.points = self.points.take(going, axis=1)
        self.times = self.times[going]
        self.diffused = self.diffused[going]
        self.levels = self.levels[going]
        self.next_station = self.next_station[going]
