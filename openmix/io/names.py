"""Which column or variable plays which role: x, y, z, t, u, v, w, or a track's id."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from ..core import checks
from . import units

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

Names: TypeAlias = Mapping[str, Hashable]
"""The argument `names`: for a role, a name or a column's number; or None if nothing plays it."""


@dataclass(frozen=True)
class Label:
    """What a file says about one column or variable."""

    text: str  # as written, such as "x [mm]"
    name: str  # without the unit
    unit: str = ""
    standard_name: str = ""
    stated_role: str = ""  # the role that its attributes give it, which outranks a guess from its name

    @classmethod
    def of(cls, text: str) -> "Label":
        name, unit = split_label(text)
        return cls(text, name, unit)

    @property
    def plain(self) -> str:
        return plain(self.name)

    @property
    def is_geographic(self) -> bool:
        """Whether it is called a longitude or a latitude."""
        return any(_GEOGRAPHIC.fullmatch(word) for word in (self.plain, self.standard_name))

    @property
    def position_unit(self) -> str:
        """The stated unit; failing that, degrees for a longitude or a latitude."""
        return "degrees" if self.is_geographic and not self.unit else self.unit


def _position(axis: str, number: int, *others: str) -> str:
    suffixed = rf"{axis}(?:coord|coordinate|pos|position|c)?"
    indexed = rf"(?:points|coordinates?|position|pos|centroid)(?:{number}|{axis})"
    return "|".join([suffixed, indexed, *others])


def _component(part: str, axis: str, index: str, compass: str, others: str) -> str:
    suffixed = rf"{part}(?:o|gos|vel|velocity|cur|mean|avg|10|component|{compass})?|water{part}"
    indexed = rf"(?:u|v|vel|velocity|umean|meanvelocity|flow)(?:{axis}|{part}|{index})"
    worded = rf"{axis}vel(?:ocity)?|{axis}wind|velocity(?:field)?{axis}component"
    described = rf".*(?:{compass}|seawater{axis}|{axis}seawater).*(?:velocity|current|wind)"
    return f"{suffixed}|{indexed}|{worded}|{described}|{others}"


COUNTERS = ("frame", "framenumber", "timestep", "zonenumber")
"""Names of a time that only counts the snapshots."""

# The points of a staggered grid, as MITgcm, MOM, ROMS, NEMO, WRF and others name them.
_STAGGERED = "(?:[uvwtgqhf]|p1|rho|stag|faces?|edges?|cent(?:er|re)s?)"
_STAGGERED_LONGITUDE = f"(?:(?:nav|geo)?lon|longitude|glam){_STAGGERED}|xlong[uv]?"
_STAGGERED_LATITUDE = f"(?:(?:nav|geo)?lat|latitude|gphi){_STAGGERED}|xlat[uv]?"

# For each role, its names in lower case and without punctuation. A later pattern counts only if no earlier one is met.
_PATTERNS = {
    "x": [_position("x", 0, "(?:nav)?lon|long|longitude"), f"x{_STAGGERED}", _STAGGERED_LONGITUDE],
    "y": [_position("y", 1, "(?:nav)?lat|latitude"), f"y{_STAGGERED}", _STAGGERED_LATITUDE],
    "z": [_position("z", 2), "depth[uvwtp]?", "height", "level", f"z(?:l|{_STAGGERED})"],
    "t": [
        "validtime",
        "time|timecounter|oceantime|xtime|datetime|timestamp|(?:solution|flow|physical)time",
        "t",
        "date",
        "|".join(COUNTERS),
    ],
    "u": [_component("u", "x", "0|i", "eastward", "vozocrtx")],
    "v": [_component("v", "y", "1|j", "northward", "vomecrty")],
    "w": [_component("w", "z", "2|k", "upward|downward", "vovecrtz")],
    "id": [
        "(?:track|traj|trajectory)(?:id|number|no|index)?",
        "(?:particle|drifter|buoy|float)(?:id|number|no|index)?",
        "id",
        "platform(?:id|code|number)|wmo",
    ],
}
_GEOGRAPHIC = re.compile(f"(?:nav)?(?:lon|lat)|long|longitude|latitude|{_STAGGERED_LONGITUDE}|{_STAGGERED_LATITUDE}")
_PARTNERS = {"x": "y", "y": "x", "z": "x", "u": "v", "v": "u", "w": "u"}
_MAGNITUDE = re.compile(r"\|.+\||['\N{PRIME}]$")  # |V| is a speed, and u' a fluctuation
_BRACKETED = re.compile(r"(.+?)\s*(?:\[\s*([^\[\]]*?)\s*\]|\(\s*([^()]*?)\s*\))")
_INDEX = re.compile(r"\d+|[ijxyz]|k", re.IGNORECASE)


def plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def split_label(label: str) -> tuple[str, str]:
    """A header as its name and its unit.

    >>> split_label("Velocity[i] (m/s)"), split_label("x_mm"), split_label("x (mm)[mm]")
    (('Velocity[i]', 'm/s'), ('x', 'mm'), ('x', 'mm'))
    """
    label = label.strip()
    bracketed = _BRACKETED.fullmatch(label)
    if bracketed:
        name = bracketed[1]
        unit = bracketed[2] or bracketed[3] or ""
        is_kelvin = unit.lower() == "k" and not plain(name).startswith(("u", "v"))
        if _INDEX.fullmatch(unit) and not is_kelvin:
            return label, ""
        shorter, repeated = split_label(name)
        return (shorter if units.is_evident(repeated) else name), unit

    for gap in re.finditer(r"(?:[\s_,/]|\bin\b)+", label):
        name = label[: gap.start()]
        unit = label[gap.end() :]
        if name and units.is_evident(unit) and unit.lower() not in ("d", "h"):
            return name, unit
    return label, ""


