"""One table or NetCDF file of tracks, in any usual layout, as flat columns with one entry for each fix."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...core import checks
from ...core.types import Array, Indices, Mask
from .. import clock, flags, netcdf
from ..clock import Times
from ..names import Key, Label, Names, identify, missing, plain, role_of
from ..table import Table

ROLES = ("id", "t", "x", "y", "z")

_STAND_INS_FOR_TIME = ("positiont", "frame(?:number|no|index|id)?")  # TrackMate's time; else a count of frames
_COUNTS = re.compile("rowsize|particlecount")
_COUNT_ATTRIBUTES = ("sample_dimension", "ragged_row_count")
_BYTES_PER_FIX = 300.0  # with the copies made on the way to a chain


@dataclass(frozen=True)
class Columns:
    """The fixes of one source, as it gives them. Times and positions are NaN where there are none."""

    where: str
    times: Times
    positions: dict[str, Array]  # by axis
    labels: dict[str, Label]  # by role
    flagged: Mask
    ids: NDArray[np.generic]
    has_own_ids: bool  # if not, they only number the tracks of this source


def of_table(table: Table, names: Names, time_unit: str | None, may_be_one_track: bool) -> Columns:
    """A table with a row for each fix."""
    found = _roles(table.columns, ROLES, names, table.where)
    needed = ["t", "x", "y"] if may_be_one_track else ["id", "t", "x", "y"]
    _require(found, needed, names, table.labels or list(table.columns), table.where)
    labels = {role: table.columns[number] for role, number in found.items()}

    stated = labels["t"].unit if time_unit is None else time_unit
    times = clock.decoded(table.times(found["t"], stated), stated, where=table.where)
    positions = table.numbers({axis: found[axis] for axis in "xyz" if axis in found})

    flagged = np.zeros(len(table.cells), bool)
    for number, meaning in flags.chosen(table.columns, names, table.where).items():
        if meaning != "either":
            values = table.numbers({meaning: number})[meaning]
            flagged |= flags.Flag(number, others=meaning == "invalid").invalid(values)

    ids = table.cells[found["id"]].to_numpy() if "id" in found else np.zeros(len(flagged), int)
    return Columns(table.where, times, positions, labels, flagged, ids, "id" in found)


def of_dataset(data: xr.Dataset, names: Names, time_unit: str | None, where: str) -> Columns:
    """NetCDF with arrays over track and observation, or with ragged arrays by track (CF) or by time (GNOME)."""
    variables = {key: variable for key, variable in data.variables.items() if variable.ndim}
    labels = netcdf.labels(variables)
    found = _among_fixes(variables, labels, names, where)
    _require(found, ["t", "x", "y"], {role: names[role] for role in names if role != "id"}, variables, where)

    x = variables[found["x"]]
    if x.ndim > 2:
        raise ValueError(f"{where} has positions over {x.dims}. Select with xarray until track and time are left.")
    checks.memory(_BYTES_PER_FIX * x.size, f"Reading {where}", "Open it with xarray, and pass a part of it.")
    counts = _counts(variables, x, where)

    def flat(values: NDArray[np.generic], key: Hashable) -> NDArray[np.generic]:
        """A variable's value for each fix."""
        dims = variables[key].dims
        if counts is not None and dims == counts.dims:
            return values.repeat(counts.values)
        if not set(dims) <= set(x.dims):
            raise ValueError(f"{where} has {key!r} over {dims}, and positions over {x.dims}. Check names.")
        return xr.Variable(dims, values).set_dims(dict(x.sizes)).values.ravel()

    def numbers(key: Hashable) -> Array:
        return np.asarray(flat(netcdf.numbers(variables[key], where), key), float)

    stored = netcdf.times(variables[found["t"]], where, time_unit)
    times = Times(np.asarray(flat(stored.values, found["t"]), float), stored.kind, stored.epoch)
    positions = {axis: numbers(found[axis]) for axis in "xyz" if axis in found}

    flagged = np.zeros(x.size, bool)
    for flag in _flags(variables, labels, x, names, where):
        flagged |= flag.invalid(numbers(flag.key))

    track_dim = _track_dimension(x, variables[found["t"]], counts)
    id_key = _id_variable(variables, labels, track_dim or x.dims[0], track_dim is None, names, where)
    if id_key is not None:
        found["id"] = id_key
        ids = flat(_ids(variables[id_key], where), id_key)
    elif track_dim is not None:
        ids = _numbered(x, track_dim, counts)
    elif variables[found["t"]].dims == x.dims and _is_one_track(data, x, names):
        ids = np.zeros(x.size, int)
    else:
        raise missing(["id"], variables, where)

    used = {role: labels[key] for role, key in found.items()}
    return Columns(where, times, positions, used, flagged, ids, id_key is not None)


def _roles(labels: Mapping[Key, Label], roles: tuple[str, ...], names: Names, where: str) -> dict[str, Key]:
    found = identify(labels, roles, names, where)
    if "t" in roles and "t" not in names:
        for pattern in _STAND_INS_FOR_TIME:
            for key, label in labels.items():
                if re.fullmatch(pattern, label.plain):
                    found.setdefault("t", key)
    return found


