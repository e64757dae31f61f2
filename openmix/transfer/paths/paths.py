"""The end points of a job's paths, interpolated or integrated, and a record of their cost and error."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...core.types import Array, Attrs, Indices, Mask, Points
from .flow_map_interpolant import FlowMapInterpolant
from .job import Follow, Job


@dataclass(frozen=True)
class Record:
    """The number of `ends`, and of paths `followed` for them. The mean `error`, in boxes, may be unknown."""

    is_interpolated: bool = False
    ends: int = 0
    followed: int = 0
    error: float | None = None

    @classmethod
    def of(cls, parts: Iterable["Record"]) -> "Record":
        """For several jobs together. The error is the mean over those that had a trial."""
        used = [part for part in parts if part.ends]
        ends = sum(part.ends for part in used)

        tried = [(part.error, part.ends) for part in used if part.error is not None]
        errors, weights = np.reshape(tried, (-1, 2)).T
        error = float(errors @ weights / weights.sum()) if tried else None
        return cls(any(part.is_interpolated for part in used), ends, sum(part.followed for part in used), error)

    @classmethod
    def direct(cls, ends: int) -> "Record":
        return cls(False, ends, ends)

    def attrs(self) -> Attrs:
        kind = "interpolated" if self.is_interpolated else "direct"
        return {"paths": kind, "path_count": self.followed, "path_error": self.error}


@dataclass(frozen=True, eq=False)
class Paths:
    """A `Follow` that takes the ends from the `interpolant` where it can, and from `follow` elsewhere.

    `error` is in boxes, and None if no trial was made. `followed` and `end_counts` list each call's paths and ends.
    The step of `follow` is `share` times the job's.
    """

    job: Job
    follow: Follow
    interpolant: FlowMapInterpolant | None = None
    error: float | None = None
    followed: list[int] = field(default_factory=list)
    share: float = 1
    end_counts: list[int] = field(default_factory=list)

    def __call__(self, starts: Points, exact: Mask | bool = False) -> Array:
        """The ends. The paths that are marked `exact` are always integrated."""
        self.end_counts.append(starts.shape[1])
        if self.interpolant is None:
            self.followed.append(starts.shape[1])
            return self.follow(starts)

        ends = self.job.fold(self.interpolant(np.ascontiguousarray(starts)))
        integrated = np.flatnonzero(~self.job.is_regular(ends) | exact)
        self.followed.append(len(integrated))
        if len(integrated):
            for output, values in zip(ends, self.follow(starts.take(integrated, axis=1)), strict=True):
                output[integrated] = values
        return ends

    def move(self, points: Points) -> None:
        """The same as a `Move`, where the outputs are positions."""
        points[:] = self(points)

    def skips(self, boxes: Indices) -> Mask:
        """Which of these boxes lie in no tile. They are best integrated together, as each call has an overhead."""
        if self.interpolant is None:
            return np.zeros(len(boxes), bool)
        return np.asarray(self.interpolant.tile_of_box[boxes] < 0)

    def record(self) -> Record:
        return Record(self.interpolant is not None, sum(self.end_counts), sum(self.followed), self.error)
