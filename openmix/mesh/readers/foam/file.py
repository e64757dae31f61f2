"""Parse one OpenFOAM file: ASCII or binary, gzipped or not, collated or not."""

import gzip
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....core.types import Array, Indices
from ..polygons import Polygons
from .dictionary import Dictionary, Entry, macro_value, merge, text

_COMMENT = rb"//[^\n]*|/\*.*?\*/"
_QUOTED = rb'"(?:[^"\\]|\\.)*"|#\{.*?#\}|\$\{[^}]*\}'
_IGNORED = re.compile(rb"(?:\s+|%b)*" % _COMMENT, re.DOTALL)
_WORD = re.compile(rb'%b|[{}()\[\];]|(?:[^\s{}()\[\];"/]|/(?![/*]))+' % _QUOTED, re.DOTALL)
_KEYWORD = re.compile(rb'%b|[{};]|(?:[^\s{};"/]|/(?![/*]))+' % _QUOTED, re.DOTALL)  # such as div(phi,U)
_REST_OF_LINE = re.compile(rb"[^\n]*")
_END_OF_NESTED_LIST = re.compile(rb"\)\s*\)")
_END_OF_BINARY_LIST = re.compile(rb"\)\s*(?:;\s*[}\w#/]|//|/\*|\d+\s*\(|\)\s|[;)]?\s*\Z)")
_BRACKETS_TO_SPACES = bytes.maketrans(b"(){}", b"    ")
_COMPONENTS = {"label": 1, "scalar": 1, "sphericalTensor": 1, "vector": 3, "symmTensor": 6, "tensor": 9}
_INCLUDES = ("#include", "#includeIfPresent", "#sinclude")
_CASE_FOLDER = re.compile(r"^(?:\$FOAM_CASE|\$\{FOAM_CASE\}|<case>|<(constant|system)>)")


class DamagedCaseError(ValueError):
    """A case's files are cut short or do not fit together, as they are while the solver is writing them."""


def find(folder: Path, name: str) -> Path | None:
    """The file of this name, gzipped or not."""
    for path in (folder / name, folder / f"{name}.gz"):
        if path.is_file():
            return path
    return None


def open_parts(path: Path, case: Path) -> list["FoamFile"]:
    """The file; or if it is collated, the part of each processor in it."""
    file = FoamFile(path, _contents(path), case)
    return file.blocks() if text(file.header, "class") == "decomposedBlockData" else [file]


def _contents(path: Path) -> bytes:
    contents = path.read_bytes()
    if contents.startswith(b"\x1f\x8b"):
        try:
            contents = gzip.decompress(contents)
        except (OSError, EOFError, zlib.error) as error:
            raise _damaged(path, str(error)) from error
    return contents.removeprefix(b"\xef\xbb\xbf")


def _damaged(path: Path, reason: str) -> DamagedCaseError:
    return DamagedCaseError(f"{path} is cut short or damaged: {reason}. Copy it again, or write it anew.")


