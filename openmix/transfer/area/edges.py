"""Map straight edges to curves, with adaptively placed points. Lengths are in box sides.

Stretching along an edge is very uneven, and a kink is a single point. So each arc of the image is bisected
independently, until its estimated error meets the tolerance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.parallel import each
from ...core.types import Array, Indices, Points
from . import arcs, polygons

# An edge's number in its task and a position along it share the 53 bits of one float: 13 + 38 + 2 for the quarters.
_MAX_BISECTIONS = 38
_EDGES_PER_TASK = 2**13
_POINTS_PER_TASK = 2**19  # of the budget; this bounds a task's memory
_CONSECUTIVE_EDGES = 16  # that go to the same task, so that their points tend to share an interpolation tile

Image: TypeAlias = Callable[[Points], Points]


class Curves(NamedTuple):
    """The image of edge e is `counts[e]` of the `arcs`, from `firsts[e]` on. One that did not converge has none."""

    arcs: Array
    firsts: Indices
    counts: Indices
    tolerance: float

    def polylines(self, edges: Indices) -> tuple[Array, Indices, Indices]:
        """The images of these edges, as `polygons` takes them."""
        return arcs.polylines(self.arcs, self.firsts[edges], self.counts[edges], self.tolerance)


def map_edges(nodes: Points, edges: Indices, image: Image, tolerance: float, budget: float) -> tuple[Curves, Array]:
    """The images of the `edges`, each of which names two `nodes`, and the integral of -y dx along each.

    `tolerance` bounds the area between an arc and its curve, and `budget` the mean number of points for an edge.
    The edges are assigned to the tasks round-robin, so that each task gets a similar number of strongly stretched ones
    and can keep to its own part of the budget.
    """
    count = math.ceil(len(edges) / min(_POINTS_PER_TASK / budget, _EDGES_PER_TASK))
    blocks = np.array_split(nodes, min(count, nodes.shape[1]), axis=1)
    corners = np.hstack(list(each(image, blocks, "Advecting"))).T

    def work(task: Indices) -> tuple[Curves, Array]:
        ends = edges[task]
        curves = _refined(nodes[:, ends], corners[ends], image, tolerance, budget * len(task))
        return curves, polygons.area_integrals(*curves.polylines(np.arange(len(task))))

    task_of_edge = np.arange(len(edges)) // _CONSECUTIVE_EDGES % count
    order = np.argsort(task_of_edge, kind="stable")
    tasks = np.split(order, np.flatnonzero(np.diff(task_of_edge[order])) + 1)
    parts, integrals = zip(*each(work, tasks, "Advecting edges"), strict=True)

    counts = np.concatenate([part.counts for part in parts])
    firsts = counts.cumsum() - counts
    inverse = np.argsort(order)
    joined = Curves(np.concatenate([part.arcs for part in parts]), firsts[inverse], counts[inverse], tolerance)
    return joined, np.concatenate(integrals)[inverse]


def _refined(ends: Array, corners: Array, image: Image, tolerance: float, points_left: float) -> Curves:
    """The images of the edges between `ends`, of shape (2, n, 2), which map to `corners`, of shape (n, 2, 2).

    A position on the edges is one number: the edge's index, plus the fraction of the way along it.
    """
    origins = ends[:, :, 0]
    directions = ends[:, :, 1] - origins

    def image_at(positions: Array) -> Array:
        edge = positions.astype(np.int64)
        return image(origins.take(edge, axis=1) + directions.take(edge, axis=1) * (positions - edge)).T

    positions = np.arange(len(corners), dtype=float)  # at which the pending arcs begin
    pending = np.empty((len(positions), 5, 2))
    pending[:, ::4] = corners
    pending[:, 2] = image_at(positions + 0.5)
    points_left -= len(positions)

    converged = arcs.as_parabolas(pending) <= tolerance
    accepted = [(positions[converged], pending[converged])]
    positions, pending = positions[~converged], pending[~converged]

    for level in range(_MAX_BISECTIONS):
        points_left -= 2 * len(positions)
        if points_left < 0 or not len(positions):
            break

        width = 0.5**level
        quarters = positions[:, None] + [width / 4, 3 * width / 4]
        pending[:, 1::2] = image_at(quarters.ravel()).reshape(-1, 2, 2)

        converged = arcs.area_errors(pending) <= tolerance
        accepted.append((positions[converged], pending.compress(converged, axis=0)))
        pending = arcs.bisect(pending, np.flatnonzero(~converged))
        positions = (positions[~converged, None] + [0, width / 2]).ravel()

    is_complete = np.ones(len(corners), bool)
    is_complete[positions.astype(np.int64)] = False
    positions, pieces = (np.concatenate(column) for column in zip(*accepted, strict=True))
    order = np.argsort(positions, kind="stable")
    edge = positions[order].astype(np.int64)

    counts = np.bincount(edge, minlength=len(corners)) * is_complete
    return Curves(pieces.take(order[is_complete[edge]], axis=0), counts.cumsum() - counts, counts, tolerance)
