"""The Perron (leading) eigenvalue and eigenvectors of one communicating class.

The Perron vector is the only eigenvector without a change of sign. So a candidate from any method is accepted if its
nonnegative part leaves a small residual. That test fails if the vector is *graded*, with many entries smaller than the
residual, and `scaled_eigensolver` is then used.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...core import checks
from ...core.types import Array
from . import ConvergenceError
from .block import DiagonalBlock
from .scaled_eigensolver import scaled_eigenpair

_MAX_DENSE_STATES = 100  # up to this size, a dense eigensolver is fastest
_TOLERANCE = 1e-10  # on the residual, as passed to the methods
_ACCEPTED_RESIDUAL = 100 * _TOLERANCE
_INVERSE_ITERATIONS = 200

_GRADED_FRACTION = 0.1  # a vector is graded if more of its entries than this are below the accepted residual
_SINK_ESCAPE_RATE = 1e-4  # an eigenvalue within this of 1 belongs to a sink
_EIGENVALUE_AGREEMENT = 10 * _TOLERANCE  # between the left and the right iteration
_MIN_COSINE = 0.1  # between the left and right eigenvectors. Its inverse is the eigenvalue's condition number.

_MAX_BASIS = 24  # Davidson's method restarts at this many vectors,
_RESTART_BASIS = 6  # and keeps this many Ritz vectors
_DAVIDSON_STEPS = 200
_REORTHOGONALISE_BELOW = 0.1  # Gram-Schmidt is repeated if it shrinks a vector to this fraction of its length
_DEPENDENT_BELOW = 1e-12  # and the vector is dropped if it shrinks to this fraction


def perron(block: DiagonalBlock, left: bool) -> tuple[float, Array]:
    """The eigenvalue, and the left or right eigenvector with its largest entry 1."""
    if block.closed:
        vector = block.green_functions(left=True)[0] if left else np.ones(block.size)
        return 1.0, vector / vector.max()

    matrix = block.matrix.T if left else block.matrix
    may_be_graded = block.size > 2
    for candidate in _candidates(block, matrix, left):
        value, vector, is_accepted = _rayleigh_test(matrix, candidate)

        # Around a sink the vector is graded too, but there the eigenvalue is nearly 1 in any case.
        if may_be_graded and np.mean(vector < _ACCEPTED_RESIDUAL) > _GRADED_FRACTION and value < 1 - _SINK_ESCAPE_RATE:
            may_be_graded = False
            if is_accepted and _is_well_conditioned(block, value, vector, left):
                return value, vector

            found = scaled_eigenpair(matrix)
            if found is not None:
                return found
            checks.warn(
                f"The leading eigenvalue of a class of {block.size:,} states may be too high: its eigenvector spans "
                "too many orders of magnitude to be checked. Use a longer period, or a larger box_size."
            )
        if is_accepted:
            return min(value, 1.0), vector

    raise ConvergenceError(
        f"The leading eigenvalue of a class of {block.size:,} states did not converge. Try another box_size."
    )


def _rayleigh_test(matrix: sparse.sparray, candidate: np.ndarray) -> tuple[float, Array, bool]:
    """The Rayleigh quotient of a candidate's nonnegative part, that part, and whether its residual is small."""
    largest = candidate[np.abs(candidate).argmax()]
    vector = np.maximum((candidate / largest).real, 0)

    image = matrix @ vector
    value = float(vector @ image / (vector @ vector))
    return value, vector, bool(np.abs(image - value * vector).max() < _ACCEPTED_RESIDUAL)


def _is_well_conditioned(block: DiagonalBlock, value: float, vector: Array, left: bool) -> bool:
    """Whether the eigenvector on the other side has the same eigenvalue, and is far from orthogonal to this one.

    The small entries then do no harm, as with two islands that hardly exchange fluid. For diffusion against a stream,
    by contrast, the two vectors are concentrated at opposite ends.
    """
    if block.size <= _MAX_DENSE_STATES or not block.aggregation.has_slow_modes:
        return False

    matrix = block.matrix if left else block.matrix.T
    other_value, other, is_accepted = _rayleigh_test(matrix, _davidson(block, matrix, not left))
    cosine = vector @ other / (np.linalg.norm(vector) * np.linalg.norm(other))
    return bool(is_accepted and abs(other_value - value) < _EIGENVALUE_AGREEMENT and cosine > _MIN_COSINE)


