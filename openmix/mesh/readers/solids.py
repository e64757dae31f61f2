"""Solids that lie within a mesh's cells, and are marked by a mask, by NaN, or by the argument `solid`."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core import checks
from ...core.types import Array, Mask
from . import lattice
from .datasets import VELOCITY, Dataset, arrays_of, velocity_in
from .mesh import OUTSIDE, Mesh, Patch
from .variables import find_scalar, plain_name

if TYPE_CHECKING:
    from pyvista import DataSet, DataSetAttributes

SOLID = "openmix solid"
"""The array that is true at a dataset's solid points, or in its solid cells."""

# Names, as `plain_name` gives them. Of the first two kinds the name gives the sense, and of the others the speeds do.
_SUFFIX = "s?(?:mask|flags?|fraction|volumefraction|indicator|nodes?|cells?|field)?"
_SOLID_NAME = f"(?:is)?(?:solid|obstacle|obst|wall|body|barrier|blocked|bounceback|ib|ibm){_SUFFIX}"
_FLUID_NAME = f"(?:is)?(?:fluid|pore){_SUFFIX}|vtkvalidpointmask|iblank"
_MASK_NAME = "(?:cell|node)?(?:mask|flags?)(?:field)?|porosity|voidfraction|levelset|sdf|signeddistance"
_LABEL_NAME = "geometry|geom?|material(?:id|number)?|(?:cell|node)type|boundary|domain|chi"

_STILL = 0.05  # the most that a solid's mean speed is of the fluid's; penalisation leaves 0.1 to 1%
_SLOW = 0.5  # the same, for an array whose name says that it marks solids; they then count with a warning
_MOST_LABELS = 32  # an array with more distinct values is a fraction or a distance
_FEWEST_NAN = 8  # fewer NaN than a block of 2 x 2 x 2 are a fault, and no solid
_ON_WALL = 0.25  # a solid node lies on the wall if `lattice.speed_at_solid_nodes` is smaller than this in size


def marked(datasets: list[Dataset], solid: object, where: str) -> tuple[list[Dataset], str]:
    """The datasets with the array `SOLID` and a velocity of zero in solids; and a note on what marks them, or ""."""
    grids = [dataset.grid for dataset in datasets]
    source = "" if solid is False or callable(solid) else _mark_by_array(grids, solid, where)
    source = _mark_nan(grids, where, is_expected=bool(source) or callable(solid)) or source

    for grid in grids:
        for attributes in (grid.cell_data, grid.point_data):
            if SOLID in attributes and VELOCITY in attributes:
                attributes.set_array(np.where(_solid(attributes)[:, None], 0, attributes[VELOCITY]), VELOCITY)

    if len(grids) == 1 and solid is not False:
        cells = _as_voxels(grids[0])
        if cells is not None:
            note = f"solids by {source or 'zero velocity'}, nodes as voxel centres"
            return [replace(datasets[0], grid=cells)], note
    return datasets, f"solids by {source}" if source else ""


def solid_cells(mesh: Mesh, in_cells: Array | None, at_points: Array | None) -> Mask:
    """The cells that are marked, and those that have a marked point and no point that moves."""
    solid = np.zeros(mesh.cell_count, bool) if in_cells is None else in_cells != 0
    if at_points is None or in_cells is not None:
        return solid

    def touches(chosen: Mask) -> Mask:
        on_faces = mesh.faces.mean(chosen.astype(float))
        return mesh.cell_sums(on_faces, on_faces) > 0

    is_marked = at_points != 0
    moves = ~is_marked if mesh.point_velocity is None else mesh.point_velocity.any(axis=1)
    return touches(is_marked) & ~touches(np.asarray(moves))


def chosen_cells(mesh: Mesh, solid: object, where: str) -> Mask:
    """The cells that a function of x, y and z, or an array with a value for each cell, calls solid."""
    if isinstance(solid, str):
        raise ValueError(
            f"solid is {solid!r}, but masks are not read by name from {where}. "
            "Pass a function of x, y and z that is true in the solid, or an array with a value for each cell."
        )

    face_centres = mesh.faces.mean(mesh.points)
    ones = np.ones(len(face_centres))
    centres = mesh.cell_sums(face_centres, face_centres) / mesh.cell_sums(ones, ones)[:, None]
    inside = np.asarray(solid(*centres.T) if callable(solid) else solid)
    if inside.shape != (mesh.cell_count,) or not np.isin(inside, (0, 1)).all():
        raise ValueError(
            f"solid must give True or False for each of the {mesh.cell_count:,} cells, as lambda x, y, z: y < 0 does."
        )
    inside = inside.astype(bool)
    if inside.all() or not inside.any():
        raise ValueError(
            f"solid is true in {'every' if inside.any() else 'no'} cell. Their centres lie between "
            f"{centres.min(axis=0)} and {centres.max(axis=0)}, in metres."
        )

    velocity = mesh.cell_velocity
    if velocity is None:
        assert mesh.point_velocity is not None
        on_faces = mesh.faces.mean(mesh.point_velocity)
        velocity = mesh.cell_sums(on_faces, on_faces) / mesh.cell_sums(ones, ones)[:, None]
    _check_speeds(inside, np.linalg.norm(velocity, axis=1), "solid")
    return inside


