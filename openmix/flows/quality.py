"""Gaps in a velocity field, and how far it is from keeping volume."""

import numpy as np

from ..core.types import Array


def filled(frame: Array, largest: int) -> Array:
    """One time's vectors, components last, with each gap of at most so many nodes filled by Laplace's equation."""
    from scipy import ndimage, sparse
    from scipy.sparse.linalg import splu

    missing = np.isnan(frame[..., 0])
    labels = ndimage.label(missing)[0]
    gaps = (missing & (np.bincount(labels.ravel())[labels] <= largest)).ravel()
    if not gaps.any() or missing.all():
        return frame
    laplacian = sparse.csgraph.laplacian(_neighbours(missing.shape)).tocsr()[gaps]
    vectors = frame.reshape(gaps.size, -1).copy()
    vectors[gaps] = splu(laplacian[:, gaps].tocsc()).solve(-(laplacian @ np.nan_to_num(vectors)))
    return vectors.reshape(frame.shape)


def _neighbours(shape: tuple[int, ...]) -> object:
    from scipy import sparse

    graph = sparse.csr_array((1, 1))
    for n in shape:
        graph = sparse.kronsum(sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)), graph)
    return graph


def divergence(frames: Array, lines: list[Array], spherical: bool) -> float:
    """The root mean square of the divergence over that of the velocity's gradient: 0 if incompressible, 1 for noise."""
    sums, stretch = np.zeros(2), np.cos(np.radians(lines[1])) if spherical else 1.0
    for frame in frames[:: max(1, len(frames) // 32)]:
        gradient = np.array(np.gradient(frame, *lines, axis=tuple(range(len(lines)))))
        gradient[0] /= np.reshape(stretch, (-1, 1))
        total = np.einsum("i...i->...", gradient)
        if spherical:
            total -= frame[..., 1] * np.radians(np.tan(np.radians(lines[1])))
        size = (gradient**2).sum(axis=(0, -1))
        known = np.isfinite(total + size)
        sums += (total[known] ** 2).sum(), size[known].sum()
    floor = (1e-9 * np.nanmax(np.abs(frames)) / max(map(np.ptp, lines))) ** 2 * frames[0].size
    return float(np.sqrt(sums[0] / sums[1])) if sums[1] > floor else 0.0
