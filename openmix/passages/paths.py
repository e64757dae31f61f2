"""The paths from one opening, as a job whose ends can be interpolated across that opening."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.grid import Grid, box_count
from ..core.types import Array, Indices, Mask, Points
from ..transfer.paths import Follow, Job
from .duct import Duct
from .sections import SectionGrid
from .through import LOST, Plane, Seeds, ThroughFlow

BLOCK = 8192  # paths in one task
_PER_LOG_TIME = 100  # boxes: so a hundredth of a path's time matters as much as a box


class Ends(NamedTuple):
    """How paths ended, as in `Arrivals`. `crossings` has the shape (stations, axes, n), along each one's `axes`."""

    opening: Indices
    points: Points
    times: Array
    crossings: Array


@dataclass(frozen=True, eq=False)
class Course:
    """The way from an inlet past the stations, or `backward` from an outlet."""

    flow: ThroughFlow
    stations: Sequence[Plane]
    backward: bool
    diffusivity: float
    longest: float

    def trace(self, seeds: Seeds, seed: int) -> Ends:
        stations = self.stations
        if self.backward:
            stations = [Plane(plane.point, -plane.normal) for plane in reversed(stations)]

        arrivals = self.flow.trace(
            seeds, stations, backward=self.backward, diffusivity=self.diffusivity, longest=self.longest, seed=seed
        )

        in_order = arrivals.crossings[::-1] if self.backward else arrivals.crossings
        crossings = np.empty((len(stations), len(self.flow.inlets[0].plane.axes), len(arrivals.times)))
        for number, plane in enumerate(self.stations):
            crossings[number] = plane.axes @ in_order[number]
        return Ends(arrivals.opening, arrivals.points, arrivals.times, crossings)


@dataclass(frozen=True, eq=False)
class PathOutputs:
    """Writes the `Ends` of a duct's paths from one opening as outputs that are smooth in the start, and back.

    They are the last point, the opening's number, the logarithm of the time, and the crossings. `side` is that of the
    boxes in which they end.
    """

    duct: Duct
    course: Course
    patch: SectionGrid
    side: float

    def job(self, samples: int) -> Job:
        shape = tuple(box_count(length, self.side) for length in self.duct.size)
        target = Grid(tuple(self.duct.lower), tuple(self.duct.upper), shape)
        return Job(self.patch.grid, target, samples, self._follow(1), self._follow, self._is_regular, BLOCK)

    def ends(self, outputs: Array) -> Ends:
        dim = self.duct.flow.dim
        opening = np.nan_to_num(outputs[dim], nan=LOST).round().astype(int)
        times = np.exp(outputs[dim + 1] / _PER_LOG_TIME)
        crossings = (outputs[dim + 2 :] * self._crossing_unit).reshape(-1, dim - 1, len(times))
        return Ends(opening, outputs[:dim], times, crossings)

    @property
    def _crossing_unit(self) -> float:
        """All the crossings together count as much as the last point."""
        return self.side * math.sqrt(max(len(self.course.stations), 1))

    def _follow(self, share: float) -> Follow:
        course = replace(self.course, flow=self.duct.with_steps(share))

        def follow(coordinates: Points) -> Array:
            starts = self.patch.plane.place(coordinates)
            in_fluid = self.duct.flow.is_fluid(starts)
            ends = course.trace(Seeds.at(starts.compress(in_fluid, axis=1)), 0)

            opening = np.where(ends.opening == LOST, np.nan, ends.opening)
            log_time = _PER_LOG_TIME * np.log(np.maximum(ends.times, np.finfo(float).tiny))
            of_fluid = np.vstack([ends.points, opening, log_time, *(ends.crossings / self._crossing_unit)])

            outputs = np.full((len(of_fluid), len(in_fluid)), np.nan)
            outputs[:, in_fluid] = of_fluid
            return outputs

        return follow

    def _is_regular(self, outputs: Array) -> Mask:
        points = outputs[: self.duct.flow.dim]
        nearest = points.clip(self.duct.lower[:, None], self.duct.upper[:, None])
        is_within = (np.abs(nearest - points) < 1e-6 * self.side).all(axis=0)
        return np.asarray(np.isfinite(outputs).all(axis=0) & is_within & self.duct.flow.is_fluid(nearest))
