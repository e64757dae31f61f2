"""Fields on a mesh's own cells as a VTK file, for ParaView."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..core import extras
from ..core.files import atomic
from ..core.types import Array, Indices
from .readers import OUTSIDE, Mesh
from .readers.polygons import Polygons


def write_vtu(path: str | os.PathLike[str], mesh: Mesh, fields: Mapping[str, Array]) -> None:
    """Every cell is written as a polyhedron, in the mesh's order."""
    if Path(path).suffix.lower() != ".vtu":
        raise ValueError(f"path is {os.fspath(path)!r}. End it in .vtu, by which ParaView knows the format.")
    with extras.needed("mesh", "Writing VTK files"):
        import pyvista

    types = np.full(mesh.cell_count, pyvista.CellType.POLYHEDRON, np.uint8)
    grid = pyvista.UnstructuredGrid(_face_stream(mesh), types, np.array(mesh.points))
    for name, values in fields.items():
        grid.cell_data[name] = values

    with atomic(path) as scratch:
        named = scratch.with_suffix(".vtu")  # PyVista tells the format by the suffix
        grid.save(named)
        named.replace(scratch)


def _face_stream(mesh: Mesh) -> Indices:
    """VTK's list: for each cell its length and its number of faces, and then each face's size and corners."""
    inner = np.flatnonzero(mesh.neighbour != OUTSIDE)
    backs = mesh.faces.take(inner).flipped(np.ones(len(inner), bool))
    cell = np.concatenate([mesh.owner, mesh.neighbour[inner]])
    order = np.argsort(cell, kind="stable")
    sides = Polygons.join([mesh.faces, backs]).take(order)

    stream = np.insert(sides.corners.astype(np.int64), sides.starts[:-1], sides.sizes)
    lengths = np.bincount(cell[order], sides.sizes + 1).astype(np.int64)
    headers = np.column_stack([lengths + 1, np.bincount(cell)])
    return np.insert(stream, np.repeat(np.cumsum(lengths) - lengths, 2), headers.ravel())
