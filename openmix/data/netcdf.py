"""Open NetCDF files, and give their variables the standard names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from .lattice import RESAMPLE
from .names import identify, missing


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def opened(path: Path) -> xr.Dataset:
    """The file, not yet loaded. Its times are not decoded."""
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    try:  # the C library would read the missing end of a classic file as zeros; SciPy's reader notices
        data = xr.open_dataset(
            path, engine="scipy" if classic else "netcdf4", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError, TypeError, IndexError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged NetCDF. Copy it again.") from error
    if not classic and path.stat().st_size < data.nbytes / 2 and path.read_bytes()[:3] == b"CDF":
        raise ValueError(f"{path} is truncated NetCDF. Copy it again.")
    return data


def loaded(data: xr.Dataset, where: str) -> xr.Dataset:
    needed = 40.0 * sum(variable.size for variable in data.variables.values())
    checks.memory(needed, f"Reading {where}", "Open it with xarray, select a part, and pass that Dataset.")
    try:
        return data.compute()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{where} is truncated or damaged NetCDF. Copy it again.") from error


def unit_of(variable: Any) -> str:
    return next((str(v) for key, v in variable.attrs.items() if str(key).lower() in ("units", "unit")), "")


def labels(variables: Mapping[Any, Any]) -> dict[Any, list[str]]:
    """Each variable's name, and those of its attributes that say what it is."""
    telling = ("standard_name", "axis", "cf_role")
    return {k: [str(k), *(str(v.attrs[a]) for a in telling if a in v.attrs)] for k, v in variables.items()}


def standard(data: xr.Dataset, names: Mapping[str, Any], where: str) -> xr.Dataset:
    """Whichever of u, v and w are here, over whichever of t, x, y and z."""
    parts = identify(labels({k: v for k, v in data.data_vars.items() if v.ndim >= 2}), "uvw", names, where)
    if not parts and identify(labels(data.data_vars), "u", names, where):
        raise ValueError(f"{where} lists its vectors along one dimension. {RESAMPLE}")
    if not parts:
        return xr.Dataset(attrs={"found": list(map(str, data.data_vars))})
    arrays = [data[name] for name in parts.values()]
    if len({frozenset(d for d in a.dims if a.sizes[d] > 1) for a in arrays}) > 1:
        raise ValueError(f"In {where}, the components have dimensions {[a.dims for a in arrays]}. {RESAMPLE}")
    dims = dict.fromkeys(dim for array in arrays for dim in array.dims)
    nearby = {k: v for k, v in data.variables.items() if k not in parts.values() and set(v.dims) <= set(dims)}
    own = {dim: nearby.get(dim, xr.Variable((), 0)) for dim in dims}
    roles = identify(labels(own), "txyz", names, where)
    others = {k: v for k, v in nearby.items() if k not in dims and v.ndim <= 2}
    coords, order = {}, dict[Any, str]()
    for role in "txyz":
        name = roles.get(role)
        variable = nearby.get(name)
        if variable is None or (role != "t" and _counts(variable)):  # the positions may be in another variable
            name = identify(labels(others), role, names, where).get(role, name)
            variable = nearby.get(name)
        if variable is not None:
            variable = _line(variable, name, where) if variable.ndim == 2 else variable
            unit = unit_of(variable) or "degrees" * (role in "xy" and str(name).lower().startswith(("lon", "lat")))
            coords[role] = role, variable.values.ravel(), {"units": unit, "calendar": variable.attrs.get("calendar")}
            order |= dict.fromkeys(variable.dims, role)
    if len(order) < sum(len(c[1]) > 1 for c in coords.values()):
        raise ValueError(f"{where} lists its points along one dimension. {RESAMPLE}")
    unknown = [dim for dim in dims if dim not in order and data.sizes[dim] > 1]
    if absent := [role for role in "xy" if role not in coords]:
        raise missing(absent, [*nearby], f"{where}, which needs coordinate values,")
    if unknown:
        raise ValueError(
            f"In {where} the velocity varies along {unknown}, which has no known meaning or no coordinate values. "
            "Say which axis it is with names={'t': ...}, or select one value with xarray and pass that Dataset."
        )
    result = loaded(xr.Dataset({part: data[name].variable for part, name in parts.items()}), where)
    result = result.squeeze([dim for dim in dims if dim not in order]).rename_dims(
        {d: r for d, r in order.items() if d != r}
    )
    result = result.expand_dims([role for role in coords if role not in result.dims]).assign_coords(coords)
    for part, name in parts.items():
        result[part].attrs = {"units": unit_of(data[name])}
    return result


def _counts(variable: Any) -> bool:
    values = variable.values.ravel()
    return values.dtype.kind in "iuf" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _line(variable: Any, name: Any, where: str) -> Any:
    """A two-dimensional coordinate as a line, if it varies along one dimension only."""
    for dim in variable.dims:
        if float((variable.max(dim) - variable.min(dim)).max()) <= 1e-6 * float(variable.max() - variable.min()):
            return variable.isel({dim: 0})
    raise ValueError(f"In {where}, the coordinate {name} varies along both axes. {RESAMPLE}")
