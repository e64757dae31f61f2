"""Spread seeds evenly over the boxes of an opening, each with the flux that it stands for.

Seeds are even in area, not in flux. The slow fluid by a wall, which carries little flux but holds much of the volume,
then has as many paths as any other. So every box gets a value, and the mean residence time is not left to a few
rare paths.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid
from ..core.types import Array, Indices
from .sections import SectionGrid
from .through import Opening, Seeds

_GOLDEN = (5**0.5 - 1) / 2
_INSET = 1e-4  # keeps a share off 0 and 1, by more than the rounding of a cumulative sum
_FEWEST_BOXES = 2
_FLAT = 0.8  # of an opening's flux, at least this share must be found by looking along its normal
_TESTS_AT_ONCE = 500_000  # of a point against a facet


@dataclass(frozen=True, eq=False)
class WeightedSeeds:
    """Seeds, with the box that each lies in and its flux."""

    seeds: Seeds
    boxes: Indices
    flux: Array

    def part(self, which: slice | Indices) -> Seeds:
        points = np.ascontiguousarray(self.seeds.points[:, which])
        return Seeds(self.seeds.opening, self.seeds.facets[which], points)


def width(opening: Opening) -> float:
    """The side of a square as large as the rectangle round the opening."""
    extent = np.ptp(opening.corners @ opening.plane.axes.T, axis=(0, 1))
    return float(extent.prod() ** (1 / len(extent)))


def patch_over(opening: Opening, box_size: float) -> SectionGrid:
    """Boxes of about this size that fill the rectangle round an opening."""
    corners = opening.corners @ opening.plane.axes.T
    lower = corners.min(axis=(0, 1))
    upper = corners.max(axis=(0, 1))
    shape = np.maximum(np.round((upper - lower) / box_size), _FEWEST_BOXES).astype(int)
    grid = Grid(tuple(lower.tolist()), tuple(upper.tolist()), tuple(shape.tolist()))
    return SectionGrid(opening.name, opening.plane, grid, _rim(corners))


def _rim(corners: Array) -> Array:
    """The edges that belong to one triangle only."""
    if corners.shape[2] == 1:
        return np.empty((0, 2, 2))

    edges = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    middles = np.round(edges.mean(axis=1) / np.ptp(corners), 7)
    _, first, counts = np.unique(middles[:, 0] + 1j * middles[:, 1], return_index=True, return_counts=True)
    return np.asarray(edges[first[counts == 1]])


def spread_seeds(opening: Opening, patch: SectionGrid, samples: int, random: np.random.Generator) -> WeightedSeeds:
    """So many seeds in each box: a golden-ratio lattice, shifted at random. Those off the opening are dropped."""
    if opening.depth is not None:
        return _seeds_along_line(opening, patch, samples, random)

    grid = patch.grid
    corners = (opening.corners @ patch.plane.axes.T - grid.lower) / grid.sides  # measured in boxes
    edges = corners[:, 1:] - corners[:, :1]
    shadows = np.abs(np.linalg.det(edges))  # each facet's area on the plane; for triangles, twice that
    visible = np.flatnonzero(shadows > 1e-12)

    plane_dim = len(grid.shape)
    lattice = np.outer(np.arange(samples), [1 / samples, _GOLDEN][:plane_dim])
    shifts = random.random((grid.states, 1, plane_dim))

    found = []
    pairs = _overlaps(corners, visible, grid.shape)
    for facets, boxes in np.array_split(pairs, 1 + pairs.shape[1] * samples // _TESTS_AT_ONCE, axis=1):
        box_corners = np.transpose(np.unravel_index(boxes, grid.shape))
        points = box_corners[:, None] + (lattice + shifts[boxes]) % 1
        along_edges = (points - corners[facets, :1]) @ np.linalg.inv(edges[facets])
        shares = np.concatenate([1 - along_edges.sum(axis=2, keepdims=True), along_edges], axis=2)
        pair, sample = np.nonzero((shares > 0).all(axis=2))
        found.append((facets[pair], boxes[pair], shares[pair, sample]))
    facets, boxes, shares = (np.concatenate(parts) for parts in zip(*found, strict=True))

    area_per_box = opening.areas[facets] / (shadows[facets] / plane_dim)
    flux = (shares * opening.speeds[facets]).sum(axis=1) * area_per_box / samples
    if flux.sum() < _FLAT * opening.flux and len(flux) > 100:
        raise ValueError(
            f"The opening {opening.name!r} is too far from flat to be cut into boxes. "
            "Clip the mesh with a plane across the duct."
        )
    if not flux.any():
        raise _no_seed(opening)

    flowing = flux > 0
    places = np.einsum("nc,ncd->dn", shares[flowing], opening.corners[facets[flowing]])
    return WeightedSeeds(
        Seeds(opening, facets[flowing], places), boxes[flowing], flux[flowing] * opening.flux / flux.sum()
    )


def _seeds_along_line(opening: Opening, patch: SectionGrid, samples: int, random: np.random.Generator) -> WeightedSeeds:
    """The same where the triangles span a depth, and the boxes lie in one row.

    A seed stands for the flux through the whole depth at its place in the row. Its own depth is drawn by flux.
    """
    grid = patch.grid
    boxes = np.repeat(np.arange(grid.states), samples)
    within = (np.arange(samples) + random.random((grid.states, 1))) / samples
    places = grid.lower[0] + (boxes + within.ravel()) * grid.sides[0]

    # Pair each seed with the triangles that span its place. Their corners are taken in order along the row.
    along = opening.corners @ patch.plane.axes[0]
    corners = np.take_along_axis(opening.corners, np.argsort(along)[:, :, None], axis=1)
    along = np.sort(along)
    first, stop = np.searchsorted(places, along[:, ::2].T, side="right")
    facets = np.repeat(np.arange(len(along)), stop - first)
    seeds = np.arange(len(facets)) + np.repeat(stop - np.cumsum(stop - first), stop - first)
    order = np.argsort(seeds, kind="stable")
    facets, seeds = facets[order], seeds[order]

    def on_edge(start: Indices | int, end: Indices | int) -> Array:
        share = (places[seeds] - along[facets, start]) / (along[facets, end] - along[facets, start])
        return np.asarray(corners[facets, start] + share[:, None] * (corners[facets, end] - corners[facets, start]))

    # A triangle's chord at a seed runs from its longest edge to one of the others. Chords are weighted by their flux.
    is_past_middle = (places[seeds] > along[facets, 1]).astype(int)
    near, far = on_edge(0, 2), on_edge(is_past_middle, is_past_middle + 1)
    shadows = np.abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ opening.normal) / 2
    facet_flux = opening.areas * opening.speeds.mean(axis=1)
    chord_flux = np.linalg.norm(far - near, axis=1) * facet_flux[facets] / shadows[facets]

    flux = np.bincount(seeds, chord_flux, len(places))
    flowing = np.flatnonzero(flux > 0)
    if not len(flowing):
        raise _no_seed(opening)

    shares = (_GOLDEN * flowing + random.random()) % 1
    cumulative = np.cumsum(chord_flux / np.where(flux > 0, flux, 1)[seeds])  # rises by 1 for each flowing seed
    chords = np.searchsorted(cumulative, np.arange(len(flowing)) + shares.clip(_INSET, 1 - _INSET))
    points = near[chords] + random.random((len(chords), 1)) * (far - near)[chords]
    return WeightedSeeds(
        Seeds(opening, facets[chords], points.T), boxes[flowing], flux[flowing] * opening.flux / flux.sum()
    )


def _no_seed(opening: Opening) -> ValueError:
    return ValueError(f"No seed fell on the opening {opening.name!r}. Use a smaller box_size, or more samples.")


def _overlaps(corners: Array, facets: Indices, shape: tuple[int, ...]) -> Indices:
    """Two rows that pair each of these facets with every box in the rectangle round it."""
    last_box = np.array(shape) - 1
    first = np.floor(corners[facets].min(axis=1) + 1e-9).astype(int).clip(0, last_box)
    last = np.floor(corners[facets].max(axis=1) - 1e-9).astype(int).clip(first, last_box)
    spans = last - first + 1

    counts = spans.prod(axis=1)
    owners = np.repeat(np.arange(len(facets)), counts)
    rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    steps = []
    for axis in range(len(shape)):
        rank, step = np.divmod(rank, spans[owners, axis])
        steps.append(first[owners, axis] + step)
    return np.array([facets[owners], np.ravel_multi_index(steps, shape)])
