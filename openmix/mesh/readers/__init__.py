"""Read a CFD solution on an unstructured mesh."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...core import checks, extras
from . import planes, solids
from .blocks import read_blocks
from .cycle import read_cycle
from .files import open_file
from .fluent import read_fluent
from .fluent_files import is_fluent
from .foam import read_foam
from .mesh import OUTSIDE, Mesh, Patch
from .request import Request
from .snapshots import StoredSolutions, single
from .units import LENGTH_KEYS, SPEED_KEYS, UnitNames, given_units, in_si_units
from .variables import Names

if TYPE_CHECKING:
    from pyvista import DataObject

__all__ = ["OUTSIDE", "Mesh", "MeshSource", "Names", "Patch", "Units", "read_mesh"]

MeshSource: TypeAlias = "str | os.PathLike[str] | DataObject"
Units: TypeAlias = str | Mapping[str, str]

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
    period: float | None = None,
) -> Mesh:
    """The mesh and velocity in a file or a PyVista object, in metres and seconds. See `om.from_mesh`."""
    if period is not None:
        if time is not None:
            raise ValueError("time chooses one snapshot, and period a whole cycle of them. Pass only one of the two.")
        return read_cycle(
            lambda when: read_mesh(source, names, units, time=when, region=region, solid=solid, axis=axis),
            checks.number("period", period, above=0),
            os.fspath(source) if isinstance(source, str | os.PathLike) else "The mesh",
        )

    request = Request(
        _as_dict("names", names, "velocity", SPEED_KEYS),
        None if time is None else checks.number("time", time),
        region,
        solid,
        None if axis is None else checks.choice("axis", axis, ("x", "y", "z")),
    )
    given = given_units(_as_dict("units", units, "length", LENGTH_KEYS + SPEED_KEYS))

    if isinstance(source, str | os.PathLike):
        where = os.fspath(source)
        mesh, stated = _read_path(Path(source).expanduser(), request)
    else:
        where = "The mesh"
        mesh, stated = read_blocks(_from_object(source), request, where)

    _check_values(mesh, where, may_be_still=time is not None and len(mesh.stored_times) > 1)
    mesh = in_si_units(mesh, given, stated, where)
    return solids.without(mesh, solids.chosen_cells(mesh, solid, where)) if callable(solid) else mesh


def _from_object(source: object) -> StoredSolutions:
    with extras.needed("mesh", "Reading a mesh that is not a path"):
        import pyvista
        from vtkmodules.vtkCommonDataModel import vtkDataObject

    if not isinstance(source, vtkDataObject):
        gridded = " Velocities on a grid are for om.from_velocity." if hasattr(source, "dims") else ""
        raise TypeError(f"The mesh is a {type(source).__name__}. Pass a path, or a PyVista object.{gridded}")
    return single(pyvista.wrap(source))


def _read_path(path: Path, request: Request) -> tuple[Mesh, UnitNames]:
    case = _foam_case(path)
    if case is not None:
        planes.refuse_axis(request.axis, str(path))
        return solids.without_array(read_foam(case, request), request.solid, str(path)), UnitNames()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    if path.is_dir() or path.suffix.lower() in _FOAM_MARKERS:
        raise ValueError(
            f"{path} is no OpenFOAM case: it lacks the folder constant. Pass a whole case, or a mesh file."
        )

    if is_fluent(path):
        return read_fluent(path, request), UnitNames()
    return read_blocks(open_file(path), request, str(path))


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


def _check_values(mesh: Mesh, where: str, may_be_still: bool) -> None:
    velocities = [values for values in (mesh.cell_velocity, mesh.point_velocity) if values is not None]
    others = [values for values in (mesh.points, mesh.flux) if values is not None]
    others += [patch.velocity for patch in mesh.patches if patch.velocity is not None]
    if not all(np.isfinite(values).all() for values in velocities + others):
        raise ValueError(
            f"{where} has NaN or infinity among its points or velocities. Check that the solver converged. "
            "If NaN marks a solid, say where that is with solid=."
        )
    if not velocities[0].any() and not may_be_still:
        raise ValueError(f"{where} has a velocity of zero everywhere. Pass a solved case, or other names=.")