def _candidates(block: DiagonalBlock, matrix: sparse.sparray, left: bool) -> Iterator[np.ndarray]:
    """Candidates for the eigenvector, perhaps complex: from the fastest method first, and the most robust last."""
    ones = np.ones(block.size)

    if block.size <= _MAX_DENSE_STATES:
        values, vectors = np.linalg.eig(matrix.toarray())
        yield vectors[:, values.real.argmax()]
    else:
        if block.aggregation.has_slow_modes:
            yield _davidson(block, matrix, left)
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(matrix, 1, which="LR", v0=ones, tol=_TOLERANCE / 100, maxiter=300)
            yield vectors[:, 0]

    if block.size > 2:  # the smallest size that ARPACK accepts
        inverse = linalg.LinearOperator(matrix.shape, partial(block.solve, left=left), dtype=float)
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(inverse, 1, v0=ones, tol=_TOLERANCE, maxiter=50)
            yield vectors[:, 0]

    vector = ones
    for _ in range(_INVERSE_ITERATIONS):  # inverse iteration preserves positivity
        vector = block.solve(vector / vector.max(), left)
        yield vector


class _Subspace:
    """Orthonormal vectors, their images under a matrix, and that matrix projected on to them."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = matrix
        self.count = 0
        self.basis = np.empty((_MAX_BASIS, matrix.shape[0]))
        self.images = np.empty_like(self.basis)
        self.projected = np.empty((_MAX_BASIS, _MAX_BASIS))

    def add(self, vector: Array) -> None:
        """Orthogonalise the vector against the basis, and append it unless it is linearly dependent."""
        new = self.count
        known = self.basis[:new]
        length = np.linalg.norm(vector)
        vector = vector - (known @ vector) @ known
        if np.linalg.norm(vector) < _REORTHOGONALISE_BELOW * length:
            vector = vector - (known @ vector) @ known

        remainder = np.linalg.norm(vector)
        if not remainder > _DEPENDENT_BELOW * length:
            return

        self.basis[new] = vector / remainder
        self.images[new] = self.matrix @ self.basis[new]
        self.projected[: new + 1, new] = self.basis[: new + 1] @ self.images[new]
        self.projected[new, :new] = self.images[:new] @ self.basis[new]
        self.count += 1

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The Ritz values, nearest to 1 first; and as rows, the Ritz vectors' coefficients in the basis."""
        values, vectors = np.linalg.eig(self.projected[: self.count, : self.count])
        order = np.argsort(np.abs(1 - values))
        return values[order], vectors.T[order]

    def combine(self, weights: Array) -> tuple[Array, Array]:
        """A combination of the basis, and its image."""
        return weights @ self.basis[: self.count], weights @ self.images[: self.count]

    def restart(self, weights: Array) -> None:
        """Keep only these combinations of the basis."""
        kept = weights @ self.basis[: self.count]
        self.count = 0
        for vector in kept:
            self.add(vector)


def _davidson(block: DiagonalBlock, matrix: sparse.sparray, left: bool) -> Array:
    """Davidson's method, which expands a subspace by preconditioned residuals. It suits eigenvalues clustered at 1."""
    precondition = block.preconditioner(left)
    subspace = _Subspace(matrix)
    for green_function in block.green_functions(left):
        subspace.add(green_function)
    subspace.add(block.aggregation.density if left else block.aggregation.survival)

    for _ in range(_DAVIDSON_STEPS):
        values, weights = subspace.eigenpairs()
        ritz_vector, image = subspace.combine(weights[0].real)
        residual = image - values[0].real * ritz_vector
        if np.abs(residual).max() < _TOLERANCE * np.abs(ritz_vector).max():
            break

        if subspace.count == _MAX_BASIS:
            # From a complex pair, these sums give two real vectors that span the same plane.
            subspace.restart(weights[:_RESTART_BASIS].real + weights[:_RESTART_BASIS].imag)
        subspace.add(precondition(residual))
    return ritz_vector
