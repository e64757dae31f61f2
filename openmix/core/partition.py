"""A partition divides the fluid into the states of a chain. `grid.Grid` is one, and `Cells` is another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .types import Array, Attrs, Field, Indices, Points

Scalar = TypeVar("Scalar", bound=np.generic)


class Partition(Protocol):
    """All that a chain, its fields and its measures know of where the states are."""

    @property
    def states(self) -> int:
        """The number of states."""

    @property
    def volumes(self) -> Array:
        """Each state's volume, in multiples of `unit_volume`."""

    @property
    def unit_volume(self) -> float:
        """In the flow's units. In two dimensions it is an area."""

    @property
    def positions(self) -> Points:
        """Each state's centre."""

    @property
    def width(self) -> float:
        """The width of a typical state, in the coordinates."""

    @property
    def scale_factors(self) -> Array:
        """The length of a unit step of each coordinate, at each state. It broadcasts to the shape (dim, states)."""

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of a field."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field."""

    def state_at(self, points: Points) -> Indices:
        """The state that holds each point."""

    def displacement(self, origins: Indices, destinations: Indices) -> Array:
        """The vectors between the centres of pairs of states, of shape (dim, n)."""

    def field(self, values: NDArray[Scalar], name: str) -> Field:
        """One value per state as a labelled field."""

    def gather(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """One value per state, from an array whose last axes have the shape of a field."""


@dataclass(frozen=True, eq=False)
class Cells:
    """States of any shape and size, in any order. A point belongs to the cell with the nearest centre.

    Fields lie along `cell`, with the centres as the coordinates x, y and z, and the volumes as `weight`. The states of
    a bare matrix have no `positions` (zero rows), and their fields lie along `state`. `extents` are the sides of a box
    round each cell, with the same centre. They become the coordinates dx, dy and dz, by which a field is drawn.
    """

    positions: Points
    volumes: Array
    unit_volume: float = 1.0
    extents: Array | None = None

    @classmethod
    def abstract(cls, states: int) -> "Cells":
        """Equal states that are nowhere in space, with a volume of 1 in all."""
        return cls(np.empty((0, states)), np.ones(states), 1 / states)

    @property
    def states(self) -> int:
        return len(self.volumes)

    @cached_property
    def width(self) -> float:
        typical_volume = np.quantile(self.volumes, 0.5, weights=self.volumes, method="inverted_cdf")
        return float((typical_volume * self.unit_volume) ** (1 / len(self.positions)))

    @property
    def scale_factors(self) -> Array:
        return np.ones((len(self.positions), 1))

    @property
    def dims(self) -> tuple[str, ...]:
        return ("cell",) if len(self.positions) else ("state",)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.states,)

    def state_at(self, points: Points) -> Indices:
        from scipy.spatial import KDTree

        _, nearest = KDTree(self.positions.T).query(points.T)
        return np.asarray(nearest)

    def displacement(self, origins: Indices, destinations: Indices) -> Array:
        return self.positions[:, destinations] - self.positions[:, origins]

    def field(self, values: NDArray[Scalar], name: str) -> Field:
        if not len(self.positions):
            return xr.DataArray(values, dims=self.dims, name=name)
        return listed_field("cell", values, self.positions, self.extents, self.volumes * self.unit_volume).rename(name)

    def gather(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return values


def listed_coords(dim: str, centres: Points, extents: Array | None, weights: Array) -> Attrs:
    """The coordinates of a list of cells or of faces."""
    coords: Attrs = {axis: (dim, along) for axis, along in zip("xyz", centres, strict=False)}
    if extents is not None:
        coords |= {f"d{axis}": (dim, along) for axis, along in zip("xyz", extents, strict=False)}
    return coords | {"weight": (dim, weights)}


def listed_field(dim: str, values: NDArray[Scalar], centres: Points, extents: Array | None, weights: Array) -> Field:
    """A field on a list of cells or of faces."""
    return xr.DataArray(values, listed_coords(dim, centres, extents, weights), (dim,))


def is_same(first: Partition, second: Partition) -> bool:
    """Whether two partitions have the same states, in the same order."""
    if first.shape != second.shape or first.positions.shape != second.positions.shape:
        return False
    pairs = (
        (first.positions, second.positions),
        (first.volumes * first.unit_volume, second.volumes * second.unit_volume),
    )
    return all(np.allclose(one, other, rtol=0, atol=1e-9 * np.abs(one).max(initial=0)) for one, other in pairs)


def is_abstract(partition: Partition) -> bool:
    """Whether these are the states of a bare matrix, which have no positions."""
    return partition.dims == ("state",)
