"""From a file to a flow: find the boundary's parts, balance the fluxes, and split the cells."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array, Mask
from . import fluid, velocity
from .balance import balanced
from .boundary import MOST_IMBALANCE, Part, Selection, find_parts, imbalance, listed
from .flow import MeshFlow
from .geometry import Geometry, measure
from .readers import Mesh, MeshSource, Names, Units, read_mesh
from .readers.cells import components
from .split import Split
from .surface import MeshSurface

_NOTABLE_IMBALANCE = 0.03
_NOTABLE_CORRECTION = 0.1
_NOTABLE_BACKFLOW = 0.01
_ROLES = ("inlet", "outlet", "wall", "symmetry")


def from_mesh(
    source: MeshSource,
    *,
    names: str | Names | None = None,
    units: Units | None = None,
    inlets: Selection | None = None,
    outlets: Selection | None = None,
    time: float | None = None,
    region: str | None = None,
    solid: object = None,
    axis: str | None = None,
) -> MeshFlow:
    """A steady, incompressible flow from a CFD solution, for `om.passage`. Print it to see what was found.

    Each cell is split into tetrahedra, and each triangle gets a flux: none on walls, and as much out of every
    tetrahedron as into it. The velocity in a tetrahedron is then the constant

        u = -sum_i (flux out of the triangle opposite vertex i) * (vertex i) / (3 * volume),

    so paths are straight, are followed exactly, and cannot end on a wall.

    Parameters
    ----------
    source : path or PyVista object
        An OpenFOAM case (its folder or `.foam` file), or a VTK, EnSight, CGNS or Fluent file. All but OpenFOAM
        need the extra `mesh`.
    names : str or dict, optional
        The velocity's array, if its name is unusual: `"UMean"`, or `{"u": ..., "v": ..., "w": ...}`.
    units : str or dict, optional
        The file's units, if they are not metres and seconds: `"mm"` for the lengths alone, or
        `{"x": "mm", "u": "mm/s"}`. The flow is in metres and seconds.
    inlets, outlets : optional
        The openings, in place of those found. Each is the name of a patch, or a function of x, y and z, in metres,
        that is true at the centres of its faces. Pass one, a list, or a dict that names them.
    time : float, optional
        The time of the snapshot to read, if the case has several. By default it is the latest.
    region : str, optional
        The fluid region to read, if the case has several.
    solid : str, optional
        The array that is not zero in solids, as in lattice Boltzmann and immersed-boundary data, if its name is
        unusual.
    axis : {"x", "y", "z"}, optional
        The axis of symmetry, if the file holds one plane of an axisymmetric flow.

    Examples
    --------
    >>> import pyvista
    >>> duct = pyvista.ImageData(dimensions=(9, 5, 5))
    >>> x, y, z = duct.points.T
    >>> duct["U"] = np.outer(y * (4 - y) * z * (4 - z), [1, 0, 0])
    >>> flow = om.from_mesh(duct, units="mm")
    >>> flow.boundary.faces.to_dict()
    {'inlet': 16, 'outlet': 16, 'walls': 128}
    """
    stages = iter(progress(range(4), "Preparing the mesh"))

    next(stages)
    mesh = read_mesh(source, names, units, time=time, region=region, solid=solid, axis=axis)

    next(stages)
    mesh = fluid.with_baffles(fluid.without_solids(mesh))
    surface, parts = _open_fluid(mesh, inlets, outlets)
    mesh = surface.mesh
    geometry = surface.geometry

    mismatch = imbalance(surface, parts)
    _check_balance(surface, parts, mismatch)

    next(stages)
    velocities = _velocities(surface, parts)
    estimate = _face_fluxes(surface, parts, velocities)

    # An inlet keeps its flux if the file gives it. Otherwise all cross-sections together say more than the inlet alone.
    free = [part.faces for part in parts if part.role == "outlet"]
    free += [part.faces for part in parts if part.role == "inlet" and not surface.knows_flux(part.faces)]
    del surface

    flux = balanced(mesh, geometry, estimate, np.linalg.norm(velocities.faces, axis=1), np.concatenate(free))
    correction = float(np.abs(flux - estimate).sum() / np.abs(flux).sum())
    if correction > _NOTABLE_CORRECTION:
        checks.warn(
            f"Balancing the cells changed the fluxes by {correction:.0%}, so paths are only roughly the solver's. "
            "The mesh is coarse, the fluid compressible, or a baffle or an opening was missed: print the flow to see."
        )

    next(stages)
    split = Split(mesh, geometry, velocities, flux, [part.faces for part in parts if part.is_open])
    if split.open_cells:
        checks.warn(
            f"The faces of {split.open_cells:,} cells do not close round them. The gaps count as walls. "
            "Check the mesh, or export it with polyhedra."
        )

    next(stages, None)
    return MeshFlow(_name(source), split, parts, mismatch, correction, mesh.provenance)


def _name(source: MeshSource) -> str:
    if not isinstance(source, str | os.PathLike):
        return "mesh"
    path = Path(source).resolve()
    return path.parent.name if path.suffix == ".foam" else path.name


def _open_fluid(mesh: Mesh, inlets: Selection | None, outlets: Selection | None) -> tuple[MeshSurface, list[Part]]:
    """The mesh's surface and its parts, inlets first. Pockets that no opening leads to are dropped."""
    surface = MeshSurface(mesh, measure(mesh))
    parts = sorted(find_parts(surface, inlets, outlets), key=lambda part: _ROLES.index(part.role))

    for role in ("inlet", "outlet"):
        if not any(part.role == role for part in parts):
            raise ValueError(
                f"The mesh has no {role}: we found only {listed(parts)}. If fluid does pass through, say where with "
                f"{role}s=, as a patch's name or a function such as lambda x, y, z: z < 1e-6."
            )
    _refuse_interfaces(surface.geometry, parts)

    fed = _connected(surface, parts, "inlet")
    drained = _connected(surface, parts, "outlet")
    if (fed != drained).any():
        raise ValueError(
            f"The mesh is in pieces, and one has an inlet or an outlet, but not both. We found {listed(parts)}. "
            "Join the pieces face to face, or name the missing opening with inlets= or outlets=."
        )
    if not fed.all():
        return _open_fluid(mesh.only(fed), inlets, outlets)
    return surface, parts


