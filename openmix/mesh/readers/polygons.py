"""Many polygons with any numbers of corners, in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ...core.types import Array, Indices, Mask


@dataclass(frozen=True)
class Polygons:
    """Polygon i has the points `corners[starts[i]:starts[i + 1]]`, anticlockwise about its normal.

    >>> square = Polygons.from_rows(np.array([[0, 1, 2, 3]]))
    >>> square.areas(np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0.0]]))
    array([[0., 0., 4.]])
    """

    corners: Indices
    starts: Indices

    @classmethod
    def from_sizes(cls, corners: Indices, sizes: Indices) -> Self:
        starts = np.zeros(len(sizes) + 1, np.int64)
        np.cumsum(sizes, out=starts[1:])
        return cls(np.asarray(corners, np.int32), starts)

    @classmethod
    def from_rows(cls, rows: Indices) -> Self:
        return cls.from_sizes(rows.ravel(), np.full(len(rows), rows.shape[1]))

    @classmethod
    def join(cls, parts: Sequence["Polygons"]) -> Self:
        corners = np.concatenate([part.corners for part in parts])
        sizes = np.concatenate([part.sizes for part in parts])
        return cls.from_sizes(corners, sizes)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def polygon_of_corner(self) -> Indices:
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    def following(self) -> Indices:
        """For each corner, the point at the next corner of the same polygon."""
        following = np.roll(self.corners, -1)
        following[self.starts[1:] - 1] = self.corners[self.starts[:-1]]
        return following

    def slots(self, chosen: Indices) -> Indices:
        """Where in `corners` the chosen polygons lie."""
        sizes = self.starts[chosen + 1] - self.starts[chosen]
        new_starts = np.cumsum(sizes) - sizes
        return np.repeat(self.starts[chosen] - new_starts, sizes) + np.arange(sizes.sum())

    def take(self, chosen: Indices) -> Self:
        return self.from_sizes(self.corners[self.slots(chosen)], self.sizes[chosen])

    def renumbered(self, new_number: Indices) -> Self:
        return self.from_sizes(new_number[self.corners], self.sizes)

    def flipped(self, flip: Mask) -> Self:
        """With the chosen polygons' corners in reverse order."""
        chosen = np.flatnonzero(flip)
        slots = self.slots(chosen)
        first_plus_last = self.starts[chosen] + self.starts[chosen + 1] - 1
        corners = self.corners.copy()
        corners[slots] = self.corners[np.repeat(first_plus_last, self.sizes[chosen]) - slots]
        return type(self)(corners, self.starts)

    def without_repeats(self) -> Self:
        """With each run of one point cut to a single corner. Collapsed cells have such runs."""
        distinct = self.corners != self.following()
        return self.from_sizes(self.corners[distinct], np.add.reduceat(distinct, self.starts[:-1], dtype=np.int64))

    def mean(self, at_points: Array) -> Array:
        """The mean, over each polygon's corners, of values given at the points."""
        weights = np.repeat(1 / self.sizes, self.sizes)
        averaging = sparse.csr_array((weights, self.corners, self.starts), shape=(len(self), len(at_points)))
        return averaging @ at_points

    def areas(self, points: Array) -> Array:
        """Each polygon's normal times its area, of shape (n, 3)."""
        # Measuring from the first corner keeps the digits of a mesh that lies far from the origin.
        first = points[np.repeat(self.corners[self.starts[:-1]], self.sizes)]
        triangles = np.cross(points[self.corners] - first, points[self.following()] - first) / 2
        return np.add.reduceat(triangles, self.starts[:-1])

    def edge_keys(self) -> Indices:
        """For the edge that starts at each corner, a number that is the same in either direction."""
        following = self.following()
        low = np.minimum(self.corners, following).astype(np.int64)
        return (low << 32) + np.maximum(self.corners, following)
