"""A table of cells under labels, from a file or a DataFrame, and its columns as numbers and times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cftime
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.types import Array
from . import dates, units
from .names import Label, role_of, split_label

NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)
BLANK = re.compile(r"|[-+]?nan(?:\(ind\))?|-?1\.#(?:qnan|ind)0*|na|#?n/a|#nv|null|none|--?|\N{EM DASH}", re.IGNORECASE)
"""What programs and people write for no value."""

_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)? ?([^\d\s.,].*)")
_FLAG_WORDS = {
    **dict.fromkeys(("true", "wahr", "vrai", "yes", "valid", "good", "ok"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "no", "invalid", "bad", "rejected", "masked", "outlier"), 0.0),
}


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` has the columns 0, 1, ... and the file's line numbers as its index. `labels` is empty with no header."""

    where: str
    cells: pd.DataFrame
    labels: list[str]
    program: str = ""  # that wrote it, if it says
    zero_is_invalid: bool = False  # the program writes a zero vector where it has none
    solver_time: bool = False  # its times have no unit of their own, and are seconds if the velocities have one
    pulse_interval: float | None = None  # seconds between the two images of a PIV pair
    row_word: str = "line"

    @cached_property
    def columns(self) -> dict[int, Label]:
        """Each column's label. With no header, that is its number."""
        texts = self.labels or [str(number) for number in range(self.cells.shape[1])]
        return {number: Label.of(text) for number, text in enumerate(texts)}

    def place(self, row: int | np.integer) -> str:
        """Where the user finds this row, counted from 0 among the data."""
        return f"{self.row_word} {self.cells.index[row]}"

    def numbers(self, columns: Mapping[str, int]) -> dict[str, Array]:
        """These columns as floats, by role, with NaN for blanks. They must agree on the decimal mark."""
        result = {}
        texts = {}
        for role, number in columns.items():
            column = self.cells[number]
            if column.dtype.kind in "biuf":
                result[role] = column.to_numpy(float, na_value=np.nan)
            else:
                texts[role] = self._text(number)
        if not texts:
            return result

        has_fractions = any((values[np.isfinite(values)] % 1).any() for values in result.values())
        mark = self._decimal_mark(list(texts.values()), has_fractions)
        for role, text in texts.items():
            result[role] = self._floats(text, role, mark)
        return {role: result[role] for role in columns}

    def flag(self, number: int) -> Array:
        """A column of numbers, or of words such as TRUE and "invalid", which become 1 and 0."""
        if self.cells[number].dtype.kind not in "biuf":
            words = self._text(number).str.lower()
            if words.isin(["", *_FLAG_WORDS]).all():
                return words.map(_FLAG_WORDS).to_numpy(float, na_value=np.nan)
        name = self.columns[number].text
        return self.numbers({name: number})[name]

    def times(self, number: int, order: str = "") -> NDArray[np.generic]:
        """A column of numbers, dates or durations, for `clock.decoded`. `order` may be a key of `dates.ORDERS`.

        A time of day is joined to the column `date`, if there is one.
        """
        column = self.cells[number]
        if column.dtype.kind in "Mm":
            return column.to_numpy(f"{column.dtype.kind}8[ns]")
        if column.dtype.kind in "iuf":
            return self.numbers({"t": number})["t"]
        if isinstance(column.iloc[0], cftime.datetime):
            return column.to_numpy(object)

        text = self._text(number)
        filled = text[text != ""]
        if filled.empty or (NUMBER.fullmatch(filled.iloc[0]) and filled.iloc[0].count(".") < 2):
            return self.numbers({"t": number})["t"]

        day_columns = [key for key, label in self.columns.items() if label.plain == "date" and key != number]
        if day_columns and dates.is_time_of_day(filled.iloc[0]):
            days = self._text(day_columns[0]).str.removesuffix(" 00:00:00")
            text = (days + " " + text).where(text != "", "")
        try:
            return dates.parsed(text.where(text != ""), order)
        except dates.DateError as error:
            row = int(np.argmax(text == error.cell))
            raise error.explained(self.where, f" in {self.place(row)}") from None

    def _text(self, number: int) -> pd.Series:
        """A column as trimmed text, with "" for blanks."""
        text = self.cells[number].astype(str).where(self.cells[number].notna(), "").str.strip()
        text = text.reset_index(drop=True).str.removeprefix("'")  # a spreadsheet's mark for text

        is_word = ~text.str.fullmatch(r"-?[\d.,]+")
        blanks = [word for word in set(text[is_word]) if BLANK.fullmatch(word)]
        return text.mask(text.isin(blanks), "")

    def _decimal_mark(self, texts: Sequence[pd.Series], has_fractions: bool) -> str:
        cells = pd.concat(texts)
        with_comma = cells[cells.str.contains(",", regex=False)]
        if with_comma.empty:
            return "."
        with_point = cells[cells.str.contains(".", regex=False)]

        # 1,234.5 and 1,234,567 show that commas group thousands, and 1.234,5 that points do.
        if with_comma.str.fullmatch(r"[-+]?\d{1,3}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})").any():
            return "."
        if not has_fractions and with_point.str.fullmatch(r"[-+]?\d{1,3}(?:\.\d{3})+,\d*").any():
            return ","

        example = f"{with_comma.iloc[0][:40]!r} in {self.place(with_comma.index[0])}"
        remedy = "Save it with one decimal mark and no thousands separators."
        if has_fractions or not with_point.empty:
            raise ValueError(f"{self.where} has both decimal points and commas, such as {example}. {remedy}")
        could_be_thousands = with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
        if could_be_thousands and len(with_comma) < (cells != "").sum():
            raise ValueError(f"{self.where} has {example}, where the comma could mark decimals or thousands. {remedy}")
        return ","

    def _floats(self, written: pd.Series, role: str, mark: str) -> Array:
        if mark == "," and written.str.fullmatch(r"-?\d+(?:,\d+)?|").all():  # the usual case, quickly
            return written.str.replace(",", ".", regex=False).replace("", "nan").astype(float).to_numpy()

        text = written.str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2", regex=True)  # as accountants write
        separator = "[,' ]" if mark == "." else "[.' ]"
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d*)?")
        digits = text.where(~grouped, text[grouped].str.replace(separator, "", regex=True))
        if mark == ",":
            digits = digits.str.replace(".", "?", regex=False).str.replace(",", ".", regex=False)
        digits = digits.str.replace(r"(\d)[dD]([-+]?\d)", r"\1e\2", regex=True)  # Fortran's exponent

        values = pd.to_numeric(digits, errors="coerce").to_numpy(float, na_value=np.nan)
        unread = np.isnan(values) & (text != "").to_numpy()
        if unread.any():
            row = unread.argmax()
            raise ValueError(
                f"{self.where} has {written.iloc[row][:40]!r} as {role} in {self.place(row)}, not a number. "
                "Correct or remove it, and save numbers with one decimal mark and without units."
            )
        return values


