"""A rectangle of equal boxes in any dimension, and the openings in it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Grid:
    """Boxes from the corner `lower` to the corner `upper`, numbered with the last axis running fastest.

    The states of a chain are the boxes where `fluid` is true (all, if it is None), in that order. With
    `spherical`, x and y are longitude and latitude in degrees.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    shape: tuple[int, ...]
    fluid: NDArray[np.bool_] | None = None
    spherical: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: len(self.shape)]

    @property
    def sides(self) -> Array:
        """The lengths of one box."""
        return np.subtract(self.upper, self.lower) / self.shape

    @property
    def centres(self) -> list[Array]:
        """The coordinates of the box centres along each axis."""
        return [
            a + (np.arange(n) + 0.5) * h for a, n, h in zip(self.lower, self.shape, self.sides, strict=True)
        ]

    @cached_property
    def states(self) -> int:
        return math.prod(self.shape) if self.fluid is None else int(self.fluid.sum())

    @cached_property
    def volumes(self) -> Array | float:
        """Each state's volume over the mean volume."""
        if not self.spherical:
            return 1.0
        latitude = np.meshgrid(*self.centres, indexing="ij")[1]
        area = self.gather(np.cos(np.radians(latitude)))  # the area of a band is exactly in this proportion
        return area / area.mean()

    def gather(self, boxes: NDArray[Any]) -> NDArray[Any]:
        """One value per state, from an array of the grid's shape."""
        return boxes.reshape(-1) if self.fluid is None else boxes[self.fluid]

    def scatter(self, states: NDArray[Any]) -> NDArray[Any]:
        """An array of the grid's shape. Where there is no fluid it is NaN, False or -1, by its type."""
        if self.fluid is None:
            return states.reshape(self.shape)
        boxes = np.full(self.shape, {"b": False, "i": -1}.get(states.dtype.kind, np.nan), states.dtype)
        boxes[self.fluid] = states
        return boxes


@dataclass(frozen=True, eq=False)
class Domain:
    """A grid, with the share of each state that is renewed (`inlet`) or leaves (`outlet`) in a period.

    A `channel` has walls all round but for its last side along x. `ports` splits the two shares by
    opening, under the keys "inlet NAME" and "outlet NAME".
    """

    grid: Grid
    inlet: Array | None = None
    outlet: Array | None = None
    channel: bool = False
    ports: dict[str, Array] = field(default_factory=dict)
