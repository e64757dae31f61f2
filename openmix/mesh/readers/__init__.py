"""Read a CFD solution on an unstructured mesh."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...core import checks
from ...io.units import unit
from .blocks import open_file, read_blocks
from .fluent import read_fluent
from .foam import read_foam
from .mesh import OUTSIDE, Mesh, Patch
from .request import Request
from .variables import Names

if TYPE_CHECKING:
    from pyvista import DataObject

__all__ = ["OUTSIDE", "Mesh", "MeshSource", "Names", "Patch", "Units", "read_mesh"]

MeshSource: TypeAlias = "str | os.PathLike[str] | DataObject"
Units: TypeAlias = str | Mapping[str, str]

_NAME_KEYS = ("velocity", "u", "v", "w")
_LENGTH_KEYS = ("length", "x", "y", "z")
_FOAM_MARKERS = (".foam", ".openfoam")
_FOAM_DEPTH = 4  # how far below its case a file may lie: constant/region/polyMesh/points


def read_mesh(
    source: MeshSource,
    names: str | Names | None = None,
    units: Units | None = None,
    *,
    time: float | None = None,
    region: str | None = None,
    solid: object = None,
    axis: str | None = None,
) -> Mesh:
    """The mesh and velocity in a file or a PyVista object, in metres and seconds. See `om.from_mesh`."""
    chosen = _as_dict("names", names, "velocity", _NAME_KEYS)
    request = Request(chosen, time, region, solid, axis)
    given_units = _as_dict("units", units, "length", _LENGTH_KEYS + _NAME_KEYS)
    length = _unit_size(given_units, _LENGTH_KEYS, "m")
    speed = _unit_size(given_units, _NAME_KEYS, "m/s")

    if isinstance(source, str | os.PathLike):
        where = os.fspath(source)
        mesh = _read_path(Path(source).expanduser(), request)
    else:
        where = "The mesh"
        mesh = read_blocks(source, chosen, where)

    _check_values(mesh, where)
    return mesh.scaled(length, speed)


def _read_path(path: Path, request: Request) -> Mesh:
    names = request.names
    case = _foam_case(path)
    if case is not None:
        return read_foam(case, request)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    if path.is_dir() or path.suffix.lower() in _FOAM_MARKERS:
        raise ValueError(
            f"{path} is no OpenFOAM case: it lacks the folder constant. Pass a whole case, or a mesh file."
        )

    if path.name.endswith(".dat.h5"):
        return _read_path(path.with_name(path.name.removesuffix(".dat.h5") + ".cas.h5"), request)
    if path.name.endswith(".cas.h5") and not names:
        mesh = read_fluent(path)
        if mesh is not None:
            return mesh
    return read_blocks(open_file(path), names, str(path))


def _foam_case(path: Path) -> Path | None:
    """The folder of the OpenFOAM case that this path is, marks or lies in; or None."""
    if path.suffix.lower() in _FOAM_MARKERS and not path.is_dir():
        return path.parent if _is_foam_case(path.parent) else None  # the marker is empty, and need not exist
    if _is_foam_case(path):
        return path

    # OpenFOAM's own files, such as system/controlDict, have no extension. An export inside the case has one.
    is_own_file = path.is_file() and not Path(path.name.removesuffix(".gz")).suffix
    if is_own_file or (path.is_dir() and path.name in ("constant", "system", "polyMesh")):
        return next((folder for folder in path.absolute().parents[:_FOAM_DEPTH] if _is_foam_case(folder)), None)
    return None


def _is_foam_case(folder: Path) -> bool:
    patterns = ("constant", "system", "processor[0-9]*", "processors[0-9]*")
    return folder.is_dir() and any(found.is_dir() for pattern in patterns for found in folder.glob(pattern))


def _as_dict(argument: str, given: object, plain_key: str, keys: tuple[str, ...]) -> dict[str, str]:
    if given is None:
        return {}
    if isinstance(given, str):
        return {plain_key: given}
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} is {given!r}. Pass a dict with keys from {', '.join(keys)}.")
    return {checks.choice(f"A key of {argument}", key, keys): str(value) for key, value in given.items()}


def _unit_size(units: dict[str, str], keys: tuple[str, ...], base: str) -> float:
    """The size, in the base unit, of the one unit that is given under any of these keys."""
    sizes = set()
    for key in units.keys() & set(keys):
        kind, size = unit(units[key], key)
        if kind not in (base, "") or size <= 0:
            raise ValueError(f"The unit of {key} is {units[key]!r}. Pass one that converts to {base}.")
        sizes.add(size)
    if len(sizes) > 1:
        raise ValueError(f"units differs among {', '.join(keys)}. A mesh has one unit for all axes: give it once.")
    return sizes.pop() if sizes else 1.0


def _check_values(mesh: Mesh, where: str) -> None:
    velocities = [values for values in (mesh.cell_velocity, mesh.point_velocity) if values is not None]
    others = [values for values in (mesh.points, mesh.flux) if values is not None]
    others += [patch.velocity for patch in mesh.patches if patch.velocity is not None]
    if not all(np.isfinite(values).all() for values in velocities + others):
        raise ValueError(
            f"{where} has NaN or infinity among its points or velocities. Check that the solver converged. "
            "If NaN marks a solid, set the velocity there to 0."
        )
    if not velocities[0].any():
        raise ValueError(f"{where} has a velocity of zero everywhere. Pass a solved case, or other names=.")
