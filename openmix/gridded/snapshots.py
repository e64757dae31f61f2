"""The part of a velocity series that a window needs, read one time at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, longitude, wrap
from ..core.types import Array, Bounds, Indices, Mask
from ..io import velocity
from ..io.series import Series
from .gap_filling import fill_harmonic
from .seams import PeriodicAxis, is_global
from .walls import Wall, with_walls

_SAMPLE_BYTES = 64e6  # of a series that stays on disk, the sampled frames take at most about this much memory
_MAX_SAMPLES = 8


def window_on(series: Series, bounds: ArrayLike | None, periodic: Mapping[int, PeriodicAxis]) -> Bounds:
    """Checked bounds, with longitudes in the data's convention unless they wrap. None gives all of the data."""
    lines = [periodic[axis].line if axis in periodic else line for axis, line in enumerate(series.lines)]
    whole = tuple((float(line[0]), float(line[-1])) for line in lines)
    if bounds is None:
        return whole

    if series.spherical:
        bounds = longitude.eastward(bounds)
    window = checks.bounds("bounds", bounds, len(whole))
    if series.spherical and not periodic:
        turn = longitude.turns(sum(window[0]) / 2, sum(whole[0]) / 2)
        window = ((window[0][0] + turn, window[0][1] + turn), *window[1:])

    for axis, (low, high) in enumerate(window):
        first, last = whole[axis]
        slack = 1e-9 * (last - first)
        if axis in periodic or (axis == 0 and is_global(series) and high - low <= longitude.CIRCLE):
            continue
        if low < first - slack or high > last + slack:
            raise ValueError(f"bounds reaches past the data, which spans {np.array(whole).tolist()}. Shrink it.")
    return window


class Snapshots:
    """The frames of a series on the nodes that cover `bounds`, with gaps of up to `fill` nodes filled.

    Along a periodic axis, the nodes cover one period.
    """

    def __init__(self, series: Series, bounds: Bounds, fill: int, periodic: Mapping[int, PeriodicAxis]) -> None:
        self._series = series
        self._fill = fill
        self._walls: list[Wall] = []
        self.spherical = series.spherical
        self.wrap = "".join(wrap.AXES[axis] for axis in periodic)

        self.lines: list[Array] = []
        self._nodes: list[Indices] = []  # those that are read
        self._kept: list[slice] = []  # of these, those that cover the bounds
        for axis, (low, high) in enumerate(bounds):
            if axis in periodic:
                line, numbers = periodic[axis]
                margin = min(fill, len(numbers))
                self.lines.append(line)
                self._nodes.append(np.pad(numbers, (margin, margin + 1), mode="wrap"))
                self._kept.append(slice(margin, margin + len(line)))
                continue

            line, numbers = self._axis(axis)
            slack = 1e-9 * (high - low)
            start = max(int(np.searchsorted(line, low + slack, "right")) - 1, 0)
            stop = min(int(np.searchsorted(line, high - slack)) + 1, len(line))
            self.lines.append(line[start:stop])

            # With this margin, a gap that is too large to fill is recognised as such even if the window cuts it.
            before = min(fill, start)
            self._nodes.append(numbers[start - before : stop + fill])
            self._kept.append(slice(before, before + stop - start))

    def add_walls(self, walls: list[Wall]) -> None:
        """Give the lines, and every frame that is read from now on, nodes on these walls."""
        self._walls = walls
        for wall in walls:
            self.lines[wall.axis] = np.sort(np.append(self.lines[wall.axis], wall.level))

    @property
    def frame_bytes(self) -> float:
        """The size of one frame."""
        return 8.0 * len(self.lines) * float(np.prod([len(nodes) for nodes in self._nodes], dtype=float))

    def read(self, number: int) -> Array:
        """One time's vectors, with the components last, and NaN where there is none."""
        others = tuple(slice(nodes.min(), nodes.max() + 1) for nodes in self._nodes[1:])
        seams = np.flatnonzero(np.diff(self._nodes[0]) != 1) + 1
        parts = []
        for columns in np.split(self._nodes[0], seams):
            parts.append(self._series.read(number, (slice(columns[0], columns[-1] + 1), *others)))

        frame = np.concatenate(parts)
        for axis in wrap.axes(self.wrap.removeprefix("x")):
            frame = frame.take(self._nodes[axis] - self._nodes[axis].min(), axis)
        if self._fill:
            frame = fill_harmonic(frame, self._fill)
        frame = frame[tuple(self._kept)]
        return with_walls(frame, self._walls) if self._walls else frame

    def _axis(self, axis: int) -> tuple[Array, Indices]:
        """The nodes along an axis and their numbers. Global longitudes come three times, so as to span their seam."""
        line = self._series.lines[axis]
        if axis > 0 or not is_global(self._series):
            return line, np.arange(len(line))

        once = line[line < line[0] + longitude.CIRCLE - 1e-3 * np.diff(line).min()]
        thrice = np.concatenate([once - longitude.CIRCLE, once, once + longitude.CIRCLE])
        return thrice, np.tile(np.arange(len(once)), 3)


def is_small(series: Series) -> bool:
    """Whether a series is small enough for all its frames to be held in memory."""
    return series.nbytes <= velocity.HELD


@dataclass(frozen=True)
class SampledFrames:
    """Some frames, with 0 on land, and the land mask that they give."""

    frames: dict[int, Array]
    fluid: Mask
    intermittent: int  # the nodes that count as land, though they have a vector at some times

    @classmethod
    def of(cls, snapshots: Snapshots, count: int, whole: bool) -> Self:
        """All `count` frames if `whole`, or else a few that are evenly spaced from the first to the last."""
        checks.memory(12 * snapshots.frame_bytes, "Reading the window", "Pass smaller bounds, or thin the data out.")
        affordable = int(np.clip(_SAMPLE_BYTES // snapshots.frame_bytes, 2, _MAX_SAMPLES))
        numbers = np.linspace(0, count - 1, count if whole else min(count, affordable)).round().astype(int)
        frames = {int(number): snapshots.read(number) for number in numbers}

        gaps = np.array([np.isnan(frame[..., 0]) for frame in frames.values()])
        land = np.asarray(gaps.any(axis=0))
        for frame in frames.values():
            frame[land] = 0
        return cls(frames, ~land, int((land & ~gaps.all(axis=0)).sum()))

    @property
    def samples(self) -> list[Array]:
        """The frames, in order."""
        return list(self.frames.values())

    @property
    def few_samples(self) -> list[Array]:
        """A few of the frames, for diagnostics that are costly to compute."""
        return self.samples[:: math.ceil(len(self.frames) / _MAX_SAMPLES)]
