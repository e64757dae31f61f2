"""From a file to a flow: find the boundary's parts, balance the fluxes, and split the cells."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array, Mask
from . import fluid, solver_fields
from .boundary import MOST_IMBALANCE, Part, Selection, find_parts, imbalance, listed
from .cells import Polyhedra
from .depth import Depth, with_standard_depth
from .flow import Findings, MeshFlow
from .fluxes import balanced_flow, split_cells, stage_rates
from .geometry import Geometry, measure
from .interfaces import with_couplings
from .readers import Mesh, MeshSource, Names, Units, read_mesh
from .readers.cells import components
from .split import Split
from .supermesh import Couplings
from .surface import MeshSurface
from .tracer import MeshTracer

_NOTABLE_IMBALANCE = 0.03
_NOTABLE_CORRECTION = 0.1
_MOST_CLOSED_CORRECTION = 0.25  # if the walls of a case without openings stop more, an opening was missed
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
    period: float | None = None,
    schmidt: float = 0.7,
    density: float | None = None,
) -> MeshFlow:
    """An incompressible flow from a CFD solution: open or closed, steady or pulsed. Print it to see what was found.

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
    period : float, optional
        The period of a pulsed flow, in seconds. The last whole period of snapshots is read, and interpolated linearly
        in time. A warning says if they do not repeat, or are fewer than 8.
    schmidt : float
        The turbulent Schmidt number. The case's eddy viscosity over this adds to the diffusivity; `np.inf` leaves it
        out. It is read as such, or else computed from k and epsilon or omega.
    density : float, optional
        In kg/m³. It turns a kinematic pressure, such as OpenFOAM's, into a `pressure_drop` in pascals.

    Returns
    -------
    MeshFlow
        In metres and seconds.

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
    schmidt = schmidt if schmidt == math.inf else checks.number("schmidt", schmidt, above=0)
    density = None if density is None else checks.number("density", density, above=0)
    mesh = read_mesh(source, names, units, time=time, region=region, solid=solid, axis=axis, period=period)
    return prepare(_name(source), mesh, inlets, outlets, schmidt, density)


def prepare(
    name: str,
    mesh: Mesh,
    inlets: Selection | None = None,
    outlets: Selection | None = None,
    schmidt: float = 0.7,
    density: float | None = None,
) -> MeshFlow:
    """The flow on a mesh that has been read. The other arguments are those of `from_mesh`."""
    if not fluid.highest_speed(mesh):
        raise ValueError(f"{name} has a velocity of zero everywhere. Pass another time.")

    stages = iter(progress(range(3), "Preparing the mesh"))
    next(stages)
    mesh = fluid.with_baffles(fluid.without_solids(mesh))
    mesh, depth = with_standard_depth(mesh)
    surface, parts, couplings = _connected_fluid(mesh, inlets, outlets)
    mesh, geometry = surface.mesh, surface.geometry

    is_open = any(part.is_open for part in parts)
    mismatch = imbalance(surface, parts) if is_open else 0.0
    _check_balance(surface, parts, mismatch, 1.0 if depth is None else depth.stretch)
    _check_solver_flux(surface)

    next(stages)
    velocities, flux, correction = balanced_flow(surface, parts, couplings)
    del surface
    _check_correction(correction, parts)

    next(stages)
    split = split_cells(mesh, geometry, velocities, flux, parts, couplings)
    rates = () if mesh.cycle is None else stage_rates(mesh.cycle, split, geometry, parts, couplings)
    if split.open_cells:
        checks.warn(
            f"The faces of {split.open_cells:,} cells do not close round them. The gaps count as walls. "
            "Check the mesh, or export it with polyhedra."
        )
    next(stages, None)

    eddy, turbulence = solver_fields.eddy_diffusivity(mesh, schmidt)
    drop = solver_fields.pressure_drop(mesh, geometry, parts, density)
    findings = Findings(replace(mesh.provenance, turbulence=turbulence), mismatch, correction, *drop)
    diameter = _hydraulic_diameter(geometry, parts, depth)
    time_scale = _time_scale(split, parts, diameter)

    points = mesh.points
    if depth is not None:
        split.restore_depth(depth)
        points, flux = depth.scaled(points, depth.stretch), flux * depth.stretch

    walls = {part.name: part.faces for part in parts if part.role == "wall"}
    bare = Mesh(points, mesh.faces, mesh.owner, mesh.neighbour)
    direction = np.empty(0) if depth is None else depth.direction
    cells = Polyhedra(bare, flux, couplings.first, couplings.second, walls, eddy, direction)
    period = None if mesh.cycle is None else mesh.cycle.period
    return MeshFlow(name, MeshTracer(split, cells, depth, diameter, time_scale, period, rates), parts, findings)


