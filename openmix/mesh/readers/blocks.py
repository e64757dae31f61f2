"""Whatever PyVista opens: blocks of the highest dimension are the fluid, and those of one fewer are its patches."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core import checks
from ...core.types import Array
from . import lattice, planes, shapes, solids
from .datasets import (
    VELOCITY,
    Dataset,
    arrays_of,
    attach_velocity,
    interior,
    real_cells,
    region_names,
    share_arrays,
    without_copies,
)
from .joining import CellBlock, joined, stacked, with_patches
from .mesh import Mesh
from .request import Provenance, Request
from .scalars import Scalars, find_scalars, roles_of
from .snapshots import StoredSolutions, chosen_snapshot
from .units import UnitNames
from .variables import Names, Velocity, plain_name

if TYPE_CHECKING:
    from pyvista import DataSetAttributes

_AXES = dict(zip("xyz", np.eye(3), strict=True))
_MOST_LISTED = 4  # blocks that the provenance names


def read_blocks(snapshots: StoredSolutions, request: Request, where: str) -> tuple[Mesh, UnitNames]:
    """The mesh at the requested time, in the file's units. `where` names it in messages."""
    datasets, names, time = chosen_snapshot(snapshots, request, where)
    candidates = interior(datasets, request.region, where)
    dimension = candidates[0].dimension
    fluid, velocity = _with_velocity(candidates, names, time.use_mean, where)

    fluid, solid_note = solids.marked(lattice.as_one_lattice(fluid), request.solid, where)
    fluid = [cells for cells in map(real_cells, fluid) if cells]
    if not fluid:
        raise ValueError(f"{where} has no cells of a type that is read. Export tetrahedra, hexahedra or polyhedra.")
    fluid = without_copies(fluid, where)
    blocks = [_block(dataset) for dataset in fluid]

    boundary = [dataset for dataset in datasets if dataset.dimension == dimension - 1]
    for dataset in boundary:
        attach_velocity(dataset, names, time.use_mean)
    patches = [_block(cells) for cells in map(real_cells, boundary) if cells]

    _check_components(blocks, velocity, where)
    assemble = _from_volume if dimension == 3 else _from_plane
    mesh, blocks, shape_note = assemble(blocks, patches, velocity, request.axis, where)
    mesh = replace(mesh, scalars=_scalars(mesh, blocks))
    mesh = solids.without(mesh, solids.solid_cells(mesh, *stacked(blocks, solids.SOLID)))

    notes = [note for note in (_region_description(fluid, request), shape_note, solid_note) if note]
    provenance = Provenance(time=time.description, region="; ".join(notes) or Provenance.region)
    mesh = replace(mesh, provenance=provenance, stored_times=time.stored)
    return mesh, UnitNames(snapshots.length_unit, velocity.unit)


def _with_velocity(datasets: list[Dataset], names: Names, mean: bool, where: str) -> tuple[list[Dataset], Velocity]:
    """The datasets that have a velocity, with it attached; and what was found in the first."""
    found = [(dataset, attach_velocity(dataset, names, mean)) for dataset in datasets]
    fluid = [(dataset, velocity) for dataset, velocity in found if velocity is not None]
    if fluid:
        if len({(velocity.unit, velocity.is_cylindrical) for _, velocity in fluid}) > 1:
            raise ValueError(f"The blocks of {where} give the velocity in different units. Export all in the same way.")
        with_velocity = [dataset for dataset, _ in fluid]
        share_arrays(with_velocity + [dataset for dataset, velocity in found if velocity is None])
        return with_velocity, fluid[0][1]

    arrays: dict[str, np.ndarray] = {}
    for dataset in datasets:
        arrays |= {**arrays_of(dataset.grid.cell_data), **arrays_of(dataset.grid.point_data)}
    if not arrays:
        raise ValueError(f"{where} has no velocity: it holds a mesh and no arrays. Export the solution with the mesh.")
    vector = next((repr(name) for name, values in arrays.items() if values.shape[1:] in ((2,), (3,))), "...")
    asked = f" by the names {dict(names)}" if names else ""
    raise ValueError(
        f"{where} has no velocity{asked} that we can find among its arrays {sorted(arrays)}. "
        f"Pass names={{'velocity': {vector}}} if that vector is the velocity, "
        "or names={'u': ..., 'v': ..., 'w': ...} for its components."
    )


def _region_description(fluid: list[Dataset], request: Request) -> str:
    names = region_names(fluid)
    if request.region is not None:
        return request.region
    if len(names) > _MOST_LISTED:
        return f"{len(names)} blocks"
    return ", ".join(names)


