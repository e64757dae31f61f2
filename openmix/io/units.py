"""Units as files spell them. Pint knows the words; this module takes the spellings apart."""

import math
import re
import unicodedata
from collections import defaultdict
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pint


class Unit(NamedTuple):
    """`size` times the base unit `kind`.

    The kinds are "m", "degrees", "pixel", "s", "m/s", "pixel/s", "m/frame", and "" for none. A velocity of the kind
    "pixel" is in pixels a frame, and a time of no kind may count frames.
    """

    kind: str
    size: float


PER_FRAME = {"pixel": "pixel/s", "m/frame": "m/s"}
"""The kinds of velocity that are displacements between two images, and what they become once that time is known."""

_NO_UNIT = ("", "1", "-", "none", "dimensionless", "nondimensional", "a.u.", "utc", "frame", "frames")
_TEMPERATURE = re.compile(r"(deg(rees?)?|°)[ _]?(c|k|f|celsius|kelvin|fahrenheit)")
_ANGLE = re.compile(r"(decimal[ _])?deg|°")
_BACKWARD_ANGLE = re.compile(r"(deg(rees?)?|°)[ _]?(w|west|south)|(deg(rees?)?[ _]|° ?)s")
_BARE_FACTOR = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?")
_FACTOR = re.compile(rf"({_BARE_FACTOR.pattern})[ *]*(\D.*)")
_TERM = re.compile(r"[ .*·_]*(/?) *([^\W\d_]+) *(-?\d)?")

# Each kind, by its powers of (length, pixel, time, frame).
_KINDS: dict[tuple[float, ...], str] = {
    (1, 0, 0, 0): "m",
    (0, 1, 0, 0): "pixel",
    (0, 0, 1, 0): "s",
    (1, 0, -1, 0): "m/s",
    (0, 1, -1, 0): "pixel/s",
    (0, 1, 0, -1): "pixel",
    (1, 0, 0, -1): "m/frame",
}
_DIMENSIONS = ("[length]", "[pixel]", "[time]", "[frame]")

# Pint lacks the words of imaging. It also takes most of a second to start, so the commonest words are listed here.
_WORDS = {
    **dict.fromkeys(("px", "pix", "pixel", "pixels"), ("[pixel]", 1.0)),
    **dict.fromkeys(("frame", "frames", "dt", "deltat"), ("[frame]", 1.0)),
    "m": ("[length]", 1.0),
    "cm": ("[length]", 0.01),
    "mm": ("[length]", 0.001),
    **dict.fromkeys(("s", "seconds"), ("[time]", 1.0)),
    **dict.fromkeys(("h", "hours"), ("[time]", 3600.0)),
    "days": ("[time]", 86400.0),
}

# Pint reads nearly any short word as some unit ("rms" is rontometres). Where nothing else marks a word as a unit, as
# in the header "x_mm", only these count.
_LENGTH_WORD = r"(?:[kcmnuμ]?m|(?:kilo|centi|milli|micro)?met(?:er|re)s?|microns?|in|ft|px|pix|pixels?)"
_TIME_WORD = r"(?:[muμ]?s|secs?|(?:milli)?seconds?|min|minutes?|h|hrs?|hours?|d|days?|frame|dt|deltat)"
_SPEED_WORD = rf"{_LENGTH_WORD}(?: ?/ ?| per |_per_){_TIME_WORD}|{_LENGTH_WORD}[ .*]?{_TIME_WORD}(?:\^|\*\*)?-1"
_EVIDENT = re.compile(rf"{_LENGTH_WORD}|{_TIME_WORD}|{_SPEED_WORD}|knots?|kt|[cm]?mps|°[ensw]?|deg(?:rees?)?(?:_\w+)?")


def unit(text: object, role: str) -> Unit:
    """The unit that `text` spells, in any letter case. `role` is its key in the argument `units`, for the error.

    A number in front scales it, which is how a calibration is given.

    >>> unit("cm s-1", "u")
    Unit(kind='m/s', size=0.01)
    >>> unit("0.5 mm", "x")
    Unit(kind='m', size=0.0005)
    """
    found = _parsed(_plain(text))
    if found is None:
        raise ValueError(
            f"The unit of {role} is {text!r}, which is unknown as a length, a time or a speed. "
            f"Pass units={{{role!r}: ...}}, or '' for none."
        )
    return found


def kind_of(text: str) -> str | None:
    """The kind of the unit that `text` spells, or None if it is no length, time or speed."""
    found = _parsed(_plain(text))
    return None if found is None else found.kind


def is_evident(text: str) -> bool:
    """Whether this is a unit even with no brackets around it."""
    return _EVIDENT.fullmatch(_plain(text)) is not None


def _plain(text: object) -> str:
    plain = unicodedata.normalize("NFKC", str(text)).strip().lower()  # superscripts become digits
    plain = plain.replace("â", "")  # what is left of µ or ° when UTF-8 is taken for a Windows code page
    return plain.replace("\N{MINUS SIGN}", "-")


def _parsed(text: str) -> Unit | None:
    if text in _NO_UNIT:
        return Unit("", 1.0)
    if _BARE_FACTOR.fullmatch(text):
        return Unit("", float(text)) if float(text) else None
    if text in ("rad", "radian", "radians"):
        return Unit("degrees", math.degrees(1))
    if _TEMPERATURE.fullmatch(text):
        return None
    if _ANGLE.match(text) and "/" not in text:
        return Unit("degrees", -1.0 if _BACKWARD_ANGLE.fullmatch(text) else 1.0)

    size = 1.0
    scaled = _FACTOR.fullmatch(text)
    if scaled:
        size = float(scaled[1])
        text = scaled[2]

    text = re.sub(r"[ _]per[ _]", "/", text)
    text = re.sub(r"\*\*|[\^{}()]", "", text)
    text = re.sub(r"^([kcm]?m)(?:s-1|ps)$", r"\1/s", text)  # "ms-1" is never meant as one over a millisecond
    if size == 0 or not text or _TERM.sub("", text):
        return None

    powers: defaultdict[str, float] = defaultdict(float)
    for slash, word, exponent in _TERM.findall(text):
        meaning = _word(word)
        if meaning is None:
            return None
        dimensions, word_size = meaning
        power = int(exponent or 1)
        if slash:
            power = -power
        size *= word_size**power
        for name, count in dimensions.items():
            powers[name] += power * count

    length, pixel, time, frame = (powers.pop(name, 0) for name in _DIMENSIONS)
    kind = _KINDS.get((length, pixel, time, frame))
    if kind is None or any(powers.values()):
        return None
    return Unit(kind, size)


@cache
def _word(word: str) -> tuple[dict[str, float], float] | None:
    """The dimensions of one word, and its size in SI units."""
    if word in _WORDS:
        dimension, size = _WORDS[word]
        return {dimension: 1}, size

    import pint

    registry = _registry()
    try:
        quantity = registry.Quantity(1.0, registry.get_name(word)).to_base_units()
    except (pint.PintError, ValueError):
        return None
    dimensions = {str(name): complex(power).real for name, power in quantity.dimensionality.items()}
    return dimensions, float(f"{quantity.magnitude:.15g}")  # a foot is 0.3048, and not 0.30479999999999996


@cache
def _registry() -> "pint.UnitRegistry":
    import pint

    return pint.UnitRegistry()
