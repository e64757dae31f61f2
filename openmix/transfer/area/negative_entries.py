"""Remove the small negative entries of a matrix within its sparsity pattern, preserving every row and column sum.

If a filament is thinner than the errors of its two sides, they cross, which gives it a negative area in some boxes.
A negative entry (i, j) is removed by 2 x 2 updates that add an amount to (i, j) and (k, l), and subtract it from
(i, l) and (k, j).
"""

import numpy as np
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices
from .polygons import AREA_TOLERANCE


def remove(matrix: sparse.csr_array) -> None:
    """In place, on sorted indices. An entry for which the pattern has no such update stays negative."""
    if matrix.data.min(initial=0) >= 0:
        return

    positions = np.arange(matrix.nnz, dtype=matrix.indptr.dtype)
    by_column = sparse.csr_array((positions, matrix.indices, matrix.indptr), matrix.shape).tocsc()
    _remove(matrix.indptr, matrix.indices, matrix.data, by_column.indptr, by_column.indices, by_column.data)
    matrix.data[np.abs(matrix.data) <= AREA_TOLERANCE] = 0
    matrix.eliminate_zeros()


@jit
def _remove(
    starts: Indices, columns: Indices, values: Array, column_starts: Indices, rows: Indices, entries: Indices
) -> None:
    """The last three give the pattern by columns, with each entry's index in `values`."""
    for column in range(len(column_starts) - 1):
        first, last = column_starts[column], column_starts[column + 1]
        for slot in range(first, last):
            negative = entries[slot]

            # The nearest rows first: they are the filaments beside this one.
            for attempt in range(2, 2 * (last - first)):
                if values[negative] >= 0:
                    break
                donor_slot = slot + (attempt // 2 if attempt % 2 else -(attempt // 2))
                if not first <= donor_slot < last or values[entries[donor_slot]] <= 0:
                    continue
                donor = entries[donor_slot]
                for direction in (1, -1):
                    _update_rows(starts, columns, values, rows[slot], negative, rows[donor_slot], donor, direction)


@jit
def _update_rows(
    starts: Indices,
    columns: Indices,
    values: Array,
    row: int,
    negative: int,
    other_row: int,
    donor: int,
    direction: int,
) -> None:
    """Scan two rows from the entries `negative` and `donor`, and apply an update in each column that they share."""
    own = negative + direction
    other = donor + direction
    while starts[row] <= own < starts[row + 1] and starts[other_row] <= other < starts[other_row + 1]:
        if values[negative] >= 0 or values[donor] <= 0:
            return

        lead = (columns[own] - columns[other]) * direction
        if lead == 0 and values[own] > 0:
            amount = min(-values[negative], values[donor], values[own])
            values[negative] += amount
            values[donor] -= amount
            values[own] -= amount
            values[other] += amount
        if lead <= 0:
            own += direction
        if lead >= 0:
            other += direction
