"""From a through-flow to its `Route`: choose the boxes, trace, balance, and link the cross-sections."""

import math
from collections.abc import Sequence

import numpy as np

from ..core import checks
from ..core.grid import Grid
from ..core.types import Array, Indices
from . import seeding
from .linking import Visit, linked
from .route import Route, Transits
from .sections import SectionGrid, occupied
from .stations import axis_of, station_distances
from .through import Opening, Plane, ThroughFlow
from .tracing import End, PathSampler, balanced_weights, check_cost

# Boxes across the widest opening, by the flow's dimension. Diffusion blurs the pattern, so it needs fewer.
_MOST_ACROSS = {2: 512, 3: 128}
_FEWEST_ACROSS = {2: 128, 3: 40}
_BOXES_PER_BLUR = 10  # in the distance that dye diffuses on its way
_SEEDS = 2**17  # over the rectangles round all openings, unless that leaves a box too few
_FEWEST_SAMPLES = 8

_LINES = 200  # whole paths to keep
LONGEST = 1000  # times the nominal residence time
_NEARLY_ALL = 0.995  # of each inlet's flux must cross a station, for it to be a cross-section

_LOST_WARNING = 0.001
_MISMATCH_WARNING = 0.02
_MISMATCH_LIMIT = 0.25


def build(
    flow: ThroughFlow,
    box_size: float | None,
    samples: int | None,
    diffusivity: float,
    stations: int | Sequence[float],
    seed: int,
    paths: str | None,
) -> Route:
    """Trace the flow. The arguments are those of `om.passage`."""
    flux = checked_flux(flow)
    nominal_time = flow.volume / flux
    blur = math.sqrt(2 * (diffusivity + flow.eddy_diffusivity) * nominal_time)
    box_size, samples = _resolution(flow, box_size, samples, blur)

    random = np.random.default_rng(seed)
    inlets = _end(flow.inlets, box_size, samples, random)
    outlets = _end(flow.outlets, box_size, samples, random)

    longest = LONGEST * nominal_time
    lines = [_lines(flow, seeded, seeded.flux.sum() / flux, longest) for seeded in inlets.seeded]
    axis = axis_of(flow, lines)
    distances = station_distances(stations, axis.length)
    planes = [axis.plane(distance) for distance in distances]
    count = len(inlets.seed_boxes) + len(outlets.seed_boxes)
    remedy = "Ask for fewer stations, or fewer samples."
    checks.memory(60.0 * count * len(planes), f"A passage with {len(planes):,} stations", remedy)
    check_cost(flow, diffusivity, count)

    traced = PathSampler(flow, planes, diffusivity, longest, seed, samples, paths).both_ways(inlets, outlets)
    _check_loss(traced.lost)
    weights = balanced_weights(traced, inlets, outlets)
    balancing = float(np.abs(weights - traced.weights).sum())
    _check_balancing(balancing, samples)

    first = _visit(inlets, traced.first, 0.0)
    last = _visit(outlets, traced.last, axis.length)
    visits = [first]
    inlet_of_path = np.searchsorted(inlets.offsets, traced.first, side="right") - 1
    for plane, distance, crossings in zip(planes, distances, traced.crossings, strict=True):
        crossed = np.bincount(inlet_of_path, weights * np.isfinite(crossings[0]))
        if (crossed >= _NEARLY_ALL * np.bincount(inlet_of_path, weights)).all():
            visits.append(_station(flow, plane, float(distance), crossings, visits[-1], last))
    visits.append(last)

    settings = {"box_size": box_size, "samples": samples, "diffusivity": diffusivity, "seed": seed}
    if flow.eddy_diffusivity:
        settings["eddy_diffusivity"] = flow.eddy_diffusivity
    return Route(
        sections=linked(visits, weights, spreading=blur**2 / axis.length),
        transits=Transits(traced.starts, first.boxes, last.boxes, traced.times, weights),
        lines=tuple(line for group in lines for line in group),
        volume=float(flow.volume),
        flux=flux,
        lost=traced.lost,
        balancing=balancing,
        unit=flow.unit,
        settings={**settings, **traced.paths.attrs()},
    )


def checked_flux(flow: ThroughFlow) -> float:
    """The flux of a steady flow that keeps its volume. Any other flow is refused."""
    if not flow.inlets:
        raise TypeError("This case is closed, so nothing passes through it. Use om.ulam(flow), and om.blend_time.")
    if flow.period is not None:
        raise TypeError("This flow is pulsed, and paths from inlet to outlet need a steady one. Use om.ulam(flow).")

    entering = sum(opening.flux for opening in flow.inlets)
    leaving = sum(opening.flux for opening in flow.outlets)
    mismatch = abs(entering - leaving) / max(entering, leaving)
    message = (
        f"A flux of {entering:.4g} enters and {leaving:.4g} leaves, but a passage needs a flow that keeps its volume. "
        "Check the velocity and the bounds, or pass incompressible=True to om.from_velocity. om.ulam takes any flow."
    )
    if mismatch > _MISMATCH_LIMIT:
        raise ValueError(message)
    if mismatch > _MISMATCH_WARNING:
        checks.warn(message)
    return entering


