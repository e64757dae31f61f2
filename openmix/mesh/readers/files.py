"""Open a mesh file with PyVista, or say what to export in its place."""

import gzip
import shutil
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ...core import extras
from .comsol import is_sectionwise, read_sectionwise
from .datasets import Dataset, datasets_in
from .snapshots import StoredSolutions, single

if TYPE_CHECKING:
    from pyvista import BaseReader, DataObject
    from vtkmodules.vtkCommonExecutionModel import vtkAlgorithm

_XDMF = (".xdmf", ".xmf", ".xdmf2", ".xmf2", ".xdmf3", ".xmf3")
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5")
_SYNONYMS = {".encas": ".case", ".ensight": ".case", ".tec": ".dat", ".tp": ".dat", ".plt": ".dat", ".exodus": ".exo"}

_HEADER_BYTES = 65_536  # in which a format is recognised; a header may list hundreds of variables

_GRIDDED = "If it holds velocities on a rectangular grid, pass it to om.from_velocity."
_NOT_READ = {
    (".nc", ".nc4", ".cdf", ".netcdf"): f"a NetCDF file, which om.from_mesh does not read. {_GRIDDED}",
    (".csv", ".tsv", ".txt", ".xy", ".vec", ".parquet"): (
        f"a table, with no cells. {_GRIDDED} Otherwise export the mesh with its solution, as VTK, EnSight or CGNS."
    ),
    (".mph", ".mphbin", ".mphtxt"): "in COMSOL's own format. Export the velocity with Export > Data, as VTU.",
    (".sim", ".ccm"): "in STAR-CCM+'s own format. Export the solution as EnSight Gold or CGNS.",
    (".res", ".trn", ".def"): "in a solver's own format, such as CFX's. Export the solution as CGNS, EnSight or VTK.",
    (".msh", ".su2", ".unv", ".stl"): "a mesh without a solution. Pass the solver's results.",
    (".szplt",): "a binary Tecplot file. Write it as ASCII, or open it in ParaView and save it as VTU.",
    (".zip", ".tar", ".tgz", ".7z"): "an archive. Unpack it.",
}


def open_file(path: Path) -> StoredSolutions:
    """The times in a file, and its datasets at each."""
    with extras.needed("mesh", f"Reading {path.name}"):
        import pyvista

    suffix = path.suffix.lower()
    if suffix == ".gz":
        with unpacked({path.stem: path}) as folder:
            inner = open_file(folder / path.stem)
            datasets = [inner.read(index) for index in range(max(len(inner.times), 1))]
        return StoredSolutions(inner.times, datasets.__getitem__, inner.length_unit)

    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    if is_sectionwise(start):
        return read_sectionwise(path)
    _refuse_other_formats(path, start)

    if suffix in _XDMF:
        # PyVista's wrapper fails on a file without times.
        from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

        xdmf = vtkXdmfReader()
        xdmf.SetFileName(str(path))
        return _pipeline_snapshots(xdmf, path)
    if suffix in _HDF5 and not path.name.endswith(".cas.h5"):
        description = _xdmf_beside(path)
        if description is not None:
            return open_file(description)
        suffix = ".vtkhdf"

    with _reading(path):
        try:
            reader = pyvista.get_reader(path, force_ext=_SYNONYMS.get(suffix, suffix if suffix == ".vtkhdf" else None))
        except ValueError:
            reader = None
    if reader is None:
        raise ValueError(
            f"{path} is in no format that we know by its extension. "
            "Export the solution as VTK (.vtu), EnSight Gold (.case) or CGNS (.cgns)."
        )

    if not isinstance(reader, pyvista.TimeReader):
        return (
            _pipeline_snapshots(reader.reader, path) if suffix in (".cgns", ".vtkhdf") else single(_read(reader, path))
        )
    times = [reader.time_point_value(index) for index in range(reader.number_time_points)]

    def read(index: int) -> list[Dataset]:
        if len(times) > 1:
            with _reading(path):
                reader.set_active_time_point(index)
        return _own_datasets(_read(reader, path), times)

    return StoredSolutions(times, read)


