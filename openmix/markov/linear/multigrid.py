"""Aggregation multigrid for weighted graph Laplacians, for use as a preconditioner.

With symmetric weights W and a vector g >= 0 of weights to a ground held at 0, the Laplacian is diag(W 1 + g) - W.
A Gauss-Seidel sweep removes the oscillatory part of the error. The rest is nearly constant on aggregates of strongly
connected nodes, and the aggregates form a smaller graph of the same kind. They come from two passes of pairwise
matching (Notay, Electronic Transactions on Numerical Analysis 37, 2010).
"""

import numpy as np
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices

_COARSEST_NODES = 300  # a graph of up to this size is solved by a dense pseudoinverse
_STRONG_CONNECTION = 0.25  # as a fraction of a node's largest weight; the customary threshold in algebraic multigrid
_OVERCORRECTION = 1.6  # piecewise-constant prolongation underestimates a smooth error. Any factor below 2 is stable.
_NULL_EIGENVALUE = 1e-13  # on the coarsest level, a smaller eigenvalue is rounding error and belongs to the null space


class Multigrid:
    """One level of the hierarchy, which holds the next coarser one. `weights` is symmetric, with no diagonal."""

    def __init__(self, weights: sparse.csr_array, ground: Array) -> None:
        self.weights = weights
        self.ground = ground
        degrees = weights.sum(axis=1) + ground
        self.inverse_degrees = np.divide(1, degrees, out=np.zeros(len(degrees)), where=degrees > 0)

        self.coarse = None
        self.connected = np.flatnonzero(weights.sum(axis=1))
        if len(self.connected) <= _COARSEST_NODES:
            dense = weights[self.connected][:, self.connected].toarray()
            self.pseudoinverse = _pseudoinverse(dense, degrees[self.connected])
            return

        pairs, pair_weights = _coarsen(weights)
        pairs_of_pairs, coarse_weights = _coarsen(pair_weights)
        self.aggregates = pairs_of_pairs[pairs]
        self.coarse = Multigrid(coarse_weights, np.bincount(self.aggregates, ground).astype(float))

    def precondition(self, b: Array) -> Array:
        """One cycle from x = 0 for each column of b, which must sum to zero on each component without a ground."""
        x = np.zeros(b.shape)
        self.cycle(x, b)
        return x

    def cycle(self, x: Array, b: Array) -> None:
        """One symmetric W-cycle, which updates x in place."""
        if self.coarse is None:
            x[:] = self.inverse_degrees[:, None] * b  # exact for isolated nodes
            x[self.connected] = self.pseudoinverse @ b[self.connected]
            return

        graph = self.weights.indptr, self.weights.indices, self.weights.data
        _smooth(*graph, self.inverse_degrees, x, b, False)

        residual = np.zeros((len(self.coarse.ground), b.shape[1]))
        _restrict_residual(*graph, self.ground, self.aggregates, x, b, residual)
        correction = self.coarse.precondition(residual)
        self.coarse.cycle(correction, residual)
        x += (_OVERCORRECTION * correction).take(self.aggregates, axis=0)

        _smooth(*graph, self.inverse_degrees, x, b, True)


def _pseudoinverse(weights: Array, degrees: Array) -> Array:
    """Of the Laplacian, which is first scaled to a unit diagonal so that nodes of small degree stay accurate."""
    scale = degrees**-0.5
    values, vectors = np.linalg.eigh(np.eye(len(scale)) - scale[:, None] * weights * scale)
    kept = values > _NULL_EIGENVALUE
    vectors = scale[:, None] * vectors[:, kept]
    return (vectors / values[kept]) @ vectors.T


def _coarsen(weights: sparse.csr_array) -> tuple[Indices, sparse.csr_array]:
    """Each node's aggregate of about two nodes, and the weights between the aggregates (the Galerkin product)."""
    aggregates = _match_pairs(weights.indptr, weights.indices, weights.data)
    nodes = len(aggregates)
    shape = nodes, int(aggregates.max()) + 1

    to_aggregates = sparse.csr_array((weights.data, aggregates[weights.indices], weights.indptr), shape)
    prolongation = sparse.csr_array((np.ones(nodes), aggregates, np.arange(nodes + 1, dtype=aggregates.dtype)), shape)
    coarse = prolongation.T.tocsr() @ to_aggregates

    rows = np.arange(coarse.shape[0]).repeat(np.diff(coarse.indptr))
    coarse.data[coarse.indices == rows] = 0
    coarse.eliminate_zeros()
    return aggregates, coarse


@jit
def _match_pairs(pointers: Indices, columns: Indices, weights: Array) -> Indices:
    """Pair each node with its strongest unmatched neighbour or, if that is weak, add it to the strongest one's pair."""
    aggregates = np.full(len(pointers) - 1, -1, columns.dtype)
    count = 0
    for node in range(len(aggregates)):
        if aggregates[node] >= 0:
            continue

        strongest, strongest_weight = node, 0.0
        unmatched, unmatched_weight = node, 0.0
        for entry in range(pointers[node], pointers[node + 1]):
            if weights[entry] > strongest_weight:
                strongest, strongest_weight = columns[entry], weights[entry]
            if weights[entry] > unmatched_weight and aggregates[columns[entry]] < 0:
                unmatched, unmatched_weight = columns[entry], weights[entry]

        if unmatched_weight >= _STRONG_CONNECTION * strongest_weight:
            aggregates[node] = aggregates[unmatched] = count
            count += 1
        else:
            aggregates[node] = aggregates[strongest]
    return aggregates


@jit
def _smooth(
    pointers: Indices, columns: Indices, weights: Array, inverse_degrees: Array, x: Array, b: Array, backward: bool
) -> None:
    """One Gauss-Seidel sweep. With unsigned indices, Numba omits its check for negative ones."""
    nodes, width = x.shape
    for step in range(nodes):
        node = np.uint64(nodes - 1 - step if backward else step)
        for vector in range(width):
            total = b[node, vector]
            for entry in range(np.uint64(pointers[node]), np.uint64(pointers[node + np.uint64(1)])):
                total += weights[entry] * x[np.uint64(columns[entry]), vector]
            x[node, vector] = total * inverse_degrees[node]


@jit
def _restrict_residual(
    pointers: Indices,
    columns: Indices,
    weights: Array,
    ground: Array,
    aggregates: Indices,
    x: Array,
    b: Array,
    sums: Array,
) -> None:
    """Add each node's residual to its aggregate's entry of `sums`."""
    nodes, width = x.shape
    for node in range(nodes):
        for vector in range(width):
            own = x[node, vector]
            total = b[node, vector] - ground[node] * own
            for entry in range(np.uint64(pointers[node]), np.uint64(pointers[node + 1])):
                total += weights[entry] * (x[np.uint64(columns[entry]), vector] - own)
            sums[aggregates[node], vector] += total
