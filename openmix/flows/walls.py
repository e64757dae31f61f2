"""Find and use walls that are known only by a test of which points are fluid."""

from collections.abc import Callable

import numpy as np

from ..core.types import Mask, Points

FluidTest = Callable[[Points], Mask]

_HALVINGS = 18
_SHIFT = 1e-3  # how far apart the rays lie that feel for a wall's slope, as a share of their length


def last_fluid(is_fluid: FluidTest, wet: Points, dry: Points) -> Points:
    """Where the fluid ends on each line from a wet point to a dry one, by bisection."""
    stride = dry - wet
    for _ in range(_HALVINGS):
        stride = stride / 2
        wet = wet + stride * is_fluid(wet + stride)
    return wet


def mirrored(is_fluid: FluidTest, wet: Points, dry: Points) -> Points:
    """Each dry point's mirror image in the wall that lies between it and its wet point.

    Parallel rays, close together, meet the wall at points that span its tangent plane.
    """
    dim = len(wet)
    ray = dry - wet
    length = np.linalg.norm(ray, axis=0)
    if dim == 2:
        sideways = [np.array([-ray[1], ray[0]])]
    else:
        least_aligned = np.eye(3)[:, np.abs(ray).argmin(axis=0)]
        first = np.cross(ray, least_aligned, axis=0)
        sideways = [first, np.cross(ray, first, axis=0) / length]

    shifts = _SHIFT * np.array([np.zeros_like(ray), *sideways])
    hits = last_fluid(is_fluid, np.hstack(list(wet + shifts)), np.hstack(list(dry + shifts)))
    hit, *neighbours = np.split(hits, dim, axis=1)

    tangents = [neighbour - hit for neighbour in neighbours]
    normal = np.array([-tangents[0][1], tangents[0][0]]) if dim == 2 else np.cross(tangents[0], tangents[1], axis=0)
    normal /= np.linalg.norm(normal, axis=0)
    depth = ((dry - hit) * normal).sum(axis=0)
    return np.asarray(dry - 2 * depth * normal)
