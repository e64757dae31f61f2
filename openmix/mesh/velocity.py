"""The velocity at a mesh's points, faces and cells, from whichever of them the file gives."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices
from .geometry import Geometry
from .kernels.interpolation import add_slopes, interpolate
from .readers import Mesh

_DAMPING = 1e-3  # makes a gradient 0 along a direction in which a cell has no neighbours, as across a 2D case

# For a quadratic, the mean over a face lies this far from the mean of its corners towards the value at its centre:
# 3/4 for a triangle, and 2/3 for a parallelogram.
_MEAN_FROM_CENTRE = 0.7


@dataclass(frozen=True)
class Velocities:
    """Each has the shape (n, 3)."""

    points: Array
    faces: Array
    cells: Array


def from_cells(mesh: Mesh, geometry: Geometry, known_faces: Indices, known_values: Array) -> Velocities:
    """Interpolate the cells' velocity. It is also known on some boundary faces."""
    assert mesh.cell_velocity is not None
    cells = mesh.cell_velocity
    gradients = _least_squares_gradients(mesh, geometry, cells, known_faces, known_values)

    cells_at_faces = _cells_at_faces(mesh, geometry)
    cells_at_points = _points_of_faces(mesh).T @ cells_at_faces
    faces = _interpolate(cells_at_faces, geometry.cell_centres, cells, gradients, geometry.face_centres)
    points = _interpolate(cells_at_points, geometry.cell_centres, cells, gradients, mesh.points)
    faces[known_faces] = known_values
    return Velocities(points, faces, cells)


def from_points(mesh: Mesh, geometry: Geometry) -> Velocities:
    """Interpolate the points' velocity."""
    assert mesh.point_velocity is not None
    points = mesh.point_velocity
    linear = mesh.faces.mean(points)

    # Gauss's theorem gives the gradient's integral over each cell, and a point takes the mean over the cells round it.
    products = (linear[:, :, None] * geometry.areas[:, None, :]).reshape(-1, 9)
    points_of_faces = _points_of_faces(mesh)
    cells_at_points = points_of_faces.T @ _cells_at_faces(mesh, geometry)
    volume_around = np.maximum(cells_at_points @ np.abs(geometry.volumes), np.finfo(float).tiny)
    integrals = cells_at_points @ mesh.cell_sums(products, -products)
    gradients = (integrals / volume_around[:, None]).reshape(-1, 3, 3)

    at_centres = _interpolate(points_of_faces, mesh.points, points, gradients, geometry.face_centres)
    faces = linear + _MEAN_FROM_CENTRE * (at_centres - linear)
    cells = _interpolate(cells_at_points.T, mesh.points, points, gradients, geometry.cell_centres)
    return Velocities(points, faces, cells)


def _least_squares_gradients(
    mesh: Mesh, geometry: Geometry, values: Array, known_faces: Indices, known_values: Array
) -> Array:
    """In each cell the gradient, of shape (component, axis), that best gives the slopes towards its neighbours."""
    centres = geometry.cell_centres
    behind = mesh.owner[geometry.inner]
    in_front = mesh.neighbour[geometry.inner]
    known = np.arange(len(known_faces), dtype=behind.dtype)

    normal_matrix = np.tile(_DAMPING * np.eye(3), (len(values), 1, 1))
    right_side = np.zeros((len(values), 3, 3))
    for cells, others, places, other_values in (
        (behind, in_front, centres, values),
        (in_front, behind, centres, values),
        (mesh.owner[known_faces], known, geometry.face_centres[known_faces], known_values),
    ):
        add_slopes(cells, others, centres, values, places, other_values, normal_matrix, right_side)
    return np.ascontiguousarray(np.linalg.solve(normal_matrix, right_side).transpose(0, 2, 1), float)


def _interpolate(touching: sparse.sparray, sources: Array, values: Array, gradients: Array, targets: Array) -> Array:
    """`touching` has a row for each target, with an entry for each source that it takes its value from."""
    rows = sparse.csr_array(touching)
    starts = rows.indptr.astype(np.int64, copy=False)
    return interpolate(starts, rows.indices.astype(np.int64, copy=False), sources, values, gradients, targets)


def _points_of_faces(mesh: Mesh) -> sparse.csr_array:
    ones = np.ones(len(mesh.faces.corners), np.float32)
    return sparse.csr_array((ones, mesh.faces.corners, mesh.faces.starts), shape=(len(mesh.faces), len(mesh.points)))


def _cells_at_faces(mesh: Mesh, geometry: Geometry) -> sparse.csr_array:
    faces = np.concatenate([np.arange(len(mesh.faces)), geometry.inner])
    cells = np.concatenate([mesh.owner, mesh.neighbour[geometry.inner]])
    shape = (len(mesh.faces), len(geometry.volumes))
    return sparse.csr_array((np.ones(len(faces), np.float32), (faces, cells)), shape=shape)
