"""Dates as people type them. A spelling is read if the whole column leaves one meaning for it."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ORDERS = {
    "day first": ("day", "month", "year"),
    "month first": ("month", "day", "year"),
    "year first": ("year", "month", "day"),
}
"""The values of `units={"t": ...}` that settle an ambiguous column."""

# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maer|mrt|maar",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_CLOCK = re.compile(
    r"(?:(?<![\d:+])|(?<=\d{4}:))t?(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?!\d)|(?=\s*[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?:z\b|utc|gmt|uhr)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,})([-/., ]*)(\d{1,2}|[a-z]{3,})[-/., ]*(\d{1,4})")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|at|de|utc|gmt)\b")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d+)?)?)?)? ?(?:Z|[-+]\d\d:?\d\d)?|\d{8}T\d{4,6}Z?"
_DURATION = r"(?:\d+ days?,? )?\d+:\d\d:\d\d(?:[.,]\d+)?|\d+:\d\d"
_CENTURY_TURN = 69  # as in POSIX, the year 68 is 2068 and 69 is 1969
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class DateError(ValueError):
    """`cell` is no date, or, if there are `orders`, could be read in each of them."""

    def __init__(self, cell: str, orders: tuple[str, ...] = ()):
        super().__init__(cell, orders)
        self.cell = cell
        self.orders = orders

    def explained(self, where: str, place: str = "") -> ValueError:
        start = f"{where} has the time {self.cell[:40]!r}{place}"
        if not self.orders:
            return ValueError(f"{start}. Write times as numbers, or as dates in one order, such as 2002-01-30 12:00.")
        choices = " or ".join(f"units={{'t': {order!r}}}" for order in self.orders)
        return ValueError(f"{start}, and its dates are ambiguous: {' or '.join(self.orders)}. Pass {choices}.")


def parsed(cells: pd.Series, order: str = "") -> NDArray[np.datetime64] | NDArray[np.timedelta64]:
    """Text as dates in UTC, or as durations if it holds only times of day. Missing cells become NaT.

    `order` is a key of `ORDERS`; anything else leaves the order to the column.

    >>> parsed(pd.Series(["12/03/2024 1:30 PM", "13/03/2024"])).astype("M8[m]").astype(str).tolist()
    ['2024-03-12T13:30', '2024-03-13T00:00']
    """
    codes, distinct = pd.factorize(cells)
    texts = pd.Series(distinct, dtype=str).str.strip()

    if are_durations(texts):
        with_seconds = texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        values = pd.to_timedelta(with_seconds.str.replace(r",(?=\d)", ".", regex=True), errors="coerce")
    elif texts.str.fullmatch(_ISO).all():
        values = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    else:
        values = _typed(texts, order)

    if values.isna().any():
        raise DateError(texts[values.isna()].iloc[0])
    return values.reindex(codes).to_numpy()  # the code of a missing cell is -1, which reindexes to NaT


def are_durations(texts: pd.Series) -> bool:
    """Whether all are like 12:30:05, with no date."""
    return bool(texts.str.fullmatch(_DURATION).all())


def is_time_of_day(text: str) -> bool:
    return _CLOCK.fullmatch(text.strip().lower()) is not None


def compact(numbers: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """Numbers such as 20240313 or 202403131200 as dates, if all of them are dates from 1900 to 2099."""
    if not len(numbers) or not np.isfinite(numbers).all() or (numbers % 1).any():
        return None
    for digits, form in _COMPACT.items():
        years = numbers // 10 ** (digits - 4)
        if years.min() >= 1900 and years.max() < 2100:
            dates = pd.to_datetime(numbers.astype(np.int64).astype(str), format=form, errors="coerce")
            return None if dates.isna().any() else dates.to_numpy()
    return None


def month_number(word: str) -> int:
    """The month that a word in lower case names, from 1; or 0 for none."""
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, word)), 0)


def _typed(texts: pd.Series, order: str) -> pd.Series:
    days, seconds = zip(*map(_day_and_seconds, texts), strict=True)
    codes, distinct_days = pd.factorize(pd.Series(days))
    examples = texts.groupby(codes).first()

    orders = [order] if order in ORDERS else list(ORDERS)
    readings = {name: pd.to_datetime(pd.Series([_date(day, name) for day in distinct_days])) for name in orders}
    whole = {name: dates for name, dates in readings.items() if dates.notna().all()}
    if not whole:
        best = max(readings.values(), key=lambda dates: dates.notna().sum())
        raise DateError(examples[best.isna()].iloc[0])

    _drop_unlikely(whole, dotted=all(re.match(r"\d+\.", day) for day in distinct_days))
    first, *others = whole.values()
    for other in others:
        if not first.equals(other):
            raise DateError(examples[first != other].iloc[0], tuple(whole))
    return pd.Series(first.to_numpy()[codes] + pd.to_timedelta(seconds, unit="s").round("us"))


def _drop_unlikely(readings: dict[str, pd.Series], dotted: bool) -> None:
    """Remove the orders that are possible, but that nobody means."""
    if dotted and "day first" in readings:
        readings.pop("month first", None)  # where dates have dots, the day comes before the month

    # 13/03/24 and 14/03/24 are a day apart, and not a year.
    spans = {name: dates.max() - dates.min() for name, dates in readings.items()}
    year_last = [span for name, span in spans.items() if name != "year first"]
    if "year first" in spans and year_last and spans["year first"] >= min(year_last):
        del readings["year first"]


def _day_and_seconds(cell: str) -> tuple[str, float]:
    """The text of the day, and the seconds from its midnight in UTC."""
    unaccented = "".join(letter for letter in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(letter))
    text = _WEEKDAY.sub("", unaccented.lower())
    text = re.sub(r"[年月]", "/", text).replace("日", " ")

    seconds = 0.0
    clock = _CLOCK.search(text)
    if clock:
        hour = int(clock["hour"])
        minute = int(clock["minute"] or 0)
        second = float((clock["second"] or "0").replace(",", "."))
        if hour > (12 if clock["half"] else 24) or minute >= 60 or second >= 61:
            raise DateError(cell)
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] == "p" else 0)

        zone = 3600 * int(clock["zone_hour"] or 0) + 60 * int(clock["zone_minute"] or 0)
        seconds = 3600 * hour + 60 * minute + second + (zone if clock["sign"] == "-" else -zone)
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return _FILLER.sub("", text).strip(" ,.:_"), seconds


def _date(text: str, order: str) -> pd.Timestamp | None:
    """The day that `text` is in this order, if it is one."""
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    match = _DATE.fullmatch(text)
    if not match or len(re.findall(r"\d+|[a-z]+", text)) != 3:
        return None
    first, _, second, third = match.groups()

    # A year in front or a month in words leaves no choice.
    if first.isalpha():
        order = "month first"
    elif len(first) == 4:
        order = "year first"
    elif second.isalpha() and (order == "month first" or len(third) == 4):
        order = "day first"
    fields = dict(zip(ORDERS[order], (first, second, third), strict=True))
    if not fields["day"].isdigit() or len(fields["year"]) not in (2, 4):
        return None

    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 2000 if year < _CENTURY_TURN else 1900
    month = int(fields["month"]) if fields["month"].isdigit() else month_number(fields["month"])
    try:
        return pd.Timestamp(year, month, int(fields["day"])).as_unit("ns")
    except ValueError:
        return None
