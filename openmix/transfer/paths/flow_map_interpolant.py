"""A piecewise polynomial interpolant of the flow map, on rectangular tiles of boxes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.grid import Grid
from ...core.parallel import jit
from ...core.types import Array, Indices, Mask, Points
from . import chebyshev

_INSET = 1e-3  # in boxes. The outer nodes lie this far inside their tile, so on its side of a wall or a jump.


class Tiles(NamedTuple):
    """Rectangles of boxes: the index of each one's first box, and its size in boxes. The shapes are (tiles, dim)."""

    first: Indices
    sizes: Indices

    def take(self, which: Mask | Indices | slice) -> "Tiles":
        return Tiles(self.first[which], self.sizes[which])

    def halved(self, axes: Mask) -> "Tiles":
        """Each tile, cut in two along its own row of `axes`."""
        first, sizes = self
        for axis in range(first.shape[1]):
            pieces = 1 + axes[:, axis]
            is_upper = np.zeros(pieces.sum(), bool)
            is_upper[(pieces.cumsum() - 1)[axes[:, axis]]] = True
            first, sizes = first.repeat(pieces, axis=0), sizes.repeat(pieces, axis=0)
            axes = axes.repeat(pieces, axis=0)

            lower_size = np.where(axes[:, axis], sizes[:, axis] // 2, sizes[:, axis])
            first[:, axis] += is_upper * lower_size
            sizes[:, axis] = np.where(is_upper, sizes[:, axis] - lower_size, lower_size)
        return Tiles(first, sizes)

    def extents(self, grid: Grid) -> tuple[Array, Array]:
        """The centres and half widths of the rectangles that the nodes span."""
        return grid.lower + (self.first + self.sizes / 2) * grid.sides, (self.sizes / 2 - _INSET) * grid.sides


class TilePolynomials(NamedTuple):
    """A polynomial for each tile, and its estimated `errors` along each axis, in boxes: inf if a node is irregular."""

    tiles: Tiles
    coefficients: Array
    errors: Array

    @classmethod
    def joined(cls, parts: Iterable["TilePolynomials"]) -> "TilePolynomials":
        tiles, coefficients, errors = zip(*parts, strict=True)
        first, sizes = zip(*tiles, strict=True)
        return cls(Tiles(np.vstack(first), np.vstack(sizes)), np.vstack(coefficients), np.vstack(errors))

    def take(self, which: Mask) -> "TilePolynomials":
        return TilePolynomials(self.tiles.take(which), self.coefficients[which], self.errors[which])

    def passes(self, tolerance: float) -> Mask:
        return np.asarray(self.errors.max(axis=1) <= tolerance)


@dataclass(frozen=True, eq=False)
class FlowMapInterpolant:
    """Polynomials on tiles of `grid`. `path_count` counts the nodes of all tiles that were tried."""

    grid: Grid
    polynomials: TilePolynomials
    path_count: int

    @cached_property
    def tile_of_box(self) -> Indices:
        """-1 for a box that is in no tile."""
        tile_of_box = np.full(math.prod(self.grid.shape), -1, np.int32)
        _label_boxes(tile_of_box, *self.polynomials.tiles, np.array(self.grid.shape))
        return tile_of_box

    @cached_property
    def _extents(self) -> tuple[Array, Array]:
        return self.polynomials.tiles.extents(self.grid)

    def __call__(self, starts: Points) -> Array:
        """The interpolated ends, and NaN for a start that is in no tile."""
        grid = self.grid
        tiles = np.zeros(starts.shape[1], np.int32)
        _locate_tiles(tiles, starts, np.array(grid.lower, float), grid.sides, np.array(grid.shape), self.tile_of_box)

        ends = np.empty((self.polynomials.coefficients.shape[1], starts.shape[1]))
        chebyshev.evaluate(starts, tiles, *self._extents, self.polynomials.coefficients, ends)
        return ends


@jit
def _label_boxes(tile_of_box: Indices, first: Indices, sizes: Indices, shape: Indices) -> None:
    """Write each tile's number into its boxes."""
    for tile in range(len(first)):
        for number in range(sizes[tile].prod()):
            box = 0
            rest = number
            for axis in range(len(shape)):
                rest, offset = divmod(rest, sizes[tile, axis])
                box = box * shape[axis] + first[tile, axis] + offset
            tile_of_box[box] = tile


@jit
def _locate_tiles(
    tiles: Indices, points: Points, lower: Array, sides: Array, shape: Indices, tile_of_box: Indices
) -> None:
    """Fill `tiles`, which starts as zeros, with the tile of each point's nearest box."""
    for axis in range(len(shape)):
        start = lower[axis]
        scale = 1 / sides[axis]
        count = np.int32(shape[axis])
        line = points[axis]
        for k in range(len(tiles)):
            tiles[k] = tiles[k] * count + np.int32(min(max((line[k] - start) * scale, 0.0), count - 1.0))
    for k in range(len(tiles)):
        tiles[k] = tile_of_box[tiles[k]]
