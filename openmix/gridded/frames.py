"""Frames that are ready for the kernels: read when a path first needs them, and kept while there is room."""

import threading
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.types import Array
from . import quality
from .pressure import Projection
from .snapshots import Snapshots, Survey

_KEPT_BYTES = 128e6  # besides what the latest span of time needs
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Frame:
    """The velocity of one time: `vectors` for `kernel.interpolate`, and `faces` for `kernel.cells`."""

    vectors: Array
    faces: Array


class Frames:
    """A store of the frames of `snapshots`, by their number."""

    def __init__(self, snapshots: Snapshots, survey: Survey, projection: Projection | None) -> None:
        self._snapshots = snapshots
        self._fluid = survey.fluid
        self._projection = projection
        self._surveyed = dict(survey.frames)  # read already, and yet to be prepared
        self._kept: dict[int, Frame] = {}  # the oldest first

        dim = survey.fluid.ndim
        active = 0 if projection is None else int(projection.active.sum())
        self._frame_bytes = 8.0 * dim * (survey.fluid.size + 2 * dim * active)

    def get(self, numbers: Collection[int]) -> dict[int, Frame]:
        """The frames with these numbers."""
        with _LOCK:
            missing = sorted(number for number in numbers if number not in self._kept)
            if missing:
                self._make_room(numbers)
                job = f"Holding the {len(numbers):,} snapshots of one step"
                needed = (len(missing) + 4) * self._frame_bytes  # a few more, while one is being prepared
                checks.memory(needed, job, "Use a shorter lag, or smaller bounds.")
            for number in missing:
                self._kept[number] = self._prepared(number)
            return {number: self._kept[number] for number in numbers}

    def _make_room(self, needed: Collection[int]) -> None:
        spare = [number for number in self._kept if number not in needed]
        room = int(_KEPT_BYTES // self._frame_bytes)
        for number in spare[: max(len(spare) - room, 0)]:
            del self._kept[number]

    def _prepared(self, number: int) -> Frame:
        vectors = self._surveyed.pop(number) if number in self._surveyed else self._read(number)
        if self._projection is None:
            return Frame(vectors.ravel(), np.empty(0))

        faces = self._projection.face_flows(vectors)
        if self._projection.incompressible:
            return Frame(np.empty(0), faces)
        return Frame(vectors.ravel(), faces)

    def _read(self, number: int) -> Array:
        """A frame that the survey has not seen, made to fit the land that it found."""
        vectors = self._snapshots.read(number)
        gaps = np.isnan(vectors[..., 0]) & self._fluid
        if np.array_equal(gaps, self._fluid):
            raise ValueError(f"Snapshot {number} (from 0) has no valid vector in the window. Leave it out.")
        if gaps.any():
            checks.warn(
                f"Snapshot {number} (from 0) lacks {gaps.sum():,} vectors that others have. "
                "The nearest valid ones stand in for them. Pass fill= to interpolate instead."
            )
            vectors = quality.filled_from_nearest(vectors)
        vectors[~self._fluid] = 0
        return vectors
