"""Which parts of the boundary the fluid crosses to come back in: periodic pairs, and zones that meet back to back."""

from dataclasses import replace

import numpy as np

from ..core.types import Indices
from .boundary import find_parts
from .fluid import WALL_NAME
from .geometry import measure
from .overlaps import Overlaps, RigidMotion, find_overlaps
from .readers import Patch
from .supermesh import Couplings, conformal
from .surface import MeshSurface

# The widest gap across an interface, as a share of the distance between the cells' centres. It is 1 for the two sides
# of a single cell. Without a patch's type to go by, a wider gap than a tenth may be a thin plate.
_DECLARED_GAP = 0.5
_UNDECLARED_GAP = 0.1

_COINCIDENT = 0.1  # patches lie in the same place if this share of the smaller overlaps the other without being moved
_UNCOVERED_RIM = 0.1  # of an interface's area: what two facetings of its outline may leave uncovered
_MAX_UNCOVERED_FLUX = 0.02  # of the flux through the whole boundary
_SAME_SHIFT = 0.01  # relative difference between the shifts of pairs that together make the ends of a duct


def with_couplings(surface: MeshSurface) -> tuple[MeshSurface, Couplings]:
    """The surface of the mesh with its interfaces made conformal and marked as coupled, and their pairs of faces."""
    mesh = surface.mesh
    pairs = _declared_pairs(surface)
    ends = _duct_ends(surface, pairs)

    groups = []
    patches = []
    for first, second in pairs:
        if first.name not in ends:
            groups.append(_declared_overlaps(surface, first, second))
            patches += [Patch(patch.name, patch.faces, "coupled") for patch in (first, second)]

    overlaps, faces = _undeclared_interfaces(surface, [patch.faces for pair in pairs for patch in pair])
    if overlaps is not None:
        groups.append(overlaps)
        patches.append(Patch("", faces, "coupled"))
    if not any(len(group.first) for group in groups):
        return surface, Couplings.none()

    coupled = np.concatenate([patch.faces for patch in patches])
    patches += [patch for patch in mesh.patches if not np.isin(patch.faces, coupled).all()]
    joined = Overlaps.join(groups)
    cycle = mesh.cycle
    mesh, couplings = conformal(replace(mesh, patches=tuple(patches)), surface.geometry, joined)
    if cycle is not None:
        snapshots = tuple(conformal(snapshot, surface.geometry, joined)[0] for snapshot in cycle.snapshots)
        mesh = replace(mesh, cycle=replace(cycle, snapshots=snapshots))
    return MeshSurface(mesh, measure(mesh)), couplings


def _declared_pairs(surface: MeshSurface) -> list[tuple[Patch, Patch]]:
    periodic = {patch.name: patch for patch in surface.mesh.patches if patch.kind == "periodic"}
    pairs = []
    while periodic:
        patch = periodic.pop(next(iter(periodic)))
        if patch.partner in periodic:
            pairs.append((patch, periodic.pop(patch.partner)))
    return pairs


def _duct_ends(surface: MeshSurface, pairs: list[tuple[Patch, Patch]]) -> set[str]:
    """In a case with no other openings, the patches that are periodic along the flow: its inlets and its outlets."""
    names = {patch.name for pair in pairs for patch in pair}
    pairs = [pair for pair in pairs if _is_translation(surface, *pair)]
    if not pairs:
        return set()

    closed = [replace(patch, kind="coupled") if patch.name in names else patch for patch in surface.mesh.patches]
    others = find_parts(MeshSurface(replace(surface.mesh, patches=tuple(closed)), surface.geometry), None, None)
    if {"inlet", "outlet"} <= {part.role for part in others}:
        return set()

    # The way downstream, from the patch by which the fluid enters to the one by which it leaves.
    flux = np.array([surface.outflow[second.faces].sum() for _, second in pairs])
    centres = np.array([[surface.geometry.centre_of(patch.faces) for patch in pair] for pair in pairs])
    shifts = np.sign(flux)[:, None] * (centres[:, 1] - centres[:, 0])
    main = shifts[np.argmax(np.abs(flux) * np.linalg.norm(shifts, axis=1))]
    is_end = np.linalg.norm(shifts - main, axis=1) <= _SAME_SHIFT * np.linalg.norm(main)
    return {patch.name for pair, chosen in zip(pairs, is_end, strict=True) if chosen for patch in pair}


