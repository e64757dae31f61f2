"""The parts of a mesh's boundary: inlets, outlets, walls, symmetry planes and coupled patches."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..core.types import Array, Indices, Mask
from .fluid import WALL_NAME
from .readers import Patch
from .surface import MeshSurface

Role: TypeAlias = Literal["inlet", "outlet", "wall", "symmetry", "coupled"]
Selector: TypeAlias = str | Callable[[Array, Array, Array], Mask]
Selection: TypeAlias = Selector | Sequence[Selector] | Mapping[str, Selector]

MOST_IMBALANCE = 0.1  # of inflow and outflow. More is no error of interpolation.

_SYMMETRY_NAME = re.compile("symm|^sym|frontandback", re.IGNORECASE)
_OPENING_NAME = re.compile("inlet|outlet|inflow|outflow", re.IGNORECASE)
_MINOR = 0.05  # an unnamed opening with less than this share of the largest flux must show clearer signs
_NEGLIGIBLE = 1e-3  # of the flux through the whole boundary
_STRICT = 1.4
_ONE_WAY = 0.2  # a patch whose net flux is less than this share of its gross holds both inlets and outlets


@dataclass(frozen=True)
class Part:
    name: str
    role: Role
    faces: Indices
    patch: str = ""  # the file's patch that it comes from, if any
    slips: bool = False  # whether the fluid slides along it
    is_chosen: bool = False  # by the user

    @property
    def found_by(self) -> str:
        if self.is_chosen:
            return "argument"
        return "patch" if self.patch else "velocity"

    @property
    def is_open(self) -> bool:
        return self.role in ("inlet", "outlet")


def find_parts(surface: MeshSurface, inlets: Selection | None, outlets: Selection | None) -> list[Part]:
    """Give every boundary face to one part: by the user's choice, by the file's patches, or by the velocities."""
    unnamed = np.zeros(len(surface.mesh.faces), bool)
    unnamed[surface.geometry.boundary] = True

    parts = []
    for patch in surface.mesh.patches:
        faces = patch.faces[unnamed[patch.faces]]
        found = _from_patch(surface, patch, faces) if len(faces) else []
        for part in found:
            unnamed[part.faces] = False
        parts += found
    parts += _from_velocities(surface, np.flatnonzero(unnamed), parts)
    parts = _with_distinct_names(_merged(parts))

    chosen = _chosen(surface, parts, "inlet", inlets) + _chosen(surface, parts, "outlet", outlets)
    overridden = [role for role, selection in (("inlet", inlets), ("outlet", outlets)) if selection is not None]
    return _with_distinct_names(_overridden(surface, parts, chosen, overridden))


def imbalance(surface: MeshSurface, parts: list[Part]) -> float:
    """The difference of inflow and outflow, as a share of the larger."""
    inflow = -sum(surface.net_outflow(part.faces) for part in parts if part.role == "inlet")
    outflow = sum(surface.net_outflow(part.faces) for part in parts if part.role == "outlet")
    if inflow <= 0 or outflow <= 0:
        return 1.0
    return float(abs(inflow - outflow) / max(inflow, outflow))


def _from_patch(surface: MeshSurface, patch: Patch, faces: Indices) -> list[Part]:
    """The parts that a patch makes; none if its name and its flux do not tell."""
    name = patch.name
    outflow = surface.outflow[faces]
    is_one_way = abs(outflow.sum()) > _ONE_WAY * np.abs(outflow).sum()

    if patch.kind in ("symmetry", "empty"):
        return [Part(name or "symmetry", "symmetry", faces, name, slips=True)]
    if patch.kind == "coupled":
        return [Part(name or "interface", "coupled", faces, name, slips=True)]
    if surface.mesh.flux is not None:
        is_open = is_one_way and surface.passes_fluid(faces)
    elif patch.kind == "wall" or WALL_NAME.search(name):
        is_open = False
    else:
        is_open = is_one_way and (bool(_OPENING_NAME.search(name)) or surface.passes_fluid(faces))

    if is_open:
        pieces = [faces] if surface.geometry.is_flat(faces) else surface.pieces(faces)
        return [_opening(surface, piece, name) for piece in pieces]

    if patch.kind == "periodic" and np.abs(outflow).sum() > _NEGLIGIBLE * surface.gross_flux:
        raise ValueError(
            f"Fluid passes both ways through the periodic patch {name!r}, but its partner is not in the mesh, or the "
            "case has no inlet and outlet. Pass the whole of a case that the fluid flows through."
        )
    if patch.kind == "periodic":
        return [Part(name, "symmetry", faces, name, slips=True)]
    if patch.kind != "wall" and _SYMMETRY_NAME.search(name):
        return [Part(name, "symmetry", faces, name, slips=True)]

    is_named_wall = patch.kind == "wall" or WALL_NAME.search(name)
    if not is_named_wall and any(surface.passes_fluid(piece, _STRICT) for piece in surface.pieces(faces)):
        return []
    return [Part(name, "wall", faces, name, slips=surface.slides(faces))]


def _opening(surface: MeshSurface, faces: Indices, patch: str = "") -> Part:
    role: Role = "outlet" if surface.outflow[faces].sum() > 0 else "inlet"
    return Part(patch or role, role, faces, patch)


def _from_velocities(surface: MeshSurface, faces: Indices, named: list[Part]) -> list[Part]:
    """Split the faces at creases and at the edges of no-slip walls, and judge each piece by its velocity."""
    pieces = surface.pieces(faces, apart=surface.is_still)
    openings = _openings_among(surface, pieces, named)

    # An opening that is flush with a wall has no crease round it.
    if imbalance(surface, named + openings) > MOST_IMBALANCE:
        rest = _without(faces, openings)
        flush = _openings_among(surface, surface.pieces(rest[surface.crossed()[rest]]), named + openings)
        if imbalance(surface, named + openings + flush) <= MOST_IMBALANCE:
            openings += flush

    symmetry = []
    slipping = []
    sticking = []
    for piece in surface.pieces(_without(faces, openings), apart=surface.is_still):
        is_sizeable = len(piece) >= 0.02 * len(faces)
        if not is_sizeable or not surface.slides(piece):
            sticking.append(piece)
        elif surface.geometry.is_flat(piece):
            symmetry.append(piece)
        else:
            slipping.append(piece)

    # Where curved walls let the fluid slide, as with a wall function, a flat one need be no plane of symmetry.
    if slipping:
        slipping += symmetry
        symmetry = []

    parts = sorted(openings, key=lambda part: (part.role, -abs(surface.outflow[part.faces].sum())))
    if sticking:
        parts.append(Part("walls", "wall", np.concatenate(sticking)))
    if slipping:
        parts.append(Part("slip_walls", "wall", np.concatenate(slipping), slips=True))
    if symmetry:
        parts.append(Part("symmetry", "symmetry", np.concatenate(symmetry), slips=True))
    return parts


def _openings_among(surface: MeshSurface, pieces: list[Indices], known: list[Part]) -> list[Part]:
    candidates = [piece for piece in pieces if surface.passes_fluid(piece)]
    all_open = candidates + [part.faces for part in known if part.is_open]
    largest = max((abs(surface.outflow[faces].sum()) for faces in all_open), default=0)

    openings = []
    for piece in candidates:
        is_major = abs(surface.outflow[piece].sum()) > _MINOR * largest
        is_clear = len(piece) > 2 and surface.geometry.is_flat(piece) and surface.passes_fluid(piece, _STRICT)
        if is_major or is_clear:
            openings.append(_opening(surface, piece))
    return openings


def _without(faces: Indices, parts: list[Part]) -> Indices:
    for part in parts:
        faces = faces[~np.isin(faces, part.faces)]
    return faces


def _merged(parts: list[Part]) -> list[Part]:
    """With the symmetry planes that no patch names as one part."""
    unnamed = [part for part in parts if part.role == "symmetry" and not part.patch]
    if not unnamed:
        return parts
    whole = replace(unnamed[0], faces=np.concatenate([part.faces for part in unnamed]))
    return [*(part for part in parts if part.role != "symmetry" or part.patch), whole]


def _with_distinct_names(parts: list[Part]) -> list[Part]:
    """Number the parts that share a name: inlet_1, inlet_2."""
    names = [part.name for part in parts]
    taken = set(names)
    renamed = []
    for part in parts:
        name = part.name
        number = 0
        while names.count(part.name) > 1 and name in taken:
            number += 1
            name = f"{part.name}_{number}"
        taken.add(name)
        renamed.append(replace(part, name=name))
    return renamed


def _chosen(surface: MeshSurface, parts: list[Part], role: Role, selection: Selection | None) -> list[Part]:
    """The openings that the argument `inlets` or `outlets` asks for."""
    if selection is None:
        return []
    labelled: list[tuple[str, Selector]]
    if isinstance(selection, Mapping):
        labelled = [(str(name), selector) for name, selector in selection.items()]
    elif isinstance(selection, list | tuple | set):
        labelled = [("", selector) for selector in selection]
    else:
        labelled = [("", selection)]  # type: ignore[list-item]

    chosen = []
    for label, selector in labelled:
        name = label or (selector if isinstance(selector, str) else role)
        faces = _selected(surface, parts, role, selector)
        net = surface.outflow[faces].sum()
        if (net if role == "outlet" else -net) <= 0:
            verb = "leaves" if role == "outlet" else "enters"
            raise ValueError(f"{role}s has {name!r}, but no fluid {verb} there. We found {listed(parts)}.")
        chosen.append(Part(name, role, faces, is_chosen=True))
    return chosen


def _selected(surface: MeshSurface, parts: list[Part], role: Role, selector: Selector) -> Indices:
    if isinstance(selector, str):
        matches = [part.faces for part in parts if selector and selector in (part.name, part.patch)]
        matches = matches or [patch.faces for patch in surface.mesh.patches if patch.name == selector]
        if not matches:
            raise ValueError(
                f"{role}s has {selector!r}, but the mesh has only {listed(parts)}. "
                "Pass one of those names, or a function of x, y and z that is true on the opening."
            )
        faces = np.concatenate(matches)
        if surface.is_coupled[faces].any():
            raise ValueError(
                f"{role}s has {selector!r}, which is coupled to another patch, so paths cross it. Leave it out."
            )
        return faces

    if not callable(selector):
        raise TypeError(
            f"{role}s has {selector!r}. Pass the name of a patch, or a function of x, y and z that is true on the "
            "opening; or a list or a dict of those."
        )
    boundary = surface.geometry.boundary[~surface.is_coupled[surface.geometry.boundary]]
    centres = surface.geometry.face_centres[boundary]
    inside = np.asarray(selector(*centres.T))
    if inside.dtype != bool or inside.shape != boundary.shape:
        raise TypeError(f"The function in {role}s must give True or False for each point, as z < 1e-6 does.")
    if not inside.any():
        raise ValueError(
            f"The function in {role}s is true at the centre of no boundary face. Those lie between "
            f"{centres.min(axis=0)} and {centres.max(axis=0)}; allow for rounding, as in z < 1e-6."
        )
    return boundary[inside]


def _overridden(surface: MeshSurface, parts: list[Part], chosen: list[Part], roles: list[str]) -> list[Part]:
    """The chosen openings, and what they leave of the other parts. Other openings in these roles become walls."""
    claims = np.zeros(len(surface.mesh.faces), int)
    for part in chosen:
        claims[part.faces] += 1
    if claims.max() > 1:
        raise ValueError("inlets and outlets name some faces twice. Give each face to one opening.")

    result = list(chosen)
    for part in parts:
        faces = part.faces[claims[part.faces] == 0]
        if len(faces) and part.role in roles:
            result.append(Part(part.patch or "closed", "wall", faces, part.patch))
        elif len(faces):
            result.append(replace(part, faces=faces))
    return result


def listed(parts: list[Part]) -> str:
    return ", ".join(f"{part.name!r} ({part.role})" for part in parts)
