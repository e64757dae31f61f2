"""RK4 through cells whose velocity is reconstructed from the fluxes through their faces.

A node's cell is the box of the points that are nearest to it. Within one, let s run from -1/2 to 1/2 along each axis.
The flow through a face is linear over that face: L_a(s) through the low face of axis a, and H_a(s) through the high
one. Inside,

    ds_a/dt = (1/2 - s_a) L_a + (1/2 + s_a) H_a + (1/4 - s_a^2) c_a,    c_a = 1/2 sum_{b != a} d(H_b - L_b)/ds_a.

This is the lowest-order Brezzi-Douglas-Marini element. Its divergence is constant in the cell, so it conserves volume
at every point if the fluxes add up to zero. Nothing passes a face whose flux is zero, and fluid slides along it.

The tangential velocity is discontinuous at a face, so a step is split into substeps where it crosses one.
"""

from typing import NamedTuple

import numpy as np

from ..core.parallel import jit
from ..core.types import Array, Indices, Points
from .interpolation import Axes, StepSpan, Vector, column, inlined, is_within, locate, velocity, wrap_point, zonal_scale

INTERPOLATED = -1
"""In place of a cell's row: the velocity there is interpolated between the nodes."""

LAND = -2
"""In place of a cell's row: it holds no fluid."""

_OVERSHOOT = 5e-4  # in cell widths: a substep aims this far past a face, and is accepted up to twice as far
_MAX_TRIES = 12  # to shorten a substep until it ends there
_MAX_COURANT = 0.5  # a substep takes a cell's fastest fluid through at most this fraction of it

# As fractions of a step. They keep an absurdly large vector from stalling the run.
_MIN_COURANT_SUBSTEP = 1e-4
_MIN_SUBSTEP = 1e-6


class FaceFlows(NamedTuple):
    """The flow through the faces of some cells, in the two frames of a `StepSpan`.

    `early[row, a, side, b]` belongs to the low (0) or high (1) face of axis a. For b = a it is the mean of L_a or
    H_a, and otherwise its slope along s_b.
    """

    edges: Array  # for each axis, where its cells begin and end
    rows: Indices  # for each cell, its row, or INTERPOLATED or LAND
    early: Array
    late: Array


class _Cell(NamedTuple):
    row: int
    low: Vector
    high: Vector


@inlined
def _index(value: float, axis: int, faces: FaceFlows, axes: Axes) -> int:
    """A coordinate's cell. A face belongs to the cell below it."""
    node = locate(value, axis, axes)[0]
    return node + int(value > faces.edges[axis, node + 1])


@inlined
def _cell_at(point: Vector, faces: FaceFlows, axes: Axes) -> _Cell:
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
    quadratic = 0.0
    for b in range(len(axes.sizes)):
        if b != a:
            low += frame[row, a, 0, b] * s[b]
            high += frame[row, a, 1, b] * s[b]
            quadratic += (frame[row, b, 1, a] - frame[row, b, 0, a]) / 2
    return float((0.5 - s[a]) * low + (0.5 + s[a]) * high + (0.25 - s[a] ** 2) * quadratic)


@inlined
def _component(a: int, s: Vector, weight: float, cell: _Cell, faces: FaceFlows, axes: Axes) -> float:
    rate = _rate(faces.early, cell.row, a, s, axes)
    if weight:
        rate += weight * (_rate(faces.late, cell.row, a, s, axes) - rate)
    return rate * (cell.high[a] - cell.low[a])


@inlined
def _local_coordinate(point: Vector, axis: int, cell: _Cell) -> float:
    """The local coordinate s along one axis."""
    inverse_width = 1 / (cell.high[axis] - cell.low[axis])  # the same in all RK4 stages, so computed once
    return (point[axis] - cell.low[axis]) * inverse_width - 0.5


@inlined
def _velocity(point: Vector, weight: float, cell: _Cell, span: StepSpan, faces: FaceFlows, axes: Axes) -> Vector:
    """The velocity by one cell's formula, even if the point lies outside that cell."""
    if cell.row == INTERPOLATED:
        return velocity(point, weight, span, axes)

    s = (_local_coordinate(point, 0, cell), _local_coordinate(point, 1, cell), _local_coordinate(point, 2, cell))
    u = _component(0, s, weight, cell, faces, axes)
    v = _component(1, s, weight, cell, faces, axes)
    if len(axes.sizes) == 3:
        return u, v, _component(2, s, weight, cell, faces, axes)
    if axes.spherical:  # the same flux moves faster where a square degree holds less fluid
        area = zonal_scale(point[1])
        return u / area, v / area, 0.0
    return u, v, 0.0


@inlined
def _euler_step(point: Vector, time: float, slope: Vector) -> Vector:
    return point[0] + time * slope[0], point[1] + time * slope[1], point[2] + time * slope[2]


@inlined
def _face_rate(cell: _Cell, axis: int, side: int, faces: FaceFlows, axes: Axes) -> float:
    """A bound on ds/dt at one face, in either frame. It is 0 for a wall."""
    early = 0.0
    late = 0.0
    for b in range(len(axes.sizes)):
        early += abs(faces.early[cell.row, axis, side, b])
        late += abs(faces.late[cell.row, axis, side, b])
    return max(early, late)


