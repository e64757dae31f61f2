"""`from_velocity`, and the flow that it returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, longitude
from ..core import wrap as wrapping
from ..core.types import Array, Attrs, Bounds, Mask, Move, Points
from ..flows.flow import checked_positions
from ..flows.regions import Places, Region, regions
from ..flows.window import Window
from ..io import clock
from ..io.names import Names
from ..io.series import Series
from ..io.velocity import open_velocity
from . import diagnostics, seams, walls
from .schedule import Schedule
from .snapshots import SampledFrames, Snapshots, is_small, window_on
from .tracer import GridTracer

# The divergence is relative to the velocity's gradient, so that pure noise has 0.7.
_NEGLIGIBLE_DIVERGENCE = 0.05  # finite differences alone give this much at a jump or a tight bend
_LARGE_DIVERGENCE = 0.15  # above this, a warning is given
_NEGLIGIBLE_VOLUME_CHANGE = 0.01  # in nearly uniform flow, a divergence as large as the gradient may still not matter
_LARGE_CORRECTION = 0.5  # relative to the velocity. Above this, a warning is given.


class Gridded(Window):
    """The flow that `om.from_velocity` returns.

    Attributes
    ----------
    period
        The time that one step of its chain stands for.
    divergence
        The root mean square of the divergence over that of the velocity's gradient: 0 if the flow keeps volume, and
        about 0.7 for pure noise.
    correction
        With `incompressible=True`, the root mean square of the change in velocity over that of the data. Otherwise
        None.
    reading
        Which column or variable became what, and what was masked or left out.
    """

    def __init__(
        self,
        series: Series,
        period: float | None,
        lag: float | None,
        bounds: ArrayLike | None,
        fill: int,
        inlets: Places,
        outlets: Places,
        incompressible: bool = False,
        wrap: str = "",
    ) -> None:
        self._spherical = series.spherical
        self._schedule = Schedule(series.times, period, series.time_unit)
        self._periodic_axes = seams.periodic_axes(series, bounds, wrap)
        window = window_on(series, bounds, self._periodic_axes)
        snapshots, sampled = self._read_window(series, window, fill)

        if incompressible and bounds is None and not wrap:
            opened = diagnostics.through_flow_bounds(sampled.samples[0], sampled.fluid, snapshots.lines)
            if opened is not None:
                _warn_of_opening(opened)
                window = opened
                snapshots, sampled = self._read_window(series, window, fill)
        _check_land(sampled)
        named = {"inlets": inlets, "outlets": outlets}
        if found := walls.beyond_last_nodes(series, snapshots, sampled, window, named):
            snapshots.add_walls(found)
            sampled = SampledFrames.of(snapshots, self._schedule.count, whole=is_small(series))
            window = walls.widened(window, found)
        self.reading = series.notes
        self._snapshots = snapshots
        self._sampled_numbers = list(sampled.frames)

        self._tracer = GridTracer(snapshots, sampled, window, incompressible)
        self._measure_divergence(snapshots, sampled)

        # The default lag and step of a small series do not depend on what the window holds.
        if bounds is not None and is_small(series):
            whole_snapshots, whole_sampled = self._read_window(
                series, window_on(series, None, self._periodic_axes), fill
            )
            if whole_sampled.fluid.any():
                snapshots, sampled = whole_snapshots, whole_sampled
        rates = diagnostics.fast_rates(sampled.samples, sampled.fluid, snapshots.lines, self._spherical)
        if not rates.any():
            raise ValueError("dataset holds no motion: every vector is zero.")
        spacings = np.array([np.median(np.diff(line)) for line in snapshots.lines])
        self._crossing_time = 1 / (rates / spacings).max()  # of a cell, by fast fluid

        interval = period or lag or self._default_lag(rates, window)
        super().__init__(window, interval, self._schedule.span is None, inlets, outlets, wrap)
        self.box_size = max(self.box_size, float(spacings.min()) / 2)

        if self._spherical and bounds is not None:
            turn = float(longitude.turns(np.array(bounds, float)[0, 0], window[0][0]))
            if turn:
                self.inlets = _shifted_regions("inlets", inlets, window, turn)
                self.outlets = _shifted_regions("outlets", outlets, window, turn)

    def _read_window(self, series: Series, window: Bounds, fill: int) -> tuple[Snapshots, SampledFrames]:
        snapshots = Snapshots(series, window, fill, self._periodic_axes)
        return snapshots, SampledFrames.of(snapshots, self._schedule.count, whole=is_small(series))

    def _default_lag(self, rates: Array, window: Bounds) -> float:
        """The time in which fast fluid crosses an eighth of the window, if the data lasts so long."""
        lag = float((1 / 8) / (rates / np.ptp(window, axis=1)).max())
        if self._schedule.span is None:
            return lag
        first, last = self._schedule.span
        return min(lag, last - first)

    def _measure_divergence(self, snapshots: Snapshots, sampled: SampledFrames) -> None:
        projection = self._tracer.projection
        self.correction = None
        if projection is not None and projection.incompressible:
            self.divergence = 0.0
            self.correction = projection.relative_change(sampled.few_samples)
            self._keeps_volume = True
            _check_correction(self.correction)
        else:
            measured = diagnostics.divergence(sampled.samples, sampled.fluid, snapshots.lines, self._spherical)
            self.divergence = measured.relative
            significant = measured.relative if measured.volume_change > _NEGLIGIBLE_VOLUME_CHANGE else 0.0
            blocked = 0.0 if projection is None else projection.blocked_fraction(sampled.few_samples)
            self._keeps_volume = max(significant, blocked) <= _NEGLIGIBLE_DIVERGENCE
            _check_volume(significant, blocked)

    def __repr__(self) -> str:
        volume = f"divergence {self.divergence:.2g}"
        if self.correction is not None:
            volume = f"made incompressible by a change of {self.correction:.1%}"
        return f"{super().__repr__()[:-1]}, period {self.period:g}, {volume}>"

    @property
    def is_noisy(self) -> bool:
        return self.correction is None

    def describe(self) -> Attrs:
        facts = {"flow": "gridded", **super().describe(), "divergence": self.divergence}
        if self.correction is not None:
            facts |= {"incompressible": True, "correction": self.correction}
        return facts

    @property
    def spherical(self) -> bool:
        return self._spherical

    @property
    def steady(self) -> bool:
        return self._schedule.times is None

    @property
    def keeps_volume(self) -> bool:
        return self._keeps_volume

    @property
    def start_time(self) -> float:
        return 0.0 if self._schedule.span is None else self._schedule.span[0]

    def step_size(self, step: float | str | timedelta | None) -> float:
        """The integrator's step: as given, or else for a Courant number of 1/2, with 10 to 1,000 steps a period."""
        if step is not None:
            return clock.span("step", step)
        steps = math.ceil(2 * self.period / self._crossing_time)
        return self.period / min(max(steps, 10), 1000)

    def require_span(self, t0: float, t1: float) -> None:
        self._schedule.begin_job()
        self._schedule.require(t0, t1)

    def data_for(self, t0: float, t1: float) -> Iterator[Array | None]:
        """The nodes, the times, and every snapshot on which the paths between two times can depend.

        :meta private:
        """
        times = self._schedule.times
        numbers = range(self._schedule.count)
        if times is not None and not self.periodic:
            first, last = np.searchsorted(times, [t0, t1]).tolist()
            numbers = numbers[max(first - 2, 0) : last + 2]

        yield from self._snapshots.lines
        yield times
        for number in sorted({*numbers, *self._sampled_numbers}):
            yield self._snapshots.read(number)

    def is_fluid(self, points: Points) -> Mask:
        """False for the points of the window whose nearest node has no vector."""
        return self._tracer.is_fluid(points)

    def stopped(self, points: Array) -> Mask:
        on_land = ~self.is_fluid(points.reshape(-1, self.dim).T)
        return super().stopped(points) | on_land.reshape(points.shape[:-1])

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        return self._tracer.mover(list(self._schedule.intervals(t0, t1, step)))

    def advect(
        self,
        points: ArrayLike,
        t0: float = 0,
        t1: float | None = None,
        step: float | None = None,
        *,
        locate_ends: bool = False,
    ) -> Array:
        """As for any flow. Longitudes may be in any convention, and return in that of the flow's `bounds`."""
        self._schedule.begin_job()
        positions = checked_positions(points, self.dim)
        if self._spherical:
            away = super().stopped(positions)
            positions[..., 0] += away * longitude.turns(positions[..., 0], sum(self.bounds[0]) / 2)
        return super().advect(positions, t0, t1, step, locate_ends=locate_ends)


