"""Trace paths both ways, and give each the flux that it stands for.

Paths from the inlets leave some outlet boxes by the walls empty, and paths traced back from the outlets miss inlet
boxes likewise. Both sets sample the same flow, so they are merged: between two boxes, each set counts in proportion
to the paths that it has there per unit of flux (the balance heuristic of multiple importance sampling).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.parallel import each
from ..core.types import Array, Indices, Points
from ..transfer.paths import Paths, Record, choose
from .duct import Duct
from .paths import BLOCK, Chart, Course, Ends
from .sections import Patch
from .seeding import Sown
from .through import LOST, Plane, Seeds, ThroughFlow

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
    def has_slow_fluid(self) -> bool:
        """Whether a twentieth of an opening has under a fifth of its mean speed, as beside no-slip walls."""
        return any(np.quantile(sown.flux, 1 / 20) < sown.flux.mean() / 5 for sown in self.sown)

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
    paths: Record


@dataclass(frozen=True, eq=False)
class Tracer:
    """Traces seeds in blocks, on all threads. `paths` is the kind to try for, with `samples` seeds in a box."""

    flow: ThroughFlow
    stations: Sequence[Plane]
    diffusivity: float
    longest: float
    seed: int
    samples: int
    paths: str | None

    def both_ways(self, inlets: End, outlets: End) -> Traced:
        ahead, back = self._fans(inlets, outlets, backward=False), self._fans(outlets, inlets, backward=True)
        inlets = replace(inlets, sown=[fan.sown for fan in ahead])
        outlets = replace(outlets, sown=[fan.sown for fan in back])

        fans = [*ahead, *back]
        tasks = [(fan, slice(start, start + BLOCK)) for fan in fans for start in range(0, len(fan.sown.flux), BLOCK)]
        seeds = np.random.SeedSequence(self.seed).generate_state(len(tasks)) >> 1
        blocks = each(lambda task: _block(*tasks[task], int(seeds[task])), range(len(tasks)), "Tracing")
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
            paths=Record.of(fan.record() for fan in fans),
        )

    def _fans(self, start: End, goal: End, *, backward: bool) -> list["_Fan"]:
        """Random walks cannot be interpolated, nor can a mesh's paths, which have a kink in every cell.

        Nor does it pay with slow fluid by the walls. Those paths take most of the time, and no polynomial fits them.
        """
        course = Course(self.flow, self.stations, backward, self.diffusivity, self.longest)
        is_wanted = self.paths == "interpolated" or (self.paths is None and not start.has_slow_fluid)
        if not is_wanted or self.diffusivity or not isinstance(self.flow, Duct):
            return [_Fan(course, sown, goal) for sown in start.sown]

        fans = []
        side = min(float(patch.grid.sides.min()) for patch in goal.patches)
        for patch, sown in zip(start.patches, start.sown, strict=True):
            chart = Chart(self.flow, course, sown.seeds.opening, patch, side)
            paths = choose(chart.job(self.samples), self.paths)
            order = np.argsort(~paths.skips(sown.boxes), kind="stable")
            in_order = Sown(sown.part(order), sown.boxes[order], sown.flux[order])
            fans.append(_Fan(course, in_order, goal, (chart, paths)))
        return fans


@dataclass(frozen=True, eq=False)
class _Fan:
    """The paths from one opening to the `goal`. If they are `charted`, a trial has chosen how to find their ends."""

    course: Course
    sown: Sown
    goal: End
    charted: tuple[Chart, Paths] | None = None

    def ends(self, seeds: Seeds, seed: int) -> Ends:
        if self.charted is None:
            return self.course.trace(seeds, seed)
        chart, paths = self.charted
        return chart.ends(paths(chart.patch.plane.axes @ seeds.points))

    def record(self) -> Record:
        return Record.direct(len(self.sown.flux)) if self.charted is None else self.charted[1].record()


def _block(fan: _Fan, part: slice, seed: int) -> tuple[Points, Indices, Array, Array]:
    """Each path's point on the inlet, the box that it reached, its time and its crossings."""
    seeds = fan.sown.part(part)
    ends = fan.ends(seeds, seed)
    starts = ends.points if fan.course.backward else seeds.points
    return starts, fan.goal.box_of(ends.opening, ends.points), ends.times, ends.crossings.astype(np.float32)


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
