"""Whatever PyVista opens: blocks of 3D cells are the fluid, and blocks of 2D cells are its patches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from ...core import extras
from ...core.types import Array, Indices
from . import shapes
from .cells import components, connect
from .hanging import stitch
from .mesh import OUTSIDE, Mesh, Patch
from .polygons import Polygons
from .variables import Names, find_velocity

if TYPE_CHECKING:
    from pyvista import DataObject, DataSetAttributes, UnstructuredGrid

_SAME_POINT = 1e-3  # points this close, as a share of the shortest edge at them, are one point
_SAME_FACE = 0.05  # and faces whose centres are this close, as a share of their size
_FASTER_AROUND = 1.08  # by a no-slip wall, a cell's neighbours are on average about 1.3 times as fast as it is
_DUPLICATE_OR_HIDDEN = 0b100001  # the bits of VTK's ghost array that mark a cell as not really there


@dataclass(frozen=True)
class _Block:
    name: str
    grid: "UnstructuredGrid"
    cell_velocity: Array | None
    point_velocity: Array | None

    @property
    def has_velocity(self) -> bool:
        return self.cell_velocity is not None or self.point_velocity is not None


def open_file(path: Path) -> "DataObject":
    """The file's content at its last time."""
    with extras.needed("mesh", f"Reading {path.name}"):
        import pyvista

    try:
        reader = pyvista.get_reader(path)
    except ValueError as error:
        raise ValueError(
            f"{path} is in no format that we know. Pass an OpenFOAM case, or a VTK, EnSight, CGNS or Fluent file."
        ) from error

    # VTK prints a paragraph for each part of a file that it skips. Whatever matters, we report ourselves.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        if isinstance(reader, pyvista.TimeReader) and reader.number_time_points > 1:
            reader.set_active_time_point(reader.number_time_points - 1)
        try:
            content = reader.read()
        except (OSError, RuntimeError) as error:
            raise ValueError(f"{path} is cut short or damaged: VTK cannot read it. Export it anew.") from error

    if caught.error_events and not any(grid.n_cells for _, grid in _leaves(content, "")):
        raise ValueError(f"{path} is cut short or damaged: VTK finds no cells in it. Export it anew.")
    return content


def read_blocks(content: object, names: Names, where: str) -> Mesh:
    """The mesh in a PyVista or VTK object. `where` names it in errors."""
    with extras.needed("mesh", "Reading a mesh that is not a path"):
        import pyvista
        from vtkmodules.vtkCommonDataModel import vtkDataObject

    if not isinstance(content, vtkDataObject):
        raise TypeError(f"The mesh is a {type(content).__name__}. Pass a path, or a PyVista object.")

    leaves = list(_leaves(pyvista.wrap(content), "surface"))
    solids = _blocks(leaves, shapes.SOLID_TYPES, names)
    flats = _blocks(leaves, shapes.FLAT_TYPES, names)
    if not solids and not flats:
        raise ValueError(f"{where} has no cells. Export the volume mesh, not points or lines alone.")

    fluid = [block for block in solids or flats if block.has_velocity]
    if not fluid:
        found = sorted({name for block in solids or flats for name in block.grid.array_names})
        asked = f" by the names {dict(names)}" if names else ""
        raise ValueError(
            f"{where} has no velocity{asked} that we can find among its arrays {found}. "
            "Pass names={'velocity': ...} for a vector, or names={'u': ..., 'v': ..., 'w': ...}."
        )

    if not solids:
        return _joined(fluid, extrusion=_extrusion(fluid, where))

    # Surface cells that share a block with the volume have no name to go by.
    volume_names = {block.name for block in solids}
    return _with_patches(_joined(fluid), [block for block in flats if block.name not in volume_names])


def _leaves(content: "DataObject", name: str) -> Iterator[tuple[str, "UnstructuredGrid"]]:
    import pyvista

    if isinstance(content, pyvista.MultiBlock):
        for index, block in enumerate(content):
            yield from _leaves(block, content.get_block_name(index) or f"{name}_{index}")
    elif isinstance(content, pyvista.PartitionedDataSet):
        for block in content:
            yield from _leaves(block, name)
    elif isinstance(content, pyvista.UnstructuredGrid):
        yield name, content
    elif isinstance(content, pyvista.DataSet) and content.n_cells:
        yield name, content.cast_to_unstructured_grid()


def _blocks(leaves: list[tuple[str, "UnstructuredGrid"]], types: list[int], names: Names) -> list[_Block]:
    """The part of each leaf that has cells of these types."""
    blocks = []
    for name, grid in leaves:
        if not grid.n_cells:
            continue
        chosen = np.isin(grid.celltypes, types)
        if "vtkGhostType" in grid.cell_data:
            chosen &= np.asarray(grid.cell_data["vtkGhostType"]) & _DUPLICATE_OR_HIDDEN == 0
        if chosen.any():
            part = grid if chosen.all() else grid.extract_cells(np.flatnonzero(chosen).tolist())
            blocks.append(_Block(name, part, _velocity(part.cell_data, names), _velocity(part.point_data, names)))
    return blocks


def _velocity(arrays: "DataSetAttributes", names: Names) -> Array | None:
    return find_velocity({name: np.asarray(values) for name, values in arrays.items()}, names)


def _extrusion(blocks: list[_Block], where: str) -> Array:
    """For a 2D mesh, a step across its plane that is as long as a typical cell."""
    points = np.concatenate([np.asarray(block.grid.points, float) for block in blocks])
    spreads, directions = np.linalg.eigh(np.cov(points.T))
    if spreads[0] > 1e-10 * spreads[2]:
        raise ValueError(f"{where} is only a surface. Export the volume mesh.")

    areas = shapes.outlines(blocks[0].grid).areas(points)
    normal = directions[:, 0] * np.sign(directions[:, 0].sum())
    return normal * np.sqrt(np.linalg.norm(areas, axis=1).mean())