def _shifted_regions(name: str, places: Places, window: Bounds, turn: float) -> dict[str, Region]:
    """Regions whose longitudes follow the user's bounds, which lie `turn` degrees west of the window."""
    shift = np.array([[turn], [0.0]])
    as_given = checks.bounds("bounds", window - shift)

    return {key: partial(_shifted, region, shift) for key, region in regions(name, places, as_given).items()}


def _shifted(region: Region, shift: Array, points: Points) -> Mask:
    return region(points - shift)


def _check_land(sampled: SampledFrames) -> None:
    if not sampled.fluid.any():
        raise ValueError(
            "No point of the window has a valid vector at every time. Pass fill= or other bounds, or drop those times."
        )
    if sampled.intermittent:
        checks.warn(
            f"{sampled.intermittent:,} points lack a vector at some times, so they always count as land. See fill=."
        )


def _check_volume(divergence: float, blocked: float) -> None:
    if divergence > _LARGE_DIVERGENCE:
        checks.warn(
            f"The data is far from divergence-free (divergence {divergence:.2f}; noise gives 0.7), so dye will gather "
            "in sinks. If the fluid keeps its volume, pass incompressible=True to om.from_velocity. Also check the "
            "data's units and signs, and for flow out of the plane."
        )
    elif blocked > _LARGE_DIVERGENCE:
        checks.warn(
            f"{blocked:.0%} of the data's flow near land runs into it or out of it and has no way round, so dye will "
            "gather or thin out there. If that land is a gap in the data, pass fill=, or bounds= that leave it out. "
            "If it is a wall, pass incompressible=True."
        )


