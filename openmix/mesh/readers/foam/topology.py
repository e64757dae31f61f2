"""A `polyMesh`, with the subdomains of a decomposed case joined into one mesh.

The two sides of a processor patch list their faces in the same order. That is enough to join them, so neither the files
`*ProcAddressing` nor the undecomposed mesh is needed; a mesh that was made in parallel has neither. Cells are numbered
processor by processor.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ....core.types import Array, Indices, Mask
from ..cells import components
from ..mesh import OUTSIDE, Patch, PatchKind
from ..polygons import Polygons
from .dictionary import Dictionary, listed, text
from .file import DamagedCaseError, FoamFile

_KINDS: dict[str, PatchKind] = {
    "wall": "wall",
    "mappedWall": "wall",
    "symmetry": "symmetry",
    "symmetryPlane": "symmetry",
    "empty": "empty",
    "wedge": "symmetry",
}
_LARGEST_GAP = 0.1  # between two processors' copies of a point, over the size of its face. They differ by rounding.


@dataclass(frozen=True)
class LocalPatch:
    """A patch of one subdomain. Its `faces` are numbered through all subdomains, before they are joined."""

    subdomain: int
    name: str
    entries: Dictionary
    faces: Indices

    @property
    def type(self) -> str:
        return text(self.entries, "type")

    @property
    def groups(self) -> list[str]:
        """OpenFOAM puts a wall or a constraint patch in the group named after its type."""
        stated = listed(self.entries, "inGroups")
        return stated if self.type == "patch" else [self.type, *stated]

    @property
    def other_subdomain(self) -> int:
        """The subdomain across a processor patch; for any other patch, its own."""
        return int(text(self.entries, "neighbProcNo") or self.subdomain)


@dataclass(frozen=True)
class Subdomain:
    cells: int
    first_face: int
    inner_faces: int
    patches: list[LocalPatch]


@dataclass(frozen=True)
class Topology:
    """The joined mesh without its coordinates, and where its parts lie in the subdomains' files."""

    faces: Polygons
    owner: Indices
    neighbour: Indices
    patches: tuple[Patch, ...]
    subdomains: list[Subdomain]
    local_patches: dict[str, list[LocalPatch]]  # that make up each patch, in the order of its faces
    is_kept_face: Mask  # among all subdomains' faces. Of the two copies of a processor face, one is dropped.
    kept_points: Indices  # among all subdomains' points
    non_conformal: tuple[str, ...]  # the patches of openfoam.org's non-conformal couples


def read_topology(open_files: Callable[[str], list[FoamFile]], points: list[Array], where: str) -> Topology:
    """`open_files` opens a file of the polyMesh in every subdomain, and `points` are those of each."""
    subdomains, faces, owner, neighbour = _concatenated(open_files, points, where)
    all_points = np.concatenate(points)
    local_patches = [patch for subdomain in subdomains for patch in subdomain.patches]

    is_kept_face = np.ones(len(faces), bool)
    same_points: list[Indices] = [np.zeros((2, 0), np.int32)]
    for ours, theirs in _processor_pairs(local_patches, where):
        neighbour[ours] = owner[theirs]
        is_kept_face[theirs] = False
        same_points.append(_same_points(faces.take(ours), faces.take(theirs), all_points, where))

    kept_points = np.arange(len(all_points))
    if len(subdomains) > 1:
        point_number = components(len(all_points), *np.concatenate(same_points, axis=1))
        kept_points = np.unique(point_number, return_index=True)[1]
        faces = faces.take(np.flatnonzero(is_kept_face)).renumbered(point_number)

    declared = {patch.name: patch.entries for patch in local_patches}
    partners = _partners(declared)
    parts = _parts_of_patches(local_patches, partners)
    face_number = np.cumsum(is_kept_face) - 1
    patches = []
    for name, its_parts in parts.items():
        its_faces = face_number[np.concatenate([part.faces for part in its_parts])]
        patches.append(Patch(name, its_faces, _kind(name, declared[name], partners, where), partner=partners.get(name)))

    non_conformal = {text(entries, "originalPatch") for entries in declared.values()} & partners.keys() & parts.keys()
    owner, neighbour = owner[is_kept_face], neighbour[is_kept_face]
    return Topology(
        faces, owner, neighbour, tuple(patches), subdomains, parts, is_kept_face, kept_points, tuple(non_conformal)
    )


