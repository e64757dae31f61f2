"""The files of a path or a glob, in the order of the numbers or dates in their names."""

import datetime
import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..core.types import Array
from .dates import month_number
from .units import unit

Pieces: TypeAlias = tuple[str | float, ...]
"""A name cut into text and numbers by turns. It begins with text, so that any two can be compared."""

# The ways to read the names, the likeliest first. Dates come with the groups of their year, month and day.
_TIME_OF_DAY = r"(?:[-T_ ]?(\d\d)(?:[-:.h]?(\d\d)(?:[-:.]?(\d\d))?)?)?(?!\d)"
_DATES = (
    (r"(?<!\d)((?:19|20)\d\d)[-._]?(\d\d|[A-Za-z]{3,9})[-._]?(\d\d)" + _TIME_OF_DAY, (1, 2, 3)),
    (r"(?<!\d)(\d\d?)[-._ ]?([A-Za-z]{3,9})[-._ ]?(\d{4})" + _TIME_OF_DAY, (3, 2, 1)),
    (r"([A-Za-z]{3,9})[-._ ]?(\d\d?)[-._ ](\d{4})" + _TIME_OF_DAY, (3, 1, 2)),
    (r"(?<!\d)(\d\d|\d(?=\D))[-._ ]?(\d\d|\d(?=\D))[-._ ]?((?:19|20)\d\d)" + _TIME_OF_DAY, (3, 2, 1)),
    (r"(?<!\d)(\d\d|\d(?=\D))[-._ ]?(\d\d|\d(?=\D))[-._ ]?((?:19|20)\d\d)" + _TIME_OF_DAY, (3, 1, 2)),
)
_DECIMAL = r"\d+(?:[.,p]\d+)?(?:[eE][-+]?\d{1,2}(?!\d))?(?:_?(?:ms|us|s|min|h)(?![A-Za-z]))?"
_NUMBERS = (
    rf"((?:(?<![^_=\s/\\])-)?{_DECIMAL})",  # flow_-0.25, where a hyphen after a letter is no sign
    r"(\d+)",
    rf"(-?{_DECIMAL})",
    r"(\d+(?:_\d+(?!_?\d))?)",  # flow_0_25
)
_STEP_TOLERANCE = 0.02  # names round their numbers, so equal steps may differ by this share


def files(source: object) -> list[Path]:
    """The files of a path or a glob, in order."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"source holds a {type(source).__name__}. Pass a path, a glob, a Dataset, a DataFrame or a list of these."
        )
    name = os.path.expanduser(os.fspath(source))
    if os.path.isdir(name):
        if any(Path(name, marker).exists() for marker in (".zgroup", "zarr.json")):
            raise IsADirectoryError(f"source {name!r} is a Zarr store. Pass the Dataset of xarray.open_zarr.")
        example = os.path.join(name, "*.nc")
        raise IsADirectoryError(f"source {name!r} is a folder. Name the files in it, as in {example!r}.")

    matches = [name] if os.path.exists(name) else glob.glob(name)
    found = sorted(path for path in matches if os.path.isfile(path))
    if not found:
        raise FileNotFoundError(f"No file matches source {name!r}. Check the name and the working folder.")
    return [Path(path) for _, path in sorted(zip(_best_reading(found), found, strict=True))]


def numbering(names: Sequence[str]) -> Array | None:
    """The number or date that counts these files, if just one changes from name to name."""
    return _counter(_best_reading(names))


def _best_reading(names: Sequence[str]) -> list[Pieces]:
    """The names cut into pieces, in the way that makes most sense of them all.

    0.5 follows 0.25 as a decimal, but ParaView's slice0.10 follows slice0.9. The right reading counts in equal steps;
    failing that, it has one number that changes, or at least tells the files apart.
    """
    if len({os.path.dirname(name) for name in names}) == 1:
        names = [os.path.basename(name) for name in names]

    readings = []
    for pattern, order in _DATES:
        dated = [_by_date(pattern, order, name) for name in names]
        if all(dated) and len({pieces[1] for pieces in dated}) > 1:
            readings.append(dated)
    readings += [[_by_numbers(pattern, name) for name in names] for pattern in _NUMBERS]

    distinct = [reading for reading in readings if len(set(reading)) == len(reading)]
    counted = [reading for reading in distinct if _counter(reading) is not None]
    even = [reading for reading in counted if _is_even(_counter(reading))]
    return (even or counted or distinct or readings)[0]


def _counter(reading: Sequence[Pieces]) -> Array | None:
    if len({len(pieces) for pieces in reading}) != 1:
        return None
    changing = [column for column in zip(*reading, strict=True) if len(set(column)) > 1]
    if len(changing) != 1 or isinstance(changing[0][0], str):
        return None
    return np.array(changing[0], float)


def _is_even(numbers: Array | None) -> bool:
    if numbers is None:
        return False
    steps = np.diff(np.sort(numbers))
    return bool(np.ptp(steps) <= _STEP_TOLERANCE * steps.max())


def _by_numbers(pattern: str, name: str) -> Pieces:
    parts = re.split(pattern, name)
    return tuple(_number(part) if position % 2 else part for position, part in enumerate(parts))


def _number(text: str) -> float:
    timed = re.fullmatch(r"(.*\d)_?(ms|us|s|min|h)", text)
    if timed:
        return _number(timed[1]) * unit(timed[2], "t").size
    return float(re.sub(r"[,p_]", ".", text))


def _by_date(pattern: str, order: tuple[int, int, int], name: str) -> Pieces:
    """The name around its date, in seconds; or nothing, if it has none.

    `order` gives the groups of `pattern` that hold the year, the month and the day. Any further ones are a time of day.
    """
    match = re.search(pattern, name)
    if match is None:
        return ()
    year, month, day = (match[group] for group in order)
    month_as_number = int(month) if month.isdigit() else month_number(month.lower())
    hour, minute, second = [int(part or 0) for part in match.groups()[3:]] or [0, 0, 0]
    try:
        moment = datetime.datetime(int(year), month_as_number, int(day), hour, minute, second)
    except ValueError:
        return ()

    before = re.sub(r"\d+", lambda digits: digits[0].zfill(20), name[: match.start()])  # so that text sorts as numbers
    seconds = (moment - datetime.datetime.min).total_seconds()
    return (before, seconds, *_by_numbers(r"(\d+)", name[match.end() :]))
