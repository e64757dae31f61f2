"""RK4 in a velocity that is given at the nodes of a grid, and is linear between them along each axis and in time.

The axes may be evenly or unevenly spaced. A frame holds the vectors of one time as a flat array, with the last axis
running fastest and the components innermost. Indices are cast to unsigned types where speed matters, because Numba
then omits its check for a negative index.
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

_BATCH = 128  # points that step together, so that the processor can overlap their memory accesses
_MAX_BINS_PER_NODE = 16  # bounds the lookup table of a strongly stretched axis
_MAX_CHECKS = 1000  # for land along one step; bounds the cost of an absurdly large vector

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
    """The axes of a grid, one to a row, with lookup tables that locate a coordinate without a binary search."""

    nodes: Array
    inverse_spacings: Array
    bin_nodes: NDArray[np.uint32]  # for each of many equal bins, the last node before it
    bins_per_length: Array
    sizes: tuple[int, ...]  # a tuple's length is part of its type, so each dimension is compiled separately
    spherical: bool  # whether x and y are in degrees, and velocities in m/s
    periods: Vector  # the length of each periodic axis, whose last node repeats its first; 0 for the others
    wraps: bool  # whether there is any such axis


class StepSpan(NamedTuple):
    """Consecutive steps between two frames."""

    early: Array
    late: Array
    steps: Array  # negative when time runs backward
    weights: Array  # the weight of `late` in the velocity, before the first step and after each


def axes_of(lines: list[Array], spherical: bool, wrap: str = "") -> Axes:
    """The tables for a grid with these ascending nodes along each axis."""
    sizes = tuple(len(line) for line in lines)
    lengths = np.array([np.ptp(line) for line in lines])
    bins = [min(round(np.ptp(line) / np.diff(line).min()), _MAX_BINS_PER_NODE * len(line)) for line in lines]

    nodes = np.full((len(lines), max(sizes)), np.inf)
    inverse_spacings = np.zeros_like(nodes)
    bin_nodes = np.zeros((len(lines), max(bins) + 1), np.uint32)
    for axis, line in enumerate(lines):
        nodes[axis, : len(line)] = line
        inverse_spacings[axis, : len(line) - 1] = 1 / np.diff(line)

        # With this offset, a bin that starts on a node, up to rounding error, refers to that node.
        starts = np.linspace(line[0], line[-1], bins[axis] + 1) + 1e-12 * lengths[axis]
        before = np.searchsorted(line, starts, "right") - 1
        bin_nodes[axis, : len(starts)] = np.minimum(before, len(line) - 2)

    x, y, z = (float(lengths[axis]) if name in wrap else 0.0 for axis, name in enumerate("xyz"))
    return Axes(nodes, inverse_spacings, bin_nodes, np.array(bins) / lengths, sizes, spherical, (x, y, z), bool(wrap))


@inlined
def _wrap_coordinate(value: float, axis: int, axes: Axes) -> float:
    length = axes.periods[axis]
    if not length:
        return value

    first = float(axes.nodes[axis, 0])
    if 0 <= value - first < SHORT_OF_SEAM * length:
        return value
    value -= length * np.floor((value - first) / length)
    return first if value < first or value - first >= SHORT_OF_SEAM * length else value


@inlined
def wrap_point(point: Vector, axes: Axes) -> Vector:
    """A point, wrapped into the range of the nodes along the periodic axes."""
    if not axes.wraps:
        return point
    return _wrap_coordinate(point[0], 0, axes), _wrap_coordinate(point[1], 1, axes), _wrap_coordinate(point[2], 2, axes)


@inlined
def locate(value: float, axis: int, axes: Axes) -> tuple[int, float]:
    """The node before a coordinate, and the fraction of the way to the next. The coordinate is clamped to the axis."""
    first = axes.nodes[axis, 0]
    value = min(max(value, first), axes.nodes[axis, axes.sizes[axis] - 1])

    node = axes.bin_nodes[axis, np.uint32((value - first) * axes.bins_per_length[axis])]
    while value > axes.nodes[axis, node + np.uint32(1)]:
        node = np.uint32(node + 1)
    return int(np.int64(node)), (value - axes.nodes[axis, node]) * axes.inverse_spacings[axis, node]


@inlined
def _bilinear(frame: Array, corner: int, strides: tuple[int, int], fractions: tuple[float, float]) -> float:
    """One component within a rectangle of four nodes, whose first lies at the index `corner`."""
    next_x, next_y = strides
    fraction_x, fraction_y = fractions

    left = frame[np.uint64(corner)]
    left += fraction_y * (frame[np.uint64(corner + next_y)] - left)
    right = frame[np.uint64(corner + next_x)]
    right += fraction_y * (frame[np.uint64(corner + next_x + next_y)] - right)
    return float(left + fraction_x * (right - left))


@inlined
def _in_plane(
    span: StepSpan, weight: float, corner: int, strides: tuple[int, int], fractions: tuple[float, float]
) -> float:
    """`_bilinear`, interpolated linearly in time between the two frames."""
    value = _bilinear(span.early, corner, strides, fractions)
    if weight:
        value += weight * (_bilinear(span.late, corner, strides, fractions) - value)
    return value


@inlined
def zonal_scale(latitude: float) -> float:
    """The length of a degree of longitude over that of a degree of latitude, bounded away from 0 at the poles."""
    return max(math.cos(math.radians(latitude)), 1e-6)


@inlined
def velocity(point: Vector, weight: float, span: StepSpan, axes: Axes) -> Vector:
    """How fast a point's coordinates change."""
    i, fraction_x = locate(point[0], 0, axes)
    j, fraction_y = locate(point[1], 1, axes)
    fractions = (fraction_x, fraction_y)

    if len(axes.sizes) == 2:
        strides = (2 * axes.sizes[1], 2)
        corner = i * strides[0] + j * strides[1]
        u = _in_plane(span, weight, corner, strides, fractions)
        v = _in_plane(span, weight, corner + 1, strides, fractions)
        if axes.spherical:
            return u / (DEGREE * zonal_scale(point[1])), v / DEGREE, 0.0
        return u, v, 0.0

    k, fraction_z = locate(point[2], len(axes.sizes) - 1, axes)
    strides = (3 * axes.sizes[1] * axes.sizes[-1], 3 * axes.sizes[-1])
    below = i * strides[0] + j * strides[1] + 3 * k
    above = below + 3
    u = _in_plane(span, weight, below, strides, fractions)
    v = _in_plane(span, weight, below + 1, strides, fractions)
    w = _in_plane(span, weight, below + 2, strides, fractions)
    u += fraction_z * (_in_plane(span, weight, above, strides, fractions) - u)
    v += fraction_z * (_in_plane(span, weight, above + 1, strides, fractions) - v)
    w += fraction_z * (_in_plane(span, weight, above + 2, strides, fractions) - w)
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
        node, fraction = locate(point[axis], axis, axes)
        number = number * axes.sizes[axis] + node + (fraction > 0.5)
    return number


