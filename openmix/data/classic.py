"""The size that a classic NetCDF file must have. The C library reads the missing end of one as zeros.

The header's layout is that of Unidata's "NetCDF File Format Specifications", for CDF-1, CDF-2 and CDF-5.
"""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """Reads the header's fields in turn. A field past the end of the file raises EOFError."""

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
    """Whether the file has a sound header, and all the values that it promises."""
    size = path.stat().st_size
    with path.open("rb") as file:
        try:
            return _promised_size(_Header(file, size)) <= size
        except (EOFError, LookupError):
            return False


def _promised_size(header: _Header) -> int:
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
