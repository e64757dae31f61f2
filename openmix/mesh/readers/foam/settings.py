"""What a case's dictionaries in `constant` and `system` say of its regions, solver and turbulence model."""

import re
from pathlib import Path

from .dictionary import Dictionary, is_off, section, text, words
from .file import DamagedCaseError, find, open_parts

_STEADY_SCHEME = re.compile("steadyState|localEuler|CoEuler|SLTS")  # the last three step in a local pseudo-time


def read_settings(case: Path, *names: str) -> Dictionary:
    """The first of these dictionaries that the case has. It is empty if there is none, or we cannot parse it."""
    for name in names:
        path = find(case, name)
        if path is not None:
            try:
                return open_parts(path, case)[0].dictionary()
            except DamagedCaseError:
                return {}
    return {}


def declared_regions(case: Path, kind: str) -> list[str]:
    """The regions that the case declares as "fluid", or as "solid"."""
    properties = read_settings(case, "constant/regionProperties")
    lists = re.findall(rf"\b{kind} (?:\d+ )?\(([^()]*)\)", text(properties, "regions"))
    lists += re.findall(r"\(([^()]*)\)", text(properties, f"{kind}RegionNames"))
    regions = [name.strip('"') for names in lists for name in names.split()]

    solvers = section(read_settings(case, "system/controlDict"), "regionSolvers")  # openfoam.org, from version 11
    return regions + [name for name in solvers if text(solvers, name).startswith("solid") == (kind == "solid")]


def is_steady_solver(case: Path, region: str) -> bool:
    """Whether the case says that its times count iterations."""
    control = read_settings(case, "system/controlDict")
    if "simplefoam" in text(control, "application").lower() and text(control, "deltaT") == "1":
        return True  # those solvers have no time derivative, whatever fvSchemes says

    schemes = section(read_settings(case, f"system/{region}/fvSchemes", "system/fvSchemes"), "ddtSchemes")
    for_velocity = [keyword for keyword in schemes if re.search(r"[(,]U(?:rel)?\)", keyword)]
    return any(_STEADY_SCHEME.search(text(schemes, keyword)) for keyword in for_velocity or ["default"])


def turbulence_model(case: Path, region: str) -> str:
    """Such as "laminar" or "kEpsilon (RAS)"; an empty string if the case does not say."""
    constant = f"constant/{region}"
    properties = read_settings(case, f"{constant}/momentumTransport", f"{constant}/turbulenceProperties")
    family = text(properties, "simulationType").removesuffix("Model")
    if family == "laminar":
        return family

    # Before version 3, each family had a file of its own.
    for candidate in [family] if family else ["RAS", "LES"]:
        entries = section(properties, candidate) or read_settings(case, f"{constant}/{candidate}Properties")
        model = text(entries, "model") or text(entries, f"{candidate}Model")
        if model == "laminar":
            return model
        if model:
            return f"{model} ({candidate}{', switched off' if is_off(entries, 'turbulence') else ''})"
    return family


def constant_density(case: Path, region: str) -> float | None:
    """The entry `rho`, which some incompressible cases have beside their viscosity."""
    constant = f"constant/{region}"
    properties = read_settings(case, f"{constant}/physicalProperties", f"{constant}/transportProperties")
    try:
        return float(words(properties, "rho")[-1])
    except (IndexError, ValueError):
        return None
