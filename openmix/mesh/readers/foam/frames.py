"""Rotating frames (MRF, SRF) and moving meshes.

There the solver's flux `phi` is relative to the frame or the mesh, and the solver moves its scalars by it. `U` is
absolute. We follow the solver, since only the relative flux is tangent to the blades, and make the velocities relative.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....core import checks
from ....core.types import Array, Mask
from ..mesh import Mesh, Patch
from .case import CellField, FoamCase
from .dictionary import Dictionary, is_off, listed, matches, numbers, section, text, words
from .settings import read_settings

_RADIANS_PER_SECOND = {"rad/s": 1.0, "rpm": math.pi / 30}
_ABSOLUTE_REMEDY = "To follow the absolute velocity instead, export the case with foamToVTK and open that."


@dataclass(frozen=True)
class _RotatingZone:
    cells: Mask
    origin: Array
    angular_velocity: Array
    stationary_patches: list[str]  # names, groups or regular expressions

    def velocity(self, points: Array) -> Array:
        return np.cross(self.angular_velocity, points - self.origin)


def is_moving(case: FoamCase, time: float) -> bool:
    """Whether the mesh moves. Meshing utilities leave points in time folders too, but beside new faces, or once."""
    if case.has("meshPhi", time):
        return True
    if not case.has("polyMesh/points", time) or case.has("polyMesh/faces", time):
        return False
    is_dynamic = bool(read_settings(case.folder, f"constant/{case.region}/dynamicMeshDict"))
    return is_dynamic or len(case.times("polyMesh/points")) > 1


def in_solver_frame(case: FoamCase, time: float, mesh: Mesh, name: str, velocity: CellField) -> tuple[Mesh, str]:
    """The mesh with its velocity, the field `name`, made relative; and the frame in words. Warns if that moves."""
    if name.startswith("Urel"):
        checks.warn(
            f"{case.folder} is read in its rotating frame (SRF, or MRF), from {name}. Paths and positions are those "
            "that an observer on the rotor sees, so a feed's pattern turns with the rotor."
        )
        return mesh, f"rotating (SRF), from {name}"

    if is_moving(case, time):
        return _on_moving_mesh(case, time, mesh, velocity)

    properties = read_settings(case.folder, f"constant/{case.region}/MRFProperties")
    active = {
        zone: entries
        for zone, entries in properties.items()
        if isinstance(entries, dict) and not is_off(entries, "active") and _angular_speed(entries, time) != 0
    }
    if not active:
        return mesh, "stationary"

    named = ", ".join(map(repr, active))
    zones = [zone for entries in active.values() if (zone := _rotating_zone(case, time, entries))]
    if len(zones) == len(active):
        for zone in zones:
            mesh = _relative_to(zone, mesh, case, time, velocity)
    elif mesh.flux is not None:
        mesh = _from_fluxes(mesh, velocity)
    else:
        raise ValueError(
            f"{case.folder} has the MRF zone {named}, but no volume flux phi, and we cannot evaluate the zone's "
            "rotation. In constant/MRFProperties give cellZone as a name, and origin, axis and omega as numbers."
        )

    checks.warn(
        f"{case.folder} has the MRF zone {named}. Inside it, paths follow the velocity relative to the rotor, as the "
        "solver's own scalars do. That assumes a rotor frozen in one position: fluid crosses the zone's edge without "
        f"being turned, so angles, and mixing across that edge, are approximate. {_ABSOLUTE_REMEDY}"
    )
    return mesh, f"relative to the rotor in the MRF zone {named}, stationary elsewhere"


def _on_moving_mesh(case: FoamCase, time: float, mesh: Mesh, velocity: CellField) -> tuple[Mesh, str]:
    if mesh.flux is None:
        checks.warn(
            f"{case.folder} has a moving mesh, and no volume flux phi at time {time:g}. Paths follow the absolute "
            "velocity on the mesh frozen at that time, which is wrong near moving walls. Keep phi with the case."
        )
        return mesh, "stationary, on a moving mesh frozen in place"

    checks.warn(
        f"{case.folder} has a moving mesh, so it is unsteady. It is frozen at time {time:g}, and paths follow the flux "
        "relative to the mesh, as in an MRF zone. That assumes that the moving part stays in one position, so angles, "
        f"and mixing across a sliding interface, are approximate. {_ABSOLUTE_REMEDY}"
    )
    return _from_fluxes(mesh, velocity), "relative to the moving mesh, frozen in place"


def _angular_speed(entries: Dictionary, time: float) -> float | None:
    """In rad/s, if it is a constant or a table. None if it takes OpenFOAM to evaluate it."""
    keyword = "rpm" if "rpm" in entries else "omega"
    function = section(entries, keyword)
    written = words(entries, keyword) or [text(function, "type"), *words(function, "value"), *words(function, "values")]

    unit = "rpm" if keyword == "rpm" else "rad/s"
    if written[-3:-2] == ["["]:
        unit = written[-2]
        written = written[:-3]
    values = numbers({keyword: list(written)}, keyword)
    if values is None or unit not in _RADIANS_PER_SECOND or {"units", "unit"} & function.keys():
        return None

    if written[0] == "table" and len(values) % 2 == 0:
        return float(np.interp(time, values[::2], values[1::2])) * _RADIANS_PER_SECOND[unit]
    return float(values[0]) * _RADIANS_PER_SECOND[unit] if len(values) == 1 and "(" not in written else None


def _rotating_zone(case: FoamCase, time: float, entries: Dictionary) -> _RotatingZone | None:
    cells = case.cell_zone(text(entries, "cellZone"), time)
    origin = numbers(entries, "origin")
    axis = numbers(entries, "axis")
    speed = _angular_speed(entries, time)
    if cells is None or origin is None or axis is None or speed is None:
        return None
    if origin.shape != (3,) or axis.shape != (3,) or not axis.any():
        return None
    return _RotatingZone(cells, origin, speed * axis / np.linalg.norm(axis), listed(entries, "nonRotatingPatches"))


def _relative_to(zone: _RotatingZone, mesh: Mesh, case: FoamCase, time: float, velocity: CellField) -> Mesh:
    assert mesh.cell_velocity is not None
    face_centres = mesh.faces.mean(mesh.points)
    area = np.linalg.norm(mesh.faces.areas(mesh.points), axis=1)
    moments = face_centres * area[:, None]
    cell_centres = mesh.cell_sums(moments, moments)[zone.cells] / mesh.cell_sums(area, area)[zone.cells, None]
    in_cells = mesh.cell_velocity.copy()
    in_cells[zone.cells] -= zone.velocity(cell_centres)

    # A rotating wall may be written as noSlip, with no value. Recent versions of openfoam.org mark each as MRFnoSlip;
    # in the others every wall rotates that is not listed as stationary.
    marked = [name for name, condition in velocity.conditions.items() if text(condition, "type") == "MRFnoSlip"]

    def rotates(patch: Patch) -> bool:
        names = [patch.name, *case.topology(time).local_patches[patch.name][0].groups]
        is_listed = any(matches(pattern, name) for pattern in zone.stationary_patches for name in names)
        return patch.name in marked if marked else patch.kind == "wall" and not is_listed

    patches = []
    for patch in mesh.patches:
        inside = zone.cells[mesh.owner[patch.faces]]
        on_patch = patch.velocity
        if on_patch is not None:
            relative = 0.0 if rotates(patch) else on_patch - zone.velocity(face_centres[patch.faces])
            on_patch = np.where(inside[:, None], relative, on_patch)
        patches.append(replace(patch, velocity=on_patch))
    return replace(mesh, cell_velocity=in_cells, patches=tuple(patches))


def _from_fluxes(mesh: Mesh, velocity: CellField) -> Mesh:
    """With the velocity in each cell that best fits the fluxes through its faces, by least squares."""
    assert mesh.flux is not None
    areas = mesh.faces.areas(mesh.points)
    normals = areas / np.maximum(np.linalg.norm(areas, axis=1), np.finfo(float).tiny)[:, None]
    products = (normals[:, :, None] * areas[:, None, :]).reshape(-1, 9)
    weighted = normals * mesh.flux[:, None]
    normal_matrix = mesh.cell_sums(products, products).reshape(-1, 3, 3)
    in_cells = np.linalg.solve(normal_matrix, mesh.cell_sums(weighted, weighted)[..., None])[..., 0].astype(float)

    patches = []
    for patch in mesh.patches:
        on_patch = None if patch.velocity is None or patch.velocity.any() else patch.velocity
        if text(velocity.conditions[patch.name], "type") in ("movingWallVelocity", "MRFnoSlip"):
            on_patch = np.zeros((len(patch.faces), 3))
        patches.append(replace(patch, velocity=on_patch))
    return replace(mesh, cell_velocity=in_cells, patches=tuple(patches))