def _connected(surface: MeshSurface, parts: list[Part], role: str) -> Mask:
    """The cells that have a way to an opening in this role."""
    mesh = surface.mesh
    inner = surface.geometry.inner[surface.geometry.area[surface.geometry.inner] > 0]
    piece = components(mesh.cell_count, mesh.owner[inner], mesh.neighbour[inner])
    faces = np.concatenate([part.faces for part in parts if part.role == role])
    return np.isin(piece, piece[mesh.owner[faces]])


def _refuse_interfaces(geometry: Geometry, parts: list[Part]) -> None:
    """Two zones whose faces do not match look like two mixers in a row, and their fluxes balance."""
    inlets = [part for part in parts if part.role == "inlet"]
    outlets = [part for part in parts if part.role == "outlet"]
    for inlet in inlets:
        for outlet in outlets:
            gap = np.linalg.norm(geometry.centre_of(inlet.faces) - geometry.centre_of(outlet.faces))
            back_to_back = geometry.areas[inlet.faces].sum(axis=0) @ geometry.areas[outlet.faces].sum(axis=0) < 0
            if back_to_back and gap < 0.02 * np.sqrt(geometry.area[inlet.faces].sum()):
                raise ValueError(
                    f"Fluid leaves by {outlet.name!r} and enters by {inlet.name!r} in the same place: two zones meet "
                    "there with faces that do not match. Join them (in OpenFOAM, by stitchMesh), or pass one zone."
                )


def _check_balance(surface: MeshSurface, parts: list[Part], mismatch: float) -> None:
    fluxes = ", ".join(f"{part.name!r} {-surface.net_outflow(part.faces):.3g}" for part in parts if part.is_open)
    finding = f"The fluxes do not balance: in and out differ by {mismatch:.0%} (inflows in m^3/s: {fluxes})."
    if mismatch > MOST_IMBALANCE:
        raise ValueError(
            f"{finding} If an opening is missing, name all with inlets= and outlets=. Otherwise check that the "
            "solution has converged, and that the fluid is incompressible."
        )
    if mismatch > _NOTABLE_IMBALANCE:
        checks.warn(f"{finding} Times may be off by as much.")


def _velocities(surface: MeshSurface, parts: list[Part]) -> velocity.Velocities:
    """The velocity everywhere, with what is now known of the boundary."""
    mesh = surface.mesh
    if mesh.cell_velocity is None:
        velocities = velocity.from_points(mesh, surface.geometry)
        on_faces = np.where(surface.is_still[:, None], 0, velocities.faces)
        return replace(velocities, faces=on_faces)

    no_slip = np.zeros(len(mesh.faces), bool)
    for part in parts:
        no_slip[part.faces] = part.role == "wall" and not part.slips

    # Some exporters give a wall the velocity of the cells beside it. A wall that keeps up with them counts as slipping.
    values = np.where(surface.is_given[:, None], surface.velocity, 0)
    known = np.flatnonzero(no_slip | surface.is_on_patch)
    velocities = velocity.from_cells(mesh, surface.geometry, known, values[known])

    walls = mesh.faces.take(np.flatnonzero(no_slip))
    totals = np.zeros((len(mesh.points), 3))
    np.add.at(totals, walls.corners, np.repeat(values[no_slip], walls.sizes, axis=0))
    counts = np.bincount(walls.corners, minlength=len(mesh.points))
    velocities.points[counts > 0] = totals[counts > 0] / counts[counts > 0, None]
    return velocities


def _face_fluxes(surface: MeshSurface, parts: list[Part], velocities: velocity.Velocities) -> Array:
    """The solver's fluxes, or else the velocity's; with none through walls, and none the wrong way through openings."""
    given = surface.mesh.flux
    flux = np.vecdot(velocities.faces, surface.geometry.areas) if given is None else given.copy()

    for part in parts:
        if not part.is_open:
            flux[part.faces] = 0
            continue

        downstream = 1 if part.role == "outlet" else -1
        signed = downstream * flux[part.faces]
        forward = np.maximum(signed, 0)
        backflow = 1 - signed.sum() / forward.sum()
        flux[part.faces] = downstream * forward * (1 - backflow)
        if backflow > _NOTABLE_BACKFLOW:
            checks.warn(
                f"At the {part.role} {part.name!r}, {backflow:.0%} of the flux runs the wrong way. Those faces count "
                "as walls, and the net flux is kept. To avoid that, extend the duct beyond the eddy."
            )
    return flux
