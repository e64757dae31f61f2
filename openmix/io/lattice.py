"""From a table with one vector in each row to a Dataset on a grid."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from ..core.types import Array, Indices
from . import dialects, flags, units
from .names import COUNTERS, Label, Names, identify, missing
from .table import NUMBER, Table

RESAMPLE = (
    "Curvilinear and unstructured grids, and staggered ones other than C-grids, are not supported. Resample onto a "
    "rectangular grid first, with ParaView's Resample To Image, scipy.interpolate.griddata or xarray's interp."
)

_ROLES = "xyztuvw"
_MOST_NODES_PER_ROW = 5  # with more holes than that, the points lie on no grid
_MERGE_TOLERANCES = (
    1e-5,
    1e-3,
    0.05,
)  # coordinates that differ by such a share of the widest cell may be one and the same
_DUPLICATE_TOLERANCE = 1e-5  # a node that comes twice has the same vector to so small a share
_FLATNESS_TOLERANCE = 1e-6  # a plane's thickness, as a share of its width


@dataclass(frozen=True)
class Contents:
    """A Dataset, and what is known of it already."""

    dataset: xr.Dataset
    names: Names
    program: str = ""
    left_out: list[str] = field(default_factory=list)
    zero_is_invalid: bool = False
    pulse_interval: float | None = None


@dataclass(frozen=True)
class _Lattice:
    """The distinct coordinates along each axis, and the node of each row."""

    axes: dict[str, np.ndarray]
    places: list[Indices]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nodes(self) -> Indices:
        return np.ravel_multi_index(self.places, self.shape)


def gridded(table: Table, names: Names, given_units: Mapping[str, str]) -> Contents:
    """The table as a Dataset, whose variables have the names and units of its columns."""
    table = dialects.one_time_to_a_row(table)
    columns = _columns(table, names)
    numbers = table.numbers({role: number for role, number in columns.items() if role != "t"})
    coordinates = _coordinates(table, columns, numbers, names, given_units.get("t", ""))
    columns = {role: number for role, number in columns.items() if role in coordinates or role in "uvw"}
    if "z" not in coordinates or np.ptp(coordinates["z"]) == 0:
        columns.pop("w", None)

    lattice = _lattice(coordinates, table.where)
    components = {role: numbers[role] for role in columns if role in "uvw"}
    _require_one_vector_a_node(table, lattice, np.array(list(components.values())))
    _require_whole(table, lattice)

    keys = _distinct_names(table)
    dims = [keys[columns[role]] for role in lattice.axes]

    def on_grid(values: Array, unit: str) -> xr.Variable:
        array = np.full(lattice.size, np.nan)
        array[lattice.nodes] = values
        return xr.Variable(dims, array.reshape(lattice.shape), {"units": unit})

    stated = _units(table, columns, given_units)
    variables = {keys[columns[role]]: on_grid(values, stated[role]) for role, values in components.items()}
    coords = {}
    for dim, (role, axis) in zip(dims, lattice.axes.items(), strict=True):
        coords[dim] = xr.Variable(dim, axis, {"units": stated[role]})
    roles: dict[str, Hashable] = {role: keys[columns[role]] if role in columns else None for role in _ROLES}

    spare = {number: label for number, label in table.columns.items() if number not in columns.values()}
    for number, meaning in flags.chosen(spare, names, table.where).items():
        try:
            variables[keys[number]] = on_grid(table.flag(number), "")
        except ValueError:
            if meaning != "either":  # a column `status` may well hold words
                raise
        if meaning in names:
            roles[meaning] = keys[number]
    roles |= {role: None for role in flags.ROLES if role in names and role not in roles}

    left_out = [keys[number] for number in spare if keys[number] not in variables]
    dataset = xr.Dataset(variables, coords)
    return Contents(dataset, roles, table.program, left_out, table.zero_is_invalid, table.pulse_interval)


def _columns(table: Table, names: Names) -> dict[str, int]:
    width = table.cells.shape[1]
    given = {role: name for role, name in names.items() if role in _ROLES}

    if table.labels:
        columns = identify(_without_copies(table), _ROLES, names, table.where)
    else:  # OpenPIV once wrote x, y, u, v and a fifth column with no header
        could_be = width in (4, 5) and not table.cells[0].is_unique  # or else the first column counts the rows
        columns = {role: number for number, role in enumerate("xyuv")} if could_be else {}
        columns |= identify(table.columns, given, given, table.where)

    needed = dict.fromkeys(["x", "y", "u", "v", *(role for role, name in given.items() if name is not None)])
    absent = [role for role in needed if role not in columns]
    if absent:
        where = table.where if table.labels else f"{table.where} with no header"
        raise missing(absent, table.labels or range(width), where)
    if len(set(columns.values())) < len(columns):
        raise ValueError(f"names gives one column of {table.where} two roles: {columns}. Name each of x, y, u and v.")
    return columns


def _without_copies(table: Table) -> dict[int, Label]:
    """The columns, less those that repeat an earlier one. Fluent writes the coordinates twice if they are ticked."""
    first = {label: table.labels.index(label.text) for label in table.columns.values()}
    return {
        number: label
        for number, label in table.columns.items()
        if number == first[label] or not table.cells[number].equals(table.cells[first[label]])
    }


def _distinct_names(table: Table) -> dict[int, str]:
    """A name for each column's variable."""
    texts = table.labels or [""] * table.cells.shape[1]
    return {
        number: text if text and texts.count(text) == 1 else f"{text} column {number}".strip()
        for number, text in enumerate(texts)
    }