def _hydraulic_diameter(geometry: Geometry, parts: list[Part], depth: Depth | None) -> float:
    """4 * volume / area of the walls. Without walls, the other sides stand in."""
    for role in ("wall", "symmetry", "coupled"):
        areas = geometry.areas[np.concatenate([np.zeros(0, int), *(part.faces for part in parts if part.role == role)])]
        sides = np.linalg.norm(areas if depth is None else depth.in_plane(areas), axis=1).sum()
        if sides > 1e-6 * np.linalg.norm(areas, axis=1).sum():
            return float(4 * geometry.volumes.sum() / sides)
    return math.inf


def _time_scale(split: Split, parts: list[Part], diameter: float) -> float:
    """The volume over the flux; or in a closed case, the time in which the mean speed covers its width."""
    tets = split.tetrahedra
    flux = sum(split.outflow(split.on(part.faces)).sum() for part in parts if part.role == "outlet")
    if flux:
        return float(tets.volumes.sum(dtype=float) / flux)
    return float(min(diameter, np.ptp(tets.nodes, axis=0).max()) / np.average(tets.speeds, weights=tets.volumes))


def _check_correction(correction: float, parts: list[Part]) -> None:
    if correction > _MOST_CLOSED_CORRECTION and not any(part.is_open for part in parts):
        raise _missing("inlet", parts)
    if correction > _NOTABLE_CORRECTION:
        checks.warn(
            f"Balancing the cells changed the fluxes by {correction:.0%}, so paths are only roughly the solver's. "
            "The mesh is coarse, the fluid compressible, or a baffle or an opening was missed: print the flow to see."
        )


def _missing(role: str, parts: list[Part]) -> ValueError:
    return ValueError(
        f"The mesh has no {role}: we found only {listed(parts)}. If fluid does pass through, say where with "
        f"{role}s=, as a patch's name or a function such as lambda x, y, z: z < 1e-6."
    )


def _name(source: MeshSource) -> str:
    if not isinstance(source, str | os.PathLike):
        return "mesh"
    path = Path(source).resolve()
    return path.parent.name if path.suffix == ".foam" else path.name


def _connected_fluid(
    mesh: Mesh, inlets: Selection | None, outlets: Selection | None
) -> tuple[MeshSurface, list[Part], Couplings]:
    """The mesh's surface, its parts (inlets first) and its couplings. An open case loses its sealed pockets."""
    surface, couplings = with_couplings(MeshSurface(mesh, measure(mesh)))
    parts = sorted(find_parts(surface, inlets, outlets), key=lambda part: _ROLES.index(part.role))

    if not any(part.is_open for part in parts):
        return surface, parts, couplings
    for role in ("inlet", "outlet"):
        if not any(part.role == role for part in parts):
            raise _missing(role, parts)
    _refuse_gaps(surface.geometry, parts)

    fed, drained = _connected(*couplings.as_inner_faces(surface.mesh, surface.geometry), parts)
    if (fed != drained).any():
        raise ValueError(
            f"The mesh is in pieces, and one has an inlet or an outlet, but not both. We found {listed(parts)}. "
            "Join the pieces face to face, or name the missing opening with inlets= or outlets=."
        )
    if not fed.all():
        return _connected_fluid(mesh.each(lambda snapshot: snapshot.only(fed)), inlets, outlets)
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
