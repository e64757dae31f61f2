"""Read a text table however it was saved: any common separator and decimal mark."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from . import dialects, tecplot, units
from .lines import Lines, decoded, filled_lines
from .names import role_of, split_label
from .table import BLANK, NUMBER, Table, is_quantity, is_row_of_units, with_units, without_units_in_cells

_SAMPLE_LINES = 300  # lines that decide the separator and the width
_LONGEST_HEADER = 1_000_000  # characters
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(?:%|//|```|#(?!N/A|[A-Z/0]+[!?]))")  # and not a spreadsheet's #DIV/0!
_SUMMARY = re.compile(r"\W*(?:(?:grand )?totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_WORD = re.compile(
    r"""(?:"[^"]*"|[^\s,;|\[(]+)  # a name,
    (?:\s*[\[(][^\])]*[\])])*  # its index and unit,
    (?:\s*@\s*\w+=[^\s,;]+(?:,\ \w+=[^\s,;]+)*)?  # and COMSOL's time and parameters
    |[\[(][^\])]*[\])]  # or a unit alone""",
    re.VERBOSE,
)


def read(path: Path) -> Table:
    """The table in a file, less titles, comments and blank rows."""
    where = str(path)
    text = decoded(path)
    lines = filled_lines(text)
    if tecplot.is_tecplot(lines):
        return tecplot.read(lines, where)

    lines = dialects.without_appendix(lines)
    separator, width, usual_share = _shape(lines, where)
    start = _first_row(lines, separator, width, usual_share)
    preamble = [line for number, line in lines.items() if number < start]
    body = _body(lines, start, preamble, separator)

    cells = _cells(body, separator, width, where)
    if text.rstrip(" ").endswith(separator):
        _require_last_value(cells, where)
    cells = _without_empty_end(cells, preamble, separator)

    labels = _header(preamble, separator, cells.shape[1])
    if len(labels) == cells.shape[1] - 1:
        cells = _one_column_fewer(cells)
    if labels and len(labels) != cells.shape[1]:
        raise ValueError(
            f"{where} names the columns {labels}, but its rows have {cells.shape[1]} values. Export it again."
        )
    return dialects.applied(without_units_in_cells(Table(where, cells, labels)), "\n".join(preamble))


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _numeric_share(fields: list[str]) -> float:
    """The share of numbers among the filled fields; 0 unless this could be a row of data."""
    others = [field for field in fields if not is_quantity(field)]
    numbers = len(fields) - len(others)
    words = sum(1 for field in others if not BLANK.fullmatch(field))
    if len(fields) < 3 or numbers < 2:
        return 0
    return numbers / (numbers + words)


def _shape(lines: Lines, where: str) -> tuple[str, int, float]:
    """The separator that gives the most numbers, and with it a usual row's width and share of numbers."""
    rows = list(lines.values())
    sample = [line for line in rows[:_SAMPLE_LINES] + rows[_SAMPLE_LINES:][-20:] if not _COMMENT.match(line)]
    sample = sample[: 3 + _LONGEST_HEADER // max(map(len, sample), default=1)]

    shapes = {}
    for separator in _SEPARATORS:
        split = (_fields(line, separator) for line in sample)
        shapes[separator] = [(len(fields), _numeric_share(fields)) for fields in split]
    separator = max(shapes, key=lambda key: sum(share for _, share in shapes[key]))

    counts = Counter((width, share) for width, share in shapes[separator] if share)
    if not counts:
        raise ValueError(f"{where} is empty, or has no rows of three numbers or more. Check the export.")
    width, share = counts.most_common(1)[0][0]
    return separator, width, share


def _first_row(lines: Lines, separator: str, width: int, usual_share: float) -> int:
    """The number of the line where the data begin."""
    top = list(lines.items())[:_SAMPLE_LINES]
    header = next((number for number, line in top if _names_axes(_fields(line, separator), width)), 0)

    under_names = False
    for number, line in lines.items():
        if number < header:  # a title may hold any numbers
            continue
        fields = _fields(line, separator)
        has_number = any(NUMBER.fullmatch(field) for field in fields)
        is_likely = len(fields) >= min(width, 4) and _numeric_share(fields) >= usual_share / 2
        is_damaged_row = under_names and has_number and len(fields) == width
        if (is_likely or is_damaged_row) and not _COMMENT.match(line) and not is_row_of_units(fields):
            return number
        if len(fields) == width and all(fields) and not has_number:
            under_names = True
    return max(lines)


def _names_axes(labels: list[str], width: int | None = None) -> bool:
    """Whether x and y are among these labels, and, given a `width`, they are as many."""
    if width not in (None, len(labels)) or any(NUMBER.fullmatch(label) for label in labels):
        return False
    return {"x", "y"} <= {role_of(split_label(label[:200])[0]) for label in labels}


def _body(lines: Lines, start: int, preamble: list[str], separator: str) -> Lines:
    """The rows of data, without comments, repeats of the header, and closing lines of words or totals."""
    repeats = set(preamble)
    body = {
        number: line
        for number, line in lines.items()
        if number >= start and line not in repeats and not _COMMENT.match(line)
    }
    while len(body) > 1:
        last = body[next(reversed(body))]
        has_number = any(NUMBER.fullmatch(field) for field in _fields(last, separator))
        is_prose = not has_number and re.search(r"[^\W\d]{3,} +[^\W\d]{2}|^\W*(?:end|eof)\W*$", last, re.IGNORECASE)
        if not is_prose and not _SUMMARY.match(last):
            break
        body.popitem()
    return body


def _cells(body: Lines, separator: str, width: int, where: str) -> pd.DataFrame:
    for number, line in body.items():
        quick_count = len(line.split()) if separator == " " else line.count(separator) + 1
        if quick_count == width and '"' not in line:
            continue
        count = len(_fields(line, separator))
        if count != width:
            is_last = number == next(reversed(body))
            remedy = (
                "It is truncated, or ends in a line that is not data." if is_last else "Correct or remove that line."
            )
            raise ValueError(f"{where} has {count} values in line {number}, and {width} in other lines. {remedy}")

    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body.values())),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            skipinitialspace=True,
            low_memory=False,
        )
        cells.index = pd.Index(list(body))
    except ValueError as error:
        raise ValueError(f"{where} has an unclosed quote, or is truncated. Export it again.") from error
    return cells


