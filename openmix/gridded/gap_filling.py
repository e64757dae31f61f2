"""Fill the gaps in a frame: the vectors of one time, with the components last, and NaN where there is none."""

import numpy as np
from scipy import sparse

from ..core.types import Array
from ..markov.linear.laplacian import Laplacian


def fill_harmonic(frame: Array, largest: int) -> Array:
    """The frame, with each gap of at most `largest` nodes filled by solving Laplace's equation."""
    from scipy import ndimage

    missing = np.isnan(frame[..., 0])
    labels = ndimage.label(missing)[0]
    sizes = np.bincount(labels.ravel())
    gaps = (missing & (sizes[labels] <= largest)).ravel()
    if not gaps.any() or missing.all():
        return frame

    vectors = frame.reshape(gaps.size, -1).copy()
    incidence = _grid_incidence(missing.shape)
    at_gaps = incidence[gaps]
    boundary_terms = -(at_gaps @ incidence.T) @ np.nan_to_num(vectors)

    laplacian = Laplacian(at_gaps, np.ones(at_gaps.shape[1]), direct=True)
    vectors[gaps] = np.column_stack([laplacian.solve(component) for component in boundary_terms.T])
    return vectors.reshape(frame.shape)


def _grid_incidence(shape: tuple[int, ...]) -> sparse.csr_array:
    """The incidence matrix of the graph that joins each node to the next along every axis."""
    incidence = sparse.csr_array((1, 0))
    for size in shape:
        line = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(size, size - 1))
        earlier_axes = sparse.kron(incidence, sparse.eye_array(size), format="csr")
        this_axis = sparse.kron(sparse.eye_array(incidence.shape[0]), line, format="csr")
        incidence = sparse.hstack([earlier_axes, this_axis], format="csr")
    return incidence


def fill_nearest(frame: Array) -> Array:
    """The frame, with each missing vector replaced by that of the nearest valid node."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(np.isnan(frame[..., 0]), return_distances=False, return_indices=True)
    return np.asarray(frame[tuple(nearest)])
