"""Which of a file's arrays is the velocity."""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...core.types import Array

Names: TypeAlias = Mapping[str, str]
"""The user's choice: {"velocity": a vector's name}, or the names of the components "u", "v" and "w"."""

# Matched against names in lower case, without punctuation or a unit in brackets. The best come first.
_VECTORS = ("u|velocity", "v|vel|velocit(?:y|ies)(?:field|vectors?)?|(?:fluid|flow)velocity", "umean|meanvelocity")
_COMPONENT = (
    "(?:sv|spf)?{letter}|(?:u|v|vel|velocity|velocityfield)(?:{axis}|{letter}|{index})(?:component)?"
    "|(?:{axis}|{letter})vel(?:ocity)?"
)
_AXES = {"u": "x", "v": "y", "w": "z"}


def find_velocity(arrays: Mapping[str, Array], names: Names) -> Array | None:
    """The velocity among these arrays, of shape (n, 3); or None if it is not there."""
    vectors = [name for name, values in arrays.items() if values.shape[1:] in ((2,), (3,))]
    scalars = [name for name, values in arrays.items() if values.ndim == 1]

    chosen = names.get("velocity", names.get("u"))
    if chosen in vectors:
        return _three_components(arrays[chosen])
    if "velocity" in names:
        return None

    if not names:
        for pattern in _VECTORS:
            name = _only_match(pattern, vectors, "velocity")
            if name:
                return _three_components(arrays[name])

    components = []
    for index, (letter, axis) in enumerate(_AXES.items()):
        pattern = _COMPONENT.format(letter=letter, axis=axis, index=index)
        name = names.get(letter) or _only_match(pattern, scalars, letter)
        if name in scalars:
            components.append(arrays[name])
        elif letter != "w" or letter in names:
            return None
    return _three_components(np.stack(components, axis=1))


def _only_match(pattern: str, candidates: list[str], role: str) -> str | None:
    matches = [name for name in candidates if re.fullmatch(pattern, _plain(name))]
    if len(matches) > 1:
        raise ValueError(f"Any of {matches} could be the mesh's {role}. Pass names={{{role!r}: {matches[0]!r}}}.")
    return matches[0] if matches else None


def _plain(name: str) -> str:
    without_unit = re.sub(r"[\[(]\D[^\])]*[\])]\s*$", "", name)
    return re.sub(r"[^a-z0-9]", "", without_unit.lower())


def _three_components(values: Array) -> Array:
    velocity = np.zeros((len(values), 3))
    velocity[:, : values.shape[1]] = values
    return velocity
