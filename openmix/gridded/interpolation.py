"""RK4 in a velocity that is given at the nodes of a grid, and is linear between them along each axis and in time.

The axes may be evenly or unevenly spaced. A frame holds the vectors of one time as a flat array, with the last axis
running fastest and the components innermost. Indices are cast to unsigned types where speed matters, because Numba
then leaves out its test for a negative index.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ..core.grid import EARTH
from ..core.parallel import jit
from ..core.types import Array, Indices, Mask, Points
from ..core.wrap import SHORT_OF_SEAM

Vector: TypeAlias = tuple[float, float, float]
"""A position or a velocity. In two dimensions the last entry is 0."""

DEGREE = math.radians(EARTH)
"""The length of a degree of latitude, in metres."""

_BLOCK = 128  # points that step together, so that the processor can overlap their look-ups
_MOST_BINS_PER_NODE = 16
_MOST_LOOKS = 1000  # for land, along one step

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a helper into the kernels that call it.

    It must make no array. Numba then need not count references to arrays (`_nrt`), which would take most of the time.
    """
    options = {"forceinline": True, "_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
    compiled = numba.njit(**options)(function)  # type: ignore[call-overload]
    return cast(Callable[Arguments, Result], compiled)


class Axes(NamedTuple):
    """The axes of a grid, one to a row, with tables that find a point's place without a search."""

    nodes: Array
    inverse_gaps: Array
    guesses: NDArray[np.uint32]  # for each of many equal bins, the last node before it
    bins_per_length: Array
    sizes: tuple[int, ...]  # a tuple's length is part of its type, so each dimension is compiled apart
    spherical: bool  # whether x and y are in degrees, and velocities in m/s
    loops: Vector  # the length of each axis whose last node is its first again, and 0 for the others
    wraps: bool  # whether there is any such axis


class Leg(NamedTuple):
    """Consecutive steps between two frames."""

    early: Array
    late: Array
    steps: Array  # negative when time runs backward
    weights: Array  # the share of `late` in the velocity, before the first step and after each


def axes_of(lines: list[Array], spherical: bool, wrap: str = "") -> Axes:
    """The tables for a grid with these ascending nodes along each axis."""
    sizes = tuple(len(line) for line in lines)
    lengths = np.array([np.ptp(line) for line in lines])
    bins = [min(round(np.ptp(line) / np.diff(line).min()), _MOST_BINS_PER_NODE * len(line)) for line in lines]

    nodes = np.full((len(lines), max(sizes)), np.inf)
    inverse_gaps = np.zeros_like(nodes)
    guesses = np.zeros((len(lines), max(bins) + 1), np.uint32)
    for axis, line in enumerate(lines):
        nodes[axis, : len(line)] = line
        inverse_gaps[axis, : len(line) - 1] = 1 / np.diff(line)

        # The nudge keeps a bin that starts on a node, but for rounding, from guessing the node before.
        starts = np.linspace(line[0], line[-1], bins[axis] + 1) + 1e-12 * lengths[axis]
        before = np.searchsorted(line, starts, "right") - 1
        guesses[axis, : len(starts)] = np.minimum(before, len(line) - 2)

    x, y, z = (float(lengths[axis]) if name in wrap else 0.0 for axis, name in enumerate("xyz"))
    return Axes(nodes, inverse_gaps, guesses, np.array(bins) / lengths, sizes, spherical, (x, y, z), bool(wrap))


@inlined
def _folded_along(value: float, axis: int, axes: Axes) -> float:
    length = axes.loops[axis]
    if not length:
        return value

    first = float(axes.nodes[axis, 0])
    if 0 <= value - first < SHORT_OF_SEAM * length:
        return value
    value -= length * np.floor((value - first) / length)
    return first if value < first or value - first >= SHORT_OF_SEAM * length else value


@inlined
def folded(point: Vector, axes: Axes) -> Vector:
    """A point, brought between the first node and the last along the axes that wrap."""
    if not axes.wraps:
        return point
    return _folded_along(point[0], 0, axes), _folded_along(point[1], 1, axes), _folded_along(point[2], 2, axes)


@inlined
def place(value: float, axis: int, axes: Axes) -> tuple[int, float]:
    """The node before a coordinate, and the share of the way to the next. Past the ends, the end counts."""
    first = axes.nodes[axis, 0]
    value = min(max(value, first), axes.nodes[axis, axes.sizes[axis] - 1])

    node = axes.guesses[axis, np.uint32((value - first) * axes.bins_per_length[axis])]
    while value > axes.nodes[axis, node + np.uint32(1)]:
        node = np.uint32(node + 1)
    return int(np.int64(node)), (value - axes.nodes[axis, node]) * axes.inverse_gaps[axis, node]


@inlined
def _bilinear(frame: Array, corner: int, strides: tuple[int, int], shares: tuple[float, float]) -> float:
    """One component within a rectangle of four nodes, whose first lies at the index `corner`."""
    next_x, next_y = strides
    share_x, share_y = shares

    left = frame[np.uint64(corner)]
    left += share_y * (frame[np.uint64(corner + next_y)] - left)
    right = frame[np.uint64(corner + next_x)]
    right += share_y * (frame[np.uint64(corner + next_x + next_y)] - right)
    return float(left + share_x * (right - left))


@inlined
def _in_plane(leg: Leg, weight: float, corner: int, strides: tuple[int, int], shares: tuple[float, float]) -> float:
    """`_bilinear` between the two frames."""
    value = _bilinear(leg.early, corner, strides, shares)
    if weight:
        value += weight * (_bilinear(leg.late, corner, strides, shares) - value)
    return value


@inlined
def zonal_scale(latitude: float) -> float:
    """The length of a degree of longitude over that of a degree of latitude, kept from 0 at the poles."""
    return max(math.cos(math.radians(latitude)), 1e-6)


@inlined
def velocity(point: Vector, weight: float, leg: Leg, axes: Axes) -> Vector:
    """How fast a point's coordinates change."""
    i, share_x = place(point[0], 0, axes)
    j, share_y = place(point[1], 1, axes)
    shares = (share_x, share_y)

    if len(axes.sizes) == 2:
        strides = (2 * axes.sizes[1], 2)
        corner = i * strides[0] + j * strides[1]
        u = _in_plane(leg, weight, corner, strides, shares)
        v = _in_plane(leg, weight, corner + 1, strides, shares)
        if axes.spherical:
            return u / (DEGREE * zonal_scale(point[1])), v / DEGREE, 0.0
        return u, v, 0.0

    k, share_z = place(point[2], len(axes.sizes) - 1, axes)
    strides = (3 * axes.sizes[1] * axes.sizes[-1], 3 * axes.sizes[-1])
    below = i * strides[0] + j * strides[1] + 3 * k
    above = below + 3
    u = _in_plane(leg, weight, below, strides, shares)
    v = _in_plane(leg, weight, below + 1, strides, shares)
    w = _in_plane(leg, weight, below + 2, strides, shares)
    u += share_z * (_in_plane(leg, weight, above, strides, shares) - u)
    v += share_z * (_in_plane(leg, weight, above + 1, strides, shares) - v)
    w += share_z * (_in_plane(leg, weight, above + 2, strides, shares) - w)
    return u, v, w


@inlined
def column(points: Points, index: int, axes: Axes) -> Vector:
    """One of the points."""
    z = points[2, index] if len(axes.sizes) == 3 else 0.0
    return points[0, index], points[1, index], z


@inlined
def is_within(point: Vector, bounds: Array, axes: Axes) -> bool:
    """Whether a point lies in the rectangle. One that is NaN does not."""
    within = True
    for axis in range(len(axes.sizes)):
        within &= (bounds[axis, 0] <= point[axis]) & (point[axis] <= bounds[axis, 1])
    return within


@inlined
def _nearest_node(point: Vector, axes: Axes) -> int:
    number = 0
    for axis in range(len(axes.sizes)):
        node, share = place(point[axis], axis, axes)
        number = number * axes.sizes[axis] + node + (share > 0.5)
    return number


@inlined
def _meets(start: Vector, end: Vector, avoided: Mask, axes: Axes) -> bool:
    """Whether a step ends by an avoided node, or is so long that it passes one on its way."""
    bins = 0.0  # the length of the step; an axis has a bin or more for each node
    for axis in range(len(axes.sizes)):
        bins = max(bins, abs(end[axis] - start[axis]) * axes.bins_per_length[axis])

    met = avoided[_nearest_node(folded(end, axes), axes)]
    looks = int(min(bins / 2, _MOST_LOOKS))
    for look in range(looks):
        share = (look + 1) / (looks + 1)
        x = start[0] + share * (end[0] - start[0])
        y = start[1] + share * (end[1] - start[1])
        z = start[2] + share * (end[2] - start[2])
        met |= avoided[_nearest_node(folded((x, y, z), axes), axes)]
    return bool(met)


@inlined
def _slopes(slopes: Points, points: Points, count: int, weight: float, leg: Leg, axes: Axes) -> None:
    """The velocity at the first `count` points."""
    for k in range(count):
        slope = velocity(column(points, k, axes), weight, leg, axes)
        for axis in range(len(axes.sizes)):
            slopes[axis, k] = slope[axis]


@inlined
def _fold(points: Points, count: int, axes: Axes) -> None:
    """Fold the first `count` points in place."""
    for axis in range(len(axes.sizes)):
        if axes.loops[axis]:
            for k in range(count):
                points[axis, k] = _folded_along(points[axis, k], axis, axes)


@inlined
def _step(ends: Points, starts: Points, count: int, step: int, leg: Leg, axes: Axes, scratch: Array) -> None:
    """One RK4 step of the first `count` points. Their ends are not folded."""
    slopes = scratch[0]
    probes = scratch[1]
    h = leg.steps[step]
    middle = (leg.weights[step] + leg.weights[step + 1]) / 2

    _slopes(slopes, starts, count, leg.weights[step], leg, axes)
    for axis in range(len(axes.sizes)):
        for k in range(count):
            ends[axis, k] = h / 6 * slopes[axis, k]
            probes[axis, k] = starts[axis, k] + h / 2 * slopes[axis, k]

    for reach in (h / 2, h):
        _fold(probes, count, axes)
        _slopes(slopes, probes, count, middle, leg, axes)
        for axis in range(len(axes.sizes)):
            for k in range(count):
                ends[axis, k] += h / 3 * slopes[axis, k]
                probes[axis, k] = starts[axis, k] + reach * slopes[axis, k]

    _fold(probes, count, axes)
    _slopes(slopes, probes, count, leg.weights[step + 1], leg, axes)
    for axis in range(len(axes.sizes)):
        for k in range(count):
            ends[axis, k] = starts[axis, k] + (ends[axis, k] + h / 6 * slopes[axis, k])


@jit
def advance(points: Points, paused: Indices, leg: Leg, axes: Axes, bounds: Array, avoided: Mask) -> None:
    """Move points in place through a leg. One that leaves `bounds` stops at the end of that step.

    `avoided` marks the nodes near which this interpolation does not hold, and is empty if there are none. A point
    waits before the step that would take it there, and `paused` gets the number of that step.
    """
    dim = len(axes.sizes)
    starts = np.empty((dim, _BLOCK))
    ends = np.empty((dim, _BLOCK))
    scratch = np.empty((2, dim, _BLOCK))
    owners = np.empty(_BLOCK, np.int64)  # which of `points` each column of the block is

    for first in range(0, points.shape[1], _BLOCK):
        count = 0
        for index in range(first, min(first + _BLOCK, points.shape[1])):
            point = column(points, index, axes)
            if not is_within(point, bounds, axes):
                continue
            if len(avoided) and avoided[_nearest_node(point, axes)]:
                paused[index] = 0
                continue
            for axis in range(dim):
                starts[axis, count] = point[axis]
            owners[count] = index
            count += 1

        for step in range(len(leg.steps)):
            _step(ends, starts, count, step, leg, axes, scratch)

            moving = 0
            for k in range(count):
                end = folded(column(ends, k, axes), axes)
                if len(avoided) and _meets(column(starts, k, axes), column(ends, k, axes), avoided, axes):
                    paused[owners[k]] = step
                    for axis in range(dim):
                        points[axis, owners[k]] = starts[axis, k]
                elif step == len(leg.steps) - 1 or not is_within(end, bounds, axes):
                    for axis in range(dim):
                        points[axis, owners[k]] = end[axis]
                else:
                    for axis in range(dim):
                        starts[axis, moving] = end[axis]
                    owners[moving] = owners[k]
                    moving += 1
            count = moving
