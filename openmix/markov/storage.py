"""Chains as NetCDF files. The book's reference chapter describes the format."""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..core.files import atomic
from ..core.grid import Domain, Grid

FORMAT_VERSION = 1


def write_dataset(path: str | os.PathLike[str], data: xr.Dataset, kind: str) -> None:
    """Stamp a Dataset with its kind and format version, and store it compressed and with checksums."""
    data = data.assign_attrs(format=kind, format_version=FORMAT_VERSION, openmix_version=version("openmix"))
    options = {"zlib": True, "complevel": 1, "fletcher32": True}
    numeric = [name for name, array in data.data_vars.items() if array.size > 1 and array.dtype.kind in "fiu"]
    with atomic(path) as scratch:
        data.to_netcdf(scratch, engine="netcdf4", encoding=dict.fromkeys(numeric, options))


def read_dataset(path: str | os.PathLike[str], kind: str) -> xr.Dataset:
    """The whole of a file that `write_dataset` stored as this kind."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"path {str(path)!r} is no file. Check the name and the working folder.")
    try:
        data = xr.load_dataset(path, engine="netcdf4")
    except PermissionError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise ValueError(
            f"path {str(path)!r} is truncated, damaged or not NetCDF ({error}). Copy it again, or compute it anew."
        ) from error
    if data.attrs.get("format") != kind:
        raise ValueError(f"path {str(path)!r} holds no {kind}. Open other NetCDF files with xarray.")
    if (found := data.attrs.get("format_version")) != FORMAT_VERSION:
        raise ValueError(
            f"path {str(path)!r} has format version {found}, and this openmix reads version {FORMAT_VERSION}. "
            "Upgrade openmix."
        )
    return data


def write(path: str | os.PathLike[str], matrix: sparse.csr_array, domain: Domain | None, attrs: Any) -> None:
    data = xr.Dataset(
        {
            "indptr": ("bound", matrix.indptr),
            "indices": ("entry", matrix.indices),
            "data": ("entry", matrix.data),
        },
        attrs={"settings": json.dumps(attrs, default=lambda value: np.asarray(value).tolist())},
    )
    if domain is not None:
        grid = domain.grid
        layout = {name: getattr(grid, name) for name in ("lower", "upper", "shape", "spherical")}
        data.attrs["grid"] = json.dumps(
            {**layout, "ends": domain.ends, "walled": domain.walled, "ports": list(domain.ports)}
        )
        if grid.fluid is not None:
            data["fluid"] = grid.dims, grid.fluid
        for name in ("inlet", "outlet"):
            if (shares := getattr(domain, name)) is not None:
                data[name] = "state", shares
        if domain.ports:
            data["ports"] = ("port", "state"), np.array(list(domain.ports.values()))
    write_dataset(path, data, "openmix chain")


def read(path: str | os.PathLike[str]) -> tuple[sparse.csr_array, Domain | None, dict[str, Any]]:
    data = read_dataset(path, "openmix chain")
    arrays = {name: array.values for name, array in data.variables.items()}
    try:
        n = len(arrays["indptr"]) - 1
        matrix = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=(n, n))
        matrix.check_format()
        domain = None
        if "grid" in data.attrs:
            layout = json.loads(data.attrs["grid"])
            lower, upper, shape = (tuple(layout[name]) for name in ("lower", "upper", "shape"))
            grid = Grid(lower, upper, shape, arrays.get("fluid"), layout["spherical"])
            if grid.states != n:
                raise ValueError("its grid does not fit its matrix")
            ports = dict(zip(layout["ports"], arrays.get("ports", []), strict=True))
            domain = Domain(grid, arrays.get("inlet"), arrays.get("outlet"), layout["ends"], layout["walled"], ports)
        return matrix, domain, json.loads(data.attrs["settings"])
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(f"path {str(path)!r} is incomplete ({error}). Compute the chain anew.") from error
