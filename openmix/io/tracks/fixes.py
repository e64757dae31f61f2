"""The valid fixes of all tracks of a source, in consistent units, and what was left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from ...core.types import Array, Indices, Mask
from .. import clock, flags, formats, netcdf
from ..names import Names
from ..paths import files
from ..table import BLANK, from_frame
from ..units import unit
from . import layouts
from .layouts import Columns

_UNLINKED = "-1"  # the id that MyPTV, OpenPTV and others give to all particles that they could not follow
_LEAST_SENTINEL = 999  # for no value; no angle is so large


@dataclass(frozen=True)
class Fixes:
    """Where each particle was seen, sorted by track and time.

    Times are in seconds, and positions in metres or degrees, where the source has units.
    """

    tracks: Indices  # numbered from 0
    times: Array
    positions: Array  # of shape (n, dim)
    ids: list[str]  # of each track, as the source has it
    spherical: bool
    time_unit: str
    notes: dict[str, str]  # which column became what, and what was left out


def read(source: object, names: Names, units: Mapping[str, str]) -> Fixes:
    """The fixes in a path, a glob, a DataFrame, a Dataset or a list of these."""
    origins = _origins(source)
    parts = [_columns(origin, names, units.get("t"), len(origins) > 1) for origin in origins]
    times = clock.joined([part.times for part in parts])
    positions, kind = _positions(parts, units)
    tracks, ids = _tracks(parts)

    time_marks = flags.sentinels(times.values) & (times.values < 0)
    reasons = {
        "flagged as invalid": np.concatenate([part.flagged for part in parts]),
        "without a position": ~np.isfinite(positions).all(axis=1),
        "without a time": ~np.isfinite(times.values) | time_marks,
        "without an id": tracks < 0,
        f"unlinked (id {_UNLINKED})": _unlinked(tracks, ids, times.values),
    }
    kept = np.ones(len(tracks), bool)
    left_out = {}
    for reason, invalid in reasons.items():
        left_out[reason] = int((invalid & kept).sum())
        kept &= ~invalid
    if not kept.any():
        raise ValueError(f"source holds no valid fix: {_listed(left_out)}. Check the export, and names.")

    rows, left_out["repeated"] = _in_order(np.flatnonzero(kept), tracks, times.values, positions, ids)
    numbers, renumbered = np.unique(tracks[rows], return_inverse=True)
    elapsed = clock.Times(times.values[rows], times.kind, times.epoch).elapsed

    notes = _on_origins(parts, [*"xyz"[: positions.shape[1]]], units)
    span = clock.formatted(np.ptp(elapsed), times.kind)
    notes["time_span"] = f"{len(rows):,} fixes of {len(numbers):,} tracks over {span}"
    notes["fixes_left_out"] = _listed(left_out)
    return Fixes(renumbered, elapsed, positions[rows], [ids[k] for k in numbers], kind == "degrees", times.kind, notes)


def _origins(source: object) -> list[Path | pd.DataFrame | xr.Dataset]:
    origins: list[Path | pd.DataFrame | xr.Dataset] = []
    for item in source if isinstance(source, list | tuple) else [source]:
        origins += [item] if isinstance(item, pd.DataFrame | xr.Dataset) else files(item)
    if not origins:
        raise ValueError("source is an empty list. Pass at least one file or table.")
    return origins


def _columns(origin: Path | pd.DataFrame | xr.Dataset, names: Names, time_unit: str | None, several: bool) -> Columns:
    may_be_one_track = several or "id" in names
    if isinstance(origin, xr.Dataset):
        return layouts.of_dataset(origin, names, time_unit, "The Dataset")
    if isinstance(origin, pd.DataFrame):
        return layouts.of_table(from_frame(origin), names, time_unit, may_be_one_track)
    if not formats.is_netcdf(origin):
        return layouts.of_table(formats.read_table(origin), names, time_unit, may_be_one_track)
    with netcdf.opened(origin) as data:
        return layouts.of_dataset(data, names, time_unit, str(origin))


def _unit_text(part: Columns, axis: str, units: Mapping[str, str]) -> str:
    """The user's unit for this axis, or else for x, or else the source's."""
    return units.get(axis, units.get("x", part.labels[axis].position_unit))


def _positions(parts: list[Columns], units: Mapping[str, str]) -> tuple[Array, str]:
    """All positions, with NaN for marks such as -999, and the kind of their unit."""
    kind = unit(_unit_text(parts[0], "x", units), "x").kind
    axes = "xy"
    if kind != "degrees" and all("z" in part.positions for part in parts):  # drifters are followed on the surface
        levels = np.concatenate([part.positions["z"] for part in parts])
        if pd.Series(_without_marks(levels, kind)).nunique() > 1:
            axes = "xyz"

    columns = []
    for axis in axes:
        pieces = []
        for part in parts:
            found = unit(_unit_text(part, axis, units), axis)
            if found.kind != kind or kind not in ("", "m", "degrees", "pixel"):
                stated = [_unit_text(part, other, units) for other in axes]
                raise ValueError(
                    f"{part.where} has positions in the units {stated}, which are not one kind of length throughout "
                    "source. Pass the true one, as in units={'x': 'mm'}."
                )
            pieces.append(_without_marks(part.positions[axis], kind) * found.size)
        columns.append(np.concatenate(pieces))

    if kind == "degrees" and (np.abs(columns[1]) > 90).any():
        raise ValueError("y passes 90, so it is no latitude. Pass units={'x': 'm'}, or check names.")
    return np.column_stack(columns), kind


def _without_marks(values: Array, kind: str) -> Array:
    values = np.where(np.abs(values) < netcdf.FILL, values, np.nan)
    judged = np.where(np.abs(values) < _LEAST_SENTINEL, 0, values) if kind == "degrees" else values
    return np.where(flags.sentinels(judged), np.nan, values)


def _tracks(parts: list[Columns]) -> tuple[Indices, list[str]]:
    """Each fix's track, or -1 if it has no id; and each track's id. An id means the same track in all parts."""
    numbers: dict[str, int] = {}
    tracks = []
    for position, part in enumerate(parts):
        codes, distinct = pd.factorize(pd.Series(part.ids))
        ids = [_spelt(value) for value in distinct]
        if len(parts) > 1 and not part.has_own_ids:
            ids = [f"{name} of part {position + 1} ({part.where})" for name in ids]

        own = [-1 if BLANK.fullmatch(name) else numbers.setdefault(name, len(numbers)) for name in ids]
        tracks.append(np.array([*own, -1])[codes])  # a missing id has the code -1

    # Sorted, so that the order of the rows has no effect on a bootstrap.
    ids = sorted(numbers, key=lambda name: (len(name), name))
    _warn_of_near_twins(ids)
    ranks = np.full(len(ids) + 1, -1)
    ranks[[numbers[name] for name in ids]] = np.arange(len(ids))
    return ranks[np.concatenate(tracks)], ids


def _warn_of_near_twins(ids: list[str]) -> None:
    """Warn of ids that look mistyped, since that cuts a track in two."""
    seen: dict[str, str] = {}
    for name in ids:
        twin = seen.setdefault(name.casefold().rstrip(".,; "), name)
        if twin != name and len(twin) > 1:  # a and A may well be two tracks
            checks.warn(f"The ids {twin!r} and {name!r} count as two tracks. If they are one, spell them alike.")
            return


def _spelt(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return str(value).strip()


def _unlinked(tracks: Indices, ids: list[str], times: Array) -> Mask:
    """The fixes with the id -1, unless other ids are negative too."""
    if [name for name in ids if name.startswith("-")] != [_UNLINKED] or len(ids) == 1:
        return np.zeros(len(tracks), bool)

    unlinked = np.asarray(tracks == ids.index(_UNLINKED))
    could_be_a_track = unlinked.sum() > 1 and pd.Series(times[unlinked]).is_unique
    if could_be_a_track:
        checks.warn(
            f"The {unlinked.sum():,} fixes with the id {_UNLINKED} are left out, as trackers mark unlinked particles "
            "so. If they are one track, give it another id."
        )
    return unlinked


def _in_order(rows: Indices, tracks: Indices, times: Array, positions: Array, ids: list[str]) -> tuple[Indices, int]:
    """The rows by track and time, less those that repeat another; and the number of those."""
    rows = rows[np.lexsort((times[rows], tracks[rows]))]
    is_repeat = (np.diff(tracks[rows]) == 0) & (np.diff(times[rows]) == 0)
    repeats = rows[1:][is_repeat]

    differs = (positions[repeats] != positions[rows[:-1][is_repeat]]).any(axis=1)
    if differs.any():
        raise ValueError(
            f"Track {ids[tracks[repeats[differs.argmax()]]]} is in two places at one time. Remove one, give each "
            "track its own id, or check names."
        )
    return np.concatenate([rows[:1], rows[1:][~is_repeat]]), len(repeats)


def _on_origins(parts: list[Columns], axes: list[str], units: Mapping[str, str]) -> dict[str, str]:
    """The files, and the column or variable that plays each role."""
    first = parts[0]
    source = Path(first.where).name
    if len(parts) > 1:
        source = f"{len(parts):,} parts, {source} to {Path(parts[-1].where).name}"

    notes = {"source": source}
    notes["id_from"] = repr(first.labels["id"].text) if first.has_own_ids else "the layout"
    for role in ["t", *axes]:
        stated = units.get("t", first.labels["t"].unit) if role == "t" else _unit_text(first, role, units)
        notes[f"{role}_from"] = repr(first.labels[role].text)
        if stated and stated not in first.labels[role].text:
            notes[f"{role}_from"] += f" in {stated}"
    if "z" in first.labels and "z" not in axes:
        notes["left_out"] = f"{first.labels['z'].text!r}, as the tracks lie on one surface"
    return notes


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count) or "none"
