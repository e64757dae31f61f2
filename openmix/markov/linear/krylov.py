"""Krylov iteration for A x = b with a two-level right preconditioner, where A = I - B and B is one large class.

A Gauss-Seidel sweep removes the error that is advected with the flow. In an island the error also has to diffuse
from one invariant circle to the next. A coarse correction, with one unknown for each aggregate, removes that part.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import linalg

from ...core.types import Array
from .aggregation import Aggregation
from .gauss_seidel import GaussSeidel

# Methods and their iteration limits. Each restarts from the last result, which often cures a breakdown of BiCGSTAB.
_ATTEMPTS = [(linalg.bicgstab, 1000), (linalg.bicgstab, 1000), (linalg.gcrotmk, 100)]
_TOLERANCE = 1e-12  # on the residual's 2-norm, relative to that of b
_DIVERGED = 1e12  # with b scaled to 1, a larger iterate is discarded

# The true residual is accepted up to the first of these, plus the second times |x|, which counts up to the third.
_ACCEPTED_RESIDUAL = 1e-10
_BACKWARD_ERROR = 1e-13
_MAX_CREDITED_SOLUTION = 1e6


class _CoarseLevel:
    """The Petrov-Galerkin system R A P. Its sparse factors are stored by aggregate, which gives long, fast loops."""

    def __init__(self, matrix: sparse.csr_array, aggregation: Aggregation, left: bool) -> None:
        prolongation = aggregation.basis(left)
        image = matrix @ prolongation
        self.restriction = aggregation.basis(not left).T.tocsr()
        self.factors, self.pivots, zero_pivot = lapack.dgetrf((self.restriction @ image).toarray("F"), overwrite_a=True)
        if zero_pivot:
            raise np.linalg.LinAlgError("The coarse matrix is singular.")

        self.prolongation = prolongation.tocsc()
        self.image = image.tocsc()

    def solve(self, b: Array) -> Array:
        """The coarse solution y. The correction is `prolongation @ y`, and A times that is `image @ y`."""
        y, _ = lapack.dgetrs(self.factors, self.pivots, self.restriction @ b)
        return y


class KrylovSolver:
    """Solves `matrix` x = b. With `left`, `matrix` is the transpose of the system that `aggregation` describes."""

    def __init__(self, matrix: sparse.csr_array, aggregation: Aggregation, left: bool) -> None:
        self.matrix = matrix
        self.smoother = GaussSeidel(matrix)

        self.coarse = None
        if aggregation.has_slow_modes:
            with suppress(np.linalg.LinAlgError):
                self.coarse = _CoarseLevel(matrix, aggregation, left)

    def precondition(self, b: Array) -> Array:
        """An approximate solution: the coarse correction, then symmetric Gauss-Seidel on its residual."""
        if self.coarse is None:
            return self.smoother.precondition(b)

        y = self.coarse.solve(b)
        return self.coarse.prolongation @ y + self.smoother.precondition(b - self.coarse.image @ y)

    def solve(self, b: Array) -> Array | None:
        """The solution; None if the residual does not become small."""
        scale = np.abs(b).max()
        b = b / scale
        tolerance = _TOLERANCE * np.linalg.norm(b)
        preconditioned = linalg.LinearOperator(self.matrix.shape, self._preconditioned_product, dtype=float)

        x = self.precondition(b)  # BiCGSTAB breaks down from a zero start
        with np.errstate(all="ignore"):
            for method, iterations in _ATTEMPTS:
                if not np.abs(x).max() < _DIVERGED:
                    x = np.zeros(len(b))

                correction, _ = method(preconditioned, b - self.matrix @ x, rtol=0, atol=tolerance, maxiter=iterations)
                x += self.precondition(correction)
                if self._is_solution(x, b):
                    return x * scale
        return None

    def _preconditioned_product(self, b: Array) -> Array:
        """The matrix times `precondition(b)`, for less than the two would cost separately."""
        if self.coarse is None:
            return self.smoother.preconditioned_product(b)

        coarse_image = self.coarse.image @ self.coarse.solve(b)
        return coarse_image + self.smoother.preconditioned_product(b - coarse_image)

    def _is_solution(self, x: Array, b: Array) -> bool:
        """Rounding leaves a residual proportional to x. That allowance is capped, so that a diverged x fails."""
        allowed = _ACCEPTED_RESIDUAL + _BACKWARD_ERROR * min(np.abs(x).max(), _MAX_CREDITED_SOLUTION)
        return bool(np.abs(self.matrix @ x - b).max() <= allowed)
