"""Make a matrix conserve both mass and volume, as the flow does.

Here an entry is the volume that goes from one box to another. If each row sums to its box's volume, mass is
conserved. If each column does too, a uniform concentration stays uniform, and with nonnegative entries that is the
maximum principle. Scaling rows and columns to such sums is Sinkhorn's problem. Of all matrices that have them, its
solution is the nearest in relative entropy. Sinkhorn's iteration does most of the work. `newton` removes the small,
smooth remainder, by a change that agrees with such a scaling to first order.
"""

import numpy as np
from scipy import sparse

from ..core.parallel import jit, progress
from ..core.types import Array, Indices, Mask
from ..markov.linear import ConvergenceError, serial
from .newton import LARGE_ERROR, Newton, scale_rows

SUM_TOLERANCE = 1e-10  # the relative error that is left in a row or column sum
SWEEPS = 20  # of Sinkhorn's, which are quick at first. Newton's method then takes over.
NEWTON_STEPS = 80
MISSING_OVERLAP_ERROR = 0.2  # an error this large after the sweeps comes from missing overlaps
ATTEMPTS = 16  # with entries spread more widely after each
MOST_FILL = 8  # how many times more entries spreading may make before we give up
ROWS_AT_ONCE = 2**14  # so that a comparison needs no third matrix
COPIES_WHILE_BALANCING = 5  # of the matrix, that memory must hold
SPREAD_SHARE = 0.003  # of an entry, offered to each neighbouring column where the pattern cannot be balanced


def balanced(
    flux: sparse.csr_array,
    row_totals: Array,
    column_totals: Array,
    boxes: Indices | None = None,
    neighbours: sparse.csr_array | None = None,
) -> sparse.csr_array:
    """A copy of `flux` with its entries scaled to give these sums. A total of NaN leaves that sum free.

    `boxes` gives each column's index on a grid, in the shape (dim, columns). It makes the iteration much faster.
    It also lets entries spread to neighbouring boxes, where particles have missed overlaps that the sums need.
    Columns that are not boxes lie only roughly at these indices, and `neighbours` has a 1 for each pair that touches.
    """
    rows = ~np.isnan(row_totals)
    columns = ~np.isnan(column_totals)
    if not flux.sum(axis=1)[rows].all():
        raise _failure()
    matrix = _narrow_copy(_without_empty_columns(flux, columns, boxes))
    most_entries = MOST_FILL * (flux.nnz + 4 * len(rows))

    with serial():
        for attempt in progress(range(1, ATTEMPTS + 1), "Balancing"):
            may_give_up_early = attempt == 1 and boxes is not None
            misfit = _fit(matrix, row_totals, column_totals, boxes, may_give_up_early)
            worst = misfit.max()
            if worst < SUM_TOLERANCE:
                return matrix
            if boxes is None or matrix.nnz > most_entries or np.isnan(worst):
                break

            if neighbours is None:
                is_off = misfit > (LARGE_ERROR if worst > MISSING_OVERLAP_ERROR else worst / 300)
                axes = _axes_to_spread(matrix, columns, boxes, attempt)
                unbalanced = _near(is_off, boxes, axes * 4 ** min(attempt - 1, 6))
                matrix = _spread(matrix, unbalanced, columns, boxes, axes)
            else:
                matrix = _spread_to_neighbours(matrix, misfit > worst / 20, neighbours, reach=attempt)
    raise _failure()


def _narrow_copy(matrix: sparse.csr_array) -> sparse.csr_array:
    """A copy with 32-bit indices if they fit, since the time goes into reading the matrix."""
    index_type = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    parts = matrix.data.astype(float), matrix.indices.astype(index_type), matrix.indptr.astype(index_type)
    return sparse.csr_array(parts, matrix.shape)


