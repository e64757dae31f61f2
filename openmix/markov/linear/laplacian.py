"""Poisson's equation on a weighted graph, by sparse factorisation or by conjugate gradients with multigrid.

The multigrid is our own because the core needs one for coherent sets, and PyAMG has no wheels on some systems. On the
110,000 cells of the book's Kenics mixer, it also takes a third of the time of PyAMG's Ruge-Stuben method.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ...core.types import Array
from . import ConvergenceError, serial
from .multigrid import Multigrid

_MAX_ITERATIONS = 1000  # meshes and grids with cells stretched a hundredfold need 10 to 40
_BACKWARD_ERROR = 1e-13  # the residual that rounding may leave, relative to the diagonal terms of L x


class Laplacian:
    """L = D diag(conductances) D^T, where the `incidence` matrix D has a row for each node and a column for each edge.

    An edge has the entries 1 and -1 at its two nodes. An edge with only one entry leads to the *ground*, where x is 0.
    With `direct`, L is factorised, which is faster for many solves on a graph that is small or planar.

    Attributes
    ----------
    components
        The number of each node's connected component.
    is_floating
        For each component, whether it has no edge to the ground. L is singular there, so the solver grounds its first
        node, which absorbs the sum of b over the component. Where that sum is 0, L x = b holds throughout.
    """

    def __init__(self, incidence: sparse.csr_array, conductances: Array, *, direct: bool) -> None:
        if not np.isfinite(conductances).all():
            raise ConvergenceError("A Poisson problem has non-finite coefficients. Check for cells of zero size.")
        self._direct = direct

        matrix = incidence @ sparse.diags_array(conductances) @ incidence.T
        diagonal = matrix.diagonal()
        self._weights = sparse.csr_array(sparse.diags_array(diagonal) - matrix)
        self._weights.eliminate_zeros()
        self._ground = incidence @ (conductances * incidence.sum(axis=0))  # the column of an inner edge sums to 0

        _, self.components = csgraph.connected_components(self._weights, directed=False)
        self.is_floating = np.bincount(self.components, self._ground) == 0

        _, first_nodes = np.unique(self.components, return_index=True)
        grounded = first_nodes[self.is_floating]
        self._ground[grounded] = np.where(diagonal[grounded] > 0, diagonal[grounded], diagonal.max(initial=0) or 1)
        self._diagonal = self._weights.sum(axis=1) + self._ground

    def __getstate__(self) -> dict[str, object]:
        """SuperLU's factors cannot be pickled. They are computed again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def solve(self, b: Array, tolerance: float = 1e-10) -> Array:
        """x with |L x - b| <= `tolerance` |b| in the 2-norm, up to rounding error; or else a `ConvergenceError`."""
        with serial():
            x = self._factors.solve(b) if self._direct else self._conjugate_gradients(b, tolerance / 2)
            residual = np.linalg.norm(self._apply(x) - b)
            allowed = tolerance * np.linalg.norm(b) + _BACKWARD_ERROR * np.linalg.norm(self._diagonal * x)

        if not residual <= allowed < np.inf:  # written so that NaN fails
            raise ConvergenceError(
                f"A Poisson problem on {len(b):,} cells did not converge (residual {residual:.1e}, where "
                f"{allowed:.1e} is needed). Check for velocities that are not finite, and for degenerate cells."
            )
        return np.asarray(x)

    def _apply(self, x: Array) -> Array:
        return np.asarray(self._diagonal * x - self._weights @ x)

    def _conjugate_gradients(self, b: Array, tolerance: float) -> Array:
        shape = self._weights.shape
        operator = linalg.LinearOperator(shape, self._apply, dtype=float)
        cycle = linalg.LinearOperator(shape, lambda r: self._multigrid.precondition(r.reshape(-1, 1)), dtype=float)
        x, _ = linalg.cg(operator, b, rtol=tolerance, maxiter=_MAX_ITERATIONS, M=cycle)
        return np.asarray(x)

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self._weights, self._ground)

    @cached_property
    def _factors(self) -> linalg.SuperLU:
        matrix = (sparse.diags_array(self._diagonal) - self._weights).tocsc()
        return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
