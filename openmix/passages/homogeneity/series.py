"""Copies of a through-flow in a row, with cross-sections along them.

Section 0 is the first copy's inlet. Each copy then adds its stations and its outlet. Points are always given within
one copy, so the outlets of all copies lie in the same place.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.parallel import each
from ...core.types import Array, Indices, Points
from ...markov.sources import Sites, Source, axes_across, concentrations
from ..build import LONGEST, checked_flux
from ..repeat import PARALLEL, check_misfit, unfit
from ..stations import axis_of
from ..through import LOST, Arrivals, Opening, Plane, Seeds, ThroughFlow
from ..tracing import block_size

_SECTIONS = 12  # along the whole row
_FEWEST_SECTIONS = 6  # in a copy
_TRIAL_PATHS = 64  # from each opening, to find the axis and the stations that all the fluid crosses
_CROSSING = 0.98  # of those paths
_WORTH_SHARING = 2000  # walks. So many are split into an even number of blocks, whatever the number of threads.
_PROFILE_POINTS = 4096
_STRIPE_ROWS = 10_000  # the most stripes


@dataclass(frozen=True, eq=False)
class Series:
    """`stations` are those of one copy. `shift` takes its inlet to its outlet."""

    flow: ThroughFlow
    diffusivity: float
    copies: int
    stations: list[Plane]
    distances: Array  # of all the sections
    shift: Array

    @classmethod
    def of(cls, flow: ThroughFlow, diffusivity: float, copies: int) -> "Series":
        checked_flux(flow)
        random = np.random.default_rng(0)
        shift = _shift(flow, random) if copies > 1 else np.zeros(len(flow.inlets[0].normal))
        series = cls(flow, diffusivity, copies, [], np.empty(0), shift)

        starts = [by_flux([inlet], _TRIAL_PATHS, random)[0] for inlet in flow.inlets]
        axis = axis_of(flow, [flow.paths(Seeds.at(points), longest=series.longest) for points in starts])
        count = max(math.ceil(_SECTIONS / copies), _FEWEST_SECTIONS)
        distances = np.linspace(0, axis.length, count + 1)[1:-1]
        series = replace(series, stations=[axis.plane(distance) for distance in distances])

        trials = [series.trace(points, random, backward=False) for points in starts]
        trials += [series.trace(by_flux([outlet], _TRIAL_PATHS, random)[0], random) for outlet in flow.outlets]
        crossed = np.min([np.isfinite(trial.crossings[:, 0]).mean(axis=1) for trial in trials], axis=0) >= _CROSSING

        in_copy = np.append(distances[crossed], axis.length)
        along = (axis.length * np.arange(copies)[:, None] + in_copy).ravel()
        stations = [plane for plane, is_crossed in zip(series.stations, crossed, strict=True) if is_crossed]
        return replace(series, stations=stations, distances=np.concatenate([[0], along]))

    @property
    def longest(self) -> float:
        return LONGEST * self.flow.volume / sum(inlet.flux for inlet in self.flow.inlets)

    @property
    def per_copy(self) -> int:
        return len(self.stations) + 1

    def centre(self, section: int) -> Array:
        """A point near a section of one copy. The inlet stands for the outlet of the copy before."""
        return self.stations[section - 1].point if 0 < section < self.per_copy else self.flow.outlets[0].plane.point

    def axes(self, section: int) -> Array:
        """Unit vectors across the flow at a section. Several outlets share no plane, so all but a depth count."""
        number = (section - 1) % self.per_copy
        if number < len(self.stations):
            return self.stations[number].axes
        outlet, *others = self.flow.outlets
        if not others:
            return outlet.plane.axes
        axes = np.eye(len(outlet.normal))
        return axes if outlet.depth is None else axes - np.outer(outlet.depth, outlet.depth)

    def trace(self, points: Points, random: np.random.Generator, backward: bool = True) -> Arrivals:
        """Through one copy, in blocks on all threads. The crossings are in the order of `stations`."""
        stations = self.stations
        if backward:
            stations = [Plane(plane.point, -plane.normal) for plane in reversed(stations)]

        size = block_size(self.flow, self.diffusivity, len(stations))
        count = math.ceil(points.shape[1] / size)
        blocks = np.array_split(points, count + count % 2 if points.shape[1] > _WORTH_SHARING else count, axis=1)
        seeds = random.integers(2**31, size=len(blocks))
        trace = partial(self.flow.trace, backward=backward, diffusivity=self.diffusivity, longest=self.longest)

        def traced(number: int) -> Arrivals:
            return trace(Seeds.at(blocks[number]), stations, seed=int(seeds[number]))

        parts = [vars(part).values() for part in each(traced, range(len(blocks)), "Tracing")]
        opening, ends, times, crossings = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return Arrivals(opening, ends, times, crossings[::-1] if backward else crossings)

    def feed_at(self, feed: Source, points: Points, opening: Indices) -> Array:
        """The concentration that is fed at points on the inlets; NaN for a path that was lost."""
        arrived = opening != LOST
        values = np.full(len(opening), np.nan)
        if arrived.any():
            on_inlets = self.flow.inlets[0].plane.at_own_depth(points[:, arrived])
            values[arrived] = concentrations("feed", feed, self._sites(on_inlets, opening[arrived]))
        return values

    def _sites(self, points: Points, opening: Indices, name: str | None = None) -> Sites:
        inlets = self.flow.inlets
        corners = np.concatenate([inlet.corners for inlet in inlets if name in (None, inlet.name)])
        flat = inlets[0].plane.at_own_depth(corners.reshape(-1, len(points)).T)
        bounds = tuple((float(along.min()), float(along.max())) for along in flat)
        return Sites(
            points,
            np.ones(len(opening)),
            bounds,
            rows=(_STRIPE_ROWS,) * len(points),
            across=axes_across(bounds),
            dims=(),
            from_array=_refuse_array,
            names=tuple(inlet.name for inlet in inlets),
            opening=opening,
            of_opening=partial(self._sites, points, opening),
        )


def _refuse_array(name: str, values: Array) -> Array:
    raise TypeError(
        f"{name} is an array of shape {values.shape}, but there are no boxes here. Pass a function of the coordinates, "
        "om.stripes(n), or a dict by inlet."
    )


def by_flux(openings: list[Opening], count: int, random: np.random.Generator) -> tuple[Points, Indices]:
    """Points that each stand for the same flux, by stratified sampling; and the opening that each lies on."""
    corners = np.concatenate([opening.corners for opening in openings])
    cumulative = np.cumsum(np.concatenate([opening.areas * opening.speeds.mean(axis=1) for opening in openings]))
    facets = np.searchsorted(cumulative, (np.arange(count) + random.random(count)) / count * cumulative[-1])

    weights = random.dirichlet(np.ones(corners.shape[1]), count)
    ends = np.cumsum([len(opening.corners) for opening in openings])
    return np.einsum("nc,ncd->dn", weights, corners[facets]), np.searchsorted(ends, facets, side="right")


def _shift(flow: ThroughFlow, random: np.random.Generator) -> Array:
    """What takes the inlet to the outlet, if the two have the same direction and velocity profile."""
    if len(flow.inlets) > 1 or len(flow.outlets) > 1:
        raise unfit("it has several inlets or outlets")
    (inlet,), (outlet,) = flow.inlets, flow.outlets
    if inlet.normal @ outlet.normal < PARALLEL:
        raise unfit("its outlet faces another way than its inlet")

    # How far the fluid would have to move along each axis, to be spread as it is in the inlet.
    shift = outlet.plane.point - inlet.plane.point
    entering, leaving = (by_flux([opening], _PROFILE_POINTS, random)[0] for opening in (inlet, outlet))
    before, after = (np.sort(inlet.plane.axes @ points) for points in (entering, leaving - shift[:, None]))
    misfit = float((np.abs(after - before).mean(axis=1) / np.ptp(before, axis=1)).max())
    check_misfit(misfit)
    return np.asarray(shift)
