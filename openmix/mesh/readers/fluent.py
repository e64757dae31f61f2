"""A Fluent case in its HDF5 format: `name.cas.h5` beside `name.dat.h5`.

VTK's reader leaves out the zones' names and types, and the face fluxes that the solver balanced.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core.types import Array
from .mesh import OUTSIDE, Mesh, Patch, PatchKind, volume_flux
from .polygons import Polygons

if TYPE_CHECKING:
    from h5py import Group

_VELOCITY = ("SV_U", "SV_V", "SV_W")

# Fluent's numbers for the types of zone.
_KINDS: dict[int, PatchKind] = {3: "wall", 7: "symmetry", 8: "periodic", 12: "periodic"}


def read_fluent(case_path: Path) -> Mesh | None:
    """The mesh, velocity and fluxes; or None where VTK must do: for a 2D or an adapted case, or without h5py."""
    data_path = case_path.with_name(case_path.name.removesuffix(".cas.h5") + ".dat.h5")
    if not data_path.is_file():
        raise FileNotFoundError(f"{case_path} has no velocity: that is in {data_path.name}. Put it in the same folder.")

    try:
        import h5py
    except ImportError:
        return None  # it is not built for every machine

    try:
        with h5py.File(case_path) as case, h5py.File(data_path) as data:
            stored = case["meshes/1"]
            if stored.attrs["dimension"][0] != 3 or stored["faces/zoneTopology/childZoneId"][()].any():
                return None
            return _mesh(stored, data["results/1/phase-1"])
    except KeyError:
        return None
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{case_path} and {data_path.name} are damaged, or do not belong together ({error}). Write both anew."
        ) from error


def _mesh(stored: "Group", results: "Group") -> Mesh:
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

    cell_velocity = np.stack([_gather(results["cells"][name], cell_count) for name in _VELOCITY], axis=1)
    face_velocity = np.full((face_count, 3), np.nan)
    for axis, name in enumerate(_VELOCITY):
        if f"faces/{name}" in results:
            face_velocity[:, axis] = _gather(results["faces"][name], face_count, missing=np.nan)

    zones = stored["faces/zoneTopology"]
    zone_names = zones["name"][0].decode("utf-8", "replace").split(";")
    patches = []
    for name, first, last, zone_type in zip(zone_names, zones["minId"], zones["maxId"], zones["zoneType"], strict=True):
        members = np.arange(int(first) - 1, int(last))
        if len(members) and (neighbour[members] == OUTSIDE).all():
            velocity = face_velocity[members]
            kind = _KINDS.get(int(zone_type), "unknown")
            patches.append(Patch(name, members, kind, velocity if np.isfinite(velocity).all() else None))

    return Mesh(points, faces, owner, neighbour, tuple(patches), cell_velocity, flux=flux)


def _gather(group: "Group", count: int, missing: float = 0) -> Array:
    """One array from a group's sections, each of which covers a range of points, faces or cells."""
    sections = list(group.values())
    value_shape = sections[0].shape[1:] if sections else ()
    values = np.full((count, *value_shape), missing, float)
    for part in sections:
        values[int(part.attrs["minId"][0]) - 1 : int(part.attrs["maxId"][0])] = part[()]
    return values
