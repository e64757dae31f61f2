"""The package's own NetCDF files: each is stamped with its kind and format version, and written whole or not at all."""

import os
import shutil
import threading
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse

from .files import atomic, readable
from .version import __version__

LOCK = threading.RLock()
"""The NetCDF library is not thread-safe, and xarray's own lock does not cover all of its calls."""


def write_dataset(path: str | os.PathLike[str], data: xr.Dataset, kind: str, format_version: int = 1) -> None:
    """Stamp a Dataset with its kind and format version, and store it compressed and with checksums."""
    data = data.assign_attrs(format=kind, format_version=format_version, openmix_version=__version__)
    options = {"zlib": True, "complevel": 1, "fletcher32": True}
    numeric = [name for name, array in data.data_vars.items() if array.size > 1 and array.dtype.kind in "fiu"]
    with LOCK, atomic(path) as scratch:
        try:
            data.to_netcdf(scratch, engine="netcdf4", encoding=dict.fromkeys(numeric, options))
        except RuntimeError as error:
            if "HDF error" not in str(error):
                raise
            free = shutil.disk_usage(scratch.parent).free
            raise OSError(
                f"{str(path)!r} could not be written ({error}). Its disk may be full, or over a quota: "
                f"{free / 1e6:,.0f} MB are free. Make room, or choose another folder. Any earlier file is unchanged."
            ) from error


def read_dataset(path: str | os.PathLike[str], kind: str, newest: int = 1) -> xr.Dataset:
    """The whole of a file that `write_dataset` stored as this kind, in a format version up to `newest`."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"path {str(path)!r} is no file. Check the name and the working folder.")
    try:
        with LOCK, readable(path) as name:
            data = xr.load_dataset(name, engine="netcdf4")
    except PermissionError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise ValueError(
            f"path {str(path)!r} is truncated, damaged or not NetCDF ({error}). Copy it again, or compute it anew."
        ) from error

    if data.attrs.get("format") != kind:
        raise ValueError(f"path {str(path)!r} holds no {kind}. Open other NetCDF files with xarray.")
    found = data.attrs.get("format_version")
    if found not in range(1, newest + 1):
        raise ValueError(
            f"path {str(path)!r} has format version {found}, and this openmix reads up to version {newest}. "
            "Upgrade openmix."
        )
    return data


def put_matrix(data: xr.Dataset, prefix: str, matrix: sparse.csr_array) -> None:
    """Add the three arrays of a matrix in compressed rows."""
    data[f"{prefix}indptr"] = f"{prefix}bound", matrix.indptr
    data[f"{prefix}indices"] = f"{prefix}entry", matrix.indices
    data[f"{prefix}data"] = f"{prefix}entry", matrix.data


def get_matrix(data: xr.Dataset, prefix: str, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix that `put_matrix` added."""
    parts = tuple(np.asarray(data[prefix + name]) for name in ("data", "indices", "indptr"))
    matrix = sparse.csr_array(parts, shape=shape)
    matrix.check_format()
    return matrix
