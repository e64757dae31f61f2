"""Cover the fluid part of a plane with facets: triangles in 3D, and segments in 2D."""

import numpy as np

from ..core.types import Array
from ..flows.walls import FluidTest, last_fluid
from .through import Plane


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
    in_fluid = is_fluid(np.ascontiguousarray(facets.reshape(-1, dim).T)).reshape(facets.shape[:2])
    whole = facets[in_fluid.all(axis=1)]

    def on_wall(inside: Array, outside: Array) -> Array:
        return last_fluid(is_fluid, inside.T.copy(), outside.T.copy()).T

    fluid_first = np.argsort(~in_fluid, axis=1, kind="stable")
    facets = np.take_along_axis(facets, fluid_first[:, :, None], axis=1)
    tips = facets[in_fluid.sum(axis=1) == 1]
    for corner in range(1, dim):
        tips[:, corner] = on_wall(tips[:, 0], tips[:, corner])
    if dim == 2:
        return np.concatenate([whole, tips]), np.empty((0, 2, 3))

    # Two corners in the fluid leave a quadrilateral, which makes two triangles.
    first, second, solid = facets[in_fluid.sum(axis=1) == 2].transpose(1, 0, 2)
    beyond_first = on_wall(first, solid)
    beyond_second = on_wall(second, solid)
    bases = np.stack([first, second, beyond_second], axis=1)
    rims = np.stack([first, beyond_second, beyond_first], axis=1)
    return np.concatenate([whole, tips, bases, rims]), np.concatenate([tips[:, 1:], rims[:, 1:]])
