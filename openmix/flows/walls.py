"""Find and use walls that are known only by a test of which points are fluid."""

from collections.abc import Callable

import numpy as np

from ..core.types import Array, Mask, Points
from ..passages.through import Plane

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


def tiled(plane: Plane, lower: Array, upper: Array, cells: int) -> Array:
    """Facets, of shape (facets, corners, dim), that cover a rectangle of a plane with so many cells each way."""
    lines = np.linspace(lower, upper, cells + 1).T
    lattice = np.array(np.meshgrid(*lines, indexing="ij"))
    nodes = plane.place(lattice.reshape(len(lines), -1)).T.reshape(*lattice.shape[1:], -1)
    if len(lines) == 1:
        return np.stack([nodes[:-1], nodes[1:]], axis=1)

    below = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:]], axis=2)
    above = np.stack([nodes[:-1, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2)
    return np.concatenate([below, above]).reshape(-1, 3, 3)


def trimmed(is_fluid: FluidTest, facets: Array) -> tuple[Array, Array]:
    """The fluid part of the facets, as facets again; and the segments along which triangles were cut."""
    dim = facets.shape[2]
    wet = is_fluid(np.ascontiguousarray(facets.reshape(-1, dim).T)).reshape(facets.shape[:2])
    whole = facets[wet.all(axis=1)]

    def shore(inside: Array, outside: Array) -> Array:
        return last_fluid(is_fluid, inside.T.copy(), outside.T.copy()).T

    wet_first = np.argsort(~wet, axis=1, kind="stable")
    facets = np.take_along_axis(facets, wet_first[:, :, None], axis=1)
    tips = facets[wet.sum(axis=1) == 1]
    for corner in range(1, dim):
        tips[:, corner] = shore(tips[:, 0], tips[:, corner])
    if dim == 2:
        return np.concatenate([whole, tips]), np.empty((0, 2, 3))

    # Two wet corners leave a quadrilateral, which makes two triangles.
    first, second, dry = facets[wet.sum(axis=1) == 2].transpose(1, 0, 2)
    beyond_first = shore(first, dry)
    beyond_second = shore(second, dry)
    bases = np.stack([first, second, beyond_second], axis=1)
    rims = np.stack([first, beyond_second, beyond_first], axis=1)
    return np.concatenate([whole, tips, bases, rims]), np.concatenate([tips[:, 1:], rims[:, 1:]])
