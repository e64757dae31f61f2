"""The partition of a mesh into its cells, or into connected groups of them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..core.partition import Cells, listed_field
from ..core.types import Array, Field, Indices, Points
from . import compartments, export
from .cells import Polyhedra
from .readers import OUTSIDE

if TYPE_CHECKING:
    from ..markov.chain import Chain

_OFF_FACES = 1e-6  # of the mesh's size. A section lies this far past its level, so that rounding cannot choose.
_NEGLIGIBLE_NET_FLUX = 1e-3  # of the flux both ways


@dataclass(frozen=True, eq=False)
class MeshCells(Cells):
    """Implements `markov.geometry.MeshPartition`, which describes the methods."""

    cells: Polyhedra = field(kw_only=True)
    state_of_cell: Indices = field(kw_only=True)

    @classmethod
    def of(cls, cells: Polyhedra, volumes: Array, state_of_cell: Indices) -> "MeshCells":
        """From the cells' volumes, and the state that each belongs to."""
        totals = np.bincount(state_of_cell, volumes)
        centres = np.array([np.bincount(state_of_cell, volumes * along) for along in cells.geometry.cell_centres.T])
        centres = np.asarray(centres / totals, float)

        extents = np.zeros_like(centres)
        for axis, centre in enumerate(centres[:, state_of_cell]):
            low, high = cells.cell_range(axis)
            np.maximum.at(extents[axis], state_of_cell, 2 * np.maximum(high - centre, centre - low))

        unit = float(totals.mean())
        return cls(centres, totals / unit, unit, extents, cells=cells, state_of_cell=state_of_cell)

    @property
    def width(self) -> float:
        dim = 2 if len(self.cells.depth) else 3
        widths = np.bincount(self.state_of_cell, self.cells.widths**dim) ** (1 / dim)
        return float(np.quantile(widths, 0.5, weights=self.volumes, method="inverted_cdf"))

    @property
    def eddy_diffusivity(self) -> Array:
        eddy = self.cells.eddy_diffusivity
        if not len(eddy):
            return np.zeros(self.states)
        volumes = np.abs(self.cells.geometry.volumes)
        return np.bincount(self.state_of_cell, eddy * volumes) / np.bincount(self.state_of_cell, volumes)

    def wall_distance(self, name: str, points: Points) -> Array:
        return self.cells.wall_distance(name, points)

    def section(self, values: Array, axis: int, level: float) -> Field:
        """By continuity, the flux through the plane in a cell is what leaves by its faces beyond the plane."""
        cells, mesh = self.cells, self.cells.mesh
        low, high = cells.face_range(axis)
        name = "xyz"[axis]
        margin = _OFF_FACES * (high.max() - low.min())
        if not low.min() - margin <= level <= high.max() + margin:
            raise ValueError(f"{name} is {level:g}, but the mesh lies from {low.min():g} to {high.max():g}, in metres.")
        cut_at = min(level + margin, high.max() - margin)

        beyond = ((high - cut_at) / np.maximum(high - low, 1e-3 * margin)).clip(0, 1) * cells.flux
        cell_low, cell_high = cells.cell_range(axis)
        cut = np.flatnonzero((cell_low < cut_at) & (cut_at < cell_high))
        flux = mesh.cell_sums(beyond, -beyond)[cut]
        if np.abs(flux).sum() <= _OFF_FACES * np.abs(cells.flux[mesh.neighbour != OUTSIDE]).mean():
            raise ValueError(f"No fluid crosses the plane {name} = {level:g}. Choose one across the flow.")
        if flux.sum() < -_NEGLIGIBLE_NET_FLUX * np.abs(flux).sum():
            flux = -flux

        centres = cells.geometry.cell_centres[cut].T.copy()
        extents = np.array([np.ptp(cells.cell_range(along), axis=0)[cut] for along in range(3)])
        centres[axis], extents[axis] = level, 0
        on_plane = values[self.state_of_cell]
        if values.dtype.kind == "f":  # labels of sets are not interpolated
            on_plane = cells.values_on_plane(on_plane, axis, level)
        return listed_field("face", on_plane[cut], centres, extents, np.maximum(flux, 0)).assign_attrs(surface=1)

    def compartments(self, chain: "Chain", count: int) -> xr.Dataset:
        return compartments.compartments(chain, self.cells, self.state_of_cell, count)

    def write_vtk(self, path: str | os.PathLike[str], fields: Mapping[str, Array]) -> None:
        on_cells = {name: values[self.state_of_cell] for name, values in fields.items()}
        export.write_vtu(path, self.cells.mesh, on_cells)

    def variables(self) -> xr.Dataset:
        return self.cells.variables().assign(mesh_state=("mesh_cell", self.state_of_cell))


def from_variables(data: xr.Dataset, plain: Cells) -> MeshCells:
    """The partition whose `variables` were stored beside these plain cells."""
    parts = plain.positions, plain.volumes, plain.unit_volume, plain.extents
    return MeshCells(*parts, cells=Polyhedra.from_variables(data), state_of_cell=data["mesh_state"].values)
