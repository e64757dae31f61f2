"""A rectangle of equal boxes in any dimension: the partition of Ulam's method."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from . import wrap as wrapping
from .partition import Scalar
from .types import Array, Attrs, Bounds, Field, Indices, Mask, Points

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
    `spherical`, x and y are longitude and latitude in degrees. `contents` is the fluid that each state stands for,
    in boxes, where that is not just its own box. `wrap` names the axes whose two ends are joined, such as "xy".
    The grid of an open channel has `ends` columns before the mixer, for its inlet, and as many after it.

    `Partition` describes the members that have no docstring here.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    shape: tuple[int, ...]
    fluid: Mask | None = None
    spherical: bool = False
    contents: Array | None = None
    wrap: str = ""
    ends: int = 0

    @property
    def dims(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: len(self.shape)]

    @property
    def bounds(self) -> Bounds:
        return tuple(zip(self.lower, self.upper, strict=True))

    @property
    def sides(self) -> Array:
        """The lengths of one box."""
        return np.subtract(self.upper, self.lower) / self.shape

    @property
    def centres(self) -> list[Array]:
        """The coordinates of the box centres along each axis."""
        axes = zip(self.lower, self.shape, self.sides, strict=True)
        return [start + (np.arange(count) + 0.5) * side for start, count, side in axes]

    @cached_property
    def states(self) -> int:
        if self.fluid is None:
            return math.prod(self.shape)
        return int(self.fluid.sum())

    @cached_property
    def numbers(self) -> Indices:
        """Each state's box."""
        if self.fluid is None:
            return np.arange(self.states)
        return np.flatnonzero(self.fluid)

    @property
    def columns(self) -> Indices:
        """Each state's index along x."""
        return self.numbers // math.prod(self.shape[1:])

    @property
    def positions(self) -> Points:
        return np.array([self.gather(axis) for axis in np.meshgrid(*self.centres, indexing="ij")])

    @property
    def upstream_end(self) -> Mask:
        """The states in the first `ends` columns."""
        return self.columns < self.ends

    @property
    def downstream_end(self) -> Mask:
        """The states in the last `ends` columns."""
        return self.columns >= self.shape[0] - self.ends

    @cached_property
    def volumes(self) -> Array:
        if self.contents is not None:
            return self.contents
        if not self.spherical:
            return np.broadcast_to(1.0, self.states)  # takes no memory
        area = np.cos(np.radians(self.positions[1]))  # the area of a band is exactly in this proportion
        return area / area.mean()

    @property
    def unit_volume(self) -> float:
        box = float(np.prod(self.sides))
        if not self.spherical:
            return box
        at_equator = box * math.radians(EARTH) ** 2
        if self.contents is not None:
            return at_equator
        return at_equator * float(np.cos(np.radians(self.positions[1])).mean())

    @property
    def width(self) -> float:
        return float(self.sides.max())

    @property
    def scale_factors(self) -> Array:
        if not self.spherical:
            return np.ones((len(self.shape), 1))
        latitude = np.radians(self.positions[1])
        return math.radians(EARTH) * np.array([np.cos(latitude), np.ones(self.states)])

    def index(self, states: Indices) -> Indices:
        """The states' indices along each axis, of shape (dim, n)."""
        return np.array(np.unravel_index(self.numbers[states], self.shape))

    def state_with(self, index: Indices) -> Indices:
        """The inverse of `index`. It gives -1 for a box that is off the grid or holds no fluid."""
        wraps = wrapping.mask(self.wrap, len(self.shape))
        index = np.where(wraps, index.T % self.shape, index.T).T
        on_grid = ((index >= 0) & (self.shape > index.T).T).all(axis=0)
        numbers = np.ravel_multi_index(tuple(index), self.shape, mode="clip")

        states = np.searchsorted(self.numbers, numbers).clip(max=self.states - 1)
        return np.where(on_grid & (self.numbers[states] == numbers), states, -1)

    def state_at(self, points: Points) -> Indices:
        return self.state_with(np.floor(self.in_boxes(points)).astype(np.intp))

    def steps(self, origins: Indices, destinations: Indices) -> Indices:
        """The displacements between pairs of states, in boxes. Along an axis that wraps, they are the shorter ones."""
        steps = self.index(destinations) - self.index(origins)
        for axis in wrapping.axes(self.wrap):
            half = self.shape[axis] // 2
            steps[axis] = (steps[axis] + half) % self.shape[axis] - half
        return steps

    def displacement(self, origins: Indices, destinations: Indices) -> Array:
        return self.steps(origins, destinations) * self.sides[:, None]

    def point_at(self, index: Array) -> Points:
        """The points at these distances from the lower corner, counted in boxes. The shape is (dim, n)."""
        return np.array(self.lower)[:, None] + index * self.sides[:, None]

    def in_boxes(self, points: Points) -> Array:
        """The inverse of `point_at`."""
        return (points - np.array(self.lower)[:, None]) / self.sides[:, None]

    def centre_of(self, index: Indices) -> Points:
        """The centres of the boxes with these indices, which may lie outside the grid."""
        return self.point_at(index.astype(float) + 0.5)

    def nearest_box(self, points: Points) -> Indices:
        """The index along each axis of the box that holds each point, or else lies nearest to it."""
        if self.wrap:
            points = wrapping.fold(points.copy(), self.bounds, self.wrap)
        return self.in_boxes(points).clip(0, np.array(self.shape)[:, None] - 1).astype(np.intp)

    def gather(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        if self.fluid is None:
            return values.reshape(*values.shape[: values.ndim - len(self.shape)], -1)
        return values[..., self.fluid]

    def scatter(self, states: NDArray[Scalar]) -> NDArray[Scalar]:
        """An array of the grid's shape. Where there is no fluid it is NaN, False or -1, by its type."""
        if self.fluid is None:
            return states.reshape(self.shape)

        nothing = {"b": False, "i": -1}.get(states.dtype.kind, np.nan)
        boxes = np.full(self.shape, nothing, states.dtype)
        boxes[self.fluid] = states
        return boxes

    def field(self, values: NDArray[Scalar], name: str) -> Field:
        """A field over x, y and z. Its attribute `ends` is where a channel's inlet stops and its outlet starts."""
        attrs: Attrs = {}
        if self.ends:
            length = self.ends * self.sides[0]
            attrs["ends"] = self.lower[0] + length, self.upper[0] - length
        if self.spherical:
            attrs["geometry"] = "spherical"
        if self.wrap:
            attrs["wrap"] = self.wrap

        # Given plain arrays, xarray imports Dask and Pint to rule out theirs, which takes longer than a small chain.
        coords = {dim: pd.Index(centres) for dim, centres in zip(self.dims, self.centres, strict=True)}
        boxes = xr.Variable(self.dims, self.scatter(values), fastpath=True)
        field = xr.DataArray(boxes, coords, self.dims, name, attrs)
        if self.contents is None or self.ends:
            return field
        return field.assign_coords(weight=(self.dims, np.nan_to_num(self.scatter(self.contents))))
