"""The leading eigenvalue and eigenvectors of one communicating class.

The leading eigenvector is the only one without a change of sign. So whichever method proposes a
vector, it is the right one if its nonnegative part leaves a small residual. That fails where many of
its entries are smaller than the residual, and `steep` then takes over.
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
from .block import Block
from .scaled_eigensolver import steep_eigenpair

_DENSE = 100  # up to so many states, find all eigenvalues
_TOLERANCE = 1e-10  # what the methods aim for
_ACCEPTED = 100 * _TOLERANCE
_INVERSE_ITERATIONS = 200

_UNSEEN = 1e-8  # an entry that the residual cannot vouch for
_MANY = 0.1  # of the entries
_SINK = 1e-4
_AGREED = 10 * _TOLERANCE
_OVERLAP = 0.1  # the least cosine between the two eigenvectors, whose inverse is the eigenvalue's condition number

_SUBSPACE = 24  # Davidson's method restarts when it holds so many vectors
_KEPT = 6  # and keeps so many
_DAVIDSON_STEPS = 200
_CANCELLED = 0.1  # a vector that shrinks to this share of its length has lost digits


def perron(block: Block, left: bool) -> tuple[float, Array]:
    """The eigenvalue, and the left or right eigenvector with its largest entry 1."""
    if block.closed:
        vector = block.responses(left=True)[0] if left else np.ones(block.size)
        return 1.0, vector / vector.max()

    matrix = block.matrix.T if left else block.matrix
    may_be_steep = block.size > 2
    for proposal in _proposals(block, matrix, left):
        value, vector, is_accepted = _judged(matrix, proposal)

        # Around a sink the vector is steep too, but there the eigenvalue is 1 to rounding.
        if may_be_steep and np.mean(vector < _UNSEEN) > _MANY and value < 1 - _SINK:
            may_be_steep = False
            if is_accepted and _is_confirmed(block, value, vector, left):
                return value, vector

            found = steep_eigenpair(matrix)
            if found is not None:
                return found
            checks.warn(
                f"The leading eigenvalue of a class of {block.size:,} states may be too high: its eigenvector is too "
                "steep to be checked. Use a longer period, or a larger box_size."
            )
        if is_accepted:
            return min(value, 1.0), vector

    raise ConvergenceError(
        f"The leading eigenvalue of a class of {block.size:,} states did not converge. Try another box_size."
    )


def _judged(matrix: sparse.sparray, proposal: np.ndarray) -> tuple[float, Array, bool]:
    """The eigenvalue that a proposal's nonnegative part gives, that part, and whether its residual is small."""
    largest = proposal[np.abs(proposal).argmax()]
    vector = np.maximum((proposal / largest).real, 0)

    image = matrix @ vector
    value = float(vector @ image / (vector @ vector))
    return value, vector, bool(np.abs(image - value * vector).max() < _ACCEPTED)


def _is_confirmed(block: Block, value: float, vector: Array, left: bool) -> bool:
    """Whether the eigenvector on the other side has the same eigenvalue, and lies where this one does.

    The eigenvalue is then well conditioned, and the small entries do no harm. So it is with two islands that hardly
    exchange fluid. Against a stream, the two vectors lie at opposite ends.
    """
    if block.size <= _DENSE or not block.averages.slow:
        return False

    matrix = block.matrix if left else block.matrix.T
    other_value, other, is_accepted = _judged(matrix, _davidson(block, matrix, not left))
    cosine = vector @ other / (np.linalg.norm(vector) * np.linalg.norm(other))
    return bool(is_accepted and abs(other_value - value) < _AGREED and cosine > _OVERLAP)


def _proposals(block: Block, matrix: sparse.sparray, left: bool) -> Iterator[np.ndarray]:
    """Candidates for the eigenvector, perhaps complex: from the fastest method first, and the surest last."""
    ones = np.ones(block.size)

    if block.size <= _DENSE:
        values, vectors = np.linalg.eig(matrix.toarray())
        yield vectors[:, values.real.argmax()]
    else:
        if block.averages.slow:
            yield _davidson(block, matrix, left)
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(matrix, 1, which="LR", v0=ones, tol=_TOLERANCE / 100, maxiter=300)
            yield vectors[:, 0]

    if block.size > 2:  # the least that ARPACK takes
        inverse = linalg.LinearOperator(matrix.shape, partial(block.solve, left=left), dtype=float)
        with suppress(linalg.ArpackError):
            _, vectors = linalg.eigs(inverse, 1, v0=ones, tol=_TOLERANCE, maxiter=50)
            yield vectors[:, 0]

    vector = ones
    for _ in range(_INVERSE_ITERATIONS):  # inverse iteration never leaves the positive vectors
        vector = block.solve(vector / vector.max(), left)
        yield vector


class _Subspace:
    """Orthonormal vectors, their images under a matrix, and that matrix projected on to them."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = matrix
        self.count = 0
        self.basis = np.empty((_SUBSPACE, matrix.shape[0]))
        self.images = np.empty_like(self.basis)
        self.projected = np.empty((_SUBSPACE, _SUBSPACE))

    def add(self, vector: Array) -> None:
        """Take in the part of the vector that is new, if it has any."""
        new = self.count
        known = self.basis[:new]
        length = np.linalg.norm(vector)
        vector = vector - (known @ vector) @ known
        if np.linalg.norm(vector) < _CANCELLED * length:  # a second pass removes what rounding left in the first
            vector = vector - (known @ vector) @ known

        remainder = np.linalg.norm(vector)
        if not remainder > 1e-12 * length:
            return

        self.basis[new] = vector / remainder
        self.images[new] = self.matrix @ self.basis[new]
        self.projected[: new + 1, new] = self.basis[: new + 1] @ self.images[new]
        self.projected[new, :new] = self.images[:new] @ self.basis[new]
        self.count += 1

    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The projected eigenvalues, nearest to 1 first; and as rows, their vectors' weights on the basis."""
        values, vectors = np.linalg.eig(self.projected[: self.count, : self.count])
        order = np.argsort(np.abs(1 - values))
        return values[order], vectors.T[order]

    def combine(self, weights: Array) -> tuple[Array, Array]:
        """A combination of the basis, and its image."""
        return weights @ self.basis[: self.count], weights @ self.images[: self.count]

    def shrink(self, weights: Array) -> None:
        """Keep only these combinations of the basis."""
        kept = weights @ self.basis[: self.count]
        self.count = 0
        for vector in kept:
            self.add(vector)


def _davidson(block: Block, matrix: sparse.sparray, left: bool) -> Array:
    """Grow a subspace by preconditioned residuals: fast where eigenvalues crowd just below 1."""
    improve = block.preconditioner(left)
    subspace = _Subspace(matrix)
    for response in block.responses(left):
        subspace.add(response)
    subspace.add(block.averages.density if left else block.averages.survival)

    for _ in range(_DAVIDSON_STEPS):
        values, weights = subspace.eigenpairs()
        best, image = subspace.combine(weights[0].real)
        residual = image - values[0].real * best
        if np.abs(residual).max() < _TOLERANCE * np.abs(best).max():
            break

        if subspace.count == _SUBSPACE:
            # From a complex pair, these sums give two real vectors that span the same plane.
            subspace.shrink(weights[:_KEPT].real + weights[:_KEPT].imag)
        subspace.add(improve(residual))
    return best
