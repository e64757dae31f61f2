"""Communicating classes, in an order that makes the matrix block triangular, and solves by block substitution.

A general sparse solver does not serve here. Most states are transient, and substitution solves for them exactly in one
pass. The rest can form classes with islands and sinks, on which I - P is nearly singular: for the double gyre at
alpha = 6, SciPy's `gcrotmk` on the whole matrix diverges, and this solver takes 0.18 s.
"""

from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...core.parallel import jit
from ...core.types import Array, Indices, Mask
from . import ConvergenceError, serial
from .block import TIGHT, DiagonalBlock
from .perron import perron

_MAX_RESIDUAL = 1e-9  # relative to the solution or the right-hand side; ten times what `krylov` accepts
_NO_PIVOTS = np.empty(0)


class Classes:
    """The classes of a matrix. A transition never leads to a higher label.

    `labels` gives each state's class, and `sizes` each class's number of states. `large` lists the classes of more
    than one state, and `recurrent` all those to which fluid can return.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.diagonal = matrix.diagonal()

        _, self.labels = csgraph.connected_components(matrix, connection="strong")
        # SciPy numbers the classes in this order, but does not document it.
        if not _is_lower_triangular(matrix.indptr, matrix.indices, self.labels):
            self.labels = in_topological_order(matrix, self.labels)

        self.sizes = np.bincount(self.labels)
        self._starts = np.concatenate([[0], self.sizes.cumsum()])
        self._order = _states_by_label(self.labels, self._starts)

        self.large: list[int] = np.flatnonzero(self.sizes > 1).tolist()
        with_loops = self.labels[self.diagonal > 0].tolist()
        self.recurrent: list[int] = sorted({*self.large, *with_loops})

        self._blocks: dict[int, DiagonalBlock] = {}
        self._eigenpairs: dict[tuple[int, bool], tuple[float, Array]] = {}

    def members(self, label: int) -> Indices:
        """A class's states, in ascending order."""
        return self._order[self._starts[label] : self._starts[label + 1]]

    def block(self, label: int) -> DiagonalBlock:
        """The transitions within a class."""
        if label not in self._blocks:
            members = self.members(label)
            self._blocks[label] = DiagonalBlock(self.matrix[members][:, members])
        return self._blocks[label]

    def leading(self, label: int, left: bool = True) -> tuple[float, Array]:
        """A class's leading eigenvalue, and its eigenvector on the class's members."""
        if self.sizes[label] == 1:
            (state,) = self.members(label)
            return float(self.diagonal[state]), np.ones(1)

        if (label, left) not in self._eigenpairs:
            with serial():
                self._eigenpairs[label, left] = perron(self.block(label), left)
        return self._eigenpairs[label, left]

    @cached_property
    def closed(self) -> Mask:
        """The states of the classes that nothing leaves."""
        closed = self.diagonal >= 1 - TIGHT
        for label in self.large:
            closed[self.members(label)] = self.block(label).closed
        return closed

    @cached_property
    def inexact(self) -> list[int]:
        """The open classes with a sink whose escape probability is too small to be computed."""
        leaking = [label for label in self.large if not self.block(label).closed]
        with serial():
            return [label for label in leaking if len(self.block(label).unresolved)]

    @cached_property
    def sinks(self) -> Mask:
        """The states whose fluid is more likely than not to enter such a sink."""
        sinks = np.zeros(len(self.labels), bool)
        for label in self.inexact:
            block = self.block(label)
            probability = block.green_functions(left=False)[block.unresolved].sum(axis=0)
            sinks[self.members(label)] = probability > 0.5
        return sinks

    def reached(self, states: Mask, backward: bool = False) -> Mask:
        """The states reachable from these, or with `backward` those that reach them; themselves included."""
        if not states.any():
            return states
        graph = self.matrix.T if backward else self.matrix
        periods = csgraph.dijkstra(graph, indices=np.flatnonzero(states), unweighted=True, min_only=True)
        return np.isfinite(periods)

    def solve(self, b: Array, left: bool, *, skip: Mask | None = None, shift: float = 1.0) -> Array:
        """x with x (shift I - P) = b if `left`, else (shift I - P) x = b.

        The classes in `skip`, by default the closed ones, are left out of the system, and x is 0 there.
        """
        if skip is None:
            skip = self.closed
        pivots = np.where(skip, np.inf, shift - self.diagonal)

        x = np.zeros(len(b))
        known = np.array(b, float)  # b, and the terms of P from the states solved so far
        csr = self.matrix.indptr, self.matrix.indices, self.matrix.data
        substitute = _substitute_left if left else _substitute_right

        with serial():
            for label, states in self.stages(left):
                if label is None:
                    substitute(*csr, states, x, known, pivots)
                elif not skip[states[0]]:
                    if not left:
                        _substitute_right(*csr, states, x, known, _NO_PIVOTS)
                    x[states] = self._solve_within(label, known[states], left, shift)
                    if left:
                        _substitute_left(*csr, states, x, known, _NO_PIVOTS)

        self._check_residual(x, b, left, skip, shift)
        return x

    def stages(self, left: bool) -> list[tuple[int | None, Indices]]:
        """All states in the order of solving: downstream if `left`, and otherwise upstream.

        A large class comes with its label. The single states between two large classes come together, with None.
        """
        stages: list[tuple[int | None, Indices]] = []
        done = 0
        for label in self.large:
            stages.append((None, self._order[done : self._starts[label]]))
            stages.append((label, self.members(label)))
            done = self._starts[label + 1]
        stages.append((None, self._order[done:]))

        if not left:
            return stages
        return [(label, states[::-1].copy() if label is None else states) for label, states in reversed(stages)]

    def _solve_within(self, label: int, b: Array, left: bool, shift: float) -> Array:
        if not b.any():
            return b
        block = self.block(label)
        if shift != 1:
            block = DiagonalBlock(block.matrix / shift, scaled=True)
        return block.solve(b / shift, left)

    def _check_residual(self, x: Array, b: Array, left: bool, skip: Mask, shift: float) -> None:
        with np.errstate(invalid="ignore"):
            image = x @ self.matrix if left else self.matrix @ x
            residual = np.abs(shift * x - image - b).max(initial=0, where=~skip)

        size = np.abs(x).max()
        allowed = _MAX_RESIDUAL * max(size, np.abs(b).max())
        if not residual <= allowed < np.inf:  # written so that NaN fails
            raise ConvergenceError(
                f"A solve left a residual of {residual:.1e} for a solution of size {size:.1e}: the matrix is "
                "nearly singular. Try another box_size, or a smaller step."
            )


