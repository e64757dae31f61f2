"""Pay off the small negative entries of a matrix within its own pattern, keeping every row and column sum.

The two sides of a filament that is thinner than their errors cross, which gives it a negative area in some boxes.
Such a debt at (i, j) is paid round a rectangle: (i, j) and (k, l) gain what (i, l) and (k, j) lose.
"""

import numpy as np
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices
from .polygons import NOISE


def pay(matrix: sparse.csr_array) -> None:
    """In place, on sorted indices. A debt that lies on no such rectangle stays."""
    if matrix.data.min(initial=0) >= 0:
        return

    places = np.arange(matrix.nnz, dtype=matrix.indptr.dtype)
    by_column = sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape).tocsc()
    _pay(matrix.indptr, matrix.indices, matrix.data, by_column.indptr, by_column.indices, by_column.data)
    matrix.data[np.abs(matrix.data) <= NOISE] = 0
    matrix.eliminate_zeros()


@jit
def _pay(
    starts: Indices, columns: Indices, values: Array, column_starts: Indices, rows: Indices, entries: Indices
) -> None:
    """The last three give the pattern by columns, with each entry's place in `values`."""
    for column in range(len(column_starts) - 1):
        first, last = column_starts[column], column_starts[column + 1]
        for debtor in range(first, last):
            debt = entries[debtor]

            # The nearest rows first: they are the filaments beside this one.
            for turn in range(2, 2 * (last - first)):
                if values[debt] >= 0:
                    break
                lender = debtor + (turn // 2 if turn % 2 else -(turn // 2))
                if first <= lender < last and values[entries[lender]] > 0:
                    for direction in (1, -1):
                        _borrow(starts, columns, values, rows[debtor], debt, rows[lender], entries[lender], direction)


@jit
def _borrow(
    starts: Indices, columns: Indices, values: Array, row: int, debt: int, other_row: int, credit: int, direction: int
) -> None:
    """Walk along two rows from the entries `debt` and `credit`, and pay through each column that they share."""
    own = debt + direction
    other = credit + direction
    while starts[row] <= own < starts[row + 1] and starts[other_row] <= other < starts[other_row + 1]:
        if values[debt] >= 0 or values[credit] <= 0:
            return

        lead = (columns[own] - columns[other]) * direction
        if lead == 0 and values[own] > 0:
            amount = min(-values[debt], values[credit], values[own])
            values[debt] += amount
            values[credit] -= amount
            values[own] -= amount
            values[other] += amount
        if lead <= 0:
            own += direction
        if lead >= 0:
            other += direction