def _require(
    found: Mapping[str, object], needed: list[str], names: Names, present: Iterable[object], where: str
) -> None:
    named = [role for role in ROLES if names.get(role) is not None]
    absent = [role for role in dict.fromkeys([*needed, *named]) if role not in found]
    if absent:
        raise missing(absent, present, where)


def _among_fixes(
    variables: Mapping[Hashable, xr.Variable], labels: Mapping[Hashable, Label], names: Names, where: str
) -> dict[str, Hashable]:
    """The time and the position. A variable with a value for each fix outranks one such as a drifter's launch site."""
    found: dict[str, Hashable] = {}
    for size in sorted({variable.size for variable in variables.values()}, reverse=True):
        alike = {key: label for key, label in labels.items() if variables[key].size == size}
        wanted = tuple(role for role in ROLES[1:] if role not in found)
        if "x" in found and "z" not in names:
            wanted = tuple(role for role in wanted if role != "z")
        found |= _roles(alike, wanted, names, where)
    return found


def _counts(variables: Mapping[Hashable, xr.Variable], x: xr.Variable, where: str) -> xr.Variable | None:
    """For ragged arrays, the number of fixes of each track or time."""
    if x.ndim != 1:
        return None
    for key, variable in variables.items():
        is_marked = netcdf.attribute(variable, *_COUNT_ATTRIBUTES) or _COUNTS.fullmatch(plain(str(key)))
        if not is_marked or variable.ndim != 1 or variable.dims == x.dims:
            continue
        sample_dimension = netcdf.attribute(variable, "sample_dimension")
        if sample_dimension in map(str, {dim for other in variables.values() for dim in other.dims} - {x.dims[0]}):
            continue  # it counts something else

        counts = np.nan_to_num(netcdf.numbers(variable, where))
        if counts.sum() != x.size or (counts < 0).any():
            raise ValueError(
                f"{where} has {x.size:,} fixes, but {key!r} counts {counts.sum():,.0f}. Pass all of the file; if that "
                "is what you did, it is damaged."
            )
        return xr.Variable(variable.dims, counts.astype(int))
    return None


def _track_dimension(x: xr.Variable, t: xr.Variable, counts: xr.Variable | None) -> Hashable | None:
    """The dimension that runs over the tracks; None if each fix must name its own."""
    if x.ndim == 1:
        return None if counts is None or counts.dims == t.dims else counts.dims[0]

    if t.ndim == 1:
        along = t.dims[0]
    else:
        by_name = [dim for dim in x.dims if re.search("obs|time|step|frame", str(dim).lower())]
        along = by_name[0] if by_name else x.dims[1]
    return next(dim for dim in x.dims if dim != along)


def _id_variable(
    variables: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, Label],
    dim: Hashable,
    is_needed: bool,
    names: Names,
    where: str,
) -> Hashable | None:
    """The variable that names the tracks."""
    if names.get("id") is not None:
        found = identify(labels, ["id"], names, where)
        _require(found, ["id"], {}, variables, where)
        return found["id"]

    along = {key: label for key, label in labels.items() if variables[key].dims == (dim,)}
    if is_needed:
        indices = [key for key in along if "instance_dimension" in variables[key].attrs]
        return indices[0] if indices else identify(along, ["id"], names, where).get("id")

    # The layout tells the tracks apart. Their names only serve to join several files.
    for key, label in along.items():
        is_id = "id" in (label.stated_role, role_of(label.name))
        if is_id and pd.Series(_ids(variables[key], where)).nunique() == variables[key].size:
            return key
    return None


def _ids(variable: xr.Variable, where: str) -> NDArray[np.generic]:
    is_exact = variable.dtype.kind not in "iuf" or variable.dtype == np.int64  # a float cannot hold every int64
    if is_exact:
        return netcdf.loaded(xr.Dataset({"ids": variable.to_base_variable()}), where)["ids"].values
    return netcdf.numbers(variable, where)


def _numbered(x: xr.Variable, track_dim: Hashable, counts: xr.Variable | None) -> Indices:
    if counts is not None:
        return np.arange(counts.size).repeat(counts.values)
    return np.asarray(np.indices(x.shape)[x.dims.index(track_dim)].ravel())


def _is_one_track(data: xr.Dataset, x: xr.Variable, names: Names) -> bool:
    """Whether fixes without ids are known to be those of a single track: they run along a time axis, or CF says so."""
    scalars = netcdf.labels({key: variable for key, variable in data.variables.items() if not variable.ndim})
    has_one_id = any(label.stated_role == "id" for label in scalars.values())
    return has_one_id or "id" in names or role_of(str(x.dims[0])) == "t"


def _flags(
    variables: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, Label],
    x: xr.Variable,
    names: Names,
    where: str,
) -> list[flags.Flag]:
    """The variables that mark positions as invalid, by their name or by CF's `flag_meanings`."""
    beside = {key: label for key, label in labels.items() if variables[key].dims == x.dims}
    meanings = flags.chosen(beside, names, where)
    found = [flags.Flag(key, others=meaning == "invalid") for key, meaning in meanings.items() if meaning != "either"]
    if any(role in names for role in flags.ROLES):
        return found

    ancillary = netcdf.attribute(x, "ancillary_variables").split()
    for key, label in beside.items():
        declared = flags.declared(key, variables[key])
        if declared is not None and (key in ancillary or label.plain == "positionqc"):
            found.append(declared)
    return found
