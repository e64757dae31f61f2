"""The slow modes of a chain that nothing leaves."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from ..core.types import Array
from .linear import ConvergenceError, serial
from .linear.classes import Classes


def long_run(classes: Classes, start: Array) -> Array:
    """The mass to which `start` settles, averaged over time."""
    arrived = start + classes.solve(start, left=True) @ classes.matrix
    result = np.zeros(len(start))
    for label in np.unique(classes.labels[classes.closed]):
        members, shape = classes.members(label), classes.leading(label)[1]
        result[members] = shape * (arrived[members].sum() / shape.sum())
    return result


def slow_modes(matrix: sparse.csr_array, stationary: Array, count: int) -> tuple[NDArray[np.complex128], Array]:
    """After the eigenvalue 1, the `count` of largest real part, and their right eigenvectors as columns."""
    n, weights = matrix.shape[0], stationary / stationary.sum()

    def deflated(v: Array) -> Array:
        return matrix @ v - 3 * (weights @ v)  # moves the constant's eigenvalue to -2

    with serial():
        if n <= 200:
            values, vectors = np.linalg.eig(deflated(np.eye(n)))
        else:
            operator = linalg.LinearOperator(matrix.shape, deflated, dtype=float)
            start = np.random.default_rng(0).random(n)
            try:
                values, vectors = linalg.eigs(
                    operator, count, which="LR", v0=start, ncv=min(n, 40 + 2 * count), tol=1e-10, maxiter=3000
                )
            except linalg.ArpackError as error:
                raise ConvergenceError("The eigenvalues near 1 did not converge. Use a larger box_size.") from error
    order = np.argsort(-values.real, kind="stable")[:count]
    values, vectors = values[order], vectors[:, order]
    if not np.abs(deflated(vectors) - vectors * values).max() < 1e-8:
        raise ConvergenceError("The eigenvalues near 1 left a large residual. Use a larger box_size.")
    return values, vectors.real + vectors.imag


def partition(modes: Array) -> NDArray[np.intp]:
    """One set more than there are modes: by sign for one mode, else by k-means."""
    if modes.shape[1] == 1:
        return ((modes[:, 0] > 0) != (modes[0, 0] > 0)).astype(np.intp)
    from scipy.cluster.vq import kmeans, vq

    features = modes / modes.std(axis=0)
    return vq(features, kmeans(features, modes.shape[1] + 1, rng=0)[0])[0].astype(np.intp)
