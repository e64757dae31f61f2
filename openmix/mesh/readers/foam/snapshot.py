"""The flow of a case at one time: its mesh, velocity and volume flux, in one frame."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....core import checks
from ....core.types import Array
from ..mesh import Mesh, volume_flux
from ..request import Provenance
from ..scalars import find_scalars, roles_of
from .case import FoamCase, has_mass
from .frames import in_solver_frame
from .settings import constant_density, turbulence_model


def flux_name(velocity_name: str) -> str:
    """The flux that belongs to a velocity.

    >>> [flux_name(name) for name in ("U", "UMean", "Urel", "U.water")]
    ['phi', 'phiMean', 'phi', 'phi.water']
    """
    return "phi" + velocity_name.removeprefix("Urel").removeprefix("U")


def read_snapshot(case: FoamCase, time: float, velocity_name: str) -> Mesh:
    mesh = case.mesh(time)
    velocity = case.cell_field(velocity_name, time)
    if velocity.cells.shape[1:] != (3,):
        raise ValueError(f"In {case.folder}, {velocity_name!r} is no vector field. Pass the velocity's name in names=.")

    coupled = case.topology(time).non_conformal
    patches = tuple(
        patch if patch.name in coupled else replace(patch, velocity=velocity.patches[patch.name])
        for patch in mesh.patches
    )
    mesh = replace(mesh, patches=patches, cell_velocity=velocity.cells, flux=_flux(case, time, velocity_name))
    if coupled and mesh.flux is not None:
        mesh = _with_flux_by_continuity(mesh, coupled)

    # An SRF solver writes the absolute velocity too, but its phi belongs to Urel.
    if _is_srf(case, time) and not velocity_name.startswith("Urel"):
        mesh, frame = replace(mesh, flux=None), f"stationary, from {velocity_name} of an SRF case"
    else:
        mesh, frame = in_solver_frame(case, time, mesh, velocity_name, velocity)

    provenance = Provenance(
        time=f"{time:g}",
        region=case.region or Provenance.region,
        units="m and m/s, as OpenFOAM's",
        frame=frame,
        turbulence=turbulence_model(case.folder, case.region) or Provenance.turbulence,
    )
    return replace(_with_scalars(case, time, mesh, "Mean" in velocity_name), provenance=provenance)


def _with_scalars(case: FoamCase, time: float, mesh: Mesh, is_mean: bool) -> Mesh:
    """With the eddy viscosity and the pressure. A field that cannot be read counts as absent."""
    stored = case.fields(time)
    fields = {}
    for name in roles_of(stored).values():
        with suppress(ValueError, FileNotFoundError):
            field = case.cell_field(f"{name}Mean" if is_mean and f"{name}Mean" in stored else name, time)
            if field.cells.ndim == 1:
                fields[name] = field

    scalars = find_scalars(fields, lambda name: fields[name].cells)
    if turbulence_model(case.folder, case.region) == "laminar":  # any such fields are left from another run
        scalars = replace(scalars, eddy_viscosity=None, viscosity_source="", has_turbulence_fields=False)
    if scalars.pressure is None:
        return replace(mesh, scalars=scalars)

    pressure = fields[scalars.pressure_name]
    density = scalars.density or constant_density(case.folder, case.region)
    scalars = replace(scalars, pressure_is_kinematic=not has_mass(pressure.dimensions), density=density)
    return replace(mesh, scalars=scalars).with_patch_pressures(pressure.patches)


def default_velocity_name(case: FoamCase) -> str:
    """Urel for a solver in a single rotating frame (SRF), and otherwise U."""
    times = case.times("Urel")
    return "Urel" if times and (_is_srf(case, times[-1]) or not case.times("U")) else "U"


def _is_srf(case: FoamCase, time: float) -> bool:
    return case.has("Urel", time) and any(case.folder.glob("constant/SRFProperties*"))


def _flux(case: FoamCase, time: float, velocity_name: str) -> Array | None:
    """The volume flux through every face, if the case gives it."""
    name = flux_name(velocity_name)
    if not velocity_name.startswith("U") or not case.has(name, time):
        return None
    phi = case.face_field(name, time)
    if not has_mass(phi.dimensions):
        return phi.values

    densities = [density for density in (name.replace("phi", "rho", 1), "rho") if case.has(density, time)]
    if not densities:
        return None
    density = case.cell_field(densities[0], time).cells
    flux = volume_flux(phi.values, density)
    if flux is None:
        checks.warn(
            f"The density in {case.folder} varies from {density.min():.4g} to {density.max():.4g}, and the flow is "
            "taken as incompressible. Fluxes come from the velocity, and are balanced by volume, not by mass."
        )
    return flux


def _with_flux_by_continuity(mesh: Mesh, names: tuple[str, ...]) -> Mesh:
    """The flux of a non-conformal couple is stored on faces that the mesh lacks. It is what balances each cell."""
    assert mesh.flux is not None
    faces = np.concatenate([patch.faces for patch in mesh.patches if patch.name in names])
    cells = mesh.owner[faces]
    area = np.linalg.norm(mesh.faces.take(faces).areas(mesh.points), axis=1)
    flux = mesh.flux.copy()
    flux[faces] -= mesh.cell_sums(flux, -flux)[cells] * area / np.bincount(cells, area)[cells]
    return replace(mesh, flux=flux)
