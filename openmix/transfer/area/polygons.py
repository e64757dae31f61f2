"""The areas in which closed polylines overlap the boxes of a grid. Lengths are in box sides.

The area inside a closed curve is the integral of -y dx along it. Polylines fraction one array of `points`, of shape
(n, 2): polyline e runs through `points[starts[e]]` and the next `segments[e]`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.parallel import jit
from ...core.types import Array, Indices

AREA_TOLERANCE = 1e-12
"""In boxes. A smaller overlap is rounding error, and counts as 0."""

_ENTRIES_PER_ROW = 16  # a first guess; the arrays grow if they must
_NO_CROSSING = 2.0  # a fraction of a segment beyond its end, for a grid line that it never crosses


@jit
def overlaps(
    points: Array, starts: Indices, segments: Indices, outlines: Indices, nx: int, ny: int, clamp_x: bool
) -> tuple[NDArray[np.int32], NDArray[np.int32], Array]:
    """Sparse rows of signed areas on a grid of `nx` by `ny` boxes: entries per row, their columns, their values.

    A row of `outlines` names the four polylines that bound a box's image, of which the last two run backward.
    A row of -1 stays empty. What lies beyond a wall counts for the box at that wall. The same holds at the two ends
    along x if `clamp_x` is true, which is for a grid that contains all the images.
    """
    # Work space for one outline; see _add_segment.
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
                start, end = (k, k + 1) if side < 2 else (k + 1, k)
                left = min(left, points[start, 0])
                right = max(right, points[start, 0])
                x0, y0, x1, y1 = points[start, 0], points[start, 1], points[end, 0], points[end, 1]
                _add_segment(x0, y0, x1, y1, area, cover, lowest, highest, clamp_x)
        touched = range(min(max(math.floor(left), 0), nx - 1), min(max(math.floor(right), 0), nx - 1) + 1)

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
                if abs(overlap) > AREA_TOLERANCE:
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
def _add_segment(
    x0: float,
    y0: float,
    x1: float,
    y1: float,
    area: Array,
    cover: Array,
    lowest: Indices,
    highest: Indices,
    clamp_x: bool,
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
    fraction = 0.0  # of the segment, up to (x, y)
    while fraction < 1:
        line_x = i + 1 if dx > 0 else i
        line_y = j + 1 if dy > 0 else j
        fraction_at_x = (line_x - x0) / dx
        fraction_at_y = (line_y - y0) / dy if dy != 0 else _NO_CROSSING
        fraction = min(fraction_at_x, fraction_at_y, 1.0)

        # The end of the piece is put exactly on its grid line, so that rounding leaves no sliver.
        if fraction == 1:
            next_x, next_y = x1, y1
        else:
            next_x = line_x if fraction == fraction_at_x else x0 + fraction * dx
            next_y = line_y if fraction == fraction_at_y else y0 + fraction * dy

        if clamp_x or 0 <= i < nx:
            column = min(max(i, 0), nx - 1)
            row = min(max(j, 0), ny - 1)
            width = x - next_x
            area[column, row] += width * ((y + next_y) / 2 - row)
            cover[column, row] += width
            lowest[column] = min(lowest[column], row)
            highest[column] = max(highest[column], row)

        if fraction == fraction_at_x:
            i += 1 if dx > 0 else -1
        else:
            j += 1 if dy > 0 else -1
        x, y = next_x, next_y


@jit
def area_integrals(points: Array, starts: Indices, segments: Indices) -> Array:
    """The integral of -y dx along each polyline."""
    integrals = np.zeros(len(starts))
    for edge in range(len(starts)):
        for k in range(starts[edge], starts[edge] + segments[edge]):
            width = points[k, 0] - points[k + 1, 0]
            height = (points[k, 1] + points[k + 1, 1]) / 2
            integrals[edge] += width * height
    return integrals


@jit
def adjust_areas(points: Array, starts: Indices, segments: Indices, extra: Array) -> None:
    """Add `extra` to each polyline's area integral, exactly, by moving its odd points normal to their chords.

    A point's chord joins its two neighbours. Moving the point by s chords adds s chord^2 / 2 to the area.
    """
    for edge in np.flatnonzero(extra):
        odd_points = range(starts[edge] + 1, starts[edge] + segments[edge], 2)

        squared_chords = 1e-300  # avoids a division by 0
        for k in odd_points:
            dx, dy = _chord(points, k)
            squared_chords += dx**2 + dy**2

        shift = 2 * extra[edge] / squared_chords
        for k in odd_points:
            dx, dy = _chord(points, k)
            points[k, 0] += shift * dy
            points[k, 1] -= shift * dx


@jit
def _chord(points: Array, k: int) -> tuple[float, float]:
    """From the point before k to the point after it."""
    return points[k + 1, 0] - points[k - 1, 0], points[k + 1, 1] - points[k - 1, 1]
