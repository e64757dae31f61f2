"""Project the face fluxes on to those that conserve volume in every cell."""

import numpy as np
from scipy import sparse

from ..core.types import Array, Indices
from ..markov.linear import ConvergenceError
from ..markov.linear.laplacian import Laplacian
from .geometry import Geometry
from .readers import Mesh

_TOLERANCE = 1e-5  # on the sum of all cells' imbalances, relative to the throughput. It bounds the fluid that is lost.
_SPEED_FLOOR = 1e-3  # relative to the mean speed. It keeps the conductance positive where the fluid is at rest.
_DISTANCE_FLOOR = 1e-6  # relative to a typical face's side. It keeps the conductance finite in a degenerate cell.
_MAX_PROJECTIONS = 8  # each but the first follows the closing of faces whose flux has reversed


def balanced(mesh: Mesh, geometry: Geometry, flux: Array, speed: Array, free_faces: Indices) -> Array:
    """The `flux`, corrected on inner faces and on the `free_faces` of openings so that no cell has a net outflow.

    The correction is conductance * (difference of a potential), which gives a Poisson problem on the cells. A face's
    conductance is speed * area / distance, so the correction is small in slow fluid, and does not reverse it by a wall.
    A free face whose flux would reverse is closed, and the projection is repeated.
    """
    throughput = max(np.abs(flux[geometry.boundary]).sum() / 2, np.abs(flux).max())  # the second for a closed case
    conductance = np.zeros(len(flux))
    for faces, far_end in (
        (geometry.inner, geometry.cell_centres[mesh.neighbour[geometry.inner]]),
        (free_faces, geometry.face_centres[free_faces]),
    ):
        distance = np.linalg.norm(far_end - geometry.cell_centres[mesh.owner[faces]], axis=1)
        distance = np.maximum(distance, _DISTANCE_FLOOR * np.sqrt(geometry.area.mean()))
        conductance[faces] = (speed[faces] + _SPEED_FLOOR * speed.mean()) * geometry.area[faces] / distance

    flux = flux.copy()
    direction = np.sign(flux[free_faces])
    conductance[free_faces[direction == 0]] = 0
    incidence = _incidence(mesh, geometry)
    for _ in range(_MAX_PROJECTIONS):
        reversed_faces = free_faces[flux[free_faces] * direction < 0]
        flux[reversed_faces] = 0
        conductance[reversed_faces] = 0

        net_inflow = -(incidence @ flux)
        if np.abs(net_inflow).sum() <= _TOLERANCE * throughput:
            return flux

        # The 1-norm of n numbers is at most sqrt(n) times their 2-norm.
        residual = 0.2 * _TOLERANCE * throughput / np.sqrt(len(net_inflow))
        laplacian = Laplacian(incidence, conductance, direct=False)
        potential = laplacian.solve(net_inflow, residual / float(np.linalg.norm(net_inflow)))
        flux += conductance * (incidence.T @ potential)

    raise ConvergenceError(
        "The fluxes through the mesh's faces could not be balanced. Check the mesh for cells of no volume, "
        "and that the solution has converged."
    )


def _incidence(mesh: Mesh, geometry: Geometry) -> sparse.csr_array:
    """The matrix that maps the face fluxes to each cell's net outflow."""
    face_count = len(mesh.owner)
    cells = np.concatenate([mesh.owner, mesh.neighbour[geometry.inner]], dtype=np.int32)
    faces = np.concatenate([np.arange(face_count), geometry.inner], dtype=np.int32)
    signs = np.repeat([1.0, -1.0], [face_count, len(geometry.inner)])
    return sparse.csr_array((signs, (cells, faces)), shape=(len(geometry.volumes), face_count))
