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
        raise ValueError(f"No seed fell on the opening {opening.name!r}. Use a smaller box_size, or more samples.")

    flowing = flux > 0
    places = np.einsum("nc,ncd->dn", shares[flowing], opening.corners[facets[flowing]])
    return WeightedSeeds(
        Seeds(opening, facets[flowing], places), boxes[flowing], flux[flowing] * opening.flux / flux.sum()
    )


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
