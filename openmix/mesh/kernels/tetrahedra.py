"""Cells split into tetrahedra: one for each edge of each of a cell's faces.

A tetrahedron's vertices are, in this order, the cell's centre, the face's centre, and the start and the end of the
edge, which runs anticlockwise as seen from outside the cell. Its triangle i lies opposite its vertex i. So triangle 0
is a piece of the cell's face, and the other three lie within the cell.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.parallel import jit
from ...core.types import Array, Indices
from .vectors import Vector, row, triangle_area

CELL, FACE, START, END = 0, 1, 2, 3

WALL = -1
"""In `across`, a triangle that nothing passes."""

COUPLED = -2
"""In `across`, a triangle of a coupled patch. `CoupledTriangles` says where it leads."""

FIRST_OPENING = -3
"""In `across`, opening k is FIRST_OPENING - k."""

TRIANGLES = ((FACE, START, END), (CELL, END, START), (CELL, FACE, END), (CELL, START, FACE))
"""The vertices of each triangle, anticlockwise as seen from outside the tetrahedron."""

MIRROR = (CELL, FACE, END, START)
"""Triangle i of a tetrahedron is triangle MIRROR[i] of its neighbour. The same goes for their shared vertices."""


class Tetrahedra(NamedTuple):
    """A velocity that is constant in each tetrahedron, with a normal part that is continuous between them.

    A point in a tetrahedron is a weighted mean of its vertices. The velocity makes weight i fall at the rate
    (flux out of triangle i) / (3 * volume), and the point leaves by triangle i when that weight reaches 0.

    Constant speeds would make the distribution of residence times a staircase. So a path's clock runs at a *pace* that
    is linear in each tetrahedron: above 1 where the true fluid is slower than the mean there, and below 1 where it is
    faster. Its mean over the tetrahedron is 1, which leaves the mean residence time as it is.
    """

    nodes: Array  # (nodes, 3): the mesh's points, then the faces' centres, then the cells'
    vertices: NDArray[np.int32]  # (n, 4): rows of `nodes`
    across: NDArray[np.int32]  # (n, 4): the tetrahedron beyond each triangle, or WALL, COUPLED or an opening
    rates: NDArray[np.float32]  # (n, 4)
    paces: NDArray[np.float32]  # (n, 4): at the vertices
    volumes: NDArray[np.float32]  # (n,)
    speeds: NDArray[np.float32]  # (n,)
    stretch: float  # a 2D case's depth over the side of a typical cell, and otherwise 1


class CoupledTriangles(NamedTuple):
    """The tetrahedra that stand on coupled patches. A point has the same weights in a pair as between neighbours."""

    tets: Indices  # (n,): in rising order
    partners: Indices  # (n,)
    rotations: Array  # (n, 3, 3): what turns a direction in a tetrahedron into that in its partner


@jit
def at_triangle(values: Array, vertices: Indices, tet: int, triangle: int) -> tuple[Vector, Vector, Vector]:
    """The vectors, given at the nodes, at the three vertices of a triangle."""
    first, second, third = TRIANGLES[triangle]
    return row(values, vertices[tet, first]), row(values, vertices[tet, second]), row(values, vertices[tet, third])


@jit
def outward_area(nodes: Array, vertices: Indices, tet: int, triangle: int) -> Vector:
    first, second, third = at_triangle(nodes, vertices, tet, triangle)
    return triangle_area(first, second, third)


@jit
def link(
    corners: Indices,
    starts: Indices,
    cells: Indices,
    first_tets: Indices,
    point_count: int,
    vertices: Indices,
    across: Indices,
) -> None:
    """Fill in `vertices`, and `across` for all triangles but those that join two faces of a cell.

    `cells` and `first_tets` have the shape (faces, 2): the cell behind and in front of each face, or -1, and the first
    of that cell's tetrahedra on the face.
    """
    face_count = len(cells)
    for face in range(face_count):
        size = starts[face + 1] - starts[face]
        for side in range(2):
            if cells[face, side] < 0:
                continue

            first = first_tets[face, side]
            for edge in range(size):
                tet = first + edge
                following = (edge + 1) % size
                preceding = (edge + size - 1) % size
                vertices[tet, CELL] = point_count + face_count + cells[face, side]
                vertices[tet, FACE] = point_count + face

                # The cell in front sees each edge run the other way.
                start, end = (START, END) if side == 0 else (END, START)
                vertices[tet, start] = corners[starts[face] + edge]
                vertices[tet, end] = corners[starts[face] + following]
                across[tet, start] = first + following
                across[tet, end] = first + preceding
                if cells[face, 1] >= 0:
                    across[tet, CELL] = first_tets[face, 1 - side] + edge


@jit
def link_edges(cell_starts: Indices, vertices: Indices, across: Indices) -> None:
    """Join the two tetrahedra of a cell that share an edge. Cell c has those from `cell_starts[c]` on."""
    for cell in range(len(cell_starts) - 1):
        for tet in range(cell_starts[cell], cell_starts[cell + 1]):
            if across[tet, FACE] != WALL:
                continue
            for other in range(tet + 1, cell_starts[cell + 1]):
                is_twin = vertices[other, START] == vertices[tet, END] and vertices[other, END] == vertices[tet, START]
                if is_twin and across[other, FACE] == WALL:
                    across[tet, FACE] = other
                    across[other, FACE] = tet
                    break
