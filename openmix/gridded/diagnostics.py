"""Measures of a gridded velocity: its speed, its divergence, and the net flux through its mask.

A frame holds the vectors of one time, with the components last.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.types import Array, Bounds, Mask
from .interpolation import DEGREE

_MAX_FRAMES = 32  # in which the divergence is measured
_UNIFORM_GRADIENT = 1e-9  # relative to speed / window size. A smaller gradient is the rounding error of a uniform flow.
_MIN_COSINE = 0.05  # of the latitude (87 degrees), so that the nodes at a pole do not set the step for all
_THROUGH_FLOW_RATIO = 0.5  # of net to gross flux through a section. It is 0 in a closed vessel, and 1 in a stream.


def fast_rates(frames: Sequence[Array], fluid: Mask, lines: list[Array], spherical: bool) -> Array:
    """The 99th percentile of each coordinate's rate of change. Unlike the maximum, it is robust to outliers."""
    rates = np.array([np.abs(frame[fluid]) for frame in frames])
    if spherical:
        latitudes = np.broadcast_to(lines[1], fluid.shape)[fluid]
        rates /= DEGREE
        rates[..., 0] /= np.maximum(np.cos(np.radians(latitudes)), _MIN_COSINE)

    fast = np.quantile(rates, 0.99, axis=(0, 1), overwrite_input=True)
    return np.asarray(fast if fast.any() else rates.max(axis=(0, 1)))


@dataclass(frozen=True)
class Divergence:
    """Two measures of the root mean square of the divergence."""

    relative: float  # over that of the gradient: 0 if volume is kept, 0.7 for noise in 2D, 1 for stretching one axis
    volume_change: float  # times the time to cross the window: the relative change of the fluid's volume


def divergence(frames: Sequence[Array], fluid: Mask, lines: list[Array], spherical: bool) -> Divergence:
    """The divergence of the frames, by finite differences whose stencils contain no land."""
    divergences = 0.0  # these three are sums of squares
    gradients = 0.0
    speeds = 0.0
    for frame in frames[:: max(1, len(frames) // _MAX_FRAMES)]:
        trace, squares = _gradient(np.where(fluid[..., None], frame, np.nan), lines, spherical)
        known = np.isfinite(trace + squares)
        divergences += (trace[known] ** 2).sum()
        gradients += squares[known].sum()
        speeds += (frame[known] ** 2).sum()

    rates = speeds / max(np.ptp(line) for line in lines) ** 2  # of crossing the window, squared and summed
    if not rates:
        return Divergence(0.0, 0.0)
    is_uniform = gradients <= _UNIFORM_GRADIENT**2 * rates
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

    if spherical:  # the metric term, as the meridians converge
        trace -= frame[..., 1] * np.radians(np.tan(np.radians(lines[1])))
    return trace, squares


def through_flow_bounds(frame: Array, fluid: Mask, lines: list[Array]) -> Bounds | None:
    """Bounds that open both ends of a mask which encloses a through-flow; None if there is no such mask.

    In a closed vessel, as much fluid crosses any section one way as the other. Where it all goes one way, the mask is
    only the edge of the field of view. The bounds keep the sections that carry at least half of the largest flux.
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
    if net[main].max() <= _THROUGH_FLOW_RATIO * max(gross) or len(strong) < 2:
        return None

    kept = [strong if axis == main else lines[axis] for axis in axes]
    return tuple((float(line[0]), float(line[-1])) for line in kept)
