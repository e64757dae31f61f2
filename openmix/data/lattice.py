"""From a table with one vector in each row to arrays on a grid."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array
from .names import identify, missing, split_label
from .text import Table

RESAMPLE = (
    "Curvilinear, staggered and unstructured grids are not supported. Resample onto a rectangular grid first, with "
    "ParaView's Resample To Image, scipy.interpolate.griddata or xarray's interp."
)
_VALID = {"chc": True, "vtkvalidpointmask": True, "isvalid": True, "valid": True, "mask": False}


def _columns(table: Table, names: Mapping[str, Any]) -> dict[str, int]:
    width = table.cells.shape[1]
    if table.labels:
        columns = identify(table.names, "xyztuvw", names, table.where)
    elif names or width in (4, 5):
        columns = {role: k for k, role in enumerate("xyuv") if width <= 5}
        columns |= identify({k: [str(k)] for k in range(width)}, list(names), names, table.where)
    else:
        columns = {}
    if absent := [role for role in dict.fromkeys(["x", "y", "u", "v", *names]) if role not in columns]:
        raise missing(absent, table.labels or range(width), table.where + " with no header" * (not table.labels))
    if len(set(columns.values())) < len(columns):
        raise ValueError(f"names gives one column of {table.where} two roles: {columns}. Name each of x, y, u and v.")
    return columns


def _axis(values: Any) -> tuple[Any, Any]:
    """The distinct coordinates, merging those that differ by rounding alone, and each row's place among them."""
    distinct, place = np.unique(values, return_inverse=True)
    if values.dtype.kind != "f" or len(distinct) < 2:
        return distinct, place
    gaps = np.diff(distinct)
    new = np.r_[True, gaps > max(1e-5 * gaps.max(), 1e-14 * np.abs(distinct).max())]
    return distinct[new], (new.cumsum() - 1)[place]


def gridded(table: Table, names: Mapping[str, Any]) -> xr.Dataset:
    """A Dataset with the standard names, and the header's units as attributes."""
    columns, where = _columns(table, names), table.where
    values: dict[str, Any] = table.numbers({role: k for role, k in columns.items() if role != "t"})
    if "t" in columns:
        values["t"] = table.times(columns["t"])
    dims = [dim for dim in "txyz" if dim in values]
    for dim in dims:
        if not (known := np.isfinite(values[dim])).all():
            raise ValueError(f"{where} has no {dim} in line {table.cells.index[known.argmin()]}. Fill or remove it.")
    axes, places = zip(*(_axis(values[dim]) for dim in dims), strict=True)
    shape, rows = tuple(map(len, axes)), len(table.cells)
    if math.prod(shape) > 5 * rows:
        raise ValueError(f"The {rows:,} points of {where} lie on no rectangular grid. {RESAMPLE}")
    parts = [part for part in "uvw" if part in values]
    vectors, node = np.array([values[part] for part in parts]), np.ravel_multi_index(places, shape)
    vectors[:, _invalid(table, vectors)] = np.nan
    arrays = np.full((len(parts), math.prod(shape)), np.nan)
    arrays[:, node] = vectors
    if not (same := np.isclose(arrays[:, node], vectors, 0, 0, equal_nan=True).all(axis=0)).all():
        raise ValueError(
            f"{where} has two different vectors at the point of line {table.cells.index[same.argmin()]}. If a column "
            "is time or z, say so with names={'t': ...}; else remove one."
        )
    _check_whole(table, node, shape)
    units = {role: {"units": split_label(table.labels[k])[1] if table.labels else ""} for role, k in columns.items()}
    for role, word in [("x", "lon"), ("y", "lat")]:
        if table.labels and word in table.labels[columns[role]].lower():
            units[role]["units"] = units[role]["units"] or "degrees"
    coords = {dim: (dim, axis, units[dim]) for dim, axis in zip(dims, axes, strict=True)}
    return xr.Dataset({p: (dims, a.reshape(shape), units[p]) for p, a in zip(parts, arrays, strict=True)}, coords)


def _invalid(table: Table, vectors: Array) -> Any:
    """The rows that the exporting program marks as holding no vector."""
    invalid = (vectors == 0).all(axis=0) & ("#davis" in table.preamble.lower())
    for k, (name, _) in table.names.items():
        if (positive := _VALID.get(name.lower())) is not None:
            invalid |= (table.numbers({name: k})[name] > 0) != positive
    return invalid


def _check_whole(table: Table, node: Any, shape: tuple[int, ...]) -> None:
    tecplot, davis = r"\bI\s*=\s*(\d+)\W+J\s*=\s*(\d+)", r"#DaVis.*?vector\W+\d+\W+(\d+)\W+(\d+)"
    stated = re.search(tecplot, table.preamble) or re.search(davis, table.preamble, re.IGNORECASE)
    if stated and len(node) < (promised := int(stated[1]) * int(stated[2])):
        raise ValueError(f"{table.where} is truncated: it has {len(node):,} of {promised:,} rows. Copy it again.")
    absent = np.setdiff1d(np.arange(math.prod(shape)), node)
    if not len(absent):
        return
    # A file cut short lacks only points of the slice that its last row is in, and of no earlier one.
    places, holes = np.unravel_index(node, shape), np.unravel_index(absent, shape)
    for place, hole, n in zip(places, holes, shape, strict=True):
        if n > 1 and np.count_nonzero(np.diff(place)) == n - 1 and (hole == place[-1]).all():
            raise ValueError(
                f"{table.where} seems truncated: it stops {len(absent):,} points short of a whole grid. "
                "Copy it again, or give those points as rows with NaN."
            )
    checks.warn(f"{table.where} has no row for {len(absent):,} points of its grid. They count as holding no fluid.")
