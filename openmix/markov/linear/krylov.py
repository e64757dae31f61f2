"""Preconditioned iteration for A x = b, where A = I - B and B is one large class.

An incomplete factorisation removes the error that travels with the flow. In an island the error also
has to diffuse from one invariant circle to the next, which takes thousands of periods. A coarse level
removes that part: its unknowns are groups of boxes whose time averages of random functions agree,
which are the boxes of one circle.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...core.parallel import jit
from ...core.types import Array

_AVERAGES, _PERIODS, _GROUPS = 4, 30, 600


@jit
def _factorise(pointers: Any, columns: Any, values: Any) -> Any:
    """ILU(0) in place, on sorted rows that hold their diagonal. Returns where the diagonal is."""
    n = len(pointers) - 1
    diagonal, where = np.empty(n, np.int64), np.full(n, -1, np.int64)
    for i in range(n):
        for p in range(pointers[i], pointers[i + 1]):
            where[columns[p]] = p
        diagonal[i] = where[i]
        for p in range(pointers[i], diagonal[i]):
            k = columns[p]
            values[p] /= values[diagonal[k]]
            for q in range(diagonal[k] + 1, pointers[k + 1]):
                if where[columns[q]] >= 0:
                    values[where[columns[q]]] -= values[p] * values[q]
        for p in range(pointers[i], pointers[i + 1]):
            where[columns[p]] = -1
    return diagonal


@jit
def _substitute(pointers: Any, columns: Any, values: Any, diagonal: Any, b: Any) -> Any:
    x = b.copy()
    for i in range(len(x)):
        total = x[i]
        for p in range(np.uint64(pointers[i]), np.uint64(diagonal[i])):
            total -= values[p] * x[np.uint32(columns[p])]
        x[i] = total
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for p in range(np.uint64(diagonal[i] + 1), np.uint64(pointers[i + 1])):
            total -= values[p] * x[np.uint32(columns[p])]
        x[i] = total / values[diagonal[i]]
    return x


class Averages:
    """What a class does to a few vectors over some dozens of periods."""

    def __init__(self, block: sparse.csr_array) -> None:
        self.block = block

    def _relaxed(self, matrix: Any, vectors: Array) -> Array:
        for _ in range(_PERIODS):
            vectors = 0.3 * vectors + 0.7 * (matrix @ vectors)  # lingering damps rotation
        return vectors

    @cached_property
    def survival(self) -> Array:
        """The share of each box's fluid that is still in the class."""
        return self._relaxed(self.block, np.ones(self.block.shape[0]))

    @cached_property
    def density(self) -> Array:
        """What is left of a uniform density."""
        return self._relaxed(self.block.T, np.ones(self.block.shape[0]))

    @cached_property
    def slow(self) -> bool:
        return bool(0.95 < self.survival.max() < 1.01)

    @cached_property
    def groups(self) -> Any:
        from scipy.spatial import KDTree

        n, rng = self.block.shape[0], np.random.default_rng(0)
        means = self._relaxed(self.block, rng.random((n, _AVERAGES))) / self.survival[:, None]
        features = np.c_[means / (means.std(axis=0) + 1e-300), 2 * self.survival / (self.survival.std() + 1e-9)]
        centres = features[rng.choice(n, min(_GROUPS, n // 8), p=self.survival / self.survival.sum())]
        return np.unique(KDTree(centres).query(features)[1], return_inverse=True)[1]

    def grouped(self, shape: Array) -> sparse.csr_array:
        """One column per group, holding its part of `shape`."""
        return sparse.csr_array((shape, self.groups, np.arange(len(shape) + 1)))

    @cached_property
    def age(self) -> Array:
        """A coarse estimate of the backward residence time, which peaks where fluid gathers."""
        up, down = self.grouped(self.survival), self.grouped(self.density)
        coarse = (down.T @ ((1 + 1e-10) * up - self.block @ up)).toarray()
        return down @ np.abs(np.linalg.solve(coarse.T, up.sum(axis=0)))


class Iteration:
    """Solves `matrix` x = b. With `left`, `matrix` is the transpose of the system that `averages` describes."""

    def __init__(self, matrix: sparse.csr_array, averages: Averages, left: bool) -> None:
        self.matrix = matrix
        matrix.sort_indices()
        factors = matrix.indptr, matrix.indices, matrix.data.copy()
        self.factors = *factors, _factorise(*factors)
        self.coarse = None
        if averages.slow:
            up, down = averages.grouped(averages.survival), averages.grouped(averages.density)
            up, down = (down, up.T.tocsr()) if left else (up, down.T.tocsr())
            image = matrix @ up
            with suppress(np.linalg.LinAlgError):
                self.coarse = up, down, image, np.linalg.inv((down @ image).toarray())

    def approximate(self, b: Array) -> Array:
        if self.coarse is None:
            return _substitute(*self.factors, b)
        up, down, image, inverse = self.coarse
        weights = inverse @ (down @ b)
        return up @ weights + _substitute(*self.factors, b - image @ weights)

    def solve(self, b: Array) -> Array | None:
        """None if the residual does not become small."""
        scale = np.abs(b).max()
        b = b / scale
        guide = linalg.LinearOperator(self.matrix.shape, self.approximate, dtype=float)
        x = self.approximate(b)  # BiCGSTAB breaks down from a zero start
        with np.errstate(all="ignore"):
            for method, limit in [(linalg.bicgstab, 1000), (linalg.bicgstab, 1000), (linalg.gcrotmk, 100)]:
                start = x if np.abs(x).max() < 1e12 else None
                x, _ = method(self.matrix, b, start, M=guide, rtol=1e-12, maxiter=limit)
                if np.abs(self.matrix @ x - b).max() <= 1e-10 + 1e-13 * min(np.abs(x).max(), 1e6):
                    return x * scale
        return None
