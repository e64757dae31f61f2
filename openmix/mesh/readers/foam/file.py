"""One OpenFOAM file: ASCII or binary, gzipped or not."""

import gzip
import re
import zlib
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ....core.types import Array, Indices
from ..polygons import Polygons

Entry: TypeAlias = list[str | Array]
"""The words between a keyword and its semicolon. A long list of numbers is one array."""

Dictionary: TypeAlias = dict[str, "Entry | Dictionary"]

_IGNORED = re.compile(rb"(?:\s+|//[^\n]*|/\*.*?\*/|#(?:include|inputMode|remove)[^\n]*)*", re.DOTALL)
_WORD = re.compile(rb'"(?:[^"\\]|\\.)*"|#\{.*?#\}|\$\{[^}]*\}|[{}()\[\];]|[^\s{}()\[\];"]+', re.DOTALL)
_END_OF_NESTED_LIST = re.compile(rb"\)\s*\)")
_COMPONENTS = {"label": 1, "scalar": 1, "vector": 3, "symmTensor": 6, "tensor": 9}


def find(folder: Path, name: str) -> Path | None:
    """The file of this name, gzipped or not."""
    for path in (folder / name, folder / f"{name}.gz"):
        if path.is_file():
            return path
    return None


class FoamFile:
    """Reads a file from start to end: first its header, then whatever the caller asks for."""

    def __init__(self, folder: Path, name: str) -> None:
        path = find(folder, name)
        if path is None:
            raise FileNotFoundError(f"{folder / name} is missing. Copy the whole OpenFOAM case.")
        self.path = path
        self._bytes = path.read_bytes()
        if path.suffix == ".gz":
            try:
                self._bytes = gzip.decompress(self._bytes)
            except (OSError, EOFError, zlib.error) as error:
                raise self.damaged(str(error)) from error
        self._bytes = self._bytes.removeprefix(b"\xef\xbb\xbf")
        self._position = 0

        self._expect("FoamFile")
        self._expect("{")
        header = self.dictionary()
        self._binary = text(header, "format") == "binary"
        self._compact = text(header, "class") == "faceCompactList"

        architecture = text(header, "arch")
        order = ">" if "MSB" in architecture else "<"
        self._label = order + ("i8" if "label=64" in architecture else "i4")
        self._scalar = order + ("f4" if "scalar=32" in architecture else "f8")

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self.path} is cut short or damaged: {reason}. Copy it again, or write it anew.")

    def dictionary(self) -> Dictionary:
        """The entries up to the closing brace, or the end of the file."""
        entries: Dictionary = {}
        while self._peek() not in ("}", ""):
            keyword = self._next()
            if keyword == ";":
                continue
            if self._peek() == "{":
                self._next()
                entries[keyword] = self.dictionary()
            else:
                entries[keyword] = self._entry()
        self._next()
        return entries

    def named_dictionaries(self) -> dict[str, Dictionary]:
        """A list of dictionaries, each after its name, as in the file `boundary`."""
        count = self._count()
        self._expect("(")
        found = {}
        for _ in range(count):
            name = self._next()
            self._expect("{")
            found[name] = self.dictionary()
        return found

    def labels(self) -> Indices:
        return self.numbers("label").astype(np.int32)

    def numbers(self, kind: str) -> Array:
        """A list of scalars, vectors or labels, which starts with its length."""
        count = self._count()
        components = _COMPONENTS[kind]
        shape = (count,) if components == 1 else (count, components)

        if self._peek() == "{":
            end = self._bytes.find(b"}", self._position)
            one_value = self._parse(self._take(end + 1), float)
            return np.broadcast_to(one_value, shape).copy()
        if count == 0:
            if self._peek() == "(":
                self._expect("(")
                self._expect(")")
            return np.zeros(shape)

        self._expect("(")
        if self._binary:
            stored = np.dtype(self._label if kind == "label" else self._scalar)
            raw = self._take(self._position + count * components * stored.itemsize)
            values = np.frombuffer(raw, stored).astype(float)
            self._expect(")")
        else:
            values = self._parse(self._rest_of_list(nested=components > 1), float)

        if len(values) != count * components:
            raise self.damaged(f"a list of {count:,} holds {len(values) // components:,}")
        return values.reshape(shape)

    def faces(self) -> Polygons:
        if self._compact:
            starts = self.labels()
            return Polygons.from_sizes(self.labels(), np.diff(starts))

        # Each face is written as "4(0 1 2 3)". A mark for the bracket tells its size from its points.
        count = self._count()
        self._expect("(")
        marked = self._rest_of_list(nested=True).replace(b"(", b" -1 ")
        values = self._parse(marked, int).astype(np.int32)
        marks = np.flatnonzero(values == -1)
        sizes = values[marks - 1]
        corners = np.delete(values, np.concatenate([marks - 1, marks]))
        if len(sizes) != count or sizes.sum() != len(corners):
            raise self.damaged(f"its {count:,} faces are not all whole")
        return Polygons.from_sizes(corners, sizes)

    def _entry(self) -> Entry:
        words: Entry = []
        depth = 0
        while True:
            word = self._next()
            if word == "":
                raise self.damaged("it ends in the middle of an entry")
            if word == ";" and depth <= 0:
                return words

            if word in ("(", "{"):
                depth += 1
            elif word in (")", "}"):
                depth -= 1

            kind = word.removeprefix("List<").removesuffix(">")
            if word.startswith("List<") and kind in _COMPONENTS:
                words.append(self.numbers(kind))
            else:
                words.append(word)

    def _rest_of_list(self, nested: bool) -> bytes:
        if not nested:
            return self._take(self._bytes.find(b")", self._position) + 1)
        end = _END_OF_NESTED_LIST.search(self._bytes, self._position)
        return self._take(end.end() if end else 0)

    def _take(self, end: int) -> bytes:
        if not self._position <= end <= len(self._bytes):
            raise self.damaged("a list has no end")
        taken = self._bytes[self._position : end]
        self._position = end
        return taken

    def _parse(self, written: bytes, kind: type) -> Array:
        try:
            return np.fromstring(written.translate(bytes.maketrans(b"(){}", b"    ")), kind, sep=" ")
        except ValueError as error:
            raise self.damaged("a list holds something that is no number") from error

    def _next(self) -> str:
        """The next word or bracket; at the end of the file, an empty string."""
        ignored = _IGNORED.match(self._bytes, self._position)
        word = _WORD.match(self._bytes, ignored.end() if ignored else self._position)
        if word is None:
            return ""
        self._position = word.end()
        return word[0].decode("utf-8", "replace")

    def _peek(self) -> str:
        position = self._position
        word = self._next()
        self._position = position
        return word

    def _expect(self, wanted: str) -> None:
        word = self._next()
        if word != wanted:
            raise self.damaged(f"{word[:20]!r} stands where {wanted!r} should")

    def _count(self) -> int:
        word = self._next()
        if not word.isdecimal():
            raise self.damaged(f"{word[:20]!r} stands where the length of a list should")
        return int(word)


def text(dictionary: Dictionary, keyword: str) -> str:
    """An entry's words, joined by spaces; an empty string if there is no such entry."""
    return " ".join(word for word in dictionary.get(keyword, []) if isinstance(word, str))


def section(dictionary: Dictionary, keyword: str) -> Dictionary:
    """The inner dictionary of this name, or else the last whose quoted pattern matches it; or an empty one."""
    patterns = [key for key in dictionary if key.startswith('"') and re.fullmatch(key.strip('"'), keyword)]
    for key in [keyword, *reversed(patterns)]:
        found = dictionary.get(key)
        if isinstance(found, dict):
            return found
    return {}
