"""The finite-volume cells around the nodes of a grid, and the flux through their faces.

A node's cell is the box of the points that are nearest to it. The cell of a node without a vector is land, and a face
between fluid and land is a wall. Values on faces are kept in one flat array: those of the faces across x, then y, z.

Along a periodic axis, the last node repeats the first, and each has half of their cell. The face between the halves is
listed at both ends. The first entry represents both, and the last is not among the `fluid_faces`.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ..core import wrap as wrapping
from ..core.types import Array, Indices, Mask
from .interpolation import DEGREE


class DualCells:
    """The cells of a grid with the nodes `lines` along its axes.

    Lengths are in the grid's coordinates. On the sphere, these are degrees, and a square degree holds fluid in
    proportion to the cosine of its latitude.
    """

    def __init__(self, lines: list[Array], fluid: Mask, spherical: bool, wrap: str = "") -> None:
        self.lines = lines
        self.fluid = fluid
        self.spherical = spherical
        self.wrap = wrap
        self.dim = len(lines)
        self._wraps = wrapping.mask(wrap, self.dim)
        self.edges = [np.concatenate([line[:1], _midpoints(line), line[-1:]]) for line in lines]
        self.centres = [_midpoints(edges) for edges in self.edges]

    def sides(self, values: Array | Indices | Mask, outside: float) -> tuple[Array, Array]:
        """For each face, the value of the cell below it and of the cell above. Beyond the boundary it is `outside`."""
        below = []
        above = []
        for axis in range(self.dim):
            padded = self._padded(values, axis, outside)
            below.append(np.delete(padded, -1, axis).ravel())
            above.append(np.delete(padded, 0, axis).ravel())
        return np.concatenate(below), np.concatenate(above)

    @cached_property
    def fluid_faces(self) -> Mask:
        """The faces that touch no land."""
        representatives = self._representatives()
        is_first_listed = representatives == np.arange(len(representatives))
        return np.logical_and(*self.sides(self.fluid, outside=True)) & is_first_listed

    @cached_property
    def boundary_faces(self) -> Mask:
        """The faces on the grid's boundary."""
        return np.logical_or(*self.sides(np.zeros_like(self.fluid), outside=True))

    @cached_property
    def walls(self) -> Mask:
        """The faces between fluid and land."""
        return np.logical_xor(*self.sides(self.fluid, outside=True)) & ~self.boundary_faces

    @cached_property
    def sizes(self) -> Array:
        """Each cell's size in the grid's coordinates."""
        return np.asarray(math.prod(self._along(axis, np.diff(self.edges[axis])) for axis in range(self.dim)))

    @cached_property
    def volumes(self) -> Array:
        """Each cell's size, times the cosine of its latitude on the sphere."""
        return self.sizes * self._cosine(self.centres[1])

    def conductances(self) -> Array:
        """Each face's true area over the true distance between the centres on its two sides."""
        parts = []
        for axis, edges in enumerate(self.edges):
            distances = np.diff(np.concatenate([edges[:1], self.centres[axis], edges[-1:]]))
            if self._wraps[axis]:
                distances[[0, -1]] = distances[0] + distances[-1]
            part = self._areas(axis) / self._along(axis, distances)
            if axis == 0:
                part = part / self._cosine(self.centres[1])
            if axis == 1:
                part = part * self._cosine(edges)
            parts.append(part.ravel())
        return np.concatenate(parts)

    def speeds(self, fluxes: Array) -> Array:
        """The fluxes per unit of face area."""
        areas = [np.broadcast_to(self._areas(axis), self._shape(axis)).ravel() for axis in range(self.dim)]
        return fluxes / np.concatenate(areas)

    def fluxes(self, vectors: Array) -> Array:
        """The flux through each face, from vectors that are 0 on land. At a wall, the fluid's vector is used."""
        parts = []
        for axis in range(self.dim):
            part = self._at_faces(vectors[..., axis], axis) * self._flux_factors[axis]
            parts.append(part.ravel())
        return np.concatenate(parts)

    def incidence(self, chosen: Mask) -> sparse.csr_array:
        """The incidence matrix, which maps the fluxes to the net outflow of each chosen cell."""
        faces = self.faces_of(chosen).reshape(-1)
        signs = np.resize([-1.0, 1.0], len(faces))
        starts = np.arange(0, len(faces) + 1, 2 * self.dim)
        return sparse.csr_array((signs, faces, starts), shape=(len(starts) - 1, len(self.fluid_faces)))

    def faces_of(self, chosen: Mask) -> Indices:
        """The numbers of the chosen cells' faces, by cell, axis and side (low, high)."""
        cells = np.nonzero(chosen)
        faces = np.empty((len(cells[0]), self.dim, 2), np.int64)
        for axis, numbers in enumerate(self._split(self._representatives().astype(float))):
            faces[:, axis, 0] = np.delete(numbers, -1, axis)[cells]
            faces[:, axis, 1] = np.delete(numbers, 0, axis)[cells]
        return faces

    def slopes(self, fluxes: Array, passable: Mask, along: int) -> Array:
        """How much the flow changes from one end of each face to the other, along an axis, in units of its flux.

        It is a central difference of the neighbouring faces, and 0 beside a wall, where it could reverse the flow.
        """
        parts = []
        for axis, part in enumerate(self._split(np.where(passable, fluxes, np.nan))):
            if axis == along:
                parts.append(np.zeros(part.size))
                continue
            widths = self._along(along, np.diff(self.edges[along]))
            gradient = np.gradient(part / widths, self.centres[along], axis=along)
            parts.append((gradient * widths**2).ravel())
        return np.nan_to_num(np.concatenate(parts)) * passable

    def corners(self, along: int) -> Array:
        """For each face, 1 if its high end along an axis is at a convex corner of land, and -1 if its low end is."""
        parts = []
        for axis, walls in enumerate(self._split(self.walls.astype(float))):
            padded = self._padded(walls, along, 0)
            towards = np.delete(padded, [0, 1], along) - np.delete(padded, [-2, -1], along)
            parts.append(towards.ravel() * (axis != along))
        return np.concatenate(parts)

    def dilate(self, marked: Mask, reach: int) -> Mask:
        """The dilation of the marked cells by `reach` cells along every axis."""
        from scipy import ndimage

        once = marked[tuple(slice(-1 if wraps else None) for wraps in self._wraps)]
        widened = ndimage.maximum_filter(once, 2 * reach + 1, mode=wrapping.modes(self.wrap, self.dim, "constant"))
        return np.pad(widened, [(0, int(wraps)) for wraps in self._wraps], mode="wrap")

    def _representatives(self) -> Indices:
        """Each face's number; for the last along a periodic axis, that of the first."""
        count = sum(math.prod(self._shape(axis)) for axis in range(self.dim))
        numbers = np.arange(count, dtype=float)
        for axis in wrapping.axes(self.wrap):
            across = np.moveaxis(self._split(numbers)[axis], axis, 0)
            across[-1] = across[0]
        return numbers.astype(np.int64)

    def _padded(self, values: Array | Indices | Mask, axis: int, outside: float) -> Array:
        """The values with a ghost cell at each end of an axis: `outside`, or those across the seam."""
        widths = [(1, 1) if other == axis else (0, 0) for other in range(values.ndim)]
        if self._wraps[axis]:
            return np.asarray(np.pad(values, widths, mode="wrap"))
        return np.asarray(np.pad(values, widths, constant_values=outside))

    @cached_property
    def _flux_factors(self) -> list[Array]:
        """The factors from a velocity that was interpolated to the faces, with 0 for land, to a flux."""
        factors = []
        for axis in range(self.dim):
            fluid_weight = self._at_faces(self.fluid.astype(float), axis)
            factor = self._areas(axis) / np.where(fluid_weight > 0, fluid_weight, 1)
            if self.spherical:
                factor /= DEGREE
            if axis == 1:
                factor *= self._cosine(self.edges[1])
            factors.append(factor)
        return factors

    def _at_faces(self, values: Array, across: int) -> Array:
        """Values at the nodes, interpolated to the centres of the faces across one axis."""
        for axis, line in enumerate(self.lines):
            places = self.edges[axis] if axis == across else self.centres[axis]
            before = np.clip(np.searchsorted(line, places) - 1, 0, len(line) - 2)
            fraction = self._along(axis, (places - line[before]) / np.diff(line)[before])
            values = (1 - fraction) * values.take(before, axis) + fraction * values.take(before + 1, axis)
        return values

    def _areas(self, axis: int) -> Array:
        """The size of the faces across an axis, in the grid's coordinates."""
        others = [other for other in range(self.dim) if other != axis]
        return np.asarray(math.prod(self._along(other, np.diff(self.edges[other])) for other in others))

    def _cosine(self, y: Array) -> Array:
        cosine = np.cos(np.radians(y)) if self.spherical else np.ones_like(y)
        return self._along(1, cosine)

    def _along(self, axis: int, values: Array) -> Array:
        """Values along one axis, shaped to broadcast over the grid."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.dim)])

    def _shape(self, axis: int) -> tuple[int, ...]:
        """The shape of the faces across an axis."""
        return tuple(size + (other == axis) for other, size in enumerate(self.fluid.shape))

    def _split(self, values: Array) -> list[Array]:
        """Values on faces, as an array for each axis."""
        shapes = [self._shape(axis) for axis in range(self.dim)]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(values, ends[:-1]), shapes, strict=True)]


def _midpoints(line: Array) -> Array:
    return (line[1:] + line[:-1]) / 2
