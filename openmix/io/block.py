"""What one file or Dataset holds, and how to read a part of it in metres and seconds."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array
from . import flags, netcdf, staggered
from .clock import Times
from .coordinates import StoredAxis, coordinates, origin_note
from .flags import Flag
from .lattice import RESAMPLE, Contents
from .names import Label, identify
from .origin import Origin
from .projection import Projection
from .units import Unit, unit

Window: TypeAlias = tuple[slice, ...]
"""A range of nodes along each of x, y (and z)."""

_EASTWARD = re.compile(r"eastward|zonal|^u_?east")
_ALONG_GRID = re.compile(r"grid[_ -]?(?:eastward|relative)|(?<![a-z])x[_ -](?:wind|velocity|sea_water)")
_WIND = re.compile(r"wind|^[uv]10\b")
_COAST = re.compile(r"land|sea")  # a mask of the coast, over which wind blows all the same
_UPWARD = re.compile(r"upward|^(?:wo|vovecrtz)\b")


@dataclass(frozen=True)
class Component:
    """One of u, v and w. The size of its `unit` is negative if it is stored against its axis."""

    key: Hashable
    unit: Unit
    note: str


@dataclass(frozen=True, eq=False)
class Block:
    """Some components of the velocity at some times, in one origin. It holds no velocities itself."""

    origin: Origin
    components: dict[str, Component]
    left_out: list[str]
    axes: dict[str, StoredAxis] = field(default_factory=dict)
    times: Times | None = None
    time_dim: Hashable | None = None
    time_note: str = ""
    counts_snapshots: bool = False
    flags: tuple[Flag, ...] = ()
    projection: Projection | None = None
    program: str = ""
    pulse_interval: float | None = None  # seconds between the two images of a PIV pair, if the file says
    is_presumed: bool = False  # the file is not read yet, and is taken to be like the one before it

    @property
    def steps(self) -> int:
        return 1 if self.times is None else len(self.times.values)

    def read(self, contents: Contents, role: str, steps: Sequence[int], window: Window, reasons: set[str]) -> Array:
        """A component over (step, x, y[, z]), NaN where it is invalid. Why any is invalid is added to `reasons`."""
        component = self.components[role]
        values = self.cut(contents.dataset, component.key, steps, window)
        has_range = any(str(name).startswith("valid_") for name in contents.dataset.variables[component.key].attrs)
        marks = {"no value, or none in the valid range" if has_range else "no value in the file": np.isnan(values)}
        marks["a fill value such as -999"] = np.array([flags.sentinels(snapshot) for snapshot in values])
        for flag in self.flags:
            marks[f"flagged by {flag.key!r}"] = flag.invalid(self.cut(contents.dataset, flag.key, steps, window))
        if contents.zero_is_invalid:
            parts = [self.cut(contents.dataset, part.key, steps, window) for part in self.components.values()]
            marks[f"zero, as {self.program} marks them"] = ~np.any(parts, axis=0)

        for reason, invalid in marks.items():
            if invalid.any():
                values[invalid] = np.nan
                reasons.add(reason)
        values *= component.unit.size
        return values

    def cut(self, data: xr.Dataset, key: Hashable, steps: Sequence[int], window: Window) -> Array:
        """A variable's values over (step, x, y[, z]). Only the range of the file that spans them is read."""
        variable = data.variables[key]
        wanted = {self.time_dim: np.asarray(steps)}
        wanted |= {axis.dim: axis.order[part] for axis, part in zip(self.axes.values(), window, strict=True)}

        ranges = {dim: slice(indices.min(), indices.max() + 1) for dim, indices in wanted.items()}
        part = variable.isel({dim: ranges.get(dim, 0) for dim in variable.dims})
        values = netcdf.numbers(part, self.origin.where)
        values = values.transpose([part.dims.index(dim) for dim in wanted if dim in part.dims])

        for number, (dim, indices) in enumerate(wanted.items()):
            if dim not in part.dims:  # a steady mask, say
                values = np.expand_dims(values, number).repeat(len(indices), axis=number)
            elif (np.diff(indices) != 1).any():
                values = values.take(indices - indices.min(), axis=number)
        return values


