"""Curves in the plane as chains of arcs. Lengths are in box sides.

An arc is the quartic through five points, which are the images of evenly spaced points on a line. Many arcs have the
shape (n, 5, 2).
"""

import math

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices

LONGEST_PARABOLA = 8.0
LONGEST_ARC = 64.0
MOST_PAIRS = 256  # of segments, for one arc

# A quartic strays from its curve by about these shares of the differences of its points. The third difference is
# there for a kink, at some places of which the fourth vanishes.
_OF_FOURTH = 0.01
_OF_THIRD = 0.001
_OF_SECOND = 0.1  # for a parabola
_FLAT = 1e-3
_SHARPEST_BEND = 0.25  # in chords: a point that would have to move further is a corner, not part of a parabola


@jit
def as_parabolas(arcs: Array) -> Array:
    """Put points 1 and 3 on the parabola through the others. Returns the area by which each may miss its curve.

    Three points tell no more than that it is about their triangle, or more if they are unevenly spaced.
    """
    areas = np.empty(len(arcs))
    for k, arc in enumerate(arcs):
        first, middle, last = _point(arc, 0), _point(arc, 2), _point(arc, 4)
        bend = (2 * middle - first - last) * 0.125
        _put(arc, 1, (first + middle) * 0.5 + bend)
        _put(arc, 3, (middle + last) * 0.5 + bend)

        is_short = _length(middle - first) + _length(last - middle) <= LONGEST_PARABOLA
        area = _triangle(first, middle, last) + _OF_SECOND * _length(bend) ** 2
        areas[k] = area if is_short else np.inf
    return areas


@jit
def errors(arcs: Array) -> Array:
    """An estimate of the area between each arc and its curve.

    An error along the curve encloses none, if it is small. Nor does a large one on an arc that is pressed flat
    against a wall, where a saddle spreads the points more unevenly than any polynomial could.
    """
    areas = np.empty(len(arcs))
    for k, arc in enumerate(arcs):
        _, _, third, fourth = _differences(arc)

        area = _OF_FOURTH * _OF_FOURTH * _length(fourth) ** 2
        width = 0.0
        height = 0.0
        for point in range(4):
            step = _point(arc, point + 1) - _point(arc, point)
            area += _OF_FOURTH * abs(_cross(fourth, step)) + _OF_THIRD * abs(_cross(third, step))
            width += abs(step.real)
            height += abs(step.imag)

        areas[k] = area if width + height <= LONGEST_ARC else np.inf
        if min(width, height) < _FLAT:
            areas[k] = min(areas[k], width * height)
    return areas


@jit
def halves(arcs: Array, chosen: Indices) -> Array:
    """The two halves of each chosen arc. Their points 1 and 3 are still to be found."""
    parts = np.empty((2 * len(chosen), 5, 2))
    for k, whole in enumerate(chosen):
        for half in range(2):
            for point in range(3):
                _put(parts[2 * k + half], 2 * point, _point(arcs[whole], 2 * half + point))
    return parts


@jit
def polylines(arcs: Array, firsts: Indices, counts: Indices, tolerance: float) -> tuple[Array, Indices, Indices]:
    """Curve e has `counts[e]` arcs from `firsts[e]` on. Returns the points, starts and segments of `polygons`.

    No path is followed for these points. They are so close that an arc puts about `tolerance` in the wrong boxes.
    """
    pairs = np.empty(counts.sum(), np.int64)
    segments = np.zeros(len(firsts), np.int64)
    done = 0
    for curve, first in enumerate(firsts):
        for k in range(first, first + counts[curve]):
            pairs[done] = _pairs(arcs[k], tolerance)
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
def _pairs(arc: Array, tolerance: float) -> int:
    """How many pairs of segments an arc needs.

    A pair encloses the right area, so it errs only where it crosses a grid line, and by a share of its triangle.
    That shrinks as the cube of its length.
    """
    triangle = 0.0
    for k in range(3):
        triangle = max(triangle, 8 * _triangle(_point(arc, k), _point(arc, k + 1), _point(arc, k + 2)))
    crossings = 1 + _length(_point(arc, 2) - _point(arc, 0)) + _length(_point(arc, 4) - _point(arc, 2))

    excess = 0.1 * triangle * crossings / tolerance
    return 1 if excess <= 1 else math.ceil(min(excess ** (1 / 3), MOST_PAIRS))


@jit
def _flatten(arc: Array, pairs: int, points: Array) -> None:
    """Write the ends of so many pairs of segments along the arc.

    A parabola through a triangle holds 4/3 of it (Archimedes), so each pair's triangle is grown to that area.
    """
    first, second, third, fourth = _differences(arc)
    centre = _point(arc, 2)
    linear = first - third * (1 / 6)
    square = second * 0.5 - fourth * (1 / 24)
    cube = third * (1 / 6)
    quartic = fourth * (1 / 24)

    tail = _point(arc, 0)
    _put(points, 0, tail)
    spacing = 2 / pairs
    for pair in range(pairs):
        s = (2 * pair + 1) * spacing - 2
        middle = centre + s * (linear + s * (square + s * (cube + s * quartic)))
        s += spacing
        head = centre + s * (linear + s * (square + s * (cube + s * quartic)))
        if pair == pairs - 1:
            head = _point(arc, 4)

        chord = head - tail
        shift = _cross(middle - tail, chord) / (3 * (chord.real**2 + chord.imag**2))
        if abs(shift) < _SHARPEST_BEND:  # false also for the NaN of a chord of no length
            middle -= 1j * shift * chord

        _put(points, 2 * pair + 1, middle)
        _put(points, 2 * pair + 2, head)
        tail = head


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
def _triangle(a: complex, b: complex, c: complex) -> float:
    return abs(_cross(b - a, c - a)) / 2
