"""The conservative matrix of a map, by sampling.

A map has no path across the boundary. Its outlet is the part of each box that lands outside, and its inlet the part
that nothing lands in.
"""

import numpy as np
from scipy import sparse

from ..core import checks, wrap
from ..core.grid import Grid
from ..core.types import Array, Indices, Mask, Points
from ..flows.function import Map
from ..markov.openings import regions
from . import diffusion, domains, openings
from .balance import COPIES_WHILE_BALANCING, balanced_below_one, share_moved
from .counting import Sampler, count
from .cut_boxes import cut
from .lattice import Scatter
from .paths import Record
from .settings import Settings
from .transport import Transport

UNIFORM_DENSITY_TOLERANCE = 0.02  # within which the image of a uniform density counts as uniform
FOLDED_DENSITY = 1.4  # too high to be sampling noise: two parts of the window land on each other


def sample(mapping: Map, settings: Settings, keeps_volume: bool) -> Transport:
    """Follow particles, and balance the result if the map keeps volume."""
    boxes = cut(mapping, domains.boxes(mapping.bounds, settings.box_size, wrap=mapping.wrap))
    grid = boxes.grid
    scatter = Scatter.of(settings, mapping.dim)
    exits = [*mapping.outlets, "other"]
    walk = diffusion.walk_of(mapping, grid, scatter.within, settings) if settings.diffusivity else None
    apply_map = settings.mover(mapping, 0, mapping.period)

    def seed(some_boxes: Indices) -> tuple[Points, Mask]:
        return boxes.particles(mapping, scatter, some_boxes)

    def move(points: Points) -> Points:
        apply_map(points)
        if walk is not None:
            walk.step(0, points, np.ones(points.shape, np.int8), np.arange(points.shape[1]) % settings.samples)
        return points

    def locate(points: Points) -> tuple[Indices, dict[str, int]]:
        """The columns are the states, and then the exits."""
        exit_numbers = openings.region_left_by(mapping.outlets, points, mapping.bounds)
        return np.where(exit_numbers < 0, boxes.state_at(points), grid.states + exit_numbers), {}

    sampler = Sampler(seed, move, locate, grid.states + len(exits), settings.samples, settings.batch(mapping))
    shares = count(sampler, grid.numbers, copies=COPIES_WHILE_BALANCING).matrix

    filled = shares.sum(axis=0)[: grid.states]
    density = _smoothed(grid, filled, settings.samples)
    # A map that stretches every parcel may still fill the window evenly, and one that stretches none may fold it.
    keeps_volume = bool(
        np.abs(density - 1).max() < UNIFORM_DENSITY_TOLERANCE or (keeps_volume and density.max() < FOLDED_DENSITY)
    )
    balancing = 0.0
    if keeps_volume:
        covered = _covered(grid, filled, is_closed=not shares[:, grid.states :].nnz)
        fitted = _balanced(shares, covered, boxes.state_index)
        balancing = share_moved(shares, fitted)
        shares = fitted

    matrix = shares[:, : grid.states]
    outlets = dict(zip(exits, shares[:, grid.states :].toarray().T, strict=True))
    openings.warn_of_unused(mapping, "outlet", [name for name, leaving in outlets.items() if leaving.any()])

    ports = regions(grid, _inlets(mapping, grid, 1 - matrix.sum(axis=0), keeps_volume), outlets)
    record = Record.direct(grid.states * settings.samples)
    return Transport(matrix, grid, ports, {}, balancing, grid.states, keeps_volume, record)


def _smoothed(grid: Grid, filled: Array, samples: int) -> Array:
    """How full the boxes are, on average over neighbourhoods that hold some 400 particles."""
    from scipy import ndimage

    width = int(np.ceil((400 / samples) ** (1 / len(grid.shape))))
    return ndimage.uniform_filter(grid.scatter(filled), width, mode=wrap.modes(grid.wrap, len(grid.shape)))


def _covered(grid: Grid, filled: Array, is_closed: bool) -> Mask:
    """The boxes that lie wholly in the window's image: those with no half-empty box near them."""
    from scipy import ndimage

    if is_closed:
        return np.ones(grid.states, bool)
    modes = wrap.modes(grid.wrap, len(grid.shape), otherwise="constant")
    return grid.gather(ndimage.minimum_filter(grid.scatter(filled), 3, mode=modes) > 0.5)


def _balanced(shares: sparse.csr_array, covered: Mask, index: Indices) -> sparse.csr_array:
    """The exits get whatever the boxes cannot hold, so each row's exit is given a column of its own."""
    states = len(covered)
    entries = shares.tocoo()
    is_exit = entries.col >= states
    own_column = np.where(is_exit, states + np.cumsum(is_exit) - 1, entries.col)
    apart = sparse.csr_array((entries.data, (entries.row, own_column)), (states, states + is_exit.sum()))

    fixed = np.concatenate([covered, np.zeros(is_exit.sum(), bool)])
    boxes = np.hstack([index, index[:, entries.row[is_exit]]])
    fitted = balanced_below_one(apart, np.ones(states, bool), fixed, boxes).tocoo()

    shared_column = np.concatenate([np.arange(states), entries.col[is_exit]])
    return sparse.csr_array((fitted.data, (fitted.row, shared_column[fitted.col])), shares.shape)


def _inlets(mapping: Map, grid: Grid, vacated: Array, keeps_volume: bool) -> dict[str, Array]:
    """New fluid fills what the map vacates. Where that is not in a marked inlet, it counts as "other"."""
    if not mapping.named["inlet"]:
        return {}
    marked = openings.marked_boxes(grid, mapping.inlets)
    if not keeps_volume:
        return marked

    for name, boxes in marked.items():
        if np.average(vacated, weights=boxes) < 0.1:
            checks.warn(
                f"The map leaves no room for new fluid in the inlet {name}, so its dye is added to what is there, "
                "and can exceed the feed's range. For a true inlet, mark the places that nothing is mapped to."
            )
            return marked

    room = np.where(vacated > openings.NEGLIGIBLE_SHARE, vacated, 0)
    ports = {name: boxes * room for name, boxes in marked.items()}
    return {**ports, "other": room - sum(ports.values())}
