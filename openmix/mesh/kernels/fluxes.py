"""From the flux through each face of a mesh to a flux through each triangle, balanced in every tetrahedron."""

import numpy as np

from ...core.parallel import jit
from ...core.types import Array, Indices
from .tetrahedra import CELL, FACE, FIRST_OPENING, MIRROR, WALL, Tetrahedra, at_triangle, outward_area
from .vectors import dot, minus, norm, plus, row, times, triangle_area, triangle_mean

_LEAST_VOLUME = 1e-6  # of a flat tetrahedron, as a share of the mean in its cell
_TINY_VOLUME = float(np.finfo(np.float32).tiny)  # of any tetrahedron, even in a flat cell
_LEAST_PACE = 0.1
_LEAST_SPEED = 0.01  # added to a triangle's speed where that is a weight, as a share of the speed in its cell


@jit
def face_geometry(points: Array, corners: Indices, starts: Indices) -> tuple[Array, Array]:
    """Each face's centroid, and its normal times its area."""
    centres = np.empty((len(starts) - 1, 3))
    areas = np.empty((len(starts) - 1, 3))
    for face in range(len(centres)):
        first = starts[face]
        size = starts[face + 1] - first

        middle = (0.0, 0.0, 0.0)
        for edge in range(size):
            middle = plus(middle, times(1 / size, row(points, corners[first + edge])))

        area = (0.0, 0.0, 0.0)
        moment = (0.0, 0.0, 0.0)
        weight = 0.0
        for edge in range(size):
            start = row(points, corners[first + edge])
            end = row(points, corners[first + (edge + 1) % size])
            piece = triangle_area(middle, start, end)
            area = plus(area, piece)
            moment = plus(moment, times(norm(piece), minus(triangle_mean(middle, start, end), middle)))
            weight += norm(piece)

        centre = plus(middle, times(1 / weight, moment)) if weight > 0 else middle
        for axis in range(3):
            centres[face, axis] = centre[axis]
            areas[face, axis] = area[axis]
    return centres, areas


@jit
def triangle_fluxes(
    tets: Tetrahedra, velocity: Array, face_flux: Array, first_tets: Indices, sizes: Indices, floor: float
) -> Array:
    """The flux out of each tetrahedron's triangle 0. Those of a face add up to the face's own.

    Each triangle takes what the `velocity` at its nodes gives it. What is missing is shared by area times speed, so
    that slow fluid by a wall stays slow. On an opening, all triangles pass fluid the same way.
    """
    nodes = tets.nodes
    vertices = tets.vertices
    across = tets.across
    outflow = np.zeros(len(vertices))
    weights = np.empty(sizes.max())
    for face in range(len(sizes)):
        first = first_tets[face]
        beyond = across[first, CELL]
        if beyond == WALL:
            continue

        missing = face_flux[face]
        total_weight = 0.0
        for edge in range(sizes[face]):
            tet = first + edge
            area = outward_area(nodes, vertices, tet, CELL)
            at_centre, at_start, at_end = at_triangle(velocity, vertices, tet, CELL)
            mean = triangle_mean(at_centre, at_start, at_end)
            if beyond > FIRST_OPENING:
                outflow[tet] = dot(mean, area)
                missing -= outflow[tet]
                weights[edge] = (norm(mean) + floor) * norm(area)
            else:
                weights[edge] = max(np.sign(face_flux[face]) * dot(mean, area), 0.0) + floor * norm(area)
            total_weight += weights[edge]

        for edge in range(sizes[face]):
            share = weights[edge] / total_weight if total_weight > 0 else 1 / sizes[face]
            outflow[first + edge] += share * missing
            if beyond >= 0:
                outflow[beyond + edge] = -outflow[first + edge]
    return outflow