def role_of(word: str) -> str:
    """The role that a name suggests, or "" for none."""
    for role, patterns in _PATTERNS.items():
        if any(re.fullmatch(pattern, plain(word)) for pattern in patterns):
            return role
    return ""


def identify(found: Mapping[Key, Label], roles: Iterable[str], given: Names, where: str) -> dict[str, Key]:
    """The key of `found` that plays each role, for the roles that some key plays.

    What the user has `given` stands. Where several keys could play a role, the error gives the `names` that settle it.
    """
    named = {role: _named(found, name) for role, name in given.items()}
    taken = {key for keys in named.values() for key in keys}
    free = {key: label for key, label in found.items() if key not in taken}
    candidates = {role: named[role] if role in named else _candidates(free, role) for role in roles}

    # Of Vy and V, the one that goes with Vx.
    for role, keys in candidates.items():
        partners = candidates.get(_PARTNERS.get(role, ""), [])
        if len(keys) > 1 and len(partners) == 1:
            alike = [key for key in keys if _are_alike(found[key].name, found[partners[0]].name)]
            candidates[role] = alike or keys

    unsettled = {role: keys for role, keys in candidates.items() if len(keys) > 1}
    if unsettled:
        raise _ambiguous(found, unsettled, where)
    return {role: keys[0] for role, keys in candidates.items() if keys}


def _named(found: Mapping[Key, Label], name: Hashable) -> list[Key]:
    """The keys that the user means by `name`: those spelt exactly so, or else in any letter case."""
    if name is None:
        return []
    exact = [key for key, label in found.items() if name in (key, label.text)]
    wanted = str(name).strip().lower()
    loose = [
        key
        for key, label in found.items()
        if wanted in (str(key).lower(), label.text.lower(), label.name.lower(), label.standard_name.lower())
    ]
    return exact or loose


def _candidates(found: Mapping[Key, Label], role: str) -> list[Key]:
    stated = [key for key, label in found.items() if label.stated_role == role]
    unstated = {key: label for key, label in found.items() if not label.stated_role and _could_be(label, role)}

    guessed: list[Key] = []
    for pattern in _PATTERNS[role]:
        guessed = [key for key, label in unstated.items() if re.fullmatch(pattern, label.plain)]
        if guessed:
            break

    # A stated axis outranks a name. A stated component does not: it may be the wind beside the current.
    if stated and role not in "uvw":
        guessed = []
    keys = stated + guessed

    # Beside t, T is a temperature.
    if role == "t" and any(found[key].name == "t" for key in keys):
        keys = [key for key in keys if found[key].name != "T"]

    # Dantec gives x as a count of nodes, in pixels and in millimetres.
    if len(keys) > 1 and len({found[key].plain for key in keys}) == 1:
        best = max(_calibration(found[key]) for key in keys)
        keys = [key for key in keys if _calibration(found[key]) == best]
    return keys


def _could_be(label: Label, role: str) -> bool:
    if _MAGNITUDE.search(label.name):
        return False
    if role == "t" and label.plain == "t" and " since " not in label.unit.lower():
        return units.kind_of(label.unit) in ("s", "")  # and not a temperature
    return True


def _calibration(label: Label) -> int:
    """How well a unit serves: a speed or a length better than pixels, and those better than none."""
    order: list[str | None] = [None, "", "pixel", "pixel/s", "m/frame", "m", "m/s"]
    kind = units.kind_of(label.unit)
    return order.index(kind) if kind in order else order.index("m")


def _are_alike(name: str, other: str) -> bool:
    """Whether two names differ in one character, and not in its case."""
    if len(name) != len(other):
        return False
    differences = [(mine, theirs) for mine, theirs in zip(name, other, strict=True) if mine != theirs]
    return len(differences) == 1 and differences[0][0].isupper() == differences[0][1].isupper()


def _ambiguous(found: Mapping[Key, Label], unsettled: Mapping[str, list[Key]], where: str) -> ValueError:
    doubts = []
    example: dict[str, Hashable] = {}
    for role, keys in unsettled.items():
        texts = [found[key].text for key in keys]
        doubts.append(f"{texts}, and any could be {role}")
        example[role] = texts[0] if texts.count(texts[0]) == 1 else keys[0]
    return ValueError(f"{where} has {'; and '.join(doubts)}. Pass names={example}, or the others.")


def missing(roles: Sequence[str], found: Iterable[object], where: str) -> ValueError:
    """The error for roles that nothing in `found` plays."""
    example = ", ".join(f"{role!r}: ..." for role in roles)
    return ValueError(
        f"{where} has {list(found)}, and we cannot tell which is {', '.join(roles)}. Pass names={{{example}}}."
    )


def options(name: str, given: Mapping[str, Value] | None, roles: Sequence[str]) -> dict[str, Value]:
    """The argument `names` or `units`, checked."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} is {given!r}. Pass a dict with keys from {', '.join(roles)}.")
    return {checks.choice(f"A key of {name}", key, roles): value for key, value in given.items()}
