"""The boxes of Ulam's method: lay them over a flow, seed particles in them, and find the box that holds a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core import checks
from ..core.grid import Grid, box_count
from ..core.parallel import jit
from ..core.types import Array, Bounds, Indices, Mask, Move, Points
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..markov.openings import Openings, regions, slabs
from .counting import Sampler

BYTES_PER_BOX = 100.0  # the least that a matrix takes while it is built: two entries a row, held twice, and the grid

FATES = ("downstream", "upstream", "wall", "stranded", "dry")
"""How a particle can fail to reach a state, as `attrs["lost"]` names it: it leaves by the last side along x, the first
or any other, it ends in a solid, or it starts in one. The last kind does not count as fluid."""

# The same fates as negative box numbers.
_DOWNSTREAM, _UPSTREAM, _WALL, _ENDS_IN_SOLID, _STARTS_IN_SOLID = -1, -2, -3, -4, -5


@dataclass(frozen=True, eq=False)
class BoxLayout:
    """A grid; and for an open channel, the share of each state that is renewed, or leaves, in a period."""

    grid: Grid
    inlet: Array | None = None
    outlet: Array | None = None

    @property
    def has_whole_openings(self) -> bool:
        """False for a channel in which only a part of some box is renewed in a period."""
        return self.inlet is None or bool(np.isin(self.inlet, (0, 1)).all())

    def openings(self, flow: Flow, are_surfaces: bool = False) -> Openings:
        """A channel's end columns, as the paper's slabs of fluid or as its two end planes. A closed mixer has none."""
        if self.inlet is None or self.outlet is None:
            return regions(self.grid, {}, {})
        return slabs(self.grid, self.inlet, self.outlet, flow.bounds[0][1], are_surfaces)


def layout_of(flow: Flow, box_size: float | None = None) -> BoxLayout:
    """The paper's boxes. `box_size` defaults to the flow's own.

    A box is a state if its centre is in the fluid. An open mixer also gets one period of channel at each end.
    """
    size = flow.box_size if box_size is None else box_size
    if not isinstance(flow, Mixer):
        return BoxLayout(_in_fluid(boxes(flow.bounds, size, flow.spherical, flow.wrap), flow))

    require_two_across(flow, size)
    if flow.closed:
        return BoxLayout(_in_fluid(boxes(flow.bounds, size), flow))
    return _with_slabs(flow, size)


def boxes(bounds: Bounds, box_size: float, spherical: bool = False, wrap: str = "") -> Grid:
    """Boxes of about this size that fill the bounds."""
    lower, upper = zip(*bounds, strict=True)
    shape = tuple(box_count(high - low, box_size) for low, high in bounds)
    return affordable(Grid(lower, upper, shape, spherical=spherical, wrap=wrap))


def affordable(grid: Grid) -> Grid:
    """The grid, unless even the smallest matrix on it would not fit in memory."""
    checks.memory(BYTES_PER_BOX * grid.states, f"A grid of {grid.states:,} boxes", "Use a larger box_size.")
    return grid


def require_two_across(mixer: Mixer, size: float) -> None:
    if min(box_count(high - low, size) for low, high in mixer.bounds) < 2:
        raise ValueError(f"box_size={size:g} leaves under two boxes across the mixer. Use a smaller one.")


def reach(mixer: Mixer) -> float:
    """How far the fastest fluid drifts in a period: the length of the inlet and of the outlet."""
    background = mixer.formulas.texts["background"]
    if background in mixer.parameters:
        return mixer.parameters[background] * mixer.period

    lines = [np.linspace(low, high, 513) for low, high in mixer.bounds[1:]]
    return float(lane_speeds(mixer, lines).max()) * mixer.period


def lane_speeds(mixer: Mixer, across: list[Array], x: float = 0) -> Array:
    """The background's speed on a lattice of points across the channel at `x`, and 0 where there is no fluid."""
    lattice = np.array(np.meshgrid([float(x)], *across, indexing="ij"))[:, 0]
    in_fluid = mixer.is_fluid(lattice.reshape(mixer.dim, -1)).reshape(lattice.shape[1:])
    return np.where(in_fluid, mixer.evaluate(mixer.formulas.background, list(lattice)), 0)


def has_even_background(mixer: Mixer) -> bool:
    """Whether the background has the same speed all across the channel."""
    return not mixer.formulas.background.names & {"y", "z"}


def _in_fluid(grid: Grid, flow: Flow) -> Grid:
    """The grid, less the boxes whose centres are not in the fluid."""
    if isinstance(flow, Mixer) and not has_solids(flow):
        return grid

    fluid = flow.is_fluid(grid.positions).reshape(grid.shape)
    if not fluid.any():
        raise no_fluid()
    return grid if fluid.all() else replace(grid, fluid=fluid)


def no_fluid() -> ValueError:
    return ValueError("No box has its centre in the fluid. Use a smaller box_size, or other bounds.")


def has_solids(mixer: Mixer) -> bool:
    """Whether the fluid fills only a part of the mixer's bounds."""
    return mixer.formulas.fluid is not None


