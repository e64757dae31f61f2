"""Which of a mesh is fluid: not its solid zones, and not its baffles, which a file may hold as ordinary faces."""

import re
from dataclasses import replace

import numpy as np

from ..core.types import Array, Mask
from .readers import OUTSIDE, Mesh, Patch
from .readers.cells import components

WALL_NAME = re.compile("wall|baffle|blade", re.IGNORECASE)
_INNER_NAME = re.compile("interior|internal|interface|plane|slice", re.IGNORECASE)

_STILL = 1e-9  # a speed below this share of the highest is zero
_FEWEST_SOLID_CELLS = 20  # a smaller group of still cells is a corner of the fluid, whose points all lie on walls
_ALONG = 0.2  # fluid runs along a surface if the normal part of its velocity is less than this share


def is_still(velocity: Array, highest_speed: float) -> Mask:
    return np.linalg.norm(velocity, axis=1) <= _STILL * highest_speed


def highest_speed(mesh: Mesh) -> float:
    velocity = mesh.point_velocity if mesh.cell_velocity is None else mesh.cell_velocity
    assert velocity is not None
    return float(np.linalg.norm(velocity, axis=1).max())


def still_faces(mesh: Mesh) -> Mask:
    """The faces at all of whose points the file gives a velocity of zero."""
    if mesh.point_velocity is None:
        return np.zeros(len(mesh.faces), bool)
    still_points = is_still(mesh.point_velocity, highest_speed(mesh))
    return np.logical_and.reduceat(still_points[mesh.faces.corners], mesh.faces.starts[:-1])


def without_solids(mesh: Mesh) -> Mesh:
    """Drop the zones in which nothing moves."""
    still = _still_cells(mesh)
    within = (mesh.neighbour != OUTSIDE) & still[mesh.owner] & still[mesh.neighbour]
    zone = components(len(still), mesh.owner[within], mesh.neighbour[within])
    kept = np.bincount(zone)[zone] < _FEWEST_SOLID_CELLS
    return mesh.each(lambda snapshot: snapshot.only(kept))


def with_baffles(mesh: Mesh) -> Mesh:
    """Cut the mesh along its baffles, and drop the patches that only mark a surface within the fluid."""
    moving = ~_still_cells(mesh)
    baffle = still_faces(mesh) & moving[mesh.owner] & moving[mesh.neighbour]

    patches = []
    for patch in mesh.patches:
        if (mesh.neighbour[patch.faces] == OUTSIDE).all():
            patches.append(patch)
        elif _is_baffle(mesh, patch):
            patches.append(replace(patch, kind="wall"))
            baffle[patch.faces] = True
    return replace(mesh, patches=tuple(patches)).each(lambda snapshot: snapshot.cut(baffle))


def _still_cells(mesh: Mesh) -> Mask:
    if mesh.cell_velocity is not None:
        return is_still(mesh.cell_velocity, highest_speed(mesh))
    moving_faces = (~still_faces(mesh)).astype(float)
    return mesh.cell_sums(moving_faces, moving_faces) == 0


def _is_baffle(mesh: Mesh, patch: Patch) -> bool:
    if _INNER_NAME.search(patch.name) and not WALL_NAME.search(patch.name):
        return False
    if WALL_NAME.search(patch.name):
        return True
    if patch.velocity is not None:
        return bool(is_still(patch.velocity, highest_speed(mesh)).all())
    if mesh.cell_velocity is None:
        return bool(still_faces(mesh)[patch.faces].all())

    areas = mesh.faces.take(patch.faces).areas(mesh.points)
    velocity = mesh.cell_velocity[mesh.owner[patch.faces]]
    across = np.abs(np.vecdot(velocity, areas)).sum()
    return bool(across < _ALONG * np.linalg.norm(velocity, axis=1) @ np.linalg.norm(areas, axis=1))