def _joined(blocks: list[_Block], extrusion: Array | None = None) -> Mesh:
    """One mesh from all the blocks. With an extrusion, they are 2D, and become one layer of cells."""
    all_points = []
    all_sides = []
    all_cells = []
    point_count = 0
    cell_count = 0
    for block in blocks:
        points = np.asarray(block.grid.points, float)
        if extrusion is None:
            sides, cell = shapes.solid_sides(block.grid)
        else:
            sides, cell = shapes.extruded_sides(shapes.outlines(block.grid), len(points))
            points = np.concatenate([points, points + extrusion])
        all_points.append(points)
        all_sides.append(Polygons(sides.corners + point_count, sides.starts))
        all_cells.append(cell + cell_count)
        point_count += len(points)
        cell_count += block.grid.n_cells

    points = np.concatenate(all_points)
    if not np.isfinite(points).all():
        raise ValueError("Some of the mesh's points are NaN or infinite. Export it anew.")
    layers = 1 if extrusion is None else 2
    cell_velocity = _stacked([block.cell_velocity for block in blocks])
    point_velocity = _stacked([block.point_velocity for block in blocks for _ in range(layers)])
    if cell_velocity is None and point_velocity is None:
        raise ValueError("Some blocks have their velocity at points, and others in cells. Export all in the same way.")

    sides = Polygons.join(all_sides)
    cell = np.concatenate(all_cells)
    apart = connect(points, sides, cell)
    twin = _twins(apart)
    if (twin == np.arange(len(points))).all():
        return replace(stitch(apart), cell_velocity=cell_velocity, point_velocity=point_velocity)

    mesh = stitch(connect(points, sides.renumbered(twin), cell))
    mesh = replace(mesh, cell_velocity=cell_velocity, point_velocity=point_velocity)
    return _with_baffles_reopened(mesh, apart)


def _stacked(parts: list[Array | None]) -> Array | None:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if len(present) == len(parts) else None


def _twins(mesh: Mesh) -> Indices:
    """For each point, the first one at the same place. Blocks and partitions each have their own copy."""
    surface = mesh.faces.take(np.flatnonzero(mesh.neighbour == OUTSIDE))
    length = np.linalg.norm(mesh.points[surface.corners] - mesh.points[surface.following()], axis=1)
    rounding = 1e-12 * np.abs(mesh.points).max()
    shortest = np.full(len(mesh.points), np.inf)
    np.minimum.at(shortest, surface.corners[length > rounding], length[length > rounding])

    candidates = np.flatnonzero(np.isfinite(shortest))
    places = mesh.points[candidates]
    nearby = KDTree(places).query_ball_point(places, _SAME_POINT * shortest[candidates])
    first = np.repeat(candidates, [len(found) for found in nearby])
    label = components(len(mesh.points), first, candidates[np.concatenate(nearby)])
    return np.unique(label, return_index=True)[1][label]


def _with_baffles_reopened(mesh: Mesh, apart: Mesh) -> Mesh:
    """Undo the joining of points where it closed a baffle, and not just a seam, within one piece of the mesh."""
    if mesh.cell_velocity is None:
        return mesh  # velocities at the points show a baffle by themselves

    was_inner = apart.neighbour != OUTSIDE
    piece = components(apart.cell_count, apart.owner[was_inner], apart.neighbour[was_inner])
    joined = (mesh.neighbour != OUTSIDE) & (piece[mesh.owner] == piece[mesh.neighbour])
    joined &= ~np.isin(_cell_pairs(mesh), _cell_pairs(apart))
    if not joined.any():
        return mesh

    speed = np.linalg.norm(mesh.cell_velocity, axis=1)
    is_inner = was_inner.astype(float)
    around = apart.cell_sums(is_inner * speed[apart.neighbour], is_inner * speed[apart.owner])
    around /= np.maximum(apart.cell_sums(is_inner, is_inner), 1)

    beside = np.concatenate([mesh.owner[joined], mesh.neighbour[joined]])
    is_wall = around[beside].sum() > _FASTER_AROUND * speed[beside].sum()
    return mesh.cut(joined) if is_wall else mesh


def _cell_pairs(mesh: Mesh) -> Indices:
    """For each face, a number that tells its two cells."""
    return (np.maximum(mesh.owner, mesh.neighbour).astype(np.int64) << 32) + np.minimum(mesh.owner, mesh.neighbour)


def _with_patches(mesh: Mesh, blocks: list[_Block]) -> Mesh:
    """Name the faces that these blocks lie on. Blocks that lie on none, such as slices, are passed over."""
    if not blocks:
        return mesh

    tree = KDTree(mesh.faces.mean(mesh.points), balanced_tree=False)
    patches = []
    for block in blocks:
        points = np.asarray(block.grid.points, float)
        outlines = shapes.outlines(block.grid)
        size = np.sqrt(np.linalg.norm(outlines.areas(points), axis=1))
        distance, nearest = tree.query(outlines.mean(points), 2)

        # A baffle whose sides have their own points has two faces in each place.
        tie = distance <= distance[:, :1] + _SAME_POINT * _SAME_FACE * size[:, None]
        outline, rank = np.nonzero(tie & (distance < _SAME_FACE * size[:, None]))
        faces, first = np.unique(nearest[outline, rank], return_index=True)
        if len(np.unique(outline)) < 0.9 * len(outlines):
            continue

        velocity = block.cell_velocity
        if velocity is not None:
            velocity = velocity[outline[first]]
        patches.append(Patch(block.name, faces, velocity=velocity))
    return replace(mesh, patches=tuple(patches))
