"""Hanging nodes: where one large cell meets several small ones, and the file lists the large face whole."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Array, Indices
from .mesh import OUTSIDE, Mesh
from .polygons import Polygons

_FLAT = 0.02  # a point lies on a face or an edge if it is this close, as a share of that one's size
_SMALLER = 0.75  # the most of a large face's area that one of its parts covers
_CANDIDATES = 8


def stitch(mesh: Mesh) -> Mesh:
    """The mesh with each such large face replaced by the small ones that tile it."""
    small, large = _tilings(mesh)
    if not len(small):
        return mesh

    neighbour = mesh.neighbour.copy()
    neighbour[small] = mesh.owner[large]
    kept = np.delete(np.arange(len(mesh.faces)), large)

    # The large cell's other faces must pass through the hanging nodes too, or the cell would not be closed.
    hanging = np.unique(mesh.faces.take(small).corners)
    faces = _with_points_on_edges(mesh.faces.take(kept), mesh.points, hanging)
    return replace(mesh, faces=faces, owner=mesh.owner[kept], neighbour=neighbour[kept])


def _tilings(mesh: Mesh) -> tuple[Indices, Indices]:
    """Boundary faces that lie against a larger one and together cover it; and for each, that larger face."""
    boundary = np.flatnonzero(mesh.neighbour == OUTSIDE)
    surface = mesh.faces.take(boundary)
    centres = surface.mean(mesh.points)
    areas = surface.areas(mesh.points)
    area = np.linalg.norm(areas, axis=1)
    normals = areas / np.maximum(area, np.finfo(float).tiny)[:, None]

    # The candidates are the nearest faces that look the opposite way. The normal counts as three more coordinates.
    reach = np.sqrt(area.max())
    tree = KDTree(np.hstack([centres, reach * normals]))
    nearest = tree.query(np.hstack([centres, -reach * normals]), _CANDIDATES, distance_upper_bound=2 * reach)[1]
    small, rank = np.nonzero(nearest < len(boundary))
    large = nearest[small, rank]

    height = np.abs(np.vecdot(centres[small] - centres[large], normals[large]))
    against = np.vecdot(normals[small], normals[large]) < -0.9
    against &= (area[small] < _SMALLER * area[large]) & (height < _FLAT * np.sqrt(area[large]))
    small = small[against]
    large = large[against]
    if not len(small):
        return small, large

    outlines = surface.take(large)
    pair = outlines.polygon_of_corner()
    start = mesh.points[outlines.corners]
    edge = mesh.points[outlines.following()] - start
    to_the_left = np.vecdot(np.cross(edge, centres[small[pair]] - start), normals[large[pair]]) > 0
    within = np.logical_and.reduceat(to_the_left, outlines.starts[:-1])
    small = small[within]
    large = large[within]

    covered = np.bincount(large, area[small], len(boundary))
    tiled = np.abs(covered[large] - area[large]) < _FLAT * area[large]
    return boundary[small[tiled]], boundary[large[tiled]]


def _with_points_on_edges(faces: Polygons, points: Array, candidates: Indices) -> Polygons:
    """The faces, with a new corner wherever one of the candidate points lies within an edge."""
    following = faces.following()
    slots = np.flatnonzero(np.isin(faces.corners, candidates) & np.isin(following, candidates))
    start = points[faces.corners[slots]]
    edge = points[following[slots]] - start
    length = np.linalg.norm(edge, axis=1)

    # A ball just short of the edge's ends holds the points that may lie on it.
    nearby = KDTree(points[candidates]).query_ball_point(start + edge / 2, (0.5 - _FLAT) * length)
    which = np.repeat(np.arange(len(slots)), [len(found) for found in nearby])
    point = candidates[np.concatenate(nearby).astype(int)]

    offset = points[point] - start[which]
    along = np.vecdot(offset, edge[which]) / length[which] ** 2
    aside = np.linalg.norm(offset - along[:, None] * edge[which], axis=1)
    on_edge = aside < _FLAT * length[which]

    slot = slots[which[on_edge]]
    order = np.lexsort([along[on_edge], slot])
    corners = np.insert(faces.corners, slot[order] + 1, point[on_edge][order])
    added = np.bincount(faces.polygon_of_corner()[slot], minlength=len(faces))
    return Polygons.from_sizes(corners, faces.sizes + added)
