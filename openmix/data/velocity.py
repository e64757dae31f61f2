"""`read_velocity`: any supported source as one Dataset in consistent units."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from . import clock, netcdf, text
from .lattice import RESAMPLE, gridded
from .names import missing, options, unit

_ROLES = tuple("xyztuvw")
_PAIRS = {("m", "m/s"), ("degrees", "m/s"), ("", ""), ("pixel", "pixel"), ("pixel", "pixel/s")}


def files(source: Any) -> list[Path]:
    """The files of a path or a glob, with numbers in their names sorted by value."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source holds a {type(source).__name__}. Pass a path, a glob, a Dataset or a list of these.")
    name = os.path.expanduser(os.fspath(source))
    if os.path.isdir(name):
        raise IsADirectoryError(
            f"source {name!r} is a folder. Name the files in it, as in {os.path.join(name, '*.nc')!r}."
        )
    found = [name] if os.path.exists(name) else glob.glob(name)
    if not (found := [path for path in found if os.path.isfile(path)]):
        raise FileNotFoundError(f"No file matches source {name!r}. Check the name and the working folder.")
    return list(map(Path, sorted(found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path))))


def read_velocity(
    source: Any,
    *,
    names: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    dt: Any = None,
    zeros: str = "auto",
) -> xr.Dataset:
    """`u` and `v` (and `w`) over ascending `t`, `x`, `y` (and `z`), NaN where there is no fluid or no valid vector.

    `source` is a NetCDF file, a text table or a Dataset; or a glob or list of them, one for each time or component.
    Known units become metres (or degrees), seconds and m/s. Dates become seconds since the first, and stay as the
    coordinate `date`. Data with one time or one z loses that dimension.

    `names` and `units` settle what the files leave open, as in `names={"u": "Vx"}` or `units={"x": "mm", "u": "m/s"}`.
    A name may be a column's number, from 0. A unit for x or u also serves the other axes. `dt` is the time between
    files that hold none. `zeros` says what a vector that is always exactly zero is: "land", "fluid", or with "auto"
    land where such vectors form a patch and not just a wall.
    """
    names, units = options("names", names, _ROLES), options("units", units, _ROLES)
    for first, others in [("x", "yz"), ("u", "vw")]:
        units = {role: units[first] for role in others if first in units} | units
    checks.choice("zeros", zeros, ("auto", "land", "fluid"))
    pieces, found, size = dict[str, list[xr.DataArray]](), [], 0
    for item in source if isinstance(source, list | tuple) else [source]:
        for origin in [item] if isinstance(item, xr.Dataset) else files(item):
            piece = _piece(origin, names)
            found += piece.attrs.get("found", [])
            checks.memory(
                4.0 * (size := size + piece.nbytes), "Reading source", "Read fewer files, or a smaller region."
            )
            for part, array in piece.data_vars.items():
                pieces.setdefault(str(part), []).append(_converted(array, units))
    if absent := [part for part in "uvw" if part not in pieces and (part != "w" or part in names)]:
        raise missing(absent, list(dict.fromkeys([*pieces, *found])), "source")
    data = _joined({part: _in_time(arrays, dt) for part, arrays in pieces.items()})
    return _masked(data, zeros)


def _piece(origin: Path | xr.Dataset, names: Mapping[str, Any]) -> xr.Dataset:
    if isinstance(origin, xr.Dataset):
        return netcdf.standard(origin, names, "The Dataset")
    if not netcdf.is_netcdf(origin):
        return gridded(text.read(origin), names)
    with netcdf.opened(origin) as data:
        return netcdf.standard(data, names, str(origin))


def _converted(array: xr.DataArray, units: Mapping[str, str]) -> xr.DataArray:
    def scaled(values: xr.DataArray, role: str) -> tuple[Any, dict[str, str]]:
        stated = units.get(role, values.attrs.get("units", ""))
        if role == "t":
            times, kind = clock.decoded(values.values, stated, values.attrs.get("calendar"))
            return times, {"units": kind}
        kind, size = unit(stated, role)
        numbers = values.values.astype(float) * size
        if role == "x" and kind == "degrees" and np.abs(np.diff(numbers)).max(initial=0) > 180:
            numbers = np.unwrap(numbers, period=360)  # a region that straddles the seam in longitude
        return numbers, {"units": kind}

    if array.sizes.get("z") == 1:
        array = array.squeeze("z", drop=True)
    coords = {dim: (dim, *scaled(array[dim], str(dim))) for dim in array.dims}
    values, attrs = scaled(array, str(array.name))
    for dim, (_, line, _) in coords.items():
        if not np.isfinite(line).all() or len(np.unique(line)) < max(len(line), 1 if dim == "t" else 2):
            raise ValueError(f"The coordinate {dim} is not two or more different numbers. Check the file, or names=.")
    result = xr.DataArray(values, coords, array.dims, array.name, attrs)
    return result.transpose(*"txyz", missing_dims="ignore").sortby(list(array.dims))


