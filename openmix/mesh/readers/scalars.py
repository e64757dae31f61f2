"""The eddy viscosity and the pressure, under the names that solvers give them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...core.types import Array, Mask
from .variables import plain_name, split_unit

_C_MU = 0.09  # of the standard k-epsilon model: nu_t = C_mu k^2 / epsilon
_TURBULENT = "turb(?:ulent|ulence)?"

# Patterns are matched against `plain_name`.
_PATTERNS = {
    "kinematic": f"(?:spf)?nu(?:t|sgs)|(?:eddy|{_TURBULENT})kinematicviscosity|kinematic(?:eddy|{_TURBULENT})viscosity"
    "|viscosityeddykinematic",
    "dynamic": f"(?:sv|spf)?mu(?:t|sgs)|(?:eddy|{_TURBULENT})(?:dynamic)?viscosity|viscosity(?:eddy|{_TURBULENT})",
    "k": f"(?:sv)?k|tke|{_TURBULENT}(?:kineticenergy|energykinetic)",
    "epsilon": f"epsilon|ep|svd|{_TURBULENT}(?:eddy)?diss(?:ipation)?(?:rate)?",
    "omega": f"omega|om|svo|specificdiss(?:ipation)?rate|{_TURBULENT}eddyfrequency",
    "density": "(?:sv|spf)?(?:density|rho)",
    "hydrodynamic pressure": "prgh",
    "pressure": "(?:sv|spf)?p|(?:static|phys)?pressure|pressurestatic",
}
_CGNS_OMEGA = "TurbulentDissipationRate"  # elsewhere those words mean epsilon
_PASCALS = {"Pa": 1.0, "hPa": 1e2, "kPa": 1e3, "MPa": 1e6, "mbar": 1e2, "bar": 1e5, "atm": 101_325.0, "psi": 6894.757}


@dataclass(frozen=True)
class Scalars:
    """The fields in a mesh's cells that go with its velocity. Each is None if the file lacks it."""

    eddy_viscosity: Array | None = None  # kinematic
    pressure: Array | None = None
    density: float | None = None
    viscosity_source: str = ""  # the arrays that gave the eddy viscosity
    pressure_name: str = ""
    pressure_is_kinematic: bool = False  # it is divided by the density
    has_turbulence_fields: bool = False

    def mapped(self, change: Callable[[Array], Array]) -> "Scalars":
        """With a function applied to each field."""
        fields = (None if values is None else change(values) for values in (self.eddy_viscosity, self.pressure))
        eddy_viscosity, pressure = fields
        return replace(self, eddy_viscosity=eddy_viscosity, pressure=pressure)

    def only(self, kept: Mask) -> "Scalars":
        return self.mapped(lambda values: values[kept])

    def scaled(self, speed: float) -> "Scalars":
        """In a file whose speeds are in mm/s, say, kinematic quantities are in mm^2/s and mm^2/s^2."""
        scaled = self.mapped(lambda values: values * speed**2)
        return scaled if self.pressure_is_kinematic else replace(scaled, pressure=self.pressure)


def roles_of(names: Iterable[str]) -> dict[str, str]:
    """For each role that some array has, the name of the first such array.

    >>> roles_of(["U", "Eddy Viscosity [Pa s]", "SV_K", "T"])
    {'dynamic': 'Eddy Viscosity [Pa s]', 'k': 'SV_K'}
    """
    found: dict[str, str] = {}
    for name in names:
        roles = (role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, plain_name(name)))
        role = "omega" if name == _CGNS_OMEGA else next(roles, None)
        if role is not None:
            found.setdefault(role, name)
    return found


def find_scalars(names: Iterable[str], read: Callable[[str], Array]) -> Scalars:
    """From the names of a file's scalar arrays, and a function that reads one of them in the cells."""
    roles = roles_of(names)
    density = read(roles["density"]) if "density" in roles else None
    viscosity, source = _eddy_viscosity(roles, read, density)

    pressure_name = roles.get("hydrodynamic pressure", roles.get("pressure", ""))
    pressure = read(pressure_name) * _PASCALS.get(split_unit(pressure_name)[1], 1.0) if pressure_name else None
    return Scalars(
        eddy_viscosity=None if viscosity is None else np.maximum(np.nan_to_num(viscosity, posinf=0), 0),
        pressure=pressure,
        density=None if density is None else float(np.nanmedian(density)),
        viscosity_source=source,
        pressure_name=pressure_name,
        pressure_is_kinematic=pressure_name in ("p", "p_rgh") and density is None,  # as OpenFOAM exports it
        has_turbulence_fields=bool({"dynamic", "epsilon"} & set(roles)) or roles.get("k", "k") != "k",
    )


def _eddy_viscosity(
    roles: dict[str, str], read: Callable[[str], Array], density: Array | None
) -> tuple[Array | None, str]:
    """The kinematic eddy viscosity from the most direct of the fields, and their names."""
    if "kinematic" in roles:
        return read(roles["kinematic"]), roles["kinematic"]

    with np.errstate(divide="ignore", invalid="ignore"):
        if "dynamic" in roles and density is not None:
            return read(roles["dynamic"]) / density, f"{roles['dynamic']} over {roles['density']}"
        if {"k", "epsilon"} <= set(roles):
            return _C_MU * read(roles["k"]) ** 2 / read(roles["epsilon"]), f"{roles['k']} and {roles['epsilon']}"
        if {"k", "omega"} <= set(roles):
            return read(roles["k"]) / read(roles["omega"]), f"{roles['k']} and {roles['omega']}"
    return None, ""
