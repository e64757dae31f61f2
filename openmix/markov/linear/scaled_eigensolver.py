"""The leading eigenpair of a class whose eigenvector spans more orders of magnitude than a float has digits.

That is so where fluid returns only by diffusing against a stream. A small residual then proves nothing, since it
hides the small entries. But with D the diagonal matrix of a rough eigenvector, D^-1 B D has the same eigenvalues and
an eigenvector near 1. Powers of B give such a D: they subtract nothing, so each entry keeps its own digits.
Where fluid moves too slowly for powers, inverse iteration follows, with a shift that keeps it positive (Noda's).
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...core.types import Array

_POWERS = 100  # in each round; few enough that no entry underflows
_ROUNDS = 200
_INVERSE_ROUNDS = 100
_FACTORISABLE = 500_000  # entries
_BRACKET = 1e-7  # the width, as a share of the eigenvalue, to which it must be enclosed


def steep_eigenpair(matrix: sparse.sparray) -> tuple[float, Array] | None:
    """The eigenvalue and the right eigenvector, with its largest entry 1; None if they do not settle."""
    scaled = sparse.csr_array(matrix, copy=True)
    rows = np.repeat(np.arange(scaled.shape[0]), np.diff(scaled.indptr))
    log_vector = np.zeros(scaled.shape[0])

    rounds = _ROUNDS + _INVERSE_ROUNDS if scaled.nnz <= _FACTORISABLE else _ROUNDS
    for number in range(1, rounds + 1):
        factors = _powers(scaled) if number <= _ROUNDS else _inverse_step(scaled)
        if number.bit_count() == 1:  # after 1, 2, 4, ... rounds
            factors = _arnoldi(scaled, factors)

        scaled.data *= factors[scaled.indices] / factors[rows]
        log_vector += np.log(factors)

        # The eigenvalue lies between the least and the greatest row sum (Collatz and Wielandt).
        sums = scaled.sum(axis=1)
        if not np.isfinite(sums).all():
            break
        if np.ptp(sums) < _BRACKET * sums.max():
            return float(sums.mean()), np.exp(log_vector - log_vector.max())
    return None


def _powers(matrix: sparse.csr_array) -> Array:
    lingering = matrix.sum(axis=1).max() / 4  # damps a cycle
    vector = np.ones(matrix.shape[0])
    for _ in range(_POWERS):
        vector = matrix @ vector + lingering * vector
        vector /= vector.max()
    return vector


def _inverse_step(matrix: sparse.csr_array) -> Array:
    """A shift above every row sum gives an M-matrix, whose factors without pivoting keep the digits of each entry."""
    size = matrix.shape[0]
    shift = matrix.sum(axis=1).max() * (1 + _BRACKET / 100)
    system = (shift * sparse.eye_array(size) - matrix).tocsc()
    factors = linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    vector = np.ones(size)
    for _ in range(10):  # a solve costs far less than the factors
        vector = factors.solve(vector / vector.max())
    return vector / vector.max()


def _arnoldi(matrix: sparse.csr_array, start: Array) -> Array:
    """The eigenvector, if it is by now flat enough to be found; or else `start`."""
    if start.min() > 1e-4:
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(matrix, 1, which="LR", v0=start, tol=1e-12, maxiter=100)
            vector = vectors[:, 0]
            vector = (vector / vector[np.abs(vector).argmax()]).real
            if vector.min() > 1e-10:
                return vector
    return start