def without(mesh: Mesh, solid: Mask) -> Mesh:
    """The mesh without these cells. Their surface is a no-slip wall, the patch "solid"."""
    surface = np.flatnonzero((mesh.neighbour != OUTSIDE) & (solid[mesh.owner] != solid[mesh.neighbour]))
    wall = Patch("solid", surface, "wall", np.zeros((len(surface), 3)))
    return replace(mesh, patches=(*mesh.patches, wall)).only(~solid) if solid.any() else mesh


def without_array(mesh: Mesh, solid: object, where: str) -> Mesh:
    """For a reader without masks of its own: the mesh without the cells that `solid` marks, if that is an array."""
    if solid is None or solid is False or callable(solid):
        return mesh
    return without(mesh, chosen_cells(mesh, solid, where))


def _solid(attributes: "DataSetAttributes") -> Mask:
    return np.asarray(attributes[SOLID]) != 0


def _mark_by_array(grids: list["DataSet"], solid: object, where: str) -> str:
    """Mark what the array `solid` does, or else one with a usual name. Returns what it is called, or ""."""
    if solid is not None and not isinstance(solid, str):
        values, in_cells = _given_array(grids, solid)
        _check_speeds(values != 0, _speeds(grids, in_cells), "solid")
        _store(grids, values != 0, in_cells)
        return "the given array"

    ignored = []
    for name, in_cells in _candidates(grids, solid, where):
        values = np.concatenate([(grid.cell_data if in_cells else grid.point_data)[name] for grid in grids])
        if values.min() == values.max():
            continue
        mask = _interpreted(name, np.asarray(values, float), _speeds(grids, in_cells), is_chosen=solid is not None)
        if mask is not None:
            _store(grids, mask, in_cells)
            return repr(name)
        if not re.fullmatch(_LABEL_NAME, plain_name(name)):
            ignored.append(name)

    if ignored:
        checks.warn(
            f"The array {ignored[0]!r} in {where} may mark solids or porous zones, but the fluid moves at all its "
            "values. It is ignored, and all cells count as open fluid. Pass solid= with a function of x, y and z, or "
            "an array, that is true in the solid; or solid=False if there is none."
        )
    return ""


def _candidates(grids: list["DataSet"], solid: str | None, where: str) -> list[tuple[str, bool]]:
    """Arrays that may be a mask, best first, and whether each is in the cells."""
    common = {}
    for in_cells in (True, False):
        first, *others = (arrays_of(grid.cell_data if in_cells else grid.point_data) for grid in grids)
        common[in_cells] = {name: first[name] for name in first if all(name in other for other in others)}

    if solid is None:
        patterns = (_SOLID_NAME, _FLUID_NAME, _MASK_NAME, _LABEL_NAME)
        found = [(find_scalar(common[in_cells], pattern), in_cells) for pattern in patterns for in_cells in common]
        return [(name, in_cells) for name, in_cells in found if name]

    scalars = [(name, in_cells) for in_cells in common for name, values in common[in_cells].items() if values.ndim == 1]
    chosen = [(name, in_cells) for name, in_cells in scalars if name == solid]
    if not chosen:
        raise ValueError(
            f"solid is {solid!r}, but the scalar arrays in {where} are {sorted({name for name, _ in scalars})}. "
            "Pass one of those, or a function of x, y and z that is true in the solid."
        )
    return chosen[:1]


def _interpreted(name: str, values: Array, speed: Array, *, is_chosen: bool) -> Mask | None:
    """Where an array marks solids, as the speeds confirm; None if it marks none."""
    is_labels = (values == values.round()).all() and len(np.unique(values)) <= _MOST_LABELS
    threshold = 0.5 if values.min() >= 0 and values.max() <= 1 else 0  # a volume fraction, or a signed distance
    labels = values if is_labels else values > threshold

    label = np.unique(labels, return_inverse=True)[1]
    totals = np.bincount(label, speed)
    means = totals / np.bincount(label)
    still = (means < _STILL * means[totals.argmax()])[label]

    by_name = None
    if re.fullmatch(_FLUID_NAME, plain_name(name)):
        by_name = labels == 0
    elif re.fullmatch(_SOLID_NAME, plain_name(name)):
        by_name = labels != 0

    if still.any():
        if by_name is not None and not (by_name & still).any():
            checks.warn(
                f"By its name, the array {name!r} marks as solid the part that moves, and as fluid the part at rest. "
                "The part at rest is taken as the solid. To choose, pass solid= with an array that is true in it."
            )
        return np.asarray(still)

    if by_name is None and is_chosen:
        by_name = labels != 0
    if by_name is None or by_name.all() or not by_name.any():
        return None
    if not is_chosen and speed[by_name].mean() > _SLOW * speed[~by_name].mean():
        return None
    _check_speeds(by_name, speed, f"The array {name!r}")
    return np.asarray(by_name)


