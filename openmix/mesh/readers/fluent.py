"""A Fluent case: `name.cas.h5` or the legacy `name.cas`, with a data file for each saved solution.

The HDF5 format is read here, because VTK's reader leaves out the zones' names and types, and the face fluxes that the
solver balanced. VTK reads the legacy format, and 2D and adapted cases.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core import checks
from ...core.types import Array, Indices, Mask
from . import planes, solids
from .blocks import read_blocks
from .datasets import Dataset
from .files import open_file, unpacked
from .fluent_files import FluentFiles, find_files, settings_of
from .mesh import OUTSIDE, Mesh, Patch, PatchKind, volume_flux
from .polygons import Polygons
from .request import Provenance, Request
from .scalars import find_scalars
from .snapshots import StoredSolutions
from .times import choose_time

if TYPE_CHECKING:
    from h5py import File, Group

_VELOCITY = ("SV_U", "SV_V", "SV_W")
_RESULTS = "results/1/phase-1"

# Fluent's numbers for the types of zone.
_KINDS: dict[int, PatchKind] = {3: "wall", 7: "symmetry", 8: "periodic", 12: "periodic"}
_MODELS = {"les": "LES", "des": "DES", "ke": "k-epsilon", "kw": "k-omega", "sa": "Spalart-Allmaras", "lam": "laminar"}


@dataclass(frozen=True)
class _Zone:
    name: str
    members: Indices  # its faces or cells
    id: int
    type: int
    shadow: int  # the id of the zone that it is paired with, or 0


def read_fluent(path: Path, request: Request) -> Mesh:
    """The mesh and velocity, from a case file or a data file. They are in SI units, as Fluent always stores them."""
    files = find_files(path)
    settings = settings_of(files.case)

    mesh = None if request.names else _read_hdf5(files, request)
    if mesh is None:
        axis = request.axis or ("x" if "(rp-axi? . #t)" in settings else None)
        snapshots = StoredSolutions(
            files.times, lambda index: _by_vtk(files, index), steady_solver=files.counts_iterations
        )
        mesh, _ = read_blocks(snapshots, replace(request, axis=axis), str(path))

    frame = Provenance.frame
    if re.search(r"\((?:mrf|mgrid)-motion\? \. #t\)", settings):
        is_relative = mesh.flux is not None
        frame = "rotating zones (MRF), by the " + ("relative fluxes" if is_relative else "absolute velocity")
        checks.warn(
            f"{files.case} has a moving reference frame (MRF) or a sliding mesh. The rotor is taken as frozen in one "
            "position, and within its zone paths follow "
            + (
                "the relative fluxes, as Fluent's scalars do."
                if is_relative
                else "the absolute velocity, unlike Fluent's."
            )
        )
    model = next((name for key, name in _MODELS.items() if f"(rp-{key}? . #t)" in settings), Provenance.turbulence)
    provenance = replace(mesh.provenance, units="m and m/s, as Fluent stores them", frame=frame, turbulence=model)
    return replace(mesh, provenance=provenance)


def _by_vtk(files: FluentFiles, index: int) -> list[Dataset]:
    """The cell zones. VTK also makes a block of the cells beside each face zone, and names all "zone:type"."""
    extension = ".h5" if files.case.suffix.lower() == ".h5" else ""
    case, data = files.case, files.data[index]
    if case.name.endswith(f".cas{extension}") and data.name == case.name.replace(".cas", ".dat"):
        datasets = open_file(case).read(0)
    else:
        with unpacked({f"case.cas{extension}": case, f"case.dat{extension}": data}) as folder:
            datasets = open_file(folder / f"case.cas{extension}").read(0)

    fluid = [dataset for dataset in datasets if dataset.name.endswith(":fluid")]
    return [replace(dataset, path=(dataset.name.removesuffix(":fluid"),)) for dataset in fluid] or datasets


def _read_hdf5(files: FluentFiles, request: Request) -> Mesh | None:
    """The mesh, velocity and fluxes; or None for a legacy, 2D or adapted case, or without h5py."""
    try:
        import h5py  # noqa: F401 (it is not built for every machine)
    except ImportError:
        return None
    if files.case.suffix.lower() != ".h5":
        return None

    try:
        with _opened(files.case) as case:
            stored = case["meshes/1"]
            if stored.attrs["dimension"][0] != 3 or stored["faces/zoneTopology/childZoneId"][()].any():
                return None

            def velocity_at(index: int) -> Array:
                with _opened(files.data[index]) as data:
                    return _cell_velocity(data[_RESULTS], int(stored.attrs["cellCount"][0]))

            where = str(files.case)
            time = choose_time(files.times, request.time, where, velocity_at, steady_solver=files.counts_iterations)
            with _opened(files.data[time.index]) as data:
                mesh = _mesh(stored, data[_RESULTS], request.region)
    except KeyError:
        return None

    planes.refuse_axis(request.axis, where)
    mesh = solids.without_array(mesh, request.solid, where)
    description = f"{time.description} ({files.data[time.index].name})"
    return replace(
        mesh, provenance=Provenance(description, request.region or "all cell zones"), stored_times=time.stored
    )


@contextmanager
def _opened(path: Path) -> Iterator["File"]:
    import h5py

    try:
        file = h5py.File(path, locking=False)  # Fluent may hold it open
    except OSError as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). Write it again.") from error
    with file:
        yield file


def _mesh(stored: "Group", results: "Group", region: str | None) -> Mesh:
    face_count = int(stored.attrs["faceCount"][0])
    cell_count = int(stored.attrs["cellCount"][0])
    points = _gather(stored["nodes/coords"], int(stored.attrs["nodeCount"][0]))

    # Fluent counts from 1, and writes 0 for no cell.
    sections = sorted(stored["faces/nodes"].values(), key=lambda part: part.attrs["minId"][0])
    faces = Polygons.join([Polygons.from_sizes(part["nodes"][()] - 1, part["nnodes"][()]) for part in sections])
    owner = _gather(stored["faces/c0"], face_count).astype(np.int32) - 1
    neighbour = _gather(stored["faces/c1"], face_count).astype(np.int32) - 1

    # Its normals point into the cell c0, and its fluxes out of it.
    faces = faces.flipped(np.ones(face_count, bool))
    flux = None
    if "faces/SV_FLUX" in results and "cells/SV_DENSITY" in results:
        density = _gather(results["cells/SV_DENSITY"], cell_count, missing=np.nan)
        flux = volume_flux(_gather(results["faces/SV_FLUX"], face_count), density[np.isfinite(density)])

    face_velocity = np.full((face_count, 3), np.nan)
    for axis, name in enumerate(_VELOCITY):
        if f"faces/{name}" in results:
            face_velocity[:, axis] = _gather(results["faces"][name], face_count, missing=np.nan)

    zones = _zones(stored["faces/zoneTopology"])
    patches = []
    for zone in zones:
        kind = _KINDS.get(zone.type, "unknown")
        if kind == "periodic":
            neighbour[zone.members] = OUTSIDE
        if len(zone.members) and (neighbour[zone.members] == OUTSIDE).all():
            velocity = face_velocity[zone.members]
            partner = _partner(zone, zones) if kind == "periodic" else None
            patches.append(
                Patch(zone.name, zone.members, kind, velocity if np.isfinite(velocity).all() else None, partner)
            )

    velocity = _cell_velocity(results, cell_count)
    scalars = find_scalars(results["cells"], lambda name: _gather(results["cells"][name], cell_count, missing=np.nan))
    mesh = Mesh(points, faces, owner, neighbour, tuple(patches), velocity, flux=flux, scalars=scalars)
    if "faces/SV_P" in results:
        on_faces = _gather(results["faces/SV_P"], face_count, missing=np.nan)
        mesh = mesh.with_patch_pressures({patch.name: on_faces[patch.faces] for patch in patches})
    return mesh if region is None else mesh.only(_cells_of(region, _zones(stored["cells/zoneTopology"]), cell_count))


def _cell_velocity(results: "Group", cell_count: int) -> Array:
    return np.stack([_gather(results["cells"][name], cell_count) for name in _VELOCITY], axis=1)


def _zones(topology: "Group") -> list[_Zone]:
    names = topology["name"][0].decode("utf-8", "replace").split(";")
    ids, types, shadows = (topology.get(key, [0] * len(names)) for key in ("id", "zoneType", "shadowZoneId"))
    columns = zip(names, topology["minId"], topology["maxId"], ids, types, shadows, strict=True)
    return [
        _Zone(name, np.arange(int(first) - 1, int(last)), int(number), int(zone_type), int(shadow))
        for name, first, last, number, zone_type, shadow in columns
    ]


def _partner(zone: _Zone, zones: list[_Zone]) -> str | None:
    """The other zone of a periodic pair. Either may name the other as its shadow."""
    others = [other for other in zones if other is not zone and other.id]
    return next((other.name for other in others if other.id == zone.shadow or 0 < other.shadow == zone.id), None)


def _cells_of(region: str, zones: list[_Zone], cell_count: int) -> Mask:
    by_name = {zone.name: zone.members for zone in zones}
    chosen = np.zeros(cell_count, bool)
    chosen[by_name[checks.choice("region", region, by_name)]] = True
    return chosen


def _gather(group: "Group", count: int, missing: float = 0) -> Array:
    """One array from a group's sections, each of which covers a range of points, faces or cells."""
    sections = list(group.values())
    value_shape = sections[0].shape[1:] if sections else ()
    values = np.full((count, *value_shape), missing, float)
    for part in sections:
        if int(part.attrs["maxId"][0]) > count:
            raise ValueError(f"{group.file.filename} was not solved on this case's mesh. Pass its own case and data.")
        values[int(part.attrs["minId"][0]) - 1 : int(part.attrs["maxId"][0])] = part[()]
    return values
