"""Cover a grid with tiles, from large to small, until their polynomials are accurate."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...core.parallel import each, even_shares
from ...core.types import Array, Points
from . import chebyshev
from .flow_map_interpolant import Atlas, Fit, Tiles
from .job import Follow, Job

BOXES_PER_NODE = 2.7  # along a side of the largest tiles. A feature between the nodes is not seen.
FEWEST_IN_A_TASK = 1500  # paths; with fewer, a Python function's time goes to its calls
LEAST_GAIN = 1.5  # a tile's particles over its nodes, for it to be tried


class Pilot(NamedTuple):
    """The tails of a few small tiles at random places, from which the cost of an atlas can be guessed."""

    tails: Array
    nodes_per_particle: float

    def cost(self, tolerance: float, noise: float) -> float:
        """The paths that an atlas would follow for each particle.

        A tile that only just passes can be no larger, unless its tail is the nodes' own `noise`. It costs its nodes,
        and as many again for the larger tiles that failed before it.
        """
        fails = self.tails > tolerance
        is_small = self.tails > max(tolerance / 10, noise)
        return float((fails + 2 * self.nodes_per_particle * (is_small & ~fails)).mean())


@dataclass(frozen=True, eq=False)
class Surveyor:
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
    def fewest_boxes(self) -> float:
        """In a smaller tile, the particles themselves are about as cheap as the nodes."""
        return LEAST_GAIN * self.node_count / self.job.samples

    def pilot(self, places: Points) -> Pilot:
        """Fit a small tile round each of these places."""
        grid = self.job.grid
        shape = np.array(grid.shape)
        sizes = np.minimum(math.ceil((2 * self.fewest_boxes) ** (1 / self.dim)), shape)
        first = np.minimum(grid.nearest_box(places).T // sizes * sizes, shape - sizes)

        tails = self.fit(Tiles(first, np.tile(sizes, (len(first), 1)))).tails.max(axis=1)
        with_dropped = np.pad(tails, (0, len(first) - len(tails)), constant_values=np.inf)
        return Pilot(with_dropped, self.node_count / (sizes.prod() * self.job.samples))

    def first_atlas(self) -> Atlas:
        """The largest tiles, however poorly they fit."""
        tiles = self._largest_tiles()
        return Atlas(self.job.grid, self.fit(tiles), len(tiles.first) * self.node_count)

    def refined(self, atlas: Atlas, tolerance: float) -> Atlas:
        """Halve the tiles whose tails exceed the tolerance, along the axes at fault, until none is left."""
        fit = atlas.fit
        paths = atlas.paths
        passed = []
        while True:
            passes = fit.passes(tolerance)
            passed.append(fit.take(passes))

            tiles = self._smaller(fit.take(~passes), tolerance)
            if not len(tiles.first):
                return Atlas(self.job.grid, Fit.joined(passed), paths)
            fit = self.fit(tiles)
            paths += len(tiles.first) * self.node_count

    def fit(self, tiles: Tiles) -> Fit:
        """Follow the nodes of these tiles, on all threads. A tile with no regular node is left out."""
        most = math.ceil(self.job.batch / self.node_count)
        fewest = math.ceil(FEWEST_IN_A_TASK / self.node_count)
        tasks = [tiles.take(share) for share in even_shares(len(tiles.first), most, fewest)]
        return Fit.joined(each(self._fit, tasks, "Fitting tiles"))

    def _fit(self, tiles: Tiles) -> Fit:
        job = self.job
        middles, radii = tiles.cubes(job.grid)
        starts = middles.T[:, :, None] + radii.T[:, :, None] * chebyshev.nodes(self.order, self.dim)[:, None]
        ends = self.follow(np.ascontiguousarray(starts).reshape(self.dim, -1))
        regular = job.is_regular(ends).reshape(len(middles), -1)
        importance = job.importance(ends).reshape(len(middles), -1).max(axis=1, keepdims=True)

        # Counted from the first node's end, an output that does not change is reproduced exactly.
        ends = ends.reshape(len(ends), len(middles), -1)
        coefficients = chebyshev.interpolate(job.shortest(ends - ends[:, :, :1]), self.order, self.dim)
        units = job.units(len(ends))[:, None]
        tails = importance * (chebyshev.tails(coefficients, self.order, self.dim) / units).max(axis=1).T
        tails[~regular.all(axis=1)] = np.inf

        coefficients[np.abs(coefficients) < self.negligible * units[:, :, None]] = 0
        coefficients[:, :, 0] += ends[:, :, 0]
        by_tile = coefficients.swapaxes(0, 1).reshape(len(middles), len(ends), -1, self.order)
        return Fit(tiles, np.ascontiguousarray(by_tile), tails).take(np.asarray(regular.any(axis=1)))

    def _largest_tiles(self) -> Tiles:
        grid = self.job.grid
        side = max(round(BOXES_PER_NODE * self.order), self.fewest_boxes ** (1 / self.dim))

        spans = []
        for axis, length in enumerate(grid.shape):
            marks = sorted({0, length, *(self.job.seams if axis == 0 else ())})
            cuts = [np.linspace(low, high, math.ceil((high - low) / side) + 1) for low, high in pairwise(marks)]
            spans.append(list(pairwise(np.unique(np.concatenate(cuts).round().astype(np.int64)))))

        bounds = np.array(list(product(*spans)))
        return Tiles(bounds[:, :, 0], bounds[:, :, 1] - bounds[:, :, 0])

    def _smaller(self, failed: Fit, tolerance: float) -> Tiles:
        """The halves of failed tiles, but for those that would not be worth their nodes."""
        tiles = failed.tiles
        excess = failed.tails / tolerance

        # Where the ends are smooth, the tail shrinks as the side to the power of its degree. Elsewhere it is slower.
        shrinkage = np.where(np.isfinite(excess), np.maximum(excess, 1), 1) ** (1 / (self.order - 2))
        largest_to_pass = tiles.sizes / shrinkage
        has_hope = (largest_to_pass.prod(axis=1) >= self.fewest_boxes) & (largest_to_pass.min(axis=1) >= 1)

        at_fault = (excess > 1) & (tiles.sizes > 1)
        has_hope &= at_fault.any(axis=1)
        halves = tiles.take(has_hope).halved(at_fault[has_hope])
        return halves.take(halves.sizes.prod(axis=1) >= self.fewest_boxes)
