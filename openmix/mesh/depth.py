"""Cases that are one cell thick: 2D flows, and wedges of axisymmetric ones. Nothing varies along their depth."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..core.types import Array, Indices
from . import fluid
from .readers import OUTSIDE, Mesh, Patch

_SAME_PLANE = np.cos(np.radians(0.5))  # between the normals of one side's faces; allows for single precision
_WIDEST_WEDGE = np.cos(np.radians(46))
_PARALLEL = 1e-4  # radians between the sides. Solvers' wedges are a hundred times wider.

# The velocity along the depth, as a share of the speed, above which undeclared sides are taken for openings.
_MAX_CROSS_FLOW = 0.1
_MAX_SWIRL = 0.95


@dataclass(frozen=True)
class Depth:
    """The unit `direction` across the mid-plane, which is `direction @ point = level`.

    A mesh is prepared at the `thickness` of a typical cell's side, so that no tolerance or weight depends on the depth
    that its author chose. The true depth is `stretch` times that. A wedge is left as it is.
    """

    direction: Array
    level: float
    is_wedge: bool
    thickness: float
    stretch: float

    def scaled(self, points: Array, factor: float) -> Array:
        """Points of shape (n, 3), with their distance from the mid-plane multiplied by a factor."""
        heights = points @ self.direction - self.level
        return points + np.outer((factor - 1) * heights, self.direction)

    def in_plane(self, vectors: Array) -> Array:
        return vectors - np.outer(vectors @ self.direction, self.direction)


def with_standard_depth(mesh: Mesh) -> tuple[Mesh, Depth | None]:
    """If the mesh is one cell thick, the same at the standard thickness and with its sides marked as empty."""
    found = _opposite_sides(mesh)
    if found is None:
        return mesh, None

    sides = np.concatenate(found)
    front, back = (mesh.faces.take(side) for side in found)
    front_area, back_area = (side.areas(mesh.points).sum(axis=0) for side in (front, back))
    direction = _unit(_unit(front_area) - _unit(back_area))
    front_level, back_level = (float((side.mean(mesh.points) @ direction).mean()) for side in (front, back))

    is_wedge = _is_wedge(front_area, back_area)
    thickness = float(np.sqrt(np.linalg.norm(front_area) / mesh.cell_count))
    stretch = 1.0 if is_wedge else (front_level - back_level) / thickness
    depth = Depth(direction, (front_level + back_level) / 2, is_wedge, thickness, stretch)

    def planar(velocity: Array | None) -> Array | None:
        return None if velocity is None else depth.in_plane(velocity)

    def standard(snapshot: Mesh) -> Mesh:
        return replace(
            snapshot,
            points=points,
            patches=tuple(replace(patch, velocity=planar(patch.velocity)) for patch in snapshot.patches),
            cell_velocity=planar(snapshot.cell_velocity),
            point_velocity=planar(snapshot.point_velocity),
            flux=None if snapshot.flux is None else snapshot.flux / stretch,
        )

    points = depth.scaled(mesh.points, 1 / stretch)
    return replace(mesh, patches=tuple(_with_empty_sides(mesh, sides))).each(standard), depth


def _opposite_sides(mesh: Mesh) -> tuple[Indices, Indices] | None:
    """The faces on two planes that every cell touches, and along which the fluid slides."""
    boundary = np.flatnonzero(mesh.neighbour == OUTSIDE)
    if len(boundary) < 2 * mesh.cell_count:
        return None

    areas = mesh.faces.take(boundary).areas(mesh.points)
    normals = areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), np.finfo(float).tiny)
    planes = []
    for normal in normals[mesh.owner[boundary] == 0]:
        faces = boundary[normals @ normal > _SAME_PLANE]
        if len(np.unique(mesh.owner[faces])) == mesh.cell_count:
            planes.append((normal, faces))

    for (front_normal, front), (back_normal, back) in combinations(planes, 2):
        if front_normal @ back_normal < -_WIDEST_WEDGE:
            limit = _MAX_SWIRL if _is_wedge(front_normal, back_normal) else _MAX_CROSS_FLOW
            if _are_slip_sides(mesh, np.concatenate([front, back]), _unit(front_normal - back_normal), limit):
                return front, back
    return None


def _are_slip_sides(mesh: Mesh, sides: Indices, direction: Array, cross_flow_limit: float) -> bool:
    patches = [patch for patch in mesh.patches if np.isin(patch.faces, sides).any()]
    if patches and all(patch.kind in ("empty", "symmetry") for patch in patches):
        return True

    highest = fluid.highest_speed(mesh)
    if any(patch.velocity is not None and fluid.is_still(patch.velocity, highest).all() for patch in patches):
        return False

    velocity = mesh.point_velocity if mesh.cell_velocity is None else mesh.cell_velocity
    assert velocity is not None
    return bool(np.abs(velocity @ direction).sum() < cross_flow_limit * np.linalg.norm(velocity, axis=1).sum())


def _with_empty_sides(mesh: Mesh, sides: Indices) -> list[Patch]:
    """The patches, with those on the sides made empty. The sides' other faces make a patch with no name."""
    patches = []
    for patch in mesh.patches:
        if np.isin(patch.faces, sides).all():
            patches.append(replace(patch, kind="empty", partner=None))
        else:
            patches.append(patch)

    marked = [patch.faces for patch in patches if patch.kind in ("empty", "symmetry")]
    unmarked = np.setdiff1d(sides, np.concatenate([sides[:0], *marked]))
    return [Patch("", unmarked, "empty"), *patches] if len(unmarked) else patches


def _is_wedge(front_normal: Array, back_normal: Array) -> bool:
    return bool(np.linalg.norm(_unit(front_normal) + _unit(back_normal)) > _PARALLEL)


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))
