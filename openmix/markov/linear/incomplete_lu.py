"""ILU(0): Gaussian elimination that drops every entry outside the matrix's own pattern."""

import numpy as np
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices


class IncompleteLU:
    """The factors of a matrix that stores its whole diagonal. They share its pattern: L below the diagonal, then U."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.sort_indices()
        self.pointers = matrix.indptr
        self.columns = matrix.indices
        self.values = matrix.data.copy()
        self.diagonal = _factorise(self.pointers, self.columns, self.values)

    def solve(self, b: Array) -> Array:
        """x with L U x = b."""
        return _substitute(self.pointers, self.columns, self.values, self.diagonal, b)


@jit
def _factorise(pointers: Indices, columns: Indices, values: Array) -> Indices:
    """Overwrite `values` with the factors, and return the entry at which each row has its diagonal."""
    rows = len(pointers) - 1
    diagonal = np.empty(rows, np.int64)
    entry_of_column = np.full(rows, -1, np.int64)  # in the row at hand, and -1 where it has none

    for row in range(rows):
        for entry in range(pointers[row], pointers[row + 1]):
            entry_of_column[columns[entry]] = entry
        diagonal[row] = entry_of_column[row]

        # Eliminate each entry left of the diagonal, with a multiple of an earlier row.
        for entry in range(pointers[row], diagonal[row]):
            pivot_row = columns[entry]
            values[entry] /= values[diagonal[pivot_row]]
            for above in range(diagonal[pivot_row] + 1, pointers[pivot_row + 1]):
                target = entry_of_column[columns[above]]
                if target >= 0:
                    values[target] -= values[entry] * values[above]

        for entry in range(pointers[row], pointers[row + 1]):
            entry_of_column[columns[entry]] = -1
    return diagonal


@jit
def _substitute(pointers: Indices, columns: Indices, values: Array, diagonal: Indices, b: Array) -> Array:
    """Solve forward with L, then backward with U. Unsigned indices spare Numba its test for negative ones."""
    x = b.copy()
    for row in range(len(x)):
        total = x[row]
        for entry in range(np.uint64(pointers[row]), np.uint64(diagonal[row])):
            total -= values[entry] * x[np.uint32(columns[entry])]
        x[row] = total

    for row in range(len(x) - 1, -1, -1):
        total = x[row]
        for entry in range(np.uint64(diagonal[row] + 1), np.uint64(pointers[row + 1])):
            total -= values[entry] * x[np.uint32(columns[entry])]
        x[row] = total / values[diagonal[row]]
    return x
