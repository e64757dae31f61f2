"""Times as seconds, in any calendar, and spans of time as users write them."""

import datetime
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core import checks
from ..core.types import Array
from . import dates
from .units import unit

_SECOND = np.timedelta64(1, "s")
_GREGORIAN = "proleptic_gregorian"
_REAL_CALENDARS = ("standard", "gregorian", "julian", _GREGORIAN)
_NUMPY_YEARS = range(1678, 2262)  # those that datetime64[ns] holds
_LONGEST_SPAN = 1e13  # seconds; longer spans overflow Python's timedelta
_SINCE = re.compile(r"\s+(?:since|after|from)\s+", re.IGNORECASE)
_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]+)")


@dataclass(frozen=True, eq=False)
class Times:
    """Moments, as `values` after an `epoch`, with NaN where there is none.

    `kind` is "s", or "" for numbers with no unit. The epoch is a date in the file's calendar; or the words that the
    file has for it, if they are no date; or "" if it has none.
    """

    values: Array
    kind: str
    epoch: cftime.datetime | str = ""

    @property
    def is_dated(self) -> bool:
        return not isinstance(self.epoch, str)

    @property
    def elapsed(self) -> Array:
        """Dates as seconds since the earliest, and other times as they are."""
        if not self.is_dated or np.isnan(self.values).all():
            return self.values
        return np.round(self.values - np.nanmin(self.values), 9)

    def dates(self) -> NDArray[np.generic] | None:
        """The dates, if these are dates: NumPy's where it can hold them, else cftime's."""
        if isinstance(self.epoch, str):
            return None
        moments = [self.epoch + datetime.timedelta(seconds=value) for value in self.values]
        if self.epoch.calendar == _GREGORIAN and all(moment.year in _NUMPY_YEARS for moment in moments):
            return np.array([moment.isoformat() for moment in moments], "M8[ns]")
        return np.array(moments)


def decoded(values: ArrayLike, units: str = "", calendar: str | None = None, where: str = "source") -> Times:
    """Times from NumPy's or cftime's dates, from durations, from text, or from numbers with CF's `units`.

    For text, `units` may be a key of `dates.ORDERS`.

    >>> decoded([58, 59], "days since 2000-01-01", "noleap").dates()[1].isoformat()
    '2000-03-01T00:00:00'
    """
    array = np.asarray(values)
    if array.dtype.kind in "OSUT":
        return _from_objects(array, units, where)
    if array.dtype.kind == "m":
        return Times(array / _SECOND, "s")
    if array.dtype.kind == "M":
        return _from_dates(array)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"The times of {where} are neither numbers nor dates. Convert them, or check names.")
    return _from_numbers(array.astype(float), str(units), str(calendar or "standard").strip().lower())


def joined(parts: Sequence[Times]) -> Times:
    """The times of several files, one file after another, counted from one epoch."""
    first = parts[0]
    values = []
    for part in parts:
        if part.kind != first.kind or _reckoning(part) != _reckoning(first):
            raise ValueError(
                f"source counts time in two ways: {_reckoning(first)} and {_reckoning(part)}. Read them apart, or pass "
                "one units={'t': ...} for all, or dt for files of one time each."
            )
        shift = 0.0
        if not isinstance(part.epoch, str) and not isinstance(first.epoch, str):
            shift = (part.epoch - first.epoch).total_seconds()
        values.append(part.values + shift)
    return Times(np.concatenate(values), first.kind, first.epoch)


def span(name: str, value: object) -> float:
    """A number as it is; a timedelta, or text such as "2 days", in seconds.

    >>> span("lag", "1,5 h")
    5400.0
    """
    if isinstance(value, str):
        value = _typed_span(name, value)
    elif isinstance(value, datetime.timedelta | np.timedelta64):
        value = _seconds(name, value, value)
    return checks.number(name, value, above=0)


def formatted(duration: float, kind: str = "s") -> str:
    """A span of time in the unit that suits it.

    >>> formatted(129600)
    '1.5 days'
    """
    if kind == "s":
        for word, size, least in [("days", 86400, 1.5), ("h", 3600, 1)]:
            if duration >= least * size:
                return f"{duration / size:.4g} {word}"
    return f"{duration:.6g} {kind}".strip()


def _reckoning(times: Times) -> str:
    if not isinstance(times.epoch, str):
        return f"dates in the calendar {times.epoch.calendar}"
    counted = "seconds" if times.kind else "numbers with no unit"
    return f"{counted} since {times.epoch}" if times.epoch else counted


