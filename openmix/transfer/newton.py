"""One step of Newton's method for Sinkhorn's problem.

Take a matrix M whose rows fit their totals r. Scale column j by exp(x_j), and fit the rows again. The column sums s
then change by J x, where J = diag(s) - M^T diag(1/r) M. That is a graph Laplacian, which we damp slightly.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..core.parallel import jit
from ..core.types import Array, Indices, Mask

MOST_GROUPS = 3000  # unknowns of the preconditioner's coarse level
PATIENCE = 60  # iterations, after which a direct solve is likely to be quicker
MOST_ITERATIONS = 1000


def improve(matrix: sparse.csr_array, row_totals: Array, column_totals: Array, boxes: Indices | None) -> None:
    """Scale the columns in place, so that they come nearer to their totals."""
    pinned = ~np.isnan(column_totals)
    per_row = np.nan_to_num(1 / row_totals)
    sums = np.where(pinned, matrix.sum(axis=0), 1)
    wanted = np.where(pinned, column_totals, 1)
    error = float(np.abs(sums / wanted - 1).max())
    damped = sums + wanted * (1e-4 * min(error, 1) + 1e-13)

    def jacobian(x: Array) -> Array:
        return damped * x - pinned * ((per_row * (matrix @ (pinned * x))) @ matrix)

    can_factorise = _is_cheap_to_factorise(matrix, boxes)
    shape = (len(sums), len(sums))
    change, unfinished = linalg.cg(
        linalg.LinearOperator(shape, jacobian, dtype=float),
        wanted - sums,
        M=linalg.LinearOperator(shape, _preconditioner(matrix, per_row, damped, pinned, boxes), dtype=float),
        rtol=np.clip(error**0.5, 1e-4, 0.03),
        maxiter=PATIENCE if can_factorise else MOST_ITERATIONS,
    )
    if unfinished and can_factorise:
        each_alone = sparse.eye_array(len(sums), format="csr")[:, pinned]
        change = _solver_on(each_alone, matrix, per_row, damped)(wanted - sums)

    _apply(matrix.indptr, matrix.indices, matrix.data, change, per_row * (matrix @ change))


@jit
def _apply(pointers: Indices, columns: Indices, values: Array, change: Array, row_means: Array) -> None:
    """The linear model holds while the entries of a row change by little against each other, so that is limited."""
    for row in range(len(row_means)):
        for entry in range(pointers[row], pointers[row + 1]):
            exponent = change[columns[entry]] - row_means[row]
            values[entry] *= np.exp(min(max(exponent, -1.0), 1.0))


def _is_cheap_to_factorise(matrix: sparse.csr_array, boxes: Indices | None) -> bool:
    """True for a plane of short rows, and for lanes that hardly meet. These are just where iteration is slow."""
    row_length = matrix.nnz / matrix.shape[0]
    is_plane = boxes is None or len(boxes) <= 2
    return bool(row_length < 4 or (is_plane and row_length < 12 and matrix.shape[1] < 1_000_000))


def _solver_on(
    groups: sparse.csr_array, matrix: sparse.csr_array, per_row: Array, damped: Array
) -> Callable[[Array], Array]:
    """Solves J x = b directly, for an x that is constant on each of the groups."""
    grouped = matrix @ groups
    jacobian = sparse.diags_array(damped @ groups) - grouped.T @ sparse.diags_array(per_row) @ grouped
    factors = linalg.splu(jacobian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda b: groups @ factors.solve(b @ groups)


def _preconditioner(
    matrix: sparse.csr_array, per_row: Array, damped: Array, pinned: Mask, boxes: Indices | None
) -> Callable[[Array], Array]:
    """An approximate inverse of J: its diagonal for rough errors, and a solve on blocks of boxes for smooth ones."""
    squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
    diagonal = damped - pinned * (per_row @ squares)
    del squares
    if boxes is None:
        return lambda residual: residual / diagonal

    coarse = _solver_on(_blocks(boxes, pinned), matrix, per_row, damped)
    return lambda residual: residual / diagonal + coarse(residual)


def _blocks(boxes: Indices, pinned: Mask) -> sparse.csr_array:
    """A 1 in the row of each pinned box, in the column of the cube of boxes that it is in."""
    index = boxes[:, pinned] - boxes[:, pinned].min(axis=1, keepdims=True)
    width = max(3, int(np.ceil((pinned.sum() / MOST_GROUPS) ** (1 / len(boxes)))))
    cube = np.ravel_multi_index(tuple(index // width), index.max(axis=1) // width + 1)
    _, group = np.unique(cube, return_inverse=True)

    pointers = np.concatenate([[0], np.cumsum(pinned)]).astype(np.int32)
    return sparse.csr_array((np.ones(len(group)), group.astype(np.int32), pointers), (len(pinned), group.max() + 1))
