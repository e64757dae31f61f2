"""The symmetric Gauss-Seidel preconditioner: a forward sweep and a backward one.

Boxes are numbered along an axis, so the forward sweep follows fluid for as long as it moves one way, and the backward
sweep follows it back: together, once round an island. On these matrices an incomplete LU saves no iterations.
"""

import numpy as np
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices


class GaussSeidel:
    """For A = L + D + U, the approximate inverse of (D + L) D^-1 (D + U). A must store its whole diagonal."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.sort_indices()
        diagonal = _diagonal_entries(matrix.indptr, matrix.indices)
        self._parts = matrix.indptr, diagonal, matrix.indices, matrix.data

    def precondition(self, b: Array) -> Array:
        """An approximate solution of A x = b."""
        return _backward(*self._parts, _forward(*self._parts, b))

    def preconditioned_product(self, b: Array) -> Array:
        """A times `precondition(b)`. The sweeps give (D + U) x, so only L x is left (as in Eisenstat's trick)."""
        halfway = _forward(*self._parts, b)
        return _add_lower(*self._parts, _backward(*self._parts, halfway), halfway)


@jit
def _diagonal_entries(pointers: Indices, columns: Indices) -> Indices:
    diagonal = pointers[:-1].copy()
    for row in range(len(diagonal)):
        while columns[diagonal[row]] < row:
            diagonal[row] += 1
    return diagonal


# With the unsigned indices below, Numba omits its check for negative ones.


@jit
def _forward(pointers: Indices, diagonal: Indices, columns: Indices, values: Array, b: Array) -> Array:
    """D y, where (D + L) y = b."""
    y = np.empty(len(b))
    totals = np.empty(len(b))
    for row in range(len(b)):
        total = b[row]
        for entry in range(np.uint64(pointers[row]), np.uint64(diagonal[row])):
            total -= values[entry] * y[np.uint32(columns[entry])]
        totals[row] = total
        y[row] = total / values[np.uint64(diagonal[row])]
    return totals


@jit
def _backward(pointers: Indices, diagonal: Indices, columns: Indices, values: Array, b: Array) -> Array:
    """x with (D + U) x = b."""
    x = np.empty(len(b))
    for row in range(len(b) - 1, -1, -1):
        total = b[row]
        for entry in range(np.uint64(diagonal[row] + 1), np.uint64(pointers[row + 1])):
            total -= values[entry] * x[np.uint32(columns[entry])]
        x[row] = total / values[np.uint64(diagonal[row])]
    return x


@jit
def _add_lower(pointers: Indices, diagonal: Indices, columns: Indices, values: Array, x: Array, b: Array) -> Array:
    """b + L x, which overwrites b."""
    for row in range(len(b)):
        total = b[row]
        for entry in range(np.uint64(pointers[row]), np.uint64(diagonal[row])):
            total += values[entry] * x[np.uint32(columns[entry])]
        b[row] = total
    return b
