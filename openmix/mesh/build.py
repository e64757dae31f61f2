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
from .depth import with_standard_depth
from .flow import MeshFlow
from .geometry import Geometry, measure
from .interfaces import with_couplings
from .readers import Mesh, MeshSource, Names, Units, read_mesh
from .readers.cells import components
from .split import Split
from .supermesh import Couplings
from .surface import MeshSurface

_NOTABLE_IMBALANCE = 0.03
_NOTABLE_CORRECTION = 0.1
_NOTABLE_BACKFLOW = 0.01
_NOTABLE_DISAGREEMENT = 0.15  # of the solver's fluxes with the velocity's
_NARROW_GAP = 0.02  # between two zones, as a share of their width
_ALIKE = 0.01  # the relative difference in area and in flux between the sides of what may be a periodic pair
_ROLES = ("inlet", "outlet", "wall", "symmetry", "coupled")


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

    so paths are straight, are followed exactly, and cannot end on a wall. They cross periodic pairs, and the
    interfaces between zones. A case that is one cell thick, or a wedge, is two-dimensional: its fields are profiles.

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
    mesh = read_mesh(source, names, units, time=time, region=region, solid=solid, axis=axis)
    return prepare(_name(source), mesh, inlets, outlets)


def prepare(name: str, mesh: Mesh, inlets: Selection | None = None, outlets: Selection | None = None) -> MeshFlow:
    """The flow on a mesh that has been read. The selections are those of `from_mesh`."""
    stages = iter(progress(range(3), "Preparing the mesh"))

    next(stages)
    mesh = fluid.with_baffles(fluid.without_solids(mesh))
    mesh, depth = with_standard_depth(mesh)
    surface, parts, couplings = _open_fluid(mesh, inlets, outlets)
    mesh = surface.mesh
    geometry = surface.geometry

    mismatch = imbalance(surface, parts)
    _check_balance(surface, parts, mismatch, 1.0 if depth is None else depth.stretch)
    _check_solver_flux(surface)

    next(stages)
    velocities = _velocities(surface, parts)
    estimate = _face_fluxes(surface, parts, couplings, velocities)

    # An inlet keeps its flux if the file gives it. Otherwise all cross-sections together say more than the inlet alone.
    free = [part.faces for part in parts if part.role == "outlet"]
    free += [part.faces for part in parts if part.role == "inlet" and not surface.knows_flux(part.faces)]
    del surface

    speed = np.linalg.norm(velocities.faces, axis=1)
    flux = balanced(*couplings.as_inner_faces(mesh, geometry), estimate, speed, np.concatenate(free))
    correction = float(np.abs(flux - estimate).sum() / np.abs(flux).sum())
    if correction > _NOTABLE_CORRECTION:
        checks.warn(
            f"Balancing the cells changed the fluxes by {correction:.0%}, so paths are only roughly the solver's. "
            "The mesh is coarse, the fluid compressible, or a baffle or an opening was missed: print the flow to see."
        )

    next(stages)
    flux[couplings.second] = -flux[couplings.first]
    split = Split(mesh, geometry, velocities, flux, [part.faces for part in parts if part.is_open], couplings)
    if depth is not None:
        split.restore_depth(depth)
    if split.open_cells:
        checks.warn(
            f"The faces of {split.open_cells:,} cells do not close round them. The gaps count as walls. "
            "Check the mesh, or export it with polyhedra."
        )

    next(stages, None)
    return MeshFlow(name, split, parts, depth, mismatch, correction, mesh.provenance)


def _name(source: MeshSource) -> str:
    if not isinstance(source, str | os.PathLike):
        return "mesh"
    path = Path(source).resolve()
    return path.parent.name if path.suffix == ".foam" else path.name


def _open_fluid(
    mesh: Mesh, inlets: Selection | None, outlets: Selection | None
) -> tuple[MeshSurface, list[Part], Couplings]:
    """The mesh's surface, its parts (inlets first) and its couplings. Pockets with no opening are dropped."""
    surface, couplings = with_couplings(MeshSurface(mesh, measure(mesh)))
    parts = sorted(find_parts(surface, inlets, outlets), key=lambda part: _ROLES.index(part.role))

    for role in ("inlet", "outlet"):
        if not any(part.role == role for part in parts):
            raise ValueError(
                f"The mesh has no {role}: we found only {listed(parts)}. If fluid does pass through, say where with "
                f"{role}s=, as a patch's name or a function such as lambda x, y, z: z < 1e-6."
            )
    _refuse_gaps(surface.geometry, parts)

    fed, drained = _connected(*couplings.as_inner_faces(surface.mesh, surface.geometry), parts)
    if (fed != drained).any():
        raise ValueError(
            f"The mesh is in pieces, and one has an inlet or an outlet, but not both. We found {listed(parts)}. "
            "Join the pieces face to face, or name the missing opening with inlets= or outlets=."
        )
    if not fed.all():
        return _open_fluid(mesh.only(fed), inlets, outlets)
    if inlets is None and outlets is None:
        _check_periodic_sides(surface, parts)
    return surface, parts, couplings


