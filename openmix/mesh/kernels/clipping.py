"""The intersections of faces that lie back to back, by Sutherland and Hodgman's clipping."""

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices
from .vectors import Vector, dot, minus, norm, plus, row, times, triangle_area

_ON_EDGE = 0.05  # of a pair's tolerance. A corner that close to a clipping edge lies on it, and makes no new corner.


@jit
def intersections(
    clip_corners: Array, clip_starts: Indices, corners: Array, starts: Indices, normals: Array, tolerances: Array
) -> tuple[Array, Indices]:
    """The part of each polygon that lies within its clipping polygon, as seen along that one's normal.

    Polygon i has the positions `corners[starts[i]:starts[i + 1]]`. Returns the parts' corners and their numbers. A
    polygon whose corners match the clipping polygon's to within its tolerance is kept whole, even if it is concave.
    """
    found: list[Vector] = []
    sizes = np.zeros(len(normals), np.int64)
    for pair in range(len(normals)):
        outline = [row(clip_corners, slot) for slot in range(clip_starts[pair], clip_starts[pair + 1])]
        polygon = [row(corners, slot) for slot in range(starts[pair], starts[pair + 1])]
        if not _match(outline, polygon, tolerances[pair]):
            for edge in range(len(outline)):
                start = outline[edge]
                along = minus(outline[(edge + 1) % len(outline)], start)
                inward = triangle_area((0.0, 0.0, 0.0), row(normals, pair), along)
                if norm(along) > tolerances[pair]:
                    polygon = _clipped(polygon, start, times(1 / norm(inward), inward), _ON_EDGE * tolerances[pair])

        if len(polygon) >= 3:
            sizes[pair] = len(polygon)
            found.extend(polygon)

    positions = np.empty((len(found), 3))
    for slot in range(len(found)):
        positions[slot, 0], positions[slot, 1], positions[slot, 2] = found[slot]
    return positions, sizes


@jit
def _match(first: list[Vector], second: list[Vector], tolerance: float) -> bool:
    matches = 0
    for corner in first:
        for other in second:
            matches += norm(minus(corner, other)) <= tolerance
    return matches == len(first) == len(second)


@jit
def _clipped(polygon: list[Vector], origin: Vector, inward: Vector, tolerance: float) -> list[Vector]:
    """The part of a polygon on the inner side of a plane."""
    kept = polygon[:0]
    for corner in range(len(polygon)):
        start = polygon[corner]
        end = polygon[(corner + 1) % len(polygon)]
        before = dot(minus(start, origin), inward)
        after = dot(minus(end, origin), inward)
        if before >= -tolerance:
            kept.append(start)
        if min(before, after) < -tolerance and max(before, after) > tolerance:
            kept.append(plus(start, times(before / (before - after), minus(end, start))))
    return kept
