"""Solve with I - B, where B holds the transitions within one communicating class.

A class may contain sinks that hold fluid for 1e10 periods and more: at a large alpha, RK4 itself
draws particles into the gyres' centres. I - B is then singular to rounding. So we drain each sink at
one state, its anchor, solve the well-conditioned system that results, and put the drained fluid back
through a tiny chain on the anchors, whose escape rates are sums of positive terms.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ...core import checks
from ...core.types import Array
from . import ConvergenceError
from .krylov import Averages, Iteration

TIGHT = 1e-12
"""A row that sums to within this of 1 does not leak."""

_DIRECT, _MOST_ANCHORS = 1500, 12
_OLD = 4e4  # the coarse estimate of residence time, in periods, from which anchors pay
_RESOLVED = 1e-13  # the smallest escape probability that a solve can tell from zero


class Block:
    """One irreducible nonnegative matrix. Unless it is `scaled`, its rows sum to at most 1."""

    def __init__(self, matrix: sparse.csr_array, scaled: bool = False) -> None:
        self.matrix, self.scaled, self.size = matrix, scaled, matrix.shape[0]
        self.averages = Averages(matrix)
        leak = 1 - matrix.sum(axis=1)
        self.leak = np.where(leak > TIGHT, leak, 0)
        self.closed = not scaled and not self.leak.any()
        self.direct = self.size <= _DIRECT
        self._iterations: dict[bool, Iteration] = {}
        self._responses: dict[bool, Array] = {}

    @cached_property
    def anchors(self) -> NDArray[np.intp]:
        """The fullest state of each patch that gathers fluid and loses none."""
        if self.scaled or not (self.closed or (self.size > 20 and self.averages.slow)):
            return np.empty(0, np.intp)
        if self.closed:
            return np.array([(self.averages.density if self.size <= 20 else self.averages.age).argmax()])
        age, deep = self.averages.age, np.flatnonzero(self.averages.survival > 1 - 1e-4)
        if age.max() < _OLD:
            return np.empty(0, np.intp)
        deep = deep[np.argsort(-age[deep], kind="stable")]
        patch = csgraph.connected_components(self.matrix[deep][:, deep], directed=False)[1]
        peaks = deep[np.sort(np.unique(patch, return_index=True)[1])]
        return peaks[age[peaks] > _OLD / 10][:_MOST_ANCHORS]

    @cached_property
    def _drained(self) -> sparse.csr_array:
        diagonal = np.ones(self.size)
        diagonal[self.anchors] = 2
        return (sparse.diags_array(diagonal, format="csr") - self.matrix).tocsr()

    @cached_property
    def _factors(self) -> Any:
        checks.memory(0.5 * self.size**2, f"Factorising a class of {self.size:,} boxes", "Use a larger box_size.")
        # With no pivoting, the factors of an M-matrix give even tiny entries to full relative accuracy.
        options = {} if self.scaled else {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            return linalg.splu(self._drained.tocsc(), "MMD_AT_PLUS_A", **options)
        except RuntimeError as error:
            raise ConvergenceError(f"A class of {self.size:,} states is singular to rounding.") from error

    def _iteration(self, left: bool) -> Iteration:
        if left not in self._iterations:
            matrix = self._drained.T.tocsr() if left else self._drained
            self._iterations[left] = Iteration(matrix, self.averages, left)
        return self._iterations[left]

    def _solve_drained(self, b: Array, left: bool) -> Array:
        self.direct |= not self._drained.diagonal().all()
        if not self.direct and (x := self._iteration(left).solve(b)) is not None:
            return x
        self.direct = True
        return self._factors.solve(b, "T" if left else "N")

    def preconditioner(self, left: bool) -> Callable[[Array], Array]:
        """A cheap approximation to the solve with the anchors drained."""
        return (lambda b: self._solve_drained(b, left)) if self.direct else self._iteration(left).approximate

    def responses(self, left: bool) -> Array:
        """One row per anchor: where its fluid goes (left), or whose fluid it gets, until that is drained."""
        if left not in self._responses:
            rows = [self._solve_drained(np.eye(1, self.size, k)[0], left) for k in self.anchors]
            self._responses[left] = np.maximum(np.reshape(rows, (-1, self.size)), 0)
        return self._responses[left]

    @cached_property
    def _escapes(self) -> Array:
        """The probability that an anchor's fluid leaves the class before it is drained again."""
        return self.responses(True) @ self.leak

    @property
    def unresolved(self) -> NDArray[np.intp]:
        """Which anchors hold their fluid for longer than the solve can measure."""
        return np.flatnonzero(self._escapes < _RESOLVED)

    def withheld(self, mass: Array) -> float:
        """How much the `unresolved` anchors keep each period, given the solution on this class."""
        own = self.responses(True)[:, self.anchors].diagonal()
        return float(_RESOLVED * np.abs(mass[self.anchors] / own)[self.unresolved].sum())

    def solve(self, b: Array, left: bool) -> Array:
        """x with x (I - B) = b if `left`, else (I - B) x = b. Around `unresolved` anchors, |x| is too low."""
        if not b.any():
            return np.zeros_like(b)
        x = self._solve_drained(b, left)
        if len(self.anchors):
            escapes = np.maximum(self._escapes, _RESOLVED)
            returned = _solve_leaky(self.responses(True)[:, self.anchors], escapes, x[self.anchors], left)
            x = x + returned @ self.responses(left)
        return x


def _solve_leaky(rates: Array, leak: Array, b: Array, left: bool) -> Array:
    """Solve with I - rates, taking each pivot as a sum of outflows (Grassmann, Taksar and Heyman)."""
    from scipy.linalg import solve_triangular

    rates, leak, pivots = rates.copy(), leak.copy(), np.empty(len(b))
    for k in range(len(b)):
        pivots[k] = leak[k] + rates[k, k + 1 :].sum()
        rates[k + 1 :, k] /= pivots[k]
        rates[k + 1 :, k + 1 :] += np.outer(rates[k + 1 :, k], rates[k, k + 1 :])
        leak[k + 1 :] += rates[k + 1 :, k] * leak[k]
    lower, upper = np.eye(len(b)) - np.tril(rates, -1), np.diag(pivots) - np.triu(rates, 1)
    first, second = (upper.T, lower.T) if left else (lower, upper)
    return solve_triangular(second, solve_triangular(first, b, lower=True))
