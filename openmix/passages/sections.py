"""Cross-sections cut into boxes, and the fields on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..core import checks
from ..core.grid import Grid
from ..core.types import Array, Attrs, Field, Indices, Points
from ..measures.raster import side_by_side
from .through import Plane

Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True, eq=False)
class SectionGrid:
    """A grid on a plane: one opening, or one station. It and its `walls` are given along the plane's `axes`.

    `walls` holds segments, of shape (segments, 2, 2); a 2D flow has none.
    """

    name: str
    plane: Plane
    grid: Grid
    walls: Array

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the plane's axes: x, y or z if it faces along one of these, and otherwise a and b."""
        axes = self.plane.axes
        if np.allclose(axes.max(axis=1), 1, rtol=0, atol=1e-8):
            return tuple("xyz"[axis] for axis in axes.argmax(axis=1))
        return ("a", "b")[: len(axes)]

    @property
    def centres(self) -> Points:
        """The centres of the boxes that carry fluid."""
        return self.plane.place(self.grid.positions)

    def box_of(self, coordinates: Array) -> Indices:
        """The nearest box of the whole rectangle to each point of the plane."""
        steps = (coordinates.T - self.grid.lower) // self.grid.sides
        return np.asarray(np.ravel_multi_index(tuple(steps.T.astype(int)), self.grid.shape, mode="clip"))

    def shifted(self, shift: Array) -> "SectionGrid":
        """The same patch, moved in space."""
        within = self.plane.axes @ shift
        grid = replace(self.grid, lower=tuple(self.grid.lower + within), upper=tuple(self.grid.upper + within))
        walls = self.walls + within if len(self.walls) else self.walls
        return SectionGrid(self.name, replace(self.plane, point=self.plane.point + shift), grid, walls)

    def field(self, values: Array, weights: Array) -> Field:
        """One value per box as a field, with NaN where no fluid passes."""
        coords: Attrs = dict(zip(self.dims, self.grid.centres, strict=True))
        coords["weight"] = self.dims, np.nan_to_num(self.grid.scatter(weights))
        attrs: Attrs = {"surface": 1}
        if len(self.walls):
            attrs["walls"] = self.walls.ravel()
        return xr.DataArray(self.grid.scatter(values), coords, self.dims, "concentration", attrs)


@dataclass(frozen=True, eq=False)
class Section:
    """All that the fluid crosses at one `distance` from the inlet: the inlets, a station, or the outlets.

    The boxes of its patches are numbered in turn. `flux` is each box's share of the whole, and `paths` is how many
    paths of equal weight its sample is worth. `link[j, i]` is the share of box j's fluid that came through box i of
    the earlier section numbered `origin`, so concentrations follow as `link @ earlier`. The first section links to
    itself.
    """

    patches: tuple[SectionGrid, ...]
    distance: float
    flux: Array
    paths: Array
    origin: int
    link: sparse.csr_array

    @property
    def names(self) -> list[str]:
        return [patch.name for patch in self.patches]

    @property
    def centres(self) -> Points:
        return np.hstack([patch.centres for patch in self.patches])

    def split(self, values: NDArray[Value]) -> list[NDArray[Value]]:
        """One value per box, as an array for each patch."""
        return np.split(values, np.cumsum([patch.grid.states for patch in self.patches])[:-1])

    def field(self, values: Array, name: str | None = None) -> Field:
        """One value per box as a field, of the named patch alone or of them all."""
        parts = zip(self.patches, self.split(values), self.split(self.flux), strict=True)
        fields = [patch.field(part, flux) for patch, part, flux in parts]
        if name is not None:
            return fields[self.names.index(checks.choice("name", name, self.names))]
        if len(fields) == 1:
            return fields[0]
        return side_by_side(fields)


def occupied(patches: Sequence[SectionGrid], boxes: Indices) -> tuple[tuple[SectionGrid, ...], Indices]:
    """The patches with only these boxes as fluid, and the boxes' new numbers.

    `boxes` counts through the whole rectangles of the patches in turn.
    """
    sizes = [int(np.prod(patch.grid.shape)) for patch in patches]
    used = np.bincount(boxes, minlength=sum(sizes)) > 0
    masks = np.split(used, np.cumsum(sizes)[:-1])
    trimmed = tuple(
        replace(patch, grid=replace(patch.grid, fluid=mask.reshape(patch.grid.shape)))
        for patch, mask in zip(patches, masks, strict=True)
    )
    return trimmed, (np.cumsum(used, dtype=np.int32) - 1)[boxes]
