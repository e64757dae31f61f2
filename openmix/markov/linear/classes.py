"""Communicating classes, in an order that makes the matrix block triangular, and solves in that order."""

from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...core.parallel import jit
from ...core.types import Array, Mask
from . import ConvergenceError, serial
from .block import TIGHT, Block
from .perron import perron


@jit
def _descends(pointers: Any, columns: Any, labels: Any) -> bool:
    for i in range(len(labels)):
        for p in range(pointers[i], pointers[i + 1]):
            if labels[columns[p]] > labels[i]:
                return False
    return True


@jit
def _by_label(labels: Any, starts: Any) -> Any:
    order, ends = np.empty(len(labels), labels.dtype), starts.copy()
    for i, label in enumerate(labels):
        order[ends[label]] = i
        ends[label] += 1
    return order


@jit
def _push(pointers: Any, columns: Any, values: Any, states: Any, x: Any, b: Any, pivots: Any) -> None:
    """Pass the states' mass on to `b`, after solving for it if there are `pivots`."""
    for i in states:
        if len(pivots) and b[i] != 0:
            x[i] = b[i] / pivots[i]
        if x[i] != 0:
            for p in range(pointers[i], pointers[i + 1]):
                b[columns[p]] += x[i] * values[p]


@jit
def _pull(pointers: Any, columns: Any, values: Any, states: Any, x: Any, b: Any, pivots: Any) -> None:
    """Add to `b` what the states' destinations hold, then solve for the states if there are `pivots`."""
    for i in states:
        for p in range(pointers[i], pointers[i + 1]):
            b[i] += values[p] * x[columns[p]]
        if len(pivots) and b[i] != 0:
            x[i] = b[i] / pivots[i]


class Classes:
    """The classes of a matrix. A transition never leads to a higher label."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.diagonal = matrix, matrix.diagonal()
        self.arrays = matrix.indptr, matrix.indices, matrix.data
        self.labels = csgraph.connected_components(matrix, connection="strong")[1]
        if not _descends(matrix.indptr, matrix.indices, self.labels):  # SciPy's do, but it does not promise it
            self.labels = _sorted(matrix, self.labels)
        self.sizes = np.bincount(self.labels)
        self.starts = np.r_[0, self.sizes.cumsum()]
        self.order = _by_label(self.labels, self.starts)
        self.large: list[int] = np.flatnonzero(self.sizes > 1).tolist()
        self.recurrent = sorted({*self.large, *self.labels[self.diagonal > 0].tolist()})
        self._blocks: dict[int, Block] = {}
        self._pairs: dict[tuple[int, bool], tuple[float, Array]] = {}

    def members(self, label: int) -> Any:
        return self.order[self.starts[label] : self.starts[label + 1]]

    def block(self, label: int) -> Block:
        if label not in self._blocks:
            members = self.members(label)
            self._blocks[label] = Block(self.matrix[members][:, members])
        return self._blocks[label]

    def leading(self, label: int, left: bool = True) -> tuple[float, Array]:
        """A class's leading eigenvalue, and its eigenvector on the class's members."""
        if self.sizes[label] == 1:
            return float(self.diagonal[self.members(label)[0]]), np.ones(1)
        if (label, left) not in self._pairs:
            with serial():
                self._pairs[label, left] = perron(self.block(label), left)
        return self._pairs[label, left]

    @cached_property
    def closed(self) -> Mask:
        """The states of the classes that nothing leaves."""
        closed = self.diagonal >= 1 - TIGHT
        for label in self.large:
            closed[self.members(label)] = self.block(label).closed
        return closed

    @cached_property
    def inexact(self) -> list[int]:
        """The open classes that hold some fluid for longer than a solve can measure."""
        large = [label for label in self.large if not self.block(label).closed]
        with serial():
            return [label for label in large if len(self.block(label).unresolved)]

    @cached_property
    def sinks(self) -> Mask:
        """The states whose fluid is more likely than not to be held so."""
        sinks = np.zeros(len(self.labels), bool)
        for label in self.inexact:
            block = self.block(label)
            sinks[self.members(label)] = block.responses(False)[block.unresolved].sum(axis=0) > 0.5
        return sinks

    def reached(self, states: Mask, backward: bool = False) -> Mask:
        """The states that these lead to, or with `backward` that lead to these; themselves included."""
        if not states.any():
            return states
        graph = self.matrix.T if backward else self.matrix
        return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(states), unweighted=True, min_only=True))

    def solve(self, b: Array, left: bool, *, skip: Mask | None = None, shift: float = 1.0) -> Array:
        """x with x (shift I - P) = b if `left`, else (shift I - P) x = b.

        The classes in `skip`, by default the closed ones, are left out of the system, and x is 0 there.
        """
        skip = self.closed if skip is None else skip
        x, rest, none = np.zeros(len(b)), np.array(b, float), np.empty(0)
        pivots = np.where(skip, np.inf, shift - self.diagonal)
        large = np.array(self.large, int)
        cuts = np.r_[0, np.c_[self.starts[large], self.starts[large + 1]].ravel(), len(b)]
        sweep, direction = (_push, -1) if left else (_pull, 1)
        with serial():
            for k in range(len(cuts) - 1)[::direction]:  # runs of single states alternate with classes
                states = self.order[cuts[k] : cuts[k + 1]]
                if k % 2 == 0:
                    sweep(*self.arrays, np.ascontiguousarray(states[::direction]), x, rest, pivots)
                elif not skip[states[0]]:
                    if not left:
                        sweep(*self.arrays, states, x, rest, none)
                    if rest[states].any():
                        block = self.block(large[k // 2])
                        block = block if shift == 1 else Block(block.matrix / shift, scaled=True)
                        x[states] = block.solve(rest[states] / shift, left)
                    if left:
                        sweep(*self.arrays, states, x, rest, none)
        with np.errstate(invalid="ignore"):
            residual = np.abs(shift * x - (x @ self.matrix if left else self.matrix @ x) - b)
        worst, size = residual.max(initial=0, where=~skip), np.abs(x).max()
        if not worst <= 1e-9 * max(size, np.abs(b).max()) < np.inf:
            raise ConvergenceError(
                f"A solve left a residual of {worst:.1e} beside a solution of size {size:.1e}: the matrix is "
                "too near to singular. Try another box_size, or a smaller step."
            )
        return x


def _sorted(matrix: sparse.csr_array, labels: Any) -> Any:
    """The same classes, numbered so that no transition leads to a higher label."""
    entries, sorter = matrix.tocoo(), TopologicalSorter[int](dict.fromkeys(labels.tolist(), ()))
    for source, target in set(zip(labels[entries.row].tolist(), labels[entries.col].tolist(), strict=True)):
        if source != target:
            sorter.add(source, target)
    return np.argsort(list(sorter.static_order())).astype(labels.dtype)[labels]
