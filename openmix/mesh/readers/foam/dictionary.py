"""The entries of an OpenFOAM dictionary, and the ways to look them up."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ....core.types import Array

Entry: TypeAlias = list[str | Array]
"""The words between a keyword and its semicolon. A long list of numbers is one array."""

Dictionary: TypeAlias = dict[str, "Entry | Dictionary"]

_OFF = ("no", "n", "off", "false", "f", "none", "0")


def words(dictionary: Dictionary, keyword: str) -> list[str]:
    """An entry's words and brackets; none if there is no such entry."""
    entry = dictionary.get(keyword)
    return [word for word in entry if isinstance(word, str)] if isinstance(entry, list) else []


def text(dictionary: Dictionary, keyword: str) -> str:
    """An entry's words, joined by spaces."""
    return " ".join(words(dictionary, keyword))


def listed(dictionary: Dictionary, keyword: str) -> list[str]:
    """The items of a list such as `2(inlet outlet)`."""
    found = words(dictionary, keyword)
    items = found[found.index("(") :] if "(" in found else found
    return [word for word in items if word not in ("(", ")")]


def numbers(dictionary: Dictionary, keyword: str) -> Array | None:
    """The numbers of an entry such as `2`, `constant 2` or `uniform (1 0 0)`. None if it holds anything else."""
    for word in dictionary.get(keyword, []):
        if isinstance(word, np.ndarray):
            return word

    items = listed(dictionary, keyword)
    if items[:1] in (["uniform"], ["constant"]):
        items = items[1:]
    if not items or any(word.startswith("#") for word in words(dictionary, keyword)):
        return None
    try:
        return np.array(items, float)
    except ValueError:
        return None


def is_off(dictionary: Dictionary, keyword: str) -> bool:
    return text(dictionary, keyword) in _OFF


def matches(pattern: str, name: str) -> bool:
    """Whether a word is this name, or is a regular expression, in quotes, that matches it."""
    if not pattern.startswith('"'):
        return pattern == name
    try:
        return re.fullmatch(pattern.strip('"'), name) is not None
    except re.error:
        return False


def section(dictionary: Dictionary, name: str, groups: Sequence[str] = ()) -> Dictionary:
    """An inner dictionary, or an empty one.

    As in OpenFOAM, the name outranks its groups, and those outrank regular expressions. Among equals the last counts.
    """
    latest_first = list(reversed(dictionary))
    by_group = [key for key in latest_first if key in groups]
    by_pattern = [key for key in latest_first if matches(key, name)]
    for key in [name, *by_group, *by_pattern]:
        found = dictionary.get(key)
        if isinstance(found, dict):
            return found
    return {}


def merge(target: Dictionary, additions: Dictionary) -> None:
    """Add entries. An inner dictionary that is there already is extended, and any other entry is replaced."""
    for keyword, addition in additions.items():
        if isinstance(addition, dict):
            present = target.get(keyword)
            inner = present if isinstance(present, dict) else {}
            merge(inner, addition)
            target[keyword] = inner
        else:
            target[keyword] = addition


def macro_value(macro: str, scopes: Sequence[Dictionary]) -> Entry | Dictionary | None:
    """What a macro such as `$name`, `${../name}` or `$:outer.name` stands for. The innermost scope comes last."""
    name = macro.removeprefix("$").strip("{}")
    if name.startswith((":", "!", "/")):
        scopes = scopes[:1]
    elif name.startswith(".."):
        levels = name.count("../") or len(name) - len(name.lstrip(".")) - 1
        scopes = scopes[: max(len(scopes) - levels, 1)]
    name = name.lstrip(":!/.")

    for scope in reversed(scopes):
        if name in scope:
            return scope[name]
        *outer, last = re.split("[./]", name)
        for keyword in outer:
            scope = section(scope, keyword)
        found = scope.get(last) or section(scope, last)
        if found:
            return found
    return None
