"""The conservative matrix of a channel or duct, by sampling.

The grid has extra columns at each end, which stand for the mixer's two end planes. A column there is not a stretch of
channel but a part of the period: the inlet's last holds the fluid that will cross first, fast or slow. So a box's
volume is its flux, and what waits in it is neither stirred nor diffused.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.grid import Grid, box_count
from ..core.types import Array, Indices, Mask, Points
from ..flows.mixer import Mixer
from ..flows.regions import outside
from . import diffusion, domains
from .balance import COPIES_WHILE_BALANCING, balanced_shares
from .counting import Sampler, count
from .cut_boxes import CutBoxes, measured, nearest_state
from .lattice import Scatter
from .paths import Follow, Job, Record, choose
from .paths.moves import moves
from .settings import Settings
from .transport import Transport


class _WeightedParticles(NamedTuple):
    """The `points` of those seeded particles that `have_weight`. The others need not be moved."""

    points: Points
    have_weight: Mask


def sample(mixer: Mixer, settings: Settings) -> Transport:
    """Follow weighted particles from every box but the outlet's, and balance the result."""
    cut = _boxes(mixer, settings.box_size)
    grid = cut.grid
    ends = grid.ends
    layout = _layout(grid)
    planes = _EndPlanes(mixer, ends * grid.sides[0])
    scatter = Scatter.of(settings, mixer.dim)
    paths = choose(planes.from_columns(moves(mixer, layout, settings)), settings.paths)

    if settings.diffusivity:
        transits = domains.reach(mixer) / np.ptp(mixer.bounds[0])
        walk = diffusion.walk_of(mixer, grid, scatter.within, settings, transits)
        segments = walk.segments(settings)

    def seed(boxes: Indices) -> tuple[_WeightedParticles, Array]:
        points, in_fluid = cut.particles(mixer, scatter, boxes)
        weights = in_fluid * planes.weights(points).reshape(in_fluid.shape)
        have_weight = weights.ravel() != 0
        return _WeightedParticles(points.compress(have_weight, axis=1), have_weight), weights

    def move(particles: _WeightedParticles) -> _WeightedParticles:
        points, have_weight = particles
        if not settings.diffusivity:
            return _WeightedParticles(paths(points), have_weight)
        walk.follow(segments, planes.into_channel(points), np.flatnonzero(have_weight) % settings.samples)
        return particles

    def locate(particles: _WeightedParticles) -> tuple[Indices, dict[str, int]]:
        points, have_weight = particles
        strays = _strays(mixer, points)
        planes.onto_grid(points)
        targets = np.full(len(have_weight), -1)
        targets[have_weight] = cut.state_at(points)
        return targets, strays

    before_outlet = (grid.shape[0] - ends) * int(np.prod(grid.shape[1:]))
    boxes = np.flatnonzero(cut.volume[:before_outlet])
    sampler = Sampler(seed, move, locate, grid.states, settings.samples, settings.batch(mixer), paths.skips)
    flux, _, fates = count(sampler, boxes, copies=COPIES_WHILE_BALANCING)
    flux = cut.by_state(flux, boxes)

    matrix, balancing = balanced_shares(flux, np.where(grid.upstream_end, np.nan, cut.contents), cut.state_index)
    record = Record.direct(len(boxes) * settings.samples) if settings.diffusivity else paths.record()
    return Transport(
        matrix, grid, layout.openings(mixer, are_surfaces=True), fates, balancing, len(boxes), paths=record
    )


