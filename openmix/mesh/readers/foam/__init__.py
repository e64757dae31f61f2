"""An OpenFOAM case, at its latest time.

VTK's reader rounds to single precision and leaves out `phi`, the face fluxes that the solver balanced. So we read the
files ourselves.
"""

import math
from pathlib import Path

import numpy as np

from ....core.types import Array
from ..mesh import OUTSIDE, Mesh, Patch, PatchKind, volume_flux
from ..request import Request
from .file import Dictionary, FoamFile, find, section, text

_KINDS: dict[str, PatchKind] = {
    "wall": "wall",
    "mappedWall": "wall",
    "symmetry": "symmetry",
    "symmetryPlane": "symmetry",
    "empty": "symmetry",
    "wedge": "symmetry",
    "cyclic": "periodic",
    "cyclicAMI": "periodic",
    "cyclicACMI": "periodic",
    "nonConformalCyclic": "periodic",
    "processor": "periodic",
}


def read_foam(case: Path, request: Request) -> Mesh:
    """The mesh, velocity and fluxes of the case in this folder."""
    velocity_name = request.names.get("velocity", request.names.get("u", "U"))
    region = _region(case, velocity_name)
    times = [time / region for time in _times(case)]
    latest = _latest_with(velocity_name, times, case)

    # A mesh that was moved or refined lies in a time folder.
    mesh_folders = [time / "polyMesh" for time in times[times.index(latest) :]]
    mesh_folders.append(case / "constant" / region / "polyMesh")

    def mesh_file(name: str) -> FoamFile:
        holders = [folder for folder in mesh_folders if find(folder, name)]
        return FoamFile(holders[0] if holders else mesh_folders[-1], name)

    points = mesh_file("points").numbers("vector")
    faces = mesh_file("faces").faces()
    owner = mesh_file("owner").labels()
    inner = mesh_file("neighbour").labels()
    inner = inner[inner != OUTSIDE]
    if len(owner) != len(faces) or len(inner) > len(faces) or faces.corners.max() >= len(points):
        raise ValueError(f"The files of the mesh in {case} do not belong together. Run checkMesh on the case.")
    neighbour = np.full(len(faces), OUTSIDE, np.int32)
    neighbour[: len(inner)] = inner
    cell_count = int(max(owner.max(), neighbour.max())) + 1

    velocity = _Field(latest, velocity_name, shape=(3,))
    if latest.relative_to(case).parts[0] == "0" and velocity.is_uniform:
        remedy = "Run reconstructPar -latestTime." if (case / "processor0").is_dir() else "Run the solver first."
        raise ValueError(f"{case} holds only the initial velocity, which is uniform. {remedy}")

    patches = []
    for name, entries in mesh_file("boundary").named_dictionaries().items():
        first = int(text(entries, "startFace"))
        count = int(text(entries, "nFaces"))
        if count:
            kind = _KINDS.get(text(entries, "type"), "unknown")
            partner = text(entries, "neighbourPatch") or None
            patches.append(Patch(name, first + np.arange(count), kind, velocity.on_patch(name, count), partner))

    cell_velocity = velocity.inside(cell_count)
    flux = None
    flux_name = "phi" + velocity_name.removeprefix("U")
    if velocity_name.startswith("U") and find(latest, flux_name):
        flux = _flux(latest, flux_name, patches, len(inner), cell_count)
    return Mesh(points, faces, owner, neighbour, tuple(patches), cell_velocity, flux=flux)


def _times(case: Path) -> list[Path]:
    """The time folders, latest first."""
    times = {}
    for folder in case.iterdir():
        try:
            time = float(folder.name)
        except ValueError:
            continue
        if folder.is_dir() and math.isfinite(time):
            times[folder] = time
    return sorted(times, key=times.__getitem__, reverse=True)


def _region(case: Path, velocity_name: str) -> str:
    """In a case of several regions, the one with a velocity; otherwise an empty string."""
    regions = sorted(folder.parent.name for folder in case.glob("constant/*/polyMesh"))
    fluids = [region for region in regions if any(find(time / region, velocity_name) for time in _times(case))]
    if len(fluids) > 1:
        raise ValueError(
            f"{case} has the fluid regions {fluids}. Export one with foamToVTK -region {fluids[0]}, and open that."
        )
    return fluids[0] if fluids else ""


def _latest_with(name: str, times: list[Path], case: Path) -> Path:
    for time in times:
        if find(time, name):
            return time

    if (case / "processor0").is_dir():
        raise ValueError(f"{case} is split among processors. Run reconstructPar -latestTime.")
    fields = sorted({path.name.removesuffix(".gz") for time in times for path in time.glob("*") if path.is_file()})
    raise ValueError(
        f"{case} has no velocity: no time folder holds {name!r}, only {fields}. "
        "Run the solver, or pass names={'velocity': ...}."
    )


def _flux(time: Path, name: str, patches: list[Patch], inner_faces: int, cell_count: int) -> Array | None:
    """The volume flux through every face, if the case gives it."""
    phi = _Field(time, name, shape=())
    flux = np.zeros(inner_faces + sum(len(patch.faces) for patch in patches))
    flux[:inner_faces] = phi.inside(inner_faces)
    for patch in patches:
        values = phi.on_patch(patch.name, len(patch.faces))
        if values is not None:
            flux[patch.faces] = values

    if not phi.has_mass:
        return flux
    if find(time, "rho"):
        return volume_flux(flux, _Field(time, "rho", shape=()).inside(cell_count))
    return None


class _Field:
    """A file of values inside the mesh and on its patches. Each value has the given shape."""

    def __init__(self, time: Path, name: str, shape: tuple[int, ...]) -> None:
        self._file = FoamFile(time, name)
        self._entries = self._file.dictionary()
        self._shape = shape
        self.is_uniform = text(self._entries, "internalField").startswith("uniform")
        self.has_mass = text(self._entries, "dimensions").startswith(("[ 1 ", "[ kg"))

    def inside(self, count: int) -> Array:
        values = self._values(self._entries, "internalField", count)
        if values is None:
            raise self._file.damaged("it has no internalField of numbers")
        return values

    def on_patch(self, name: str, count: int) -> Array | None:
        condition = section(section(self._entries, "boundaryField"), name)
        if text(condition, "type") == "noSlip":
            return np.zeros((count, *self._shape))
        if text(condition, "type") == "empty":
            return None
        return self._values(condition, "value", count)

    def _values(self, entries: Dictionary, keyword: str, count: int) -> Array | None:
        shape = (count, *self._shape)
        arrays = [word for word in entries.get(keyword, []) if isinstance(word, np.ndarray)]
        if arrays:
            if arrays[0].shape != shape:
                raise ValueError(
                    f"{self._file.path} has values of shape {arrays[0].shape} where the mesh needs {shape}. "
                    "Check that the field is the one you mean, and was solved on this mesh."
                )
            return arrays[0]

        words = text(entries, keyword).replace("(", " ").replace(")", " ").split()
        if words[:1] != ["uniform"]:
            return None
        try:
            return np.broadcast_to(np.array(words[1:], float), shape).copy()
        except ValueError:
            return None  # a macro, which only OpenFOAM can expand
