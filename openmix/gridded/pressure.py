"""Pressure projection: the smallest change to a velocity that removes its flow through walls, or all its divergence.

With F the flux through each face and D the matrix that gives each cell's net outflow, the new flux is

    F + C D^T p,    where    (D C D^T) p = target - D F.

C holds the conductances of the faces that may change, so this is Poisson's equation for a pressure p, and no other
change with the same effect has less kinetic energy. Walls are closed, and p is 0 on the open parts of the boundary.

For `incompressible=True` every cell takes part, and the target is 0. Otherwise only a band along the walls does, and
the target is the data's own divergence: flow into the land is diverted along it, and nothing else changes.

Walls run along the faces, so an oblique one is a staircase, which would slow the fluid. Two terms compensate for that.
The momentum that a wall removes from a cell is added at the cell's opposite face, so that fluid along the wall keeps
the data's mean velocity. And a face's flux is concentrated towards a convex corner, which flushes the concave one.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..core import wrap
from ..core.types import Array, Indices, Mask
from ..markov.linear.laplacian import Laplacian
from .cell_paths import INTERPOLATED, LAND
from .fluxes import DualCells

_BAND_WIDTH = 2  # in cells: the band along a wall in which the flow is diverted
_WALL_SPEED_RATIO = 1e-4  # the boundary is a wall where its normal speed stays below this fraction of the mean speed
_CORNER_SLOPE = 1.5  # the flow through a face is then 7/4 of its mean at a convex corner, and 1/4 at the other end
_MAX_NET_OUTFLOW = 0.1  # of a cell in the band, relative to its throughput
_MAX_FACTORISED = {2: 250_000, 3: 15_000}  # cells, by dimension; above these, multigrid is faster


class PressureProjection:
    """Maps the vectors of one time to the flow through the faces of the `active` cells.

    `samples` are vectors at some times, 0 on land. They show which parts of the boundary are closed.
    """

    def __init__(self, cells: DualCells, samples: Sequence[Array], incompressible: bool) -> None:
        self.cells = cells
        self.incompressible = incompressible
        self.active = cells.fluid if incompressible else cells.fluid & cells.dilate(~cells.fluid, _BAND_WIDTH)

        self._passable = cells.fluid_faces & ~_closed_boundary(cells, samples)
        self._faces = cells.faces_of(self.active)
        self._incidence = cells.incidence(self.active)
        self._corners = [cells.corners(axis)[self._faces].astype(np.int8) for axis in range(cells.dim)]

        free = self._passable & np.logical_and(*cells.sides(self.active, outside=True))
        self._conductances = cells.conductances() * free
        dimension = cells.dim if incompressible else 2  # a band is at most a surface
        direct = len(self._faces) <= _MAX_FACTORISED[dimension]
        self._laplacian = Laplacian(self._incidence, self._conductances, direct=direct)

    def rows(self) -> Indices:
        """For each cell, its row in `face_flows`, or else INTERPOLATED or LAND."""
        rows = np.where(self.cells.fluid, INTERPOLATED, LAND).astype(np.int32)
        rows[self.active] = np.arange(len(self._faces))
        return rows.ravel()

    def face_flows(self, vectors: Array) -> Array:
        """The flow through the active cells' faces, laid out as in `cell_paths.FaceFlows`."""
        measured, fluxes = self._projected(vectors)

        # Where the band ends, its flow must match the data's, so the band takes its slopes from the data.
        sloping = fluxes if self.incompressible else measured
        flows = np.empty((*self._faces.shape, self.cells.dim))
        for axis in range(self.cells.dim):
            flows[..., axis] = self.cells.slopes(sloping, self._passable, axis)[self._faces]
            flows[..., axis] += _CORNER_SLOPE * self._corners[axis] * fluxes[self._faces]
            flows[:, axis, :, axis] = fluxes[self._faces[:, axis]]
        flows /= self.cells.sizes[self.active].reshape(-1, 1, 1, 1)
        return flows

    def relative_change(self, samples: Sequence[Array]) -> float:
        """The root mean square of the change in velocity over that of the velocity, throughout the fluid."""
        resistances = 1 / self.cells.conductances()  # a flux squared, times this, is twice its kinetic energy
        changed = 0.0
        whole = 0.0
        for vectors in samples:
            measured, fluxes = self._projected(vectors)
            changed += float(resistances @ (fluxes - measured) ** 2)
            whole += float(resistances @ measured**2)
        return float(np.sqrt(changed / whole)) if whole else 0.0

    def blocked_fraction(self, samples: Sequence[Array]) -> float:
        """Of the flow between the band and the rest of the fluid, the fraction that cannot be diverted along walls."""
        fixed = (self._conductances == 0)[self._faces]
        blocked_flux = 0.0
        exchanged = 0.0
        for vectors in samples:
            measured = self.cells.fluxes(vectors) * self._passable
            blocked_flux += np.abs(self._closed_sums(self._incidence @ measured)).sum()
            exchanged += np.abs(measured[self._faces][fixed]).sum()
        return float(blocked_flux / exchanged) if exchanged else 0.0

    def _projected(self, vectors: Array) -> tuple[Array, Array]:
        """The data's fluxes, and the projected ones."""
        without_walls = self.cells.fluxes(vectors)
        measured = without_walls * self._passable

        # A wall face's control volume is half a cell, and the opposite face's is a whole one.
        blocked = (without_walls * self.cells.walls)[self._faces]
        opposite = self._faces[..., ::-1]
        fluxes = measured + self._passable * np.bincount(opposite.ravel(), blocked.ravel() / 2, len(measured))

        source = -(self._incidence @ fluxes)
        if not self.incompressible:
            source += self._target_outflow(measured)

        # The net outflow of a closed region cannot change, so it is spread evenly over its volume.
        volumes = self.cells.volumes[self.active]
        components = self._laplacian.components
        source -= (self._closed_sums(source) / np.bincount(components, volumes))[components] * volumes

        pressure = self._laplacian.solve(source)
        return measured, fluxes + self._conductances * (self._incidence.T @ pressure)

    def _closed_sums(self, values: Array) -> Array:
        """The sum over each connected region without an opening, and 0 for the others."""
        return np.bincount(self._laplacian.components, values) * self._laplacian.is_floating

    def _target_outflow(self, fluxes: Array) -> Array:
        """Each active cell's net outflow by the data's divergence, which at a wall is the mean of the neighbours'.

        A sink in slow fluid at a wall would trap all that it drew in. So the net outflow is limited to a small fraction
        of the cell's throughput, and is 0 in a concave corner, which has several walls.
        """
        from scipy import ndimage

        known = self.active & (self._wall_counts == 0)
        divergence = np.zeros(known.shape)
        divergence[self.active] = self._incidence @ fluxes / self.cells.volumes[self.active]

        modes = wrap.modes(self.cells.wrap, self.cells.dim, otherwise="constant")
        neighbours = ndimage.uniform_filter(known.astype(float), 3, mode=modes)
        nearby = ndimage.uniform_filter(divergence * known, 3, mode=modes)
        one_neighbour = 1 / 3**self.cells.dim
        estimate = np.where(known, divergence, nearby / np.maximum(neighbours, one_neighbour))
        estimate[self._wall_counts > 1] = 0

        throughput = np.abs(fluxes[self._faces]).sum(axis=(1, 2)) / 2
        outflow = (estimate * self.cells.volumes)[self.active]
        return np.asarray(np.clip(outflow, -_MAX_NET_OUTFLOW * throughput, _MAX_NET_OUTFLOW * throughput))

    @cached_property
    def _wall_counts(self) -> Indices:
        """The number of walls of each active cell."""
        counts = np.zeros(self.active.shape, np.int8)
        counts[self.active] = self.cells.walls[self._faces].sum(axis=(1, 2))
        return counts


def _closed_boundary(cells: DualCells, samples: Sequence[Array]) -> Mask:
    """The faces on the grid's boundary with a negligible flux in every sample."""
    largest = np.zeros(len(cells.fluid_faces))
    for vectors in samples:
        largest = np.maximum(largest, np.abs(cells.fluxes(vectors)) * cells.fluid_faces)
    speeds = cells.speeds(largest)
    return cells.boundary_faces & (speeds <= _WALL_SPEED_RATIO * speeds.sum() / max(cells.fluid_faces.sum(), 1))
