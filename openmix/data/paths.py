"""The files of a path or a glob, in the order of the numbers or dates in their names."""

import datetime
import glob
import itertools
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..core.types import Array
from .dates import month_number

Pieces: TypeAlias = tuple[str | float, ...]
"""A name cut into text and numbers by turns. It begins with text, so that any two can be compared."""

_DECIMAL = r"((?:(?<![^_=\s/\\])-)?\d+(?:[.,p]\d+)?(?:[eE][-+]?\d{1,2}(?!\d))?)"
_DATE = r"(?<!\d)(\d{1,2}|[A-Za-z]{3})[-._ ]?((?<!\d)\d{1,2}|[A-Za-z]{3,9})[-._ ]?(?<!\d)(\d{4})(?!\d)"
_NAMED_MONTH = r"(?<!\d)(\d{4})[-._ ]?([A-Za-z]{3,9})[-._ ]?(\d{1,2})(?!\d)"
_ISO_DATE = r"(?<!\d)((?:19|20)\d\d)[-._]?(\d\d)[-._]?(\d\d)(?:[-T_ ]?(\d\d)(?:[-:.h]?(\d\d)(?:[-:.]?(\d\d))?)?)?(?!\d)"
_EVEN = 0.02  # names round their numbers, so equal steps may differ by this share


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
    failing that, it at least tells the files apart.
    """
    readings = []
    for cut in _READINGS:
        try:
            readings.append([cut(name) for name in names])
        except ValueError:
            continue
    distinct = [reading for reading in readings if len(set(reading)) == len(reading)]
    even = [reading for reading in distinct if _is_even(_counter(reading))]
    return (even or distinct or readings)[0]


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
    return bool(np.ptp(steps) <= _EVEN * steps.max())


def _by_numbers(pattern: str, name: str) -> Pieces:
    parts = re.split(pattern, name)
    numbers = [float(re.sub(r"[,p_]", ".", part)) for part in parts[1::2]]
    return (*itertools.chain.from_iterable(zip(parts[::2], numbers, strict=False)), parts[-1])


def _by_date(pattern: str, order: tuple[int, int, int], name: str) -> Pieces:
    """`order` gives the groups of `pattern` that hold the year, the month and the day. Any further ones are a time."""
    matches = list(re.finditer(pattern, name))
    if not matches:
        raise ValueError("no date")
    match = matches[-1]
    year, month, day = (match[group] for group in order)
    clock = [int(part or 0) for part in match.groups()[3:]]
    month_as_number = int(month) if month.isdigit() else month_number(month.lower())
    hour, minute, second = clock or (0, 0, 0)
    moment = datetime.datetime(int(year), month_as_number, int(day), hour, minute, second)
    seconds = (moment - datetime.datetime.min).total_seconds()
    return (*_by_numbers(r"(\d+)", name[: match.start()]), seconds, *_by_numbers(r"(\d+)", name[match.end() :]))


_READINGS: tuple[Callable[[str], Pieces], ...] = (
    partial(_by_date, _ISO_DATE, (1, 2, 3)),
    partial(_by_date, _NAMED_MONTH, (1, 2, 3)),
    partial(_by_date, _DATE, (3, 2, 1)),
    partial(_by_date, _DATE, (3, 1, 2)),
    partial(_by_numbers, _DECIMAL),
    partial(_by_numbers, r"(\d+)"),
    partial(_by_numbers, r"(\d+(?:_\d+)?)"),
)
