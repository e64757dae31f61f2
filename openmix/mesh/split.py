"""Split a mesh with balanced fluxes into the tetrahedra that the tracer follows."""

import numpy as np

from ..core import checks
from ..core.parallel import each
from ..core.types import Array, Indices
from .depth import Depth
from .geometry import Geometry
from .kernels.fluxes import balance_cells, set_paces, triangle_fluxes
from .kernels.tetrahedra import (
    CELL,
    COUPLED,
    END,
    FACE,
    FIRST_OPENING,
    START,
    WALL,
    CoupledTriangles,
    Tetrahedra,
    link,
    link_edges,
)
from .readers import OUTSIDE, Mesh
from .supermesh import Couplings
from .velocity import Velocities

_BYTES_PER_TETRAHEDRON = 80
_CELLS_PER_TASK = 8192
_LEAST_SPEED = 1e-6  # keeps weights positive where nothing moves, as a share of the mean speed


class Split:
    """The tetrahedra of a mesh, numbered cell by cell, and within a cell face by face."""

    def __init__(
        self,
        mesh: Mesh,
        geometry: Geometry,
        velocities: Velocities,
        flux: Array,
        openings: list[Indices],
        couplings: Couplings,
    ) -> None:
        """`openings` holds the faces of each opening. All other boundary faces are coupled, or walls."""
        self._sizes = mesh.faces.sizes
        cells = np.stack([mesh.owner, mesh.neighbour], axis=1).astype(np.int32)
        first_tets, cell_starts = self._numbering(cells)
        self._first_tets = first_tets[:, 0].copy()

        count = int(cell_starts[-1])
        remedy = "Cut the mesh down to the mixer, or resample the solution on a coarser one."
        if count > np.iinfo(np.int32).max:
            raise MemoryError(f"The mesh makes {count:,} tetrahedra, more than we can number. {remedy}")
        checks.memory(count * _BYTES_PER_TETRAHEDRON, f"Tracing through {len(geometry.volumes):,} cells", remedy)

        tets = Tetrahedra(
            nodes=np.concatenate([mesh.points, geometry.face_centres, geometry.cell_centres]),
            vertices=np.empty((count, 4), np.int32),
            across=np.full((count, 4), WALL, np.int32),
            rates=np.empty((count, 4), np.float32),
            paces=np.empty((count, 4), np.float32),
            volumes=np.empty(count, np.float32),
            speeds=np.empty(count, np.float32),
            stretch=1.0,
        )
        link(mesh.faces.corners, mesh.faces.starts, cells, first_tets, len(mesh.points), tets.vertices, tets.across)
        for number, faces in enumerate(openings):
            tets.across[self.on(faces), CELL] = FIRST_OPENING - number
        self.coupled = self._paired(couplings)
        tets.across[self.coupled.tets, CELL] = COUPLED

        velocity = np.concatenate([velocities.points, velocities.faces, velocities.cells])
        speed = np.linalg.norm(velocity, axis=1)
        floor = _LEAST_SPEED * float(np.linalg.norm(velocities.cells, axis=1).mean())
        outflow = triangle_fluxes(tets, velocity, flux, self._first_tets, self._sizes, floor)
        outflow[self.coupled.tets] = (outflow[self.coupled.tets] - outflow[self.coupled.partners]) / 2

        def finish(first_cell: int) -> None:
            starts = cell_starts[first_cell : first_cell + _CELLS_PER_TASK + 1]
            link_edges(starts, tets.vertices, tets.across)
            balance_cells(tets, velocity, outflow, starts, floor)
            set_paces(tets, speed, starts[0], starts[-1])

        for _ in each(finish, range(0, len(geometry.volumes), _CELLS_PER_TASK), "Splitting cells"):
            pass

        self.tetrahedra = tets
        self.cell_count = len(geometry.volumes)
        unmatched = tets.vertices[tets.across[:, FACE] == WALL]
        self.open_cells = len(np.unique(unmatched[unmatched[:, START] != unmatched[:, END], CELL]))

    def restore_depth(self, depth: Depth) -> None:
        """Stretch a 2D case to its true depth. Fluxes and volumes change alike, so the rates stay as they are."""
        tets = self.tetrahedra
        self.tetrahedra = tets._replace(
            nodes=depth.scaled(tets.nodes, depth.stretch), volumes=tets.volumes * depth.stretch, stretch=depth.stretch
        )

    def on(self, faces: Indices) -> Indices:
        """The tetrahedra behind these faces."""
        sizes = self._sizes[faces]
        before = np.cumsum(sizes) - sizes
        return np.repeat(self._first_tets[faces] - before, sizes) + np.arange(sizes.sum())

    def cell_of(self, tets: Indices | slice) -> Indices:
        """The cells that these tetrahedra belong to."""
        return self.tetrahedra.vertices[tets, CELL] - (len(self.tetrahedra.nodes) - self.cell_count)

    def triangles(self, tets: Indices) -> Array:
        """The pieces of face that these tetrahedra stand on, of shape (n, corner, axis)."""
        return self.tetrahedra.nodes[self.tetrahedra.vertices[tets, FACE:]]

    def outflow(self, tets: Indices) -> Array:
        """The flux out through those pieces."""
        return 3.0 * self.tetrahedra.rates[tets, CELL].astype(float) * self.tetrahedra.volumes[tets]

    def _paired(self, couplings: Couplings) -> CoupledTriangles:
        """The corners of a pair of faces run in opposite orders, so of n edges, edge k matches edge n - 2 - k."""
        sizes = self._sizes[couplings.first]
        first = self.on(couplings.first)
        edge = first - np.repeat(self._first_tets[couplings.first], sizes)
        second = np.repeat(self._first_tets[couplings.second], sizes) + (-2 - edge) % np.repeat(sizes, sizes)

        rotations = np.repeat(couplings.rotations, sizes, axis=0)
        tets = np.concatenate([first, second])
        order = np.argsort(tets)
        both_ways = np.concatenate([rotations.transpose(0, 2, 1), rotations])
        return CoupledTriangles(
            tets[order], np.concatenate([second, first])[order], np.ascontiguousarray(both_ways[order])
        )

    def _numbering(self, cells: Indices) -> tuple[Indices, Indices]:
        """The first tetrahedron on each side of each face, and the first of each cell."""
        cell = cells.ravel()
        counts = np.where(cell == OUTSIDE, 0, np.repeat(self._sizes, 2))
        order = np.argsort(cell, kind="stable")
        first_tets = np.empty(len(cell), np.int64)
        first_tets[order] = np.cumsum(counts[order]) - counts[order]

        # The first count is that of OUTSIDE, which is 0.
        cell_starts = np.cumsum(np.bincount(cell - OUTSIDE, counts).astype(np.int64))
        return first_tets.reshape(-1, 2), cell_starts
