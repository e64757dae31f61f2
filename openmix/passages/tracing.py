"""Trace paths both ways, and give each the flux that it stands for.

Paths from the inlets leave some outlet boxes by the walls empty, and paths traced back from the outlets miss inlet
boxes likewise. Both sets sample the same flow, so they are merged: between two boxes, each set counts in proportion
to the paths that it has there per unit of flux (the balance heuristic of multiple importance sampling).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.parallel import each
from ..core.types import Array, Indices, Points
from ..transfer.paths import Paths, Record, choose
from .duct import Duct
from .paths import BLOCK, Course, Ends, PathOutputs
from .sections import SectionGrid
from .seeding import WeightedSeeds
from .through import LOST, CompiledFlow, Plane, Seeds, ThroughFlow

_SWEEPS = 20

# The cost of compiled tracing, in elementary steps. One processor takes about 2e7 of them in a second.
_STEPS_PER_TASK = 1.5e7
_STEPS_PER_STATION = 10
_MAX_STEPS = 2e11  # about three hours


@dataclass(frozen=True, eq=False)
class End:
    """All inlets, or all outlets, with their seeds. Boxes count through the patches' whole rectangles in turn."""

    patches: Sequence[SectionGrid]
    seeded: Sequence[WeightedSeeds]

    @property
    def offsets(self) -> Indices:
        return np.cumsum([0, *(patch.grid.states for patch in self.patches)])

    @property
    def seed_boxes(self) -> Indices:
        return np.concatenate(
            [seeded.boxes + offset for seeded, offset in zip(self.seeded, self.offsets, strict=False)]
        )

    @property
    def seed_flux(self) -> Array:
        """Each seed's share of the flux."""
        flux = np.concatenate([seeded.flux for seeded in self.seeded])
        return np.asarray(flux / flux.sum())

    @property
    def has_slow_fluid(self) -> bool:
        """Whether a twentieth of an opening has under a fifth of its mean speed, as beside no-slip walls."""
        return any(np.quantile(seeded.flux, 1 / 20) < seeded.flux.mean() / 5 for seeded in self.seeded)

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

    `crossings` has the shape (stations, axes, paths), along each station's `axes`.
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
class PathSampler:
    """Traces seeds in blocks, on all threads. `paths` is the kind to try for, with `samples` seeds in a box."""

    flow: ThroughFlow
    stations: Sequence[Plane]
    diffusivity: float
    longest: float
    seed: int
    samples: int
    paths: str | None

    def both_ways(self, inlets: End, outlets: End) -> Traced:
        ahead, back = self._bundles(inlets, outlets, backward=False), self._bundles(outlets, inlets, backward=True)
        inlets = replace(inlets, seeded=[bundle.seeded for bundle in ahead])
        outlets = replace(outlets, seeded=[bundle.seeded for bundle in back])

        bundles = [*ahead, *back]
        block = block_size(self.flow, self.diffusivity, len(self.stations))
        tasks = [
            (bundle, slice(start, start + block))
            for bundle in bundles
            for start in range(0, len(bundle.seeded.flux), block)
        ]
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
            paths=Record.of(bundle.record() for bundle in bundles),
        )

    def _bundles(self, start: End, goal: End, *, backward: bool) -> list["_Bundle"]:
        """Random walks cannot be interpolated, nor can a mesh's paths, which have a kink in every cell.

        Nor is it faster with slow fluid by the walls. Those paths take most of the time, and no polynomial fits them.
        """
        course = Course(self.flow, self.stations, backward, self.diffusivity, self.longest)
        is_wanted = self.paths == "interpolated" or (self.paths is None and not start.has_slow_fluid)
        if not is_wanted or self.diffusivity or not isinstance(self.flow, Duct):
            return [_Bundle(course, seeded, goal) for seeded in start.seeded]

        bundles = []
        side = min(float(patch.grid.sides.min()) for patch in goal.patches)
        for patch, seeded in zip(start.patches, start.seeded, strict=True):
            outputs = PathOutputs(self.flow, course, patch, side)
            paths = choose(outputs.job(self.samples), self.paths)
            order = np.argsort(~paths.skips(seeded.boxes), kind="stable")
            in_order = WeightedSeeds(seeded.part(order), seeded.boxes[order], seeded.flux[order])
            bundles.append(_Bundle(course, in_order, goal, (outputs, paths)))
        return bundles


@dataclass(frozen=True, eq=False)
class _Bundle:
    """The paths from one opening to the `goal`. If `interpolated`, a trial has chosen how to find their ends."""

    course: Course
    seeded: WeightedSeeds
    goal: End
    interpolated: tuple[PathOutputs, Paths] | None = None

    def ends(self, seeds: Seeds, seed: int) -> Ends:
        if self.interpolated is None:
            return self.course.trace(seeds, seed)
        outputs, paths = self.interpolated
        return outputs.ends(paths(outputs.patch.plane.axes @ seeds.points))

    def record(self) -> Record:
        return Record.direct(len(self.seeded.flux)) if self.interpolated is None else self.interpolated[1].record()


def _block(bundle: _Bundle, part: slice, seed: int) -> tuple[Points, Indices, Array, Array]:
    """Each path's point on the inlet, the box that it reached, its time and its crossings."""
    seeds = bundle.seeded.part(part)
    ends = bundle.ends(seeds, seed)
    starts = ends.points if bundle.course.backward else seeds.points
    starts = bundle.course.flow.inlets[0].plane.at_own_depth(starts)
    return starts, bundle.goal.box_of(ends.opening, ends.points), ends.times, ends.crossings.astype(np.float32)


def block_size(flow: ThroughFlow, diffusivity: float, stations: int) -> int:
    """Few enough paths that a task ends soon after Ctrl-C."""
    if not isinstance(flow, CompiledFlow):
        return BLOCK
    cost = flow.path_cost(diffusivity) + _STEPS_PER_STATION * stations
    return int(np.clip(_STEPS_PER_TASK / cost, 1, BLOCK))


def check_cost(flow: ThroughFlow, diffusivity: float, count: int) -> None:
    """Refuse to trace so many paths if that could not finish, or if a single path could not be interrupted."""
    if not isinstance(flow, CompiledFlow):
        return

    affordable = min(_MAX_STEPS / count, _STEPS_PER_TASK)
    cost = flow.path_cost(diffusivity)
    if cost <= affordable:
        return

    finding = f"{count:,} paths would take about {count * cost:.0e} steps, which is too many to finish"
    for exponent in range(math.floor(math.log10(diffusivity)), -20, -1) if diffusivity else ():
        if flow.path_cost(10.0**exponent) <= affordable:
            raise ValueError(
                f"With diffusivity={diffusivity:g}, {finding}. Check its unit: in m^2/s, a solute in water has about "
                f"1e-9. Pass diffusivity={10.0**exponent:g} or less."
            )
    raise ValueError(f"{finding}. Use a larger box_size, or fewer samples.")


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
