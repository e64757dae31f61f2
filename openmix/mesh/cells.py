"""The cells of a mesh as polyhedra, with the flux through each face: all that a chain keeps of its case."""

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..core import checks
from ..core.types import Array, Indices, Points
from .geometry import Geometry, measure
from .readers import OUTSIDE, Mesh
from .readers.cells import components
from .readers.polygons import Polygons

_NEAREST_FACES = 4  # among which the nearest point of a wall is sought
_ARRAYS = {"flux": "face", "coupled": "pair", "partners": "pair", "eddy_diffusivity": "turbulent_cell", "depth": "way"}


@dataclass(frozen=True, eq=False)
class Polyhedra:
    """`mesh` has only its points, its faces and their cells. Lengths are in metres."""

    mesh: Mesh
    flux: Array  # through each face, along its normal; for a pulsed case, the time mean
    coupled: Indices  # the first face of each coupled pair
    partners: Indices  # and the second
    walls: dict[str, Indices]  # the faces of each wall
    eddy_diffusivity: Array  # in each cell; empty in a laminar case
    depth: Array  # the direction along which a 2D case does not vary; empty in 3D

    @cached_property
    def geometry(self) -> Geometry:
        return measure(self.mesh)

    @cached_property
    def contacts(self) -> tuple[Indices, Indices, Indices]:
        """The faces that the fluid crosses from cell to cell, with the cells behind them and in front of them."""
        mesh = self.mesh
        inner = np.flatnonzero(mesh.neighbour != OUTSIDE)
        faces = np.concatenate([inner, self.coupled])
        return faces, mesh.owner[faces], np.concatenate([mesh.neighbour[inner], mesh.owner[self.partners]])

    @cached_property
    def widths(self) -> Array:
        """The side of a cube as large as each cell; in 2D, of a square."""
        if not len(self.depth):
            return np.cbrt(np.abs(self.geometry.volumes))
        shadows = np.abs(self.geometry.areas @ self.depth)
        return np.sqrt(self.mesh.cell_sums(shadows, shadows) / 2)

    @cached_property
    def thicknesses(self) -> Array:
        """Each cell's volume over its largest face: its shortest side, if it is a box. A 2D case's depth is ignored."""
        geometry, mesh = self.geometry, self.mesh
        area = geometry.area
        if len(self.depth):
            area = np.linalg.norm(geometry.areas - np.outer(geometry.areas @ self.depth, self.depth), axis=1)
        largest = np.zeros(mesh.cell_count + 1)
        for cells in (mesh.owner, mesh.neighbour):  # OUTSIDE goes to the extra last entry
            np.maximum.at(largest, cells, area)
        return np.abs(geometry.volumes) / largest[:-1]

    def values_on_plane(self, values: Array, axis: int, level: float) -> Array:
        """Interpolate linearly along an axis, between each cell and its neighbours on the side of a plane."""
        geometry = self.geometry
        inner = geometry.inner
        centres = geometry.cell_centres[:, axis]
        own = np.concatenate([self.mesh.owner[inner], self.mesh.neighbour[inner]])
        other = np.roll(own, len(inner))
        outward = np.concatenate([geometry.areas[inner, axis], -geometry.areas[inner, axis]])
        weights = np.maximum(outward * np.sign(level - centres[own]), 0)

        def change(of_cells: Array) -> Array:
            return np.bincount(own, weights * (of_cells[other] - of_cells[own]), len(centres)).astype(float)

        reach = change(centres)
        total = np.bincount(own, weights, len(centres))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = ((level - centres) / reach).clip(0, 1 / total)
            return np.where(np.isfinite(share * change(values)), values + share * change(values), values)

    def face_range(self, axis: int) -> tuple[Array, Array]:
        """The lowest and the highest coordinate of each face."""
        along = self.mesh.points[self.mesh.faces.corners, axis]
        starts = self.mesh.faces.starts[:-1]
        return np.minimum.reduceat(along, starts), np.maximum.reduceat(along, starts)

    def cell_range(self, axis: int) -> tuple[Array, Array]:
        """The lowest and the highest coordinate of each cell."""
        mesh = self.mesh
        lowest, highest = np.full(mesh.cell_count + 1, np.inf), np.full(mesh.cell_count + 1, -np.inf)
        low, high = self.face_range(axis)
        for cells in (mesh.owner, mesh.neighbour):  # OUTSIDE goes to the extra last entry
            np.minimum.at(lowest, cells, low)
            np.maximum.at(highest, cells, high)
        return lowest[:-1], highest[:-1]

    def groups(self, box_size: float) -> Indices:
        """A number for each cell, shared by the connected cells whose centres lie in one box of a grid."""
        centres = self.geometry.cell_centres
        if len(self.depth):
            centres = centres - np.outer(centres @ self.depth, self.depth)
        box = np.floor((centres - centres.min(axis=0) + self.widths.min() / 2) / box_size)
        _, behind, in_front = self.contacts
        is_within = (box[behind] == box[in_front]).all(axis=1)
        return components(len(centres), behind[is_within], in_front[is_within])

    def wall_distance(self, name: str, points: Points) -> Array:
        """How far each point is from the wall of this name. A face is taken as a disc that covers it."""
        geometry = self.geometry
        faces = self.walls[checks.choice("A wall", name, self.walls)]
        faces = faces[geometry.area[faces] > 0]
        polygons = self.mesh.faces.take(faces)
        centres = geometry.face_centres[faces]
        spokes = self.mesh.points[polygons.corners] - np.repeat(centres, polygons.sizes, axis=0)
        if len(self.depth):
            spokes -= np.outer(spokes @ self.depth, self.depth)
        radii = np.maximum.reduceat(np.linalg.norm(spokes, axis=1), polygons.starts[:-1])
        normals = geometry.areas[faces] / geometry.area[faces, None]

        distances, nearest = KDTree(centres).query(points.T, np.arange(min(_NEAREST_FACES, len(faces))) + 1)
        heights = np.abs(np.vecdot(points.T[:, None] - centres[nearest], normals[nearest]))
        beyond_rim = np.maximum(np.sqrt(np.maximum(distances**2 - heights**2, 0)) - radii[nearest], 0)
        return np.asarray(np.hypot(heights, beyond_rim).min(axis=1))

    def variables(self) -> xr.Dataset:
        """To be stored with a chain. Every name starts with `mesh_`."""
        mesh = self.mesh
        wall = np.full(len(mesh.faces), -1, np.int32)
        for number, faces in enumerate(self.walls.values()):
            wall[faces] = number

        arrays = {
            "points": (("mesh_point", "axis"), mesh.points),
            "corners": ("mesh_corner", mesh.faces.corners),
            "sizes": ("mesh_face", mesh.faces.sizes),
            "owner": ("mesh_face", mesh.owner),
            "neighbour": ("mesh_face", mesh.neighbour),
            "wall": ("mesh_face", wall),
            **{name: (f"mesh_{dim}", getattr(self, name)) for name, dim in _ARRAYS.items()},
        }
        named = {f"mesh_{name}": variable for name, variable in arrays.items()}
        return xr.Dataset(named, attrs={"mesh_walls": json.dumps(list(self.walls))})

    @classmethod
    def from_variables(cls, data: xr.Dataset) -> "Polyhedra":
        def stored(name: str) -> np.ndarray:
            return data[f"mesh_{name}"].values

        faces = Polygons.from_sizes(stored("corners"), stored("sizes"))
        names = json.loads(data.attrs["mesh_walls"])
        walls: dict[str, Indices] = {
            name: np.flatnonzero(stored("wall") == number) for number, name in enumerate(names)
        }
        mesh = Mesh(stored("points"), faces, stored("owner"), stored("neighbour"))
        return cls(mesh, walls=walls, **{name: stored(name) for name in _ARRAYS})

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties."""
        return vars(replace(self))
