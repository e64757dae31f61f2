"""The leading eigenpair of a class whose eigenvector spans more orders of magnitude than a float has digits.

That happens where fluid returns only by diffusing against a stream. A small residual then says nothing about the small
entries. But with D the diagonal matrix of an approximate eigenvector, D^-1 B D has the same eigenvalues and an
eigenvector near 1. Power iteration gives such a D: it subtracts nothing, so each entry keeps its relative accuracy.
If it converges too slowly, Noda's inverse iteration follows, whose shift preserves positivity.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...core.types import Array

_POWERS_PER_ROUND = 100  # few enough that no entry underflows before the matrix is rescaled
_POWER_ROUNDS = 200
_INVERSE_ROUNDS = 100
_SOLVES_PER_ROUND = 10  # a solve costs far less than the factorisation
_MAX_FACTORISED_ENTRIES = 500_000
_BRACKET_WIDTH = 1e-7  # the relative width to which the eigenvalue must be enclosed

# Arnoldi's method has an absolute error of about 1e-12, so it is only used for vectors without tiny entries.
_MIN_ARNOLDI_START = 1e-4
_MIN_ARNOLDI_RESULT = 1e-10


def scaled_eigenpair(matrix: sparse.sparray) -> tuple[float, Array] | None:
    """The eigenvalue and the right eigenvector, with its largest entry 1; None if they do not converge."""
    scaled = sparse.csr_array(matrix, copy=True)
    rows = np.repeat(np.arange(scaled.shape[0]), np.diff(scaled.indptr))
    log_vector = np.zeros(scaled.shape[0])

    rounds = _POWER_ROUNDS + _INVERSE_ROUNDS if scaled.nnz <= _MAX_FACTORISED_ENTRIES else _POWER_ROUNDS
    for number in range(1, rounds + 1):
        factors = _power_iteration(scaled) if number <= _POWER_ROUNDS else _noda_iteration(scaled)
        if number.bit_count() == 1:  # after 1, 2, 4, ... rounds
            factors = _arnoldi(scaled, factors)

        scaled.data *= factors[scaled.indices] / factors[rows]
        log_vector += np.log(factors)

        # The eigenvalue lies between the least and the greatest row sum (Collatz and Wielandt).
        sums = scaled.sum(axis=1)
        if not np.isfinite(sums).all():
            break
        if np.ptp(sums) < _BRACKET_WIDTH * sums.max():
            return float(sums.mean()), np.exp(log_vector - log_vector.max())
    return None


def _power_iteration(matrix: sparse.csr_array) -> Array:
    shift = matrix.sum(axis=1).max() / 4  # makes a periodic matrix aperiodic
    vector = np.ones(matrix.shape[0])
    for _ in range(_POWERS_PER_ROUND):
        vector = matrix @ vector + shift * vector
        vector /= vector.max()
    return vector


def _noda_iteration(matrix: sparse.csr_array) -> Array:
    """A shift above every row sum gives an M-matrix, whose LU factors without pivoting are accurate entry by entry."""
    size = matrix.shape[0]
    shift = matrix.sum(axis=1).max() * (1 + _BRACKET_WIDTH / 100)
    system = (shift * sparse.eye_array(size) - matrix).tocsc()
    factors = linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    vector = np.ones(size)
    for _ in range(_SOLVES_PER_ROUND):
        vector = factors.solve(vector / vector.max())
    return vector / vector.max()


def _arnoldi(matrix: sparse.csr_array, start: Array) -> Array:
    """The eigenvector, if the scaling has made all its entries large enough for ARPACK; or else `start`."""
    if start.min() > _MIN_ARNOLDI_START:
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(matrix, 1, which="LR", v0=start, tol=1e-12, maxiter=100)
            vector = vectors[:, 0]
            vector = (vector / vector[np.abs(vector).argmax()]).real
            if vector.min() > _MIN_ARNOLDI_RESULT:
                return vector
    return start
