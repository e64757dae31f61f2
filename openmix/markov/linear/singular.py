"""The leading singular vectors of a normalised flux.

A *flux* F holds the fluid that goes from each row to each column. With its row sums p and column sums q, the normalised
matrix is L = diag(p)^-1/2 F diag(q)^-1/2. Its singular values s are at most 1, and on a fine grid they cluster just
below it. So we seek the lowest eigenvalues 1 - s^2 of I - L L^T by Knyazev's locally optimal block preconditioned
conjugate gradients (LOBPCG), with multigrid. SciPy's has no relative tolerance, which eigenvalues of 1e-6 need.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...core.types import Array, Indices
from . import ConvergenceError, serial
from .multigrid import Multigrid

_MAX_DENSE_ROWS = 400  # up to this size, a dense eigensolver is fastest
_GUARD_VECTORS = 2  # iterated beyond those wanted, so that a nearly multiple eigenvalue does not slow the last one
_RELATIVE_TOLERANCE = 1e-2  # on the residual, relative to the largest wanted eigenvalue
_TOLERANCE_RANGE = 1e-13, 1e-6  # to which that is clipped
_ITERATIONS = 300
_MIN_GRAM_EIGENVALUE = 1e-12  # a direction with a smaller one counts as linearly dependent

Operator = Callable[[Array], Array]


def leading(flux: sparse.csr_array, components: Indices, count: int) -> tuple[Array, Array]:
    """The `count` largest singular values, and as columns their left vectors divided by sqrt(p).

    No row or column is empty. `components` numbers each row's connected component, of which there are at most
    `count`. Each gives a singular value of exactly 1.
    """
    rows = flux.shape[0]
    root = np.sqrt(flux.sum(axis=1))[:, None]
    normalised = sparse.diags_array(1 / root[:, 0]) @ flux @ sparse.diags_array(flux.sum(axis=0) ** -0.5)

    null_space = root * (components[:, None] == np.arange(components.max() + 1))
    null_space /= np.linalg.norm(null_space, axis=0)
    wanted = count - null_space.shape[1]

    with serial():
        if not wanted:
            eigenvalues, vectors = np.empty(0), np.empty((rows, 0))
        elif rows <= max(_MAX_DENSE_ROWS, 5 * (count + _GUARD_VECTORS)):
            # Shift the null space's eigenvalue to 2, above all the others.
            dense = np.eye(rows) - (normalised @ normalised.T).toarray() + 2 * null_space @ null_space.T
            eigenvalues, vectors = np.linalg.eigh(dense)
        else:
            precondition = _preconditioner(flux, root, null_space)
            eigenvalues, vectors = _lobpcg(lambda x: x - normalised @ (normalised.T @ x), precondition, rows, wanted)

    values = np.sqrt((1 - eigenvalues[:wanted]).clip(0, 1))
    return np.concatenate([np.ones(count - wanted), values]), np.hstack([null_space, vectors[:, :wanted]]) / root


def _preconditioner(flux: sparse.csr_array, root: Array, null_space: Array) -> Operator:
    """For I - L L^T off its null space. That matrix is a scaled Schur complement of the bipartite graph's Laplacian."""
    rows, columns = flux.shape
    multigrid = Multigrid(sparse.block_array([[None, flux], [flux.T, None]], format="csr"), np.zeros(rows + columns))

    def deflate(x: Array) -> Array:
        return x - null_space @ (null_space.T @ x)

    def precondition(residuals: Array) -> Array:
        b = np.zeros((rows + columns, residuals.shape[1]))
        b[:rows] = root * deflate(residuals)
        return deflate(root * multigrid.precondition(b)[:rows])

    return precondition


def _lobpcg(operator: Operator, precondition: Operator, size: int, wanted: int) -> tuple[Array, Array]:
    """The lowest eigenpairs. Each step searches the vectors, their preconditioned residuals and their last updates."""
    width = wanted + _GUARD_VECTORS
    basis = precondition(np.random.default_rng(0).standard_normal((size, width)))
    images = operator(basis)

    for _ in range(_ITERATIONS):
        values, coefficients = _rayleigh_ritz(basis, images, width)
        vectors = basis @ coefficients
        vector_images = images @ coefficients
        residuals = vector_images - vectors * values

        errors = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
        is_active = ~(errors <= np.clip(_RELATIVE_TOLERANCE * values[wanted - 1], *_TOLERANCE_RANGE))  # NaN too
        if not is_active[:wanted].any():
            return values, vectors

        corrections = precondition(residuals[:, is_active])
        corrections -= vectors @ (vectors.T @ corrections)
        change = coefficients[width:, is_active]
        basis = np.hstack([vectors, corrections, basis[:, width:] @ change])
        images = np.hstack([vector_images, operator(corrections), images[:, width:] @ change])

    raise ConvergenceError("The singular vectors did not converge. Use another count, or a larger box_size.")


def _rayleigh_ritz(basis: Array, images: Array, count: int) -> tuple[Array, Array]:
    """The lowest Ritz values in the span of the basis, and the Ritz vectors' coefficients."""
    gram = basis.T @ basis
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1

    gram_values, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = gram_values > _MIN_GRAM_EIGENVALUE
    orthonormal = directions[:, kept] / np.sqrt(gram_values[kept]) / lengths[:, None]

    values, coefficients = np.linalg.eigh(orthonormal.T @ (basis.T @ images) @ orthonormal)
    return values[:count], orthonormal @ coefficients[:, :count]
