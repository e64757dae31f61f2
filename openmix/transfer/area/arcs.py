"""Curves in the plane as sequences of arcs. Lengths are in box sides.

An arc is the quartic through five points, which are the images of evenly spaced points on a line. Many arcs have the
shape (n, 5, 2).
"""

import math

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices

# Longer arcs are bisected whatever their estimated error, since their few points could miss a feature.
_MAX_PARABOLA_LENGTH = 8.0
_MAX_ARC_LENGTH = 64.0

_MAX_PAIRS = 256  # of segments for one arc, which bounds its memory

# Empirical ratios of an arc's distance from its curve to the finite differences of its points. The third difference is
# included for kinks, at some positions of which the fourth vanishes.
_FOURTH_DIFFERENCE_WEIGHT = 0.01
_THIRD_DIFFERENCE_WEIGHT = 0.001
_SECOND_DIFFERENCE_WEIGHT = 0.1  # for a parabola

_FLAT_EXTENT = 1e-3  # below this width or height, an arc's bounding box bounds its error
_MAX_MIDPOINT_SHIFT = 0.25  # in chords: a point that would have to move further is a corner, not part of a parabola


@jit
def as_parabolas(arcs: Array) -> Array:
    """Put points 1 and 3 on the parabola through the others. Returns an estimate of each arc's area error.

    From three points, the estimate is the area of their triangle, plus a term for uneven spacing.
    """
    areas = np.empty(len(arcs))
    for k, arc in enumerate(arcs):
        first, middle, last = _point(arc, 0), _point(arc, 2), _point(arc, 4)
        bend = (2 * middle - first - last) * 0.125
        _put(arc, 1, (first + middle) * 0.5 + bend)
        _put(arc, 3, (middle + last) * 0.5 + bend)

        is_short = _length(middle - first) + _length(last - middle) <= _MAX_PARABOLA_LENGTH
        area = _triangle_area(first, middle, last) + _SECOND_DIFFERENCE_WEIGHT * _length(bend) ** 2
        areas[k] = area if is_short else np.inf
    return areas


@jit
def area_errors(arcs: Array) -> Array:
    """An estimate of the area between each arc and its curve.

    A small tangential error encloses no area. Nor does a large one on an arc that lies flat against a wall, where a
    saddle spaces the points more unevenly than any polynomial could.
    """
    areas = np.empty(len(arcs))
    for k, arc in enumerate(arcs):
        _, _, third, fourth = _differences(arc)

        area = _FOURTH_DIFFERENCE_WEIGHT**2 * _length(fourth) ** 2
        width = 0.0
        height = 0.0
        for point in range(4):
            step = _point(arc, point + 1) - _point(arc, point)
            area += _FOURTH_DIFFERENCE_WEIGHT * abs(_cross(fourth, step))
            area += _THIRD_DIFFERENCE_WEIGHT * abs(_cross(third, step))
            width += abs(step.real)
            height += abs(step.imag)

        areas[k] = area if width + height <= _MAX_ARC_LENGTH else np.inf
        if min(width, height) < _FLAT_EXTENT:
            areas[k] = min(areas[k], width * height)
    return areas


@jit
def bisect(arcs: Array, chosen: Indices) -> Array:
    """The two halves of each chosen arc. Their points 1 and 3 are left unset."""
    parts = np.empty((2 * len(chosen), 5, 2))
    for k, whole in enumerate(chosen):
        for half in range(2):
            for point in range(3):
                _put(parts[2 * k + half], 2 * point, _point(arcs[whole], 2 * half + point))
    return parts