def _units(table: Table, columns: Mapping[str, int], given_units: Mapping[str, str]) -> dict[str, str]:
    stated = {role: table.columns[number].unit for role, number in columns.items()}
    speed = units.kind_of(given_units.get("u", stated["u"])) or ""
    if table.solver_time and "t" in stated and speed.endswith("/s"):
        stated["t"] = stated["t"] or "s"
    return stated


def _coordinates(
    table: Table, columns: Mapping[str, int], numbers: Mapping[str, Array], names: Names, order: str
) -> dict[str, np.ndarray]:
    """Each row's t, x, y and z, of those that are axes."""
    values: dict[str, np.ndarray] = {role: numbers[role] for role in "xyz" if role in numbers}
    if "t" in columns and ("t" in names or not _is_a_remark(table, columns["t"])):
        values = {"t": table.times(columns["t"], order), **values}

    for role in [role for role in "tz" if role in values and role not in names]:
        if _is_a_measurement(table.columns[columns[role]], role, values):
            del values[role]

    for role, column in values.items():
        known = pd.notna(column) if column.dtype.kind == "O" else np.isfinite(column)
        if not known.all():
            raise ValueError(f"{table.where} has no {role} in {table.place(known.argmin())}. Fill or remove it.")

    width = max(np.ptp(values[role]) for role in "xyz" if role in values)
    is_nearly_flat = "z" in values and 0 < np.ptp(values["z"]) <= _FLATNESS_TOLERANCE * width
    if is_nearly_flat and not _has_repeats([column for role, column in values.items() if role != "z"]):
        values["z"] = np.full_like(values["z"], values["z"][0])  # a slice, whose z differs by rounding
    return values


def _is_a_remark(table: Table, number: int) -> bool:
    """Whether a column that is called like a time is empty, or is a `frame` that holds the names of images."""
    cells = table.cells[number].dropna()
    return cells.empty or (table.columns[number].plain in COUNTERS and not NUMBER.fullmatch(str(cells.iloc[0]).strip()))


def _is_a_measurement(label: Label, role: str, values: Mapping[str, np.ndarray]) -> bool:
    """Whether a column such as T or depth is something measured at each point, and no axis.

    An axis repeats its few values over all the other axes.
    """
    if label.plain not in ("t", "depth", "height", "level", *COUNTERS) or len(np.unique(values[role])) == 1:
        return False
    others = [column for other, column in values.items() if other != role]
    return not _has_repeats(others)


