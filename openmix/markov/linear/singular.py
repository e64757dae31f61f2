"""The leading singular vectors of a normalised flux.

A *flux* F holds the fluid that goes from each row to each column. With its row sums p and column sums q, the normalised
matrix is L = diag(p)^-1/2 F diag(q)^-1/2. Its singular values s are at most 1, and on a fine grid they crowd just below
it. So we seek the lowest eigenvalues 1 - s^2 of I - L L^T, for which multigrid gives a rough inverse, by Knyazev's
locally optimal block iteration (LOBPCG). SciPy's has no relative tolerance, which eigenvalues of 1e-6 need.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...core.types import Array, Indices
from . import ConvergenceError, serial
from .multigrid import Multigrid

_DENSE = 400  # up to so many rows, find all singular values
_SPARE = 2  # vectors beyond those wanted. They keep a near tie from slowing the last one.
_RELATIVE = 1e-2  # the residual that is accepted, as a share of the largest wanted eigenvalue
_ABSOLUTE = 1e-13, 1e-6  # and its bounds
_ITERATIONS = 300
_DEPENDENT = 1e-12  # a direction with a smaller squared length adds nothing to the others

Operator = Callable[[Array], Array]


def leading(flux: sparse.csr_array, pieces: Indices, count: int) -> tuple[Array, Array]:
    """The `count` largest singular values, and as columns their left vectors over the root of p.

    No row or column is empty. `pieces` numbers each row's connected piece, of which there are at most `count`. Each
    gives a singular value of exactly 1.
    """
    rows = flux.shape[0]
    root = np.sqrt(flux.sum(axis=1))[:, None]
    normalised = sparse.diags_array(1 / root[:, 0]) @ flux @ sparse.diags_array(flux.sum(axis=0) ** -0.5)

    constants = root * (pieces[:, None] == np.arange(pieces.max() + 1))
    constants /= np.linalg.norm(constants, axis=0)
    wanted = count - constants.shape[1]

    with serial():
        if not wanted:
            losses, vectors = np.empty(0), np.empty((rows, 0))
        elif rows <= max(_DENSE, 5 * (count + _SPARE)):
            # The constants are moved past all the others.
            dense = np.eye(rows) - (normalised @ normalised.T).toarray() + 2 * constants @ constants.T
            losses, vectors = np.linalg.eigh(dense)
        else:
            rough_inverse = _rough_inverse(flux, root, constants)
            losses, vectors = _lowest(lambda x: x - normalised @ (normalised.T @ x), rough_inverse, rows, wanted)

    values = np.sqrt((1 - losses[:wanted]).clip(0, 1))
    return np.concatenate([np.ones(count - wanted), values]), np.hstack([constants, vectors[:, :wanted]]) / root


def _rough_inverse(flux: sparse.csr_array, root: Array, constants: Array) -> Operator:
    """Of I - L L^T, away from the constants. That is a Schur complement of the Laplacian on both rows and columns."""
    rows, columns = flux.shape
    multigrid = Multigrid(sparse.block_array([[None, flux], [flux.T, None]], format="csr"), np.zeros(rows + columns))

    def without_constants(x: Array) -> Array:
        return x - constants @ (constants.T @ x)

    def rough_inverse(residuals: Array) -> Array:
        b = np.zeros((rows + columns, residuals.shape[1]))
        b[:rows] = root * without_constants(residuals)
        return without_constants(root * multigrid.precondition(b)[:rows])

    return rough_inverse


def _lowest(operator: Operator, rough_inverse: Operator, size: int, wanted: int) -> tuple[Array, Array]:
    """The lowest eigenpairs. Each step takes the best of the vectors, their corrections and their last changes."""
    width = wanted + _SPARE
    basis = rough_inverse(np.random.default_rng(0).standard_normal((size, width)))
    images = operator(basis)

    for _ in range(_ITERATIONS):
        values, mixture = _best_mixtures(basis, images, width)
        vectors = basis @ mixture
        vector_images = images @ mixture
        residuals = vector_images - vectors * values

        errors = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
        is_open = ~(errors <= np.clip(_RELATIVE * values[wanted - 1], *_ABSOLUTE))  # written so that NaN fails
        if not is_open[:wanted].any():
            return values, vectors

        corrections = rough_inverse(residuals[:, is_open])
        corrections -= vectors @ (vectors.T @ corrections)
        change = mixture[width:, is_open]
        basis = np.hstack([vectors, corrections, basis[:, width:] @ change])
        images = np.hstack([vector_images, operator(corrections), images[:, width:] @ change])

    raise ConvergenceError("The singular vectors did not converge. Use another count, or a larger box_size.")


def _best_mixtures(basis: Array, images: Array, count: int) -> tuple[Array, Array]:
    """Rayleigh and Ritz: the lowest values within the span of the basis, and their vectors' coefficients."""
    overlaps = basis.T @ basis
    lengths = np.sqrt(overlaps.diagonal())
    lengths[lengths == 0] = 1

    sizes, directions = np.linalg.eigh(overlaps / np.outer(lengths, lengths))
    kept = sizes > _DEPENDENT
    orthonormal = directions[:, kept] / np.sqrt(sizes[kept]) / lengths[:, None]

    values, mixture = np.linalg.eigh(orthonormal.T @ (basis.T @ images) @ orthonormal)
    return values[:count], orthonormal @ mixture[:, :count]