@jit
def polylines(arcs: Array, firsts: Indices, counts: Indices, tolerance: float) -> tuple[Array, Indices, Indices]:
    """Curve e has `counts[e]` arcs from `firsts[e]` on. Returns the points, starts and segments of `polygons`.

    The points are interpolated, and so close together that an arc puts an area of about `tolerance` in wrong boxes.
    """
    pairs = np.empty(counts.sum(), np.int64)
    segments = np.zeros(len(firsts), np.int64)
    done = 0
    for curve, first in enumerate(firsts):
        for k in range(first, first + counts[curve]):
            pairs[done] = _pair_count(arcs[k], tolerance)
            segments[curve] += 2 * pairs[done]
            done += 1

    starts = np.cumsum(segments + 1) - segments - 1
    points = np.zeros((segments.sum() + len(segments), 2))
    done = 0
    for curve, first in enumerate(firsts):
        start = starts[curve]
        for k in range(first, first + counts[curve]):
            _flatten(arcs[k], pairs[done], points[start:])
            start += 2 * pairs[done]
            done += 1
    return points, starts, segments


@jit
def _pair_count(arc: Array, tolerance: float) -> int:
    """The number of pairs of segments that an arc needs.

    A pair encloses the correct area, so it causes an error only where it crosses a grid line. That error is a fraction
    of its triangle, which scales as the cube of its length.
    """
    triangle = 0.0
    for k in range(3):
        triangle = max(triangle, 8 * _triangle_area(_point(arc, k), _point(arc, k + 1), _point(arc, k + 2)))
    crossings = 1 + _length(_point(arc, 2) - _point(arc, 0)) + _length(_point(arc, 4) - _point(arc, 2))

    excess = 0.1 * triangle * crossings / tolerance
    return 1 if excess <= 1 else math.ceil(min(excess ** (1 / 3), _MAX_PAIRS))


@jit
def _flatten(arc: Array, pairs: int, points: Array) -> None:
    """Write the end points of this many pairs of segments along the arc.

    A parabolic segment has 4/3 of its inscribed triangle's area, so each pair's triangle is enlarged by that factor.
    """
    first, second, third, fourth = _differences(arc)
    centre = _point(arc, 2)
    linear = first - third * (1 / 6)
    square = second * 0.5 - fourth * (1 / 24)
    cube = third * (1 / 6)
    quartic = fourth * (1 / 24)

    start = _point(arc, 0)
    _put(points, 0, start)
    spacing = 2 / pairs
    for pair in range(pairs):
        s = (2 * pair + 1) * spacing - 2
        middle = centre + s * (linear + s * (square + s * (cube + s * quartic)))
        s += spacing
        end = centre + s * (linear + s * (square + s * (cube + s * quartic)))
        if pair == pairs - 1:
            end = _point(arc, 4)

        chord = end - start
        shift = _cross(middle - start, chord) / (3 * (chord.real**2 + chord.imag**2))
        if abs(shift) < _MAX_MIDPOINT_SHIFT:  # false also for the NaN of a chord of zero length
            middle -= 1j * shift * chord

        _put(points, 2 * pair + 1, middle)
        _put(points, 2 * pair + 2, end)
        start = end


@jit
def _differences(arc: Array) -> tuple[complex, complex, complex, complex]:
    """The central differences at the middle point, from the first to the fourth."""
    centre = _point(arc, 2)
    a, b, c, d = _point(arc, 0) - centre, _point(arc, 1) - centre, _point(arc, 3) - centre, _point(arc, 4) - centre
    return (c - b) * 0.5, b + c, (d - a) * 0.5 - (c - b), a + d - 4 * (b + c)


@jit
def _point(points: Array, k: int) -> complex:
    """As x + iy, which compiles to arithmetic on two numbers, with no array to allocate."""
    return complex(points[k, 0], points[k, 1])


@jit
def _put(points: Array, k: int, point: complex) -> None:
    points[k, 0] = point.real
    points[k, 1] = point.imag


@jit
def _length(step: complex) -> float:
    return math.sqrt(step.real**2 + step.imag**2)


@jit
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@jit
def _triangle_area(a: complex, b: complex, c: complex) -> float:
    return abs(_cross(b - a, c - a)) / 2
