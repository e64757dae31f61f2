"""Weighted k-means: Lloyd's algorithm, and the ways to choose its initial centres. Points are rows."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ...core.types import Array, Indices
from . import ConvergenceError

_MAX_ITERATIONS = 1000  # Lloyd's algorithm always terminates, so this only guards against a cycle from rounding error
_RANDOM_STARTS = 20  # as in scipy.cluster.vq.kmeans
_SEEDING_ROUNDS = 6  # about five suffice (Bahmani and others, Scalable k-means++, 2012)
_POINTS_PER_BATCH = 1024  # so that their distances to the centres stay in the cache


def kmeans(points: Array, weights: Array, starts: Iterable[Indices]) -> Indices:
    """Each point's cluster. Each of the `starts` lists the points that are the initial centres of one run.

    As in SciPy, the first run with the least total distance to the centres gives the result. No cluster is empty.
    """
    runs = (_lloyd(points, weights, points[start]) for start in starts)
    labels, _ = min(runs, key=lambda run: run[1])
    return labels


def pivoted_start(points: Array) -> Indices:
    """As many points as there are coordinates: the most independent ones, by QR with column pivoting.

    This draws no random numbers, and is invariant under rotations and reflections of the coordinates.
    """
    from scipy.linalg import qr

    _, pivots = qr(points.T, mode="r", pivoting=True)
    return np.asarray(pivots[: points.shape[1]])


def random_starts(points: Array, count: int) -> list[Indices]:
    """Several sets of `count` points, drawn uniformly with a fixed seed (Forgy's initialisation)."""
    rng = np.random.default_rng(0)
    return [rng.choice(len(points), count, replace=False) for _ in range(_RANDOM_STARTS)]


def seed_clusters(points: Array, weights: Array, count: int) -> Indices:
    """Each point's cluster after k-means++ seeding alone, for many clusters that need not be optimal.

    There are at most `count`, and none is empty. Each round draws a batch of centres, with probabilities proportional
    to the weight times the squared distance from the nearest centre so far.
    """
    rng = np.random.default_rng(0)
    labels = np.zeros(len(points), np.int32)
    squared_distances = np.full(len(points), np.inf)
    odds = weights

    for batch in np.array_split(np.arange(count), min(_SEEDING_ROUNDS, count)):
        centres = points[rng.choice(len(points), len(batch), p=odds / odds.sum())]
        nearest = _nearest(centres, points)
        to_batch = _squared_norms(points - centres[nearest])

        labels = np.where(to_batch < squared_distances, batch[nearest], labels)
        squared_distances = np.minimum(to_batch, squared_distances)
        odds = weights * (squared_distances + 1e-12)  # positive even if every point is a centre
    return _without_empty_clusters(labels)


def _lloyd(points: Array, weights: Array, centres: Array) -> tuple[Indices, float]:
    """The labels, and the weighted sum of distances. It stops before a step that would empty a cluster."""
    labels = _without_empty_clusters(_nearest(centres, points))
    count = labels.max() + 1
    column_starts = np.arange(len(points) + 1)

    for _ in range(_MAX_ITERATIONS):
        members = sparse.csc_array((weights, labels, column_starts), (count, len(points)))
        centres = members @ points / members.sum(axis=1)[:, None]
        nearest = _nearest(centres, points)

        if np.array_equal(nearest, labels) or not np.bincount(nearest, minlength=count).all():
            return labels, float(weights @ np.linalg.norm(points - centres[labels], axis=1))
        labels = nearest
    raise ConvergenceError("The k-means clustering did not converge. Use another count.")


def _nearest(centres: Array, points: Array) -> Indices:
    """For each point p, the centre c with the least |p - c|, which is that with the greatest p.c - c.c / 2."""
    half_squares = _squared_norms(centres) / 2
    nearest = np.empty(len(points), np.intp)
    for start in range(0, len(points), _POINTS_PER_BATCH):
        batch = slice(start, start + _POINTS_PER_BATCH)
        closeness = points[batch] @ centres.T
        closeness -= half_squares
        nearest[batch] = closeness.argmax(axis=1)
    return nearest


def _squared_norms(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _without_empty_clusters(labels: Indices) -> Indices:
    is_used = np.bincount(labels) > 0
    return (is_used.cumsum(dtype=np.int32) - 1)[labels]
