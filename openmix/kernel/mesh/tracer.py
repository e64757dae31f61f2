"""Paths through tetrahedra. In each the velocity is constant, so a path is straight, and is followed exactly.

A particle is a tetrahedron and four weights, one for each vertex. It moves from triangle to triangle with no step size
and no search. No flux passes a wall, so no path can end on one.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...core.parallel import jit
from ...core.types import Array, Indices
from .tetrahedra import Tetrahedra, outward_area
from .vectors import Vector, dot, minus, plus, row, times

Four: TypeAlias = tuple[float, float, float, float]

UNDER_WAY = 0
STUCK = -1
"""What became of a particle, unless it reached an opening: then it is that opening's number in `across`."""

_NO_TRIANGLE = -1
_STEPS_BETWEEN_CHECKS = 256
_MOST_CHECKS = 100_000
_NUDGE = 0.01  # how far towards its tetrahedron's middle a particle is moved, if it only circles an edge
_MOST_STEPS_IN_A_KICK = 100_000
_OVERSHOOT = 0.5  # how far past a station a path may run before we look, in sizes of its tetrahedron
_PATH_SPACING = 2.0  # the distance between the points of a whole path, likewise


@jit
def position(tets: Tetrahedra, tet: int, weights: Four) -> Vector:
    origin = row(tets.nodes, tets.vertices[tet, 0])
    point = origin
    total = weights[0] + weights[1] + weights[2] + weights[3]
    for vertex in range(1, 4):
        edge = minus(row(tets.nodes, tets.vertices[tet, vertex]), origin)
        point = plus(point, times(weights[vertex] / total, edge))
    return point


@jit
def _size(tets: Tetrahedra, tet: int) -> float:
    return float(tets.volumes[tet]) ** (1 / 3)


@jit
def _first_exit(weights: Four, rates: Four) -> tuple[int, float]:
    """The triangle whose weight first falls to 0, and the time that takes."""
    triangle = _NO_TRIANGLE
    soonest = math.inf
    for candidate in range(4):
        time = weights[candidate] / rates[candidate] if rates[candidate] > 0 else math.inf
        if time < soonest:
            triangle = candidate
            soonest = time
    return triangle, soonest


@jit
def _moved(weights: Four, rates: Four, time: float) -> Four:
    return (
        max(weights[0] - rates[0] * time, 0.0),
        max(weights[1] - rates[1] * time, 0.0),
        max(weights[2] - rates[2] * time, 0.0),
        max(weights[3] - rates[3] * time, 0.0),
    )


@jit
def _mirrored(weights: Four) -> Four:
    """The weights of a point on a triangle, in the tetrahedron on its other side."""
    return weights[0], weights[1], weights[3], weights[2]


@jit
def _towards_middle(weights: Four, share: float) -> Four:
    """Also restores the weights' sum of 1, from which rounding drifts."""
    kept = (1 - share) / (weights[0] + weights[1] + weights[2] + weights[3])
    even = share / 4
    return kept * weights[0] + even, kept * weights[1] + even, kept * weights[2] + even, kept * weights[3] + even


@jit
def _mean_pace(paces: NDArray[np.float32], tet: int, start: Four, end: Four) -> float:
    total = 0.0
    for vertex in range(4):
        total += paces[tet, vertex] * (start[vertex] + end[vertex])
    return total / 2


@jit
def advance(
    tets: Tetrahedra, tet: int, weights: Four, direction: float, paced: bool, duration: float, reach: float
) -> tuple[int, Four, float, int]:
    """Go with the flow (against it, if `direction` is -1) for a `duration`, or a distance `reach`, or to an opening.

    Returns the tetrahedron, the weights, the time taken and the particle's fate.
    """
    all_rates = tets.rates
    across = tets.across
    paces = tets.paces
    speeds = tets.speeds
    elapsed = 0.0
    travelled = 0.0
    for _ in range(_MOST_CHECKS):
        travelled_before = travelled
        for _ in range(_STEPS_BETWEEN_CHECKS):
            rates = (
                direction * all_rates[tet, 0],
                direction * all_rates[tet, 1],
                direction * all_rates[tet, 2],
                direction * all_rates[tet, 3],
            )
            triangle, step = _first_exit(weights, rates)
            if triangle == _NO_TRIANGLE:
                return tet, weights, duration, UNDER_WAY

            is_last = travelled + speeds[tet] * step > reach
            if is_last:
                step = (reach - travelled) / speeds[tet]
            moved = _moved(weights, rates, step)
            time = step * _mean_pace(paces, tet, weights, moved) if paced else step
            if elapsed + time > duration:
                return tet, _moved(weights, rates, step * (duration - elapsed) / time), duration, UNDER_WAY

            elapsed += time
            travelled += speeds[tet] * step
            if is_last:
                return tet, moved, elapsed, UNDER_WAY
            if across[tet, triangle] < 0:
                return tet, moved, elapsed, across[tet, triangle]
            tet = across[tet, triangle]
            weights = _mirrored(moved)

        is_circling = travelled - travelled_before < _size(tets, tet)
        weights = _towards_middle(weights, _NUDGE if is_circling else 0.0)
    return tet, weights, elapsed, STUCK


