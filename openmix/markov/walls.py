"""Find the walls at which the fluid comes to rest, from the matrix and its grid alone.

At a no-slip wall the speed grows in proportion to the distance from it. The first three boxes then move as
1 : 3 : 5, at any period and on any grid, where beside a slip wall they move alike.
"""

import itertools

import numpy as np
from scipy import sparse

from ..core.grid import Grid
from ..core.types import Array, Indices, Mask
from .linear.block import TIGHT
from .motion import NEGLIGIBLE, Motion, duct_axis, motion, starts_from_rest
from .openings import Openings

# These ratios to the first box mean that the speed falls to zero within half a box of the wall.
_SECOND_BOX = 2
_THIRD_BOX = 3
_PARALLEL = 0.6  # a cosine, lessened by how far each box's fluid scatters
_CREEPING = 0.25  # in boxes a period: a few test particles cannot resolve the ratios in so slow a layer

# A slip wall is slow only near its stagnation points. So a no-slip wall must be slow nearly all along,
# or over many boxes that make up a fair part of it.
_FEWEST_BOXES = 6
_NEARLY_ALL = 0.8
_MANY_BOXES = 16
_FAIR_PART = 0.25

_LAYER = 2  # the depth, in boxes, in which the wall holds fluid back more than any saddle could


def wall_layer(matrix: sparse.csr_array, grid: Grid, openings: Openings) -> Mask:
    """The states along no-slip walls. In a channel only the mixer counts, not the inlet or the outlet.

    A wall is a side of the grid that does not wrap, or the edge of boxes that hold no fluid or whose fluid is still.
    """
    still = grid.scatter(matrix.diagonal() >= 1 - TIGHT)
    moving = grid.scatter(np.ones(grid.states, bool)) & ~still
    in_mixer = grid.scatter(openings.inside)

    along = duct_axis(grid, openings)

    at_rest = np.zeros(grid.shape, bool)
    for axis, sign in itertools.product(range(len(grid.shape)), (1, -1)):
        inward = sign * np.eye(len(grid.shape), dtype=int)[:, [axis]]
        beside_wall = moving & in_mixer & ~_shifted(grid, moving, axis, sign)
        first = np.flatnonzero(grid.gather(beside_wall))

        beside_still = grid.gather(_shifted(grid, still, axis, sign))[first]
        judged, slow = _slow_at_wall(matrix, grid, first, inward, beside_still, None if axis == along else along)
        no_slip = _on_slow_walls(grid, first[judged], slow[judged])
        at_rest[tuple(grid.index(no_slip))] = True

    if not at_rest.any():
        return grid.gather(at_rest)
    return grid.gather(_thickened(at_rest, still))


def _shifted(grid: Grid, boxes: Mask, axis: int, sign: int) -> Mask:
    """Each box takes the value of the one before it along the axis, or of the one after; False at an edge."""
    shifted = np.roll(boxes, sign, axis)
    if grid.dims[axis] not in grid.wrap:
        np.moveaxis(shifted, axis, 0)[0 if sign > 0 else -1] = False
    return shifted


def _slow_at_wall(
    matrix: sparse.csr_array, grid: Grid, first: Indices, inward: Indices, beside_still: Mask, along: int | None
) -> tuple[Mask, Mask]:
    """For boxes next to a wall: whether we can tell, and whether they are slow beside the boxes further in.

    In a duct it is enough that they are slow `along` it.
    """
    places = grid.index(first)
    own = motion(matrix, grid, first)

    judged = own.kept > 0.5  # or else this is an outlet
    slow = beside_still & (own.distance < _CREEPING)
    for depth, ratio in [(1, _SECOND_BOX), (2, _THIRD_BOX)]:
        inner = grid.state_with(places + depth * inward)
        theirs = motion(matrix, grid, inner)
        known = (inner >= 0) & (theirs.kept > 0.5)
        slow |= known & (_speed(theirs) >= ratio * _speed(own)) & _is_sheared(own, theirs)
        if along is not None:
            slow |= known & (np.abs(theirs.shift[along]) > ratio * np.abs(own.shift[along]))
        if depth == 1:
            judged &= known

    # Around a hyperbolic point, sampling can leave a patch of still boxes. Fluid runs at that, not along it.
    across = np.abs((own.shift * inward).sum(axis=0))
    slow &= ~(beside_still & (across > np.linalg.norm(own.shift, axis=0) / 2))

    # Fluid that moves away from a line of fixed points is slow in the same way, but it escapes at a true rate.
    if slow.any():
        slow[slow] = ~starts_from_rest(matrix, grid, first[slow])
    return judged, slow


def _is_sheared(own: Motion, theirs: Motion) -> Mask:
    """Whether two layers slide the same way. Strong stirring also takes the inner one further, but elsewhere."""
    along_each_other = (own.shift * theirs.shift).sum(axis=0)
    return (own.distance < _CREEPING) | (along_each_other > _PARALLEL * own.distance * theirs.distance)


def _speed(moves: Motion) -> Array:
    """The distance moved. Where that is small, the net one: balancing adds small entries in both directions."""
    is_creeping = (moves.distance < _CREEPING) & (moves.kept > 1 - NEGLIGIBLE)
    return np.where(is_creeping, np.linalg.norm(moves.shift, axis=0), moves.distance)


def _on_slow_walls(grid: Grid, states: Indices, slow: Mask) -> Indices:
    """Of states along walls, those on a connected wall, or a part of one, that is `slow`."""
    fewest = min(_FEWEST_BOXES, max(grid.shape) // 2 + 1)
    if slow.sum() < fewest:
        return states[:0]

    from scipy import ndimage

    places = tuple(grid.index(states))
    boxes = np.zeros(grid.shape, bool)
    boxes[places] = True
    labels, _ = ndimage.label(boxes, np.ones([3] * boxes.ndim))
    wall = labels[places]

    count = np.bincount(wall, slow)[wall]
    share = count / np.bincount(wall)[wall]
    nearly_all = (count >= fewest) & (share >= _NEARLY_ALL)
    fair_part = (count >= _MANY_BOXES) & (share >= _FAIR_PART)

    # Where the flow separates, a few boxes of a no-slip wall are not slow. So a wall that mostly is counts whole.
    return states[(nearly_all | fair_part) & (slow | (share > 0.5))]


def _thickened(at_rest: Mask, still: Mask) -> Mask:
    """The boxes near those at a wall, and all the still fluid that is joined to them."""
    from scipy import ndimage

    touching = np.ones([3] * at_rest.ndim, bool)
    layer = ndimage.binary_dilation(at_rest, touching, iterations=_LAYER - 1)
    return ndimage.binary_propagation(layer, touching, mask=layer | still)
