"""The leading eigenvalue and eigenvectors of one communicating class.

The leading eigenvector is the only one without a change of sign. So whichever method proposes a
vector, it is the right one if its nonnegative part leaves a small residual.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import linalg

from ...core.types import Array
from . import ConvergenceError
from .block import Block

_DENSE, _TOLERANCE = 100, 1e-10


def perron(block: Block, left: bool) -> tuple[float, Array]:
    """The eigenvalue, and the left or right eigenvector with its largest entry 1."""
    matrix = block.matrix.T if left else block.matrix
    if block.closed:
        vector = block.responses(True)[0] if left else np.ones(block.size)
        return 1.0, vector / vector.max()
    for vector in _proposals(block, matrix, left):
        vector = np.maximum((vector / vector[np.abs(vector).argmax()]).real, 0)
        image = matrix @ vector
        value = float(vector @ image / (vector @ vector))
        if np.abs(image - value * vector).max() < 100 * _TOLERANCE:
            return min(value, 1.0), vector
    raise ConvergenceError(
        f"The leading eigenvalue of a class of {block.size:,} states did not converge. Try another box_size."
    )


def _proposals(block: Block, matrix: Any, left: bool) -> Iterator[Any]:
    ones = np.ones(block.size)
    if block.size <= _DENSE:
        values, vectors = np.linalg.eig(matrix.toarray())
        yield vectors[:, values.real.argmax()]
    else:
        if block.averages.slow:
            yield _davidson(block, matrix, left)
        with suppress(linalg.ArpackError):
            yield linalg.eigs(matrix, 1, which="LR", v0=ones, tol=_TOLERANCE / 100, maxiter=300)[1][:, 0]
    if block.size > 2:
        inverse = linalg.LinearOperator(matrix.shape, lambda b: block.solve(b, left), dtype=float)
        with suppress(linalg.ArpackError):
            yield linalg.eigs(inverse, 1, v0=ones, tol=_TOLERANCE, maxiter=50)[1][:, 0]
    for _ in range(200):  # inverse iteration never leaves the positive vectors
        ones = block.solve(ones / ones.max(), left)
        yield ones


def _davidson(block: Block, matrix: Any, left: bool, size: int = 40, restarts: int = 5) -> Array:
    """Grow a subspace by preconditioned residuals: fast where eigenvalues crowd just below 1."""
    improve = block.preconditioner(left)
    basis, images = np.empty((2, size, block.size))
    small, k = np.empty((size, size)), 0
    pending = [*block.responses(left), block.averages.density if left else block.averages.survival]
    for _ in range(size * restarts):
        for vector in pending:
            length = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - (basis[:k] @ vector) @ basis[:k]
            if not np.linalg.norm(vector) > 1e-12 * length:
                continue
            basis[k] = vector / np.linalg.norm(vector)
            images[k] = matrix @ basis[k]
            small[: k + 1, k], small[k, :k] = basis[: k + 1] @ images[k], images[:k] @ basis[k]
            k += 1
        values, vectors = np.linalg.eig(small[:k, :k])
        order = np.argsort(np.abs(1 - values))
        weights = vectors[:, order[0]].real
        best = weights @ basis[:k]
        residual = weights @ images[:k] - values[order[0]].real * best
        if np.abs(residual).max() < _TOLERANCE * np.abs(best).max():
            break
        pending = [improve(residual)]
        if k == size:
            kept = vectors[:, order[:8]].T
            pending, k = [*((kept.real + kept.imag) @ basis), *pending], 0
    return best
