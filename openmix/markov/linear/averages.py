"""A rough picture of one class, from following a few vectors for some dozens of periods.

In an island, fluid goes round an invariant circle quickly, and takes thousands of periods to diffuse to the next.
The time average of any function is nearly constant on such a circle. So boxes whose averages of a few random
functions agree are boxes of one circle, and these *groups* make a coarse model of the slow motion.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.types import Array, Indices

_PERIODS = 30
_RANDOM_FUNCTIONS = 4
_MOST_GROUPS = 600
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
        return _followed(self.matrix, np.ones(self.size))

    @cached_property
    def density(self) -> Array:
        """What is left of a uniform density."""
        return _followed(self.matrix.T, np.ones(self.size))

    @cached_property
    def slow(self) -> bool:
        """Whether some box has kept nearly all its fluid in the class."""
        return bool(_SLOW < self.survival.max() < _GROWING)

    @cached_property
    def groups(self) -> Indices:
        """Each box's group: that of the nearest of some random boxes, by their averages and their survival."""
        from scipy.spatial import KDTree

        rng = np.random.default_rng(0)
        functions = rng.random((self.size, _RANDOM_FUNCTIONS))
        means = _followed(self.matrix, functions) / self.survival[:, None]

        # The small terms guard against a feature that is the same in every box. Survival counts twice.
        scaled_means = means / (means.std(axis=0) + 1e-300)
        scaled_survival = 2 * self.survival / (self.survival.std() + 1e-9)
        features = np.column_stack([scaled_means, scaled_survival])

        count = min(_MOST_GROUPS, self.size // _BOXES_PER_GROUP)
        centres = rng.choice(self.size, count, p=self.survival / self.survival.sum())
        _, nearest = KDTree(features[centres]).query(features)
        _, groups = np.unique(nearest, return_inverse=True)
        return groups

    def basis(self, left: bool) -> sparse.csr_array:
        """Coarse vectors as columns: each group's part of the density (`left`), or of the survival."""
        shape = self.density if left else self.survival
        return sparse.csr_array((shape, self.groups, np.arange(self.size + 1)))

    @cached_property
    def age(self) -> Array:
        """A coarse estimate of the backward residence time, which peaks where fluid gathers."""
        right = self.basis(left=False)
        left = self.basis(left=True)

        # A slight leak keeps I - B regular where the class is closed.
        coarse = (left.T @ ((1 + 1e-10) * right - self.matrix @ right)).toarray()
        return left @ np.abs(np.linalg.solve(coarse.T, right.sum(axis=0)))


def _followed(matrix: sparse.sparray, vectors: Array) -> Array:
    for _ in range(_PERIODS):
        vectors = 0.3 * vectors + 0.7 * (matrix @ vectors)  # lingering damps rotation
    return vectors
