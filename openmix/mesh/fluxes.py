"""From a mesh's velocity to fluxes that conserve volume, in each cell and then in each tetrahedron."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from . import velocity
from .balance import balanced
from .boundary import Part
from .geometry import Geometry
from .readers.mesh import Cycle, Mesh
from .split import Split
from .supermesh import Couplings
from .surface import MeshSurface

_NOTABLE_BACKFLOW = 0.01
_NEGLIGIBLE_REVERSAL = 1e-3  # of the mean flux
_FEWEST_STAGES = 32  # of a period. The velocity is constant in each, which takes 0.2% off a sine's amplitude.


def balanced_flow(
    surface: MeshSurface, parts: list[Part], couplings: Couplings, least_flux: float = 0
) -> tuple[velocity.Velocities, Array, float]:
    """The velocities, the balanced flux through each face, and the share by which balancing changed the fluxes."""
    velocities = _velocities(surface, parts)
    estimate = _face_fluxes(surface, parts, couplings, velocities, least_flux)

    # An inlet keeps its flux if the file gives it. Otherwise all cross-sections together say more than the inlet alone.
    free = [part.faces for part in parts if part.role == "outlet"]
    free += [part.faces for part in parts if part.role == "inlet" and not surface.knows_flux(part.faces)]

    speed = np.linalg.norm(velocities.faces, axis=1)
    mesh, geometry = couplings.as_inner_faces(surface.mesh, surface.geometry)
    flux = balanced(mesh, geometry, estimate, speed, np.concatenate([np.zeros(0, int), *free]))
    correction = float(np.abs(flux - estimate).sum() / max(np.abs(flux).sum(), np.finfo(float).tiny))
    flux[couplings.second] = -flux[couplings.first]
    return velocities, flux, correction


def split_cells(
    mesh: Mesh,
    geometry: Geometry,
    velocities: velocity.Velocities,
    flux: Array,
    parts: list[Part],
    couplings: Couplings,
) -> Split:
    return Split(mesh, geometry, velocities, flux, [part.faces for part in parts if part.is_open], couplings)


def stage_rates(
    cycle: Cycle, mean: Split, geometry: Geometry, parts: list[Part], couplings: Couplings
) -> list[NDArray[np.float32]]:
    """The tetrahedra's rates in the middle of equal stages of the period. The `mean` gets their highest speeds.

    Rates are linear in the fluxes, so those between two snapshots conserve volume too.
    """
    count = len(cycle.snapshots) * math.ceil(_FEWEST_STAGES / len(cycle.snapshots))
    tets = mean.tetrahedra
    remedy = "Cut the mesh down to the mixer, or keep fewer snapshots."
    checks.memory(float(count * tets.rates.nbytes), f"A period of {len(cycle.snapshots):,} snapshots", remedy)

    weights = cycle.weights_at((np.arange(count) + 0.5) / count)
    stages = [np.zeros_like(tets.rates) for _ in range(count)]
    throughput = sum(mean.outflow(mean.on(part.faces)).sum() for part in parts if part.role == "outlet")

    with checks.summarised("snapshots"):
        for snapshot, shares in progress(zip(cycle.snapshots, weights.T, strict=True), "Snapshots", len(weights.T)):
            surface = MeshSurface(snapshot, geometry)
            velocities, flux, _ = balanced_flow(surface, parts, couplings, _NEGLIGIBLE_REVERSAL * throughput)
            if not velocities.cells.any():
                continue
            own = split_cells(snapshot, geometry, velocities, flux, parts, couplings).tetrahedra
            np.maximum(tets.speeds, own.speeds, out=tets.speeds)
            for stage in np.flatnonzero(shares):
                stages[stage] += np.float32(shares[stage]) * own.rates
    return stages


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
    surface: MeshSurface, parts: list[Part], couplings: Couplings, velocities: velocity.Velocities, least_flux: float
) -> Array:
    """The solver's fluxes, or else the velocity's; with none through walls, and none the wrong way through openings.

    The first face of a coupled pair gets the mean of what the two sides give, and the second gets none. An opening of a
    pulsed flow may stop, or reverse by less than `least_flux`; that is 0 for a steady flow.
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
        if least_flux and signed.sum() < -least_flux:
            raise ValueError(
                f"The flow through the {part.role} {part.name!r} reverses during the period. What comes back in there "
                "is not known from the case, so such flows are not supported. Pass time= to take one snapshot."
            )
        if least_flux and signed.sum() <= 0:
            flux[part.faces] = 0
            continue

        backflow = 1 - signed.sum() / forward.sum()
        flux[part.faces] = downstream * forward * (1 - backflow)
        if backflow > _NOTABLE_BACKFLOW:
            checks.warn(
                f"At the {part.role} {part.name!r}, {backflow:.0%} of the flux runs the wrong way. Those faces count "
                "as walls, and the net flux is kept. To avoid that, extend the duct beyond the eddy."
            )
    flux[couplings.first] = through_pairs
    return flux
