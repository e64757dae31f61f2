"""Where the faces on the two sides of an interface overlap, once one side is moved on to the other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..core.types import Array, Indices, Mask
from .geometry import Geometry
from .kernels.clipping import intersections
from .readers import Mesh
from .readers.polygons import Polygons

_SAME_POINT = 0.02  # of the shortest edge. It covers the gap between two facetings of a cylinder by 24 sides or more.
_NO_LENGTH = 1e-6  # of a face's longest edge
_OPPOSED = np.cos(np.radians(40))  # between the normals of faces that overlap
_SLIVER = 1e-4  # of the smaller face's area. A smaller overlap is dropped.
_NO_ROTATION = 1e-3  # radians


@dataclass(frozen=True)
class RigidMotion:
    """The rigid motion `rotation @ point + shift`."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def between(cls, geometry: Geometry, source: Indices, target: Indices) -> "RigidMotion":
        """The translation or rotation that lays one periodic patch back to back with another.

        A rotation changes any point or direction by a vector normal to its axis. So the patches' centroids and mean
        normals give the axis.
        """
        start, end = geometry.centre_of(source), geometry.centre_of(target)
        before, after = geometry.areas[source].sum(axis=0), -geometry.areas[target].sum(axis=0)
        turn = after / np.linalg.norm(after) - before / np.linalg.norm(before)
        axis = np.cross(end - start, turn)
        if np.linalg.norm(axis) <= _NO_ROTATION * np.linalg.norm(end - start):
            return cls(shift=end - start)

        axis /= np.linalg.norm(axis)
        before, after = np.cross(axis, before), np.cross(axis, after)
        angle = np.arctan2(axis @ np.cross(before, after), before @ after)
        rotation = Rotation.from_rotvec(angle * axis).as_matrix()
        return cls(rotation, end - rotation @ start)

    def apply(self, points: Array) -> Array:
        return np.asarray(points @ self.rotation.T + self.shift)

    def undo(self, points: Array) -> Array:
        return np.asarray((points - self.shift) @ self.rotation)


@dataclass(frozen=True)
class Overlaps:
    """Polygons, each common to a `first` and a `second` face. They are oriented as the second."""

    first: Indices
    second: Indices
    sizes: Indices  # the number of each one's corners
    at_first: Array  # the corners' positions, end to end, beside the first face
    at_second: Array  # the same on the second face
    areas: Array
    tolerances: Array  # the distance within which corners are the same point
    rotations: Array  # of shape (n, 3, 3): what turns a direction at the second face into one at the first

    def where(self, kept: Mask) -> "Overlaps":
        corners = np.repeat(kept, self.sizes)
        positions = ("at_first", "at_second")
        return Overlaps(**{name: values[corners if name in positions else kept] for name, values in vars(self).items()})

    @staticmethod
    def join(groups: Sequence["Overlaps"]) -> "Overlaps":
        return Overlaps(**{name: np.concatenate([vars(group)[name] for group in groups]) for name in vars(groups[0])})


def find_overlaps(
    mesh: Mesh, geometry: Geometry, first: Indices, second: Indices, motion: RigidMotion, max_gap: float
) -> Overlaps:
    """The overlaps of the `first` faces with the `second`, which the motion moves.

    The gap between two faces is at most `max_gap` times the sum of the distances to their cells' centres.
    """
    first, second = _neighbouring(mesh, geometry, first, second, motion)
    normals = geometry.areas[first] / geometry.area[first, None]
    clipping, clipped = mesh.faces.take(first), mesh.faces.take(second)
    tolerances = _SAME_POINT * np.minimum(_shortest_edges(clipping, mesh.points), _shortest_edges(clipped, mesh.points))

    moved = motion.apply(mesh.points[clipped.corners])
    outlines = mesh.points[clipping.corners]
    positions, sizes = intersections(outlines, clipping.starts, moved, clipped.starts, normals, tolerances)
    meet = sizes > 0
    first, second, sizes = first[meet], second[meet], sizes[meet]
    normals, tolerances = normals[meet], tolerances[meet]

    polygons = Polygons.from_sizes(np.arange(len(positions)), sizes)
    areas = np.linalg.norm(polygons.areas(positions), axis=1) if len(sizes) else np.zeros(0)
    gaps = np.abs(np.vecdot(polygons.mean(positions) - geometry.face_centres[first], normals))
    is_close = gaps < max_gap * (_heights(mesh, geometry, first) + _heights(mesh, geometry, second))
    is_sizeable = areas > _SLIVER * np.minimum(geometry.area[first], geometry.area[second])

    rotations = np.broadcast_to(motion.rotation, (len(sizes), 3, 3))
    found = Overlaps(first, second, sizes, positions, motion.undo(positions), areas, tolerances, rotations)
    return found.where(is_close & is_sizeable)


def _neighbouring(
    mesh: Mesh, geometry: Geometry, first: Indices, second: Indices, motion: RigidMotion
) -> tuple[Indices, Indices]:
    """The pairs of faces that look towards each other, and are near enough to overlap."""
    first_centres = geometry.face_centres[first]
    second_centres = motion.apply(geometry.face_centres[second])
    first_radii, second_radii = (_radii(mesh, geometry, faces) for faces in (first, second))

    # Each pair is found from its larger face.
    pairs = np.hstack(
        [
            _within(first_centres, 2 * first_radii, second_centres),
            _within(second_centres, 2 * second_radii, first_centres)[::-1],
        ]
    )
    first, second = first[pairs[0]], second[pairs[1]]
    facing = np.vecdot(geometry.areas[first], geometry.areas[second] @ motion.rotation.T)
    is_opposed = facing < -_OPPOSED * geometry.area[first] * geometry.area[second]
    first, second = np.unique([first[is_opposed], second[is_opposed]], axis=1)
    return first, second


def _within(centres: Array, radii: Array, others: Array) -> Indices:
    """Two rows that pair each centre with the other points within its radius."""
    found = KDTree(others).query_ball_point(centres, radii)
    counts = [len(near) for near in found]
    return np.array([np.repeat(np.arange(len(centres)), counts), np.fromiter(chain.from_iterable(found), int)])


def _radii(mesh: Mesh, geometry: Geometry, faces: Indices) -> Array:
    polygons = mesh.faces.take(faces)
    spokes = mesh.points[polygons.corners] - np.repeat(geometry.face_centres[faces], polygons.sizes, axis=0)
    return np.maximum.reduceat(np.linalg.norm(spokes, axis=1), polygons.starts[:-1])


def _shortest_edges(polygons: Polygons, points: Array) -> Array:
    lengths = np.linalg.norm(points[polygons.following()] - points[polygons.corners], axis=1)
    longest = np.repeat(np.maximum.reduceat(lengths, polygons.starts[:-1]), polygons.sizes)
    return np.minimum.reduceat(np.where(lengths > _NO_LENGTH * longest, lengths, longest), polygons.starts[:-1])


def _heights(mesh: Mesh, geometry: Geometry, faces: Indices) -> Array:
    """The distance of each face's plane from its cell's centre."""
    offsets = geometry.face_centres[faces] - geometry.cell_centres[mesh.owner[faces]]
    return np.asarray(np.abs(np.vecdot(offsets, geometry.areas[faces])) / geometry.area[faces])
