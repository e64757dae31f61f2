"""From cells that each list their own faces, to faces that each know their two cells.

A *side* is a face as one cell has it. Files disagree on the order of a cell's points, and some hold cells that are
inside out. So no order is trusted: sides are turned until they agree with their neighbours.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.types import Array, Indices, Mask
from .mesh import OUTSIDE, Mesh
from .polygons import Polygons


def prism(corners: int) -> list[list[int]]:
    """The sides of a prism whose points are those of its base, then those of its top."""
    base = list(range(corners))
    top = [corners + point for point in base]
    around = [[point, (point + 1) % corners, top[(point + 1) % corners], top[point]] for point in base]
    return [base[::-1], top, *around]


def pyramid(corners: int) -> list[list[int]]:
    """The sides of a pyramid whose points are those of its base, then its tip."""
    base = list(range(corners))
    around = [[point, (point + 1) % corners, corners] for point in base]
    return [base[::-1], *around]


def components(count: int, first: Indices, second: Indices) -> Indices:
    """A label for each of `count` items, shared by those that the pairs (first, second) connect."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def equal_pairs(*keys: Indices) -> tuple[Indices, Indices]:
    """The pairs of positions that have the same keys. Three alike give two pairs."""
    order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0], kind="stable")
    same = np.ones(max(len(order) - 1, 0), bool)
    for key in keys:
        ordered = key[order]
        same &= ordered[1:] == ordered[:-1]
    return order[:-1][same], order[1:][same]


def agreeing(sides: Polygons, cell: Indices) -> Polygons:
    """The sides of polyhedra, turned so that each cell's all face out, or all face in."""
    side = sides.polygon_of_corner()
    first, second = equal_pairs(sides.edge_keys(), cell[side])

    # Two sides agree if they run along their common edge in opposite directions.
    clash = sides.corners[first] == sides.corners[second]
    return sides.flipped(_flips(len(sides), side[first], side[second], clash))


def connect(points: Array, sides: Polygons, cell: Indices) -> Mesh:
    """The mesh in which sides with the same points are one face. `cell` gives each side's cell."""
    cell_count = int(cell.max()) + 1
    sides = sides.without_repeats()
    has_area = np.flatnonzero(sides.sizes >= 3)
    sides = sides.take(has_area)
    cell = cell[has_area]

    # Sums of random 64-bit numbers: one tells a side's points, the other also their direction.
    tags = np.random.default_rng(0).integers(0, 2**64, (2, len(points)), dtype=np.uint64)
    identity = np.add.reduceat(tags[0][sides.corners], sides.starts[:-1])
    direction = np.add.reduceat(tags[0][sides.corners] * tags[1][sides.following()], sides.starts[:-1])

    first, second = equal_pairs(identity)
    if np.isin(first, second).any() or 2 * len(first) == len(sides):
        raise ValueError(
            "Some of the mesh's cells overlap. Export the fluid's mesh with each cell once, "
            "or choose one block with region=."
        )

    clash = direction[first] == direction[second]
    flip = _flips(cell_count, cell[first], cell[second], clash)

    # Now the cells of each piece agree. The piece is inside out if its volume, by Gauss's theorem, is negative.
    piece = components(cell_count, cell[first], cell[second])
    on_surface = np.ones(len(sides), bool)
    on_surface[first] = False
    on_surface[second] = False
    surface_cell = cell[on_surface]
    surface = sides.take(np.flatnonzero(on_surface)).flipped(flip[surface_cell])
    outward = np.vecdot(surface.mean(points) - points.mean(axis=0), surface.areas(points))
    inside_out = np.bincount(piece[surface_cell], outward, piece.max() + 1) < 0
    flip ^= inside_out[piece]

    neighbour = np.full(len(sides), OUTSIDE, np.int32)
    neighbour[first] = cell[second]
    kept = np.delete(np.arange(len(sides)), second)
    kept = kept[np.argsort(cell[kept], kind="stable")]
    faces = sides.take(kept).flipped(flip[cell[kept]])
    return Mesh(points, faces, cell[kept].astype(np.int32), neighbour[kept])


def _flips(count: int, first: Indices, second: Indices, clash: Mask) -> Mask:
    """Which items to flip, so that of each pair just one is flipped if it clashes, and otherwise both or neither."""
    # Item i is node i as it stands, and node count + i flipped. The nodes of one component go together.
    partner = np.where(clash, second + count, second)
    flipped_partner = np.where(clash, second, second + count)
    label = components(2 * count, np.concatenate([first, first + count]), np.concatenate([partner, flipped_partner]))
    return label[:count] > label[count:]
