"""Chains as NetCDF files. The book's page on formats describes them."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import wrap as wrapping
from ..core.grid import Grid
from ..core.netcdf import get_matrix, put_matrix, read_dataset, write_dataset
from ..core.partition import Cells, Partition
from ..core.types import Attrs
from . import migration
from .geometry import MeshPartition
from .openings import Faces, Openings
from .properties import Properties

CHAIN = "openmix chain"
CHAIN_VERSION = 4

_FACE_ARRAYS = ("opening", "flux", "phase", "state")
_FACE_POINTS = ("points", "shown_at", "extents")
_FACTS = ("are_surfaces", "overhang", "is_steady")
_BLOCKS = ("entering", "leaving", "direct")


def write(
    path: str | os.PathLike[str],
    matrix: sparse.csr_array,
    partition: Partition,
    openings: Openings,
    properties: Properties,
    attrs: Attrs,
) -> None:
    """Store the parts of a chain. Any partition but a grid is stored as `Cells`, and a mesh's adds its geometry."""
    data = xr.Dataset(attrs={"settings": _json(attrs), "properties": _json(asdict(properties))})
    put_matrix(data, "", matrix)
    if isinstance(partition, Grid):
        _put_grid(data, partition)
    else:
        _put_cells(data, partition)
    if isinstance(partition, MeshPartition):
        data = data.merge(partition.variables(), combine_attrs="no_conflicts")
    _put_openings(data, openings)
    write_dataset(path, data, CHAIN, CHAIN_VERSION)


def read(
    path: str | os.PathLike[str], with_mesh: Callable[[xr.Dataset, Cells], Partition]
) -> tuple[sparse.csr_array, Partition, Openings, Properties, Attrs]:
    """The parts that `write` stored, in this or any earlier format. `with_mesh` adds a mesh's geometry to cells."""
    data = read_dataset(path, CHAIN, CHAIN_VERSION)
    try:
        states = len(data["indptr"]) - 1
        matrix = get_matrix(data, "", (states, states))
        attrs = json.loads(data.attrs["settings"])
        partition: Partition = _get_grid(data) if "grid" in data.attrs else _get_cells(data, states)
        if isinstance(partition, Cells) and "mesh_state" in data:
            partition = with_mesh(data, partition)
        if partition.states != states:
            raise ValueError("its partition does not fit its matrix")

        if data.attrs["format_version"] < CHAIN_VERSION:
            return (
                matrix,
                partition,
                migration.openings(data, partition, attrs),
                migration.properties(data, attrs),
                attrs,
            )
        return matrix, partition, _get_openings(data, states), Properties(**json.loads(data.attrs["properties"])), attrs
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(f"path {str(path)!r} is incomplete ({error}). Compute the chain anew.") from error


def _json(values: Attrs) -> str:
    return json.dumps(values, default=lambda value: np.asarray(value).tolist())


def _optional(data: xr.Dataset, name: str) -> np.ndarray | None:
    return data[name].values if name in data else None


def _put_grid(data: xr.Dataset, grid: Grid) -> None:
    names = ("lower", "upper", "shape", "spherical", "wrap", "ends")
    data.attrs["grid"] = _json({name: getattr(grid, name) for name in names})
    if grid.fluid is not None:
        data["fluid"] = grid.dims, grid.fluid
    if grid.contents is not None:
        data["contents"] = "state", grid.contents


def _get_grid(data: xr.Dataset) -> Grid:
    layout = json.loads(data.attrs["grid"])
    lower, upper, shape = (tuple(layout[name]) for name in ("lower", "upper", "shape"))
    fluid, contents = _optional(data, "fluid"), _optional(data, "contents")
    wrap = wrapping.checked(layout.get("wrap"), len(shape))
    return Grid(lower, upper, shape, fluid, layout["spherical"], contents, wrap, layout["ends"])


def _put_cells(data: xr.Dataset, partition: Partition) -> None:
    if len(partition.positions):
        data["positions"] = ("axis", "state"), partition.positions
        data["volumes"] = "state", partition.volumes
        data.attrs["unit_volume"] = partition.unit_volume
    if isinstance(partition, Cells) and partition.extents is not None:
        data["extents"] = ("axis", "state"), partition.extents


def _get_cells(data: xr.Dataset, states: int) -> Cells:
    if "positions" not in data:
        return Cells.abstract(states)
    return Cells(
        data["positions"].values, data["volumes"].values, float(data.attrs["unit_volume"]), _optional(data, "extents")
    )


def _put_openings(data: xr.Dataset, openings: Openings) -> None:
    facts: Attrs = {name: getattr(openings, name) for name in _FACTS}
    for kind, faces in (("inlet", openings.inlet), ("outlet", openings.outlet)):
        facts[kind] = faces.names
        for name in _FACE_ARRAYS:
            data[f"{kind}_{name}"] = f"{kind}_face", getattr(faces, name)
        for name in _FACE_POINTS:
            if getattr(faces, name) is not None:
                data[f"{kind}_{name}"] = (f"{kind}_axis", f"{kind}_face"), getattr(faces, name)

    for name in _BLOCKS:
        put_matrix(data, f"{name}_", getattr(openings, name))
    data["inside"] = "state", openings.inside
    data.attrs["openings"] = _json(facts)


def _get_openings(data: xr.Dataset, states: int) -> Openings:
    facts = json.loads(data.attrs["openings"])

    def faces(kind: str) -> Faces:
        arrays = {
            name: data[f"{kind}_{name}"].values for name in _FACE_ARRAYS + _FACE_POINTS if f"{kind}_{name}" in data
        }
        return Faces(tuple(facts[kind]), **arrays)

    inlet, outlet = faces("inlet"), faces("outlet")
    return Openings(
        inlet,
        outlet,
        entering=get_matrix(data, "entering_", (len(inlet), states)),
        leaving=get_matrix(data, "leaving_", (states, len(outlet))),
        direct=get_matrix(data, "direct_", (len(inlet), len(outlet))),
        inside=data["inside"].values,
        **{name: facts[name] for name in _FACTS},
    )
