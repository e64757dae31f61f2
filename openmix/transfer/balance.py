"""Make a matrix conserve both mass and volume, as the flow does.

Rows that sum to 1 conserve mass. Columns that sum to 1 keep a uniform concentration uniform, and with
nonnegative entries that is the maximum principle. Only the boxes of the openings may sum to less.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..core.grid import Domain
from ..core.parallel import progress
from ..core.types import Array, Mask
from ..markov.linear import ConvergenceError, serial

_TOLERANCE = 1e-10


def nonnegative(matrix: sparse.csr_array) -> sparse.csr_array:
    """Remove the small negative areas of polygons that cross themselves, keeping every row and column sum.

    A negative entry is paid for by the rest of its row and of its column. The boxes in that column make up
    for it by sending as much to the boxes in that row.
    """
    if matrix.data.min(initial=0) >= 0:
        return matrix
    positive, debt = matrix.maximum(0), (-matrix).maximum(0)
    rows = sparse.diags_array(1 / np.maximum(positive.sum(axis=1), 1e-300)) @ positive
    columns = positive @ sparse.diags_array(1 / np.maximum(positive.sum(axis=0), 1e-300))
    paid = sparse.diags_array(debt.sum(axis=1)) @ rows + columns @ sparse.diags_array(debt.sum(axis=0))
    return (positive - paid + columns @ (debt.T @ rows)).maximum(0).tocsr()


def balanced(matrix: sparse.csr_array, domain: Domain) -> sparse.csr_array:
    """Scale rows and columns (Sinkhorn's problem) so that they sum to 1, or at most 1 in the openings."""
    rows, columns = (np.full(matrix.shape[0], True) if s is None else s < 1e-3 for s in (domain.outlet, domain.inlet))
    with serial():
        for _ in range(10):
            matrix = _scaled(matrix, rows, columns)
            over_rows, over_columns = (matrix.sum(axis=axis) > 1 + 10 * _TOLERANCE for axis in (1, 0))
            if not (over_rows.any() or over_columns.any()):
                return matrix
            rows, columns = rows | over_rows, columns | over_columns
    raise _failure()


def _failure() -> ConvergenceError:
    return ConvergenceError(
        "The matrix could not be made to conserve both mass and volume. Use more samples or a smaller step, "
        "and check that no fluid crosses the walls."
    )


def _scaled(matrix: sparse.csr_array, rows: Mask, columns: Mask) -> sparse.csr_array:
    """A few of Sinkhorn's sweeps, which are quick at first, and then Newton's method."""
    matrix = matrix.copy()
    if not (matrix.sum(axis=1)[rows].all() and matrix.sum(axis=0)[columns].all()):
        raise _failure()
    for sweep in progress(range(100), "Balancing"):
        matrix.data /= np.repeat(np.where(rows, matrix.sum(axis=1), 1), np.diff(matrix.indptr))
        sums = np.where(columns, matrix.sum(axis=0), 1)
        if (error := np.abs(sums - 1).max()) < _TOLERANCE:
            return matrix
        factors = 1 / sums if sweep < 20 else np.exp(np.clip(_newton(matrix, rows, columns, sums, error), -1, 1))
        matrix.data *= factors[matrix.indices]
    raise _failure()


def _newton(matrix: sparse.csr_array, rows: Mask, columns: Mask, sums: Array, error: float) -> Array:
    """The change in the columns' log-scales. The Jacobian is a graph Laplacian, here slightly damped."""
    inner = (sparse.diags_array(1.0 * rows) @ matrix @ sparse.diags_array(1.0 * columns)).tocsr()
    damped = sums + 1e-3 * error + 1e-11
    diagonal = damped - np.bincount(inner.indices, inner.data**2, len(sums))
    jacobian = linalg.LinearOperator(matrix.shape, lambda v: damped * v - (inner @ v) @ inner, dtype=float)
    guide = sparse.diags_array(1 / diagonal)
    return linalg.cg(jacobian, 1 - sums, M=guide, rtol=min(0.1, 3 * error**0.5), atol=_TOLERANCE / 2, maxiter=3000)[0]
