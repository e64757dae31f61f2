"""Make an interface conformal: replace the faces on its two sides by their overlaps, which match in pairs.

A cell's faces must still meet edge to edge. So what the overlaps leave of a face becomes closed faces: one of no area
along each edge that they subdivide, and one for each part that the other side does not cover. No other face changes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..core.types import Array, Indices, Mask
from .geometry import Geometry
from .overlaps import Overlaps
from .readers import Mesh
from .readers.cells import components
from .readers.polygons import Polygons


@dataclass(frozen=True)
class Couplings:
    """Pairs of boundary faces that are one face to the fluid. The corners of a pair match in reverse order."""

    first: Indices
    second: Indices
    rotations: Array  # of shape (n, 3, 3): what turns a direction at the second face into one at the first

    @classmethod
    def none(cls) -> "Couplings":
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3, 3)))

    def as_inner_faces(self, mesh: Mesh, geometry: Geometry) -> tuple[Mesh, Geometry]:
        """With each first face leading to the second's cell. The second is then neither inner nor on the boundary."""
        neighbour = mesh.neighbour.copy()
        neighbour[self.first] = mesh.owner[self.second]
        inner = np.concatenate([geometry.inner, self.first])
        boundary = np.setdiff1d(geometry.boundary, [self.first, self.second])
        return replace(mesh, neighbour=neighbour), replace(geometry, inner=inner, boundary=boundary)


@dataclass(frozen=True)
class _Located:
    """Points on faces, each in one triangle of the fan from its face's middle."""

    weights: sparse.csr_array  # of the mesh's points
    edge: Indices  # the slot in the faces' corners at which the triangle's outer edge starts
    along: Array  # the share of the way along that edge
    distance: Array  # from that edge


def conformal(mesh: Mesh, geometry: Geometry, overlaps: Overlaps) -> tuple[Mesh, Couplings]:
    """The mesh with the overlaps for faces, and their pairs. A new face is in the patches of the one it came from."""
    parents = np.concatenate([overlaps.first, overlaps.second])
    sizes = np.tile(overlaps.sizes, 2)
    faces = np.repeat(parents, sizes)
    tolerances = np.repeat(np.tile(overlaps.tolerances, 2), sizes)

    located = _locate(mesh, geometry, faces, np.concatenate([overlaps.at_first, overlaps.at_second]))
    corners, new = _merged(mesh, faces, located.weights @ mesh.points, tolerances)
    pieces, kept = _without_collapsed(corners, overlaps.sizes)
    parents = parents[np.tile(kept, 2)]
    count = int(kept.sum())

    on_edges: dict[int, list[int]] = defaultdict(list)
    for slot in new[np.argsort(located.along[new])]:
        if located.distance[slot] < tolerances[slot]:
            on_edges[int(located.edge[slot])].append(int(corners[slot]))
    closing, closed_parents = _closing_faces(mesh, pieces, parents, on_edges)

    unchanged = np.setdiff1d(np.arange(len(mesh.faces)), parents)
    origin = np.concatenate([unchanged, parents, closed_parents])
    weights = located.weights[new]

    def extended(at_points: Array) -> Array:
        return np.concatenate([at_points, weights @ at_points])

    flux = None
    if mesh.flux is not None:
        areas = np.tile(overlaps.areas[kept], 2)
        shares = areas / np.bincount(parents, areas)[parents]
        flux = np.concatenate([mesh.flux[unchanged], shares * mesh.flux[parents], np.zeros(len(closing))])

    patches = []
    for patch in mesh.patches:
        place = np.full(len(mesh.faces), -1)
        place[patch.faces] = np.arange(len(patch.faces))
        members = np.flatnonzero(place[origin] >= 0)
        velocity = None if patch.velocity is None else patch.velocity[place[origin[members]]]
        patches.append(replace(patch, faces=members, velocity=velocity))

    refined = replace(
        mesh,
        points=extended(mesh.points),
        faces=Polygons.join([mesh.faces.take(unchanged), pieces, closing]),
        owner=mesh.owner[origin],
        neighbour=mesh.neighbour[origin],
        patches=tuple(patches),
        point_velocity=None if mesh.point_velocity is None else extended(mesh.point_velocity),
        flux=flux,
    )
    first = len(unchanged) + np.arange(count)
    return refined, Couplings(first, first + count, overlaps.rotations[kept])


def _locate(mesh: Mesh, geometry: Geometry, faces: Indices, positions: Array) -> _Located:
    """Project each position on to its face, along the face's normal."""
    polygons = mesh.faces.take(faces)
    point = polygons.polygon_of_corner()
    middles = polygons.mean(mesh.points)[point]
    normals = (geometry.areas[faces] / geometry.area[faces, None])[point]
    start = mesh.points[polygons.corners] - middles
    end = mesh.points[polygons.following()] - middles
    offset = positions[point] - middles

    # Barycentric coordinates in every triangle of the fan. The point lies in that where those of the edge are positive.
    doubled_area = np.vecdot(np.cross(start, end), normals)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_start = np.vecdot(np.cross(offset, end), normals) / doubled_area
        of_end = np.vecdot(np.cross(start, offset), normals) / doubled_area
    least = np.where(doubled_area > 0, np.minimum(of_start, of_end), -np.inf)
    best = np.lexsort([-least, point])[polygons.starts[:-1]]

    of_middle = 1 - of_start[best] - of_end[best]
    values = np.concatenate([(of_middle / polygons.sizes)[point], of_start[best], of_end[best]])
    rows = np.concatenate([point, point[best], point[best]])
    columns = np.concatenate([polygons.corners, polygons.corners[best], polygons.following()[best]])
    weights = sparse.csr_array((values, (rows, columns)), shape=(len(faces), len(mesh.points)))

    distance = np.abs(of_middle) * doubled_area[best] / np.linalg.norm(end[best] - start[best], axis=1)
    return _Located(weights, mesh.faces.slots(faces)[best], of_end[best] + of_middle / 2, distance)