def _is_translation(surface: MeshSurface, first: Patch, second: Patch) -> bool:
    """Whether a pair faces opposite ways and lies apart, unlike a sliding interface or the sides of a sector."""
    geometry = surface.geometry
    areas = [geometry.areas[patch.faces].sum(axis=0) for patch in (first, second)]
    shift = geometry.centre_of(second.faces) - geometry.centre_of(first.faces)
    is_parallel = np.linalg.norm(areas[0] + areas[1]) < _SAME_SHIFT * geometry.area[first.faces].sum()
    return bool(is_parallel and shift @ areas[1] > _SAME_SHIFT * geometry.volumes.sum())


def _declared_overlaps(surface: MeshSurface, first: Patch, second: Patch) -> Overlaps:
    """The overlaps of a pair as it lies; or else after the translation or rotation that takes one to the other."""
    mesh, geometry = surface.mesh, surface.geometry
    overlaps = find_overlaps(mesh, geometry, first.faces, second.faces, RigidMotion(), _DECLARED_GAP)
    if overlaps.areas.sum() < _COINCIDENT * min(geometry.area[patch.faces].sum() for patch in (first, second)):
        motion = RigidMotion.between(geometry, second.faces, first.faces)
        overlaps = find_overlaps(mesh, geometry, first.faces, second.faces, motion, _DECLARED_GAP)

    uncovered = np.setdiff1d(np.concatenate([first.faces, second.faces]), [overlaps.first, overlaps.second])
    if np.abs(surface.outflow[uncovered]).sum() > _MAX_UNCOVERED_FLUX * surface.gross_flux:
        raise ValueError(
            f"The patches {first.name!r} and {second.name!r} are coupled, but no single translation or rotation lays "
            "one on the other, so paths cannot cross. Solve the whole geometry, with the two sides face to face."
        )
    return overlaps


def _undeclared_interfaces(surface: MeshSurface, declared: list[Indices]) -> tuple[Overlaps | None, Indices]:
    """The overlaps of zones that meet back to back with no wall between them, and all faces of those interfaces."""
    mesh, geometry = surface.mesh, surface.geometry
    excluded = [geometry.inner, np.flatnonzero(surface.is_still), *declared]
    for patch in mesh.patches:
        if patch.kind in ("wall", "symmetry", "empty") or WALL_NAME.search(patch.name):
            excluded.append(patch.faces)
    is_candidate = geometry.area > 0
    is_candidate[np.concatenate(excluded)] = False
    candidates = np.flatnonzero(is_candidate)
    if not len(candidates):
        return None, candidates

    overlaps = find_overlaps(mesh, geometry, candidates, candidates, RigidMotion(), _UNDECLARED_GAP)
    overlaps = overlaps.where(overlaps.first < overlaps.second)
    touching = np.union1d(overlaps.first, overlaps.second)

    # A baffle's two sides match face for face. Unless they do, a surface along which the fluid slides is no wall.
    is_open = np.zeros(len(mesh.faces), bool)
    partners = np.bincount(np.concatenate([overlaps.first, overlaps.second]), minlength=len(mesh.faces))
    for piece in surface.pieces(touching):
        is_matching = (partners[piece] == 1).all() and len(piece) > 1
        is_open[piece] = surface.passes_fluid(piece) or (surface.slides(piece) and not is_matching)
    overlaps = overlaps.where(is_open[overlaps.first] | is_open[overlaps.second])
    if not len(overlaps.first):
        return None, candidates[:0]

    faces = np.union1d(overlaps.first, overlaps.second)
    for piece in surface.pieces(candidates):
        if geometry.area[np.setdiff1d(piece, faces)].sum() < _UNCOVERED_RIM * geometry.area[piece].sum():
            faces = np.union1d(faces, piece)
    return overlaps, faces