class FoamFile:
    """Reads a file from start to end: first its header, then whatever the caller asks for.

    Macros and `#include` are expanded. Code (`#calc`, `#eval`, `#codeStream`) is never run: its entry keeps its words.
    """

    def __init__(
        self, path: Path, contents: bytes, case: Path, header: Dictionary | None = None, includers: Sequence[Path] = ()
    ) -> None:
        """`header` serves if the contents have none. `includers` are the files whose `#include` led here."""
        self.path = path
        self._bytes = contents
        self._case = case
        self._includers = includers
        self._position = 0
        self._widths: dict[str, int] = {}  # in bytes, of labels and of scalars, as the first list of each showed

        self.header = dict(header or {})
        if self._peek() == "FoamFile":
            self._next()
            self._expect("{")
            self.header |= self._inner_dictionary([])

    def damaged(self, reason: str) -> DamagedCaseError:
        return _damaged(self.path, reason)

    def blocks(self) -> list["FoamFile"]:
        """The parts of a collated file. Each is a list of bytes, and only the first need have a header."""
        header: Dictionary = {
            "format": self.header.get("data.format", []),
            "class": self.header.get("data.class", []),
            "arch": self.header.get("arch", []),
        }
        blocks = []
        while self._peek():
            if self._peek().startswith("processor"):  # openfoam.com can write each part as an entry
                self._next()
            size = self._count()
            self._expect("(")
            blocks.append(FoamFile(self.path, self._take(self._position + size), self._case, header))
            header = blocks[0].header
            self._expect(")")
            if self._peek() == ";":
                self._next()
        return blocks

    def dictionary(self) -> Dictionary:
        """The entries up to the end of the file."""
        entries: Dictionary = {}
        self.read_entries([entries])
        return entries

    def named_dictionaries(self) -> dict[str, Dictionary]:
        """A list of dictionaries, each after its name, as in the file `boundary`."""
        if self._peek() != "(" and self._count() == 0:
            return {}
        self._expect("(")
        found = {}
        while self._peek() != ")":
            name = self._next(_KEYWORD).strip('"')
            self._expect("{")
            found[name] = self._inner_dictionary([])
        return found

    def labels(self) -> Indices:
        return self.numbers("label").astype(np.int32)

    def numbers(self, kind: str) -> Array:
        """A list of scalars, vectors or labels. In ASCII its length may be left out."""
        components = _COMPONENTS[kind]
        shape = () if components == 1 else (components,)
        count = None if self._peek() == "(" else self._count()

        if count is not None and self._peek() == "{":
            values = np.tile(self._parse(self._take(self._bytes.find(b"}", self._position) + 1), float), count)
        elif count == 0 and self._peek() != "(":
            values = np.zeros(0)
        elif count and text(self.header, "format") == "binary":
            values = self._binary_list(count * components, "label" if kind == "label" else "scalar")
        else:
            values = self._parse(self._ascii_list(nested=components > 1), float)

        expected = len(values) // components if count is None else count
        if len(values) != expected * components:
            raise self.damaged(f"a list of {expected:,} holds {len(values) // components:,}")
        return values.reshape(expected, *shape)

    def faces(self) -> Polygons:
        if text(self.header, "class") == "faceCompactList":
            starts = self.labels()
            return Polygons.from_sizes(self.labels(), np.diff(starts))

        count = self._count()
        if text(self.header, "format") == "binary":  # as foam-extend writes them, each face a list of its own
            self._expect("(")
            faces = [self.labels() for _ in range(count)]
            return Polygons.from_sizes(np.concatenate(faces), np.array([len(face) for face in faces]))

        # Each face is written as "4(0 1 2 3)". A mark for the bracket tells its size from its points.
        values = self._parse(self._ascii_list(nested=True).replace(b"(", b" -1 "), int).astype(np.int32)
        marks = np.flatnonzero(values == -1)
        sizes = values[marks - 1]
        corners = np.delete(values, np.concatenate([marks - 1, marks]))
        if len(sizes) != count or sizes.sum() != len(corners):
            raise self.damaged(f"its {count:,} faces are not all whole")
        return Polygons.from_sizes(corners, sizes)

    def _inner_dictionary(self, scopes: list[Dictionary]) -> Dictionary:
        entries: Dictionary = {}
        self.read_entries([*scopes, entries])
        self._expect("}")
        return entries

    def read_entries(self, scopes: list[Dictionary]) -> None:
        """Add the entries up to a closing brace, or the end of the file, to the last of these nested dictionaries."""
        entries = scopes[-1]
        while self._peek() not in ("}", ""):
            keyword = self._next(_KEYWORD)
            if keyword == ";":
                continue
            if keyword.startswith("#"):
                self._directive(keyword, scopes)
            elif self._peek() == "{":
                self._next()
                merge(entries, {keyword: self._inner_dictionary(scopes)})
            elif keyword.startswith("$"):
                inherited = macro_value(keyword, scopes)
                merge(entries, inherited if isinstance(inherited, dict) else {})
            else:
                merge(entries, {keyword: self._entry(scopes)})

    def _directive(self, name: str, scopes: list[Dictionary]) -> None:
        """Read an included file that lies in the case. Skip any other directive, with its arguments."""
        if name not in _INCLUDES:
            line = _REST_OF_LINE.match(self._bytes, self._position)
            if name.startswith(("#if", "#el", "#end")) and line:
                self._position = line.end()
            elif self._skip_item() not in ("(", "{") and self._peek() == "(":
                self._skip_item()
            return

        written = self._next().strip('"')
        expanded = _CASE_FOLDER.sub(lambda match: str(self._case / (match[1] or "")), written)
        target = self.path.parent / expanded
        path = find(target.parent, target.name)
        includers = [*self._includers, self.path.resolve()]
        if path is not None and path.resolve() not in includers:
            FoamFile(path, _contents(path), self._case, includers=includers).read_entries(scopes)

    def _skip_item(self) -> str:
        """Skip a word, or a bracket with all that it encloses. Returns the first word."""
        first = self._next()
        depth = int(first in ("(", "{"))
        while depth and (word := self._next()):
            depth += (word in ("(", "{")) - (word in (")", "}"))
        return first

    def _entry(self, scopes: list[Dictionary]) -> Entry | Dictionary:
        entry: Entry = []
        depth = 0
        while depth or self._peek() not in (";", "}"):
            word = self._next()
            if word == "":
                raise self.damaged("it ends in the middle of an entry")
            depth += (word in ("(", "{")) - (word in (")", "}"))

            kind = word.removeprefix("List<").removesuffix(">")
            value = macro_value(word, scopes) if word.startswith("$") else None
            if word.startswith("List<") and kind in _COMPONENTS:
                entry.append(self.numbers(kind))
            elif isinstance(value, dict) and not entry:
                return value
            elif isinstance(value, list):
                entry += value
            else:
                entry.append(word)
        return entry

    def _binary_list(self, count: int, kind: str) -> Array:
        """The header need not say how wide a number is. The place of the closing bracket does."""
        self._expect("(")
        architecture = text(self.header, "arch")
        is_wide = "label=64" in architecture if kind == "label" else "scalar=32" not in architecture
        for width in (8, 4) if self._widths.get(kind, 8 if is_wide else 4) == 8 else (4, 8):
            if _END_OF_BINARY_LIST.match(self._bytes, self._position + count * width):
                stored = (">" if "MSB" in architecture else "<") + ("i" if kind == "label" else "f") + str(width)
                values = np.frombuffer(self._bytes, stored, count, self._position).astype(float)
                self._position += count * width + 1
                if count:
                    self._widths.setdefault(kind, width)
                return values
        raise self.damaged("a list has no end")

    def _ascii_list(self, nested: bool) -> bytes:
        self._expect("(")
        if self._peek() == ")":
            self._next()
            return b""

        end = self._end_of_list(nested)
        if self._bytes.find(b"/", self._position, end or None) >= 0:
            self._bytes = re.sub(_COMMENT, b" ", self._bytes[self._position :], flags=re.DOTALL)
            self._position = 0
            end = self._end_of_list(nested)
        return self._take(end)

    def _end_of_list(self, nested: bool) -> int:
        """The position after the closing bracket, or 0 if there is none."""
        if not nested:
            return self._bytes.find(b")", self._position) + 1
        end = _END_OF_NESTED_LIST.search(self._bytes, self._position)
        return end.end() if end else 0

    def _take(self, end: int) -> bytes:
        if not end or not self._position <= end <= len(self._bytes):
            raise self.damaged("a list has no end")
        taken = self._bytes[self._position : end]
        self._position = end
        return taken

    def _parse(self, written: bytes, kind: type) -> Array:
        try:
            return np.fromstring(written.translate(_BRACKETS_TO_SPACES), kind, sep=" ")
        except ValueError as error:
            raise self.damaged("a list holds something that is no number") from error

    def _next(self, pattern: re.Pattern[bytes] = _WORD) -> str:
        """The next word or bracket; at the end of the file, an empty string."""
        ignored = _IGNORED.match(self._bytes, self._position)
        word = pattern.match(self._bytes, ignored.end() if ignored else self._position)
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
            raise self.damaged(f"{word[:20]!r} stands where {wanted!r} should" if word else "it ends too soon")

    def _count(self) -> int:
        word = self._next()
        if not word.isdecimal():
            raise self.damaged(f"{word[:20]!r} stands where the length of a list should")
        return int(word)