def _merged(mesh: Mesh, faces: Indices, positions: Array, tolerances: Array) -> tuple[Indices, Indices]:
    """A point's number for each position, and the positions that make new points, in the order of their numbers.

    Positions on one face that coincide are one point. If they coincide with a corner of the face, they are that point.
    """
    distinct = np.unique(faces)
    polygons = mesh.faces.take(distinct)
    old_count = len(polygons.corners)
    all_positions = np.concatenate([mesh.points[polygons.corners], positions])
    all_faces = np.concatenate([np.repeat(distinct, polygons.sizes), faces])
    all_tolerances = np.concatenate([np.full(old_count, np.inf), tolerances])

    # The face's number is a fourth coordinate, which keeps the faces apart.
    reach = tolerances.max()
    tree = KDTree(np.column_stack([all_positions, 2 * reach * all_faces]))
    one, other = tree.query_pairs(reach, output_type="ndarray").T
    distances = np.linalg.norm(all_positions[one] - all_positions[other], axis=1)
    coincide = (distances <= np.minimum(all_tolerances[one], all_tolerances[other])) & (other >= old_count)
    cluster = components(len(all_faces), one[coincide], other[coincide])

    leaders = np.unique(cluster, return_index=True)[1]
    is_new = leaders >= old_count
    numbers = len(mesh.points) + np.cumsum(is_new) - 1
    numbers[~is_new] = polygons.corners[leaders[~is_new]]
    return numbers[cluster[old_count:]], leaders[is_new] - old_count


def _without_collapsed(corners: Indices, sizes: Indices) -> tuple[Polygons, Mask]:
    """The pieces of the first side, turned round, then of the second; and which overlaps they are.

    Merging points may collapse an edge. It is dropped if it has collapsed on both sides, so that they still match.
    """
    sides = [Polygons.from_sizes(side, sizes) for side in np.split(corners, 2)]
    has_length = np.array([side.corners != side.following() for side in sides])
    starts = sides[0].starts[:-1]
    kept = (np.add.reduceat(has_length, starts, axis=1, dtype=int) >= 3).all(axis=0)

    stays = has_length.any(axis=0)
    new_sizes = np.add.reduceat(stays, starts, dtype=int)[kept]
    first, second = (Polygons.from_sizes(side.corners[stays & np.repeat(kept, sizes)], new_sizes) for side in sides)
    return Polygons.join([first.flipped(np.ones(len(first), bool)), second]), np.asarray(kept)


def _closing_faces(
    mesh: Mesh, pieces: Polygons, parents: Indices, on_edges: dict[int, list[int]]
) -> tuple[Polygons, Indices]:
    """The faces that, with the pieces, have the same outline as the pieces' parents; and the parent of each.

    `on_edges` lists in order the new points on an edge, by the slot of the corner at which it starts.
    """
    covered: dict[int, list[tuple[int, int]]] = defaultdict(list)
    edges = zip(pieces.corners.tolist(), pieces.following().tolist(), strict=True)
    for parent, edge in zip(np.repeat(parents, pieces.sizes).tolist(), edges, strict=True):
        covered[parent].append(edge)

    loops: list[tuple[int, list[int]]] = []
    for parent, piece_edges in covered.items():
        first_slot = int(mesh.faces.starts[parent])
        outline = mesh.faces.corners[first_slot : mesh.faces.starts[parent + 1]].tolist()

        # The outline less the pieces' outlines is a sum of cycles, in which opposite edges cancel.
        remainder = Counter((end, start) for start, end in piece_edges)
        for slot, (start, end) in enumerate(pairwise([*outline, outline[0]]), first_slot):
            between = on_edges.get(slot, [])
            remainder.update(pairwise([start, *between, end]))
            if between:
                loops.append((parent, [start, end, *between[::-1]]))
        remainder -= Counter({(end, start): count for (start, end), count in remainder.items()})
        loops += [(parent, cycle) for cycle in _cycles(remainder)]

    corners = np.array([point for _, loop in loops for point in loop], int)
    sizes = np.array([len(loop) for _, loop in loops], int)
    return Polygons.from_sizes(corners, sizes), np.array([parent for parent, _ in loops], int)


def _cycles(edges: Counter[tuple[int, int]]) -> Iterator[list[int]]:
    """Simple cycles that use up directed edges, of which as many leave each point as enter it."""
    successors = defaultdict(list)
    for start, end in edges.elements():
        successors[start].append(end)

    for origin in successors:
        path = [origin]
        while successors[path[-1]]:
            point = successors[path[-1]].pop()
            if point in path:
                first = path.index(point)
                yield path[first:]
                del path[first:]
            path.append(point)
