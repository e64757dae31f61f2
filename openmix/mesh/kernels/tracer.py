"""Follow particles from one opening to another, leg by leg, and note where they pass."""

import math

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices
from .moves import UNDER_WAY, Diffusion, Particles, advance, cross_couplings, diffuse, size
from .tetrahedra import CELL, CoupledTriangles, Tetrahedra, outward_area
from .vectors import dot, minus, row

_OVERSHOOT = 0.5  # how far past a station a path may run before we look, in sizes of its tetrahedron
_INSIDE = 1e-9  # the least weight of a vertex: a path that runs exactly along an edge could circle it
_PATH_SPACING = 2.0  # the distance between the points of a whole path, likewise


@jit
def trace(
    tets: Tetrahedra,
    coupled: CoupledTriangles,
    diffusion: Diffusion,
    particles: Particles,
    direction: float,
    paced: bool,
    longest: float,
    leg: float,
    normals: Array,
    levels: Array,
    random: np.random.Generator,
) -> Array:
    """Carry particles to the openings, or until their clocks show `longest`. Returns where they crossed the stations.

    No particle goes further than the distance `leg` while others wait. Station k is the plane
    `normals[k] @ point = levels[k]`. With `paced`, clocks run at the pace of `Tetrahedra`. That smooths the residence
    times, but does not keep a uniform distribution uniform, as a random walk and a chain need.
    """
    interval = diffusion.interval
    count = len(particles.tets)
    live = _under_way(particles, np.arange(count), longest)
    points = np.empty((count, 3))
    if len(levels):
        _locate(tets, particles, live, points)
    previous = points.copy()

    crossings = np.full((len(levels), 3, count), np.nan)
    watched = np.zeros(count, np.int64)
    deadlines = np.empty(count)
    for particle in live:
        for station in range(len(levels)):
            if dot(row(normals, station), row(points, particle)) <= levels[station]:
                break
            watched[particle] += 1

        # Fluid enters at all times between two steps, so the first comes after a random share of the interval.
        deadlines[particle] = min(particles.times[particle] + interval * (1 - random.random()), longest)

    reach = np.empty(count)
    has_crossed = np.zeros(count, np.bool_)
    due = np.empty(count, np.int64)
    while len(live):
        # A path cannot reach the next station in less than its distance from it.
        for particle in live:
            reach[particle] = leg
            station = watched[particle]
            if station < len(levels):
                clearance = levels[station] - dot(row(normals, station), row(points, particle))
                if clearance < leg:
                    reach[particle] = clearance + _OVERSHOOT * size(tets, particles.tets[particle])

        advance(tets, particles, live, direction, paced, deadlines, reach)
        if len(levels):
            _locate(tets, particles, live, points)
            _note_crossings(live, previous, points, normals, levels, watched, crossings)
        if len(coupled.tets):
            _locate(tets, particles, cross_couplings(coupled, particles, live), previous)
        live = _under_way(particles, live, longest)

        due_count = 0
        for particle in live:
            if particles.times[particle] >= deadlines[particle]:
                deadlines[particle] = min(deadlines[particle] + interval, longest)
                due[due_count] = particle
                due_count += 1

        diffusing = due[:due_count]
        diffuse(tets, coupled, diffusion, particles, diffusing, random, has_crossed)
        if len(levels):
            if len(coupled.tets):
                # A step that crossed a periodic pair is no straight line. It passes any station where it ends.
                _locate(tets, particles, diffusing[has_crossed[diffusing]], previous)
                has_crossed[diffusing] = False
            _locate(tets, particles, diffusing, points)
            _note_crossings(diffusing, previous, points, normals, levels, watched, crossings)

    return crossings


@jit
def positions(tets: Tetrahedra, particles: Particles) -> Array:
    """Where the particles are, of shape (n, 3)."""
    points = np.empty((len(particles.tets), 3))
    _locate(tets, particles, np.arange(len(points)), points)
    return points