def _connected(mesh: Mesh, geometry: Geometry, parts: list[Part]) -> tuple[Mask, Mask]:
    """The cells that are connected to an inlet, and those that are connected to an outlet."""
    inner = geometry.inner[geometry.area[geometry.inner] > 0]
    piece = components(mesh.cell_count, mesh.owner[inner], mesh.neighbour[inner])

    def reaching(role: str) -> Mask:
        faces = np.concatenate([part.faces for part in parts if part.role == role])
        return np.isin(piece, piece[mesh.owner[faces]])

    return reaching("inlet"), reaching("outlet")


def _inlets_with_outlets(parts: list[Part]) -> list[tuple[Part, Part]]:
    return [(inlet, outlet) for inlet in parts for outlet in parts if (inlet.role, outlet.role) == ("inlet", "outlet")]


def _refuse_gaps(geometry: Geometry, parts: list[Part]) -> None:
    """Two zones with a narrow gap between them look like two mixers side by side, and their fluxes balance."""
    for inlet, outlet in _inlets_with_outlets(parts):
        gap = np.linalg.norm(geometry.centre_of(inlet.faces) - geometry.centre_of(outlet.faces))
        back_to_back = geometry.areas[inlet.faces].sum(axis=0) @ geometry.areas[outlet.faces].sum(axis=0) < 0
        if back_to_back and gap < _NARROW_GAP * np.sqrt(geometry.area[inlet.faces].sum()):
            raise ValueError(
                f"Fluid leaves by {outlet.name!r} and enters by {inlet.name!r} in nearly the same place, but their "
                "faces do not touch. Move the two zones together, or pass one zone."
            )


def _check_periodic_sides(surface: MeshSurface, parts: list[Part]) -> None:
    """An export may drop the type of periodic sides. They then look like an inlet and an outlet beside the others."""
    mesh, geometry = surface.mesh, surface.geometry
    points = {part.name: mesh.faces.take(part.faces).corners for part in parts if part.is_open}

    def adjoins_another(opening: Part) -> bool:
        """Whether it meets another of its role at an angle, and not as two halves of one face do."""
        return any(
            np.isin(points[opening.name], points[part.name]).any()
            and not geometry.is_flat(np.concatenate([opening.faces, part.faces]))
            for part in parts
            if part.role == opening.role and part is not opening
        )

    def totals(opening: Part) -> Array:
        return np.array([geometry.area[opening.faces].sum(), abs(surface.outflow[opening.faces].sum())])

    alike = [
        f"{inlet.name!r} and {outlet.name!r}"
        for inlet, outlet in _inlets_with_outlets(parts)
        if np.allclose(totals(inlet), totals(outlet), rtol=_ALIKE, atol=0)
        and adjoins_another(inlet)
        and adjoins_another(outlet)
    ]
    if alike and mesh.flux is None:
        checks.warn(
            f"These openings have equal areas and fluxes: {'; '.join(alike)}. If a pair is periodic, the file does "
            "not say so, and times are too short: open the solver's own case. Otherwise confirm them with inlets=."
        )


def _check_balance(surface: MeshSurface, parts: list[Part], mismatch: float, stretch: float) -> None:
    inflows = {part.name: -stretch * surface.net_outflow(part.faces) for part in parts if part.is_open}
    fluxes = ", ".join(f"{name!r} {inflow:.3g}" for name, inflow in inflows.items())
    finding = f"The fluxes do not balance: in and out differ by {mismatch:.0%} (inflows in m^3/s: {fluxes})."
    if mismatch > MOST_IMBALANCE:
        raise ValueError(
            f"{finding} If an opening is missing, name all with inlets= and outlets=. Otherwise check that the "
            "solution has converged, and that the fluid is incompressible."
        )
    if mismatch > _NOTABLE_IMBALANCE:
        checks.warn(f"{finding} Times may be off by as much.")


def _check_solver_flux(surface: MeshSurface) -> None:
    disagreement = surface.flux_disagreement()
    if disagreement > _NOTABLE_DISAGREEMENT:
        checks.warn(
            f"The solver's face fluxes differ from those of its velocity (U.S) by {disagreement:.0%}, and paths follow "
            "the fluxes. Check that both are of the same time, frame and units. To follow the velocity alone, "
            "export the case to VTK and open that."
        )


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


def _face_fluxes(
    surface: MeshSurface, parts: list[Part], couplings: Couplings, velocities: velocity.Velocities
) -> Array:
    """The solver's fluxes, or else the velocity's; with none through walls, and none the wrong way through openings.

    The first face of a coupled pair gets the mean of what the two sides give, and the second gets none.
    """
    given = surface.mesh.flux
    flux = np.vecdot(velocities.faces, surface.geometry.areas) if given is None else given.copy()
    through_pairs = (flux[couplings.first] - flux[couplings.second]) / 2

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
    flux[couplings.first] = through_pairs
    return flux
