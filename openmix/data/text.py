"""Read a text table however it was saved: any common encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import checks
from ..core.types import Array
from .names import split_label

LARGEST = 500_000_000  # bytes
_NUMBER = re.compile(r"[-+]?(?:(?:\d+[.,]\d+|\d+\.?|[.,]\d+)(?:[eE][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_BLANK = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


@dataclass
class Table:
    """`cells` has the columns 0, 1, ... and the file's line numbers as its index. `labels` is empty with no header."""

    where: str
    cells: pd.DataFrame
    labels: list[str]
    preamble: str = ""

    @property
    def names(self) -> dict[int, list[str]]:
        return {k: [split_label(label)[0], label] for k, label in enumerate(self.labels)}

    def numbers(self, columns: dict[str, int]) -> dict[str, Array]:
        """These columns as floats, with NaN for blanks."""
        result, commas, points = {}, [], False
        for role, k in columns.items():
            column = self.cells[k]
            if column.dtype.kind in "biuf":
                result[role] = column.to_numpy(float)
                points |= bool((result[role][np.isfinite(result[role])] % 1).any())
                continue
            text = column.fillna("").astype(str).str.strip()
            values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
            if (bad := values.isna() & ~text.str.lower().isin(_BLANK)).any():
                raise ValueError(
                    f"{self.where} has {text[bad].iloc[0][:40]!r} as {role} in line {bad.idxmax()}, not a number. "
                    "Correct or remove it, and save numbers without thousands separators or units."
                )
            commas += [(line, cell) for line, cell in text[text.str.contains(",")].head(1).items()]
            result[role], points = values.to_numpy(float), points or bool(text.str.contains(".", regex=False).any())
        if commas and points:
            raise ValueError(
                f"{self.where} has both decimal points and commas, such as {commas[0][1]!r} in line {commas[0][0]}. "
                "Save it with one decimal mark and no thousands separators."
            )
        return result

    def times(self, k: int) -> Any:
        """A column of numbers, or of dates in ISO order."""
        column = self.cells[k]
        if column.dtype.kind in "Mm":
            return column.to_numpy(f"{column.dtype.kind}8[ns]")
        if column.dtype.kind in "iuf" or _NUMBER.fullmatch(str(column.dropna().head(1).sum()).strip()):
            return self.numbers({"t": k})["t"]
        dates = pd.to_datetime(column.astype(str).str.strip(), format="ISO8601", errors="coerce", utc=True)
        if (bad := dates.isna() & column.notna()).any():
            raise ValueError(
                f"{self.where} has the time {column[bad].iloc[0]!r} in line {bad.idxmax()}. "
                "Write times as numbers, or as dates in the order 2002-01-30 12:00."
            )
        return dates.to_numpy("M8[ns]")


def _decoded(path: Path) -> str:
    if (size := path.stat().st_size) > LARGEST:
        raise ValueError(
            f"{path} is {size / 1e6:,.0f} MB, and the limit for a text table is {LARGEST / 1e6:.0f} MB. "
            "Save one file for each time, or use NetCDF."
        )
    checks.memory(12.0 * size, f"Reading {path}", "Save one file for each time, or use NetCDF.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:  # numbers read alike in every legacy code page
        text = raw.decode("cp1252", "replace") if encoding == "utf-8-sig" else "\0"
    if "\0" in text or raw.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path} is neither NetCDF nor whole text. Unpack it, or export it as CSV or NetCDF.")
    return text.replace("\N{MINUS SIGN}", "-").replace("\xa0", " ").replace("\ufeff", "").replace("\x1a", "")


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _numeric(fields: list[str]) -> float:
    """The share of numbers among the filled fields; 0 unless this could be a row of data."""
    count = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    filled = sum(field.lower() not in _BLANK or bool(_NUMBER.fullmatch(field)) for field in fields)
    return count / filled if len(fields) >= 3 and count >= 2 else 0


