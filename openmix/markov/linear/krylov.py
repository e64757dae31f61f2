"""Preconditioned iteration for A x = b, where A = I - B and B is one large class.

An incomplete factorisation removes the error that travels with the flow. In an island the error also has to diffuse
from one invariant circle to the next. A coarse level, with one unknown for each group of `Averages`, removes that part.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...core.types import Array
from .averages import Averages
from .incomplete_lu import IncompleteLU

# Each goes on from the last, for at most so many iterations. A restart often cures a breakdown of BiCGSTAB.
_ATTEMPTS = [(linalg.bicgstab, 1000), (linalg.bicgstab, 1000), (linalg.gcrotmk, 100)]
_DIVERGED = 1e12


class _CoarseLevel:
    """The system, restricted to one unknown for each group."""

    def __init__(self, matrix: sparse.csr_array, averages: Averages, left: bool) -> None:
        self.spread = averages.basis(left)
        self.gather = averages.basis(not left).T.tocsr()
        self.image = matrix @ self.spread
        self.inverse = np.linalg.inv((self.gather @ self.image).toarray())

    def solve(self, b: Array) -> tuple[Array, Array]:
        """The coarse solution on all boxes, and the residual that it leaves."""
        weights = self.inverse @ (self.gather @ b)
        return self.spread @ weights, b - self.image @ weights


class Iteration:
    """Solves `matrix` x = b. With `left`, `matrix` is the transpose of the system that `averages` describes."""

    def __init__(self, matrix: sparse.csr_array, averages: Averages, left: bool) -> None:
        self.matrix = matrix
        self.factors = IncompleteLU(matrix)

        self.coarse = None
        if averages.slow:
            with suppress(np.linalg.LinAlgError):
                self.coarse = _CoarseLevel(matrix, averages, left)

    def approximate(self, b: Array) -> Array:
        """The preconditioner: a cheap and rough solution."""
        if self.coarse is None:
            return self.factors.solve(b)

        x, residual = self.coarse.solve(b)
        return x + self.factors.solve(residual)

    def solve(self, b: Array) -> Array | None:
        """The solution; None if the residual does not become small."""
        scale = np.abs(b).max()
        b = b / scale
        preconditioner = linalg.LinearOperator(self.matrix.shape, self.approximate, dtype=float)

        x = self.approximate(b)  # BiCGSTAB breaks down from a zero start
        with np.errstate(all="ignore"):
            for method, iterations in _ATTEMPTS:
                start = x if np.abs(x).max() < _DIVERGED else None
                x, _ = method(self.matrix, b, start, M=preconditioner, rtol=1e-12, maxiter=iterations)
                if self._is_solution(x, b):
                    return x * scale
        return None

    def _is_solution(self, x: Array, b: Array) -> bool:
        """Rounding leaves a residual in proportion to x. Past a limit, a large x is no excuse for one."""
        allowed = 1e-10 + 1e-13 * min(np.abs(x).max(), 1e6)
        return bool(np.abs(self.matrix @ x - b).max() <= allowed)
