"""Vectors that a file marks as invalid, in a column or variable beside them or by a value that no flow has."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array, Mask
from . import netcdf
from .names import Key, Label, Names, identify, missing, plain

ROLES = ("valid", "invalid")
"""The keys of `names` for a flag that is not zero where a vector is valid, or where it is invalid."""

# What a flag that is not zero means, by its name in lower case and without punctuation.
_MEANINGS = {
    # TSI Insight, ParaView, DaVis, PIVlab, CF, NEMO and ROMS
    "valid": (
        r"chc|vtkvalidpointmask|(?:is)?(?:valid|fluid|wet)|vectortype|typevector|seabinarymask"
        r"|[tuv]mask|mask(?:rho|u|v)"
    ),
    "invalid": r"is(?:nan|invalid|masked|solid|land|outlier)|invalid|masked|solid|outlier|rejected|landbinarymask",
    "either": r"mask|flags?|status|land|land(?:sea)?mask|(?:qc|quality)flags?",
}
_BAD = re.compile(r"(?<!potentially_correctable_)(?:bad|fail|invalid|missing|reject|masked|no_?data)|^(?:land|dry)$")
_ZERO_IS_VALID = ("OpenPIV", "Dantec")  # programs whose flags are known to be 0 at a good vector

# Numbers that programs write for no value without declaring them.
_SENTINELS = np.array([999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 9.99e9, 1e10])
_SENTINEL_RATIO = 10  # a sentinel is this many times larger than any real value


@dataclass(frozen=True)
class Flag:
    """A variable that marks a vector as invalid by one of `codes`; or, with `others`, by any other value."""

    key: Hashable
    codes: tuple[float, ...] = (0,)
    others: bool = False

    def invalid(self, values: Array) -> Mask:
        if self.codes == (0,) and not self.others:
            return ~(values > 0)
        return np.isin(np.nan_to_num(values), self.codes) != self.others


def chosen(found: Mapping[Key, Label], names: Names, where: str) -> dict[Key, str]:
    """The flags among `found`, each with what it means where it is not zero: "valid", "invalid" or "either"."""
    given = [role for role in ROLES if role in names]
    if given:
        keys = identify(found, given, names, where)
        absent = [role for role in given if role not in keys and names[role] is not None]
        if absent:
            raise missing(absent, [label.text for label in found.values()], where)
        return {key: role for role, key in keys.items()}

    meanings: dict[Key, str] = {}
    for key, label in found.items():
        for meaning, pattern in _MEANINGS.items():
            if re.fullmatch(pattern, plain(label.standard_name)) or re.fullmatch(pattern, label.plain):
                meanings.setdefault(key, meaning)
    return meanings


def declared(key: Hashable, variable: xr.Variable) -> Flag | None:
    """The flag that CF's `flag_values` and `flag_meanings` describe, if the variable has them."""
    meanings = netcdf.attribute(variable, "flag_meanings").lower().split()
    codes = netcdf.as_numbers(variable.attrs.get("flag_values"))
    if not meanings or len(meanings) != len(codes):
        return None
    bad = tuple(float(code) for code, meaning in zip(codes, meanings, strict=True) if _BAD.search(meaning))
    return Flag(key, bad)


def inferred(key: Hashable, values: Array, vectors: Array, program: str, where: str) -> Flag | None:
    """The meaning of a flag such as `mask`, which programs use both ways round, from a sample of the `vectors`.

    The invalid side is the one that holds no motion. If neither holds any, the flag has nothing to say.
    """
    marks_valid = Flag(key)
    marks_invalid = Flag(key, others=True)

    is_set = np.nan_to_num(values) != 0
    is_moving = np.nan_to_num(vectors) != 0
    if not is_moving.any():
        return None
    if not is_moving[is_set].any():
        return marks_invalid
    if not is_moving[~is_set].any():
        return marks_valid
    if program in _ZERO_IS_VALID:
        return marks_invalid

    is_mostly_set = is_set.mean() > 0.5
    checks.warn(
        f"{where} has vectors both where {key!r} is zero and where it is not. The fewer, where it is "
        f"{'zero' if is_mostly_set else 'not zero'}, are taken as invalid. Say what a value other than zero means, "
        f"with names={{'valid': {key!r}}} or names={{'invalid': {key!r}}}; or keep all with names={{'invalid': None}}."
    )
    return marks_valid if is_mostly_set else marks_invalid


def sentinels(values: Array) -> Mask:
    """Where values such as -999 or 9999 stand far apart from all the others, and so mean that there is no value.

    >>> sentinels(np.array([0.5, -999, 2])).tolist()
    [False, True, False]
    """
    sizes = np.abs(values)
    suspect = sizes >= _SENTINELS.min()
    if not suspect.any():
        return suspect
    suspect[suspect] = np.isin(sizes[suspect].astype(np.float32), _SENTINELS.astype(np.float32))

    others = sizes[~suspect & np.isfinite(sizes)]
    if not others.size:
        return suspect & (values < 0)
    return suspect & (sizes > _SENTINEL_RATIO * others.max())