def _block(dataset: Dataset) -> CellBlock:
    grid = dataset.grid
    points = np.asarray(grid.points, float)
    if not np.isfinite(points).all():
        raise ValueError("Some of the mesh's points are NaN or infinite. Export it again.")
    sides = shapes.sides_of(grid, dataset.dimension)
    return CellBlock(dataset.name, points, *sides, _fields(grid.cell_data), _fields(grid.point_data))


def _fields(attributes: "DataSetAttributes") -> dict[str, Array]:
    """The arrays that go from a dataset to its block."""
    scalars = roles_of(name for name, values in arrays_of(attributes).items() if values.ndim == 1).values()
    return {name: np.asarray(attributes[name]) for name in (VELOCITY, solids.SOLID, *scalars) if name in attributes}


def _scalars(mesh: Mesh, blocks: list[CellBlock]) -> Scalars:
    """Those that every block has. Values at the points are averaged over each cell's faces."""
    first = blocks[0]
    names = [name for name in first.cell_fields | first.point_fields if name not in (VELOCITY, solids.SOLID)]
    fields = {name: stacked(blocks, name) for name in names}

    def in_cells(name: str) -> Array:
        cell_values, point_values = fields[name]
        if cell_values is not None:
            return np.asarray(cell_values, float)
        assert point_values is not None
        on_faces = mesh.faces.mean(np.asarray(point_values, float))
        ones = np.ones(len(on_faces))
        return mesh.cell_sums(on_faces, on_faces) / np.maximum(mesh.cell_sums(ones, ones), 1)

    return find_scalars([name for name in names if any(part is not None for part in fields[name])], in_cells)


def _check_components(blocks: list[CellBlock], velocity: Velocity, where: str) -> None:
    """Warn if a component is absent although the mesh is more than one cell thick in its direction."""
    if velocity.is_cylindrical or None not in velocity.arrays:
        return
    axis = velocity.arrays.index(None)
    heights = np.concatenate([block.points[:, axis] for block in blocks])
    margin = 1e-3 * np.ptp(heights)
    if ((heights > heights.min() + margin) & (heights < heights.max() - margin)).any():
        checks.warn(
            f"{where} extends along {'xyz'[axis]}, but no component of the velocity along it was found; it is taken "
            f"as 0. Export it, or name it with names={{{'uvw'[axis]!r}: ...}}."
        )


def _from_volume(
    blocks: list[CellBlock], patches: list[CellBlock], velocity: Velocity, axis: str | None, where: str
) -> tuple[Mesh, list[CellBlock], str]:
    """The mesh, the blocks that it is made of, and a note on its shape."""
    if not velocity.is_cylindrical:
        planes.refuse_axis(axis, where)
        return with_patches(joined(blocks), patches), blocks, ""

    axis = axis or "z"
    blocks = [planes.with_cartesian_velocity(block, _AXES[axis]) for block in blocks]
    patches = [planes.with_cartesian_velocity(patch, _AXES[axis]) for patch in patches]
    return with_patches(joined(blocks), patches), blocks, f"cylindrical components about {axis}"


def _from_plane(
    blocks: list[CellBlock], edges: list[CellBlock], velocity: Velocity, axis: str | None, where: str
) -> tuple[Mesh, list[CellBlock], str]:
    """The mesh, the blocks that it is made of, and a note on its shape."""
    normal = planes.normal_of(blocks, where)
    if axis is None and not velocity.is_cylindrical:
        blocks, patches = planes.extruded(blocks, edges, normal, where)
        return planes.with_empty_sides(with_patches(joined(blocks), patches), normal), blocks, "a 2D plane"

    if velocity.is_cylindrical:
        # In the plane z = 0, Fluent stores its "axial" direction as x, and COMSOL its z as y.
        is_xy_plane = np.abs(normal).argmax() == 2
        stored_axis = "z" if not is_xy_plane else "x" if "axial" in plain_name(velocity.arrays[2] or "") else "y"
        if axis == "z" and stored_axis == "y":
            blocks, edges = (
                [replace(own, points=own.points[:, [0, 2, 1]]) for own in part] for part in (blocks, edges)
            )
            normal = normal[[0, 2, 1]]
        axis = axis or stored_axis
        blocks = [planes.with_cartesian_velocity(block, _AXES[axis]) for block in blocks]
        edges = [planes.with_cartesian_velocity(edge, _AXES[axis]) for edge in edges]

    assert axis is not None
    blocks, patches, sectors = planes.revolved(blocks, edges, normal, _AXES[axis], where)
    return with_patches(joined(blocks), patches), blocks, f"axisymmetric, revolved about {axis} in {sectors} sectors"
