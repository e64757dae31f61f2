"""The areas in which closed polylines overlap the boxes of a grid. Lengths are in box sides."""

import math
from typing import Any

import numpy as np

from ..core.parallel import jit

NOISE = 1e-12


@jit
def _trace(x: float, y: float, x1: float, y1: float, area: Any, cover: Any, low: Any, high: Any) -> None:
    """Add one segment's part of the integral of -y dx, cut at every grid line that it crosses."""
    nx, ny = area.shape
    dx, dy = x1 - x, y1 - y
    if dx == 0:
        return
    i, j = math.floor(x), math.floor(y)
    x0, y0, s = x, y, 0.0
    while s < 1:
        line_x, line_y = i + (dx > 0), j + (dy > 0)
        to_x, to_y = (line_x - x0) / dx, (line_y - y0) / dy if dy != 0 else 2.0
        s = min(to_x, to_y, 1.0)
        xs = x1 if s == 1 else line_x if s == to_x else x0 + s * dx
        ys = y1 if s == 1 else line_y if s == to_y else y0 + s * dy
        if 0 <= i < nx:
            row = min(max(j, 0), ny - 1)
            area[i, row] += (x - xs) * min(max((y + ys) / 2 - row, 0.0), 1.0)
            cover[i, row] += x - xs
            low[i], high[i] = min(low[i], row), max(high[i], row)
        if s == to_x:
            i += 1 if dx > 0 else -1
        else:
            j += 1 if dy > 0 else -1
        x, y = xs, ys


@jit
def overlaps(points: Any, starts: Any, segments: Any, outlines: Any, nx: int, ny: int) -> Any:
    """Sparse rows of signed areas: entries per row, their columns, their values.

    Polyline e runs through `points[starts[e]]` and `segments[e]` more. A row of `outlines` names the four
    that bound a box, of which the last two run backward; a row of -1 stays empty.
    """
    area, cover = np.zeros((nx, ny)), np.zeros((nx, ny))
    low, high = np.full(nx, ny), np.full(nx, -1)
    lengths, end = np.zeros(len(outlines), np.int32), 0
    columns, values = np.empty(16 * len(outlines), np.int32), np.empty(16 * len(outlines))
    for box in range(len(outlines)):
        if outlines[box, 0] < 0:
            continue
        left, right, room = np.inf, -np.inf, 0
        for side in range(4):
            edge = outlines[box, side]
            for k in range(starts[edge], starts[edge] + segments[edge]):
                a, b = (k, k + 1) if side < 2 else (k + 1, k)
                left, right = min(left, points[a, 0]), max(right, points[a, 0])
                _trace(points[a, 0], points[a, 1], points[b, 0], points[b, 1], area, cover, low, high)
        touched = range(max(0, math.floor(left)), min(nx, math.floor(right) + 1))
        for i in touched:
            room += max(0, high[i] - low[i] + 1)
        if end + room > len(values):
            columns = np.concatenate((columns, np.empty(end + room, np.int32)))
            values = np.concatenate((values, np.empty(end + room)))
        for i in touched:
            above = 0.0
            for j in range(high[i], low[i] - 1, -1):
                if abs(area[i, j] + above) > NOISE:
                    columns[end], values[end] = i * ny + j, area[i, j] + above
                    end += 1
                    lengths[box] += 1
                above += cover[i, j]
                area[i, j] = cover[i, j] = 0
            low[i], high[i] = ny, -1
    return lengths, columns[:end].copy(), values[:end].copy()


@jit
def swept(points: Any, starts: Any, segments: Any) -> Any:
    """The integral of -y dx along each polyline."""
    result = np.zeros(len(starts))
    for edge in range(len(starts)):
        for k in range(starts[edge], starts[edge] + segments[edge]):
            result[edge] += (points[k, 0] - points[k + 1, 0]) * (points[k, 1] + points[k + 1, 1]) / 2
    return result


@jit
def bulge(points: Any, starts: Any, segments: Any, extra: Any) -> None:
    """Add `extra` to each polyline's `swept`, exactly, by moving its odd points across their chords."""
    for edge in np.flatnonzero(extra):
        odd, total = range(starts[edge] + 1, starts[edge] + segments[edge], 2), 1e-300
        for k in odd:
            total += (points[k + 1, 0] - points[k - 1, 0]) ** 2 + (points[k + 1, 1] - points[k - 1, 1]) ** 2
        for k in odd:
            points[k, 0] += 2 * extra[edge] / total * (points[k + 1, 1] - points[k - 1, 1])
            points[k, 1] -= 2 * extra[edge] / total * (points[k + 1, 0] - points[k - 1, 0])


@jit
def settle(lines: Any, tolerance: float, longest: float) -> Any:
    """Which polylines, of shape (n, points, 2), lie close to their curves.

    The test is the area of the triangles at the odd points. A parabola through such a triangle holds 4/3 of
    it (Archimedes), so each that passes is grown to that area.
    """
    settled = np.zeros(len(lines), np.bool_)
    for e, line in enumerate(lines):
        error = chord = 0.0
        for grow in (False, True):
            for k in range(1, len(line), 2):
                dx, dy = line[k + 1, 0] - line[k - 1, 0], line[k + 1, 1] - line[k - 1, 1]
                twice = (line[k, 0] - line[k - 1, 0]) * dy - (line[k, 1] - line[k - 1, 1]) * dx
                error, chord = error + abs(twice) / 2, max(chord, dx * dx + dy * dy)
                if grow and twice != 0:
                    offset = twice / (dx * dx + dy * dy) / 3
                    if abs(offset) < 0.25:  # else the triangle is a corner, not an arc
                        line[k, 0] += offset * dy
                        line[k, 1] -= offset * dx
            if not grow and (error > tolerance or chord > 4 * longest**2):
                break
            settled[e] = True
    return settled
