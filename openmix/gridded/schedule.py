"""The time axis of gridded data: split a span of time into steps between consecutive snapshots."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core import checks
from ..core.types import Array, Indices
from ..flows.stepping import step_times
from ..io import clock

_LONG_GAP = 3.5  # in median intervals, so that one or two missing snapshots give no warning


@dataclass(frozen=True)
class SnapshotInterval:
    """Consecutive steps between the snapshots with the numbers `early` and `late`."""

    early: int
    late: int
    steps: Array
    weights: Array  # the weight of `late` in the velocity, before the first step and after each


class Schedule:
    """The `times` of the snapshots, or None for a steady flow. With a `period`, they repeat."""

    def __init__(self, times: Array | None, period: float | None, unit: str) -> None:
        self._unit = unit
        self._reported_gaps: set[int] = set()
        self.times = times
        self.period = period
        if times is None:
            return

        spacings = np.diff(times)
        self._median_spacing = float(np.quantile(spacings, 0.5, method="lower"))
        if period is not None:
            if times[0] + period - times[-1] > 1.5 * spacings.max():
                raise ValueError(
                    f"period is {period:g}, but the data spans only {np.ptp(times):g}. Pass its true period."
                )
            self.times = times[times < times[0] + period * (1 - 1e-6)]

    @property
    def count(self) -> int:
        """The number of snapshots that are used."""
        return 1 if self.times is None else len(self.times)

    @property
    def span(self) -> tuple[float, float] | None:
        """The first and the last time; None if the flow is known at all times."""
        if self.times is None or self.period is not None:
            return None
        return float(self.times[0]), float(self.times[-1])

    def begin_job(self) -> None:
        """A job may ask for hundreds of spans, and is warned of each gap in the data only once."""
        self._reported_gaps.clear()

    def require(self, t0: float, t1: float) -> None:
        """Raise an error unless the data covers this span."""
        if self.span is None:
            return
        first, last = self.span
        slack = 1e-9 * (last - first)
        if min(t0, t1) < first - slack or max(t0, t1) > last + slack:
            raise ValueError(
                f"The data covers t from {first:g} to {last:g}, and this needs {min(t0, t1):g} to {max(t0, t1):g}. "
                "Change t0, shorten the lag or the run, or pass period= if the flow repeats."
            )

    def intervals(self, t0: float, t1: float, step: float) -> Iterator[SnapshotInterval]:
        """The steps from t0 to t1. None spans a snapshot, where the velocity has a kink in time."""
        self.require(t0, t1)
        if t0 == t1:
            return
        if self.times is None:
            times = step_times(t0, t1, step)
            yield SnapshotInterval(0, 0, np.diff(times), np.zeros_like(times))
            return

        knots, numbers = self._knots(self.times, min(t0, t1), max(t0, t1))
        times = step_times(t0, t1, step, knots)
        middles = (times[:-1] + times[1:]) / 2
        knot_before = np.clip(np.searchsorted(knots, middles) - 1, 0, len(knots) - 2)

        changes = np.flatnonzero(np.diff(knot_before)) + 1
        for first, last in pairwise([0, *changes, len(knot_before)]):
            k = knot_before[first]
            within = times[first : last + 1]
            weights = (within - knots[k]) / (knots[k + 1] - knots[k])
            if np.ptp(weights) > 1e-9:
                self._check_gap(numbers[k], knots[k + 1] - knots[k])
            yield SnapshotInterval(int(numbers[k]), int(numbers[k + 1]), np.diff(within), weights)

    def _knots(self, times: Array, start: float, end: float) -> tuple[Array, Indices]:
        """The times of the snapshots from just before `start` to just after `end`, and their numbers."""
        numbers = np.arange(len(times))
        if self.period is not None:
            first_cycle = (start - times[0]) // self.period
            last_cycle = (end - times[0]) // self.period + 1
            checks.memory(400 * (last_cycle - first_cycle + 1) * len(times), "This span of time", "Shorten it.")
            cycles = np.arange(first_cycle, last_cycle + 1)
            times = np.add.outer(self.period * cycles, times).ravel()
            numbers = np.resize(numbers, len(times))

        first = np.clip(np.searchsorted(times, start, "right") - 1, 0, len(times) - 2)
        last = max(np.searchsorted(times, end), first + 1)
        return times[first : last + 1], numbers[first : last + 1]

    def _check_gap(self, number: int, length: float) -> None:
        if self.times is not None and length > _LONG_GAP * self._median_spacing and number not in self._reported_gaps:
            self._reported_gaps.add(number)
            start = self.times[number]
            gap = clock.formatted(length, self._unit)
            usual = clock.formatted(self._median_spacing, self._unit)
            checks.warn(
                f"The data has a gap from t = {start:.10g} to {start + length:.10g}, of {gap}, where snapshots are "
                f"usually {usual} apart. The velocity in it is only interpolated between its ends. Add the missing "
                "snapshots, or keep t0 and the lag outside the gap."
            )
