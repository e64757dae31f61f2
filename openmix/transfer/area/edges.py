"""Carry straight edges through a map, with points only where their images need them. Lengths are in box sides.

Stretching along an edge is very uneven, and a kink is a single point. So each arc of the image is halved by itself,
until it lies close to its curve.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.parallel import each
from ...core.types import Array, Indices, Points
from . import arcs, polygons

# A place along a task's edges must fit in the 53 bits of one number.
MOST_HALVINGS = 38
EDGES_PER_TASK = 2**13
POINTS_PER_TASK = 2**19  # of the budget
RUN = 16  # neighbouring edges that go to the same task

Image: TypeAlias = Callable[[Points], Points]


class Curves(NamedTuple):
    """The image of edge e is `counts[e]` of the `arcs`, from `firsts[e]` on. One that was given up has none."""

    arcs: Array
    firsts: Indices
    counts: Indices
    tolerance: float

    def polylines(self, edges: Indices) -> tuple[Array, Indices, Indices]:
        """The images of these edges, as `polygons` takes them."""
        return arcs.polylines(self.arcs, self.firsts[edges], self.counts[edges], self.tolerance)


def carried(nodes: Points, edges: Indices, image: Image, tolerance: float, budget: float) -> tuple[Curves, Array]:
    """The images of the `edges`, each of which names two `nodes`, and the integral of -y dx along each.

    `tolerance` is the area by which an arc may miss its curve, and `budget` the mean number of points for an edge.
    The edges are dealt out to the tasks like cards, so that each task gets its share of the hard ones, and can keep
    to its own share of the budget.
    """
    count = math.ceil(len(edges) / min(POINTS_PER_TASK / budget, EDGES_PER_TASK))
    blocks = np.array_split(nodes, min(count, nodes.shape[1]), axis=1)
    corners = np.hstack(list(each(image, blocks, "Advecting"))).T

    def work(task: Indices) -> tuple[Curves, Array]:
        ends = edges[task]
        curves = _refined(nodes[:, ends], corners[ends], image, tolerance, budget * len(task))
        return curves, polygons.swept(*curves.polylines(np.arange(len(task))))

    hands = np.arange(len(edges)) // RUN % count
    order = np.argsort(hands, kind="stable")
    tasks = np.split(order, np.flatnonzero(np.diff(hands[order])) + 1)
    parts, swept = zip(*each(work, tasks, "Carrying edges"), strict=True)

    counts = np.concatenate([part.counts for part in parts])
    firsts = counts.cumsum() - counts
    back = np.argsort(order)
    joined = Curves(np.concatenate([part.arcs for part in parts]), firsts[back], counts[back], tolerance)
    return joined, np.concatenate(swept)[back]


def _refined(ends: Array, corners: Array, image: Image, tolerance: float, allowance: float) -> Curves:
    """The images of the edges between `ends`, of shape (2, n, 2), which land on `corners`, of shape (n, 2, 2).

    A place along the edges is one number: the edge's own, plus the share of the way along it.
    """
    origins = ends[:, :, 0]
    directions = ends[:, :, 1] - origins

    def image_at(places: Array) -> Array:
        edge = places.astype(np.int64)
        return image(origins.take(edge, axis=1) + directions.take(edge, axis=1) * (places - edge)).T

    places = np.arange(len(corners), dtype=float)  # at which the open arcs begin
    pending = np.empty((len(places), 5, 2))
    pending[:, ::4] = corners
    pending[:, 2] = image_at(places + 0.5)
    allowance -= len(places)

    settled = arcs.as_parabolas(pending) <= tolerance
    found = [(places[settled], pending[settled])]
    places, pending = places[~settled], pending[~settled]

    for halvings in range(MOST_HALVINGS):
        allowance -= 2 * len(places)
        if allowance < 0 or not len(places):
            break

        width = 0.5**halvings
        quarters = places[:, None] + [width / 4, 3 * width / 4]
        pending[:, 1::2] = image_at(quarters.ravel()).reshape(-1, 2, 2)

        settled = arcs.errors(pending) <= tolerance
        found.append((places[settled], pending.compress(settled, axis=0)))
        pending = arcs.halves(pending, np.flatnonzero(~settled))
        places = (places[~settled, None] + [0, width / 2]).ravel()

    is_whole = np.ones(len(corners), bool)
    is_whole[places.astype(np.int64)] = False
    places, pieces = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(places, kind="stable")
    edge = places[order].astype(np.int64)

    counts = np.bincount(edge, minlength=len(corners)) * is_whole
    return Curves(pieces.take(order[is_whole[edge]], axis=0), counts.cumsum() - counts, counts, tolerance)