def _check_speeds(solid: Mask, speed: Array, subject: str) -> None:
    if solid.all():
        raise ValueError(f"{subject} is true everywhere. It must be true in the solid only.")
    inside = speed[solid].mean() if solid.any() else 0.0
    outside = speed[~solid].mean()
    if outside < _STILL * inside:
        raise ValueError(f"{subject} is true where the fluid moves, and false where it is at rest. Pass its negation.")
    if inside > 2 * _STILL * outside:
        checks.warn(
            f"{subject} marks a solid in which the mean speed is {inside / outside:.0%} of the fluid's. It is taken as "
            "impermeable and at rest. Check that the mask belongs to this flow, or pass solid=False to ignore it."
        )


def _given_array(grids: list["DataSet"], solid: object) -> tuple[Array, bool]:
    """The user's array, flat, and whether it is in the cells."""
    values = np.asarray(solid)
    cells = sum(grid.n_cells for grid in grids)
    points = sum(grid.n_points for grid in grids)
    if values.dtype.kind not in "biuf" or values.size not in (cells, points):
        raise ValueError(
            f"solid must be an array's name, a function of x, y and z, or an array with a value for each of the "
            f"{cells:,} cells or {points:,} points. It has the shape {values.shape}."
        )

    # VTK's first axis, x, varies fastest. An array indexed [z, y, x] is known by its shape.
    in_cells = values.size == cells
    shape = tuple(count - in_cells for count in getattr(grids[0], "dimensions", ()) if count > 1)
    is_reversed = values.squeeze().shape == shape[::-1] != shape
    return (values.ravel("C" if is_reversed else "F") > 0.5).astype(float), in_cells


def _speeds(grids: list["DataSet"], in_cells: bool) -> Array:
    return np.concatenate([np.linalg.norm(velocity_in(grid, cells=in_cells), axis=1) for grid in grids])


def _store(grids: list["DataSet"], mask: Mask, in_cells: bool) -> None:
    sizes = [grid.n_cells if in_cells else grid.n_points for grid in grids]
    for grid, part in zip(grids, np.split(mask, np.cumsum(sizes)[:-1]), strict=True):
        (grid.cell_data if in_cells else grid.point_data).set_array(part.astype(np.uint8), SOLID)


def _mark_nan(grids: list["DataSet"], where: str, *, is_expected: bool) -> str:
    """Set a velocity of NaN to zero, and mark it as solid unless a mask has said where the solids are."""
    source = ""
    for in_cells in (True, False):
        holders = [grid.cell_data if in_cells else grid.point_data for grid in grids]
        if not all(VELOCITY in attributes for attributes in holders):
            continue
        is_nan = np.concatenate([np.isnan(attributes[VELOCITY]).any(axis=1) for attributes in holders])
        is_masked = np.zeros(len(is_nan), bool)
        if SOLID in holders[0]:
            is_masked = np.concatenate([_solid(attributes) for attributes in holders])
        unexplained = int((is_nan & ~is_masked).sum())
        is_masked_elsewhere = (is_expected or bool(source)) and SOLID not in holders[0]
        if not unexplained or is_nan.all() or (unexplained < _FEWEST_NAN and not is_masked_elsewhere):
            continue

        if is_masked_elsewhere:
            for attributes in holders:
                velocity = np.asarray(attributes[VELOCITY])
                attributes.set_array(np.where(np.isnan(velocity), 0, velocity), VELOCITY)
            continue
        checks.warn(
            f"The velocity in {where} is NaN at {unexplained / len(is_nan):.1%} of its "
            f"{'cells' if in_cells else 'points'}, which are taken as solid. If they are not, the solver has "
            "diverged. If they are, pass solid= to say so."
        )
        _store(grids, is_nan | is_masked, in_cells)
        source = "NaN"
    return source


def _as_voxels(grid: "DataSet") -> "DataSet | None":
    """A lattice whose walls lie between its nodes, with a cell for each node; None for any other grid."""
    import pyvista

    is_lattice = isinstance(grid, pyvista.ImageData | pyvista.RectilinearGrid | pyvista.StructuredGrid)
    if not is_lattice or VELOCITY in grid.cell_data or SOLID in grid.cell_data:
        return None

    speed = _speeds([grid], in_cells=False)
    has_mask = SOLID in grid.point_data
    solid = _solid(grid.point_data) if has_mask else speed == 0
    ratios = lattice.speed_at_solid_nodes(speed, solid, grid.dimensions)
    if has_mask:
        is_voxels = solid.any() and 2 * (np.abs(ratios) < _ON_WALL).sum() <= len(ratios)
    else:
        # Without a mask, the nodes of zero velocity are as a rule on the wall. Only clear evidence counts against that.
        is_voxels = isinstance(grid, pyvista.ImageData) and 2 * (ratios < -2 * _ON_WALL).sum() > len(ratios)
    if not is_voxels:
        return None

    cells = lattice.voxels(grid)
    cells.cell_data[SOLID] = solid.astype(np.uint8)
    return cells
