"""The openings and properties of a chain that was stored in format 1, 2 or 3.

Version 2 added the states' contents and the surfaces to version 1, and version 3 the axes that wrap.
"""

import json

import numpy as np
import xarray as xr

from ..core.grid import Grid
from ..core.netcdf import get_matrix
from ..core.partition import Partition
from ..core.types import Array, Attrs
from .openings import Faces, Openings, regions, slabs, window_faces
from .properties import NOISY_DATA, SLOW_FLUID, Properties


def openings(data: xr.Dataset, grid: Partition, attrs: Attrs) -> Openings:
    """Those formats kept a channel's slabs, a window's regions and a window's surfaces in three different ways."""
    if not isinstance(grid, Grid):
        return regions(grid, {}, {})

    layout = json.loads(data.attrs["grid"])
    are_surfaces = layout.get("surfaces", False)
    if grid.ends:
        return slabs(grid, data["inlet"].values, data["outlet"].values, attrs["bounds"][0][1], are_surfaces)

    def shares(kind: str) -> dict[str, Array]:
        rows = {name: row for row, name in enumerate(layout["ports"]) if name.startswith(f"{kind} ")}
        return {name.removeprefix(f"{kind} "): data["ports"].values[row] for name, row in rows.items()}

    def faces(kind: str) -> Faces:
        arrays = (data[f"{kind}_{name}"].values for name in ("port", "flux", "phase", "beside", "index"))
        return window_faces(grid, list(shares(kind)), *arrays)

    if not are_surfaces:
        return regions(grid, shares("inlet"), shares("outlet"))

    inlet, outlet = faces("inlet"), faces("outlet")
    return Openings(
        inlet,
        outlet,
        entering=get_matrix(data, "entering_", (len(inlet), grid.states)),
        leaving=get_matrix(data, "leaving_", (grid.states, len(outlet))),
        direct=get_matrix(data, "direct_", (len(inlet), len(outlet))),
        inside=np.ones(grid.states, bool),
        are_surfaces=True,
    )


def properties(data: xr.Dataset, attrs: Attrs) -> Properties:
    """Those formats left these to be read from the record of how the chain was made."""
    layout = json.loads(data.attrs.get("grid", "{}"))
    flow, method = attrs.get("flow"), attrs.get("method")
    may_be_noisy = flow == "gridded" and not attrs.get("incompressible")
    return Properties(
        period=attrs.get("period", 1),
        repeats=attrs.get("periodic") is not False or bool(np.ndim(attrs["t0"])),
        is_map=flow == "map",
        is_closed=layout.get("walled", False) and "outlet" not in data,
        diffusivity=attrs.get("diffusivity"),
        is_counted=method in ("sampling", "counting"),
        conditional_times=method in ("conservative", "counting"),
        lists_every_class=flow in ("double_gyre", "lid_driven_cavity"),
        advice_on_traps=NOISY_DATA if may_be_noisy else SLOW_FLUID if attrs.get("keeps_volume") else "",
    )
