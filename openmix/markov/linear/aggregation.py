"""Aggregates of states for a coarse correction, found from time averages over a few dozen periods.

In an island, fluid goes round an invariant circle quickly, and takes thousands of periods to diffuse to the next.
The time average of any function is nearly constant on such a circle. So states at which the averages of a few random
functions agree lie on one circle, and these *aggregates* span the slow modes.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices
from .kmeans import seed_clusters

Float32Array = NDArray[np.float32]

# These values are empirical. They affect the speed of a solve, and not its tolerance.
_PERIODS = 30
_LAZINESS = 0.3  # the probability of staying put in the lazy chain, which damps rotation
_RANDOM_FUNCTIONS = 7  # with four, states on different circles often agree by chance
_MAX_AGGREGATES = 500  # the coarse matrix is dense
_MIN_MEAN_AGGREGATE_SIZE = 8
_SLOW_SURVIVAL = 0.95  # above this, a coarse correction saves time
_MAX_SURVIVAL = 1.01  # above this, a scaled block gains mass, and its averages are meaningless
_REGULARISATION = 1e-10  # added to the diagonal, so that I - B is invertible for a closed class


class Aggregation:
    """Time averages and aggregates for the class with the matrix B. Each is computed on first use."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.size = matrix.shape[0]

    @cached_property
    def survival(self) -> Array:
        """For each state, the probability of still being in the class after `_PERIODS` lazy steps."""
        survival = np.ones(self.size)
        for _ in range(_PERIODS):
            survival = _LAZINESS * survival + (1 - _LAZINESS) * (self.matrix @ survival)
        return survival

    @cached_property
    def _densities(self) -> Float32Array:
        """A uniform density and some random ones after those steps, as columns. Single precision is enough."""
        densities = np.random.default_rng(0).random((self.size, 1 + _RANDOM_FUNCTIONS), np.float32)
        densities[:, 0] = 1
        for _ in range(_PERIODS):
            densities = _lazy_step(self.matrix.indptr, self.matrix.indices, self.matrix.data, densities)
        return densities

    @cached_property
    def density(self) -> Array:
        """The uniform density after those steps."""
        return self._densities[:, 0].astype(float)

    @cached_property
    def has_slow_modes(self) -> bool:
        """Whether some state has kept nearly all its fluid in the class."""
        return bool(_SLOW_SURVIVAL < self.survival.max() < _MAX_SURVIVAL)

    @cached_property
    def aggregates(self) -> Indices:
        """Each state's aggregate: a cluster of states with similar averages and survival."""
        means = self._densities[:, 1:] / self._densities[:, :1]

        # Survival has double weight. The small term guards against a constant feature.
        features = np.column_stack([means, self.survival.astype(np.float32)])
        features -= features.mean(axis=0)
        features /= features.std(axis=0) + 1e-6
        features[:, -1] *= 2

        count = min(_MAX_AGGREGATES, self.size // _MIN_MEAN_AGGREGATE_SIZE)
        return seed_clusters(features, self.survival * self.density, count)

    def basis(self, left: bool) -> sparse.csr_array:
        """The prolongation: each column is the density (`left`), or the survival, restricted to one aggregate."""
        profile = self.density if left else self.survival
        return sparse.csr_array((profile, self.aggregates, np.arange(self.size + 1, dtype=np.int32)))

    @cached_property
    def age(self) -> Array:
        """A coarse estimate of the backward residence time, which peaks where fluid accumulates."""
        right = self.basis(left=False)
        left = self.basis(left=True)
        coarse = (left.T @ ((1 + _REGULARISATION) * right - self.matrix @ right)).toarray()
        return left @ np.abs(np.linalg.solve(coarse.T, right.sum(axis=0)))


@jit
def _lazy_step(pointers: Indices, columns: Indices, values: Array, densities: Float32Array) -> Float32Array:
    """The densities after one step of the lazy chain, from a single pass over the matrix."""
    later = np.float32(_LAZINESS) * densities
    for row in range(len(densities)):
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            column = np.uint32(columns[entry])
            weight = np.float32((1 - _LAZINESS) * values[entry])
            for function in range(densities.shape[1]):
                later[column, function] += weight * densities[row, function]
    return later
