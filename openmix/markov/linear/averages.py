"""A rough picture of one class, from following a few vectors for some dozens of periods.

In an island, fluid goes round an invariant circle quickly, and takes thousands of periods to diffuse to the next.
The time average of any function is nearly constant on such a circle. So boxes whose averages of a few random
functions agree are boxes of one circle, and these *groups* make a coarse model of the slow motion.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...core.parallel import jit
from ...core.types import Array, Indices
from .kmeans import seed_clusters

Singles = NDArray[np.float32]

_PERIODS = 30
_LINGERING = 0.3  # the share of a vector that sits out each period, which damps rotation
_RANDOM_FUNCTIONS = 7  # with four, boxes of different circles often agree by chance
_MOST_GROUPS = 500
_BOXES_PER_GROUP = 8  # on average, at least
_SLOW = 0.95  # the survival from which a coarse model pays
_GROWING = 1.01  # a block that was scaled can gain mass, and the groups then mean nothing


class Averages:
    """What the class with this matrix does in the medium term. Each part is computed on first use."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.size = matrix.shape[0]

    @cached_property
    def survival(self) -> Array:
        """The share of each box's fluid that is still in the class."""
        survival = np.ones(self.size)
        for _ in range(_PERIODS):
            survival = _LINGERING * survival + (1 - _LINGERING) * (self.matrix @ survival)
        return survival

    @cached_property
    def _densities(self) -> Singles:
        """What is left of a uniform density and of some random ones, as columns. Single precision is enough."""
        densities = np.random.default_rng(0).random((self.size, 1 + _RANDOM_FUNCTIONS), np.float32)
        densities[:, 0] = 1
        for _ in range(_PERIODS):
            densities = _carried(self.matrix.indptr, self.matrix.indices, self.matrix.data, densities)
        return densities

    @cached_property
    def density(self) -> Array:
        """What is left of a uniform density."""
        return self._densities[:, 0].astype(float)

    @cached_property
    def slow(self) -> bool:
        """Whether some box has kept nearly all its fluid in the class."""
        return bool(_SLOW < self.survival.max() < _GROWING)

    @cached_property
    def groups(self) -> Indices:
        """Each box's group: the boxes with much the same averages and survival."""
        means = self._densities[:, 1:] / self._densities[:, :1]

        # Survival counts twice. The small term guards against a feature that is the same in every box.
        features = np.column_stack([means, self.survival.astype(np.float32)])
        features -= features.mean(axis=0)
        features /= features.std(axis=0) + 1e-6
        features[:, -1] *= 2

        count = min(_MOST_GROUPS, self.size // _BOXES_PER_GROUP)
        return seed_clusters(features, self.survival * self.density, count)

    def basis(self, left: bool) -> sparse.csr_array:
        """Coarse vectors as columns: each group's part of the density (`left`), or of the survival."""
        shape = self.density if left else self.survival
        return sparse.csr_array((shape, self.groups, np.arange(self.size + 1, dtype=np.int32)))

    @cached_property
    def age(self) -> Array:
        """A coarse estimate of the backward residence time, which peaks where fluid gathers."""
        right = self.basis(left=False)
        left = self.basis(left=True)

        # A slight leak keeps I - B regular where the class is closed.
        coarse = (left.T @ ((1 + 1e-10) * right - self.matrix @ right)).toarray()
        return left @ np.abs(np.linalg.solve(coarse.T, right.sum(axis=0)))


@jit
def _carried(pointers: Indices, columns: Indices, shares: Array, densities: Singles) -> Singles:
    """The densities a period later, from a single pass over the matrix."""
    later = np.float32(_LINGERING) * densities
    for row in range(len(densities)):
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            column = np.uint32(columns[entry])
            share = np.float32((1 - _LINGERING) * shares[entry])
            for function in range(densities.shape[1]):
                later[column, function] += share * densities[row, function]
    return later
