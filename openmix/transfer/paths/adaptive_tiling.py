"""Adaptive refinement: bisect the tiles of a grid until their polynomials meet a tolerance."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...core.parallel import each, even_shares
from ...core.types import Array, Points
from . import chebyshev
from .flow_map_interpolant import FlowMapInterpolant, TilePolynomials, Tiles
from .job import Follow, Job

# These values are empirical.
_BOXES_PER_NODE = 2.7  # along a side of the largest tiles. A feature between the nodes goes undetected.
_MIN_PATHS_PER_TASK = 1500  # with fewer, the overhead of calling a Python function dominates
_MIN_PARTICLES_PER_NODE = 1.5  # a tile with fewer is integrated directly


class CostEstimate(NamedTuple):
    """The truncation `errors` of a few small tiles at random places, used to estimate the cost of interpolation."""

    errors: Array
    nodes_per_particle: float

    def paths_per_particle(self, tolerance: float, noise: float) -> float:
        """The expected number of paths that must be integrated for each particle.

        A tile that barely meets the tolerance can be no larger, unless its error is only the nodes' own `noise`. It
        costs its nodes, and as many again for the larger tiles that were rejected before it.
        """
        fails = self.errors > tolerance
        is_small = self.errors > max(tolerance / 10, noise)
        return float((fails + 2 * self.nodes_per_particle * (is_small & ~fails)).mean())


@dataclass(frozen=True, eq=False)
class TileFitter:
    """Fits tiles with `order` nodes along each axis to the paths of `follow`, and drops `negligible` coefficients."""

    job: Job
    follow: Follow
    order: int
    negligible: float

    @property
    def dim(self) -> int:
        return len(self.job.grid.shape)

    @property
    def node_count(self) -> int:
        return int(self.order**self.dim)

    @property
    def min_boxes(self) -> float:
        """In a smaller tile, the particles themselves are about as cheap as the nodes."""
        return _MIN_PARTICLES_PER_NODE * self.node_count / self.job.samples

    def estimate_cost(self, places: Points) -> CostEstimate:
        """Fit a small tile round each of these places."""
        grid = self.job.grid
        shape = np.array(grid.shape)
        sizes = np.minimum(math.ceil((2 * self.min_boxes) ** (1 / self.dim)), shape)
        first = np.minimum(grid.nearest_box(places).T // sizes * sizes, shape - sizes)

        errors = self.fit(Tiles(first, np.tile(sizes, (len(first), 1)))).errors.max(axis=1)
        with_dropped = np.pad(errors, (0, len(first) - len(errors)), constant_values=np.inf)
        return CostEstimate(with_dropped, self.node_count / (sizes.prod() * self.job.samples))

    def coarsest(self) -> FlowMapInterpolant:
        """The interpolant on the largest tiles, whatever its error."""
        tiles = self._largest_tiles()
        return FlowMapInterpolant(self.job.grid, self.fit(tiles), len(tiles.first) * self.node_count)

    def refined(self, interpolant: FlowMapInterpolant, tolerance: float) -> FlowMapInterpolant:
        """Bisect each tile along the axes whose error exceeds the tolerance, until all meet it or are dropped."""
        fit = interpolant.polynomials
        path_count = interpolant.path_count
        accepted = []
        while True:
            passes = fit.passes(tolerance)
            accepted.append(fit.take(passes))

            tiles = self._bisected(fit.take(~passes), tolerance)
            if not len(tiles.first):
                return FlowMapInterpolant(self.job.grid, TilePolynomials.joined(accepted), path_count)
            fit = self.fit(tiles)
            path_count += len(tiles.first) * self.node_count

    def fit(self, tiles: Tiles) -> TilePolynomials:
        """Integrate from the nodes of these tiles, on all threads. A tile with no regular node is left out."""
        most = math.ceil(self.job.batch / self.node_count)
        fewest = math.ceil(_MIN_PATHS_PER_TASK / self.node_count)
        tasks = [tiles.take(share) for share in even_shares(len(tiles.first), most, fewest)]
        return TilePolynomials.joined(each(self._fit, tasks, "Fitting tiles"))

    def _fit(self, tiles: Tiles) -> TilePolynomials:
        job = self.job
        centres, half_widths = tiles.extents(job.grid)
        starts = centres.T[:, :, None] + half_widths.T[:, :, None] * chebyshev.nodes(self.order, self.dim)[:, None]
        ends = self.follow(np.ascontiguousarray(starts).reshape(self.dim, -1))
        regular = job.is_regular(ends).reshape(len(centres), -1)
        importance = job.importance(ends).reshape(len(centres), -1).max(axis=1, keepdims=True)

        # With the first node's value subtracted, a constant output is reproduced exactly.
        ends = ends.reshape(len(ends), len(centres), -1)
        coefficients = chebyshev.interpolate(job.shortest(ends - ends[:, :, :1]), self.order, self.dim)
        units = job.units(len(ends))[:, None]
        errors = importance * (chebyshev.truncation_errors(coefficients, self.order, self.dim) / units).max(axis=1).T
        errors[~regular.all(axis=1)] = np.inf

        coefficients[np.abs(coefficients) < self.negligible * units[:, :, None]] = 0
        coefficients[:, :, 0] += ends[:, :, 0]
        by_tile = coefficients.swapaxes(0, 1).reshape(len(centres), len(ends), -1, self.order)
        return TilePolynomials(tiles, np.ascontiguousarray(by_tile), errors).take(np.asarray(regular.any(axis=1)))

    def _largest_tiles(self) -> Tiles:
        grid = self.job.grid
        side = max(round(_BOXES_PER_NODE * self.order), self.min_boxes ** (1 / self.dim))

        spans = []
        for axis, length in enumerate(grid.shape):
            marks = sorted({0, length, *(self.job.seams if axis == 0 else ())})
            cuts = [np.linspace(low, high, math.ceil((high - low) / side) + 1) for low, high in pairwise(marks)]
            spans.append(list(pairwise(np.unique(np.concatenate(cuts).round().astype(np.int64)))))

        bounds = np.array(list(product(*spans)))
        return Tiles(bounds[:, :, 0], bounds[:, :, 1] - bounds[:, :, 0])

    def _bisected(self, rejected: TilePolynomials, tolerance: float) -> Tiles:
        """The halves of the rejected tiles, except those for which direct integration is cheaper."""
        tiles = rejected.tiles
        excess = rejected.errors / tolerance

        # For a smooth map, a coefficient scales as the tile's side to the power of its degree. That is the best case.
        shrinkage = np.where(np.isfinite(excess), np.maximum(excess, 1), 1) ** (1 / (self.order - 2))
        largest_to_pass = tiles.sizes / shrinkage
        can_pass = (largest_to_pass.prod(axis=1) >= self.min_boxes) & (largest_to_pass.min(axis=1) >= 1)

        too_coarse = (excess > 1) & (tiles.sizes > 1)
        can_pass &= too_coarse.any(axis=1)
        halves = tiles.take(can_pass).halved(too_coarse[can_pass])
        return halves.take(halves.sizes.prod(axis=1) >= self.min_boxes)
