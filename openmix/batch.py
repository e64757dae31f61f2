"""The parameters of the papermill notebooks: checked, and turned into a mixer and its settings."""

import ast
import inspect
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import xarray as xr

from . import checks
from .mixer import Mixer
from .mixers import MIXERS
from .sources import stripes
from .sweeps import sweep as _sweep
from .transfer import ulam

_SETTINGS = list(inspect.signature(ulam).parameters)[1:]
_TEXT = ("mixer", "output", "scheduler")


def _assigned(cell: str) -> list[str]:
    statements = [node for node in ast.parse(cell).body if isinstance(node, ast.Assign)]
    return [target.id for node in statements for target in node.targets if isinstance(target, ast.Name)]


def read(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """A notebook's parameters, given its `globals()`.

    The known ones are those of the cell that starts with "# Defaults". Papermill adds a cell that starts
    with "# Parameters", and any other name in that one is an error.
    """
    cells = namespace["In"]
    known = _assigned([cell for cell in cells if cell.startswith("# Defaults")][-1])
    for cell in cells:
        for name in _assigned(cell) if cell.startswith("# Parameters") else ():
            if name not in known and not name.startswith("PAPERMILL_"):
                raise ValueError(f"This notebook has no parameter {name!r}. {checks.suggestion(name, known)}")
    return parsed({name: namespace[name] for name in known})


def parsed(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are not None, with text such as "1/64" or "{alpha: [1, 2]}" read as it is meant."""
    return {k: str(v) if k in _TEXT else _value(k, v) for k, v in given.items() if v is not None and v != ""}


def _value(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _value(f"{name}.{key}", item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_value(name, item) for item in value]
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("{", "[")):
        import yaml

        try:
            return _value(name, yaml.safe_load(value))
        except yaml.YAMLError as error:
            raise ValueError(f"{name} is {value!r}, which is not YAML. Write it as {{a: [1, 2]}}.") from error
    try:
        top, slash, bottom = value.partition("/")
        return float(Fraction(float(top)) / Fraction(float(bottom))) if slash else float(top)
    except (ValueError, ArithmeticError):
        return {"true": True, "false": False}.get(value.lower(), value)


def settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for `om.ulam`."""
    return {name: given[name] for name in _SETTINGS if name in given}


def mixer(given: Mapping[str, Any], parameters: Mapping[str, Any]) -> Mixer:
    """The mixer that a notebook's parameters describe, with these values for its own."""
    name = checks.choice("mixer", given.get("mixer", "double_gyre"), MIXERS)
    known = [key for key in inspect.signature(MIXERS[name]).parameters if key != "closed"]
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
    return MIXERS[name](**parameters)


def sweep(given: Mapping[str, Any]) -> xr.Dataset:
    """Run the sweep that `sweep.ipynb`'s parameters describe."""
    vary, fixed = given.get("vary"), given.get("fixed", {})
    if not isinstance(vary, Mapping) or not isinstance(fixed, Mapping):
        raise ValueError("vary and fixed must map names to values, as in -y 'vary: {epsilon: [0.1, 0.2]}'.")
    if both := [name for name in vary if name in fixed]:
        raise ValueError(f"{both[0]!r} is in both vary and fixed. Remove it from one.")
    parameters = {name: value for name, value in fixed.items() if name not in _SETTINGS}
    made = mixer(given, {"bump": 1, **parameters} if "bump" in vary else parameters)
    where = {"output": given.get("output"), "scheduler": given.get("scheduler")}
    return _sweep(made, vary, source=stripes(given.get("stripes", 2)), **where, **settings({**given, **fixed}))