def described(origin: Origin, contents: Contents, known_flags: Sequence[Flag] = ()) -> list[Block]:
    """What a Dataset holds: one block, or on a staggered grid one for each component.

    Flags that are `known_flags` from another file keep their meaning.
    """
    contents = replace(contents, dataset=staggered.with_wrf_axes(contents.dataset))
    data = contents.dataset
    labels = netcdf.labels(data.variables)
    keys = _component_keys(data, labels, contents, origin.where)
    if not keys:
        return [Block(origin, {}, [str(key) for key in data.data_vars])]

    grids: dict[frozenset[Hashable], dict[str, Hashable]] = {}
    for role, key in keys.items():
        dims = frozenset(dim for dim, size in data.variables[key].sizes.items() if size != 1)
        grids.setdefault(dims, {})[role] = key

    blocks: list[Block] = []
    for on_grid in grids.values():
        is_unused_w = list(on_grid) == ["w"] and blocks and "z" not in blocks[0].axes
        if not is_unused_w:
            blocks.append(_block(origin, contents, labels, on_grid, known_flags))
    left_out = [name for name in blocks[0].left_out if all(name in block.left_out for block in blocks)]
    return [replace(block, left_out=left_out) for block in blocks]


def _block(
    origin: Origin,
    contents: Contents,
    labels: Mapping[Hashable, Label],
    keys: dict[str, Hashable],
    known_flags: Sequence[Flag],
) -> Block:
    data = contents.dataset
    found = coordinates(data, list(keys.values()), contents.names, origin.overrides, origin.where)
    if "z" not in found.axes:
        keys.pop("w", None)
    components = {
        role: _component(role, key, data.variables[key], labels[key], found.axes, origin) for role, key in keys.items()
    }
    block = Block(
        origin, components, [], found.axes, found.times, found.time_dim, found.time_note, found.counts_snapshots
    )
    if not components:
        return block

    block = replace(block, program=contents.program, pulse_interval=contents.pulse_interval)
    spare = {key: labels[key] for key in data.variables if key not in (*keys.values(), *found.used)}
    used_flags = _flags(block, contents, spare, known_flags)
    projection = _projection(block, data, labels)

    used = {flag.key for flag in used_flags} | {projection.name if projection else None}
    left_out = contents.left_out + [str(key) for key in spare if key in data.data_vars and key not in used]
    return replace(block, left_out=left_out, flags=used_flags, projection=projection)


def _component_keys(
    data: xr.Dataset, labels: Mapping[Hashable, Label], contents: Contents, where: str
) -> dict[str, Hashable]:
    fields = {key: labels[key] for key, array in data.data_vars.items() if array.ndim >= 2}
    keys = identify(fields, "uvw", contents.names, where)
    if not keys and identify({key: labels[key] for key in data.data_vars}, "u", contents.names, where):
        raise ValueError(
            f"{where} lists its vectors along one dimension. If they lie on a grid, pass its .to_dataframe(). "
            + RESAMPLE
        )
    if len(set(keys.values())) < len(keys):
        raise ValueError(f"names gives one variable of {where} two roles: {keys}. Name each of u and v.")
    return keys


def _words(variable: xr.Variable, label: Label) -> str:
    """What a variable is called, in lower case. A standard name outranks the rest."""
    return (label.standard_name or f"{label.name} {netcdf.attribute(variable, 'long_name')}").lower()


def _component(
    role: str, key: Hashable, variable: xr.Variable, label: Label, axes: Mapping[str, StoredAxis], origin: Origin
) -> Component:
    unit_text = origin.overrides.unit(role, label.unit)
    kind, size = unit(unit_text, role)
    note = origin_note(label, unit_text)
    if role != "w":
        return Component(key, Unit(kind, size), note)

    # Our w is towards larger z, whichever way that is.
    words = _words(variable, label)
    positive = netcdf.attribute(variable, "positive").lower()
    is_downward = positive == "down" or (not positive and "downward" in words)
    is_stated = is_downward or bool(positive or _UPWARD.search(words)) or "w" in origin.overrides.units
    if axes["z"].points_down and not is_stated:
        checks.warn(
            f"In {origin.where} z is a depth, and {label.text!r} does not say which way it points. It is taken as "
            f"upward. Confirm that with units={{'w': {unit_text or '1'!r}}}, or reverse it with "
            f"units={{'w': {f'-1 {unit_text}'.strip()!r}}}."
        )
    if is_downward != axes["z"].points_down:
        return Component(key, Unit(kind, -size), f"{note}, reversed to point along z")
    return Component(key, Unit(kind, size), note)