def _concatenated(
    open_files: Callable[[str], list[FoamFile]], points: list[Array], where: str
) -> tuple[list[Subdomain], Polygons, Indices, Indices]:
    """The subdomains, and their faces, owners and neighbours one after another, not yet joined."""
    subdomains = []
    all_faces, owners, neighbours = [], [], []
    first_point = first_face = first_cell = 0
    files = zip(*map(open_files, ("faces", "owner", "neighbour", "boundary")), strict=True)
    for number, (face_file, owner_file, neighbour_file, boundary_file) in enumerate(files):
        faces = face_file.faces()
        owner = owner_file.labels()
        inner = neighbour_file.labels()
        inner = inner[inner != OUTSIDE]
        patches = [
            LocalPatch(number, name, entries, first_face + _face_range(boundary_file, name, entries))
            for name, entries in boundary_file.named_dictionaries().items()
        ]

        boundary_faces = np.sort(np.concatenate([np.zeros(0, int), *(patch.faces for patch in patches)])) - first_face
        is_covered = np.array_equal(boundary_faces, np.arange(len(inner), len(faces)))
        if len(owner) != len(faces) or not is_covered or faces.corners.max(initial=-1) >= len(points[number]):
            raise _mismatch(where)

        cells = int(max(owner.max(initial=-1), inner.max(initial=-1))) + 1
        subdomains.append(Subdomain(cells, first_face, len(inner), patches))
        all_faces.append(Polygons(faces.corners + first_point, faces.starts))
        owners.append(owner + first_cell)
        neighbours += [inner + first_cell, np.full(len(faces) - len(inner), OUTSIDE, np.int32)]
        first_point += len(points[number])
        first_face += len(faces)
        first_cell += cells
    return subdomains, Polygons.join(all_faces), np.concatenate(owners), np.concatenate(neighbours)


def _face_range(file: FoamFile, name: str, entries: Dictionary) -> Indices:
    first, count = text(entries, "startFace"), text(entries, "nFaces")
    if not first.isdecimal() or not count.isdecimal():
        raise file.damaged(f"the patch {name!r} lacks startFace or nFaces")
    return int(first) + np.arange(int(count))


def _processor_pairs(patches: list[LocalPatch], where: str) -> Iterator[tuple[Indices, Indices]]:
    """The faces on the two sides of each boundary between subdomains."""
    between = [patch for patch in patches if patch.type == "processor" and len(patch.faces)]
    sides = {(patch.subdomain, patch.other_subdomain): patch.faces for patch in between}
    for (ours, theirs), faces in sides.items():
        if ours == theirs or (theirs, ours) not in sides:
            raise DamagedCaseError(
                f"{where} is only part of a decomposed case: the folders of some processors are missing. "
                "Put all folders processor* side by side, and pass the folder that holds them."
            )
        if ours < theirs:
            yield faces, sides[theirs, ours]


def _same_points(ours: Polygons, theirs: Polygons, points: Array, where: str) -> Indices:
    """Pairs of points, of shape (2, n), that coincide. The two copies of a face run in opposite directions."""
    if not np.array_equal(ours.sizes, theirs.sizes):
        raise _mismatch(where)
    face = ours.polygon_of_corner()
    first = ours.starts[face]

    distance = np.linalg.norm(points[theirs.corners] - points[ours.corners[first]], axis=1)
    nearest = np.lexsort((distance, face))[first]
    matching = theirs.corners[first + (nearest - np.arange(len(face))) % ours.sizes[face]]

    gap = np.linalg.norm(points[ours.corners] - points[matching], axis=1)
    if (gap > _LARGEST_GAP * np.maximum.reduceat(distance, ours.starts[:-1])[face]).any():
        raise _mismatch(where)
    return np.stack([ours.corners, matching])


def _partners(declared: dict[str, Dictionary]) -> dict[str, str]:
    """For each coupled patch, the one on its other side."""
    partners = {}
    for name, entries in declared.items():
        group = text(entries, "coupleGroup")
        in_group = [other for other in declared if group and text(declared[other], "coupleGroup") == group]
        stated = text(entries, "neighbourPatch") or text(entries, "shadowPatch")
        partner = stated or next((other for other in in_group if other != name), "")
        if partner in declared and not text(entries, "type").startswith("mapped"):
            # A non-conformal patch has no faces of its own, and couples those of its original patch.
            ours, theirs = (text(declared[side], "originalPatch") or side for side in (name, partner))
            partners[ours] = theirs
    return partners


def _parts_of_patches(local_patches: list[LocalPatch], partners: dict[str, str]) -> dict[str, list[LocalPatch]]:
    """The subdomains' parts of each patch that has faces. A `processorCyclic` patch is part of a cyclic one."""
    parts = defaultdict(list)
    for patch in local_patches:
        if patch.type != "processor":
            parts[text(patch.entries, "referPatch") or patch.name].append(patch)

    # Both patches of a cyclic pair follow the subdomains of the first, so that their faces correspond one to one.
    for name, its_parts in parts.items():
        if partners.get(name, name) < name:
            its_parts.sort(key=lambda part: (part.other_subdomain, part.subdomain))
        else:
            its_parts.sort(key=lambda part: (part.subdomain, part.other_subdomain))
    filled = {name: [part for part in its_parts if len(part.faces)] for name, its_parts in parts.items()}
    return {name: its_parts for name, its_parts in filled.items() if its_parts}


def _kind(name: str, entries: Dictionary, partners: dict[str, str], where: str) -> PatchKind:
    stated = text(entries, "type")
    if stated == "overset":
        raise ValueError(
            f"{where} has overset meshes, whose cells overlap (patch {name!r}). "
            "Map the solution onto a single mesh with mapFields, and pass that case."
        )
    if name in partners or stated.startswith("cyclic"):
        return "periodic"
    return _KINDS.get(stated, "unknown")


def _mismatch(where: str) -> DamagedCaseError:
    return DamagedCaseError(f"The files of the mesh in {where} do not belong together. Run checkMesh on the case.")
