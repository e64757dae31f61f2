"""Test particles: where they start in a box, and which boxes they reach."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..core import checks
from ..core.grid import Grid
from ..core.parallel import each, jit
from ..core.types import Array, Move

LAYOUTS = ("paper", "midpoint", "quasirandom")
FATES = ("downstream", "upstream", "wall", "stranded", "dry")
"""How a particle can fail to reach a state: by the last side along x, the first or any other, by running onto
land, or by starting there. The last kind does not count as fluid."""

Rows = tuple[NDArray[np.int32], NDArray[np.int32], Array]
"""Consecutive rows of a sparse matrix: entries per row, their columns, their values."""


def offsets(layout: str, samples: int, dim: int, seed: int) -> Array:
    """Starting points as fractions of a box's sides, of shape (dim, samples)."""
    checks.memory(100.0 * dim * samples, f"samples={samples:,}", "Use fewer samples.")
    if layout == "quasirandom":
        from scipy.stats import qmc

        return np.ascontiguousarray(qmc.Halton(dim, rng=seed).random(samples).T)
    m = round(samples ** (1 / dim))
    if m**dim != samples:
        below = math.floor(samples ** (1 / dim))
        raise ValueError(
            f"samples={samples} fits no regular grid in {dim} dimensions. "
            f"Use {below**dim} or {(below + 1) ** dim}, or layout='quasirandom', which takes any number."
        )
    k = np.arange(1, m + 1)
    line = k / (m + 1) if layout == "paper" else (k - 0.5) / m
    return np.array(np.meshgrid(*[line] * dim, indexing="ij")).reshape(dim, -1)


@jit
def _seed(points: Any, boxes: Any, within: Any, lower: Any, sides: Any, shape: Any) -> None:
    samples, stride = within.shape[1], 1
    for axis in range(len(shape) - 1, -1, -1):
        start, side, fractions = lower[axis], sides[axis], within[axis]
        for b in range(len(boxes)):
            index = boxes[b] // stride % shape[axis]
            line = points[axis, b * samples :]
            for k in range(samples):
                line[k] = start + (index + fractions[k]) * side
        stride *= shape[axis]


@jit
def _locate(cells: Any, points: Any, lower: Any, sides: Any, shape: Any) -> None:
    """Each point's box, or -1 - (its index in FATES)."""
    for axis in range(len(shape)):
        start, scale, n, line = lower[axis], 1 / sides[axis], shape[axis], points[axis]
        below, above = (-2, -1) if axis == 0 else (-3, -3)
        for k in range(len(cells)):
            at = (line[k] - start) * scale
            cell = cells[k] * n + np.int64(at)
            if not 0 <= at < n:
                cell = -4 if at != at else -5 if at == -np.inf else below if at < 0 else above
            cells[k] = cell if cells[k] >= 0 else cells[k]


@jit
def _tally(cells: Any, samples: int, lengths: Any, columns: Any, hits: Any, fates: Any) -> int:
    """Count each box's destinations into a sorted row of shares."""
    end = 0
    for b in range(len(lengths)):
        begin, k = end, b * samples
        stop, dry = k + samples, fates[4]
        while k < stop:
            cell, run = cells[k], 1
            while k + run < stop and cells[k + run] == cell:
                run += 1
            k += run
            if cell < 0:
                fates[-1 - cell] += run
                continue
            at = end
            while at > begin and columns[at - 1] >= cell:
                at -= 1
            if at < end and columns[at] == cell:
                hits[at] += run
                continue
            for later in range(end, at, -1):
                columns[later], hits[later] = columns[later - 1], hits[later - 1]
            columns[at], hits[at] = cell, run
            end += 1
        lengths[b] = end - begin
        hits[begin:end] /= samples - (fates[4] - dry)
    return end


@dataclass(frozen=True)
class Sampler:
    """Follows the particles `within` each box through `move`."""

    grid: Grid
    within: Array
    move: Move
    batch: int

    @property
    def samples(self) -> int:
        return self.within.shape[1]

    def matrix(self, boxes: NDArray[np.int64] | None = None) -> tuple[sparse.csr_array, dict[str, int]]:
        """The rows for `boxes` (by default, every state), and how many particles met each of `FATES`."""
        grid, samples = self.grid, self.within.shape[1]
        states = None
        if grid.fluid is not None:
            # The entries appended let the negative codes index themselves.
            states = np.r_[np.where(grid.fluid.ravel(), grid.fluid.cumsum() - 1, -4), -5:0]
        boxes = grid.numbers if boxes is None else boxes
        size = max(1, self.batch // samples)
        tasks = [boxes[start : start + size] for start in range(0, len(boxes), size)]
        self._check_memory(boxes, states)
        results = list(each(lambda task: self._rows(task, states), tasks, "Following particles"))
        fates = np.sum([fate for _, fate in results], axis=0)
        return stack((rows for rows, _ in results), grid.states), dict(zip(FATES, fates.tolist(), strict=True))

    @cached_property
    def _geometry(self) -> tuple[Any, ...]:
        return np.array(self.grid.lower, float), self.grid.sides, np.array(self.grid.shape, np.int64)

    def seeded(self, boxes: NDArray[np.int64]) -> Array:
        """The particles of these boxes, of shape (dim, n)."""
        points = np.empty((len(self.within), len(boxes) * self.within.shape[1]))
        _seed(points, boxes, self.within, *self._geometry)
        return points

    def _rows(self, boxes: NDArray[np.int64], states: Any) -> tuple[Rows, NDArray[np.int64]]:
        points, samples = self.seeded(boxes), self.within.shape[1]
        self.move(points)
        cells, fates = np.zeros(points.shape[1], np.int64), np.zeros(len(FATES), np.int64)
        _locate(cells, points, *self._geometry)
        lengths, columns, hits = np.empty(len(boxes), np.int32), np.empty(len(cells), np.int32), np.empty(len(cells))
        end = _tally(cells if states is None else states[cells], samples, lengths, columns, hits, fates)
        return (lengths, columns[:end].copy(), hits[:end].copy()), fates

    def _check_memory(self, boxes: NDArray[np.int64], states: Any) -> None:
        """Estimate the size of a large matrix from a trial of boxes spread over the grid."""
        if len(boxes) * self.within.shape[1] < 2e7:
            return
        trial = np.random.default_rng(0).choice(boxes, min(256, max(1, self.batch // self.within.shape[1])))
        entries = float(self._rows(trial, states)[0][0].mean()) * len(boxes)
        job = f"A matrix of {len(boxes):,} boxes and about {entries:,.0f} entries"
        checks.memory(26 * entries + 80 * len(boxes), job, "Use a larger box_size or fewer samples.")


def stack(parts: Iterable[Rows], columns: int) -> sparse.csr_array:
    """Join runs of rows into one matrix."""
    lengths, indices, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    pointers = np.zeros(len(lengths) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(lengths, out=pointers[1:])
    return sparse.csr_array((values, indices, pointers), shape=(len(lengths), columns))