@inlined
def _hits_avoided(start: Vector, end: Vector, avoided: Mask, axes: Axes) -> bool:
    """Whether a step ends in the cell of an avoided node or, if it is long, passes through one."""
    bins = 0.0  # the length of the step; an axis has a bin or more for each node
    for axis in range(len(axes.sizes)):
        bins = max(bins, abs(end[axis] - start[axis]) * axes.bins_per_length[axis])

    hit = avoided[_nearest_node(wrap_point(end, axes), axes)]
    check_count = int(min(bins / 2, _MAX_CHECKS))
    for check in range(check_count):
        fraction = (check + 1) / (check_count + 1)
        x = start[0] + fraction * (end[0] - start[0])
        y = start[1] + fraction * (end[1] - start[1])
        z = start[2] + fraction * (end[2] - start[2])
        hit |= avoided[_nearest_node(wrap_point((x, y, z), axes), axes)]
    return bool(hit)


@inlined
def _slopes(slopes: Points, points: Points, count: int, weight: float, span: StepSpan, axes: Axes) -> None:
    """The velocity at the first `count` points."""
    for k in range(count):
        slope = velocity(column(points, k, axes), weight, span, axes)
        for axis in range(len(axes.sizes)):
            slopes[axis, k] = slope[axis]


@inlined
def _wrap_points(points: Points, count: int, axes: Axes) -> None:
    """Wrap the first `count` points along the periodic axes, in place."""
    for axis in range(len(axes.sizes)):
        if axes.periods[axis]:
            for k in range(count):
                points[axis, k] = _wrap_coordinate(points[axis, k], axis, axes)


