"""Which column or variable is which, and in what units."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..core import checks

_VECTOR = r"(?:u|v|vel|velocity|umean|meanvelocity|flow)"
_PATTERNS = {
    **{
        axis: rf"{axis}(?:coord|coordinate|pos|position|c)?|(?:points|coordinates?|position|pos)(?:{k}|{axis})|{more}"
        for k, (axis, more) in enumerate(
            [("x", "(?:nav)?lon|long|longitude"), ("y", "(?:nav)?lat|latitude"), ("z", "depth[uvwtp]?|level|height")]
        )
    },
    "t": r"t|time|timecounter|oceantime|validtime|date|datetime|timestamp",
    **{
        part: rf"{part}(?:o|gos|vel|velocity|cur|mean|10)?|water{part}|{_VECTOR}(?:{axis}|{part}|{k})"
        rf"|{axis}vel(?:ocity)?|{nemo}|.*(?:{compass}|seawater{axis}).*(?:velocity|current|wind)"
        for k, (part, axis, nemo, compass) in enumerate(
            [("u", "x", "vozocrtx", "eastward"), ("v", "y", "vomecrty", "northward"), ("w", "z", "vovecrtz", "upward")]
        )
    },
    "id": r"id|traj|trajectory|(?:track|particle|drifter|trajectory)(?:id|number)?",
}
_LENGTHS = {"m": 1, "meter": 1, "metre": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
_LENGTHS |= {"micron": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_LENGTHS |= {
    f"{p}{m}": _LENGTHS[s] for p, s in [("kilo", "km"), ("centi", "cm"), ("milli", "mm")] for m in ("meter", "metre")
}
_TIMES = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60, "minute": 60}
_TIMES |= {"millisecond": 1e-3, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def split_label(label: str) -> tuple[str, str]:
    """A header such as "x [mm]", "u (m/s)" or "U m/s", as its name and its unit."""
    label = label.strip()
    if match := re.fullmatch(r"(.+?)\s*[\[(]\s*(\D[^\])]*?)\s*[\])]", label):
        return match[1], match[2]
    if (match := re.fullmatch(r"(.+?)[\s_]+(\S+)", label)) and _known(match[2]) and match[2].lower() not in ("d", "h"):
        return match[1], match[2]
    return label, ""


def _known(text: str) -> bool:
    try:
        return bool(unit(text, "")[0])
    except ValueError:
        return False


def identify(
    found: Mapping[Any, Sequence[str]], roles: Sequence[str], given: Mapping[str, Any], where: str
) -> dict[str, Any]:
    """The key of `found` that plays each role. Each key comes with its names, the most telling first."""
    result = {}
    for role in roles:
        if role in given:
            wanted = str(given[role]).lower()
            matches = [k for k, labels in found.items() if wanted in (str(k).lower(), *map(str.lower, labels))]
            matches = [k for k in matches if k == given[role]] or matches
        else:
            taken = {str(name).lower() for name in given.values()}
            free = {
                k: labels for k, labels in found.items() if taken.isdisjoint([str(k).lower(), *map(str.lower, labels)])
            }
            plain = {k: [re.sub(r"[^a-z0-9]", "", label.lower()) for label in labels] for k, labels in free.items()}
            matches = [
                k for k, labels in plain.items() if any(re.fullmatch(_PATTERNS[role], label) for label in labels)
            ]
        if len(matches) > 1:
            options = [found[k][0] for k in matches]
            raise ValueError(
                f"{where} has {options}, and any could be {role}. Pass names={{{role!r}: {options[0]!r}}}."
            )
        if matches:
            result[role] = matches[0]
    return result


def missing(roles: Sequence[str], found: Sequence[Any], where: str) -> ValueError:
    example = ", ".join(f"{role!r}: ..." for role in roles)
    return ValueError(
        f"{where} has {list(found)}, and we cannot tell which is {', '.join(roles)}. Pass names={{{example}}}."
    )


def options(name: str, given: Any, roles: Sequence[str]) -> dict[str, Any]:
    """The argument `names` or `units`, checked."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} is {given!r}. Pass a dict with keys from {', '.join(roles)}.")
    return {checks.choice(f"A key of {name}", key, roles): value for key, value in (given or {}).items()}


def unit(text: Any, role: str) -> tuple[str, float]:
    """A unit's kind ("m", "m/s", "s", "degrees", "pixel", "pixel/s", or "" for none) and its size in that."""
    plain = str(text).strip().lower()
    if plain in ("", "1", "-", "none", "dimensionless", "nondimensional", "a.u."):
        return "", 1.0
    if plain.startswith(("deg", "°")):
        return "degrees", 1.0
    if plain in ("knot", "knots", "kt"):
        return "m/s", 1852 / 3600
    per = re.fullmatch(r"(\w+)\s*(?:/|\bper\b)\s*(\w+)|(\w+)[\s.*]+([^\W\d]+)(?:\^|\*\*)?-1|([ck]?m|mm)(s)-1", plain)
    top, bottom = [part for part in per.groups() if part] if per else (plain, "")

    def lookup(word: str, table: Mapping[str, float]) -> float | None:
        return table.get(word) or (table.get(word[:-1]) if len(word) > 3 and word.endswith("s") else None)

    time = lookup(bottom, _TIMES)
    if top in ("px", "pix", "pixel", "pixels") and (time or bottom in ("", "frame", "dt")):
        return ("pixel/s", 1 / time) if time else ("pixel", 1.0)
    if not bottom and (seconds := lookup(top, _TIMES)):
        return "s", seconds
    if (length := lookup(top, _LENGTHS)) and (time or not bottom):
        return ("m/s", length / time) if time else ("m", length)
    raise ValueError(f"The unit of {role} is {text!r}, which is unknown. Pass units={{{role!r}: ...}}, or '' for none.")
