"""The areas in which closed polylines overlap the boxes of a grid. Lengths are in box sides.

The area inside a closed curve is the integral of -y dx along it. Polylines share one array of `points`, of shape
(n, 2): polyline e runs through `points[starts[e]]` and the next `segments[e]`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..core.parallel import jit
from ..core.types import Array, Indices, Mask

NOISE = 1e-12

_ENTRIES_PER_ROW = 16  # a first guess; the arrays grow if they must
_NEVER = 2.0  # a share of a segment that lies past its end
_SHARPEST_ARC = 0.25  # in chords: a point that would have to move further is a corner, not part of an arc


@jit
def overlaps(
    points: Array, starts: Indices, segments: Indices, outlines: Indices, nx: int, ny: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], Array]:
    """Sparse rows of signed areas on a grid of `nx` by `ny` boxes: entries per row, their columns, their values.

    A row of `outlines` names the four polylines that bound a box's image, of which the last two run backward.
    A row of -1 stays empty.
    """
    # Work space for one outline; see _trace.
    area = np.zeros((nx, ny))
    cover = np.zeros((nx, ny))
    lowest = np.full(nx, ny)
    highest = np.full(nx, -1)

    lengths = np.zeros(len(outlines), np.int32)
    columns = np.empty(_ENTRIES_PER_ROW * len(outlines), np.int32)
    values = np.empty(_ENTRIES_PER_ROW * len(outlines))
    stored = 0

    for box in range(len(outlines)):
        if outlines[box, 0] < 0:
            continue

        left = np.inf
        right = -np.inf
        for side in range(4):
            edge = outlines[box, side]
            for k in range(starts[edge], starts[edge] + segments[edge]):
                tail, head = (k, k + 1) if side < 2 else (k + 1, k)
                left = min(left, points[tail, 0])
                right = max(right, points[tail, 0])
                _trace(points[tail, 0], points[tail, 1], points[head, 0], points[head, 1], area, cover, lowest, highest)
        touched = range(max(0, math.floor(left)), min(nx, math.floor(right) + 1))

        needed = stored
        for i in touched:
            needed += max(0, highest[i] - lowest[i] + 1)
        if needed > len(values):
            columns = np.concatenate((columns, np.empty(needed, np.int32)))
            values = np.concatenate((values, np.empty(needed)))

        # Go down each column, and clear the work space on the way.
        for i in touched:
            covered_from_above = 0.0
            for j in range(highest[i], lowest[i] - 1, -1):
                overlap = area[i, j] + covered_from_above
                if abs(overlap) > NOISE:
                    columns[stored] = i * ny + j
                    values[stored] = overlap
                    stored += 1
                    lengths[box] += 1

                covered_from_above += cover[i, j]
                area[i, j] = 0
                cover[i, j] = 0
            lowest[i] = ny
            highest[i] = -1

    return lengths, columns[:stored].copy(), values[:stored].copy()


@jit
def _trace(
    x0: float, y0: float, x1: float, y1: float, area: Array, cover: Array, lowest: Indices, highest: Indices
) -> None:
    """Add one segment's part of the integral of -y dx, cut at every grid line that it crosses.

    Each piece adds to `area` what lies under it in its own box, and to `cover` its width, which is what lies under it
    in each box below. `lowest` and `highest` hold the range of rows that have been met in each column.
    """
    nx, ny = area.shape
    dx = x1 - x0
    dy = y1 - y0
    if dx == 0:
        return

    x, y = x0, y0
    i, j = math.floor(x), math.floor(y)
    share = 0.0  # of the segment, that lies behind (x, y)
    while share < 1:
        line_x = i + 1 if dx > 0 else i
        line_y = j + 1 if dy > 0 else j
        share_at_x = (line_x - x0) / dx
        share_at_y = (line_y - y0) / dy if dy != 0 else _NEVER
        share = min(share_at_x, share_at_y, 1.0)

        # The end of the piece is put exactly on its grid line, so that rounding leaves no sliver.
        if share == 1:
            next_x, next_y = x1, y1
        else:
            next_x = line_x if share == share_at_x else x0 + share * dx
            next_y = line_y if share == share_at_y else y0 + share * dy

        if 0 <= i < nx:
            row = min(max(j, 0), ny - 1)
            width = x - next_x
            height = min(max((y + next_y) / 2 - row, 0.0), 1.0)
            area[i, row] += width * height
            cover[i, row] += width
            lowest[i] = min(lowest[i], row)
            highest[i] = max(highest[i], row)

        if share == share_at_x:
            i += 1 if dx > 0 else -1
        else:
            j += 1 if dy > 0 else -1
        x, y = next_x, next_y


@jit
def swept(points: Array, starts: Indices, segments: Indices) -> Array:
    """The integral of -y dx along each polyline."""
    integrals = np.zeros(len(starts))
    for edge in range(len(starts)):
        for k in range(starts[edge], starts[edge] + segments[edge]):
            width = points[k, 0] - points[k + 1, 0]
            height = (points[k, 1] + points[k + 1, 1]) / 2
            integrals[edge] += width * height
    return integrals


@jit
def bulge(points: Array, starts: Indices, segments: Indices, extra: Array) -> None:
    """Add `extra` to each polyline's `swept`, exactly, by moving its odd points across their chords.

    A point's chord joins its two neighbours. Moving the point by s chords adds s chord^2 / 2 to the area.
    """
    for edge in np.flatnonzero(extra):
        odd_points = range(starts[edge] + 1, starts[edge] + segments[edge], 2)

        squared_chords = 1e-300  # never 0, for it divides
        for k in odd_points:
            dx, dy = _chord(points, k)
            squared_chords += dx**2 + dy**2

        shift = 2 * extra[edge] / squared_chords
        for k in odd_points:
            dx, dy = _chord(points, k)
            points[k, 0] += shift * dy
            points[k, 1] -= shift * dx


@jit
def settle(lines: Array, tolerance: float, longest: float) -> Mask:
    """Which polylines, of shape (n, points, 2), lie close to their curves, with no segment much over `longest`.

    The test is the area of the triangles at the odd points. A parabola through such a triangle holds 4/3 of
    it (Archimedes), so each that passes is grown to that area.
    """
    settled = np.zeros(len(lines), np.bool_)
    for edge, line in enumerate(lines):
        error = 0.0
        longest_squared_chord = 0.0
        for k in range(1, len(line), 2):
            dx, dy = _chord(line, k)
            error += abs(_twice_triangle(line, k)) / 2
            longest_squared_chord = max(longest_squared_chord, dx * dx + dy * dy)
        if error > tolerance or longest_squared_chord > (2 * longest) ** 2:
            continue

        settled[edge] = True
        for k in range(1, len(line), 2):
            dx, dy = _chord(line, k)
            shift = _twice_triangle(line, k) / (dx * dx + dy * dy) / 3
            if abs(shift) < _SHARPEST_ARC:  # false also for the NaN of a chord of no length
                line[k, 0] += shift * dy
                line[k, 1] -= shift * dx
    return settled


@jit
def _chord(points: Array, k: int) -> tuple[float, float]:
    """From the point before k to the point after it."""
    return points[k + 1, 0] - points[k - 1, 0], points[k + 1, 1] - points[k - 1, 1]


@jit
def _twice_triangle(points: Array, k: int) -> float:
    """Twice the signed area between point k and its chord."""
    dx, dy = _chord(points, k)
    return (points[k, 0] - points[k - 1, 0]) * dy - (points[k, 1] - points[k - 1, 1]) * dx
