"""Join blocks of cells into one mesh, and name its faces after the blocks of 2D cells that lie on them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Array, Indices, Mask
from .cells import components, connect
from .datasets import VELOCITY
from .hanging import stitch
from .mesh import OUTSIDE, Mesh, Patch
from .polygons import Polygons

_SAME_POINT = 1e-3  # points this close, as a share of the shortest edge at them, are one point
_SAME_FACE = 0.05  # and faces whose centres are this close, as a share of their size
_MOSTLY_MATCHED = 0.9  # a block is a patch if this share of its cells lie on the mesh's faces
_FASTER_AROUND = 1.08  # by a no-slip wall, a cell's neighbours are on average about 1.3 times as fast as it is


@dataclass(frozen=True)
class CellBlock:
    """Cells of one dimension, with the fields that were found on them."""

    name: str
    points: Array
    sides: Polygons  # the faces of 3D cells; 2D cells and segments are their own one side
    cell: Indices  # of each side
    cell_fields: dict[str, Array]
    point_fields: dict[str, Array]

    @property
    def cell_count(self) -> int:
        return int(self.cell.max(initial=-1)) + 1

    def centres(self) -> Array:
        """For each cell, the mean of its sides' centres."""
        totals = [np.bincount(self.cell, column) for column in self.sides.mean(self.points).T]
        return np.stack(totals, axis=1) / np.bincount(self.cell)[:, None]

    def only(self, kept: Mask) -> "CellBlock":
        """With only these cells."""
        sides = np.flatnonzero(kept[self.cell])
        fields = {name: values[kept] for name, values in self.cell_fields.items()}
        cell = (np.cumsum(kept) - 1)[self.cell[sides]]
        return replace(self, sides=self.sides.take(sides), cell=cell, cell_fields=fields)


def stacked(blocks: list[CellBlock], name: str) -> tuple[Array | None, Array | None]:
    """A field in the cells, and at the points, of the joined mesh. Each is None unless every block has it."""

    def joined_field(fields: list[dict[str, Array]]) -> Array | None:
        return np.concatenate([own[name] for own in fields]) if all(name in own for own in fields) else None

    return joined_field([block.cell_fields for block in blocks]), joined_field([block.point_fields for block in blocks])


def joined(blocks: list[CellBlock]) -> Mesh:
    """One mesh from blocks of 3D cells. Its points and cells are theirs, in order."""
    all_sides = []
    all_cells = []
    point_count = 0
    cell_count = 0
    for block in blocks:
        all_sides.append(Polygons(block.sides.corners + point_count, block.sides.starts))
        all_cells.append(block.cell + cell_count)
        point_count += len(block.points)
        cell_count += block.cell_count

    points = np.concatenate([block.points for block in blocks])
    cell_velocity, point_velocity = stacked(blocks, VELOCITY)
    if cell_velocity is None and point_velocity is None:
        raise ValueError("Some blocks have their velocity at points, and others in cells. Export all in the same way.")

    sides = Polygons.join(all_sides)
    cell = np.concatenate(all_cells)
    apart = connect(points, sides, cell)
    first = _coincident_points(apart)
    if (first == np.arange(len(points))).all():
        return replace(stitch(apart), cell_velocity=cell_velocity, point_velocity=point_velocity)

    mesh = stitch(connect(points, sides.renumbered(first), cell))
    mesh = replace(mesh, cell_velocity=cell_velocity, point_velocity=point_velocity)
    return _with_baffles_reopened(mesh, apart)


def _coincident_points(mesh: Mesh) -> Indices:
    """For each point, the first one at the same place. Blocks and partitions each have their own copy."""
    surface = mesh.faces.take(np.flatnonzero(mesh.neighbour == OUTSIDE))
    length = np.linalg.norm(mesh.points[surface.corners] - mesh.points[surface.following()], axis=1)
    negligible = 1e-12 * np.abs(mesh.points).max()
    shortest = np.full(len(mesh.points), np.inf)
    np.minimum.at(shortest, surface.corners[length > negligible], length[length > negligible])

    candidates = np.flatnonzero(np.isfinite(shortest))
    places = mesh.points[candidates]
    nearby = KDTree(places).query_ball_point(places, _SAME_POINT * shortest[candidates])
    first = np.repeat(candidates, [len(found) for found in nearby])
    label = components(len(mesh.points), first, candidates[np.concatenate(nearby)])
    return np.unique(label, return_index=True)[1][label]


def _with_baffles_reopened(mesh: Mesh, apart: Mesh) -> Mesh:
    """Undo the joining of points where it closed a baffle, and not just a seam, within one piece of the mesh."""
    if mesh.cell_velocity is None:
        return mesh  # velocities at the points show a baffle by themselves

    was_inner = apart.neighbour != OUTSIDE
    piece = components(apart.cell_count, apart.owner[was_inner], apart.neighbour[was_inner])
    joined = (mesh.neighbour != OUTSIDE) & (piece[mesh.owner] == piece[mesh.neighbour])
    joined &= ~np.isin(_cell_pairs(mesh), _cell_pairs(apart))
    if not joined.any():
        return mesh

    speed = np.linalg.norm(mesh.cell_velocity, axis=1)
    is_inner = was_inner.astype(float)
    around = apart.cell_sums(is_inner * speed[apart.neighbour], is_inner * speed[apart.owner])
    around /= np.maximum(apart.cell_sums(is_inner, is_inner), 1)

    beside = np.concatenate([mesh.owner[joined], mesh.neighbour[joined]])
    is_wall = around[beside].sum() > _FASTER_AROUND * speed[beside].sum()
    return mesh.cut(joined) if is_wall else mesh


def _cell_pairs(mesh: Mesh) -> Indices:
    """For each face, a number that tells its two cells."""
    return (np.maximum(mesh.owner, mesh.neighbour).astype(np.int64) << 32) + np.minimum(mesh.owner, mesh.neighbour)


def with_patches(mesh: Mesh, blocks: list[CellBlock]) -> Mesh:
    """Name the faces that these blocks lie on. Blocks that lie on none, such as slices, are ignored."""
    if not blocks:
        return mesh

    tree = KDTree(mesh.faces.mean(mesh.points), balanced_tree=False)
    patches = []
    for block in blocks:
        points, outlines = block.points, block.sides
        size = np.sqrt(np.linalg.norm(outlines.areas(points), axis=1))
        distance, nearest = tree.query(outlines.mean(points), 2)

        # A baffle whose sides have their own points has two faces in each place.
        tie = distance <= distance[:, :1] + _SAME_POINT * _SAME_FACE * size[:, None]
        outline, rank = np.nonzero(tie & (distance < _SAME_FACE * size[:, None]))
        faces, first = np.unique(nearest[outline, rank], return_index=True)
        if len(np.unique(outline)) < _MOSTLY_MATCHED * len(outlines):
            continue

        velocity = block.cell_fields.get(VELOCITY)
        if velocity is not None:
            velocity = velocity[outline[first]]
        patches.append(Patch(block.name, faces, velocity=velocity))
    return replace(mesh, patches=tuple(patches))