def _from_dates(array: NDArray[np.datetime64]) -> Times:
    if np.isnat(array).all():
        return Times(np.full(array.shape, np.nan), "s")
    first = np.nanmin(array).astype("M8[s]")
    epoch = cftime.num2date(int(first.astype(np.int64)), "seconds since 1970-01-01", _GREGORIAN)
    return Times((array - first) / _SECOND, "s", epoch)


def _from_objects(array: NDArray[np.generic], units: str, where: str) -> Times:
    cells = pd.Series(array.astype(str).ravel() if array.dtype.kind == "S" else array.ravel(), dtype=object)
    known = cells.dropna()

    if len(known) and all(isinstance(cell, cftime.datetime) for cell in known):
        seconds = (known - known.min()).map(lambda difference: difference.total_seconds())
        values = seconds.reindex(cells.index).to_numpy(float)
        return Times(values.reshape(array.shape), "s", _gregorian(known.min()))

    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.notna().sum() == len(known):
        return decoded(numbers.to_numpy(float).reshape(array.shape), units, where=where)
    try:
        moments = dates.parsed(known.astype(str).reindex(cells.index), units)
    except dates.DateError as error:
        raise error.explained(where) from None
    return decoded(moments.reshape(array.shape))


def _from_numbers(numbers: Array, units: str, calendar: str) -> Times:
    step, *start = _SINCE.split(units.strip(), maxsplit=1)
    if units in dates.ORDERS:
        step = ""
    kind, size = unit(step, "t")
    if kind not in ("s", ""):
        raise ValueError(f"The unit of t is {units!r}, which is no time. Pass units={{'t': 's'}}.")

    if not start:
        as_dates = None if kind else dates.compact(numbers.ravel())
        return Times(numbers * size, kind) if as_dates is None else _from_dates(as_dates.reshape(numbers.shape))

    if step.lower().startswith(("month", "year", "yr")):
        if calendar != "360_day":
            raise ValueError(
                f"The unit of t is {units!r}, and {step} differ in length. "
                f"Pass units={{'t': {step!r}}} to give each the mean length."
            )
        size = 86400 * (30 if step.lower().startswith("month") else 360)

    seconds = np.where(np.abs(numbers) < _LONGEST_SPAN / size, numbers, np.nan) * size
    if size >= 60:
        seconds = np.round(seconds, 3)  # an hour is no exact binary fraction of a day
    return Times(seconds, kind, _epoch(start[0], calendar))


def _epoch(text: str, calendar: str) -> cftime.datetime | str:
    """The date after "since"; or the text, if it is no date."""
    if not re.match(r"\d{1,4}-\d{1,2}-\d{1,2}(?!\d)", text):
        try:
            text = str(dates.parsed(pd.Series([text]))[0])
        except dates.DateError:
            return text
    if calendar in _REAL_CALENDARS and re.match(r"0+-", text):
        calendar = _GREGORIAN  # the only one of them with a year 0
    try:
        with warnings.catch_warnings(action="ignore"):
            return _gregorian(cftime.num2date(0, f"seconds since {text}", calendar))
    except (ValueError, TypeError):
        return text


def _gregorian(date: cftime.datetime) -> cftime.datetime:
    """A real date in NumPy's calendar, so that all real dates compare. A model's calendar stays as it is."""
    if date.calendar in _REAL_CALENDARS:
        return date.change_calendar(_GREGORIAN, has_year_zero=True)
    return date


def _typed_span(name: str, typed: str) -> float:
    if re.search(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)", typed):
        raise ValueError(
            f"{name} is {typed!r}, where the comma could mark decimals or thousands. Write a point, or leave it out."
        )
    text = re.sub(r"(?<=\d),(?=\d)", ".", typed.strip())

    # pandas would run "1 1/2 h" together, and take a bare number for nanoseconds.
    if re.search(r"\d[\s/']+\d|\.\d*\.", text) or not re.search(r"[^\W\d]", text):
        raise _no_span(name, typed)
    amount = _AMOUNT.fullmatch(text)
    if amount:
        return float(amount[1]) * _seconds(name, f"1 {amount[2]}", typed)
    return _seconds(name, text, typed)


def _seconds(name: str, value: str | datetime.timedelta | np.timedelta64, typed: object) -> float:
    try:
        return float(pd.Timedelta(value) / pd.Timedelta(seconds=1))
    except (ValueError, OverflowError):
        raise _no_span(name, typed) from None


def _no_span(name: str, typed: object) -> ValueError:
    return ValueError(f"{name} is {typed!r}. Pass a number, or a time such as '2 days'.")
