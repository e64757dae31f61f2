"""Tell a file's format by its first bytes, so that one we do not read is named and not called damaged."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..core import checks, extras
from . import text
from .table import Table, from_frame


@dataclass(frozen=True)
class _Foreign:
    name: str
    remedy: str
    start: bytes = b"(?!)"  # a regular expression
    suffixes: tuple[str, ...] = ()


_AS_MESH = "Read it with om.from_mesh, or save it from ParaView as CSV."
_AS_DATASET = "and pass its arrays as an xarray Dataset."
_FROM_FLUENT = "Read it with om.from_mesh, or export the solution from Fluent as ASCII."
_FROM_COMSOL = "For om.read_velocity, export it on a regular grid in the Spreadsheet format."
_COMSOL_SECTION = rb"(?:\xef\xbb\xbf)?(?:%%.*\n)*%% *%b[ ,]*\r?\n"  # the title of the first section, below the header
_FOREIGN = (
    _Foreign("a VTK file", _AS_MESH, rb"# vtk DataFile|(?:<\?xml[^>]*>\s*)?<VTKFile", (".vtkhdf",)),
    _Foreign("an OpenFOAM file", _AS_MESH, rb"(?s:.*)\bFoamFile\s*\{", (".foam",)),
    _Foreign("a CGNS file", _AS_MESH, suffixes=(".cgns",)),
    _Foreign("an EnSight case", _AS_MESH, rb"FORMAT\s+type:\s+ensight"),
    _Foreign("a Gmsh mesh", _AS_MESH, rb"\$MeshFormat"),
    _Foreign("an XDMF file", _AS_MESH, rb"(?s:.*)<Xdmf\b"),
    _Foreign("a Fluent case or data file", _FROM_FLUENT, rb'\(\d+ "', (".cas",)),
    _Foreign(
        "a COMSOL export of a mesh in the Sectionwise format",
        f"Read it with om.from_mesh. {_FROM_COMSOL}",
        _COMSOL_SECTION % b"Coordinates",
    ),
    _Foreign("a COMSOL export in the Grid or Sectionwise format", _FROM_COMSOL, _COMSOL_SECTION % b"Grid"),
    _Foreign("a binary Tecplot file", "Write it from Tecplot as ASCII.", rb"#!TDV|#!SZPLT"),
    _Foreign("a DaVis buffer", "Export it from DaVis as text.", suffixes=(".vc7", ".im7", ".imx")),
    _Foreign("a MATLAB file", f"Load it with scipy.io.loadmat or h5py, {_AS_DATASET}", rb"MATLAB \d"),
    _Foreign("a NumPy file", f"Load it with numpy.load, {_AS_DATASET}", rb"\x93NUMPY", (".npz",)),
    _Foreign("a GRIB file", "Open it with xarray and cfgrib, and pass the Dataset.", rb"GRIB"),
    _Foreign("an HDF4 file", "Convert it to NetCDF.", rb"\x0e\x03\x13\x01"),
    _Foreign("an Arrow (Feather) file", "Read it with pandas.read_feather, and pass the DataFrame.", rb"ARROW1"),
    _Foreign(
        "an Excel or OpenDocument workbook",
        "Save the sheet as CSV, or pass the DataFrame of pandas.read_excel.",
        rb"\xd0\xcf\x11\xe0|PK\x03\x04(?s:.*)(?:\[Content_Types\]|xl/|docProps|opendocument)",
    ),
    _Foreign("a ZIP archive", "Unpack it.", rb"PK\x03\x04"),
    _Foreign("a gzip, bzip2, xz or 7-Zip archive", "Unpack it.", rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf"),
    _Foreign("an image (TIFF, PNG or JPEG)", "Export the vectors as text.", rb"II\*\x00|MM\x00\*|\x89PNG|\xff\xd8\xff"),
    _Foreign("a Git LFS pointer", "Fetch the file with git lfs pull.", rb"version https://git-lfs"),
    _Foreign("an HTML or XML page", "Download the data again, as CSV or NetCDF.", rb"(?i:\s*<(?:!doctype|html|\?xml))"),
    _Foreign("JSON", "Read it with pandas.read_json, and pass the DataFrame.", rb'\s*(?:\[\s*)?\{\s*"'),
)
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PARQUET = b"PAR1"
_MEMORY_PER_CELL = 40.0  # bytes, on the way from a Parquet file to a grid


def is_netcdf(path: Path) -> bool:
    """Whether a file is NetCDF. If not it is a table, since any other known format is refused here by its name."""
    start = _start(path)
    is_netcdf = start.startswith(_NETCDF)
    for foreign in _FOREIGN:
        if path.suffix.lower() in foreign.suffixes or (not is_netcdf and re.match(foreign.start, start)):
            raise ValueError(f"{path} is neither NetCDF nor a table, but {foreign.name}. {foreign.remedy}")
    return is_netcdf


def read_table(path: Path) -> Table:
    """The table in a Parquet file or a text file."""
    if not _start(path).startswith(_PARQUET):
        return text.read(path)

    with extras.needed("formats", f"Reading the Parquet file {path}"):
        import pyarrow
        from pyarrow import parquet

    try:
        size = parquet.read_metadata(path)
        checks.memory(_MEMORY_PER_CELL * size.num_rows * size.num_columns, f"Reading {path}", "Split it into parts.")
        frame = pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is truncated or damaged Parquet. Copy it again.") from error
    return from_frame(frame, str(path))


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)
