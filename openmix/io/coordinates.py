"""The axes of a Dataset's velocities: which dimension is t, x, y or z, and where its nodes are."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..core.types import Array, Indices
from . import netcdf
from .clock import Times, decoded
from .lattice import RESAMPLE
from .names import COUNTERS, Label, Names, identify, missing
from .origin import Overrides
from .units import unit

_STRAIGHTNESS_TOLERANCE = 1e-6  # how far a line of a rectangular grid may bend, as a share of the grid's width
_SEAM_GAP_RATIO = 1.5  # a gap in longitude this many times wider than any other is the outside of the region


@dataclass(frozen=True, eq=False)
class StoredAxis:
    """An axis in space. The file has the ascending `nodes` at the indices `order` along its dimension `dim`."""

    dim: Hashable
    nodes: Array
    order: Indices
    kind: str  # of unit
    unit_text: str
    note: str  # where it came from, for the user
    points_down: bool = False


@dataclass(frozen=True, eq=False)
class Coordinates:
    axes: dict[str, StoredAxis]
    times: Times | None
    time_dim: Hashable | None
    time_note: str
    counts_snapshots: bool  # the times are no more than 0, 1, 2, ...
    used: list[Hashable]


def coordinates(
    data: xr.Dataset, components: Sequence[Hashable], names: Names, overrides: Overrides, where: str
) -> Coordinates:
    """The coordinates of the variables `components`."""
    dims = list(dict.fromkeys(dim for key in components for dim in data.variables[key].dims))
    nearby = {
        key: variable
        for key, variable in data.variables.items()
        if key not in components and set(variable.dims) <= set(dims) and variable.squeeze().ndim <= 2
    }
    labels = netcdf.labels(nearby)
    keys = _spatial_keys(nearby, labels, dims, names, where)

    absent = [role for role in "xyz" if role not in keys and (role != "z" or names.get("z") is not None)]
    if absent:
        raise missing(absent, nearby, f"{where}, which needs coordinate values,")

    axes = {}
    for role, key in keys.items():
        line = _line(nearby[key], key, where)
        if role != "z" or line.size > 1:
            axes[role] = _axis(role, line, labels[key], overrides, where)

    spatial_dims = {axis.dim for axis in axes.values()}
    others = {key: label for key, label in labels.items() if key not in keys.values()}
    over_time = {key: label for key, label in others.items() if spatial_dims.isdisjoint(nearby[key].dims)}
    time_keys = _time_keys(nearby, over_time, dims, names, where)
    times, time_dim, time_note = _times(nearby, labels, time_keys, overrides, where)
    counts_snapshots = any(labels[key].plain in COUNTERS for key in time_keys) and "t" not in overrides.names

    # A dimension of time may have no coordinate at all.
    bare = {dim: Label.of(str(dim)) for dim in dims if dim not in data.variables and data.sizes[dim] > 1}
    bare_time = identify(bare, "t", names, where)
    if times is None and bare_time:
        time_dim = bare_time["t"]
        times = decoded(np.arange(data.sizes[time_dim]), overrides.unit("t", ""))
        time_note = f"the position along {time_dim!r}"
        counts_snapshots = True
    if times is None and names.get("t") is not None:
        raise missing(["t"], [*nearby, *bare], where)
    counts_snapshots = counts_snapshots and times is not None and not times.kind and "t" not in overrides.units

    if len(spatial_dims) < len(axes):
        raise ValueError(f"{where} lists its points along one dimension. {RESAMPLE}")
    unknown = [dim for dim in dims if dim not in (*spatial_dims, time_dim) and data.sizes[dim] != 1]
    if unknown:
        raise ValueError(
            f"In {where} the velocity varies along {unknown}, which has no known meaning or no coordinate values. "
            f"If it is time, pass names={{'t': {unknown[0]!r}}}, and likewise for z; or select one value with xarray, "
            "and pass that Dataset."
        )
    return Coordinates(axes, times, time_dim, time_note, counts_snapshots, [*keys.values(), *time_keys])


def origin_note(label: Label, unit_text: str) -> str:
    """Where a quantity came from, and in which unit."""
    if not unit_text:
        return f"{label.text!r}, with no unit"
    is_in_header = label.text != label.name and label.unit == unit_text and unit_text in label.text
    return repr(label.text) if is_in_header else f"{label.text!r}, in {unit_text}"


def _spatial_keys(
    nearby: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, Label],
    dims: list[Hashable],
    names: Names,
    where: str,
) -> dict[str, Hashable]:
    """The variables that hold x, y and z: the dimensions' own, unless those only count the nodes."""
    own = {dim: labels[dim] for dim in dims if dim in labels}
    others = {key: label for key, label in labels.items() if key not in dims}
    keys = identify(own, "xyz", names, where)

    for role in "xyz":
        if role in keys and (role in names or not _counts(nearby[keys[role]], labels[keys[role]])):
            continue
        free = others
        if role == "z" and role not in names:  # a depth over x and y is the sea floor
            free = {key: label for key, label in others.items() if _is_along_own_dim(nearby, key, keys)}
        keys |= identify(free, role, names, where)
    return {role: keys[role] for role in "xyz" if role in keys}


def _is_along_own_dim(nearby: Mapping[Hashable, xr.Variable], key: Hashable, keys: Mapping[str, Hashable]) -> bool:
    horizontal = {dim for role in "xy" if role in keys for dim in nearby[keys[role]].dims}
    return nearby[key].size > 1 and horizontal.isdisjoint(nearby[key].dims)