def _with_slabs(mixer: Mixer, size: float) -> BoxLayout:
    """The paper's domain. Boxes are stretched along x so that the inlet is a whole number of them long."""
    (start, end), *walls = mixer.bounds
    length = reach(mixer)
    ends = box_count(length, size)
    side = length / ends

    columns = math.ceil((end - start) / side - 1e-9) + 2 * ends
    lower = (start - length, *(low for low, _ in walls))
    upper = (lower[0] + columns * side, *(high for _, high in walls))
    shape = (columns, *(box_count(high - low, size) for low, high in walls))
    grid = _in_fluid(affordable(Grid(lower, upper, shape, ends=ends)), mixer)

    inlet = np.zeros(shape)
    inlet[:ends] = _renewed(mixer, grid, ends)
    outlet = inlet[::-1]
    return BoxLayout(grid, grid.gather(inlet), grid.gather(outlet))


def _renewed(mixer: Mixer, grid: Grid, ends: int) -> Array | float:
    """The share of each inlet box that holds fluid which came in during the last period."""
    if has_even_background(mixer):
        return 1.0

    finer = 64 if mixer.dim == 2 else 8
    lanes = Grid(grid.lower[1:], grid.upper[1:], tuple(finer * count for count in grid.shape[1:]))
    travelled = lane_speeds(mixer, lanes.centres) * mixer.period / grid.sides[0]  # in boxes

    by_box = travelled.reshape([length for count in grid.shape[1:] for length in (count, finer)])
    within_box = tuple(range(1, by_box.ndim, 2))
    return np.array([np.clip(by_box - column, 0, 1).mean(axis=within_box) for column in range(ends)])


def box_sampler(
    flow: Flow,
    grid: Grid,
    within: Array,
    flow_map: Move,
    batch: int,
    is_slow: Callable[[Indices], Mask] | None = None,
) -> Sampler[Points]:
    """The paper's particles: the same points `within` every box, each of weight 1 if it starts in the fluid.

    The sources are numbers of boxes, and the targets are states.
    """
    samples = within.shape[1]
    geometry = np.array(grid.lower, float), grid.sides, np.array(grid.shape)
    state_of_box = None if grid.fluid is None else np.where(grid.fluid.ravel(), grid.fluid.cumsum() - 1, _ENDS_IN_SOLID)
    marked_flow_map = flow.marking(flow_map)

    def seed(boxes: Indices) -> tuple[Points, Mask]:
        points = np.empty((flow.dim, len(boxes) * samples))
        _seed(points, boxes, within, *geometry)
        return points, flow.is_fluid(points).reshape(len(boxes), samples)

    def move(points: Points) -> Points:
        marked_flow_map(points)
        return points

    def locate(points: Points) -> tuple[Indices, dict[str, int]]:
        targets = np.zeros(points.shape[1], np.int64)
        _locate(targets, points, *geometry)
        if state_of_box is not None:
            targets = np.where(targets >= 0, state_of_box[np.maximum(targets, 0)], targets)

        lost = np.bincount(-1 - targets[targets < 0], minlength=len(FATES))
        return targets, dict(zip(FATES, lost.tolist(), strict=True))

    return Sampler(seed, move, locate, grid.states, samples, batch, is_slow)


def offsets(layout: str, samples: int, dim: int, seed: int) -> Array:
    """Starting points as fractions of a box's sides, of shape (dim, samples)."""
    checks.memory(100.0 * dim * samples, f"samples={samples:,}", "Use fewer samples.")
    if layout == "quasirandom":
        from scipy.stats import qmc

        return np.ascontiguousarray(qmc.Halton(dim, rng=seed).random(samples).T)

    m = round(samples ** (1 / dim))
    if m**dim != samples:
        below = math.floor(samples ** (1 / dim))
        raise ValueError(
            f"samples={samples} fits no regular grid in {dim} dimensions. "
            f"Use {below**dim} or {(below + 1) ** dim}, or layout='quasirandom', which takes any number."
        )

    k = np.arange(1, m + 1)
    line = k / (m + 1) if layout == "paper" else (k - 0.5) / m
    return np.array(np.meshgrid(*[line] * dim, indexing="ij")).reshape(dim, -1)


@jit
def _seed(points: Points, boxes: Indices, within: Array, lower: Array, sides: Array, shape: Indices) -> None:
    samples = within.shape[1]
    stride = 1
    for axis in range(len(shape) - 1, -1, -1):
        start = lower[axis]
        side = sides[axis]
        fractions = within[axis]
        for place, box in enumerate(boxes):
            index = box // stride % shape[axis]
            line = points[axis, place * samples :]
            for k in range(samples):
                line[k] = start + (index + fractions[k]) * side
        stride *= shape[axis]


@jit
def _locate(boxes: Indices, points: Points, lower: Array, sides: Array, shape: Indices) -> None:
    """Fill `boxes`, which starts as zeros, with each point's box or else its fate."""
    for axis in range(len(shape)):
        start = lower[axis]
        scale = 1 / sides[axis]
        count = shape[axis]
        line = points[axis]
        for k in range(len(boxes)):
            at = (line[k] - start) * scale
            if boxes[k] < 0:
                continue
            if 0 <= at < count:
                boxes[k] = boxes[k] * count + np.int64(at)
            elif np.isnan(at):
                boxes[k] = _ENDS_IN_SOLID
            elif at == -np.inf:
                boxes[k] = _STARTS_IN_SOLID
            elif axis > 0:
                boxes[k] = _WALL
            else:
                boxes[k] = _UPSTREAM if at < 0 else _DOWNSTREAM