def _fit(
    matrix: sparse.csr_array, row_totals: Array, column_totals: Array, boxes: Indices | None, may_give_up_early: bool
) -> Array:
    """Scale in place until the sums fit, or come no nearer. Returns each column's relative error."""
    is_fixed = ~np.isnan(column_totals)
    ones = np.ones(len(column_totals))

    def sweeps(count: int) -> tuple[Array, Array]:
        """Fit the rows, then columns and rows in turn. Returns the columns' sums and their errors."""
        shortfall = ones
        for _ in range(count):
            sums = _sweep(matrix.indptr, matrix.indices, matrix.data, shortfall, row_totals)
            shortfall = np.divide(column_totals, sums, out=ones.copy(), where=is_fixed)
            misfit = np.abs(shortfall - 1)
            if misfit.max() < SUM_TOLERANCE:
                break
        return sums, misfit

    sums, misfit = sweeps(SWEEPS)
    errors = [misfit.max()]
    if may_give_up_early and errors[0] > MISSING_OVERLAP_ERROR:
        return misfit

    newton = Newton(matrix, row_totals, column_totals, boxes, SUM_TOLERANCE)
    while errors[-1] >= SUM_TOLERANCE and len(errors) <= NEWTON_STEPS:
        newton.step(sums)
        sums, misfit = sweeps(4 if errors[-1] > 1e-3 else 1)  # to correct for a step that was clipped
        errors.append(misfit.max())

        has_stalled = len(errors) > 3 and errors[-1] > errors[-4] / 4
        if has_stalled and boxes is not None:
            break
    return misfit


@jit
def _sweep(pointers: Indices, columns: Indices, values: Array, by_column: Array, row_totals: Array) -> Array:
    """In one pass: scale the columns, fit the rows to their totals, and return the columns' new sums."""
    sums = np.zeros(len(by_column))
    for row in range(len(row_totals)):
        entries = range(np.uint64(pointers[row]), np.uint64(pointers[row + 1]))  # unsigned indices are quicker
        total = 0.0
        for entry in entries:
            values[entry] *= by_column[np.uint32(columns[entry])]
            total += values[entry]

        factor = 1.0 if np.isnan(row_totals[row]) else row_totals[row] / total
        for entry in entries:
            values[entry] *= factor
            sums[np.uint32(columns[entry])] += values[entry]
    return sums


def balanced_shares(flux: sparse.csr_array, column_totals: Array, boxes: Indices) -> tuple[sparse.csr_array, float]:
    """From sampled volumes to shares that fill each column to its total, and the share of the fluid that this moved."""
    sums = flux.sum(axis=1)
    fitted = balanced(flux, np.where(sums > 0, sums, np.nan), column_totals, boxes)
    change = share_moved(flux, fitted)
    return with_row_sums(fitted, 1), change


def with_row_sums(matrix: sparse.csr_array, totals: Array | float) -> sparse.csr_array:
    """Scale the rows, in place, to sum to `totals`. An empty row stays empty."""
    sums = matrix.sum(axis=1)
    return scale_rows(matrix, totals / np.where(sums > 0, sums, 1))


def balanced_below_one(matrix: sparse.csr_array, rows: Mask, columns: Mask, boxes: Indices) -> sparse.csr_array:
    """On equal boxes: these rows and columns sum to 1, and the others, which are the openings, to at most 1."""
    for _ in range(10):
        matrix = balanced(matrix, np.where(rows, 1, np.nan), np.where(columns, 1, np.nan), boxes)
        overfull_rows = matrix.sum(axis=1) > 1 + 10 * SUM_TOLERANCE
        overfull_columns = matrix.sum(axis=0) > 1 + 10 * SUM_TOLERANCE
        if not (overfull_rows.any() or overfull_columns.any()):
            return matrix
        rows = rows | overfull_rows
        columns = columns | overfull_columns
    raise _failure()


