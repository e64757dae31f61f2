"""A cache of frames in the kernels' layout. Each is read when a path first needs it."""

import threading
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.types import Array
from .gap_filling import fill_nearest
from .pressure import PressureProjection
from .snapshots import SampledFrames, Snapshots

_CACHE_BYTES = 128e6  # besides the frames that the current span of time needs
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Frame:
    """The velocity of one time: `vectors` for `interpolation`, and `faces` for `cell_paths`."""

    vectors: Array
    faces: Array


class FrameCache:
    """The frames of `snapshots`, by their number. The oldest are evicted first."""

    def __init__(self, snapshots: Snapshots, sampled: SampledFrames, projection: PressureProjection | None) -> None:
        self._snapshots = snapshots
        self._fluid = sampled.fluid
        self._projection = projection
        self._unprepared = dict(sampled.frames)  # already read, but not yet projected
        self._cached: dict[int, Frame] = {}  # the oldest first

        dim = sampled.fluid.ndim
        active = 0 if projection is None else int(projection.active.sum())
        self._frame_bytes = 8.0 * dim * (sampled.fluid.size + 2 * dim * active)

    def get(self, numbers: Collection[int]) -> dict[int, Frame]:
        """The frames with these numbers."""
        with _LOCK:
            missing = sorted(number for number in numbers if number not in self._cached)
            if missing:
                self._evict(numbers)
                job = f"Holding the {len(numbers):,} snapshots of one step"
                needed = (len(missing) + 4) * self._frame_bytes  # a few more, while one is being prepared
                checks.memory(needed, job, "Use a shorter lag, or smaller bounds.")
            for number in missing:
                self._cached[number] = self._prepared(number)
            return {number: self._cached[number] for number in numbers}

    def _evict(self, needed: Collection[int]) -> None:
        unneeded = [number for number in self._cached if number not in needed]
        capacity = int(_CACHE_BYTES // self._frame_bytes)
        for number in unneeded[: max(len(unneeded) - capacity, 0)]:
            del self._cached[number]

    def _prepared(self, number: int) -> Frame:
        vectors = self._unprepared.pop(number) if number in self._unprepared else self._read(number)
        if self._projection is None:
            return Frame(vectors.ravel(), np.empty(0))

        faces = self._projection.face_flows(vectors)
        if self._projection.incompressible:
            return Frame(np.empty(0), faces)
        return Frame(vectors.ravel(), faces)

    def _read(self, number: int) -> Array:
        """A frame that is not among the sampled ones, with their land mask applied."""
        vectors = self._snapshots.read(number)
        gaps = np.isnan(vectors[..., 0]) & self._fluid
        if np.array_equal(gaps, self._fluid):
            raise ValueError(f"Snapshot {number} (from 0) has no valid vector in the window. Leave it out.")
        if gaps.any():
            checks.warn(
                f"Snapshot {number} (from 0) lacks {gaps.sum():,} vectors that others have. "
                "The nearest valid ones replace them. Pass fill= to interpolate instead."
            )
            vectors = fill_nearest(vectors)
        vectors[~self._fluid] = 0
        return vectors
