"""Newton's method for the sums of a matrix.

Take a matrix M whose rows fit their totals r. Multiply each entry by 1 + x_j - m_i, where m_i is the mean of x over
row i. The rows still fit, and the column sums s change by exactly J x, where J = diag(s) - M^T diag(1/r) M. That is
a graph Laplacian, which we damp slightly. So one solve is enough, unless it would make entries negative.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..core.parallel import jit
from ..core.types import Array, Indices, Mask

MOST_GROUPS = 3000  # unknowns of the preconditioner's coarse level
ITERATIONS_BEFORE_DIRECT = 60  # iterations for three digits, after which a direct solve is likely to be quicker
MOST_ITERATIONS = 1000
LARGE_ERROR = 0.02  # an error at which the sums may be out of reach, so that a long solve would be wasted
INEXACT_RESIDUAL = 0.03  # the share of the error that an inexact solve leaves
SMALL_CHANGE = 0.5  # if no entry changes by more than this share, J stays much the same
MOST_GROWTH = 10.0  # of an entry in one step

LinearMap = Callable[[Array], Array]


class Newton:
    """Steps that bring the columns of `matrix`, in place, to their totals. `tolerance` is relative."""

    def __init__(
        self, matrix: sparse.csr_array, row_totals: Array, column_totals: Array, boxes: Indices | None, tolerance: float
    ) -> None:
        self.matrix = matrix
        self.boxes = boxes
        self.tolerance = tolerance
        self.per_row = np.nan_to_num(1 / row_totals)
        self.fixed = ~np.isnan(column_totals)
        self.wanted = np.where(self.fixed, column_totals, 1)

        self._csr = matrix.indptr, matrix.indices, matrix.data
        self._preconditioner: LinearMap | None = None
        self._is_linear = False  # whether the last step changed the entries little

    def step(self, column_sums: Array) -> None:
        """The rows must fit. Solves are inexact for as long as entries have to be kept from turning negative."""
        sums = np.where(self.fixed, column_sums, 1)
        error = float(np.abs(sums / self.wanted - 1).max())
        damped = sums + self.wanted * (1e-4 * min(error, 1) + 1e-13)

        residual = min(INEXACT_RESIDUAL, 0.3 * self.tolerance / error) if self._is_linear else INEXACT_RESIDUAL
        change = self._solve(damped, self.wanted - sums, residual, error > LARGE_ERROR)

        least = float(np.clip(error**0.5, 0.01, 0.3))  # the nearer the end, the faster an entry may vanish
        lowest, highest = _apply(*self._csr, self.per_row, change, least)
        self._is_linear = lowest > 1 - SMALL_CHANGE and highest < 1 + SMALL_CHANGE
        if not self._is_linear:
            self._preconditioner = None

    def _solve(self, damped: Array, b: Array, residual: float, is_error_large: bool) -> Array:
        """Solve J x = b to this relative `residual`. x is 0 in the free columns."""
        if self._preconditioner is None:
            self._preconditioner = self._two_levels(damped)

        def jacobian(x: Array) -> Array:
            return damped * x - self.fixed * _normal_product(*self._csr, self.per_row, x)

        can_factorise = _is_cheap_to_factorise(self.matrix, self.boxes)
        iterations = int(ITERATIONS_BEFORE_DIRECT * max(1, -np.log10(residual) / 3))
        shape = (len(b), len(b))
        x, unfinished = linalg.cg(
            linalg.LinearOperator(shape, jacobian, dtype=float),
            b,
            M=linalg.LinearOperator(shape, self._preconditioner, dtype=float),
            rtol=residual,
            maxiter=iterations if can_factorise or is_error_large else MOST_ITERATIONS,
        )
        if unfinished and can_factorise:
            each_alone = sparse.eye_array(len(b), format="csr")[:, self.fixed]
            self._preconditioner = self._solver_on(each_alone, damped)
            return self._preconditioner(b)
        return x

    def _two_levels(self, damped: Array) -> LinearMap:
        """An approximate inverse of J: its diagonal for oscillatory errors, and a coarse solve for smooth ones."""
        diagonal = damped - self.fixed * _squares_by_column(*self._csr, self.per_row, len(damped))
        if self.boxes is None:
            return lambda residual: residual / diagonal

        coarse = self._solver_on(_blocks(self.boxes, self.fixed), damped)
        return lambda residual: residual / diagonal + coarse(residual)

    def _solver_on(self, groups: sparse.csr_array, damped: Array) -> LinearMap:
        """Solves J x = b directly, for an x that is constant on each of the groups."""
        gather = groups.T.tocsr()
        grouped = scale_rows(self.matrix @ groups, np.sqrt(self.per_row))
        jacobian = sparse.diags_array(gather @ damped) - grouped.T @ grouped
        factors = linalg.splu(jacobian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return lambda b: groups @ factors.solve(gather @ b)


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """Multiply each row by its factor, in place."""
    _scale(matrix.indptr, matrix.data, factors)
    return matrix


@jit
def _scale(pointers: Indices, values: Array, factors: Array) -> None:
    """NumPy would need an array as large as the matrix for this."""
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            values[entry] *= factors[row]


# Below, unsigned indices spare Numba its test for negative ones.


@jit
def _normal_product(pointers: Indices, columns: Indices, values: Array, per_row: Array, x: Array) -> Array:
    """M^T diag(1/r) M x, from one pass over M."""
    result = np.zeros(len(x))
    for row in range(len(per_row)):
        entries = range(np.uint64(pointers[row]), np.uint64(pointers[row + 1]))
        total = 0.0
        for entry in entries:
            total += values[entry] * x[np.uint32(columns[entry])]

        mean = total * per_row[row]
        for entry in entries:
            result[np.uint32(columns[entry])] += values[entry] * mean
    return result


@jit
def _squares_by_column(pointers: Indices, columns: Indices, values: Array, per_row: Array, count: int) -> Array:
    """The diagonal of M^T diag(1/r) M."""
    result = np.zeros(count)
    for row in range(len(per_row)):
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            result[np.uint32(columns[entry])] += values[entry] ** 2 * per_row[row]
    return result


@jit
def _apply(
    pointers: Indices, columns: Indices, values: Array, per_row: Array, x: Array, least: float
) -> tuple[float, float]:
    """Multiply each entry by its factor, held from `least` to `MOST_GROWTH`. Returns the range of the factors."""
    lowest = highest = 1.0
    for row in range(len(per_row)):
        entries = range(np.uint64(pointers[row]), np.uint64(pointers[row + 1]))
        total = 0.0
        for entry in entries:
            total += values[entry] * x[np.uint32(columns[entry])]

        for entry in entries:
            factor = 1 + (x[np.uint32(columns[entry])] - total * per_row[row])
            lowest = min(lowest, factor)
            highest = max(highest, factor)
            values[entry] *= min(max(factor, least), MOST_GROWTH)
    return lowest, highest


def _is_cheap_to_factorise(matrix: sparse.csr_array, boxes: Indices | None) -> bool:
    """True for short rows in 2D, and for streamlines that hardly mix. In both, iteration converges slowly."""
    row_length = matrix.nnz / matrix.shape[0]
    is_plane = boxes is None or len(boxes) <= 2
    return bool(row_length < 4 or (is_plane and row_length < 12 and matrix.shape[1] < 1_000_000))


def _blocks(boxes: Indices, fixed: Mask) -> sparse.csr_array:
    """A 1 in the row of each fixed box, in the column of the cube of boxes that it is in."""
    index = boxes[:, fixed] - boxes[:, fixed].min(axis=1, keepdims=True)
    width = max(3, int(np.ceil((fixed.sum() / MOST_GROUPS) ** (1 / len(boxes)))))
    cube = np.ravel_multi_index(tuple(index // width), index.max(axis=1) // width + 1)
    _, group = np.unique(cube, return_inverse=True)

    pointers = np.concatenate([[0], np.cumsum(fixed)]).astype(np.int32)
    return sparse.csr_array((np.ones(len(group)), group.astype(np.int32), pointers), (len(fixed), group.max() + 1))