def _same_grid(arrays: list[xr.DataArray], dims: str, complaint: str) -> list[xr.DataArray]:
    first = arrays[0]
    for other in arrays[1:]:
        for dim in dims:
            a, b = (array[dim].values if dim in array.dims else np.empty(0) for array in (first, other))
            if a.shape != b.shape or (len(a) > 1 and np.abs(a - b).max() > 1e-3 * np.diff(a).min()):
                raise ValueError(complaint.format(dim=dim))
        if first.attrs != other.attrs:
            raise ValueError(f"source mixes the units {first.units!r} and {other.units!r}. Pass units={{'u': ...}}.")
    return [array.assign_coords({dim: first[dim] for dim in dims if dim in first.dims}) for array in arrays]


def _in_time(arrays: list[xr.DataArray], dt: Any) -> xr.DataArray:
    arrays = _same_grid(arrays, "xyz", "The files of source differ in {dim}. Read only those on one grid.")
    if dt is not None:
        if any(array.sizes.get("t", 1) > 1 for array in arrays):
            raise ValueError("dt is for files of one time each, and source has times of its own. Leave dt out.")
        times = ("t", clock.span("dt", dt) * np.arange(len(arrays)), {"units": "s" * (arrays[0].units != "")})
        single = [array.squeeze("t", drop=True) if "t" in array.dims else array for array in arrays]
        return xr.concat(single, "t", join="override").assign_coords(t=times)
    if len(arrays) == 1:
        return arrays[0]
    if any("t" not in array.dims for array in arrays) or len({array.t.dtype for array in arrays}) > 1:
        raise ValueError(f"source has {len(arrays)} files, but not a time in each. Pass dt, the time between them.")
    joined = xr.concat(arrays, "t", join="override").sortby("t")
    if len(np.unique(joined.t)) < joined.sizes["t"]:
        raise ValueError("Two files of source hold the same time. Leave one out, or pass dt, the time between them.")
    return joined


def _joined(parts: dict[str, xr.DataArray]) -> xr.Dataset:
    if "z" not in parts["u"].dims:
        parts.pop("w", None)
    elif "w" not in parts:
        raise ValueError("source has several z but no w. Pass names={'w': ...}, or select one level with xarray.")
    arrays = _same_grid([parts[p] for p in sorted(parts)], "txyz", "The components differ in {dim}. " + RESAMPLE)
    data = xr.Dataset({array.name: array for array in arrays})
    if data.sizes.get("t") == 1:
        data = data.squeeze("t", drop=True)
    lengths, speed = {data[dim].units for dim in "xyz" if dim in data.dims}, data.u.units
    if len(lengths) > 1 or (min(lengths), speed) not in _PAIRS:
        raise ValueError(
            f"Positions are in {' and '.join(sorted(kind or 'no unit' for kind in lengths))} and velocities in "
            f"{speed or 'no unit'}, which do not fit together. Pass units, such as {{'x': 'mm', 'u': 'm/s'}}."
            + " Longitude and latitude work in 2D only."
            * (len(lengths) > 1 and "degrees" in lengths)
        )
    if "degrees" in lengths and float(abs(data.y).max()) > 90:
        raise ValueError("y passes 90, so it is no latitude. Pass units={'x': 'm'}, or check names.")
    if "t" in data.dims:
        if bool(data.t.units) != speed.endswith("/s"):
            raise ValueError(
                f"Times are in {data.t.units or 'no unit'} and velocities in {speed or 'no unit'}. "
                "Pass units for both, such as {'t': 's', 'u': 'm/s'}, or '' for both."
            )
        if data.t.dtype.kind == "M":
            data = data.assign_coords(date=("t", data.t.values), t=("t", clock.seconds(data.t.values), {"units": "s"}))
    return data


def _masked(data: xr.Dataset, zeros: str) -> xr.Dataset:
    from scipy import ndimage

    vectors = data.to_dataarray("part").values
    valid = (np.abs(vectors) < 1e19).all(axis=0)  # beyond that lie only fill values
    still = ((vectors == 0) | ~valid).all(axis=0) if zeros != "fluid" else np.zeros_like(valid)
    still = still.all(axis=0) if "t" in data.dims else still
    if zeros == "auto":
        zero = still & (valid.any(axis=0) if "t" in data.dims else valid)
        still = ndimage.binary_propagation(ndimage.binary_opening(zero, np.ones([2] * zero.ndim)), mask=zero)
    if not (valid := valid & ~still).any():
        raise ValueError("source holds no valid vector: all are NaN, flagged or zero. Check the export.")
    return data.copy(data={name: np.where(valid, array, np.nan) for name, array in data.data_vars.items()})
