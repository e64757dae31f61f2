"""One item of a source, be it a file, a Dataset or a DataFrame, opened as a Dataset whenever it is needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from . import formats, netcdf
from .lattice import Contents, gridded
from .names import Names
from .paths import files
from .table import from_frame


@dataclass(frozen=True)
class Overrides:
    """The user's `names` and `units`, checked."""

    names: Names
    units: Mapping[str, str]

    def unit(self, role: str, stated: str) -> str:
        """The unit that counts for a role. One that is given for x or u also serves the other axes."""
        leader = {"y": "x", "z": "x", "v": "u", "w": "u"}.get(role, role)
        return self.units.get(role, self.units.get(leader, stated))


class Origin:
    """A file is open only while it is read. Parsing is slow, so the grid of a table can be kept."""

    def __init__(self, item: Path | xr.Dataset | pd.DataFrame, overrides: Overrides):
        self.overrides = overrides
        self.path = item.absolute() if isinstance(item, Path) else None
        self._stamp = self._current_stamp()
        self._kept: Contents | None = None

        if isinstance(item, xr.Dataset):
            self.where = "The Dataset"
            self._kept = Contents(item, overrides.names)
        elif isinstance(item, pd.DataFrame):
            self.where = "The table"
            self._kept = gridded(from_frame(item), overrides.names, overrides.units)
        else:
            self.where = str(item)
        self.is_table_file = isinstance(item, Path) and not formats.is_netcdf(item)

    @contextmanager
    def opened(self, keep: bool = False) -> Iterator[Contents]:
        if self._kept is not None or self.path is None:
            assert self._kept is not None
            yield self._kept
            return

        if self._current_stamp() != self._stamp:
            raise ValueError(f"{self.where} has changed since it was first read. Read the source again.")
        if self.is_table_file:
            contents = gridded(formats.read_table(self.path), self.overrides.names, self.overrides.units)
            self._kept = contents if keep else None
            yield contents
        else:
            with netcdf.opened(self.path) as dataset:
                yield Contents(dataset, self.overrides.names)

    def _current_stamp(self) -> tuple[int, int] | None:
        if self.path is None:
            return None
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns


def origins(source: object, overrides: Overrides) -> list[Origin]:
    """The items of a path, a glob, a Dataset or a DataFrame, or of a list of them, in order."""
    found = []
    for item in source if isinstance(source, list | tuple) else [source]:
        parts = [item] if isinstance(item, xr.Dataset | pd.DataFrame) else files(item)
        found += [Origin(part, overrides) for part in parts]
    if not found:
        raise ValueError("source is an empty list. Check the names and the working folder.")
    return found
