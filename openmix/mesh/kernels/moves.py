"""The two moves of a particle among tetrahedra: with the flow, and by a kick.

A particle is a tetrahedron and four weights, one for each vertex. The velocity in a tetrahedron is constant, so a path
is straight, and goes from triangle to triangle with no step size and no search. No flux passes a wall, so no path can
end on one.

A step mostly waits for memory. So the particles of a group take steps in turn, and each asks for its next
tetrahedron's data a turn ahead.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...core.parallel import jit
from ...core.types import Array, Indices
from .prefetch import prefetch
from .tetrahedra import CELL, END, FACE, START, Tetrahedra
from .vectors import dot, minus, row, times, triangle_area

Four: TypeAlias = tuple[float, float, float, float]

UNDER_WAY = 0
STUCK = -1

_GROUP = 64  # particles that take turns: few enough that their cells stay in the fastest cache
_STEPS_BETWEEN_CHECKS = 256
_MOST_STEPS = 10_000_000
_MOST_STEPS_IN_A_KICK = 100_000
_NUDGE = 0.01  # how far towards its tetrahedron's middle a particle is moved, if it only circles an edge
_TINY = 1e-300  # keeps 0 / 0 away


class Particles(NamedTuple):
    tets: Indices  # (n,)
    weights: Array  # (n, 4)
    times: Array  # (n,): since the start
    fates: Indices  # (n,): UNDER_WAY, STUCK, or the number that `across` has for the opening that was reached


@jit
def advance(
    tets: Tetrahedra,
    particles: Particles,
    chosen: Indices,
    direction: float,
    paced: bool,
    deadlines: Array,
    reach: Array,
) -> None:
    """Carry the chosen particles with the flow; or against it, if `direction` is -1.

    Each stops at an opening, at its deadline, or when it has used up the distance `reach`, which is counted down.
    """
    where, all_weights, clocks, fates = particles
    across = tets.across
    all_rates = tets.rates
    paces = tets.paces
    speeds = tets.speeds
    earlier_reach = np.empty_like(reach)

    for first in range(0, len(chosen), _GROUP):
        moving = chosen[first : first + _GROUP].copy()
        count = len(moving)
        for particle in moving:
            earlier_reach[particle] = reach[particle]
            prefetch(all_rates, where[particle])
            prefetch(across, where[particle])
            prefetch(speeds, where[particle])

        for turn in range(1, _MOST_STEPS):
            still_moving = 0
            for place in range(count):
                particle = moving[place]
                tet = where[particle]
                weights = _four(all_weights, particle, 1.0)
                rates = _four(all_rates, tet, direction)
                triangle, step = _first_exit(weights, rates)

                stops = speeds[tet] * step > reach[particle]
                if stops:
                    step = reach[particle] / speeds[tet]
                time = step
                if paced and step < math.inf:
                    time *= _weighted(_four(paces, tet, 1.0), _moved(weights, rates, step / 2))

                time_left = deadlines[particle] - clocks[particle]
                if time >= time_left:
                    step = step * time_left / time if time < math.inf else 0.0
                    _store(all_weights, particle, _moved(weights, rates, step))
                    clocks[particle] = deadlines[particle]
                    continue

                weights = _moved(weights, rates, step)
                clocks[particle] += time
                reach[particle] -= speeds[tet] * step
                beyond = across[tet, triangle]
                if stops or beyond < 0:
                    _store(all_weights, particle, weights)
                    fates[particle] = UNDER_WAY if stops else beyond
                    continue

                prefetch(all_rates, beyond)
                prefetch(across, beyond)
                prefetch(speeds, beyond)
                if paced:
                    prefetch(paces, beyond)
                where[particle] = beyond
                _store(all_weights, particle, _mirrored(weights))
                moving[still_moving] = particle
                still_moving += 1

            count = still_moving
            if count == 0:
                break
            if turn % _STEPS_BETWEEN_CHECKS == 0:
                _free_from_edges(tets, particles, moving[:count], reach, earlier_reach)

        for place in range(count):
            fates[moving[place]] = STUCK


@jit
def kick(tets: Tetrahedra, particles: Particles, chosen: Indices, jumps: Array) -> None:
    """Move the chosen particles by their `jumps`, which are used up.

    Every boundary reflects a particle like a billiard ball. That keeps an even spread of particles even.
    """
    where = particles.tets
    all_weights = particles.weights
    nodes = tets.nodes
    vertices = tets.vertices
    across = tets.across
    volumes = tets.volumes

    for first in range(0, len(chosen), _GROUP):
        moving = chosen[first : first + _GROUP].copy()
        count = len(moving)
        for particle in moving:
            prefetch(vertices, where[particle])
            prefetch(volumes, where[particle])

        for _ in range(_MOST_STEPS_IN_A_KICK):
            still_moving = 0
            for place in range(count):
                particle = moving[place]
                tet = where[particle]
                cell = row(nodes, vertices[tet, CELL])
                face = row(nodes, vertices[tet, FACE])
                start = row(nodes, vertices[tet, START])
                end = row(nodes, vertices[tet, END])
                areas = (
                    triangle_area(face, start, end),
                    triangle_area(cell, end, start),
                    triangle_area(cell, face, end),
                    triangle_area(cell, start, face),
                )

                # A jump is a uniform velocity that acts for unit time.
                jump = row(jumps, particle)
                scaled = times(1 / (3.0 * volumes[tet]), jump)
                rates = (dot(scaled, areas[0]), dot(scaled, areas[1]), dot(scaled, areas[2]), dot(scaled, areas[3]))
                weights = _four(all_weights, particle, 1.0)
                triangle, share = _first_exit(weights, rates)
                if share >= 1:
                    _store(all_weights, particle, _towards_middle(_moved(weights, rates, 1.0), 0.0))
                    continue

                weights = _moved(weights, rates, share)
                jump = times(1 - share, jump)
                beyond = across[tet, triangle]
                if beyond >= 0:
                    prefetch(vertices, beyond)
                    prefetch(across, beyond)
                    prefetch(volumes, beyond)
                    where[particle] = beyond
                    weights = _mirrored(weights)
                else:
                    normal = areas[triangle]
                    jump = minus(jump, times(2 * dot(jump, normal) / dot(normal, normal), normal))

                _store(all_weights, particle, weights)
                jumps[particle, 0], jumps[particle, 1], jumps[particle, 2] = jump
                moving[still_moving] = particle
                still_moving += 1

            count = still_moving
            if count == 0:
                break


@jit
def _first_exit(weights: Four, rates: Four) -> tuple[int, float]:
    """The triangle whose weight first falls to 0, and the time that takes; an infinite time if none falls."""
    first = (weights[0] + _TINY) / abs(max(rates[0], 0.0))
    second = (weights[1] + _TINY) / abs(max(rates[1], 0.0))
    third = (weights[2] + _TINY) / abs(max(rates[2], 0.0))
    fourth = (weights[3] + _TINY) / abs(max(rates[3], 0.0))

    # Which is least is hard to predict, so it is found without branches.
    of_low_pair = min(first, second)
    of_high_pair = min(third, fourth)
    low = int(second < first)
    high = 2 + int(fourth < third)
    return low + (high - low) * int(of_high_pair < of_low_pair), min(of_low_pair, of_high_pair)


@jit
def _free_from_edges(tets: Tetrahedra, particles: Particles, chosen: Indices, reach: Array, earlier: Array) -> None:
    """Nudge the particles that made no headway since the last check. They circle an edge, on or very close to it."""
    for particle in chosen:
        is_circling = earlier[particle] - reach[particle] < size(tets, particles.tets[particle])
        weights = _four(particles.weights, particle, 1.0)
        _store(particles.weights, particle, _towards_middle(weights, _NUDGE if is_circling else 0.0))
        earlier[particle] = reach[particle]


@jit
def size(tets: Tetrahedra, tet: int) -> float:
    return float(tets.volumes[tet]) ** (1 / 3)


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
def _weighted(values: Four, weights: Four) -> float:
    return (values[0] * weights[0] + values[1] * weights[1]) + (values[2] * weights[2] + values[3] * weights[3])


@jit
def _four(array: NDArray[np.floating], index: int, factor: float) -> Four:
    return factor * array[index, 0], factor * array[index, 1], factor * array[index, 2], factor * array[index, 3]


@jit
def _store(array: Array, index: int, values: Four) -> None:
    array[index, 0], array[index, 1], array[index, 2], array[index, 3] = values
