"""A steady formula, function or grid of velocities as a through-flow: which sides are openings, and which walls."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..core.types import Array, Indices, Mask, Points
from ..flows.flow import Flow
from ..flows.regions import SIDES, Region, crossings
from ..flows.window import Window
from .facets import tiled, trimmed
from .march import March, ScaledFlow
from .through import LOST, Arrivals, Opening, Plane, Seeds, ThroughFlow

_CELLS = {2: 2048, 3: 128}  # across a side, by the flow's dimension
_INSET = 1e-6  # how far inside the bounds the velocity on a side is read, as a share of their size
_NEGLIGIBLE_FLUX = 0.01  # a side that passes less than this share of the flux is a wall
_TRIAL_TIMES = (0.137, 0.41, 0.73, 7.3, 61.7)  # in periods: when a flow's steadiness is tried


@dataclass(frozen=True, eq=False)
class _Port:
    """An opening, and the number of the side that it lies on."""

    side: int
    opening: Opening

    def distance(self, points: Points) -> Array:
        """From each point to the nearest facet's centre."""
        return np.asarray(self._centres.query(points.T)[0])

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.opening.corners.mean(axis=1))


class Duct:
    """A `ThroughFlow` that moves points with a flow's `mover`. Its openings lie on the sides of the flow's bounds."""

    period = None
    eddy_diffusivity = 0.0
    pressure_drop = None
    pressure_unit = ""

    def __init__(self, flow: Flow) -> None:
        _require_cartesian_velocity(flow)
        self.flow = flow
        self.unit = str(flow.describe().get("unit", ""))
        self.lower, self.upper = np.array(flow.bounds, float).T
        self.size = self.upper - self.lower

        from scipy.stats import qmc  # slow to import

        spread = qmc.Sobol(flow.dim, rng=0).random_base2(18)
        points = np.ascontiguousarray((self.lower + spread * self.size).T)
        in_fluid = flow.is_fluid(points)
        self.volume = float(self.size.prod() * in_fluid.mean())

        probes = points[:, in_fluid][:, :2048]
        self._probe_time = self._short_time(probes)
        self._require_steady(probes)
        self._inlets, self._outlets = self._openings()
        self.scaled = self._scales()

    @property
    def inlets(self) -> list[Opening]:
        return [port.opening for port in self._inlets]

    @property
    def outlets(self) -> list[Opening]:
        return [port.opening for port in self._outlets]

    def _shift(self, points: Points, duration: float, delay: float = 0) -> Array:
        """How far one short step moves the points."""
        start = self.flow.start_time + delay
        moved = np.array(points, order="C")
        self.flow.mover(start, start + duration, 2 * duration)(moved)
        return moved - points

    def _short_time(self, probes: Points) -> float:
        """A time in which the fastest probe moves a tenth of the inset. The period says little of a steady flow."""
        duration = _INSET * self.flow.period
        for _ in range(2):
            farthest = np.abs(self._shift(probes, duration) / self.size[:, None]).max()
            if not farthest:
                raise ValueError(f"{self.flow!r} does not move, so nothing passes through it. Check its velocity.")
            duration *= 0.1 * _INSET / farthest
        return duration

    def _require_steady(self, probes: Points) -> None:
        if self.flow.steady:
            return

        message = (
            f"{self.flow!r} changes with time, and a passage needs a steady flow. Use om.ulam for a periodic flow, "
            "or om.transient for any other."
        )
        duration = 1000 * self._probe_time  # long enough for the clock's rounding not to matter
        first = self._shift(probes, duration)
        for periods in _TRIAL_TIMES:
            try:
                later = self._shift(probes, duration, periods * self.flow.period)
            except ValueError as error:  # data that covers a span of time
                raise ValueError(message) from error
            if np.abs(later - first).max() > 1e-4 * np.abs(first).max():
                raise ValueError(message)

    def _openings(self) -> tuple[list[_Port], list[_Port]]:
        """The inlets and the outlets."""
        inlets, outlets = [], []
        margin = _INSET * self.size
        for side in range(2 * self.flow.dim):
            axis, far = divmod(side, 2)
            inward = np.eye(self.flow.dim)[axis] * (-1 if far else 1)
            plane = Plane(self.upper if far else self.lower, inward)

            tiles = tiled(plane, plane.axes @ self.lower, plane.axes @ self.upper, _CELLS[self.flow.dim])
            facets, _ = trimmed(self.flow.is_fluid, tiles)
            if not len(facets):
                continue

            corners = facets.reshape(-1, self.flow.dim).clip(self.lower + margin, self.upper - margin)
            speeds = (inward @ self._shift(corners.T, self._probe_time) / self._probe_time).reshape(facets.shape[:2])
            inlets += _ports(side, self._named("inlet"), facets, speeds, inward)
            outlets += _ports(side, self._named("outlet"), facets, -speeds, -inward)

        fastest = 0.1 * _INSET * self.size.max() / self._probe_time
        least_flux = 100 * _INSET * fastest * self.volume / self.size.max()
        for kind, ports in (("enters", inlets), ("leaves", outlets)):
            if sum(port.opening.flux for port in ports) <= least_flux:
                raise ValueError(
                    f"No fluid {kind} {self.flow!r} through the sides of its bounds, so it is no through-flow. "
                    "Give it a background flow, or study a closed flow with om.ulam."
                )
        return _without_walls(inlets), _without_walls(outlets)

    def _named(self, kind: str) -> dict[str, Region]:
        """The regions by which the user has named a window's inlets or outlets."""
        if not isinstance(self.flow, Window) or not self.flow.named[kind]:
            return {}
        return self.flow.inlets if kind == "inlet" else self.flow.outlets

    def _scales(self) -> ScaledFlow:
        area = max(opening.areas.sum() for opening in (*self.inlets, *self.outlets))
        width = min(area ** (1 / (self.flow.dim - 1)), self.size.min())
        return ScaledFlow(self.flow, width, nominal_time=self.volume / sum(inlet.flux for inlet in self.inlets))

    def with_steps(self, share: float) -> "Duct":
        """The same duct, traced with this share of the usual steps."""
        finer = copy.copy(self)
        finer.scaled = replace(self.scaled, share=share)
        return finer

    def trace(
        self, seeds: Seeds, stations: Sequence[Plane], *, backward: bool, diffusivity: float, longest: float, seed: int
    ) -> Arrivals:
        ports = self._inlets if backward else self._outlets
        exits = sorted({port.side for port in ports})
        march = March(self.scaled, seeds.points, stations, exits, backward=backward, diffusivity=diffusivity, seed=seed)
        for _ in march.rounds(longest):
            pass

        # The march knows the side alone. Where that has several openings, the nearest facet tells them apart.
        arrivals = march.arrivals
        opening = np.full(len(arrivals.times), LOST)
        for exit_number, side in enumerate(exits):
            here = arrivals.opening == exit_number
            numbers = np.flatnonzero([port.side == side for port in ports])
            gaps = [ports[number].distance(arrivals.points[:, here]) for number in numbers]
            opening[here] = numbers[np.argmin(gaps, axis=0)]
        return replace(arrivals, opening=opening)

    def paths(self, seeds: Seeds, *, longest: float) -> list[Array]:
        exits = sorted({port.side for port in self._outlets})
        march = March(self.scaled, seeds.points, [], exits, backward=False, diffusivity=0, seed=0)
        numbers: list[Indices] = [np.arange(seeds.points.shape[1])]
        places = [np.vstack([seeds.points, np.zeros(len(numbers[0]))])]
        for moved, points, times in march.rounds(longest):
            numbers.append(moved)
            places.append(np.vstack([points, times]))

        owners = np.concatenate(numbers)
        in_order = np.hstack(places)[:, np.argsort(owners, kind="stable")]
        return np.split(in_order, np.cumsum(np.bincount(owners))[:-1], axis=1)

    def outline(self, plane: Plane) -> Array:
        if self.flow.dim == 2:
            return np.empty((0, 2, 3))

        tolerance = _INSET * self.size

        def within(points: Points) -> Mask:
            nearest = points.T.clip(self.lower, self.upper).T
            return np.asarray((tolerance >= np.abs(nearest - points).T).all(axis=1) & self.flow.is_fluid(nearest))

        corners = np.array(list(itertools.product(*self.flow.bounds))) @ plane.axes.T
        rim = np.ptp(corners, axis=0) / _CELLS[3]  # a cell more each way, so that the bounds are cut too
        tiles = tiled(plane, corners.min(axis=0) - rim, corners.max(axis=0) + rim, _CELLS[3] + 2)
        return trimmed(within, tiles)[1]