@jit
def locate(tets: Tetrahedra, cell_starts: Indices, candidates: Indices, points: Array) -> tuple[Indices, Array]:
    """For each point, the tetrahedron of its candidate cells that holds it, or else comes nearest; and its weights."""
    found = np.empty(len(points), np.int64)
    weights = np.empty((len(points), 4))
    trial = np.empty(4)
    for point in range(len(points)):
        best = -math.inf
        for cell in candidates[point]:
            for tet in range(cell_starts[cell], cell_starts[cell + 1]):
                # A vertex's weight is the point's height over the opposite triangle, as a share of its own.
                for vertex in range(4):
                    corner = row(tets.nodes, tets.vertices[tet, (vertex + 1) % 4])
                    area = outward_area(tets.nodes, tets.vertices, tet, vertex)
                    trial[vertex] = dot(minus(corner, row(points, point)), area) / (3.0 * tets.volumes[tet])
                if trial.min() > best:
                    best = trial.min()
                    found[point] = tet
                    weights[point] = trial
            if best > -_INSIDE:
                break

        for vertex in range(4):
            weights[point, vertex] = max(weights[point, vertex], _INSIDE * (vertex + 1))
        weights[point] /= weights[point].sum()
    return found, weights


@jit
def whole_paths(
    tets: Tetrahedra, coupled: CoupledTriangles, particles: Particles, longest: float
) -> list[tuple[float, ...]]:
    """Points about a cell apart along each path, as (particle, x, y, z, time), each path's in order.

    Where a path crosses a coupled patch it has a point on each side, with the same time.
    """
    count = len(particles.tets)
    live: Indices = np.arange(count)
    deadlines = np.full(count, longest)
    points = np.empty((count, 3))
    reach = np.empty(count)
    records: list[tuple[float, ...]] = []
    while len(live):
        _locate(tets, particles, live, points)
        for particle in live:
            x, y, z = row(points, particle)
            records.append((float(particle), x, y, z, particles.times[particle]))
            reach[particle] = _PATH_SPACING * size(tets, particles.tets[particle])

        crossing = cross_couplings(coupled, particles, live)
        _locate(tets, particles, crossing, points)
        for particle in crossing:
            x, y, z = row(points, particle)
            records.append((float(particle), x, y, z, particles.times[particle]))

        live = _under_way(particles, live, longest)
        advance(tets, particles, live, 1.0, True, deadlines, reach)
    return records


@jit
def _under_way(particles: Particles, live: Indices, longest: float) -> Indices:
    """Those of the live particles that go on. They are moved to the front of `live`."""
    count = 0
    for particle in live:
        if particles.fates[particle] == UNDER_WAY and particles.times[particle] < longest:
            live[count] = particle
            count += 1
    return live[:count]


@jit
def _locate(tets: Tetrahedra, particles: Particles, chosen: Indices, points: Array) -> None:
    nodes = tets.nodes
    vertices = tets.vertices
    weights = particles.weights
    for particle in chosen:
        tet = particles.tets[particle]
        total = weights[particle, 0] + weights[particle, 1] + weights[particle, 2] + weights[particle, 3]
        for axis in range(3):
            centre = nodes[vertices[tet, CELL], axis]
            offset = 0.0
            for vertex in range(1, 4):
                offset += weights[particle, vertex] * (nodes[vertices[tet, vertex], axis] - centre)
            points[particle, axis] = centre + offset / total


@jit
def _note_crossings(
    chosen: Indices, previous: Array, points: Array, normals: Array, levels: Array, watched: Indices, crossings: Array
) -> None:
    """Note where each move from `previous` to `points` passes the watched station and any after it; then move on."""
    for particle in chosen:
        start = row(previous, particle)
        end = row(points, particle)
        for station in range(watched[particle], len(levels)):
            before = dot(row(normals, station), start) - levels[station]
            after = dot(row(normals, station), end) - levels[station]
            if after <= 0:
                break
            share = before / (before - after) if before < 0 else 0.0
            for axis in range(3):
                crossings[station, axis, particle] = start[axis] + share * (end[axis] - start[axis])
            watched[particle] += 1

        for axis in range(3):
            previous[particle, axis] = end[axis]