def _flags(
    block: Block, contents: Contents, spare: Mapping[Hashable, Label], known_flags: Sequence[Flag]
) -> tuple[Flag, ...]:
    data = contents.dataset
    where = block.origin.where
    leader = next(iter(block.components.values())).key
    spatial_dims = {axis.dim for axis in block.axes.values()}

    def fits(variable: xr.Variable) -> bool:
        is_on_grid = set(variable.squeeze().dims) <= set(data.variables[leader].dims)
        return is_on_grid and len(spatial_dims & set(variable.dims)) >= 2 and variable.dtype.kind in "biuf"

    candidates = {key: label for key, label in spare.items() if fits(data.variables[key])}
    meanings = flags.chosen(candidates, contents.names, where)
    is_given = any(role in contents.names for role in flags.ROLES)
    if not is_given:
        if _WIND.search(_words(data.variables[leader], netcdf.labels({leader: data.variables[leader]})[leader])):
            meanings = {
                key: meaning
                for key, meaning in meanings.items()
                if not _COAST.search(spare[key].plain + spare[key].standard_name)
            }
        for component in block.components.values():
            ancillary = netcdf.attribute(data.variables[component.key], "ancillary_variables").split()
            meanings |= {key: "either" for key in ancillary if key in candidates and "flag_values" in data[key].attrs}

    known = {flag.key: flag for flag in known_flags}
    found = []
    for key, meaning in meanings.items():
        flag = None if is_given else flags.declared(key, data.variables[key]) or known.get(key)
        if flag is None and meaning != "either":
            flag = Flag(key, others=meaning == "invalid")
        if flag is None:
            flag = _inferred_flag(block, contents, key)
        if flag is not None:
            found.append(flag)
    return tuple(found)


def _inferred_flag(block: Block, contents: Contents, key: Hashable) -> Flag | None:
    """Judge a flag by the last snapshot, since a run may start from rest."""
    last = [block.steps - 1]
    everywhere = tuple(slice(None) for _ in block.axes)
    vectors = np.array([block.read(contents, role, last, everywhere, set()) for role in block.components])
    values = block.cut(contents.dataset, key, last, everywhere)
    program = "OpenPIV" if {"flags", "mask"} <= set(contents.dataset.data_vars) else block.program
    return flags.inferred(key, values, np.linalg.norm(vectors, axis=0), program, block.origin.where)


def _projection(block: Block, data: xr.Dataset, labels: Mapping[Hashable, Label]) -> Projection | None:
    """The map projection onto whose axes u must be rotated, if it is eastward and x is no true longitude."""
    if "u" not in block.components:
        return None
    key = block.components["u"].key
    variable = data.variables[key]
    words = _words(variable, labels[key])
    # cfgrib calls every u eastward, and passes on GRIB's own flag for components along the grid.
    is_along_grid = _ALONG_GRID.search(words) or netcdf.attribute(variable, "grib_uvrelativetogrid") == "1"
    if is_along_grid or not _EASTWARD.search(words):
        return None

    # xarray moves the attribute to `encoding` if it decodes all coordinates. Its long form is "crs: x y".
    name = netcdf.attribute(variable, "grid_mapping") or str(variable.encoding.get("grid_mapping", ""))
    name = name.partition(":")[0].strip()
    attrs = {str(entry): value for entry, value in data.variables[name].attrs.items()} if name in data.variables else {}
    is_rotated = attrs.get("grid_mapping_name") == "rotated_latitude_longitude"
    if block.axes["x"].kind == "degrees" and not is_rotated:
        return None
    if name:
        return Projection(name, attrs, unit(block.axes["x"].unit_text, "x").size)

    for other, label in labels.items():
        if label.is_geographic and data.variables[other].ndim == 2 and not _is_aligned(block, data, other):
            checks.warn(
                f"In {block.origin.where} the velocity is eastward and northward, but {label.text!r} shows that the "
                "grid is rotated, and there is no grid_mapping to say how. It is taken as along x and y. Add the "
                "grid_mapping with xarray, and pass that Dataset."
            )
            break
    return None


def _is_aligned(block: Block, data: xr.Dataset, key: Hashable) -> bool:
    """Whether a longitude or a latitude changes along one axis of the grid only, to within 2%."""
    values = netcdf.numbers(data.variables[key], block.origin.where)
    changes = sorted(np.nanmax(np.abs(np.diff(values, axis=axis)), initial=0) for axis in (0, 1))
    return bool(changes[0] <= 0.02 * changes[1])
