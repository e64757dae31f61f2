"""A 2D mesh as a 3D one: a single layer of cells, or a body of revolution."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...core import checks
from ...core.types import Array, Indices
from .datasets import VELOCITY
from .joining import CellBlock
from .mesh import OUTSIDE, Mesh, Patch
from .polygons import Polygons

_FLATNESS = 1e-10  # the largest variance of a plane's points across it, relative to that along it
_NOTABLE_CROSSFLOW = 0.02  # the normal velocity, as a share of the speed, above which a plane gets a warning
_MOST_CROSSFLOW = 0.15  # and above which it is a section of a 3D flow
_ON_AXIS = 1e-6  # the radius of a point on the axis, as a share of the largest: single precision
_MOST_SECTORS = 32  # the polygon then lies within 0.3% of its circle
_FEWEST_SECTORS = 12  # with fewer, the edges between sectors would be taken for creases of the surface
_MOST_REVOLVED_CELLS = 400_000  # the number of sectors falls to keep to this, which needs about 1 GB


def normal_of(blocks: list[CellBlock], where: str) -> Array:
    """The unit normal of the plane in which these 2D blocks lie."""
    spreads, directions = np.linalg.eigh(np.cov(np.concatenate([block.points for block in blocks]).T))
    if spreads[0] > _FLATNESS * spreads[2]:
        raise ValueError(f"{where} is only a surface. Export the volume mesh.")
    return np.asarray(directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0]))


def refuse_axis(axis: str | None, where: str) -> None:
    """For a 3D mesh, on which `axis` would have no effect."""
    if axis is not None:
        raise ValueError(
            f"axis is for one plane of an axisymmetric flow, but {where} has 3D cells. Leave it out if they form a "
            "wedge or the whole body. If they are one flat layer, export a slice through it."
        )


def with_cartesian_velocity(block: CellBlock, axis: Array) -> CellBlock:
    """From the radial, azimuthal and axial components about this axis."""

    def converted(fields: dict[str, Array], places: Array) -> dict[str, Array]:
        if VELOCITY not in fields:
            return fields
        outward = places - np.outer(places @ axis, axis)
        outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), np.finfo(float).tiny)
        radial, swirl, axial = fields[VELOCITY].T[:, :, None]
        return fields | {VELOCITY: radial * outward + swirl * np.cross(axis, outward) + axial * axis}

    return replace(
        block,
        cell_fields=converted(block.cell_fields, block.centres()),
        point_fields=converted(block.point_fields, block.points),
    )


def extruded(
    blocks: list[CellBlock], edges: list[CellBlock], normal: Array, where: str
) -> tuple[list[CellBlock], list[CellBlock]]:
    """One layer of cells, as deep as a typical cell is wide; and the faces that the edges become."""
    _check_crossflow(blocks, normal, where)
    step = normal * np.sqrt(np.linalg.norm(blocks[0].sides.areas(blocks[0].points), axis=1).mean())
    in_plane = np.eye(3) - np.outer(normal, normal)

    def extrude(block: CellBlock, sweep: Callable[[Polygons, Indices], tuple[Polygons, Indices]]) -> CellBlock:
        sides, cell = sweep(block.sides, np.arange(2 * len(block.points)).reshape(2, -1))
        points = np.concatenate([block.points, block.points + step])
        cell_fields = _repeated(block.cell_fields, [in_plane])
        return CellBlock(block.name, points, sides, cell, cell_fields, _repeated(block.point_fields, [in_plane] * 2))

    return [extrude(block, _prisms) for block in blocks], [extrude(edge, _quadrilaterals) for edge in edges]


def with_empty_sides(mesh: Mesh, normal: Array) -> Mesh:
    """An extruded mesh with a patch on its front and back."""
    boundary = np.flatnonzero(mesh.neighbour == OUTSIDE)
    areas = mesh.faces.take(boundary).areas(mesh.points)
    sides = boundary[np.abs(areas @ normal) > 0.5 * np.linalg.norm(areas, axis=1)]
    return replace(mesh, patches=(*mesh.patches, Patch("symmetry", sides, "empty")))


def revolved(
    blocks: list[CellBlock], edges: list[CellBlock], normal: Array, axis: Array, where: str
) -> tuple[list[CellBlock], list[CellBlock], int]:
    """The body of revolution about an axis through the origin, the faces that the edges become, and its sectors."""
    if abs(normal @ axis) > np.sqrt(_FLATNESS):
        in_plane = " or ".join(repr(name) for name, part in zip("xyz", normal, strict=True) if abs(part) < 0.5)
        raise ValueError(
            f"The axis of symmetry must lie in the plane of {where}, which makes it {in_plane}. "
            "If the plane is a cross-section, export the volume mesh."
        )
    outward = np.cross(normal, axis)
    radii = np.concatenate([block.points @ outward for block in blocks])
    outward *= np.sign(radii[np.abs(radii).argmax()])
    tolerance = _ON_AXIS * np.abs(radii).max()
    blocks = _one_side(blocks, outward, tolerance, where)
    edges = [edge.only(edge.centres() @ outward > tolerance) for edge in edges]

    affordable = _MOST_REVOLVED_CELLS // sum(len(block.sides) for block in blocks)
    sectors = int(np.clip(affordable // 4 * 4, _FEWEST_SECTORS, _MOST_SECTORS))

    # The radius is stretched so that each polygon has the area of its circle. The velocity follows the Piola
    # transform, so volumes and fluxes are those of the true body.
    angle = 2 * np.pi / sectors
    stretch = np.sqrt(angle / np.sin(angle))
    around = np.cross(axis, outward)
    point_maps, vector_maps = [], []
    for turn in angle * np.arange(sectors):
        radial = np.cos(turn) * outward + np.sin(turn) * around
        point_maps.append(np.outer(axis, axis) + stretch * np.outer(outward, radial))
        vector_maps.append(point_maps[-1] + np.outer(around, np.cross(axis, radial)) / stretch)
    cell_maps = [(vector_maps[k] + vector_maps[(k + 1) % sectors]) / 2 for k in range(sectors)]

    def revolve(block: CellBlock, sweep: Callable[[Polygons, Indices], tuple[Polygons, Indices]]) -> CellBlock:
        count = len(block.points)
        on_axis = block.points @ outward <= tolerance
        layers = np.arange(count) + count * np.outer(np.arange(sectors + 1) % sectors, ~on_axis)
        sides, cell = sweep(block.sides, layers)
        points = np.concatenate([block.points @ matrix for matrix in point_maps])
        cell_fields = _repeated(block.cell_fields, cell_maps)
        return CellBlock(block.name, points, sides, cell, cell_fields, _repeated(block.point_fields, vector_maps))

    surfaces = [revolve(edge, _quadrilaterals) for edge in edges if len(edge.sides)]
    return [revolve(block, _prisms) for block in blocks], surfaces, sectors


def _check_crossflow(blocks: list[CellBlock], normal: Array, where: str) -> None:
    velocity = np.concatenate([(block.point_fields | block.cell_fields)[VELOCITY] for block in blocks])
    share = np.abs(velocity @ normal).sum() / max(np.linalg.norm(velocity, axis=1).sum(), np.finfo(float).tiny)
    finding = f"{share:.0%} of the velocity is normal to it"
    if share > _MOST_CROSSFLOW:
        raise ValueError(
            f"{where} is only a surface, a cross-section that the flow passes through: {finding}. Export the volume "
            "mesh. If it is the plane of an axisymmetric flow with swirl, pass axis='x', 'y' or 'z'."
        )
    if share > _NOTABLE_CROSSFLOW:
        checks.warn(
            f"{where} is a plane, and is read as a 2D flow; but {finding}, and that part is ignored. If it is a slice "
            "of a 3D flow, export the volume mesh. If the flow is axisymmetric, pass axis='x', 'y' or 'z'."
        )


def _one_side(blocks: list[CellBlock], outward: Array, tolerance: float, where: str) -> list[CellBlock]:
    """The cells on one side of the axis. A plane through a whole diameter holds the body twice."""
    halves = []
    for block in blocks:
        half = block.only(block.centres() @ outward > -tolerance)
        radii = block.points[block.sides.corners] @ outward
        lowest, highest = (extreme.reduceat(radii, block.sides.starts[:-1]) for extreme in (np.minimum, np.maximum))
        if ((lowest < -tolerance) & (highest > tolerance)).any():
            raise ValueError(
                f"The axis of symmetry passes through cells of {where}. Check axis=, which is a coordinate axis "
                "through the origin; or clip the plane there, and keep one half."
            )
        if len(half.sides):
            halves.append(half)
    return halves


def _repeated(fields: dict[str, Array], matrices: list[Array]) -> dict[str, Array]:
    """A copy of each field for each layer. Vectors are multiplied by that layer's matrix."""
    return {
        name: np.concatenate([values if values.ndim == 1 else values @ matrix for matrix in matrices])
        for name, values in fields.items()
    }


def _prisms(bases: Polygons, layers: Indices) -> tuple[Polygons, Indices]:
    """The sides of the prisms that polygons sweep out, and the cell of each. Point i is `layers[k, i]` in layer k."""
    sides = []
    cells = []
    for step, (below, above) in enumerate(pairwise(layers)):
        bottoms, tops = bases.renumbered(below), bases.renumbered(above)
        around = np.stack([bottoms.corners, bottoms.following(), tops.following(), tops.corners], axis=1)
        sides += [bottoms.flipped(np.ones(len(bases), bool)), tops, Polygons.from_rows(around)]
        cell = step * len(bases) + np.arange(len(bases))
        cells += [cell, cell, cell[bases.polygon_of_corner()]]
    return Polygons.join(sides), np.concatenate(cells)


def _quadrilaterals(segments: Polygons, layers: Indices) -> tuple[Polygons, Indices]:
    """The faces that segments sweep out, and their numbers."""
    start, end = segments.corners.reshape(-1, 2).T
    rows = np.stack([layers[:-1, start], layers[:-1, end], layers[1:, end], layers[1:, start]], axis=-1).reshape(-1, 4)
    return Polygons.from_rows(rows).without_repeats(), np.arange(len(rows))