def _has_repeats(columns: list[np.ndarray]) -> bool:
    """Whether most rows share their values of these columns with an earlier row, as in a stack of planes."""
    places = [np.unique(column, return_inverse=True)[1] for column in columns]
    distinct = len(np.unique(np.array(places), axis=1).T)
    return distinct < 0.7 * len(columns[0])


def _lattice(coordinates: Mapping[str, np.ndarray], where: str) -> _Lattice:
    """The smallest grid that holds the rows. Coordinates are merged more freely only if no two points then meet."""
    rows = len(coordinates["x"])
    best = None
    points = 0
    for rounding in _MERGE_TOLERANCES:
        merged = {role: _axis(values, 0 if role == "t" else rounding) for role, values in coordinates.items()}
        lattice = _Lattice({role: axis for role, (axis, _) in merged.items()}, [place for _, place in merged.values()])
        if best is None and lattice.size <= rows:
            return lattice

        distinct = np.unique(np.array(lattice.places), axis=1).shape[1]
        if best is None or (distinct == points and lattice.size < best.size):
            best = lattice
            points = distinct

    if best is None or best.size > _MOST_NODES_PER_ROW * rows:
        raise ValueError(f"The {rows:,} points of {where} lie on no rectangular grid. {RESAMPLE}")
    return best


def _axis(values: np.ndarray, rounding: float) -> tuple[np.ndarray, Indices]:
    """The distinct coordinates, merging those that differ by rounding alone, and each row's place among them."""
    distinct, place = np.unique(values, return_inverse=True)
    if values.dtype.kind != "f" or len(distinct) < 2:
        return distinct, place

    gaps = np.diff(distinct)
    tolerance = max(rounding * gaps.max(), 1e-14 * np.abs(distinct).max())
    is_new = np.concatenate([[True], gaps > tolerance])
    if np.diff(distinct[is_new], append=distinct[-1]).max() > 2 * gaps.max():
        is_new[:] = True  # many small steps in a row are a fine part of the grid, and not rounding
    return distinct[is_new], (is_new.cumsum() - 1)[place]


def _require_one_vector_a_node(table: Table, lattice: _Lattice, vectors: Array) -> None:
    last_row = np.zeros(lattice.size, int)
    last_row[lattice.nodes] = np.arange(len(table.cells))
    finite = np.abs(vectors[np.isfinite(vectors)])
    noise = _DUPLICATE_TOLERANCE * np.median(finite) if finite.size else 0

    same = np.isclose(vectors, vectors[:, last_row[lattice.nodes]], _DUPLICATE_TOLERANCE, noise, equal_nan=True).all(
        axis=0
    )
    if not same.all():
        raise ValueError(
            f"{table.where} has two different vectors at the point of {table.place(same.argmin())}. If a column "
            "is time or z, say so with names={'t': ...}; else remove one."
        )


def _require_whole(table: Table, lattice: _Lattice) -> None:
    absent = np.flatnonzero(np.bincount(lattice.nodes, minlength=lattice.size) == 0)
    if not len(absent):
        return

    # A file cut short lacks only points of the slice that its last row is in, and of no earlier one.
    holes = np.unravel_index(absent, lattice.shape)
    for place, hole, length in zip(lattice.places, holes, lattice.shape, strict=True):
        is_slowest_axis = length > 1 and np.count_nonzero(np.diff(place)) == length - 1
        if is_slowest_axis and (hole == place[-1]).all():
            raise ValueError(
                f"{table.where} seems truncated: it stops {len(absent):,} points short of a whole grid. "
                "Copy it again, or give those points as rows with NaN."
            )
    checks.warn(f"{table.where} has no row for {len(absent):,} points of its grid. They count as holding no fluid.")
