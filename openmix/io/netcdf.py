"""Open NetCDF files, and read variables and their attributes by the CF conventions."""

import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from ..core import checks, files
from ..core.types import Array, Mask
from . import clock, damage
from .names import Label, role_of, split_label

FILL = 1e19
"""Beyond this lie only fill values, such as NetCDF's default of 9.96921e36."""

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_DAMAGE = (OSError, ValueError, TypeError, LookupError, RuntimeError, AttributeError, OverflowError)
_CF_ROLES = {"longitude": "x", "latitude": "y", "X": "x", "Y": "y", "Z": "z", "vertical": "z", "T": "t"}
_FLOAT32_EPSILON = 1.2e-7
_MEMORY_PER_VALUE = 40.0  # bytes, with the copies made on the way

FORECAST_START = "forecast_reference_time"


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """The file, not yet loaded, until the block ends. Its times are not decoded."""
    with path.open("rb") as file:
        magic = file.read(4)
    if not damage.is_whole(path):
        raise _unreadable(str(path))

    engine = "scipy" if magic in (b"CDF\x01", b"CDF\x02") else "netcdf4"
    with files.readable(path) as name:
        with _reading(str(path)):
            data = xr.open_dataset(name, engine=engine, decode_times=False, decode_timedelta=False, cache=False)
        with data:
            yield data


def loaded(data: xr.Dataset, where: str) -> xr.Dataset:
    """The Dataset in memory, if it fits."""
    needed = _MEMORY_PER_VALUE * sum(variable.size for variable in data.variables.values())
    checks.memory(needed, f"Reading {where}", "Open it with xarray, select a part, and pass that Dataset.")
    with _reading(where):
        return data.compute()


@contextmanager
def _reading(where: str) -> Iterator[None]:
    """Turn whatever the libraries make of a damaged file into one error."""
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            yield
    except PermissionError:
        raise
    except _DAMAGE as error:
        raise _unreadable(where) from error


def _unreadable(where: str) -> ValueError:
    if damage.is_locked(Path(where)):
        return ValueError(
            f"{where} is locked by a program that has it open for writing, such as a running model or a notebook. "
            "Close it there, or wait until the program ends, or read a copy of the file."
        )
    return ValueError(
        f"{where} is truncated or damaged NetCDF. Copy it again; or if a program is still writing it, wait."
    )


def attribute(variable: xr.Variable | xr.DataArray, *names: str) -> str:
    """The first of these attributes that the variable has, in any letter case, as text; or ""."""
    found = {str(key).lower(): value for key, value in variable.attrs.items()}
    return next((str(found[name]).strip() for name in names if name in found), "")


def unit_of(variable: xr.Variable | xr.DataArray) -> str:
    return attribute(variable, "units", "unit")


def labels(variables: Mapping[Hashable, xr.Variable] | Mapping[Hashable, xr.DataArray]) -> dict[Hashable, Label]:
    """What each variable's name and attributes say about it."""
    found = {}
    for key, variable in variables.items():
        name, unit_in_name = split_label(str(key))
        unit = unit_of(variable) or unit_in_name
        found[key] = Label(str(key), name, unit, attribute(variable, "standard_name"), _stated_role(variable))
    return found


def _stated_role(variable: xr.Variable | xr.DataArray) -> str:
    if not variable.attrs:
        return ""
    standard_name = attribute(variable, "standard_name")
    if standard_name in (FORECAST_START, "forecast_period"):
        return standard_name
    if attribute(variable, "cf_role") == "trajectory_id":
        return "id"
    if role_of(standard_name):
        return role_of(standard_name)

    from cf_xarray.criteria import coordinate_criteria

    for axis, role in _CF_ROLES.items():
        for key, accepted in coordinate_criteria[axis].items():
            # A vertical velocity may have `positive` too.
            is_informative = key != "long_name" and (key != "positive" or variable.ndim <= 1)
            if is_informative and attribute(variable, key.lower()) in accepted:
                return role
    return ""


def numbers(variable: xr.Variable, where: str) -> Array:
    """A variable's values as floats, unpacked, with NaN for whatever it marks as no data.

    That is `_FillValue` and `missing_value`, anything outside `valid_range`, `valid_min` or `valid_max`, and NetCDF's
    default fill, which stands where nothing was written. It makes no difference whether xarray has decoded it.
    """
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"{where} has values of the type {variable.dtype} where numbers belong. Check names.")

    with _reading(where), np.errstate(invalid="ignore", over="ignore"):
        if any(key in variable.attrs for key in _PACKING):
            packed = xr.Dataset({"values": variable.to_base_variable()})
            unpacked = xr.decode_cf(packed, decode_times=False, decode_timedelta=False, decode_coords=False)
            variable = unpacked.variables["values"]
        values = np.array(variable.values, float)
        values[_is_marked(values, variable)] = np.nan
    return values


def _is_marked(values: Array, variable: xr.Variable) -> Mask:
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    scale = float(np.ravel(variable.encoding.get("scale_factor", 1))[0])
    offset = float(np.ravel(variable.encoding.get("add_offset", 0))[0])
    is_packed = (scale, offset) != (1, 0)
    marked = np.abs(values) >= FILL

    if stored.name in _DEFAULT_FILLS and variable.encoding.get("_FillValue") is None:
        marked |= np.abs(values - (_DEFAULT_FILLS[stored.name] * scale + offset)) < abs(scale) / 2

    # xarray compares a float32 with its mark exactly, and so misses a mark of -999.9 that is given as a float64.
    for key in ("_FillValue", "missing_value", "fill_value", "FillValue", "missing"):
        for mark in as_numbers(variable.attrs.get(key, variable.encoding.get(key))):
            if np.isfinite(mark) and not is_packed:
                marked |= np.abs(values - mark) <= _FLOAT32_EPSILON * abs(mark)

    valid_range = as_numbers(variable.attrs.get("valid_range"))
    low = as_numbers(variable.attrs.get("valid_min", valid_range[:1]))[:1]
    high = as_numbers(variable.attrs.get("valid_max", valid_range[1:2]))[:1]
    compared = values
    if is_packed and _are_packed([*low, *high], stored):
        compared = (values - offset) / scale
        compared = compared if stored.kind == "f" else compared.round()
    for limit in low.astype(float):
        marked |= compared < limit - _FLOAT32_EPSILON * abs(limit)
    for limit in high.astype(float):
        marked |= compared > limit + _FLOAT32_EPSILON * abs(limit)
    return marked


def _are_packed(limits: list[np.number], stored: np.dtype) -> bool:
    """CF gives the limits of packed values in the packed type, but some files give them in physical units."""
    if all(limit.dtype.name == stored.name for limit in limits):
        return True
    return all(limit.dtype.kind in "iu" for limit in limits) and max(abs(int(limit)) for limit in limits) > 100


def as_numbers(value: object) -> np.ndarray:
    """An attribute as an array of numbers, which is empty if it holds none."""
    if isinstance(value, str):
        return np.array(re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", value), float)
    array = np.ravel(np.asarray(value))
    return array if array.dtype.kind in "iuf" else np.empty(0)


def times(variable: xr.Variable, where: str, units: str | None = None) -> clock.Times:
    """A variable's values as times, by its own units and calendar unless `units` is given."""
    if variable.dtype.kind in "iuf":
        values: np.ndarray = numbers(variable, where)
    else:
        with _reading(where):
            values = variable.values
    stated = unit_of(variable) if units is None else units
    return clock.decoded(values, stated, attribute(variable, "calendar", "calendar_type") or None, where)