def in_topological_order(matrix: sparse.csr_array, labels: Indices) -> Indices:
    """The same classes, numbered so that no transition leads to a higher label."""
    entries = matrix.tocoo()
    links = set(zip(labels[entries.row].tolist(), labels[entries.col].tolist(), strict=True))

    sorter = TopologicalSorter[int](dict.fromkeys(labels.tolist(), ()))
    for source, target in links:
        if source != target:
            sorter.add(source, target)

    new_labels = np.argsort(list(sorter.static_order())).astype(labels.dtype)
    return new_labels[labels]


@jit
def _is_lower_triangular(pointers: Indices, columns: Indices, labels: Indices) -> bool:
    """Whether no transition leads to a higher label."""
    for state in range(len(labels)):
        for entry in range(pointers[state], pointers[state + 1]):
            if labels[columns[entry]] > labels[state]:
                return False
    return True


@jit
def _states_by_label(labels: Indices, starts: Indices) -> Indices:
    """A counting sort, given where each label's states start."""
    order = np.empty(len(labels), labels.dtype)
    next_position = starts.copy()
    for state, label in enumerate(labels):
        order[next_position[label]] = state
        next_position[label] += 1
    return order


@jit
def _substitute_left(
    pointers: Indices, columns: Indices, values: Array, states: Indices, x: Array, b: Array, pivots: Array
) -> None:
    """For each state in turn, solve for x if there are `pivots`, then add its row of P, times x, to `b`."""
    for state in states:
        if len(pivots) and b[state] != 0:
            x[state] = b[state] / pivots[state]
        if x[state] != 0:
            mass = x[state]
            for entry in range(np.uint64(pointers[state]), np.uint64(pointers[state + 1])):
                b[np.uint32(columns[entry])] += mass * values[entry]


@jit
def _substitute_right(
    pointers: Indices, columns: Indices, values: Array, states: Indices, x: Array, b: Array, pivots: Array
) -> None:
    """For each state in turn, add its entry of P x to `b`, then solve for x if there are `pivots`."""
    for state in states:
        for entry in range(pointers[state], pointers[state + 1]):
            b[state] += values[entry] * x[columns[entry]]
        if len(pivots) and b[state] != 0:
            x[state] = b[state] / pivots[state]