@dataclass(frozen=True)
class _EndPlanes:
    """Between the end columns, which are `depth` long and stand for a period, and true places in the channel."""

    mixer: Mixer
    depth: float

    def _drift(self, points: Points) -> Array:
        """How far the background carries these points in a period."""
        speed = self.mixer.evaluate(self.mixer.formulas.background, list(points))
        return np.maximum(speed, 0) * self.mixer.period

    def weights(self, points: Points) -> Array:
        """In the inlet, a particle counts by its speed."""
        waiting = points[0] < self.mixer.bounds[0][0]
        weights = np.ones(points.shape[1])
        weights[waiting] = np.nan_to_num(self._drift(points[:, waiting]))
        return weights

    def into_channel(self, points: Points) -> Points:
        """Move the inlet's particles, in place, so that each enters at its column's time."""
        start = self.mixer.bounds[0][0]
        waiting = points[0] < start
        drift = np.nan_to_num(self._drift(points[:, waiting]))
        points[0, waiting] = start - (start - points[0, waiting]) / self.depth * drift
        return points

    def from_columns(self, job: Job) -> Job:
        """The same job, for starts that are given on the grid."""

        def entering(follow: Follow) -> Follow:
            return lambda points: follow(self.into_channel(points))

        return replace(job, direct=entering(job.direct), refined=lambda share: entering(job.refined(share)))

    def onto_grid(self, points: Points) -> None:
        """Move the particles that have left to the column of the time at which they did."""
        start, end = self.mixer.bounds[0]
        inset = 1e-12 * (end - start)
        gone = (points[0] > end) & (self.depth > 0)
        drift = np.fmax(self._drift(points[:, gone]), 1e-300)
        since = np.minimum(points[0, gone] - end, drift) / drift

        points[0] = points[0].clip(start + inset, end - inset)
        points[0, gone] = end + inset + since * self.depth


def _strays(mixer: Mixer, points: Points) -> dict[str, int]:
    """The particles that the integrator's error has taken out of the fluid. They count for the nearest state."""
    start, end = mixer.bounds[0]
    through_wall = outside(points[1:], mixer.bounds[1:]) | ~mixer.is_fluid(points)
    if mixer.closed:
        through_wall |= points[0] > end
    return {"wall": int(through_wall.sum()), "upstream": int((points[0] < start).sum())}


def _boxes(mixer: Mixer, size: float) -> CutBoxes:
    """The mixer's own boxes between the two ends."""
    domains.require_two_across(mixer, size)
    vessel = domains.boxes(mixer.bounds, size)
    volume, is_state = measured(mixer, vessel)
    if mixer.closed:
        return CutBoxes.of(vessel, volume, is_state, nearest_state(is_state))

    side = vessel.sides[0]
    ends = box_count(domains.reach(mixer), side)
    lower = (vessel.lower[0] - ends * side, *vessel.lower[1:])
    upper = (vessel.upper[0] + ends * side, *vessel.upper[1:])
    grid = domains.affordable(Grid(lower, upper, (vessel.shape[0] + 2 * ends, *vessel.shape[1:]), ends=ends))

    inflow, inlet_states = _plane(mixer, vessel, vessel.lower[0])
    outflow, outlet_states = _plane(mixer, vessel, vessel.upper[0])
    outflow *= inflow.sum() / outflow.sum()  # they differ only by the error of the quadrature

    volumes = [np.repeat(flux[None] / ends, ends, axis=0) for flux in (inflow, outflow)]
    states = [np.repeat(plane[None], ends, axis=0) for plane in (inlet_states, outlet_states)]
    owners = [
        nearest_state(states[0]),
        nearest_state(is_state) + states[0].size,
        nearest_state(states[1]) + states[0].size + is_state.size,
    ]
    whole_volume = np.concatenate([volumes[0], volume, volumes[1]])
    whole_is_state = np.concatenate([states[0], is_state, states[1]])
    return CutBoxes.of(grid, whole_volume, whole_is_state, np.concatenate(owners))


def _plane(mixer: Mixer, vessel: Grid, x: float) -> tuple[Array, Mask]:
    """The volume, in boxes, that crosses each face of an end plane in a period; and which faces make states."""
    finer = 64 if mixer.dim == 2 else 16
    across = vessel.shape[1:]
    lanes = Grid(vessel.lower[1:], vessel.upper[1:], tuple(finer * faces for faces in across))
    speeds = np.maximum(domains.lane_speeds(mixer, lanes.centres, x), 0)

    by_face = speeds.reshape([length for faces in across for length in (faces, finer)])
    flux = by_face.mean(axis=tuple(range(1, by_face.ndim, 2))) * mixer.period / vessel.sides[0]
    is_state = (domains.lane_speeds(mixer, vessel.centres[1:], x) > 0) & (flux > 0)
    if not is_state.any():
        raise ValueError(f"No box has its centre in the stream at the end x = {x:g}. Use a smaller box_size.")
    return flux, is_state


def _layout(grid: Grid) -> domains.BoxLayout:
    if not grid.ends:
        return domains.BoxLayout(grid)
    return domains.BoxLayout(grid, grid.upstream_end.astype(float), grid.downstream_end.astype(float))
