"""Gaps in a velocity field, how fast it is, and how far from keeping volume.

A frame holds the vectors of one time, with the components last, and NaN where there is none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.types import Array, Bounds, Mask
from .interpolation import DEGREE

_MOST_FRAMES = 32  # that the divergence is measured in
_ROUNDING = 1e-9
_LEAST_COSINE = 0.05  # so that the nodes at a pole do not set the step for all
_THROUGH_FLOW = 0.5  # in a vessel, the net flux through a section is 0; this share of the gross flux is no noise


def filled(frame: Array, largest: int) -> Array:
    """A frame with each gap of at most so many nodes filled by Laplace's equation."""
    from scipy import ndimage
    from scipy.sparse.linalg import splu

    missing = np.isnan(frame[..., 0])
    labels = ndimage.label(missing)[0]
    sizes = np.bincount(labels.ravel())
    gaps = (missing & (sizes[labels] <= largest)).ravel()
    if not gaps.any() or missing.all():
        return frame

    vectors = frame.reshape(gaps.size, -1).copy()
    laplacian = sparse.csgraph.laplacian(_neighbours(missing.shape)).tocsr()[gaps]
    from_known = laplacian @ np.nan_to_num(vectors)
    vectors[gaps] = splu(laplacian[:, gaps].tocsc()).solve(-from_known)
    return vectors.reshape(frame.shape)


def _neighbours(shape: tuple[int, ...]) -> sparse.csr_array:
    """The graph that joins each node to the next along every axis."""
    graph = sparse.csr_array((1, 1))
    for size in shape:
        line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))
        graph = sparse.kronsum(line, graph)
    return graph


def filled_from_nearest(frame: Array) -> Array:
    """A frame in which each node without a vector has that of the nearest node with one."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(np.isnan(frame[..., 0]), return_distances=False, return_indices=True)
    return np.asarray(frame[tuple(nearest)])


def fast_rates(frames: Sequence[Array], fluid: Mask, lines: list[Array], spherical: bool) -> Array:
    """How fast each coordinate changes in fast fluid. The 99th percentile is deaf to a few wild vectors."""
    rates = np.array([np.abs(frame[fluid]) for frame in frames])
    if spherical:
        latitudes = np.broadcast_to(lines[1], fluid.shape)[fluid]
        rates /= DEGREE
        rates[..., 0] /= np.maximum(np.cos(np.radians(latitudes)), _LEAST_COSINE)

    fast = np.quantile(rates, 0.99, axis=(0, 1), overwrite_input=True)
    return np.asarray(fast if fast.any() else rates.max(axis=(0, 1)))


@dataclass(frozen=True)
class Divergence:
    """Two measures of the root mean square of the divergence."""

    relative: float  # over that of the gradient: 0 if volume is kept, 0.7 for noise in 2D, 1 for stretching one axis
    swelling: float  # times the time in which the fluid crosses the window: the share by which its volume changes


def divergence(frames: Sequence[Array], fluid: Mask, lines: list[Array], spherical: bool) -> Divergence:
    """How far the frames are from keeping volume, by differences between the nodes that are clear of land."""
    divergences = 0.0  # these three are sums of squares
    gradients = 0.0
    speeds = 0.0
    for frame in frames[:: max(1, len(frames) // _MOST_FRAMES)]:
        trace, squares = _gradient(np.where(fluid[..., None], frame, np.nan), lines, spherical)
        known = np.isfinite(trace + squares)
        divergences += (trace[known] ** 2).sum()
        gradients += squares[known].sum()
        speeds += (frame[known] ** 2).sum()

    rates = speeds / max(np.ptp(line) for line in lines) ** 2  # of crossing the window, squared and summed
    if not rates:
        return Divergence(0.0, 0.0)
    is_uniform = gradients <= _ROUNDING**2 * rates
    relative = 0.0 if is_uniform else math.sqrt(divergences / gradients)
    return Divergence(relative, math.sqrt(divergences / rates))


def _gradient(frame: Array, lines: list[Array], spherical: bool) -> tuple[Array, Array]:
    """At each node, the divergence, and the sum of the squares of all derivatives."""
    trace = np.zeros(frame.shape[:-1])
    squares = np.zeros(frame.shape[:-1])
    for axis, line in enumerate(lines):
        derivatives = np.gradient(frame, line, axis=axis)
        if spherical and axis == 0:
            derivatives /= np.cos(np.radians(lines[1]))[:, None]
        trace += derivatives[..., axis]
        squares += (derivatives**2).sum(axis=-1)

    if spherical:  # the meridians close in
        trace -= frame[..., 1] * np.radians(np.tan(np.radians(lines[1])))
    return trace, squares


def through_flow(frame: Array, fluid: Mask, lines: list[Array]) -> Bounds | None:
    """Bounds that cut open a mask which encloses the fluid but cannot be a wall; None if there is no such mask.

    In a closed vessel, as much fluid crosses any section one way as the other. Where it all goes one way, the mask is
    only the edge of what was seen. The bounds keep the sections that carry at least half of the largest flux.
    """
    axes = range(len(lines))
    if any(fluid.take([0, -1], axis).any() for axis in axes):
        return None

    widths = np.meshgrid(*[np.gradient(line) for line in lines], indexing="ij", sparse=True)
    net = []
    gross = []
    for axis in axes:
        others = tuple(other for other in axes if other != axis)
        fluxes = np.where(fluid, frame[..., axis], 0)
        for other in others:
            fluxes *= widths[other]
        net.append(np.abs(fluxes.sum(axis=others)))
        gross.append(np.abs(fluxes).sum(axis=others).max())

    main = int(np.argmax([fluxes.max() for fluxes in net]))
    strong = lines[main][net[main] >= net[main].max() / 2]
    if net[main].max() <= _THROUGH_FLOW * max(gross) or len(strong) < 2:
        return None

    kept = [strong if axis == main else lines[axis] for axis in axes]
    return tuple((float(line[0]), float(line[-1])) for line in kept)