def _resolution(flow: ThroughFlow, box_size: float | None, samples: int | None, blur: float) -> tuple[float, int]:
    """The box size and the samples, with their defaults filled in."""
    dim = len(flow.inlets[0].plane.axes) + 1
    openings = (*flow.inlets, *flow.outlets)
    width = max(seeding.width(opening) for opening in openings)
    if box_size is None:
        across = _BOXES_PER_BLUR * width / blur if blur else math.inf
        across = min(max(across, _FEWEST_ACROSS[dim]), _MOST_ACROSS[dim])
        box_size = width / (8 * round(across / 8))  # halves and quarters of the width then fall between boxes
    if box_size > width / 2:
        raise ValueError(
            f"box_size={box_size:g} leaves under two boxes across an opening that is {width:g} wide. Use a smaller "
            "one, in the flow's unit of length (metres for a mesh)."
        )

    boxes = (width / box_size) ** (dim - 1)
    if samples is None:
        most_boxes = _FEWEST_ACROSS[dim] ** (dim - 1)  # a coarse grid is asked for to be quick
        samples = max(_FEWEST_SAMPLES, round(_SEEDS / len(openings) / max(boxes, most_boxes)))
    job = f"A passage of {2 * boxes * samples:,.0f} paths"
    checks.memory(2000.0 * boxes * samples, job, "Use a larger box_size, or fewer samples.")
    return box_size, samples


def _end(openings: Sequence[Opening], box_size: float, samples: int, random: np.random.Generator) -> End:
    """Boxes and seeds on the inlets, or on the outlets.

    A narrow opening, such as an injector, gets smaller boxes, as its dye must be seen all over the outlet.
    """
    widest = max(seeding.width(opening) for opening in openings)
    fewest_across = widest / box_size / math.sqrt(2 * len(openings))

    patches, seeded = [], []
    for opening in openings:
        patches.append(seeding.patch_over(opening, min(box_size, seeding.width(opening) / fewest_across)))
        seeded.append(seeding.spread_seeds(opening, patches[-1], samples, random))
    return End(patches, seeded)


def _lines(flow: ThroughFlow, seeded: seeding.WeightedSeeds, share: float, longest: float) -> list[Array]:
    """Whole paths from one inlet, which carry equal fluxes."""
    count = max(8, round(_LINES * share))
    quantiles = (np.arange(count) + 0.5) / count
    chosen = np.searchsorted(np.cumsum(seeded.flux), quantiles * seeded.flux.sum())
    return flow.paths(seeded.part(chosen), longest=longest)


def _check_loss(lost: float) -> None:
    message = (
        f"The paths of {lost:.2%} of the flux never reached an outlet, and the result describes the rest. Check that "
        "no fluid crosses a wall or runs into an obstacle; for data, pass incompressible=True to om.from_velocity."
    )
    if lost > 0.5:
        raise ValueError(message.replace(", and the result describes the rest", ""))
    if lost > _LOST_WARNING:
        checks.warn(message)


def _check_balancing(balancing: float, samples: int) -> None:
    by_chance = 0.02 + 0.7 / math.sqrt(samples)  # what independent random paths would need
    if balancing > by_chance:
        checks.warn(
            f"Balancing moved {balancing:.0%} of the flux, and sampling explains at most {by_chance:.0%}. The paths "
            "do not carry the inlets' flux to the outlets' as a flow that keeps its volume would, so the result is "
            "conservative but may be wrong. Check the velocity's divergence, and that it runs along the walls."
        )


def _visit(end: End, boxes: Indices, distance: float) -> Visit:
    patches, numbers = occupied(end.patches, boxes)
    return Visit(patches, distance, numbers)


def _station(flow: ThroughFlow, plane: Plane, distance: float, crossings: Array, before: Visit, last: Visit) -> Visit:
    """A station, in boxes that line up with the outlet's. Where the duct is much wider, several make one."""
    coordinates = crossings.astype(float)
    missing = np.isnan(coordinates[0])
    if missing.any():  # these few stay where they were
        centres = np.hstack([patch.centres for patch in before.patches])
        coordinates[:, missing] = plane.axes @ centres[:, before.boxes[missing]]

    model = max((patch.grid for patch in last.patches), key=lambda grid: grid.states)
    lowest = np.nanmin(crossings, axis=1)
    highest = np.nanmax(crossings, axis=1)
    walls = flow.outline(plane) @ plane.axes.T if len(plane.axes) == 2 else np.empty((0, 2, 2))

    sides = model.sides
    while True:
        start = np.floor((lowest - model.lower) / sides + 0.01)
        stop = np.maximum(np.ceil((highest - model.lower) / sides - 0.01), start + 1)
        shape = tuple((stop - start).astype(int).tolist())
        grid = Grid(tuple((model.lower + start * sides).tolist()), tuple((model.lower + stop * sides).tolist()), shape)

        patch = SectionGrid("station", plane, grid, walls)
        patches, boxes = occupied([patch], patch.box_of(coordinates))
        if patches[0].grid.states <= 2 * (last.boxes.max() + 1):
            return Visit(patches, distance, boxes)
        sides = 2 * sides
