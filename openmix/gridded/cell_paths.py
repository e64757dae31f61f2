"""Paths through cells whose velocity follows from the flux through their faces.

A node's cell is the box of all places that are nearest to it. Within one, let s run from -1/2 to 1/2 along each axis.
The flow through a face is linear over that face: L_a(s) through the low face of axis a, and H_a(s) through the high
one. Inside,

    ds_a/dt = (1/2 - s_a) L_a + (1/2 + s_a) H_a + (1/4 - s_a^2) c_a,    c_a = 1/2 sum_{b != a} d(H_b - L_b)/ds_a.

This is the lowest Brezzi-Douglas-Marini element. Its divergence is the same throughout the cell, so it keeps volume
at every point if the fluxes add up to zero. Nothing passes a face whose flux is zero, and fluid slides along it.

The velocity along a face differs a little between its two sides, so a step is cut where it crosses one.
"""

from typing import NamedTuple

import numpy as np

from ..core.parallel import jit
from ..core.types import Array, Indices, Points
from .interpolation import Axes, Leg, Vector, column, folded, inlined, is_within, place, velocity, zonal_scale

PLAIN = -1
"""In place of a cell's row: the velocity there is interpolated between the nodes."""

LAND = -2
"""In place of a cell's row: it holds no fluid."""

_PAST = 5e-4  # a cut step aims this share of a cell past the face, and may end twice as far
_MOST_TRIES = 12
_LONGEST = 0.5  # a step takes the fastest fluid of a cell through at most this share of it
_MOST_PARTS = 10_000  # of one step in one cell; this and the next keep an absurd vector from stalling the run
_LEAST_PART = 1e-6


class Faces(NamedTuple):
    """The flow through the faces of some cells, in the two frames of a leg.

    `early[row, a, side, b]` belongs to the low (0) or high (1) face of axis a. For b = a it is the mean of L_a or
    H_a, and otherwise its slope along s_b.
    """

    edges: Array  # for each axis, where its cells begin and end
    rows: Indices  # for each cell, its row, or PLAIN or LAND
    early: Array
    late: Array


class _Cell(NamedTuple):
    row: int
    low: Vector
    high: Vector


@inlined
def _index(value: float, axis: int, faces: Faces, axes: Axes) -> int:
    """A coordinate's cell. A face belongs to the cell below it."""
    node = place(value, axis, axes)[0]
    return node + int(value > faces.edges[axis, node + 1])


@inlined
def _cell_at(point: Vector, faces: Faces, axes: Axes) -> _Cell:
    edges = faces.edges
    i = _index(point[0], 0, faces, axes)
    j = _index(point[1], 1, faces, axes)
    number = i * axes.sizes[1] + j

    bottom = -1.0
    top = 1.0
    if len(axes.sizes) == 3:
        k = _index(point[2], len(axes.sizes) - 1, faces, axes)
        number = number * axes.sizes[-1] + k
        bottom = edges[2, k]
        top = edges[2, k + 1]

    low = (edges[0, i], edges[1, j], bottom)
    high = (edges[0, i + 1], edges[1, j + 1], top)
    return _Cell(faces.rows[number], low, high)


@inlined
def _rate(frame: Array, row: int, a: int, s: Vector, axes: Axes) -> float:
    """ds_a/dt, by the formula at the top."""
    low = frame[row, a, 0, a]
    high = frame[row, a, 1, a]
    bulge = 0.0
    for b in range(len(axes.sizes)):
        if b != a:
            low += frame[row, a, 0, b] * s[b]
            high += frame[row, a, 1, b] * s[b]
            bulge += (frame[row, b, 1, a] - frame[row, b, 0, a]) / 2
    return float((0.5 - s[a]) * low + (0.5 + s[a]) * high + (0.25 - s[a] ** 2) * bulge)


@inlined
def _component(a: int, s: Vector, weight: float, cell: _Cell, faces: Faces, axes: Axes) -> float:
    rate = _rate(faces.early, cell.row, a, s, axes)
    if weight:
        rate += weight * (_rate(faces.late, cell.row, a, s, axes) - rate)
    return rate * (cell.high[a] - cell.low[a])


@inlined
def _share(point: Vector, axis: int, cell: _Cell) -> float:
    """s along one axis."""
    inverse_width = 1 / (cell.high[axis] - cell.low[axis])  # the same in all stages, so it is divided out once
    return (point[axis] - cell.low[axis]) * inverse_width - 0.5


@inlined
def _velocity(point: Vector, weight: float, cell: _Cell, leg: Leg, faces: Faces, axes: Axes) -> Vector:
    """The velocity by one cell's formula, even if the point lies outside that cell."""
    if cell.row == PLAIN:
        return velocity(point, weight, leg, axes)

    s = (_share(point, 0, cell), _share(point, 1, cell), _share(point, 2, cell))
    u = _component(0, s, weight, cell, faces, axes)
    v = _component(1, s, weight, cell, faces, axes)
    if len(axes.sizes) == 3:
        return u, v, _component(2, s, weight, cell, faces, axes)
    if axes.spherical:  # the same flux moves faster where a square degree holds less fluid
        area = zonal_scale(point[1])
        return u / area, v / area, 0.0
    return u, v, 0.0


@inlined
def _moved(point: Vector, time: float, slope: Vector) -> Vector:
    return point[0] + time * slope[0], point[1] + time * slope[1], point[2] + time * slope[2]