def from_frame(frame: pd.DataFrame, where: str = "The table") -> Table:
    """A DataFrame as a table. The named levels of its index count as columns, unless they are columns already."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)

    if frame.columns.nlevels == 2:
        labels = with_units(frame.columns.get_level_values(0), frame.columns.get_level_values(1))
    elif list(frame.columns) == list(range(frame.shape[1])):
        labels = []
    else:
        labels = [str(name).lstrip("#% ") for name in frame.columns]

    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True).dropna(how="all")
    if labels and len(cells) and is_row_of_units(cells.iloc[0].dropna().map(str).tolist()):
        labels = with_units(labels, cells.iloc[0].astype(object).fillna(""))
        cells = cells.iloc[1:]
    if cells.empty:
        raise ValueError(f"{where} is empty. Check the export.")
    return without_units_in_cells(Table(where, cells, labels, row_word="row"))


def without_units_in_cells(table: Table) -> Table:
    """Where every cell of a column is like "12 mm", with one unit, move that unit to the column's label."""
    for number, label in table.columns.items():
        column = table.cells[number].dropna()
        typed = _WITH_UNIT.fullmatch(str(column.iloc[0]).strip()) if table.labels and len(column) else None
        if not typed or not units.is_evident(typed[1]) or label.unit.lower() not in ("", typed[1].lower()):
            continue
        text = column.astype(str).str.strip()
        if (text.str.extract(f"^{_WITH_UNIT.pattern}$")[0] == typed[1]).all():
            cells = table.cells.copy()
            cells[number] = text.str.removesuffix(typed[1]).str.strip()
            labels = [*table.labels[:number], f"{label.name} [{typed[1]}]", *table.labels[number + 1 :]]
            table = replace(table, cells=cells, labels=labels)
    return table


def is_row_of_units(fields: Sequence[str]) -> bool:
    """Whether these are the units that some programs write under the names."""
    words = [field.strip("[]() ") for field in fields]
    if any(role_of(word) in ("x", "y") for word in words):
        return False
    evident = sum(map(units.is_evident, words))
    numbers = [word for word in words if NUMBER.fullmatch(word)]
    if not numbers:
        return evident + words.count("-") >= 2
    return evident >= 2 and all(re.fullmatch(r"1|1e-\d+|0\.0*1", word) for word in numbers)  # as CF gives ratios


def is_quantity(field: str) -> bool:
    """Whether a cell is a number, with or without a unit after it."""
    if NUMBER.fullmatch(field):
        return True
    typed = _WITH_UNIT.fullmatch(field)
    return typed is not None and units.is_evident(typed[1])


def with_units(names: Sequence[object], row_of_units: Sequence[object]) -> list[str]:
    """Labels of the form "name [unit]"."""
    labels = []
    for name, cell in zip(map(str, names), map(str, row_of_units), strict=True):
        unit = cell.strip("[]() ")
        has_unit = unit not in ("", "-") and not unit.startswith("Unnamed:")
        labels.append(f"{name} [{unit}]" if has_unit and not split_label(name)[1] else name)
    return labels
