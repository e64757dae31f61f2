"""Damage to a NetCDF file that the C libraries do not report.

They read the missing end of a classic file (CDF-1, CDF-2 or CDF-5) as zeros, so we work out from its header what size
it must have. And they can loop for ever in a damaged global heap of NetCDF-4, which has no checksum, so we walk it.
"""

import math
import re
import sys
from pathlib import Path
from typing import BinaryIO

_HEAP = re.compile(rb"GCOL\x01\0\0\0")
_HEAP_HEADER = 16  # bytes, of a heap and of each object in it
_SEARCHED_BYTES = 2_000_000  # bytes at each end of a file, where its heaps usually are
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """Reads a classic header's fields in turn. A field past the end of the file raises EOFError."""

    def __init__(self, file: BinaryIO, size: int):
        self.file = file
        self.size = size
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, length: int) -> int:
        raw = self.file.read(length)
        if len(raw) < length:
            raise EOFError
        return int.from_bytes(raw, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def entries(self) -> range:
        """The numbers of the entries in the list that begins here."""
        self.integer(4)  # which list it is
        return range(self.count())

    def skip(self, length: int) -> None:
        if self.file.tell() + length > self.size:
            raise EOFError
        self.file.seek(_padded(length), 1)

    def skip_name(self) -> None:
        length = self.count()
        if length == 0:
            raise EOFError
        self.skip(length)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_name()
            item_size = _TYPE_SIZES[self.integer(4)]
            self.skip(item_size * self.count())


def is_whole(path: Path) -> bool:
    """Whether the file is free of such damage."""
    size = path.stat().st_size
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
        file.seek(0)
        if not is_classic:
            return all(_is_sound_heap(file, start) for start in _heaps(file, size))
        try:
            return _declared_size(_Header(file, size)) <= size
        except (EOFError, LookupError):
            return False


def is_locked(path: Path) -> bool:
    """Whether a writer holds HDF5's lock on the file. The library reports that as it reports damage."""
    if sys.platform == "win32":  # where reading a locked file raises PermissionError
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _heaps(file: BinaryIO, size: int) -> set[int]:
    """Where the global heaps begin."""
    starts = set()
    for offset in {0, max(size - _SEARCHED_BYTES, 0)}:
        file.seek(offset)
        starts |= {offset + match.start() for match in _HEAP.finditer(file.read(_SEARCHED_BYTES))}
    return starts


def _is_sound_heap(file: BinaryIO, start: int) -> bool:
    """Whether the objects of a heap follow one another to its end. Each header ends in a size of eight bytes."""
    file.seek(start)
    end = start + int.from_bytes(file.read(_HEAP_HEADER)[8:], "little")
    position = start + _HEAP_HEADER
    while position + _HEAP_HEADER <= end:
        file.seek(position)
        header = file.read(_HEAP_HEADER)
        size = int.from_bytes(header[8:], "little")
        is_free_space = header[:2] == b"\0\0"  # whose size includes its header
        length = size if is_free_space else _HEAP_HEADER + 8 * math.ceil(size / 8)
        if len(header) < _HEAP_HEADER or length < _HEAP_HEADER or position + length > end:
            return False
        position += length
    return True


def _declared_size(header: _Header) -> int:
    records = header.count()
    lengths = []
    for _ in header.entries():
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()

    ends = [0]
    record_sizes = []
    record_ends = []
    for _ in header.entries():
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        item_size = _TYPE_SIZES[header.integer(4)]
        header.count()  # the variable's size, which overflows for large ones
        begin = header.integer(header.offset_bytes)

        if shape and shape[0] == 0:  # along the unlimited dimension
            record_sizes.append(item_size * math.prod(shape[1:]))
            record_ends.append(begin + record_sizes[-1])
        else:
            ends.append(begin + item_size * math.prod(shape))

    if records and record_sizes:
        stride = sum(map(_padded, record_sizes)) if len(record_sizes) > 1 else record_sizes[0]
        ends.append(max(record_ends) + (records - 1) * stride)
    return max(ends)


def _padded(length: int) -> int:
    return 4 * math.ceil(length / 4)