def _counts(variable: xr.Variable, label: Label) -> bool:
    """Whether a coordinate is only 0, 1, 2, ... or 1, 2, 3, ... with no unit."""
    if variable.dtype.kind not in "iuf" or label.unit not in ("", "1") or not variable.size:
        return False
    values = variable.values.ravel()
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _line(variable: xr.Variable, key: Hashable, where: str) -> xr.Variable:
    """A coordinate along its one dimension. One over two dimensions must be constant along the other."""
    if variable.ndim > 1:
        variable = variable.squeeze()
    if variable.ndim < 2:
        return variable

    values = netcdf.numbers(variable, where)
    for number, dim in enumerate(variable.dims):
        if values.size and np.ptp(values, axis=number).max() <= _STRAIGHTNESS_TOLERANCE * np.ptp(values):
            return variable.isel({dim: 0})
    raise ValueError(f"In {where}, the coordinate {key} varies along both axes. {RESAMPLE}")


def _axis(role: str, line: xr.Variable, label: Label, overrides: Overrides, where: str) -> StoredAxis:
    unit_text = overrides.unit(role, label.position_unit)
    kind, size = unit(unit_text, role)
    values = netcdf.numbers(line, where).ravel() * size

    if len(values) == 1:
        other = "'x': 'y', 'u': 'v', " if role == "x" else ""
        raise ValueError(
            f"The coordinate {role} of {where} has only one value. If this is a plane across {role}, name its axes as "
            f"x and y, as in names={{{other}'y': 'z', 'v': 'w'}}."
        )
    if not np.isfinite(values).all() or len(np.unique(values)) < max(len(values), 2):
        raise ValueError(
            f"The coordinate {role} of {where} is not two or more different numbers. Check the file, or names=."
        )

    if role == "x" and kind == "degrees":
        values = _across_the_seam(values)
    nodes, order = np.unique(values, return_index=True)
    axis = StoredAxis(line.dims[0], nodes, order, kind, unit_text, origin_note(label, unit_text))
    if role == "z" and _points_down(line, label, nodes):
        return replace(axis, note=f"{axis.note}, growing downward", points_down=True)
    return axis


def _across_the_seam(longitudes: Array) -> Array:
    """Longitudes that run on past 180 or 360, for a region that is stored as two pieces at the ends of the range."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered)
    widest = gaps.argmax()
    around_the_back = 360 - np.ptp(ordered)
    next_widest = np.delete(gaps, widest).max(initial=around_the_back)
    if around_the_back < 0 or gaps[widest] <= _SEAM_GAP_RATIO * next_widest:
        return longitudes
    return np.where(longitudes <= ordered[widest], longitudes + 360, longitudes)


def _points_down(line: xr.Variable, label: Label, nodes: Array) -> bool:
    positive = netcdf.attribute(line, "positive", "_coordinatezispositive").lower()
    if positive:
        return positive == "down"
    is_depth = label.standard_name == "depth" or label.plain.startswith("depth")
    return is_depth and nodes.mean() > 0  # depths that are negative grow upward


def _time_keys(
    nearby: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, Label],
    dims: list[Hashable],
    names: Names,
    where: str,
) -> list[Hashable]:
    """The variable of the times; or a forecast's start and its lead, which add up to them."""
    if "t" in names:
        return list(identify(labels, "t", names, where).values())

    valid = [key for key, label in labels.items() if label.plain == "validtime"]
    if valid:
        return valid[:1]

    # The dimension's own coordinate, unless it only counts.
    informative = {key: label for key, label in labels.items() if not _counts(nearby[key], label)}
    own = {key: label for key, label in informative.items() if key in dims}
    for candidates in (own, informative, labels):
        found = identify(candidates, "t", names, where)
        if found:
            return [found["t"]]

    starts = [key for key, label in labels.items() if label.stated_role == netcdf.FORECAST_START]
    leads = [key for key, label in labels.items() if label.stated_role == "forecast_period"]
    if starts:
        return starts[:1] + leads[:1]

    # By CF, a unit such as "days since 2000-01-01" is enough to mark a time, whatever its name.
    dated = [key for key in labels if key in dims and (" since " in labels[key].unit or nearby[key].dtype.kind == "M")]
    return dated[:1] or leads[:1]


def _times(
    nearby: Mapping[Hashable, xr.Variable],
    labels: Mapping[Hashable, Label],
    keys: list[Hashable],
    overrides: Overrides,
    where: str,
) -> tuple[Times | None, Hashable | None, str]:
    """The times, their dimension if there are several, and a note on where they came from."""
    if not keys:
        return None, None, ""
    dims = list({dim: None for key in keys for dim, size in nearby[key].sizes.items() if size != 1})
    if len(dims) > 1:
        raise ValueError(
            f"In {where} the time varies along both of {dims}. Select one value of either with xarray, as in "
            f".isel({dims[0]}=0), and pass that Dataset."
        )

    unit_text = overrides.unit("t", labels[keys[0]].unit)
    times = netcdf.times(nearby[keys[0]].squeeze(), where, unit_text)
    values = times.values.reshape(-1)
    note = origin_note(labels[keys[0]], unit_text)
    if times.kind and not unit_text:
        note = f"{labels[keys[0]].text!r}, as {'dates' if times.is_dated else 'durations'}"
    for lead in keys[1:]:
        values = values + netcdf.times(nearby[lead].squeeze(), where).values.reshape(-1)
        note += f", plus {lead!r}"

    if not len(values) or not np.isfinite(values).all():
        raise ValueError(f"The coordinate t of {where} lacks a value. Check the file, or names=.")
    return replace(times, values=values), dims[0] if dims else None, note
