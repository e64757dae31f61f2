"""Find a file's arrays by their names: the velocity, with its unit, and any other field."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...core.types import Array
from ...io.units import kind_of, unit

Names: TypeAlias = Mapping[str, str]
"""The user's choice: {"velocity": a vector's name}, or the names of the components "u", "v" and "w"."""

Arrays: TypeAlias = Mapping[str, Array]

# Patterns are matched against `plain_name`. Where there are several, the best come first.
_VECTORS = (
    "u|velocity",
    "v|vel|uvw|velocit(?:y|ies)(?:field|vectors?)?|(?:fluid|flow|phys)velocity",
)
_STEM = "(?:u|v|vel|(?:fluid|flow|phys)?velocity(?:field)?)"
_MOMENTUM = "(?:momentum|rhou)"
_DENSITY = "(?:sv)?density|rho"
_MEAN = "(?:time)?(?:mean(?:of)?|averaged?|(?:trn)?avg)"

_BRACKETED_UNIT = re.compile(rf"[\[(](?![\dijkxyzuvwr][\])]|{_MEAN})([^\[\]()]*)[\])][\s_]*$", re.IGNORECASE)
_APPENDED_UNIT = re.compile(r"[_ ]((?:[kcmuµμ]?m|ft)(?:[_/p]|[_ ]per[_ ])(?:s|min|h))$")


def _component(direction: str, stem: str = _STEM) -> str:
    return f"{stem}(?:{direction})(?:component)?|(?:{direction})(?:vel|velocity)"


_CARTESIAN = (
    [f"(?:sv|spf)?{letter}|" + _component(f"{letter}|{axis}|{index}") for letter, axis, index in ("uxi", "vyj", "wzk")],
    [_component(index) for index in "012"],
    [_component(index) for index in "123"],
)
_CYLINDRICAL = [
    _component("r|radial"),
    _component("phi|theta|t|swirl|tangential|azimuthal|circumferential"),
    _component("z|axial"),
]
_MOMENTUM_COMPONENTS = [f"{_MOMENTUM}{axis}|{axis}momentum|rho{letter}" for letter, axis in ("ux", "vy", "wz")]


@dataclass(frozen=True)
class Velocity:
    """The velocity that was found among some arrays."""

    values: Array  # of shape (n, 3)
    arrays: tuple[str | None, ...]  # the array that holds each component; None for one that is absent, and taken as 0
    unit: str  # as the names state it, or ""
    is_cylindrical: bool = False  # the components are radial, azimuthal and axial


def find_velocity(arrays: Arrays, names: Names, *, mean: bool = False) -> Velocity | None:
    """The velocity among these arrays, or None. With `mean`, the time-averaged one.

    >>> found = find_velocity({"Velocity[i] (mm/s)": np.ones(4), "Velocity[j] (mm/s)": np.ones(4)}, {})
    >>> found.values[0], found.unit
    (array([1., 1., 0.]), 'mm/s')
    """
    plain = {name: plain_name(name) for name in arrays if "@" not in name}
    if mean:
        plain = {name: re.sub(_MEAN, "", word) for name, word in plain.items() if re.search(_MEAN, word)}
    vectors = {name: word for name, word in plain.items() if arrays[name].shape[1:] in ((2,), (3,))}
    scalars = {name: word for name, word in plain.items() if arrays[name].ndim == 1}

    if names:
        found = _named(arrays, names, scalars)
    else:
        found = _vector(arrays, vectors, _VECTORS) or _from_scalars(arrays, scalars)
    if found is None and not names and find_scalar(arrays, _DENSITY):
        found = _vector(arrays, vectors, [_MOMENTUM]) or _components(arrays, _matches(_MOMENTUM_COMPONENTS, scalars))
    return None if found is None else _per_unit_mass(found, arrays)


def find_scalar(arrays: Arrays, pattern: str) -> str | None:
    """The name of the first scalar array whose `plain_name` matches this regular expression; or None."""
    scalars = (name for name, values in arrays.items() if values.ndim == 1 and "@" not in name)
    return next((name for name in scalars if re.fullmatch(pattern, plain_name(name))), None)


def plain_name(name: str) -> str:
    """In lower case, without punctuation or a unit."""
    return re.sub(r"[^a-z0-9]", "", split_unit(name)[0].lower())


def split_unit(name: str) -> tuple[str, str]:
    """An array's name without its unit, and the unit or "".

    >>> split_unit("Velocity [mm/s]"), split_unit("U_cm_s"), split_unit("Velocity[i]")
    (('Velocity ', 'mm/s'), ('U', 'cm/s'), ('Velocity[i]', ''))
    """
    found = _BRACKETED_UNIT.search(name) or _APPENDED_UNIT.search(name)
    if found is None:
        return name, ""
    return name[: found.start()], re.sub(r"_(s|min|h)$", r"/\1", found[1].strip(" _").replace("_per_", "/"))


def _named(arrays: Arrays, names: Names, scalars: dict[str, str]) -> Velocity | None:
    """The arrays that the user names. Components that are not named are found as usual."""
    if any(name not in arrays for name in names.values()):
        return None
    first = names.get("velocity", names.get("u"))
    if first is not None and arrays[first].shape[1:] in ((2,), (3,)):
        return _from_vector(arrays, first)
    if "velocity" in names or any(arrays[name].ndim != 1 for name in names.values()):
        return None

    chosen = {name: plain_name(name) for name in names.values()}
    others = {name: word for name, word in scalars.items() if name not in chosen}
    if _only_match(_CYLINDRICAL[0], chosen, "u"):
        found = _cylindrical(arrays, chosen | others)
        if found is not None:
            return found

    for patterns in _CARTESIAN:
        components = [
            names.get(letter) or _only_match(pattern, others, letter)
            for letter, pattern in zip("uvw", patterns, strict=True)
        ]
        if components.count(None) < 2:
            return _components(arrays, components)
    return None


def _vector(arrays: Arrays, vectors: dict[str, str], patterns: Iterable[str]) -> Velocity | None:
    for pattern in patterns:
        name = _only_match(pattern, vectors, "velocity")
        if name:
            return _from_vector(arrays, name)
    return None


def _from_vector(arrays: Arrays, name: str) -> Velocity:
    count = arrays[name].shape[1]
    values = np.zeros((len(arrays[name]), 3))
    values[:, :count] = arrays[name]
    return Velocity(values, (name, name, name if count == 3 else None), split_unit(name)[1])


def _from_scalars(arrays: Arrays, scalars: dict[str, str]) -> Velocity | None:
    by_letter = _matches(_CARTESIAN[0], scalars)
    if by_letter.count(None) < 2:
        return _components(arrays, by_letter)
    for patterns in _CARTESIAN[1:]:
        by_number = _matches(patterns, scalars)
        if by_number[0] and by_number[1]:
            return _components(arrays, by_number)
    return _cylindrical(arrays, scalars)


def _cylindrical(arrays: Arrays, scalars: dict[str, str]) -> Velocity | None:
    radial, swirl, axial = _matches(_CYLINDRICAL, scalars)
    found = _components(arrays, [radial, swirl, axial]) if radial and axial else None
    return None if found is None else replace(found, is_cylindrical=True)


def _components(arrays: Arrays, components: list[str | None]) -> Velocity | None:
    """Two or three scalars as one vector, in the first unit that their names state."""
    present = [name for name in components if name]
    if len(present) < 2:
        return None

    units = {name: split_unit(name)[1] for name in present}
    common = next((text for text in units.values() if text), "")
    values = np.zeros((len(arrays[present[0]]), 3))
    for axis, name in enumerate(components):
        if name:
            values[:, axis] = arrays[name]
            if units[name] != common and kind_of(units[name]) == kind_of(common) == "m/s":
                values[:, axis] *= unit(units[name], "u").size / unit(common, "u").size
    return Velocity(values, tuple(components), common)


def _per_unit_mass(found: Velocity, arrays: Arrays) -> Velocity:
    """A momentum divided by the density; any other vector as it is."""
    pattern = "|".join([_MOMENTUM, *_MOMENTUM_COMPONENTS])
    density = find_scalar(arrays, _DENSITY)
    if density is None or not any(re.fullmatch(pattern, plain_name(name)) for name in found.arrays if name):
        return found
    mass = np.asarray(arrays[density], float)[:, None]
    return replace(
        found, values=np.divide(found.values, mass, out=np.zeros_like(found.values), where=mass != 0), unit=""
    )


def _matches(patterns: list[str], scalars: dict[str, str]) -> list[str | None]:
    return [_only_match(pattern, scalars, letter) for letter, pattern in zip("uvw", patterns, strict=True)]


def _only_match(pattern: str, candidates: dict[str, str], role: str) -> str | None:
    matches = [name for name, word in candidates.items() if re.fullmatch(pattern, word)]
    if len(matches) > 1:
        raise ValueError(f"Any of {matches} could be the mesh's {role}. Pass names={{{role!r}: {matches[0]!r}}}.")
    return matches[0] if matches else None