def _check_correction(correction: float) -> None:
    if correction > _LARGE_CORRECTION:
        checks.warn(
            f"incompressible=True changed the velocity by {correction:.0%}, so little of the data is left. Check it "
            "for outliers, wrong units or signs, and flow out of the plane. Where a mask is not a wall, pass fill= or "
            "bounds=."
        )


def _warn_of_opening(bounds: Bounds) -> None:
    pairs = ", ".join(f"({low:.6g}, {high:.6g})" for low, high in bounds)
    checks.warn(
        "The data's mask encloses all the fluid, yet the fluid flows through, so not all of the mask is a wall. "
        f"The window is cut to ({pairs}), which opens both ends. Pass bounds= to choose for yourself."
    )


def from_velocity(
    dataset: object,
    *,
    period: float | str | timedelta | None = None,
    lag: float | str | timedelta | None = None,
    bounds: ArrayLike | None = None,
    inlets: Places = None,
    outlets: Places = None,
    fill: int = 0,
    incompressible: bool = False,
    wrap: str | None = None,
    names: Names | None = None,
    units: Mapping[str, str] | None = None,
    dt: object = None,
    zeros: str = "auto",
) -> Gridded:
    """A flow from velocities on a grid, linear between the nodes and between the times.

    A place whose nearest node has no vector is land. Fluid slides along it: within two cells of land, what the data
    would carry into it is diverted along it. Files are read as a chain needs them, and only within `bounds`.

    Data at the centres of cells ends half a cell short of its walls. Where the speed across a side extrapolates to
    nothing there, the window grows by that half cell and ends in a wall, unless `inlets` or `outlets` name the side.

    Parameters
    ----------
    dataset
        The result of `om.read_velocity`, or anything that it reads.
    period
        The time after which the data repeats: a number in the data's unit (seconds, if it has units), or text such as
        "2 days".
    lag
        For data that does not repeat, the time that one step of the chain stands for, given likewise. By default it
        is what fast fluid needs for an eighth of the window.
    bounds
        The window, as (low, high) for each axis, in the data's unit (metres or degrees, if it has units). Longitudes
        are (west, east) in any convention; the flow uses the data's convention.
    inlets, outlets
        Inflow and outflow are found from the flow across the boundary, and named "left", "right", "bottom" and
        "top". To name them yourself, map each name to a side, a rectangle `((x0, x1), (y0, y1))` or a function of
        the coordinates. What crosses the boundary elsewhere is "other".
    fill
        Gaps of at most this many nodes are interpolated across. Larger ones are land.
    incompressible
        Replace the data u by u + grad p, the nearest field that has no divergence and no flow through walls. This
        removes the sinks that noise makes. A side of the window stays open wherever the data crosses it. The flow's
        `correction` is the size of the change.
    wrap
        The periodic axes, such as "x" for a global ocean or a zonal channel, or "xy" for a torus. The last column of
        the data may repeat the first, or stop one step short of it. Along such an axis `bounds`, if given, spans
        exactly one length of the domain, from any start.
    names, units, dt, zeros
        As for `om.read_velocity`.

    Returns
    -------
    Gridded
        A flow, for `om.ulam`.

    Examples
    --------
    >>> import xarray as xr
    >>> line = np.linspace(0, 1, 11)
    >>> u = xr.DataArray(1 + 0.2 * line, {"x": line}).expand_dims(y=line)
    >>> data = xr.Dataset({"u": u, "v": 0 * u})
    >>> flow = om.from_velocity(data, incompressible=True)
    >>> flow.advect([[0.0, 0.5]], t1=0.5).round(2)
    array([[0.55, 0.5 ]])
    >>> round(flow.correction, 2)
    0.05
    """
    if period is not None and lag is not None:
        raise ValueError("Pass period or lag, not both: a periodic flow's chain steps by its period.")
    period = None if period is None else clock.span("period", period)
    lag = None if lag is None else clock.span("lag", lag)
    fill = checks.count("fill", fill, at_least=0)
    incompressible = checks.flag("incompressible", incompressible)

    series = open_velocity(dataset, names=names, units=units, dt=dt, zeros=zeros)
    wrap = wrapping.checked(wrap, len(series.lines))
    return Gridded(series, period, lag, bounds, fill, inlets, outlets, incompressible, wrap)
