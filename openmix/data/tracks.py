"""Tracks from a table or from CF trajectory NetCDF, and the steps of one lag along them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.types import Array
from . import clock, formats, netcdf
from .names import identify, missing
from .paths import files
from .table import Table, from_frame
from .units import unit

ROLES = ("id", "t", "x", "y", "z")


def read(source: Any, names: Mapping[str, Any], units: Mapping[str, str]) -> tuple[pd.DataFrame, bool]:
    """Fixes sorted by `id` and `t`, in seconds and metres or degrees where units are known; and whether in degrees."""
    origins = [source] if isinstance(source, pd.DataFrame | xr.Dataset) else files(source)
    if len(origins) > 1:
        raise ValueError(f"source matches {len(origins)} files. Join the tracks in one table, with distinct ids.")
    if isinstance(origin := origins[0], xr.Dataset):
        columns, stated = _from_netcdf(origin, names, "The Dataset")
    elif isinstance(origin, pd.DataFrame):
        columns, stated = _from_table(from_frame(origin), names)
    elif formats.is_netcdf(origin):
        with netcdf.opened(origin) as data:
            columns, stated = _from_netcdf(data, names, str(origin))
    else:
        columns, stated = _from_table(formats.read_table(origin), names)
    stated |= {**dict.fromkeys("yz" if "x" in units else "", units.get("x", "")), **units}
    columns["t"] = clock.decoded(columns["t"], stated["t"]).elapsed
    kinds = {axis: unit(stated[axis], axis) for axis in "xyz" if axis in columns}
    if "z" in columns and (kinds["x"][0] == "degrees" or pd.Series(columns["z"]).nunique() < 2):
        del columns["z"], kinds["z"]  # drifters are followed on the sphere's surface
    if len({kind for kind, _ in kinds.values()}) > 1:
        raise ValueError(f"The positions have the units {[stated[axis] for axis in kinds]}. Pass units={{'x': ...}}.")
    fixes = pd.DataFrame(columns | {axis: columns[axis] * size for axis, (_, size) in kinds.items()})
    fixes = fixes.replace([np.inf, -np.inf], np.nan).dropna().drop_duplicates()
    if (twice := fixes.duplicated(["id", "t"])).any():
        raise ValueError(f"Track {fixes.id[twice].iloc[0]} is in two places at one time. Remove one, or check names.")
    fixes["id"] = pd.factorize(fixes.id, sort=True)[0]
    return fixes.sort_values(["id", "t"]), kinds["x"][0] == "degrees"


def _from_table(table: Table, names: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    found = table.columns
    columns = identify(found, ROLES, names, table.where)
    if absent := [role for role in dict.fromkeys([*ROLES[:4], *names]) if role not in columns]:
        raise missing(absent, table.labels or list(found), table.where)
    values = table.numbers({axis: k for axis, k in columns.items() if axis in ("x", "y", "z")})
    ids = table.cells[columns["id"]]
    ids = ids if ids.dtype.kind in "iuf" else ids.astype("string").str.strip()
    stated = {role: found[k].unit for role, k in columns.items()}
    if found[columns["x"]].name.lower().startswith("lon"):
        stated |= {"x": "degrees", "y": "degrees"}
    return {**values, "id": ids.to_numpy(), "t": table.times(columns["t"])}, stated


def _from_netcdf(data: xr.Dataset, names: Mapping[str, Any], where: str) -> tuple[dict[str, Any], dict[str, str]]:
    found = identify(netcdf.labels({k: v for k, v in data.variables.items() if v.ndim}), ROLES[1:], names, where)
    if absent := [role for role in "txy" if role not in found]:
        raise missing(absent, list(data.variables), where)
    arrays = netcdf.loaded(xr.Dataset({f"{role}_": data[name].variable for role, name in found.items()}), where)
    x = arrays["x_"]
    columns = {role: arrays[f"{role}_"].broadcast_like(x).transpose(*x.dims).values.ravel() for role in found}
    counts = [v for v in data.variables.values() if "sample_dimension" in v.attrs]
    owners = [v for k, v in data.variables.items() if "instance_dimension" in v.attrs or k == names.get("id")]
    if x.ndim == 2:
        along = arrays["t_"].dims if arrays["t_"].ndim == 1 else [d for d in x.dims if "obs" in str(d)] or x.dims[1:]
        columns["id"] = np.indices(x.shape)[1 - x.dims.index(along[0])].ravel()
    elif counts:  # CF's contiguous ragged arrays
        columns["id"] = np.arange(counts[0].size).repeat(counts[0].values.astype(int))
    elif owners:
        columns["id"] = owners[0].values
    else:
        raise missing(["id"], list(data.variables), where)
    stated = {role: netcdf.unit_of(data[name]) for role, name in found.items()}
    if str(found["x"]).lower().startswith("lon") and not stated["x"]:
        stated |= {"x": "degrees", "y": "degrees"}
    return columns, stated


def steps(fixes: pd.DataFrame, lag: float, spherical: bool) -> tuple[Array, Array, Any]:
    """Starts, ends (each of shape (n, dim)) and tracks of the steps on the lattice of times first + k lag.

    Positions are interpolated between neighbouring fixes, but not across a gap: more than 1.5 usual intervals. Keeping
    to one lattice makes the chain of a periodic flow that of its stroboscopic map.
    """
    track, t = fixes.id.to_numpy(), (fixes.t - fixes.t.min()).to_numpy() / lag
    position = fixes[[axis for axis in "xyz" if axis in fixes]].to_numpy()
    t = np.where(np.abs(t - t.round()) < 1e-5, t.round(), t)
    same, interval = np.r_[np.diff(track) == 0, False], np.r_[np.diff(t), 1]
    if not same.any():
        raise ValueError("No track has two fixes. Check which column is the id, with names={'id': ...}.")
    if (usual := np.median(interval[same])) > 1.01:
        raise ValueError(f"lag is {lag:g}, and the fixes are usually {usual * lag:g} apart. Pass at least that.")
    joined = same & (interval <= 1.5 * usual)
    # An interval under 1.52 lags holds at most two times of the lattice.
    fix = np.arange(len(t)).repeat(2)
    tick = np.ceil(t[fix]) + np.tile([0, 1], len(t))
    keep = (tick == t[fix]) | (joined[fix] & (tick < np.r_[t[1:], 0][fix]))
    fix, tick = fix[keep], tick[keep]
    change = np.diff(position, axis=0, append=position[-1:])[fix]
    if spherical:
        change[:, 0] = (change[:, 0] + 180) % 360 - 180
    at = position[fix] + change * ((tick - t[fix]) / np.where(joined, interval, 1)[fix])[:, None]
    step = np.flatnonzero((np.diff(track[fix]) == 0) & (np.diff(tick) == 1))
    return at[step], at[step + 1], track[fix[step]]