@jit
def balance_cells(tets: Tetrahedra, velocity: Array, outflow: Array, cell_starts: Indices, floor: float) -> None:
    """Fill in the rates, volumes and speeds of the cells whose tetrahedra start at `cell_starts`.

    Within a cell, each triangle first takes the flux that the `velocity` at its nodes gives it. The least change that
    balances every tetrahedron is conductance * (difference of a potential), which is a small Poisson problem.
    """
    nodes = tets.nodes
    vertices = tets.vertices
    across = tets.across
    most = 0
    for cell in range(len(cell_starts) - 1):
        most = max(most, cell_starts[cell + 1] - cell_starts[cell])
    flux = np.empty((most, 4))
    conductance = np.empty((most, 4))
    laplacian = np.empty((most, most))
    potential = np.empty(most)

    for cell in range(len(cell_starts) - 1):
        first = cell_starts[cell]
        count = cell_starts[cell + 1] - first
        if count == 0:
            continue
        least_speed = floor + _LEAST_SPEED * norm(row(velocity, vertices[first, CELL]))
        _set_volumes(tets, first, count)

        for here in range(count):
            for there in range(count):
                laplacian[here, there] = 0.0
            for triangle in range(4):
                flux[here, triangle] = 0.0
                conductance[here, triangle] = 0.0

        # Each inner triangle is visited from the lower of its two tetrahedra.
        for here in range(count):
            tet = first + here
            flux[here, CELL] = outflow[tet]
            for triangle in range(FACE, 4):
                there = across[tet, triangle] - first
                if there <= here:
                    continue
                area = outward_area(nodes, vertices, tet, triangle)
                at_first, at_second, at_third = at_triangle(velocity, vertices, tet, triangle)
                mean = triangle_mean(at_first, at_second, at_third)
                flux[here, triangle] = dot(mean, area)
                flux[there, MIRROR[triangle]] = -dot(mean, area)

                # Area over distance, where the distance between the two is in proportion to their volume over the area.
                volume = float(tets.volumes[tet]) + float(tets.volumes[first + there])
                between = (norm(mean) + least_speed) * dot(area, area) / volume
                conductance[here, triangle] = between
                laplacian[here, here] += between
                laplacian[there, there] += between
                laplacian[here, there] -= between

        for here in range(count):
            potential[here] = -(flux[here, 0] + flux[here, 1] + flux[here, 2] + flux[here, 3])
        _solve(laplacian, potential, count)

        for here in range(count):
            for triangle in range(FACE, 4):
                there = across[first + here, triangle] - first
                if there > here:
                    flux[here, triangle] += conductance[here, triangle] * (potential[here] - potential[there])
                    flux[there, MIRROR[triangle]] = -flux[here, triangle]
        _set_rates(tets, first, count, flux)


@jit
def set_paces(tets: Tetrahedra, speed: Array, first: int, end: int) -> None:
    """The pace is (mean speed) / speed, to first order in their difference. `speed` is given at the nodes."""
    vertices = tets.vertices
    paces = tets.paces
    for tet in range(first, end):
        mean = 0.0
        highest = 0.0
        for vertex in range(4):
            mean += speed[vertices[tet, vertex]] / 4
            highest = max(highest, speed[vertices[tet, vertex]])

        # By a wall the speeds differ so much that the first order would stop the clock. There it is reduced.
        scale = max(mean, (highest - mean) / (1 - _LEAST_PACE))
        for vertex in range(4):
            paces[tet, vertex] = 1 - (speed[vertices[tet, vertex]] - mean) / scale if scale > 0 else 1.0


@jit
def _set_volumes(tets: Tetrahedra, first: int, count: int) -> None:
    """In a concave cell some tetrahedra are inside out. All count as positive, scaled to add up to the cell."""
    nodes = tets.nodes
    vertices = tets.vertices
    volumes = tets.volumes
    signed_sum = 0.0
    unsigned_sum = 0.0
    for tet in range(first, first + count):
        height = minus(row(nodes, vertices[tet, FACE]), row(nodes, vertices[tet, CELL]))
        volume = dot(height, outward_area(nodes, vertices, tet, CELL)) / 3
        volumes[tet] = abs(volume)
        signed_sum += volume
        unsigned_sum += abs(volume)

    scale = signed_sum / unsigned_sum if signed_sum > 0 else 1.0
    least = max(_LEAST_VOLUME * unsigned_sum / count, _TINY_VOLUME)
    for tet in range(first, first + count):
        volumes[tet] = max(scale * volumes[tet], least)


@jit
def _set_rates(tets: Tetrahedra, first: int, count: int, flux: Array) -> None:
    nodes = tets.nodes
    vertices = tets.vertices
    for here in range(count):
        tet = first + here
        centre = row(nodes, vertices[tet, CELL])
        velocity = (0.0, 0.0, 0.0)
        for vertex in range(4):
            rate = flux[here, vertex] / (3.0 * tets.volumes[tet])
            tets.rates[tet, vertex] = rate
            velocity = minus(velocity, times(rate, minus(row(nodes, vertices[tet, vertex]), centre)))
        tets.speeds[tet] = norm(velocity)


@jit
def _solve(laplacian: Array, values: Array, count: int) -> None:
    """Gaussian elimination in place, on the upper triangle. The last unknown is free, and is set to 0."""
    for pivot in range(count - 1):
        if laplacian[pivot, pivot] <= 0:
            continue
        for below in range(pivot + 1, count - 1):
            if laplacian[pivot, below] != 0:
                factor = laplacian[pivot, below] / laplacian[pivot, pivot]
                values[below] -= factor * values[pivot]
                for column in range(below, count - 1):
                    laplacian[below, column] -= factor * laplacian[pivot, column]

    values[count - 1] = 0.0
    for pivot in range(count - 2, -1, -1):
        rest = values[pivot]
        for column in range(pivot + 1, count - 1):
            rest -= laplacian[pivot, column] * values[column]
        values[pivot] = rest / laplacian[pivot, pivot] if laplacian[pivot, pivot] > 0 else 0.0
