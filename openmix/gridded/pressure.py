"""The least change to a velocity that keeps it from passing through walls, and from gathering or thinning out.

With F the flux through each face and D the matrix that sums what leaves each cell, the new flux is

    F + C D^T p,    where    (D C D^T) p = wanted - D F.

C holds the conductances of the faces that may change, so this is Poisson's equation for a pressure p, and no other
change with the same effect has less kinetic energy. Walls are closed, and p is 0 on the open parts of the boundary.

For `incompressible=True` every cell takes part, and wants no outflow. Otherwise only a band along the walls does, and
keeps the data's own divergence: what the data would carry into the land is led along it, and nothing else changes.

Walls run along the faces, so an oblique one is a staircase, which would brake the fluid. Two things make up for that.
The momentum that a wall takes from a cell goes to the cell's opposite face, so that the fluid along the wall keeps
the data's mean velocity. And a face passes most of its flux near a jutting corner, which flushes the nook behind it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..core import wrap
from ..core.types import Array, Indices, Mask
from ..markov.linear.laplacian import Laplacian
from .cell_paths import LAND, PLAIN
from .fluxes import Cells

BAND = 2
"""The width, in cells, of the band in which a wall turns the flow."""

_NO_FLOW = 1e-4  # the boundary is a wall where the flow across it stays under this share of the typical speed
_CORNER_SLOPE = 1.5  # the flow through a face is then 7/4 of its mean at a jutting corner, and 1/4 at the other end
_MOST_LOSS = 0.1
_MOST_FACTORISED = {2: 250_000, 3: 15_000}  # cells, by dimension; past these, multigrid is faster


class Projection:
    """Turns the vectors of one time into the flow through the faces of the `active` cells.

    `samples` are vectors at some times, 0 on land. They show which parts of the boundary are closed.
    """

    def __init__(self, cells: Cells, samples: Sequence[Array], incompressible: bool) -> None:
        self.cells = cells
        self.incompressible = incompressible
        self.active = cells.fluid if incompressible else cells.fluid & cells.near(~cells.fluid, BAND)

        self._passable = cells.wet & ~_closed_rim(cells, samples)
        self._faces = cells.faces_of(self.active)
        self._outflow = cells.outflow(self.active)
        self._corners = [cells.corners(axis)[self._faces].astype(np.int8) for axis in range(cells.dim)]

        free = self._passable & np.logical_and(*cells.sides(self.active, outside=True))
        self._conductances = cells.conductances() * free
        dimension = cells.dim if incompressible else 2  # a band is at most a surface
        direct = len(self._faces) <= _MOST_FACTORISED[dimension]
        self._laplacian = Laplacian(self._outflow, self._conductances, direct=direct)

    def rows(self) -> Indices:
        """For each cell, its row in `face_flows`, or else PLAIN or LAND."""
        rows = np.where(self.cells.fluid, PLAIN, LAND).astype(np.int32)
        rows[self.active] = np.arange(len(self._faces))
        return rows.ravel()

    def face_flows(self, vectors: Array) -> Array:
        """The flow through the active cells' faces, laid out as in `kernel.cells.Faces`."""
        measured, fluxes = self._projected(vectors)

        # Where the band ends, its flow must fit the data's, so the band takes its slopes from the data.
        sloping = fluxes if self.incompressible else measured
        flows = np.empty((*self._faces.shape, self.cells.dim))
        for axis in range(self.cells.dim):
            flows[..., axis] = self.cells.slopes(sloping, self._passable, axis)[self._faces]
            flows[..., axis] += _CORNER_SLOPE * self._corners[axis] * fluxes[self._faces]
            flows[:, axis, :, axis] = fluxes[self._faces[:, axis]]
        flows /= self.cells.sizes[self.active].reshape(-1, 1, 1, 1)
        return flows

    def change(self, samples: Sequence[Array]) -> float:
        """The root mean square of the change in velocity over that of the velocity, throughout the fluid."""
        resistances = 1 / self.cells.conductances()  # a flux squared, times this, is twice its kinetic energy
        changed = 0.0
        whole = 0.0
        for vectors in samples:
            measured, fluxes = self._projected(vectors)
            changed += float(resistances @ (fluxes - measured) ** 2)
            whole += float(resistances @ measured**2)
        return float(np.sqrt(changed / whole)) if whole else 0.0

    def dammed(self, samples: Sequence[Array]) -> float:
        """Of the flow between the band and the rest of the fluid, the share that finds no way along the walls."""
        fixed = (self._conductances == 0)[self._faces]
        stuck = 0.0
        exchanged = 0.0
        for vectors in samples:
            measured = self.cells.fluxes(vectors) * self._passable
            stuck += np.abs(self._surplus(self._outflow @ measured)).sum()
            exchanged += np.abs(measured[self._faces][fixed]).sum()
        return float(stuck / exchanged) if exchanged else 0.0

    def _projected(self, vectors: Array) -> tuple[Array, Array]:
        """The fluxes that the data gives, and the new ones."""
        unhindered = self.cells.fluxes(vectors)
        measured = unhindered * self._passable

        # A wall's flux would have moved half a cell of fluid, and the opposite face's moves a whole one.
        blocked = (unhindered * self.cells.walls)[self._faces]
        opposite = self._faces[..., ::-1]
        fluxes = measured + self._passable * np.bincount(opposite.ravel(), blocked.ravel() / 2, len(measured))

        lacking = -(self._outflow @ fluxes)
        if not self.incompressible:
            lacking += self._own_outflow(measured)

        # No change within a sealed basin alters its total, so that stays, spread evenly.
        volumes = self.cells.volumes[self.active]
        components = self._laplacian.components
        lacking -= (self._surplus(lacking) / np.bincount(components, volumes))[components] * volumes

        pressure = self._laplacian.solve(lacking)
        return measured, fluxes + self._conductances * (self._outflow.T @ pressure)

    def _surplus(self, values: Array) -> Array:
        """The sum over each sealed basin, and 0 for an open one."""
        return np.bincount(self._laplacian.components, values) * self._laplacian.is_floating

    def _own_outflow(self, fluxes: Array) -> Array:
        """What leaves each active cell by the data's own divergence. At a wall, that of the neighbours stands in.

        A sink in slow water at a wall would keep all that it drew in. So a cell gains or loses only a small share of
        what passes through it, and a nook, which has several walls, nothing.
        """
        from scipy import ndimage

        known = self.active & (self._wall_counts == 0)
        divergence = np.zeros(known.shape)
        divergence[self.active] = self._outflow @ fluxes / self.cells.volumes[self.active]

        modes = wrap.modes(self.cells.wrap, self.cells.dim, otherwise="constant")
        neighbours = ndimage.uniform_filter(known.astype(float), 3, mode=modes)
        nearby = ndimage.uniform_filter(divergence * known, 3, mode=modes)
        one_neighbour = 1 / 3**self.cells.dim
        estimate = np.where(known, divergence, nearby / np.maximum(neighbours, one_neighbour))
        estimate[self._wall_counts > 1] = 0

        passing = np.abs(fluxes[self._faces]).sum(axis=(1, 2)) / 2
        outflow = (estimate * self.cells.volumes)[self.active]
        return np.asarray(np.clip(outflow, -_MOST_LOSS * passing, _MOST_LOSS * passing))

    @cached_property
    def _wall_counts(self) -> Indices:
        """The number of walls of each active cell."""
        counts = np.zeros(self.active.shape, np.int8)
        counts[self.active] = self.cells.walls[self._faces].sum(axis=(1, 2))
        return counts


def _closed_rim(cells: Cells, samples: Sequence[Array]) -> Mask:
    """The faces on the grid's boundary that nothing crosses at any time."""
    largest = np.zeros(len(cells.wet))
    for vectors in samples:
        largest = np.maximum(largest, np.abs(cells.fluxes(vectors)) * cells.wet)
    speeds = cells.speeds(largest)
    return cells.rim & (speeds <= _NO_FLOW * speeds.sum() / max(cells.wet.sum(), 1))