@inlined
def _step(ends: Points, starts: Points, count: int, step: int, span: StepSpan, axes: Axes, scratch: Array) -> None:
    """One RK4 step of the first `count` points. Their ends are not wrapped."""
    slopes = scratch[0]
    stages = scratch[1]
    h = span.steps[step]
    middle = (span.weights[step] + span.weights[step + 1]) / 2

    _slopes(slopes, starts, count, span.weights[step], span, axes)
    for axis in range(len(axes.sizes)):
        for k in range(count):
            ends[axis, k] = h / 6 * slopes[axis, k]
            stages[axis, k] = starts[axis, k] + h / 2 * slopes[axis, k]

    for stage_time in (h / 2, h):
        _wrap_points(stages, count, axes)
        _slopes(slopes, stages, count, middle, span, axes)
        for axis in range(len(axes.sizes)):
            for k in range(count):
                ends[axis, k] += h / 3 * slopes[axis, k]
                stages[axis, k] = starts[axis, k] + stage_time * slopes[axis, k]

    _wrap_points(stages, count, axes)
    _slopes(slopes, stages, count, span.weights[step + 1], span, axes)
    for axis in range(len(axes.sizes)):
        for k in range(count):
            ends[axis, k] = starts[axis, k] + (ends[axis, k] + h / 6 * slopes[axis, k])


@jit
def advance(points: Points, paused: Indices, span: StepSpan, axes: Axes, bounds: Array, avoided: Mask) -> None:
    """Move points in place through the steps of `span`. One that leaves `bounds` stops at the end of that step.

    `avoided` marks the nodes near which this interpolation is not valid, and is empty if there are none. A point
    stops before the step that would take it there, and `paused` gets the number of that step.
    """
    dim = len(axes.sizes)
    starts = np.empty((dim, _BATCH))
    ends = np.empty((dim, _BATCH))
    scratch = np.empty((2, dim, _BATCH))
    indices = np.empty(_BATCH, np.int64)  # which of `points` each column of the batch is

    for first in range(0, points.shape[1], _BATCH):
        count = 0
        for index in range(first, min(first + _BATCH, points.shape[1])):
            point = column(points, index, axes)
            if not is_within(point, bounds, axes):
                continue
            if len(avoided) and avoided[_nearest_node(point, axes)]:
                paused[index] = 0
                continue
            for axis in range(dim):
                starts[axis, count] = point[axis]
            indices[count] = index
            count += 1

        for step in range(len(span.steps)):
            _step(ends, starts, count, step, span, axes, scratch)

            moving = 0
            for k in range(count):
                end = wrap_point(column(ends, k, axes), axes)
                if len(avoided) and _hits_avoided(column(starts, k, axes), column(ends, k, axes), avoided, axes):
                    paused[indices[k]] = step
                    for axis in range(dim):
                        points[axis, indices[k]] = starts[axis, k]
                elif step == len(span.steps) - 1 or not is_within(end, bounds, axes):
                    for axis in range(dim):
                        points[axis, indices[k]] = end[axis]
                else:
                    for axis in range(dim):
                        starts[axis, moving] = end[axis]
                    indices[moving] = indices[k]
                    moving += 1
            count = moving