@contextmanager
def unpacked(files: Mapping[str, Path]) -> Iterator[Path]:
    """A temporary folder that holds these files under new names, decompressed. VTK finds a file's partner by name."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, path in files.items():
            opener = gzip.open if path.suffix.lower() == ".gz" else open
            try:
                with opener(path, "rb") as source, (Path(folder) / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise ValueError(f"{path} is cut short or damaged ({error}). Copy it again.") from error
        yield Path(folder)


def _refuse_other_formats(path: Path, start: bytes) -> None:
    suffix = ".szplt" if start.startswith((b"#!TDV", b"#!SZPLT")) else path.suffix.lower()
    if start.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path} is a Git LFS pointer. Fetch the file with git lfs pull.")
    if suffix == ".dat" and b"zone" not in start.lower():
        suffix = ".txt"  # Tecplot's files have zones
    if suffix == ".res" and path.with_suffix(".SP1").exists():
        return  # MFIX's results, which VTK reads
    for suffixes, explanation in _NOT_READ.items():
        if suffix in suffixes:
            raise ValueError(f"{path} is {explanation}")


def _xdmf_beside(path: Path) -> Path | None:
    """The XDMF file that describes the arrays in this HDF5 file; or None if it is VTKHDF, which needs none."""
    from vtkmodules.vtkIOHDF import vtkHDFReader

    with _reading(path):
        if vtkHDFReader().CanReadFile(str(path)):
            return None
    for suffix in _XDMF:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise ValueError(
        f"{path} is neither VTKHDF nor a Fluent case (.cas.h5). Pass the XDMF file that describes its arrays. "
        f"If it is NetCDF, with velocities on a rectangular grid, pass it to om.from_velocity."
    )


def _pipeline_snapshots(algorithm: "vtkAlgorithm", path: Path) -> StoredSolutions:
    """For a VTK reader whose times PyVista does not offer."""
    import pyvista
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

    with _reading(path):
        algorithm.UpdateInformation()
    times = list(algorithm.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or ())

    def read(index: int) -> list[Dataset]:
        with _reading(path) as errors:
            if times:
                algorithm.UpdateTimeStep(times[index])
            else:
                algorithm.Update()
            content = pyvista.wrap(algorithm.GetOutputDataObject(0))
        _check_content(content, errors, path)
        return _own_datasets(content, times)

    return StoredSolutions(times, read)


def _read(reader: "BaseReader", path: Path) -> "DataObject":
    with _reading(path) as errors:
        content = reader.read()
    _check_content(content, errors, path)
    return content


def _own_datasets(content: "DataObject", times: list[float]) -> list[Dataset]:
    """A reader may overwrite its arrays when it reads another time."""
    return list(datasets_in(content.copy(deep=True) if len(times) > 1 else content))


@contextmanager
def _reading(path: Path) -> Iterator[list[str]]:
    """Silence VTK and PyVista, which report each part of a file that they skip. Yields a list for VTK's errors."""
    import pyvista

    errors: list[str] = []
    with (
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as caught,
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            yield errors
        except FileNotFoundError as error:
            raise FileNotFoundError(f"{path} refers to a file that is missing. {error} Copy that too.") from error
        except (OSError, RuntimeError, SyntaxError, LookupError) as error:
            raise ValueError(_unreadable(path, str(error))) from error
    errors += [event.alert for event in caught.error_events]


def _check_content(content: "DataObject | None", errors: list[str], path: Path) -> None:
    if errors and not any(dataset.grid.array_names for dataset in datasets_in(content)):
        raise ValueError(_unreadable(path, errors[0]))


def _unreadable(path: Path, reason: str) -> str:
    return (
        f"VTK cannot read {path}: {' '.join(reason.split())[:200].rstrip('.')}. It is cut short, lacks a file that it "
        "refers to, or uses a part of its format that VTK does not support. Copy it whole, or export it as VTU."
    )
