"""The faces of VTK's cells."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.types import Array, Indices
from .cells import agreeing, prism, pyramid
from .polygons import Polygons

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid
    from vtkmodules.vtkCommonDataModel import vtkCellArray

# The keys are VTK's cell types. A cell of higher order lists its corners first, and counts as the plain one.
_TETRAHEDRA = (10, 24, 71, 78)
_PYRAMIDS = (14, 27, 37, 74, 81)
_WEDGES = (13, 26, 31, 32, 73, 80)
_HEXAHEDRA = (12, 25, 29, 33, 72, 79)
_VOXEL_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]
_SOLIDS = {
    _TETRAHEDRA: pyramid(3),
    _PYRAMIDS: pyramid(4),
    _WEDGES: prism(3),
    _HEXAHEDRA: prism(4),
    (11,): [[_VOXEL_ORDER[point] for point in side] for side in prism(4)],
    (15,): prism(5),
    (16,): prism(6),
}
_POLYHEDRON = 42

_FLATS = {(5, 22, 34, 69, 76): [0, 1, 2], (9, 23, 28, 30, 70, 77): [0, 1, 2, 3], (8,): _VOXEL_ORDER[:4]}
_POLYGON = 7

_SEGMENTS = (3, 21, 35, 68, 75)

TYPES = {
    0: [],
    1: list(_SEGMENTS),
    2: [_POLYGON, *(cell_type for types in _FLATS for cell_type in types)],
    3: [_POLYHEDRON, *(cell_type for types in _SOLIDS for cell_type in types)],
}
"""The cell types that are read, by their dimension."""


def sides_of(grid: "UnstructuredGrid", dimension: int) -> tuple[Polygons, Indices]:
    """The sides of a grid's cells, and the cell of each. A 2D cell or a segment is its own one side."""
    if dimension == 3:
        return _solid_sides(grid)
    if dimension == 2:
        return _outlines(grid), np.arange(grid.n_cells)
    cells = _lists(grid.GetCells())
    return Polygons.from_rows(cells.corners[cells.starts[:-1, None] + np.arange(2)]), np.arange(grid.n_cells)


def centres(grid: "UnstructuredGrid") -> Array:
    """The mean of each cell's points."""
    return _lists(grid.GetCells()).mean(np.asarray(grid.points, float))


def _solid_sides(grid: "UnstructuredGrid") -> tuple[Polygons, Indices]:
    """The sides of a grid of 3D cells, and the cell of each."""
    cells = _lists(grid.GetCells())
    sides = []
    owners = []
    for types, shape in _SOLIDS.items():
        chosen = np.flatnonzero(np.isin(grid.celltypes, types))
        for side in shape:
            sides.append(Polygons.from_rows(cells.corners[cells.starts[chosen, None] + side]))
            owners.append(chosen)

    chosen = np.flatnonzero(grid.celltypes == _POLYHEDRON)
    if len(chosen):
        faces_of_cell = _lists(grid.GetPolyhedronFaceLocations()).take(chosen)
        owner = chosen[faces_of_cell.polygon_of_corner()]
        sides.append(agreeing(_lists(grid.GetPolyhedronFaces()).take(faces_of_cell.corners), owner))
        owners.append(owner)
    return Polygons.join(sides), np.concatenate(owners)


def _outlines(grid: "UnstructuredGrid") -> Polygons:
    """The cells of a grid of 2D cells, in their order."""
    cells = _lists(grid.GetCells())
    chosen = np.flatnonzero(grid.celltypes == _POLYGON)
    parts = [cells.take(chosen)]
    numbers = [chosen]
    for types, corners in _FLATS.items():
        chosen = np.flatnonzero(np.isin(grid.celltypes, types))
        parts.append(Polygons.from_rows(cells.corners[cells.starts[chosen, None] + corners]))
        numbers.append(chosen)
    return Polygons.join(parts).take(np.argsort(np.concatenate(numbers)))


def _lists(array: "vtkCellArray") -> Polygons:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    offsets = array.GetOffsetsArray()
    starts = np.array(vtk_to_numpy(offsets), np.int64)
    return Polygons(np.array(vtk_to_numpy(array.GetConnectivityArray()), np.int32), starts)