def share_moved(before: sparse.csr_array, after: sparse.csr_array) -> float:
    """The share of the fluid that balancing sent to another box: half the L1 distance, over the total."""
    distance = 0.0
    for start in range(0, before.shape[0], ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        distance += abs(after[rows] - before[rows]).sum()
    return float(distance / (2 * after.data.sum())) if after.nnz else 0.0


def nonnegative(matrix: sparse.csr_array) -> sparse.csr_array:
    """Remove the small negative areas of polygons that cross themselves, keeping every row and column sum.

    A negative entry is raised to zero, and the rest of its row and of its column are lowered by as much. To restore
    their sums, that amount is added where the rows and columns of the lowered entries cross.
    """
    if matrix.data.min(initial=0) >= 0:
        return matrix

    positive = matrix.maximum(0)
    deficit = (-matrix).maximum(0)
    row_shares = sparse.diags_array(1 / np.maximum(positive.sum(axis=1), 1e-300)) @ positive
    column_shares = positive @ sparse.diags_array(1 / np.maximum(positive.sum(axis=0), 1e-300))

    removed = sparse.diags_array(deficit.sum(axis=1)) @ row_shares + column_shares @ sparse.diags_array(
        deficit.sum(axis=0)
    )
    added = column_shares @ (deficit.T @ row_shares)
    return (positive - removed + added).maximum(0).tocsr()


def _failure() -> ConvergenceError:
    return ConvergenceError(
        "The matrix could not be made to conserve both mass and volume. Use more samples or a smaller step, "
        "and check that no fluid crosses the walls."
    )


def _without_empty_columns(matrix: sparse.csr_array, columns: Mask, boxes: Indices | None) -> sparse.csr_array:
    """No factor fills a box that no particle has reached, so it gets a small share of what reaches its neighbours."""
    for attempt in range(1, 15):
        empty = columns & (matrix.sum(axis=0) == 0)
        if not empty.any():
            return matrix
        if boxes is None:
            break
        matrix = _spread(matrix, empty, columns, boxes, _axes_to_spread(matrix, columns, boxes, attempt))
    raise _failure()


def _axes_to_spread(matrix: sparse.csr_array, columns: Mask, boxes: Indices, attempt: int) -> Mask:
    """At first only those along which some box's fluid already spreads, so that separate streamlines stay apart."""
    together = (matrix.indptr[:-1][np.diff(matrix.indptr) > 1])[:, None] + np.array([0, 1])
    pairs = matrix.indices[together]
    pairs = pairs[columns[pairs].all(axis=1)]
    spreads = (boxes[:, pairs[:, 0]] != boxes[:, pairs[:, 1]]).any(axis=1)
    return spreads if spreads.any() and attempt <= 6 else np.ones(len(boxes), bool)


def _near(unbalanced: Mask, boxes: Indices, reach: Indices) -> Mask:
    """The columns within `reach` boxes of these along each axis. One missed overlap can hide the next."""
    from scipy import ndimage

    index = boxes - boxes.min(axis=1, keepdims=True)
    marks = np.zeros(index.max(axis=1) + 1, bool)
    marks[tuple(index[:, unbalanced])] = True
    return ndimage.maximum_filter(marks, 2 * np.minimum(reach, marks.shape) + 1)[tuple(index)]


def _spread(matrix: sparse.csr_array, unbalanced: Mask, columns: Mask, boxes: Indices, axes: Mask) -> sparse.csr_array:
    """Exchange a small share between each `unbalanced` column and its neighbours, unless they are free and empty."""
    usable = np.flatnonzero(columns | (matrix.sum(axis=0) > 0))[::-1]  # of two in one box, the first counts
    padded = boxes - boxes.min(axis=1, keepdims=True) + 1
    column_at = np.full(padded.max(axis=1) + 2, -1, np.int32)
    column_at[tuple(padded[:, usable])] = usable

    own = np.flatnonzero(unbalanced & columns).astype(np.int32)
    links = sparse.csr_array((len(columns), len(columns)))
    steps = np.eye(len(boxes), dtype=int)[axes]
    for offset in [*steps, *-steps]:
        neighbour = column_at[tuple(padded[:, own] + offset[:, None])]
        exists = neighbour >= 0
        links += sparse.csr_array((np.full(exists.sum(), SPREAD_SHARE), (own[exists], neighbour[exists])), links.shape)
    return (matrix + matrix @ links.maximum(links.T)).tocsr()


def _spread_to_neighbours(
    matrix: sparse.csr_array, unbalanced: Mask, neighbours: sparse.csr_array, reach: int
) -> sparse.csr_array:
    """The same for columns that are cells, and for those within `reach` cells of them."""
    for _ in range(reach):
        unbalanced = unbalanced | (neighbours @ unbalanced > 0)
    links = sparse.diags_array(SPREAD_SHARE * unbalanced) @ neighbours
    return _narrow_copy(matrix + matrix @ links.maximum(links.T))
