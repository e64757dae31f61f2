"""Convert a mesh to metres and seconds, by the argument `units` or by the units that its file states."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import checks
from ...io.units import kind_of, unit
from .mesh import Mesh

LENGTH_KEYS = ("length", "x", "y", "z")
SPEED_KEYS = ("velocity", "u", "v", "w")

_LARGEST_LIKELY = 1.0  # in metres: a larger mesh whose speeds are in mm/s or the like may have its lengths in mm too


@dataclass(frozen=True)
class UnitNames:
    """Units as they are spelt; "" for one that is not given."""

    length: str = ""
    speed: str = ""


def given_units(units: dict[str, str]) -> UnitNames:
    """The argument `units`, checked."""
    return UnitNames(_one_unit(units, LENGTH_KEYS, "m"), _one_unit(units, SPEED_KEYS, "m/s"))


def in_si_units(mesh: Mesh, given: UnitNames, stated: UnitNames, where: str) -> Mesh:
    """The user's units outrank the file's, with a warning where they differ."""
    length, length_source = _chosen(given.length, stated.length, "x", "m", where)
    speed, speed_source = _chosen(given.speed, stated.speed, "u", "m/s", where)
    if length_source == speed_source == "assumed":
        return mesh

    size = float(np.ptp(mesh.points, axis=0).max())
    if length_source == "assumed" and not given.speed and unit(speed, "u").size != 1 and size > _LARGEST_LIKELY:
        checks.warn(
            f"{where} gives its velocity in {speed}, and no unit of length. Its lengths are taken as metres, which "
            f"makes it {size:.3g} m long. Pass units='mm' or the like, or units='m' if that is right."
        )
    scaled = mesh.scaled(unit(length, "x").size, unit(speed, "u").size)
    description = f"{length}, {length_source}; {speed}, {speed_source}"
    return replace(scaled, provenance=replace(mesh.provenance, units=description))


def _one_unit(units: dict[str, str], keys: tuple[str, ...], base: str) -> str:
    """The one unit that is given under any of these keys, or ""."""
    by_size = {}
    for key in units.keys() & set(keys):
        kind, size = unit(units[key], key)
        if kind not in (base, "") or size <= 0:
            raise ValueError(f"The unit of {key} is {units[key]!r}. Pass one that converts to {base}.")
        by_size[size] = units[key] or base
    if len(by_size) > 1:
        raise ValueError(f"units differs among {', '.join(keys)}. A mesh has one unit for all axes: give it once.")
    return next(iter(by_size.values()), "")


def _chosen(given: str, stated: str, key: str, base: str, where: str) -> tuple[str, str]:
    """The unit to use, and where it comes from."""
    is_understood = bool(stated) and kind_of(stated) == base
    if given:
        if is_understood and not math.isclose(unit(given, key).size, unit(stated, key).size):
            checks.warn(
                f"{where} states the unit {stated!r}, but units= has {given!r}, which is used. "
                "Leave it out to use the file's."
            )
        return given, "as given"
    if is_understood:
        return stated, "as the file states"

    # Brackets after the name of a velocity may hold any remark. A slash marks a unit.
    if stated and (key == "x" or "/" in stated):
        checks.warn(
            f"{where} states the unit {stated!r}, which does not convert to {base}. It is taken as {base}. "
            f"Pass its size, as with units={{{key!r}: '0.1 {base}'}}."
        )
    return base, "assumed"
