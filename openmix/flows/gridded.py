"""A flow from velocities on a grid."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.grid import EARTH
from ..core.types import Array, Move
from ..data import clock
from ..data.velocity import read_velocity
from ..kernel import interpolate
from . import quality
from .regions import outside
from .stepping import step_times
from .window import Window

_DIVERGENT = 0.3


class Gridded(Window):
    """The flow that `om.from_velocity` returns.

    `period` is the time that one step of its chain stands for. `divergence` is the root mean square of the data's
    divergence over that of its gradient: 0 if it keeps volume, and about 0.7 for pure noise.
    """

    def __init__(self, data: xr.Dataset, period: Any, lag: Any, bounds: Any, fill: int, inlets: Any, outlets: Any):
        self._lines = [data[dim].values for dim in "xyz" if dim in data.dims]
        self._spherical = data.x.units == "degrees"
        frames = np.stack([data[part].values for part in "uvw"[: len(self._lines)]], axis=-1)
        frames = frames if "t" in data.dims else frames[None]
        self._times, self._repeats = data.t.values if "t" in data.dims else None, period is not None
        if self._times is not None and period is not None:
            frames, self._times = _one_period(frames, self._times, period)
        frames = np.array([quality.filled(frame, fill) for frame in frames]) if fill else frames
        gaps: Any = np.isnan(frames[..., 0])
        self._land: Any = gaps.any(axis=0)
        if self._land.all():
            raise ValueError("No point of dataset has a valid vector at every time. Pass fill=, or drop the bad times.")
        if flickering := int((self._land & ~gaps.all(axis=0)).sum()):
            checks.warn(f"{flickering:,} points lack a vector at some times, and count as land at all. See fill=.")
        frames = np.where(self._land[..., None], np.nan, frames)
        self.divergence = quality.divergence(frames, self._lines, self._spherical)
        self._frames = np.nan_to_num(frames).reshape(len(frames), -1)
        self._lookup, self._blocked = interpolate.index(self._lines), self._land.repeat(len(self._lines))

        whole = [(line[0], line[-1]) for line in self._lines]
        bounds = np.array(checks.bounds("bounds", whole if bounds is None else bounds, len(whole)))
        if (np.abs(bounds - bounds.clip(*np.array(whole).T[:, :, None])) > 1e-9 * np.ptp(whole, axis=1)[:, None]).any():
            raise ValueError(f"bounds reaches past the data, which spans {np.array(whole).tolist()}. Shrink it.")
        rates = np.abs(frames[:, ~self._land])
        if self._spherical:
            latitude = np.broadcast_to(self._lines[1], self._land.shape)[~self._land]
            rates /= math.radians(EARTH) * np.c_[np.maximum(np.cos(np.radians(latitude)), 0.05), np.ones_like(latitude)]
        fast, gap = np.quantile(rates, 0.99, axis=(0, 1)), np.array([np.median(np.diff(line)) for line in self._lines])
        if not (fast := fast if fast.any() else rates.max(axis=(0, 1))).any():
            raise ValueError("dataset holds no motion: every vector is zero.")
        self._crossing = 1 / (fast / gap).max()  # the time in which fast fluid crosses a cell
        interval = period or lag or 0.125 / (fast / np.ptp(bounds, axis=1)).max()
        if self._times is not None and not (period or lag):
            interval = min(interval, np.ptp(self._times))
        super().__init__(bounds, interval, self._times is None or self._repeats, inlets, outlets)
        self._start = 0.0 if self._times is None or self._repeats else float(self._times[0])
        self.box_size = max(self.box_size, float(gap.min()) / 2)
        if self.divergence > _DIVERGENT:
            checks.warn(
                f"The data is far from divergence-free (divergence {self.divergence:.2f}; noise gives 0.7), so dye "
                "will gather and thin out. Smooth it, or check its units, its signs and any flow out of the plane."
            )

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, period {self.period:g}, divergence {self.divergence:.2g}>"

    def describe(self) -> dict[str, Any]:
        return {"flow": "gridded", **super().describe(), "divergence": self.divergence}

    def step_size(self, step: Any) -> float:
        if step is not None:
            return clock.span("step", step)
        return self.period / min(max(10, math.ceil(2 * self.period / self._crossing)), 1000)

    def require_span(self, t0: float, t1: float) -> None:
        if self._times is not None and not self._repeats:
            (first, last), slack = self._times[[0, -1]], 1e-9 * np.ptp(self._times)
            if min(t0, t1) < first - slack or max(t0, t1) > last + slack:
                raise ValueError(
                    f"The data covers t from {first:g} to {last:g}, and this needs {min(t0, t1):g} to {max(t0, t1):g}. "
                    "Change t0, shorten the lag or the run, or pass period= if the flow repeats."
                )

    def _on_land(self, points: Array) -> Any:
        """Whether the node nearest to each point, of shape (dim, n), has no vector."""
        if not self._land.any():
            return np.zeros(points.shape[1], bool)
        nearest = (np.searchsorted((a[1:] + a[:-1]) / 2, p) for a, p in zip(self._lines, points, strict=True))
        return self._land[tuple(nearest)] & ~outside(points, self.bounds)

    @property
    def spherical(self) -> bool:
        return self._spherical

    @property
    def steady(self) -> bool:
        return self._times is None

    @property
    def start_time(self) -> float:
        return self._start

    def is_fluid(self, points: Array) -> Any:
        return ~self._on_land(points)

    def stopped(self, points: Array) -> Any:
        return super().stopped(points) | self._on_land(points.reshape(-1, self.dim).T).reshape(points.shape[:-1])

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        self.require_span(t0, t1)
        knots = np.array([min(t0, t1) - 1, max(t0, t1) + 1]) if self._times is None else self._times
        numbers = np.arange(len(knots)) % len(self._frames)
        if self._times is not None and self._repeats:
            first, last = ((np.array(sorted([t0, t1])) - knots[0]) // self.period).astype(int)
            checks.memory(64.0 * (last - first + 2) * len(knots), "This span of time", "Shorten it.")
            knots = (knots + self.period * np.arange(first, last + 2)[:, None]).ravel()
            numbers = np.resize(numbers, len(knots))
        times = step_times(t0, t1, step, knots)  # a step never spans a kink in time
        stages = np.c_[times[:-1], (times[:-1] + times[1:]) / 2, times[1:]]
        k = np.clip(np.searchsorted(knots, stages[:, 1]) - 1, 0, len(knots) - 2)
        weights = (stages - knots[k, None]) / np.diff(knots)[k, None] * (self._times is not None)
        schedule = np.diff(times), np.c_[numbers[k], numbers[k + 1]], weights
        fields = self._frames, self._blocked, self._lookup, np.array(self.bounds), self._spherical
        return lambda points: interpolate.advance(points, *schedule, *fields)


def _one_period(frames: Array, times: Array, period: float) -> tuple[Array, Array]:
    if times[0] + period - times[-1] > 1.5 * np.diff(times).max():
        raise ValueError(f"period is {period:g}, but the data spans only {np.ptp(times):g}. Pass its true period.")
    keep = times < times[0] + period * (1 - 1e-6)
    return frames[keep], times[keep]


def from_velocity(
    dataset: Any,
    *,
    period: Any = None,
    lag: Any = None,
    bounds: Any = None,
    inlets: Any = None,
    outlets: Any = None,
    fill: int = 0,
) -> Gridded:
    """A flow from the result of `om.read_velocity`, or from anything that it reads, linear between the nodes.

    Give `period` if the data repeats. Otherwise `lag` is the time that one step of the chain stands for, by default
    what fast fluid needs for an eighth of the window. Either is a number, or text such as "2 days". `bounds` crops
    the window. `fill` interpolates across gaps of at most so many nodes; a place nearest to a node that still lacks a
    vector is land.

    Inflow and outflow are found from the flow across the boundary, and named "left", "right", "bottom" and "top".
    To name them yourself, map names in `inlets` and `outlets` to a side, a rectangle `((x0, x1), (y0, y1))` or a
    function of the coordinates. What crosses the boundary elsewhere is "other".
    """
    if period is not None and lag is not None:
        raise ValueError("Pass period or lag, not both: a periodic flow's chain steps by its period.")
    period, lag = (None if v is None else clock.span(name, v) for name, v in [("period", period), ("lag", lag)])
    data = read_velocity(dataset, zeros="fluid" if isinstance(dataset, xr.Dataset) else "auto")
    return Gridded(data, period, lag, bounds, checks.count("fill", fill, at_least=0), inlets, outlets)