def _require_last_value(cells: pd.DataFrame, where: str) -> None:
    """Refuse a file that stops at a separator, unless other rows lack their last value too."""
    blank = cells.iloc[:, -2:].isna().to_numpy()
    lacks_only_last = np.flatnonzero(blank[:, -1] & ~blank[:, 0])
    if lacks_only_last.tolist() == [len(cells) - 1]:
        raise ValueError(f"{where} is truncated: line {cells.index[-1]} stops before its last value. Copy it again.")


def _without_empty_end(cells: pd.DataFrame, preamble: list[str], separator: str) -> pd.DataFrame:
    """Drop the unnamed, empty columns that separators at the end of every row make."""
    names = _fields(preamble[-1], separator) if preamble else []
    width = cells.shape[1]
    while width > 4 and cells[width - 1].isna().all() and not any(names[width - 1 : width]):
        width -= 1
    return cells.iloc[:, :width]


def _header(preamble: list[str], separator: str, width: int) -> list[str]:
    """The columns' labels, from the lines above the data; none if these hold only a title."""
    rows: list[list[str]] = []
    for line in preamble:
        line = re.sub(r"^\s*(?:[#%/]+|VARIABLES\s*=) *", "", line[:_LONGEST_HEADER], flags=re.IGNORECASE)
        fields = _fields(line, separator)
        words = _words(line, width)

        fits = len(fields) >= width and not any(fields[width:])
        is_filled = 2 * sum(map(bool, fields)) > width
        if fits and (is_filled or _names_axes(fields) or is_row_of_units(fields)):
            row = fields[:width]
        elif len(words) == width or _names_axes(words):
            row = words
        else:
            continue

        if rows and len(rows[-1]) == len(row) and is_row_of_units(row):
            rows[-1] = with_units(rows[-1], row)
        else:
            rows.append(row)

    labels = max(reversed(rows), key=lambda row: (len(row) == width, _names_axes(row)), default=[])
    if not _names_axes(labels) and dialects.names_its_own_columns("\n".join(preamble)):
        return []
    return labels


def _words(line: str, width: int) -> list[str]:
    """The labels in a line where spaces may stand both between labels and within them."""
    words = [word.strip('"') for word in _WORD.findall(line)]
    in_columns = re.split(r"\t+| {2,}", line.strip())

    with_bare_units: list[str] = []
    for word in words:
        if with_bare_units and units.is_evident(word):
            with_bare_units[-1] += f" {word}"
        else:
            with_bare_units.append(word)
    return next((labels for labels in (words, in_columns, with_bare_units) if len(labels) == width), words)


def _one_column_fewer(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells under a header that is one name short, if there is a plain reason for that.

    A space between a date and its time of day splits them, and R numbers its rows under no name.
    """
    first_row = cells.iloc[0].map(str).tolist()
    for column in range(1, len(first_row)):
        if re.fullmatch(r"\d+[-/.]\w+[-/.]\d+ \d+:\d\d\S*", " ".join(first_row[column - 1 : column + 1])):
            joined = cells.drop(columns=column)
            joined[column - 1] = cells[column - 1].astype(str) + " " + cells[column].astype(str)
            return joined.set_axis(range(joined.shape[1]), axis=1)

    if cells[0].tolist() == list(range(1, len(cells) + 1)):
        return cells.drop(columns=0).set_axis(range(cells.shape[1] - 1), axis=1)
    return cells
