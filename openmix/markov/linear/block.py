"""Solve with I - B, where B holds the transitions within one communicating class.

A class may contain sinks that hold fluid for 1e10 periods and more: at a large alpha, RK4 itself draws particles into
the gyres' centres. I - B is then numerically singular. So we add 1 to the diagonal at one *killing state* in each sink,
solve this well-conditioned system, and undo the change by the Woodbury formula. Its small capacitance matrix is a chain
on the killing states, whose escape probabilities are sums of positive terms and so suffer no cancellation.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ...core import checks
from ...core.parallel import jit
from ...core.types import Array, Indices
from . import ConvergenceError
from .aggregation import Aggregation
from .krylov import KrylovSolver

TIGHT = 1e-12
"""A row whose sum is within this of 1 counts as stochastic: the difference is rounding error."""

# These empirical values choose a method. `classes` checks the residual whichever is used.
_MAX_DIRECT_STATES = 1500  # up to this size, factorising is faster than iterating,
_MAX_DIRECT_ENTRIES = 20_000  # unless there are more entries than this and no slow modes
_MAX_ENVELOPE_RATIO = 2  # a matrix counts as banded if its envelope is at most this many times its entries
_MAX_UNAGGREGATED_STATES = 20  # too few to form aggregates
_MAX_KILLING_STATES = 12  # each costs one solve on each side
_SINK_SURVIVAL = 1 - 1e-4  # a state with a higher survival lies in a sink
_SINK_AGE = 4e4  # the estimated residence time, in periods, from which killing states are used

_MIN_ESCAPE = 1e-13  # the smallest escape probability that a solve can distinguish from zero


class DiagonalBlock:
    """One irreducible nonnegative matrix. Unless it is `scaled`, its rows sum to at most 1."""

    def __init__(self, matrix: sparse.csr_array, scaled: bool = False) -> None:
        self.matrix = matrix
        self.scaled = scaled
        self.size = matrix.shape[0]
        self.aggregation = Aggregation(matrix)

        deficit = 1 - matrix.sum(axis=1)
        self.leak = np.where(deficit > TIGHT, deficit, 0)
        self.closed = not scaled and not self.leak.any()

        is_small = self.size <= _MAX_DIRECT_STATES
        is_cheap = is_small and (matrix.nnz <= _MAX_DIRECT_ENTRIES or scaled or self.aggregation.has_slow_modes)
        self._is_banded = _envelope(matrix.indptr, matrix.indices) <= _MAX_ENVELOPE_RATIO * matrix.nnz
        self._direct = is_cheap or self._is_banded  # also set once an iteration has failed
        self._krylov_solvers: dict[bool, KrylovSolver] = {}
        self._green_functions: dict[bool, Array] = {}

    def solve(self, b: Array, left: bool) -> Array:
        """x with x (I - B) = b if `left`, else (I - B) x = b. Around `unresolved` sinks, |x| is too low."""
        if not b.any():
            return np.zeros_like(b)

        x = self._solve_with_killing(b, left)
        if not len(self.killing_states):
            return x

        transitions = self.green_functions(left=True)[:, self.killing_states]
        escapes = np.maximum(self._escapes, _MIN_ESCAPE)
        returned = _solve_gth(transitions, escapes, x[self.killing_states], left)
        return x + returned @ self.green_functions(left)

    def preconditioner(self, left: bool) -> Callable[[Array], Array]:
        """A cheap approximation to the solve of the system with killing."""
        if self._direct:
            return partial(self._solve_with_killing, left=left)
        return self._krylov_solver(left).precondition

    @cached_property
    def killing_states(self) -> Indices:
        """The state of greatest estimated density in each sink. A closed class counts as one sink."""
        if self.closed:
            density = self.aggregation.density if self.size <= _MAX_UNAGGREGATED_STATES else self.aggregation.age
            return np.array([density.argmax()])

        may_have_sinks = not self.scaled and self.size > _MAX_UNAGGREGATED_STATES and self.aggregation.has_slow_modes
        if not may_have_sinks or self.aggregation.survival.max() <= _SINK_SURVIVAL:
            return np.empty(0, np.intp)

        age = self.aggregation.age
        if age.max() < _SINK_AGE:
            return np.empty(0, np.intp)

        in_sinks = np.flatnonzero(self.aggregation.survival > _SINK_SURVIVAL)
        oldest_first = in_sinks[np.argsort(-age[in_sinks], kind="stable")]

        _, sinks = csgraph.connected_components(self.matrix[oldest_first][:, oldest_first], directed=False)
        _, first_of_each_sink = np.unique(sinks, return_index=True)
        peaks = oldest_first[np.sort(first_of_each_sink)]
        return peaks[age[peaks] > _SINK_AGE / 10][:_MAX_KILLING_STATES]

    def green_functions(self, left: bool) -> Array:
        """For each killing state, its row (`left`) or column of the inverse of the system with killing."""
        if left not in self._green_functions:
            rows = np.zeros((len(self.killing_states), self.size))
            for row, state in zip(rows, self.killing_states, strict=True):
                row[state] = 1
                row[:] = np.maximum(self._solve_with_killing(row, left), 0)
            self._green_functions[left] = rows
        return self._green_functions[left]

    @property
    def unresolved(self) -> Indices:
        """The indices of the killing states whose escape probability is too small to be computed."""
        return np.flatnonzero(self._escapes < _MIN_ESCAPE)

    def withheld(self, mass: Array) -> float:
        """The mass per period that the solve loses in `unresolved` sinks, given its solution on this class."""
        visits = self.green_functions(left=True)[:, self.killing_states].diagonal()
        passing = np.abs(mass[self.killing_states] / visits)
        return float(_MIN_ESCAPE * passing[self.unresolved].sum())

    @cached_property
    def _escapes(self) -> Array:
        """For each killing state, the probability of leaving the class before being killed."""
        return self.green_functions(left=True) @ self.leak

    @cached_property
    def _with_killing(self) -> sparse.csr_array:
        """I - B, with 1 added to the diagonal at each killing state."""
        diagonal = np.ones(self.size)
        diagonal[self.killing_states] = 2
        return (sparse.diags_array(diagonal, format="csr") - self.matrix).tocsr()

    def _solve_with_killing(self, b: Array, left: bool) -> Array:
        # Gauss-Seidel divides by the diagonal.
        if not self._direct and self._with_killing.diagonal().all():
            x = self._krylov_solver(left).solve(b)
            if x is not None:
                return x

        self._direct = True
        return self._factors.solve(b, "T" if left else "N")

    def _krylov_solver(self, left: bool) -> KrylovSolver:
        if left not in self._krylov_solvers:
            matrix = self._with_killing.T.tocsr() if left else self._with_killing
            self._krylov_solvers[left] = KrylovSolver(matrix, self.aggregation, left)
        return self._krylov_solvers[left]

    @cached_property
    def _factors(self) -> linalg.SuperLU:
        needed = 100.0 * self.matrix.nnz if self._is_banded else 0.5 * self.size**2
        checks.memory(needed, f"Factorising a class of {self.size:,} boxes", "Use a larger box_size.")

        # With no pivoting, the factors of an M-matrix give even tiny entries to full relative accuracy.
        options = {} if self.scaled else {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            return linalg.splu(self._with_killing.tocsc(), "NATURAL" if self._is_banded else "MMD_AT_PLUS_A", **options)
        except RuntimeError as error:
            raise ConvergenceError(
                f"A class of {self.size:,} states is numerically singular. Try another box_size."
            ) from error


@jit
def _envelope(pointers: Indices, columns: Indices) -> int:
    """The size of the envelope (profile) of the symmetrised pattern, which bounds the entries of each LU factor."""
    earliest = np.arange(len(pointers) - 1)
    for row in range(len(earliest)):
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            column = np.uint32(columns[entry])
            earliest[row] = min(earliest[row], columns[entry])
            earliest[column] = min(earliest[column], row)

    total = 0
    for state in range(len(earliest)):
        total += state - earliest[state]
    return total


def _solve_gth(rates: Array, leak: Array, b: Array, left: bool) -> Array:
    """Solve with I - rates by the Grassmann-Taksar-Heyman elimination, in which each pivot is a sum of outflows.

    Nothing is subtracted, so a leak far below the machine epsilon keeps its full relative accuracy.
    """
    from scipy.linalg import solve_triangular

    rates = rates.copy()
    leak = leak.copy()
    pivots = np.empty(len(b))
    for state in range(len(b)):
        later = slice(state + 1, None)
        pivots[state] = leak[state] + rates[state, later].sum()

        # Eliminate the state: what would enter it goes directly to its successors.
        rates[later, state] /= pivots[state]
        rates[later, later] += np.outer(rates[later, state], rates[state, later])
        leak[later] += rates[later, state] * leak[state]

    lower = np.eye(len(b)) - np.tril(rates, -1)
    upper = np.diag(pivots) - np.triu(rates, 1)
    if left:
        return solve_triangular(lower.T, solve_triangular(upper.T, b, lower=True))
    return solve_triangular(upper, solve_triangular(lower, b, lower=True))