@inlined
def _fraction_inside(start: Vector, end: Vector, cell: _Cell, slack: float) -> float:
    """The fraction of a segment that takes it just out of the cell; 1 if it ends within `slack` widths of the cell."""
    fraction = 1.0
    for axis in range(3):
        width = cell.high[axis] - cell.low[axis]
        if end[axis] > cell.high[axis] + slack * width:
            fraction = min(fraction, (cell.high[axis] + _OVERSHOOT * width - start[axis]) / (end[axis] - start[axis]))
        elif end[axis] < cell.low[axis] - slack * width:
            fraction = min(fraction, (cell.low[axis] - _OVERSHOOT * width - start[axis]) / (end[axis] - start[axis]))
    return fraction


@inlined
def _clamp(value: float, axis: int, shut: bool, cell: _Cell, faces: FaceFlows, axes: Axes) -> float:
    """A coordinate, clamped so that integration error cannot take it through a wall, or any face if `shut`."""
    low = cell.low[axis]
    high = cell.high[axis]
    reach = 2 * _OVERSHOOT * (high - low)
    if value > high:
        if shut or (cell.row != INTERPOLATED and _face_rate(cell, axis, 1, faces, axes) == 0):
            return float(np.nextafter(high, low))
        return min(value, high + reach)
    if value <= low:
        if shut or (cell.row != INTERPOLATED and _face_rate(cell, axis, 0, faces, axes) == 0):
            return float(np.nextafter(low, high))
        return max(value, low - reach)
    return value


@inlined
def _clamp_to_fluid(end: Vector, cell: _Cell, faces: FaceFlows, axes: Axes) -> Vector:
    """The end of a substep, clamped to the fluid."""
    x = _clamp(end[0], 0, False, cell, faces, axes)
    y = _clamp(end[1], 1, False, cell, faces, axes)
    z = _clamp(end[2], 2, False, cell, faces, axes)
    crosses_x = not cell.low[0] < x <= cell.high[0]
    crosses_y = not cell.low[1] < y <= cell.high[1]

    # Through two open faces at once, a point may cut a corner of land. It then takes only the first of them.
    if (crosses_x or crosses_y) and _cell_at(wrap_point((x, y, z), axes), faces, axes).row == LAND:
        y = _clamp(y, 1, crosses_x, cell, faces, axes)
        z = _clamp(z, 2, True, cell, faces, axes)
    return x, y, z


@inlined
def _max_substep(cell: _Cell, faces: FaceFlows, axes: Axes) -> float:
    """The longest substep that the Courant condition allows in this cell."""
    fastest = 0.0
    if cell.row != INTERPOLATED:
        for axis in range(len(axes.sizes)):
            fastest = max(fastest, _face_rate(cell, axis, 0, faces, axes), _face_rate(cell, axis, 1, faces, axes))
        if axes.spherical:
            fastest /= zonal_scale((cell.low[1] + cell.high[1]) / 2)
    return _MAX_COURANT / fastest


@inlined
def _step(point: Vector, step: int, span: StepSpan, faces: FaceFlows, axes: Axes, bounds: Array) -> Vector:
    """One step, in substeps that each stay in one cell."""
    h = span.steps[step]
    change = span.weights[step + 1] - span.weights[step]
    remaining = 1.0  # as a fraction of the step

    while remaining > 0:
        cell = _cell_at(point, faces, axes)
        if cell.row == LAND:  # it started there
            break
        weight = span.weights[step + 1] - remaining * change
        k1 = _velocity(point, weight, cell, span, faces, axes)

        substep = min(remaining, max(_max_substep(cell, faces, axes) / abs(h), _MIN_COURANT_SUBSTEP))
        substep *= _fraction_inside(point, _euler_step(point, substep * h, k1), cell, _OVERSHOOT)
        for tries in range(1, _MAX_TRIES + 1):
            time = substep * h
            k2 = _velocity(_euler_step(point, time / 2, k1), weight + substep * change / 2, cell, span, faces, axes)
            k3 = _velocity(_euler_step(point, time / 2, k2), weight + substep * change / 2, cell, span, faces, axes)
            k4 = _velocity(_euler_step(point, time, k3), weight + substep * change, cell, span, faces, axes)
            end = _euler_step(
                _euler_step(_euler_step(_euler_step(point, time / 6, k1), time / 3, k2), time / 3, k3), time / 6, k4
            )

            inside = _fraction_inside(point, end, cell, 2 * _OVERSHOOT)
            if inside == 1 or tries == _MAX_TRIES:
                break
            substep *= max(inside, 0.1)

        point = wrap_point(_clamp_to_fluid(end, cell, faces, axes), axes)
        remaining -= max(substep, _MIN_SUBSTEP)
        if not is_within(point, bounds, axes):  # there are no cells beyond, so extrapolate linearly
            beyond = wrap_point(_euler_step(point, max(remaining, 0.0) * h, k4), axes)
            return point if is_within(beyond, bounds, axes) else beyond
    return point


@jit
def advance(points: Points, paused: Indices, span: StepSpan, faces: FaceFlows, axes: Axes, bounds: Array) -> None:
    """Move points in place through the steps of `span`, each from the step at which it is `paused`."""
    for index in range(points.shape[1]):
        point = column(points, index, axes)
        for step in range(paused[index], len(span.steps)):
            if not is_within(point, bounds, axes):
                break
            point = _step(point, step, span, faces, axes, bounds)
        for axis in range(len(axes.sizes)):
            points[axis, index] = point[axis]