@inlined
def _face_rate(cell: _Cell, axis: int, side: int, faces: Faces, axes: Axes) -> float:
    """A bound on ds/dt at one face, in either frame. It is 0 for a wall."""
    early = 0.0
    late = 0.0
    for b in range(len(axes.sizes)):
        early += abs(faces.early[cell.row, axis, side, b])
        late += abs(faces.late[cell.row, axis, side, b])
    return max(early, late)


@inlined
def _share_inside(start: Vector, end: Vector, cell: _Cell, slack: float) -> float:
    """The share of a straight path that takes it just past the cell; 1 if it ends within `slack` cells of it."""
    share = 1.0
    for axis in range(3):
        width = cell.high[axis] - cell.low[axis]
        if end[axis] > cell.high[axis] + slack * width:
            share = min(share, (cell.high[axis] + _PAST * width - start[axis]) / (end[axis] - start[axis]))
        elif end[axis] < cell.low[axis] - slack * width:
            share = min(share, (cell.low[axis] - _PAST * width - start[axis]) / (end[axis] - start[axis]))
    return share


@inlined
def _held(value: float, axis: int, shut: bool, cell: _Cell, faces: Faces, axes: Axes) -> float:
    """A coordinate, kept from passing a wall by rounding, or any face if the axis is `shut`."""
    low = cell.low[axis]
    high = cell.high[axis]
    reach = 2 * _PAST * (high - low)
    if value > high:
        if shut or (cell.row != PLAIN and _face_rate(cell, axis, 1, faces, axes) == 0):
            return float(np.nextafter(high, low))
        return min(value, high + reach)
    if value <= low:
        if shut or (cell.row != PLAIN and _face_rate(cell, axis, 0, faces, axes) == 0):
            return float(np.nextafter(low, high))
        return max(value, low - reach)
    return value


@inlined
def _in_fluid(end: Vector, cell: _Cell, faces: Faces, axes: Axes) -> Vector:
    """The end of a step, kept off the land."""
    x = _held(end[0], 0, False, cell, faces, axes)
    y = _held(end[1], 1, False, cell, faces, axes)
    z = _held(end[2], 2, False, cell, faces, axes)
    crosses_x = not cell.low[0] < x <= cell.high[0]
    crosses_y = not cell.low[1] < y <= cell.high[1]

    # Through two open faces at once, a point may cut a corner of land. It then takes only the first of them.
    if (crosses_x or crosses_y) and _cell_at(folded((x, y, z), axes), faces, axes).row == LAND:
        y = _held(y, 1, crosses_x, cell, faces, axes)
        z = _held(z, 2, True, cell, faces, axes)
    return x, y, z


@inlined
def _longest_part(cell: _Cell, faces: Faces, axes: Axes) -> float:
    """The longest time that RK4 may step in this cell."""
    fastest = 0.0
    if cell.row != PLAIN:
        for axis in range(len(axes.sizes)):
            fastest = max(fastest, _face_rate(cell, axis, 0, faces, axes), _face_rate(cell, axis, 1, faces, axes))
        if axes.spherical:
            fastest /= zonal_scale((cell.low[1] + cell.high[1]) / 2)
    return _LONGEST / fastest


@inlined
def _step(point: Vector, step: int, leg: Leg, faces: Faces, axes: Axes, bounds: Array) -> Vector:
    """One step of a leg, in parts that each stay in one cell."""
    h = leg.steps[step]
    change = leg.weights[step + 1] - leg.weights[step]
    left = 1.0  # the share of the step that is still to do

    while left > 0:
        cell = _cell_at(point, faces, axes)
        if cell.row == LAND:  # it started there
            break
        weight = leg.weights[step + 1] - left * change
        k1 = _velocity(point, weight, cell, leg, faces, axes)

        part = min(left, max(_longest_part(cell, faces, axes) / abs(h), 1 / _MOST_PARTS))
        part *= _share_inside(point, _moved(point, part * h, k1), cell, _PAST)
        for tries in range(1, _MOST_TRIES + 1):
            time = part * h
            k2 = _velocity(_moved(point, time / 2, k1), weight + part * change / 2, cell, leg, faces, axes)
            k3 = _velocity(_moved(point, time / 2, k2), weight + part * change / 2, cell, leg, faces, axes)
            k4 = _velocity(_moved(point, time, k3), weight + part * change, cell, leg, faces, axes)
            end = _moved(_moved(_moved(_moved(point, time / 6, k1), time / 3, k2), time / 3, k3), time / 6, k4)

            inside = _share_inside(point, end, cell, 2 * _PAST)
            if inside == 1 or tries == _MOST_TRIES:
                break
            part *= max(inside, 0.1)

        point = folded(_in_fluid(end, cell, faces, axes), axes)
        left -= max(part, _LEAST_PART)
        if not is_within(point, bounds, axes):  # no cells lie beyond, so it flies straight on
            beyond = folded(_moved(point, max(left, 0.0) * h, k4), axes)
            return point if is_within(beyond, bounds, axes) else beyond
    return point


@jit
def walk(points: Points, paused: Indices, leg: Leg, faces: Faces, axes: Axes, bounds: Array) -> None:
    """Move points in place through a leg, each from the step at which it is `paused`."""
    for index in range(points.shape[1]):
        point = column(points, index, axes)
        for step in range(paused[index], len(leg.steps)):
            if not is_within(point, bounds, axes):
                break
            point = _step(point, step, leg, faces, axes, bounds)
        for axis in range(len(axes.sizes)):
            points[axis, index] = point[axis]