@jit
def kick(tets: Tetrahedra, tet: int, weights: Four, jump: Vector) -> tuple[int, Four]:
    """Move by `jump`, reflected at every boundary like a billiard ball. That keeps an even spread of particles even."""
    nodes = tets.nodes
    vertices = tets.vertices
    across = tets.across
    volumes = tets.volumes
    remaining = 1.0
    for _ in range(_MOST_STEPS_IN_A_KICK):
        scale = 1 / (3.0 * volumes[tet])
        rates = (
            scale * dot(jump, outward_area(nodes, vertices, tet, 0)),
            scale * dot(jump, outward_area(nodes, vertices, tet, 1)),
            scale * dot(jump, outward_area(nodes, vertices, tet, 2)),
            scale * dot(jump, outward_area(nodes, vertices, tet, 3)),
        )
        triangle, share = _first_exit(weights, rates)
        if share >= remaining:
            return tet, _towards_middle(_moved(weights, rates, remaining), 0.0)

        weights = _moved(weights, rates, share)
        remaining -= share
        if across[tet, triangle] >= 0:
            tet = across[tet, triangle]
            weights = _mirrored(weights)
        else:
            normal = outward_area(nodes, vertices, tet, triangle)
            jump = minus(jump, times(2 * dot(jump, normal) / dot(normal, normal), normal))
    return tet, _towards_middle(weights, _NUDGE)


@jit
def trace(
    tets: Tetrahedra,
    start_tets: Indices,
    start_weights: Array,
    direction: float,
    longest: float,
    station_normals: Array,
    station_levels: Array,
    interval: float,
    spread: Array,
    random: np.random.Generator,
) -> tuple[Indices, Array, Array, Array]:
    """Follow particles to the openings. Returns their fates, last points, times, and crossings of the stations.

    Station k is the plane `station_normals[k] @ point = station_levels[k]`. After each `interval` a particle is kicked
    by `spread @ (three standard normal numbers)`; an infinite interval means no diffusion.
    """
    # Kicks need the plain clock, under which an even spread of particles stays even. They smooth the times anyway.
    paced = interval == math.inf

    count = len(start_tets)
    station_count = len(station_levels)
    fates = np.empty(count, np.int64)
    ends = np.empty((3, count))
    times_taken = np.empty(count)
    crossings = np.full((station_count, 3, count), np.nan)

    for path in range(count):
        tet = start_tets[path]
        weights = (start_weights[path, 0], start_weights[path, 1], start_weights[path, 2], start_weights[path, 3])
        point = position(tets, tet, weights)
        station = 0
        while station < station_count and dot(row(station_normals, station), point) > station_levels[station]:
            station += 1

        # Fluid enters at all times between two kicks, so the first comes after a random share of the interval.
        until_kick = interval * (1 - random.random())
        time = 0.0
        fate = UNDER_WAY
        while fate == UNDER_WAY and time < longest:
            if until_kick <= 0:
                draw = (random.standard_normal(), random.standard_normal(), random.standard_normal())
                jump = (dot(row(spread, 0), draw), dot(row(spread, 1), draw), dot(row(spread, 2), draw))
                tet, weights = kick(tets, tet, weights, jump)
                until_kick = interval
            else:
                # A path cannot reach the next station in less than its distance from it.
                reach = math.inf
                if station < station_count:
                    clearance = station_levels[station] - dot(row(station_normals, station), point)
                    reach = clearance + _OVERSHOOT * _size(tets, tet)
                duration = min(until_kick, longest - time)
                tet, weights, elapsed, fate = advance(tets, tet, weights, direction, paced, duration, reach)
                time = longest if elapsed == longest - time else time + elapsed
                until_kick -= elapsed

            if station < station_count:
                previous = point
                point = position(tets, tet, weights)
                station = _record_crossings(previous, point, station_normals, station_levels, station, crossings, path)

        fates[path] = fate
        times_taken[path] = time
        point = position(tets, tet, weights)
        for axis in range(3):
            ends[axis, path] = point[axis]
    return fates, ends, times_taken, crossings


@jit
def _record_crossings(
    start: Vector, end: Vector, normals: Array, levels: Array, station: int, crossings: Array, path: int
) -> int:
    """Note where the step from start to end passes this station and the following ones. Returns the next to watch."""
    while station < len(levels):
        before = dot(row(normals, station), start) - levels[station]
        after = dot(row(normals, station), end) - levels[station]
        if after <= 0:
            break
        share = before / (before - after) if before < 0 else 0.0
        for axis in range(3):
            crossings[station, axis, path] = start[axis] + share * (end[axis] - start[axis])
        station += 1
    return station


@jit
def whole_path(tets: Tetrahedra, tet: int, weights: Four, longest: float) -> list[Four]:
    """The x, y, z and time of points along one path, about a cell apart."""
    point = position(tets, tet, weights)
    time = 0.0
    path = [(point[0], point[1], point[2], time)]
    fate = UNDER_WAY
    while fate == UNDER_WAY and time < longest:
        reach = _PATH_SPACING * _size(tets, tet)
        tet, weights, elapsed, fate = advance(tets, tet, weights, 1.0, True, longest - time, reach)
        time = longest if elapsed == longest - time else time + elapsed
        point = position(tets, tet, weights)
        path.append((point[0], point[1], point[2], time))
    return path
