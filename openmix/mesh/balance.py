"""The least change of the faces' fluxes that lets as much out of every cell as goes in."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from ..core.types import Array, Indices
from ..markov.linear import ConvergenceError
from .geometry import Geometry
from .readers import Mesh

_TOLERANCE = 1e-5  # of all cells' imbalances together, as a share of the throughput. No more than that can be lost.
_LEAST_SPEED = 1e-3  # added to a face's speed where that is a weight, as a share of the mean
_MOST_ROUNDS = 8
_MOST_ITERATIONS = 20_000


def balanced(mesh: Mesh, geometry: Geometry, flux: Array, speed: Array, free_faces: Indices) -> Array:
    """The `flux`, changed on inner faces and on the `free_faces` of openings so that every cell balances.

    The change is conductance * (difference of a potential): one Poisson problem on the cells. A face's conductance is
    speed * area / distance, so the change goes where the fluid moves, and slow fluid by a wall is not turned round.
    A free face whose flux would turn round is closed.
    """
    throughput = np.abs(flux[geometry.boundary]).sum() / 2
    conductance = np.zeros(len(flux))
    for faces, far_end in (
        (geometry.inner, geometry.cell_centres[mesh.neighbour[geometry.inner]]),
        (free_faces, geometry.face_centres[free_faces]),
    ):
        distance = np.linalg.norm(far_end - geometry.cell_centres[mesh.owner[faces]], axis=1)
        distance = np.maximum(distance, 1e-6 * np.sqrt(geometry.area.mean()))
        conductance[faces] = (speed[faces] + _LEAST_SPEED * speed.mean()) * geometry.area[faces] / distance

    flux = flux.copy()
    way = np.sign(flux[free_faces])
    conductance[free_faces[way == 0]] = 0
    preconditioner = None
    for _ in range(_MOST_ROUNDS):
        backward = free_faces[flux[free_faces] * way < 0]
        flux[backward] = 0
        conductance[backward] = 0

        surplus = mesh.cell_sums(-flux, flux)
        if np.abs(surplus).sum() < _TOLERANCE * throughput:
            return flux

        laplacian = _laplacian(mesh, geometry, conductance)
        if preconditioner is None:
            preconditioner = _preconditioner(laplacian)
        enough = 0.1 * _TOLERANCE * throughput / np.sqrt(len(surplus))
        potential = cg(laplacian, surplus, rtol=0, atol=enough, maxiter=_MOST_ITERATIONS, M=preconditioner)[0]

        # The potential is 0 beyond an opening. The neighbour there is numbered -1, and so reads the 0 at the end.
        potential = np.append(potential, 0)
        flux += conductance * (potential[mesh.owner] - potential[mesh.neighbour])

    raise ConvergenceError(
        "The fluxes through the mesh's faces could not be balanced. Check the mesh for cells of no volume, "
        "and that the solution has converged."
    )


def _laplacian(mesh: Mesh, geometry: Geometry, conductance: Array) -> sparse.csr_array:
    inner = geometry.inner
    count = len(geometry.volumes)
    pairs = (mesh.owner[inner].astype(np.int32), mesh.neighbour[inner].astype(np.int32))
    between = sparse.csr_array((conductance[inner], pairs), shape=(count, count))
    return sparse.csr_array(sparse.diags_array(mesh.cell_sums(conductance, conductance)) - between - between.T)


def _preconditioner(laplacian: sparse.csr_array) -> LinearOperator:
    """Multigrid, whose cost is in proportion to the cells. PyAMG is not built for every machine, so it is optional."""
    try:
        import pyamg
    except ImportError:
        return aslinearoperator(sparse.diags_array(1 / laplacian.diagonal()))

    levels = pyamg.ruge_stuben_solver(sparse.csr_matrix(laplacian), interpolation="direct", max_coarse=200)
    return levels.aspreconditioner()
