"""The two moves of a particle among tetrahedra: with the flow, and by a diffusive step.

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
from ...core.types import Array, Indices, Mask
from .prefetch import prefetch
from .tetrahedra import CELL, COUPLED, END, FACE, START, WALL, CoupledTriangles, Tetrahedra
from .vectors import Vector, dot, minus, plus, row, times, triangle_area

Four: TypeAlias = tuple[float, float, float, float]

UNDER_WAY = 0
STUCK = -1

_GROUP = 64  # particles that take turns: few enough that their cells stay in the fastest cache
_STEPS_BETWEEN_CHECKS = 256
_MOST_STEPS = 10_000_000
_MOST_TETRAHEDRA_IN_A_STEP = 100_000
_NUDGE = 0.01  # how far towards its tetrahedron's middle a particle is moved, if it only circles an edge
_COUPLING_NUDGE = 1e-6  # the same at each crossing of a coupled patch, where circling cannot be detected
_TINY = 1e-300  # keeps 0 / 0 away


class Particles(NamedTuple):
    tets: Indices  # (n,)
    weights: Array  # (n, 4)
    times: Array  # (n,): since the start
    fates: Indices  # (n,): UNDER_WAY, STUCK, or what `across` has for the boundary that was reached


class Diffusion(NamedTuple):
    """A random walk with a step after each `interval`, which is infinite if there is no diffusion."""

    interval: float
    molecular: float  # the diffusivity
    eddy: NDArray[np.float32]  # what is added to it in each tetrahedron, as by turbulence; empty if nothing is
    shape: Array  # (3, 3), symmetric: turns three standard normal numbers into a step with a deviation of 1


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

    Each stops at an opening or a coupled patch, at its deadline, or when it has used up the distance `reach`, which is
    counted down.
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
def cross_couplings(coupled: CoupledTriangles, particles: Particles, chosen: Indices) -> Indices:
    """Take those of the chosen particles that have reached a coupled patch to its other side, and return them."""
    crossing = chosen[particles.fates[chosen] == COUPLED]
    for particle in crossing:
        particles.tets[particle] = coupled.partners[np.searchsorted(coupled.tets, particles.tets[particle])]
        weights = _mirrored(_four(particles.weights, particle, 1.0))
        _store(particles.weights, particle, _towards_middle(weights, _COUPLING_NUDGE))
        particles.fates[particle] = UNDER_WAY
    return crossing


@jit
def diffuse(
    tets: Tetrahedra,
    coupled: CoupledTriangles,
    diffusion: Diffusion,
    particles: Particles,
    chosen: Indices,
    random: np.random.Generator,
    has_crossed: Mask,
) -> None:
    """Move each of the chosen particles by one diffusive step.

    A step is a standard normal velocity, times the local standard deviation, that acts for unit time. It continues
    beyond a coupled patch, which sets `has_crossed`. Every other boundary reflects it specularly, and a change of
    diffusivity refracts it. Both rules keep a uniform distribution of particles uniform.
    """
    eddy = diffusion.eddy
    shape = (row(diffusion.shape, 0), row(diffusion.shape, 1), row(diffusion.shape, 2))
    normals = np.empty((_GROUP, 3))
    deviations = np.empty(_GROUP)
    times_left = np.empty(_GROUP)

    where = particles.tets
    all_weights = particles.weights
    nodes = tets.nodes
    vertices = tets.vertices
    across = tets.across
    volumes = tets.volumes

    for first in range(0, len(chosen), _GROUP):
        count = min(_GROUP, len(chosen) - first)
        moving = np.arange(count)
        for member in moving:
            tet = where[chosen[first + member]]
            prefetch(vertices, tet)
            prefetch(volumes, tet)
            draw = (random.standard_normal(), random.standard_normal(), random.standard_normal())
            for axis in range(3):
                normals[member, axis] = dot(shape[axis], draw)
            diffusivity = diffusion.molecular + (float(eddy[tet]) if len(eddy) else 0.0)
            deviations[member] = math.sqrt(2 * diffusivity * diffusion.interval)
            times_left[member] = 1.0

        for _ in range(_MOST_TETRAHEDRA_IN_A_STEP):
            still_moving = 0
            for place in range(count):
                member = moving[place]
                particle = chosen[first + member]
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

                normal = row(normals, member)
                scaled = times(deviations[member] / (3.0 * volumes[tet]), normal)
                rates = (dot(scaled, areas[0]), dot(scaled, areas[1]), dot(scaled, areas[2]), dot(scaled, areas[3]))
                weights = _four(all_weights, particle, 1.0)
                triangle, time = _first_exit(weights, rates)
                if time >= times_left[member]:
                    _store(all_weights, particle, _towards_middle(_moved(weights, rates, times_left[member]), 0.0))
                    continue

                weights = _moved(weights, rates, time)
                times_left[member] -= time
                beyond = across[tet, triangle]
                pair = np.searchsorted(coupled.tets, tet) if beyond == COUPLED else -1
                if pair >= 0:
                    beyond = coupled.partners[pair]

                if beyond < 0:
                    normal = _reflected(normal, areas[triangle])
                elif len(eddy) and eddy[beyond] != eddy[tet]:
                    deviation = math.sqrt(2 * (diffusion.molecular + float(eddy[beyond])) * diffusion.interval)
                    normal, passes = _refracted(normal, areas[triangle], shape, deviation / deviations[member])
                    if passes:
                        deviations[member] = deviation
                    else:
                        beyond = WALL

                if beyond >= 0:
                    prefetch(vertices, beyond)
                    prefetch(across, beyond)
                    prefetch(volumes, beyond)
                    where[particle] = beyond
                    weights = _mirrored(weights)
                    if pair >= 0:
                        turn = coupled.rotations[pair]
                        normal = (dot(row(turn, 0), normal), dot(row(turn, 1), normal), dot(row(turn, 2), normal))
                        has_crossed[particle] = True

                _store(all_weights, particle, weights)
                normals[member, 0], normals[member, 1], normals[member, 2] = normal
                moving[still_moving] = member
                still_moving += 1

            count = still_moving
            if count == 0:
                break


@jit
def _reflected(velocity: Vector, area: Vector) -> Vector:
    return minus(velocity, times(2 * dot(velocity, area) / dot(area, area), area))


@jit
def _refracted(
    velocity: Vector, area: Vector, shape: tuple[Vector, Vector, Vector], ratio: float
) -> tuple[Vector, bool]:
    """A velocity after a triangle at which the deviation changes by this `ratio`, and whether it passes.

    Let u be the standard normal number that sets the velocity's normal part. Particles reach the triangle at the rate
    deviation * u * exp(-u^2 / 2) du.  The two sides exchange equally many if  u^2  changes by  2 log(ratio).  A
    particle that is too slow for that is reflected.
    """
    shaped = (dot(shape[0], area), dot(shape[1], area), dot(shape[2], area))
    size = math.sqrt(dot(shaped, shaped))
    before = dot(velocity, area) / size
    square = before**2 + 2 * math.log(ratio + _TINY)
    after = math.sqrt(square) if square > 0 else -before

    per_unit = (dot(shape[0], shaped), dot(shape[1], shaped), dot(shape[2], shaped))
    return plus(velocity, times((after - before) / size, per_unit)), square > 0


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
    """Nudge the particles that made no progress since the last check. They circle an edge, on or very close to it."""
    for particle in chosen:
        is_circling = earlier[particle] - reach[particle] < size(tets, particles.tets[particle])
        weights = _four(particles.weights, particle, 1.0)
        _store(particles.weights, particle, _towards_middle(weights, _NUDGE if is_circling else 0.0))
        earlier[particle] = reach[particle]


@jit
def size(tets: Tetrahedra, tet: int) -> float:
    return (float(tets.volumes[tet]) / tets.stretch) ** (1 / 3)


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