def as_through_flow(flow: Flow | ThroughFlow) -> ThroughFlow:
    """A mesh as it is, and any other flow as a duct."""
    if isinstance(flow, ThroughFlow):
        return flow
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.from_mesh(path).")
    return Duct(flow)


def _require_cartesian_velocity(flow: Flow) -> None:
    description = flow.describe()
    if description["flow"] == "map" or flow.dim < 2:
        raise ValueError(f"{flow!r} has no cross-section with a velocity through it. Use om.ulam for it.")
    if flow.spherical:
        raise ValueError("A passage needs flat coordinates, not longitude and latitude. Use om.ulam for this flow.")
    if description.get("wrap"):
        raise ValueError(f"{flow!r} wraps round, so its sides are neither walls nor openings. Leave out wrap=.")


def _ports(side: int, named: dict[str, Region], facets: Array, speeds: Array, normal: Array) -> list[_Port]:
    """The facets through which fluid goes along the normal, split by region. The rest are named after the side."""
    passing = np.asarray((speeds > 0).any(axis=1))
    ports = []
    for name, chosen in crossings(named, facets.mean(axis=1).T, passing).items():
        if len(chosen):
            name = SIDES[side] if name == "other" else name
            ports.append(_Port(side, Opening(name, facets[chosen], np.maximum(speeds[chosen], 0), normal)))
    return ports


def _without_walls(ports: list[_Port]) -> list[_Port]:
    """The ports on the sides that are no walls. A region that spans several sides gets their names added."""
    side_flux = np.bincount([port.side for port in ports], [port.opening.flux for port in ports])
    kept = [port for port in ports if side_flux[port.side] > _NEGLIGIBLE_FLUX * side_flux.sum()]

    names = [port.opening.name for port in kept]
    for number, (port, name) in enumerate(zip(kept, names, strict=True)):
        if names.count(name) > 1:
            kept[number] = _Port(port.side, replace(port.opening, name=f"{name} {SIDES[port.side]}"))
    return kept