def _header(preamble: list[str], separator: str, width: int) -> list[str]:
    """The columns' labels, from the lines above the data; none if these hold only a title."""
    text = "\n".join(preamble)
    if match := re.search(r'VARIABLES\s*=\s*((?:"[^"]*"[\s,;]*)+)', text, re.IGNORECASE):  # Tecplot, as Insight writes
        return re.findall(r'"([^"]*)"', match[1])
    if match := re.search(r'#DaVis.*?vector.*?"+position' + r'"\W+([^"]*)"\W+\w+' * 2 + r'"\W+([^"]*)"', text, re.I):
        return [f"x [{match[1]}]", f"y [{match[2]}]", *(f"{part} [{match[3]}]" for part in "uvw"[: width - 2])]
    rows = []
    for line in preamble:
        line = re.sub(r"^\s*(?:[#%/]+|VARIABLES\s*=) *", "", line, flags=re.IGNORECASE)
        words = re.findall(r'(?:"[^"]*"|[^\s,;|\[(]+)(?:\s*[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]', line)
        words, fields = [word.strip('"') for word in words], _fields(line, separator)
        if len(fields) >= width and not any(fields[width:]) and 2 * sum(map(bool, fields)) > width:
            rows.append(fields[:width])
        elif len(words) == width or _has_axes(words):
            rows.append(words)
    if len(rows) > 1 and all(unit in ("", "-") or split_label(f"_ {unit}")[0] == "_" for unit in rows[-1]):
        pairs = zip(rows[-2], (unit.strip("[]()-") for unit in rows[-1]), strict=False)  # a row of units
        return [f"{name} [{unit}]" if unit and not split_label(name)[1] else name for name, unit in pairs]
    return max(reversed(rows), key=lambda row: (len(row) == width, _has_axes(row)), default=[])


def _has_axes(labels: list[str]) -> bool:
    return {"x", "y"} <= {split_label(label)[0].lower() for label in labels}


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*(?:%|#(?!N/A|[A-Z/0]+[!?]))", line))  # and not a spreadsheet's #DIV/0!


def read(path: Path) -> Table:
    """The table in a file, less titles, comments and blank rows."""
    where, text = str(path), _decoded(path)
    lines = {n: line for n, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;|"')}
    numbers = list(lines)
    sample = [lines[n][:10_000] for n in numbers[:300] + numbers[300:][-20:] if not _is_comment(lines[n])]
    scores = {separator: sum(_numeric(_fields(line, separator)) for line in sample) for separator in _SEPARATORS}
    separator = max(scores, key=scores.__getitem__)
    if not scores[separator]:
        raise ValueError(f"{where} is empty, or has no rows of three numbers or more. Check the export.")
    shapes = Counter(
        (len(row), _numeric(row)) for row in (_fields(line, separator) for line in sample) if _numeric(row)
    )
    width, usual = shapes.most_common(1)[0][0]

    first, named = numbers[-1], False
    for n in numbers:  # under a line of names, even a damaged row is data
        row = _fields(lines[n], separator)
        counted = any(map(_NUMBER.fullmatch, row))
        likely = len(row) >= min(width, 4) and _numeric(row) >= usual / 2
        if not _is_comment(lines[n]) and (likely or (named and counted and len(row) == width)):
            first = n
            break
        named |= len(row) == width and all(row) and not counted
    preamble = [lines[n] for n in numbers if n < first]
    body = {n: line for n, line in lines.items() if n >= first and not _is_comment(line)}
    for n, line in body.items():
        quick = len(line.split()) if separator == " " else line.count(separator) + 1
        if quick != width and (found := len(_fields(line, separator))) != width:
            raise ValueError(
                f"{where} has {found} values in line {n}, and {width} in other lines. "
                + (
                    "It is truncated, or ends in a line that is not data."
                    if n == numbers[-1]
                    else "Correct or remove that line."
                )
            )
    options: dict[str, Any] = {"header": None, "skipinitialspace": True, "low_memory": False}
    try:
        stream = io.StringIO("\n".join(body.values()))
        cells = pd.read_csv(stream, sep=r"\s+" if separator == " " else separator, **options)
        cells.index = pd.Index(list(body))
    except ValueError as error:
        raise ValueError(f"{where} has an unclosed quote, or is truncated ({error}). Export it again.") from error
    blank = cells.iloc[:, -2:].isna().to_numpy()
    if text.rstrip(" ").endswith(separator) and np.flatnonzero(blank[:, 1] & ~blank[:, 0]).tolist() == [len(blank) - 1]:
        raise ValueError(f"{where} is truncated: line {numbers[-1]} stops before its last value. Copy it again.")
    used = width
    while (
        used > 4
        and cells[used - 1].isna().all()
        and not any(_fields(p, separator)[used - 1 : used] not in ([], [""]) for p in preamble[-1:])
    ):
        used -= 1  # a separator at the end of every row
    if len(labels := _header(preamble, separator, used)) not in (0, used):
        raise ValueError(f"{where} names the columns {labels}, but its rows have {used} values. Export it again.")
    return Table(where, cells.iloc[:, :used], labels, "\n".join(preamble))
