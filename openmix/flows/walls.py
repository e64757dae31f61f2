"""Walls that are known only by a test of which points are fluid: where they are, and how a random walk reflects."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..core import wrap
from ..core.parallel import jit
from ..core.types import Array, Bounds, Indices, Mask, Points
from ..core.wrap import SHORT_OF_SEAM
from .flow import Flow

FluidTest = Callable[[Points], Mask]
Signs = NDArray[np.int8]

# Together these give a wall's normal to about 2^-18 / 1e-3, or 0.004 radians.
_BISECTIONS = 18
_RAY_SPACING = 1e-3  # between the parallel rays that measure a wall's slope, as a share of their length


def diffusive_step(
    flow: Flow,
    points: Points,
    steps: Array,
    bounds: Bounds,
    *,
    sample: Indices | None = None,
    signs: Signs | None = None,
    x_range: tuple[Array, Array] | None = None,
) -> None:
    """Add one step of a random walk to each point, in place, with specular reflection at every wall.

    The walls are the flow's solids and the sides of `bounds`, except along the axes that wrap. Where the reflected
    point is not fluid either, as in a corner, the step is rejected. Both rules keep a uniform cloud uniform, but
    rejection alone would slow diffusion along a wall. A point that starts beyond the sides stays there.

    Parameters
    ----------
    steps
        A column for each point. On a sphere they are in degrees of a great circle.
    sample
        For points that share their steps: the column that each takes.
    signs
        For a walk that was drawn in advance: factors on the step, in the shape of `points`, which start as ones. A
        reflection changes the sign along the axis nearest to the wall's normal, and so mirrors the rest of the walk.
    x_range
        Each point's own two sides along x.
    """
    count = points.shape[1]
    sample = np.arange(count) if sample is None else sample
    signs = np.ones(points.shape, np.int8) if signs is None else signs
    lower, upper = np.array(bounds, float).T.copy()
    rear, front = x_range or (np.full(count, lower[0]), np.full(count, upper[0]))
    sides = rear, front, lower, upper

    def is_fluid(places: Points) -> Mask:
        """The solids are continued beyond the sides, so that a step meets a solid before the side behind it."""
        return flow.is_fluid(flow.fold(places.copy()).clip(lower[:, None], upper[:, None]))

    starts = points.copy()
    has_moved, is_beyond = _add_steps(points, steps, sample, signs, *sides, flow.spherical)
    in_solid = has_moved & ~flow.is_fluid(points)
    beyond = np.flatnonzero(is_beyond)
    in_solid[beyond] = ~is_fluid(points[:, beyond])

    blocked = np.flatnonzero(in_solid)
    if len(blocked):
        images = _mirror_images(flow, is_fluid, starts[:, blocked], points[:, blocked])
        signs[np.abs(images - points[:, blocked]).argmax(axis=0), blocked] *= -1
        points[:, blocked] = images

    reflected = np.flatnonzero(in_solid | is_beyond)
    _reflect_at_sides(points, reflected, signs, *sides, wrap.mask(flow.wrap, flow.dim))

    rejected = reflected[~flow.is_fluid(points[:, reflected])]
    points[:, rejected] = starts[:, rejected]


def last_fluid(is_fluid: FluidTest, fluid: Points, solid: Points) -> Points:
    """Where the fluid ends on each line from a point in the fluid to one in a solid, by bisection."""
    stride = solid - fluid
    for _ in range(_BISECTIONS):
        stride = stride / 2
        fluid = fluid + stride * is_fluid(fluid + stride)
    return fluid


def _mirror_images(flow: Flow, is_fluid: FluidTest, starts: Points, ends: Points) -> Points:
    """The mirror image of each end in the wall that its step meets. It is the start if no wall is found."""
    lengths = np.ones(starts.shape)  # of a unit along each axis
    if flow.spherical:
        lengths[0] = np.cos(np.radians(starts[1]))

    with np.errstate(divide="ignore", invalid="ignore"):
        hits, normals = _tangent_planes(is_fluid, starts, ends)
        normals /= lengths  # angles are to be equal in true lengths
        normals /= np.linalg.norm(normals, axis=0)

    depths = ((ends - hits) * lengths * normals).sum(axis=0)
    images = ends - 2 * depths * normals / lengths
    return np.where(np.isfinite(depths) & is_fluid(starts), images, starts)


def _tangent_planes(is_fluid: FluidTest, fluid: Points, solid: Points) -> tuple[Points, Array]:
    """Where each line from the fluid into a solid meets the wall, and a normal of the wall there, of any length.

    Parallel rays, close together, meet the wall at points that span its tangent plane.
    """
    dim = len(fluid)
    ray = solid - fluid
    if dim == 1:
        return last_fluid(is_fluid, fluid, solid), ray

    if dim == 2:
        sideways = [np.array([-ray[1], ray[0]])]
    else:
        least_aligned = np.eye(3)[:, np.abs(ray).argmin(axis=0)]
        first = np.cross(ray, least_aligned, axis=0)
        sideways = [first, np.cross(ray, first, axis=0) / np.maximum(np.linalg.norm(ray, axis=0), 1e-300)]

    shifts = _RAY_SPACING * np.array([np.zeros_like(ray), *sideways])
    hits = last_fluid(is_fluid, np.hstack(list(fluid + shifts)), np.hstack(list(solid + shifts)))
    hit, *neighbours = np.split(hits, dim, axis=1)

    tangents = [neighbour - hit for neighbour in neighbours]
    normal = np.array([-tangents[0][1], tangents[0][0]]) if dim == 2 else np.cross(tangents[0], tangents[1], axis=0)
    return hit, normal


@jit
def _add_steps(
    points: Points,
    steps: Array,
    sample: Indices,
    signs: Signs,
    rear: Array,
    front: Array,
    lower: Array,
    upper: Array,
    spherical: bool,
) -> tuple[Mask, Mask]:
    """Move each point that is between its sides. Returns which were moved, and which of those reach or pass a side."""
    dim, count = points.shape
    has_moved = np.zeros(count, np.bool_)
    is_beyond = np.zeros(count, np.bool_)
    for k in range(count):
        inside = rear[k] <= points[0, k] <= front[k]
        for axis in range(1, dim):
            inside &= lower[axis] <= points[axis, k] <= upper[axis]
        if not inside:
            continue

        has_moved[k] = True
        for axis in range(dim):
            step = signs[axis, k] * steps[axis, sample[k]]
            if spherical and axis == 0:
                step /= math.cos(math.radians(points[1, k]))
            points[axis, k] += step

            low = lower[axis] if axis else rear[k]
            high = upper[axis] if axis else front[k]
            is_beyond[k] |= not 0 <= points[axis, k] - low < SHORT_OF_SEAM * (high - low)
    return has_moved, is_beyond


@jit
def _reflect_at_sides(
    points: Points, chosen: Indices, signs: Signs, rear: Array, front: Array, lower: Array, upper: Array, wraps: Mask
) -> None:
    """Bring the chosen points between their sides, by reflecting or wrapping as often as that needs."""
    dim = len(points)
    for k in chosen:
        for axis in range(dim):
            low = lower[axis] if axis else rear[k]
            high = upper[axis] if axis else front[k]
            after = points[axis, k]
            if wraps[axis]:
                after -= math.floor((after - low) / (high - low)) * (high - low)
                if not 0 <= after - low < SHORT_OF_SEAM * (high - low):
                    after = low
            elif not low <= after <= high:
                reflections = math.floor((after - low) / (high - low))
                after -= reflections * (high - low)
                if reflections % 2:
                    after = low + high - after
                    signs[axis, k] = -signs[axis, k]
            points[axis, k] = after
