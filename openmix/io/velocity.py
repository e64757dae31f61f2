"""`read_velocity` and `open_velocity`: any supported source as velocities on a grid, in consistent units."""

import math
from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from ..core import checks
from . import flags, land, notes
from .block import Block, described
from .names import Names, missing, options
from .origin import Origin, Overrides, origins
from .series import Series
from .timeline import timeline

HELD = 100_000_000
"""The bytes of velocities that `open_velocity` keeps in memory. A larger series stays on disk."""

_ROLES = tuple("xyztuvw")
_MOST_WARNINGS = 3


def read_velocity(
    source: object,
    *,
    names: Names | None = None,
    units: Mapping[str, str] | None = None,
    dt: object = None,
    zeros: str = "auto",
) -> xr.Dataset:
    """Velocities on a rectangular grid, from the files of PIV, CFD and ocean programs.

    All of it is loaded. For a series that is larger than memory, pass the source to `om.from_velocity` instead.

    Parameters
    ----------
    source : path, glob, Dataset, DataFrame, or a list of these
        NetCDF, text tables or Parquet: one file, or one for each time or component. The components of a staggered
        grid (an Arakawa C-grid) are interpolated to its cell centres.
    names : dict, optional
        Which column or variable is "x", "y", "z", "t", "u", "v" or "w", where the files leave that open, as in
        `{"u": "Vx"}`. A name may be a column's number, from 0, or None for none. "valid" or "invalid" names a flag that
        is not zero at such vectors.
    units : dict, optional
        Units that the files lack or get wrong, as in `{"x": "mm", "u": "m/s"}`. One for x or u also serves the other
        axes. A number in front calibrates, as in "0.05 mm". For dates such as 01/02/2024, "t" takes "day first" or
        "month first".
    dt : number, text, timedelta, or a list of these, optional
        The time between files or frames that have none: seconds, or text such as "20 ms". For velocities in pixels a
        frame, a whole number counts frames, unless the files give the time between pulses. A list gives the time from
        each file to the next.
    zeros : "auto", "land" or "fluid"
        What a vector that is always exactly zero is. With "auto" it is land where such vectors form a patch, and not
        just a wall.

    Returns
    -------
    xarray.Dataset
        `u` and `v` (and `w`) over ascending `t`, `x`, `y` (and `z`), NaN where there is no fluid or no valid vector.
        Each component points towards larger values of its axis. Known units become metres (or degrees), seconds and
        m/s. Dates become seconds since the first, and stay as the coordinate `date`. Data with one time or one z loses
        that dimension. The attributes say what became what, and what was masked or left out.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({
    ...     "x [mm]": [0, 5, 0, 5], "y [mm]": [0, 0, 5, 5],
    ...     "Vx [cm/s]": [1, 2, 3, 0], "Vy [cm/s]": 0, "isNaN": [0, 0, 0, 1],
    ... })
    >>> data = om.read_velocity(table)
    >>> data.u.values
    array([[0.01, 0.03],
           [0.02,  nan]])
    >>> data.attrs["u_from"], data.attrs["masked"]
    ("'Vx [cm/s]'", "1 of 4 vectors: flagged by 'isNaN'")
    """
    return _series(source, names, units, dt, zeros, kept_tables=math.inf).dataset()


def open_velocity(
    source: object,
    *,
    names: Names | None = None,
    units: Mapping[str, str] | None = None,
    dt: object = None,
    zeros: str = "auto",
) -> Series:
    """What `read_velocity` reads, as a `Series` that gives a snapshot and a window at a time.

    Up to `HELD` bytes are read at once, after which the source may change or go. Of more, only the coordinates are.
    """
    if isinstance(source, Series):
        return source
    series = _series(source, names, units, dt, zeros, kept_tables=HELD)
    if series.nbytes <= HELD:
        series.hold()
    return series


def _series(
    source: object, names: Names | None, units: Mapping[str, str] | None, dt: object, zeros: str, kept_tables: float
) -> Series:
    given_units = {role: str(text or "") for role, text in options("units", units, _ROLES).items()}
    overrides = Overrides(options("names", names, (*_ROLES, *flags.ROLES)), given_units)
    checks.choice("zeros", zeros, land.CHOICES)
    earlier = source.attrs if isinstance(source, xr.Dataset) and _is_a_result(source) else {}
    if earlier and zeros == "auto":
        zeros = "fluid"

    with checks.collected() as messages:
        blocks = _blocks(origins(source, overrides), dt is not None, kept_tables)
    _warn_briefly(list(dict.fromkeys(messages)))

    holders = {role: [block for block in blocks if role in block.components] for role in "uvw"}
    left_out = list(dict.fromkeys(name for block in blocks for name in block.left_out))
    absent = [role for role in "uv" if not holders[role]]
    if absent:
        present = [str(part.key) for block in blocks for part in block.components.values()]
        raise missing(absent, dict.fromkeys([*present, *left_out]), "source")

    is_3d = "z" in holders["u"][0].axes
    if is_3d and not holders["w"]:
        raise ValueError("source has several z but no w. Pass names={'w': ...}, or select one level with xarray.")
    timelines = {role: timeline(holders[role], role, dt) for role in ("uvw" if is_3d else "uv")}

    # A result that is read again keeps the notes of its first reading, unless it is read differently.
    is_unchanged = not overrides.names and not overrides.units and zeros == "fluid"
    return Series(timelines, zeros, left_out, earlier if is_unchanged else {})


def _is_a_result(data: xr.Dataset) -> bool:
    return str(data.attrs.get("zeros")) in notes.ZEROS.values()


def _blocks(items: list[Origin], has_dt: bool, kept_tables: float) -> list[Block]:
    """What each item holds. The grids of tables are kept, up to `kept_tables` bytes."""
    blocks: list[Block] = []
    kept = 0
    for origin in items:
        last = blocks[-1] if blocks else None
        is_full = kept >= kept_tables

        # Parsing a long series of tables just to learn that each is like the last would take minutes.
        if last and is_full and has_dt and origin.is_table_file and last.origin.is_table_file and last.times is None:
            blocks.append(replace(last, origin=origin, is_presumed=True))
            continue

        with origin.opened(keep=not is_full) as contents:
            blocks += described(origin, contents, last.flags if last else ())
            if origin.is_table_file and not is_full:
                kept += contents.dataset.nbytes
    return blocks


def _warn_briefly(messages: list[str]) -> None:
    if len(messages) > _MOST_WARNINGS:
        messages = [f"The files gave {len(messages):,} warnings. The first: {messages[0]}"]
    for message in messages:
        checks.warn(message)
