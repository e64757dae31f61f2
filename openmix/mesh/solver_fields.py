"""What a case's other fields say of its flow: the eddy diffusivity, and the pressure drop."""

import math

import numpy as np

from ..core import checks
from ..core.types import Array
from .boundary import Part
from .geometry import Geometry
from .readers import Mesh
from .readers.request import Provenance


def eddy_diffusivity(mesh: Mesh, schmidt: float) -> tuple[Array, str]:
    """The eddy viscosity over the turbulent Schmidt number, or an empty array; and that in words."""
    scalars = mesh.scalars
    model = mesh.provenance.turbulence
    is_turbulent = scalars.has_turbulence_fields or model not in ("laminar", Provenance.turbulence)
    if math.isinf(schmidt):
        return np.empty(0), f"{model}; no eddy diffusivity, as asked"

    if scalars.eddy_viscosity is None or not scalars.eddy_viscosity.any():
        if is_turbulent:
            checks.warn(
                "The case is turbulent, but has no eddy viscosity, so only its mean flow mixes: far too little. "
                "Export the kinematic eddy viscosity (nut), or the turbulent viscosity with the density, or k with "
                "epsilon or omega. To do without it, pass schmidt=np.inf."
            )
        return np.empty(0), model

    if "LES" in model or "DES" in model:
        checks.warn(
            "This is a large-eddy simulation, whose eddy viscosity stands only for the eddies smaller than its cells. "
            "The resolved ones do not move here, so mixing is too slow. Use a RANS solution of the case."
        )
    description = f"eddy viscosity from {scalars.viscosity_source}, over the Schmidt number {schmidt:g}"
    prefix = "" if model == Provenance.turbulence else f"{model}; "
    return scalars.eddy_viscosity / schmidt, prefix + description


def pressure_drop(mesh: Mesh, geometry: Geometry, parts: list[Part], density: float | None) -> tuple[float | None, str]:
    """The mean static pressure on the inlets less that on the outlets, both by area; and its unit."""
    scalars = mesh.scalars
    if scalars.pressure is None or not any(part.is_open for part in parts):
        return None, ""

    on_faces = scalars.pressure[mesh.owner]
    for patch in mesh.patches:
        if patch.pressure is not None:
            on_faces[patch.faces] = patch.pressure

    def mean(role: str) -> float:
        faces = np.concatenate([part.faces for part in parts if part.role == role])
        return float(np.average(on_faces[faces], weights=geometry.area[faces]))

    drop = mean("inlet") - mean("outlet")
    density = density or scalars.density
    if not math.isfinite(drop):
        return None, ""
    if not scalars.pressure_is_kinematic:
        return drop, "Pa"
    return (drop, "m^2/s^2") if density is None else (drop * density, "Pa")
