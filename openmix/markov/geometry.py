"""What a chain can do only if its states are the cells of a mesh, whose faces and walls are known."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import pandas as pd
import xarray as xr

from ..core.files import atomic
from ..core.partition import Partition
from ..core.types import Array, Field, Points

if TYPE_CHECKING:
    from .chain import Chain


@runtime_checkable
class MeshPartition(Protocol):
    """The extension `mesh` implements this."""

    @property
    def eddy_diffusivity(self) -> Array:
        """What turbulence adds to the diffusivity in each state."""

    def wall_distance(self, name: str, points: Points) -> Array:
        """How far each point is from the wall of this name."""

    def section(self, values: Array, axis: int, level: float) -> Field:
        """A value for each state, on the plane across an axis, weighted by the flux through it."""

    def compartments(self, chain: "Chain", count: int) -> xr.Dataset:
        """What `Chain.compartments` returns."""

    def write_vtk(self, path: str | os.PathLike[str], fields: Mapping[str, Array]) -> None:
        """Write arrays with a value for each state on the mesh's cells."""

    def variables(self) -> xr.Dataset:
        """What a stored chain must keep, beside the states' centres and volumes."""


def of_mesh(partition: Partition, what: str, otherwise: str) -> MeshPartition:
    """The partition, if it is a mesh's. The error says `what` was asked for, and what to do `otherwise`."""
    if not isinstance(partition, MeshPartition):
        raise TypeError(f"{what} needs the chain of a mesh, om.ulam(om.from_mesh(...)). For this chain, {otherwise}.")
    return partition


def write_network(folder: str | os.PathLike[str], network: xr.Dataset) -> None:
    """Write `zones.csv` and `flows.csv`. A flow's ends are the number of a zone, or "inlet NAME" or "outlet NAME"."""

    def flows(table: xr.DataArray, source: str, target: str) -> list[tuple[str, str, float]]:
        return [(source.format(a), target.format(b), flow) for (a, b), flow in table.to_series().items() if flow > 0]

    rows = flows(network.inlet_flow, "inlet {}", "{}") + flows(network.exchange, "{}", "{}")
    rows += flows(network.outlet_flow, "{}", "outlet {}")
    tables = {
        "zones.csv": network[["volume", "inflow", "outflow"]].to_dataframe().reset_index(),
        "flows.csv": pd.DataFrame(rows, columns=["source", "target", "flow"]),
    }
    for name, table in tables.items():
        with atomic(Path(folder, name)) as scratch:
            table.to_csv(scratch, index=False, encoding="utf-8")
