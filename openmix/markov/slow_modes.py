"""The slow modes of a closed chain."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from ..core.types import Array, Indices
from .linear import ConvergenceError, kmeans, serial
from .linear.classes import Classes

MAX_DENSE_STATES = 200  # up to this size, a dense eigensolver is fastest
_MAX_RESIDUAL = 1e-8  # a hundred times the tolerance that ARPACK is given


def long_run(classes: Classes, start: Array) -> Array:
    """The limit of the time-averaged mass (the Cesaro limit), from the mass `start`."""
    in_transit = classes.solve(start, left=True)
    arrived = start + in_transit @ classes.matrix

    # Each closed class spreads what arrives in it by its own stationary density.
    limit = np.zeros(len(start))
    for label in np.unique(classes.labels[classes.closed]):
        members = classes.members(label)
        _, density = classes.leading(label)
        limit[members] = density * (arrived[members].sum() / density.sum())
    return limit


def slow_modes(
    matrix: sparse.csr_array, stationary: Array, count: int, by_modulus: bool = False
) -> tuple[NDArray[np.complex128], Array]:
    """After the eigenvalue 1, the `count` of largest real part or modulus, and right eigenvectors as real columns."""
    states = matrix.shape[0]
    weights = stationary / stationary.sum()
    shift = 1 if by_modulus else 3

    def deflated(vectors: Array) -> Array:
        """P after Wielandt deflation, which moves the constant vector's eigenvalue from 1 to 0 or -2."""
        return matrix @ vectors - shift * (weights @ vectors)

    with serial():
        if states <= MAX_DENSE_STATES:
            values, vectors = np.linalg.eig(deflated(np.eye(states)))
        else:
            values, vectors = arnoldi(linalg.LinearOperator(matrix.shape, deflated, dtype=float), count, by_modulus)

    sizes = np.abs(values) if by_modulus else values.real
    slowest = np.argsort(-sizes, kind="stable")[:count]
    values = values[slowest]
    vectors = vectors[:, slowest]
    if not np.abs(deflated(vectors) - vectors * values).max() < _MAX_RESIDUAL:
        raise ConvergenceError("The eigenvalues near 1 left a large residual. Use a larger box_size.")

    # From a complex pair, these sums give two real vectors that span the same plane.
    return values, vectors.real + vectors.imag


def arnoldi(
    operator: linalg.LinearOperator | sparse.sparray, count: int, by_modulus: bool
) -> tuple[np.ndarray, np.ndarray]:
    states = operator.shape[0]
    start = np.random.default_rng(0).random(states)
    subspace = min(states, 40 + 2 * count)  # twice ARPACK's default, as these eigenvalues cluster
    which = "LM" if by_modulus else "LR"
    try:
        return linalg.eigs(operator, count, which=which, v0=start, ncv=subspace, tol=1e-10, maxiter=3000)
    except linalg.ArpackError as error:
        raise ConvergenceError("The eigenvalues near 1 did not converge. Use a larger box_size.") from error


def partition(modes: Array) -> Indices:
    """Each state's set, with one set more than there are modes: by sign for one mode, and otherwise by k-means."""
    if modes.shape[1] == 1:
        positive = modes[:, 0] > 0
        return (positive != positive[0]).astype(np.intp)  # the first state is in set 0

    features = modes / modes.std(axis=0)
    starts = kmeans.random_starts(features, modes.shape[1] + 1)
    return kmeans.kmeans(features, np.ones(len(features)), starts).astype(np.intp)
