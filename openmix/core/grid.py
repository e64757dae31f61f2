"""A rectangle of equal boxes in any dimension, and the openings in it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .types import Array, Mask

EARTH = 6_371_000.0  # mean radius in metres


def box_count(length: float, box_size: float) -> int:
    """How many boxes of about this size fill a length."""
    if length / box_size > 1e15:
        raise MemoryError(f"box_size={box_size:g} makes more boxes than any memory holds. Use a larger one.")
    return max(1, round(length / box_size))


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
        return [a + (np.arange(n) + 0.5) * h for a, n, h in zip(self.lower, self.shape, self.sides, strict=True)]

    @cached_property
    def states(self) -> int:
        return math.prod(self.shape) if self.fluid is None else int(self.fluid.sum())

    @cached_property
    def numbers(self) -> NDArray[np.int64]:
        """Each state's box."""
        return np.arange(self.states) if self.fluid is None else np.flatnonzero(self.fluid)

    @property
    def columns(self) -> NDArray[np.int64]:
        """Each state's index along x."""
        return self.numbers // math.prod(self.shape[1:])

    @property
    def positions(self) -> Array:
        """Each state's centre, of shape (dim, states)."""
        return np.array([self.gather(axis) for axis in np.meshgrid(*self.centres, indexing="ij")])

    @cached_property
    def volumes(self) -> Array | float:
        """Each state's volume over the mean volume."""
        if not self.spherical:
            return 1.0
        area = np.cos(np.radians(self.positions[1]))  # the area of a band is exactly in this proportion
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

    A channel has `ends` columns of boxes in its inlet, and as many in its outlet. If the domain is `walled`,
    fluid should leave by that outlet alone. `ports` splits the shares of a window by opening, under the keys
    "inlet NAME" and "outlet NAME".
    """

    grid: Grid
    inlet: Array | None = None
    outlet: Array | None = None
    ends: int = 0
    walled: bool = False
    ports: dict[str, Array] = field(default_factory=dict)

    @property
    def has_whole_openings(self) -> bool:
        """False for a channel in which only a part of some box is renewed in a period."""
        return not self.ends or self.inlet is None or bool(np.isin(self.inlet, (0, 1)).all())

    @property
    def upstream_end(self) -> Mask:
        """The states in a channel's first `ends` columns."""
        return self.grid.columns < self.ends

    @property
    def downstream_end(self) -> Mask:
        """The states in a channel's last `ends` columns."""
        return self.grid.columns >= self.grid.shape[0] - self.ends

    def with_ports(self, ports: dict[str, Array]) -> "Domain":
        """The same grid with these openings, less any that nothing passes."""
        ports = {name: shares for name, shares in ports.items() if shares.any()}
        parts = ([shares for name, shares in ports.items() if name.startswith(kind)] for kind in ("inlet", "outlet"))
        inlet, outlet = (np.sum(part, axis=0) if part else None for part in parts)
        return Domain(self.grid, inlet, outlet, ports=ports)
