"""The folder in which a sweep keeps its points and its results."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from ..core import netcdf
from ..core.files import atomic
from . import released_points
from .sweep_point import Point

_POINT_VERSION = 2  # version 1 has fewer measures, and holds them as variables

_RELEASED_NAME = "[0-9a-f]" * 32 + ".nc"  # today's keys have a prefix, so they never replace such a file

# A spreadsheet runs a cell that starts with one of these signs. Some also start a new cell at a semicolon or a tab.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")


class SweepFolder:
    """`points/` has a file for each finished point. `sweep.nc` and `sweep.csv` hold the last whole sweep."""

    def __init__(self, path: str | os.PathLike[str], labels: Mapping[str, list[object]]) -> None:
        """Raise now, and not after the work, if a result with these coordinates cannot be written here."""
        for name, values in labels.items():
            _check_storable(name, values)
        self.path = Path(path).expanduser()
        with atomic(self.path / "points" / ".writable") as scratch:
            scratch.touch()

        self.was_empty = not any(self.path.glob("points/*.nc")) and not (self.path / "sweep.nc").exists()
        self._has_released_points = any(self.path.glob(f"points/{_RELEASED_NAME}"))

    def stored(self, key: str) -> xr.Dataset | None:
        """The results under this key, if there are any."""
        try:
            return netcdf.read_dataset(self._file(key), "openmix point", _POINT_VERSION)
        except (FileNotFoundError, ValueError):  # a damaged point is computed again
            return None

    def stored_by_a_release(self, point: Point) -> xr.Dataset | None:
        """The point's results as an earlier release stored them, if they are here and still valid."""
        if not self._has_released_points:  # their keys take SymPy, which is slow to import
            return None
        return released_points.find(point, self.stored)

    def store(self, key: str, result: xr.Dataset) -> None:
        netcdf.write_dataset(self._file(key), result, "openmix point", _POINT_VERSION)

    def finish(self, sweep: xr.Dataset, table: pd.DataFrame) -> None:
        netcdf.write_dataset(self.path / "sweep.nc", sweep, "openmix sweep")
        cells = table.reset_index().map(_kept_as_text).rename(columns=_kept_as_text)
        with atomic(self.path / "sweep.csv") as scratch:
            cells.to_csv(scratch, index=False, encoding="utf-8")

    def _file(self, key: str) -> Path:
        return self.path / "points" / f"{key}.nc"


def _check_storable(name: str, values: list[object]) -> None:
    """Write the coordinate to a temporary file, since only the NetCDF library knows all that it refuses."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            netcdf.write_dataset(Path(folder, "trial.nc"), xr.Dataset(coords={name: values}), "openmix sweep")
        except (ValueError, TypeError, OverflowError, RuntimeError) as error:
            raise ValueError(
                f"vary[{name!r}] cannot be stored in sweep.nc ({error}). Use a name of letters, digits and "
                "underscores, and values that are floats, 64-bit integers or text."
            ) from error


def _kept_as_text(cell: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    return _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell
