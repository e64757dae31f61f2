"""Trace paths both ways, and give each the flux that it stands for.

Paths from the inlets leave some outlet boxes by the walls empty, and paths traced back from the outlets miss inlet
boxes likewise. Both sets sample the same flow, so they are merged: between two boxes, each set counts in proportion
to the paths that it has there per unit of flux (the balance heuristic of multiple importance sampling).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.parallel import each
from ...core.types import Array, Indices, Points
from ...flows.through import LOST, Plane, ThroughFlow
from .sections import Patch
from .seeding import Sown

_BLOCK = 8192  # paths in one task
_SWEEPS = 20


@dataclass(frozen=True, eq=False)
class End:
    """All inlets, or all outlets, with their seeds. Boxes count through the patches' whole rectangles in turn."""

    patches: Sequence[Patch]
    sown: Sequence[Sown]

    @property
    def offsets(self) -> Indices:
        return np.cumsum([0, *(patch.grid.states for patch in self.patches)])

    @property
    def seed_boxes(self) -> Indices:
        return np.concatenate([sown.boxes + offset for sown, offset in zip(self.sown, self.offsets, strict=False)])

    @property
    def seed_flux(self) -> Array:
        """Each seed's share of the flux."""
        flux = np.concatenate([sown.flux for sown in self.sown])
        return np.asarray(flux / flux.sum())

    @property
    def box_flux(self) -> Array:
        return np.bincount(self.seed_boxes, self.seed_flux, self.offsets[-1]).astype(float)

    @property
    def density(self) -> Array:
        """Each box's seeds per unit of flux."""
        seeds = np.bincount(self.seed_boxes, minlength=self.offsets[-1])
        return np.asarray(seeds / np.where(seeds, self.box_flux, 1))

    def box_of(self, opening: Indices, points: Points) -> Indices:
        """The box in which each path arrived, or `LOST`."""
        boxes = np.full(len(opening), LOST)
        for number, patch in enumerate(self.patches):
            here = opening == number
            boxes[here] = self.offsets[number] + patch.box_of(patch.plane.axes @ points[:, here])
        return boxes


@dataclass(frozen=True, eq=False)
class Traced:
    """The paths that arrived, all seen from inlet to outlet.

    `crossings` has the shape (stations, dim - 1, paths), along each station's `axes`.
    """

    starts: Points
    first: Indices
    last: Indices
    times: Array
    crossings: Array
    weights: Array
    lost: float


@dataclass(frozen=True, eq=False)
class Tracer:
    """Traces seeds in blocks, on all threads."""

    flow: ThroughFlow
    stations: Sequence[Plane]
    diffusivity: float
    longest: float
    seed: int

    def both_ways(self, inlets: End, outlets: End) -> Traced:
        tasks = [
            (sown, slice(start, start + _BLOCK), end is outlets, inlets if end is outlets else outlets)
            for end in (inlets, outlets)
            for sown in end.sown
            for start in range(0, len(sown.flux), _BLOCK)
        ]
        seeds = np.random.SeedSequence(self.seed).generate_state(len(tasks)) >> 1
        blocks = each(lambda task: self._block(*tasks[task], int(seeds[task])), range(len(tasks)), "Tracing")
        starts, reached, times, crossings = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))

        # The forward paths come first.
        forward_count = len(inlets.seed_boxes)
        forward = np.arange(len(times)) < forward_count
        first = np.concatenate([inlets.seed_boxes, reached[forward_count:]])
        last = np.concatenate([reached[:forward_count], outlets.seed_boxes])
        flux = np.concatenate([inlets.seed_flux, outlets.seed_flux])
        arrived = reached != LOST

        from_inlet = inlets.density[first]
        from_outlet = outlets.density[last]
        weights = flux * np.where(forward, from_inlet, from_outlet) / (from_inlet + from_outlet)
        return Traced(
            starts[:, arrived],
            first[arrived],
            last[arrived],
            times[arrived],
            crossings[:, :, arrived],
            weights[arrived],
            lost=float(flux[forward & ~arrived].sum()),
        )

    def _block(
        self, sown: Sown, part: slice, backward: bool, goal: End, seed: int
    ) -> tuple[Points, Indices, Array, Array]:
        """Each path's point on the inlet, the box that it reached, its time and its crossings."""
        seeds = sown.part(part)
        stations = self.stations
        if backward:
            stations = [Plane(plane.point, -plane.normal) for plane in reversed(stations)]

        arrivals = self.flow.trace(
            seeds, stations, backward=backward, diffusivity=self.diffusivity, longest=self.longest, seed=seed
        )

        dim, count = seeds.points.shape
        in_order = arrivals.crossings[::-1] if backward else arrivals.crossings
        crossings = np.empty((len(stations), dim - 1, count), np.float32)
        for number, plane in enumerate(self.stations):
            crossings[number] = plane.axes @ in_order[number]

        starts = arrivals.points if backward else seeds.points
        return starts, goal.box_of(arrivals.opening, arrivals.points), arrivals.times, crossings


def balanced_weights(traced: Traced, inlets: End, outlets: End) -> Array:
    """The paths' weights, scaled in turn towards the true flux of each outlet box and inlet box. They sum to 1.

    This is Sinkhorn's iteration, stopped early. Its limit need not exist: where paths run straight, an inlet box
    feeds one outlet box alone, and the two fluxes differ by their quadrature. Nothing rests on the limit, as the
    boxes' fluxes are then taken from these weights, which makes the passage conservative to rounding.
    """
    weights = traced.weights
    targets = [(traced.last, outlets.box_flux), (traced.first, inlets.box_flux)]
    for _ in range(_SWEEPS):
        for boxes, target in targets:
            sampled = np.bincount(boxes, weights, len(target))
            known = (target > 0) & (sampled > 0)
            weights = weights * np.divide(target, sampled, out=np.ones(len(target)), where=known)[boxes]
    return np.asarray(weights / weights.sum())
