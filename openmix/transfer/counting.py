"""Ulam's matrix from particles: seed them, move them, locate them, and count.

Every sampled matrix is built by `count`. It knows no flow and no grid: a `Sampler` supplies the first three steps.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..core import checks
from ..core.parallel import each, even_shares, jit
from ..core.types import Array, Indices, Mask

Particles = TypeVar("Particles")
"""A set of particles, in whatever form a sampler's three functions agree on."""

_PARTICLES_WORTH_A_MEMORY_CHECK = 2e7  # fewer make a matrix of at most a quarter of a gigabyte
_TRIAL_ROWS = 256  # enough for the mean length of a row, to a few percent


def count(
    sampler: "Sampler[Particles]", sources: Indices, *, copies: int = 2, label: str = "Following particles"
) -> "Counts":
    """The matrix with a row for each of `sources`:

                  weight of the particles from source i that land in target j
        P[i, j] = -----------------------------------------------------------
                           weight of all the particles from source i

    Rows are built a few at a time, on all threads, so that memory follows the matrix and not the particles. A matrix
    is refused unless so many `copies` of it fit in memory. `label` names the progress bar.
    """

    def rows(some_sources: Indices) -> _TaskCounts:
        particles, weights = sampler.seed(some_sources)
        particles = sampler.move(particles)
        targets, fates = sampler.locate(particles)

        landed = _sum_by_target(targets.reshape(weights.shape), weights)
        seeded = weights.sum(axis=1, dtype=float)
        return _TaskCounts(landed._replace(values=landed.values / seeded.repeat(landed.lengths)), seeded, fates)

    _require_memory(rows, sampler, sources, copies)
    tasks = _tasks(sampler, sources)
    parts = each(rows, [sources[task] for task in tasks], label)
    return _joined(list(parts), tasks, sampler.columns)


@dataclass(frozen=True)
class Sampler(Generic[Particles]):
    """How particles are seeded, moved and located. The functions are called from several threads at once.

    Attributes
    ----------
    seed
        From sources, such as boxes, to `samples` particles for each, and their weights in the shape
        (sources, samples). A particle of weight 0, such as one in a solid, does not count.
    move
        From particles to where they are one period later. It may overwrite its argument.
    locate
        From particles to the target of each, in the order of the weights, and a count of unusual fates by name.
        A target is a column of the matrix, below `columns`, or negative for a particle that is lost.
    batch
        About how many particles to handle in one call.
    is_slow
        Marks sources whose particles have a high cost per call of `move`. They are put in the same calls.
    """

    seed: Callable[[Indices], tuple[Particles, Array | Mask]]
    move: Callable[[Particles], Particles]
    locate: Callable[[Particles], tuple[Indices, Mapping[str, int]]]
    columns: int
    samples: int
    batch: int
    is_slow: Callable[[Indices], Mask] | None = None

    @property
    def sources_per_call(self) -> int:
        return max(1, self.batch // self.samples)


class Counts(NamedTuple):
    """The matrix P, the weight that was seeded in each of its rows, and the total of each fate."""

    matrix: sparse.csr_array
    seeded: Array
    fates: dict[str, int]


class Rows(NamedTuple):
    """Consecutive rows of a sparse matrix: the number of entries in each, and the entries."""

    lengths: Indices
    columns: Indices
    values: Array


class _TaskCounts(NamedTuple):
    """The `Counts` of one task."""

    rows: Rows
    seeded: Array
    fates: Mapping[str, int]


def _require_memory(
    rows: Callable[[Indices], _TaskCounts], sampler: Sampler[Particles], sources: Indices, copies: int
) -> None:
    """Estimate the size of a large matrix from a few of its rows."""
    if len(sources) * sampler.samples < _PARTICLES_WORTH_A_MEMORY_CHECK:
        return

    trial = np.sort(np.random.default_rng(0).choice(sources, min(_TRIAL_ROWS, sampler.sources_per_call)))
    entries = float(rows(trial).rows.lengths.mean()) * len(sources)
    job = f"A matrix of {len(sources):,} boxes and about {entries:,.0f} entries"
    checks.memory(copies * (13 * entries + 40 * len(sources)), job, "Use a larger box_size or fewer samples.")


def _tasks(sampler: Sampler[Particles], sources: Indices) -> list[Indices]:
    """The row numbers of each task. Slow sources come first, spread evenly over the threads."""
    size = sampler.sources_per_call
    is_slow = np.zeros(len(sources), bool) if sampler.is_slow is None else sampler.is_slow(sources)
    slow = np.flatnonzero(is_slow)
    fast = np.flatnonzero(~is_slow)

    slow_tasks: list[Indices] = [slow[share] for share in even_shares(len(slow), size)] if len(slow) else []
    return [*slow_tasks, *(fast[start : start + size] for start in range(0, len(fast), size))]


def _joined(parts: list[_TaskCounts], tasks: list[Indices], columns: int) -> Counts:
    """The tasks' rows as one matrix, in the order of the sources. Empties `parts`, to free their memory."""
    if not parts:
        return Counts(sparse.csr_array((0, columns)), np.empty(0), {})

    fates: Counter[str] = Counter()
    for part in parts:
        fates.update(part.fates)
    seeded = np.concatenate([part.seeded for part in parts])
    matrix = stack([part.rows for part in parts], columns)
    parts.clear()

    row_numbers = np.concatenate(tasks)
    if (np.diff(row_numbers) < 0).any():
        order = np.argsort(row_numbers, kind="stable")
        matrix, seeded = matrix[order], seeded[order]
    return Counts(matrix, seeded, dict(fates))


def stack(parts: Iterable[Rows], columns: int) -> sparse.csr_array:
    """Join runs of rows into one matrix."""
    runs = list(parts)
    lengths = np.concatenate([run.lengths for run in runs])
    indices = np.concatenate([run.columns for run in runs])
    values = np.concatenate([run.values for run in runs])

    pointers = np.zeros(len(lengths) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(lengths, out=pointers[1:])
    return sparse.csr_array((values, indices, pointers), shape=(len(lengths), columns))


def _sum_by_target(targets: Indices, weights: Array | Mask) -> Rows:
    """For each row, the total weight that each target receives. Both arguments have the shape (rows, samples)."""
    lengths = np.empty(len(targets), np.int32)
    columns = np.empty(targets.size, np.int32)
    values = np.empty(targets.size)
    end = _tally(targets, weights, lengths, columns, values)
    return Rows(lengths, columns[:end].copy(), values[:end])


@jit
def _tally(targets: Indices, weights: Array | Mask, lengths: Indices, columns: Indices, values: Array) -> int:
    """Rows are short, so each is kept sorted by insertion. Returns the number of entries."""
    end = 0
    for row in range(len(targets)):
        begin = end
        at = begin
        previous = -1
        for k in range(targets.shape[1]):
            target = targets[row, k]
            if target < 0 or weights[row, k] == 0:
                continue

            if target != previous:  # neighbouring particles mostly land together
                previous = target
                at = end
                while at > begin and columns[at - 1] >= target:
                    at -= 1
                if at == end or columns[at] != target:
                    for later in range(end, at, -1):
                        columns[later] = columns[later - 1]
                        values[later] = values[later - 1]
                    columns[at] = target
                    values[at] = 0
                    end += 1
            values[at] += weights[row, k]
        lengths[row] = end - begin
    return end
