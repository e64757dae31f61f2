"""The lines of a text file, in any common encoding."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import TypeAlias

from ..core import checks

LARGEST = 500_000_000  # bytes

Lines: TypeAlias = dict[int, str]
"""Lines of text by their numbers in the file, from 1."""

_MEMORY_PER_BYTE = 12.0
_MOST_BREAKS = 5  # in one cell
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{LEFT DOUBLE QUOTATION MARK}": '"',
    "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\x1a": "",  # DOS's end of file
    **{chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)},  # East Asian full-width forms
}


def decoded(path: Path) -> str:
    """A file's text, with what word processors make of signs, spaces and quotes undone."""
    size = path.stat().st_size
    remedy = "Save one file for each time, or use NetCDF."
    if size > LARGEST:
        raise ValueError(
            f"{path} is {size / 1e6:,.0f} MB, and the limit for a text table is {LARGEST / 1e6:.0f} MB. {remedy}"
        )
    checks.memory(_MEMORY_PER_BYTE * size, f"Reading {path}", remedy)

    raw = path.read_bytes()
    encoding = _encoding(raw[:200])
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = _with_legacy_bytes(raw) if encoding == "utf-8-sig" else "\0"
    if "\0" in text:
        raise ValueError(f"{path} is neither NetCDF nor whole text. Copy it again, or export it as CSV or NetCDF.")

    if not text.isascii() or "\x1a" in text:
        for typeset, typed in _TYPOGRAPHY.items():
            text = text.replace(typeset, typed)
        text = unicodedata.normalize("NFC", text)  # macOS stores an accent apart from its letter
    return text


def _with_legacy_bytes(raw: bytes) -> str:
    """Read each byte that is no UTF-8 as Windows' Western code page. Numbers read alike in every code page."""
    escaped = raw.decode("utf-8-sig", "surrogateescape")  # which turns such a byte b into the character 0xDC00 + b
    return escaped.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def filled_lines(text: str) -> Lines:
    """The lines that hold something. A line break within a quoted cell, as spreadsheets write it, becomes a space."""
    lines = dict(enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1))
    unclosed = [number for number, line in lines.items() if line.count('"') % 2] if '"' in text else []
    for first, last in zip(unclosed[::2], unclosed[1::2], strict=False):
        opened_cell = re.search(r'(?:^|[\t,;|])"([^"]*)$', lines[first])
        if opened_cell and last - first <= _MOST_BREAKS:
            inside = " ".join([opened_cell[1], *(lines[n] for n in range(first + 1, last)), lines[last].split('"')[0]])
            if len(re.findall(r"\d[\t,;|]", inside)) < 2:  # and not rows of data after a stray quote
                lines[first] = " ".join([lines[first], *(lines.pop(n) for n in range(first + 1, last + 1))])
    return {number: line for number, line in lines.items() if line.strip(' \t,;|"')}


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) // 3:  # in UTF-16, every other byte of a digit is zero
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"
