"""The parameters of the papermill notebooks: checked, and turned into a mixer and its settings."""

import ast
import inspect
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..data.velocity import read_velocity
from ..flows.channel import channel
from ..flows.examples import MIXERS
from ..flows.flow import Flow
from ..flows.gridded import from_velocity
from ..flows.mixer import Mixer
from ..markov.sources import stripes
from ..studies.sweep import sweep as _sweep
from ..transfer.ulam import ulam

_SETTINGS = list(inspect.signature(ulam).parameters)[1:]
_SHORTCUTS = ("alpha", "epsilon", "beta", "u1", "u2", "bump")
_FORMULA = ("stream", "velocity", "length", "walls", "background")
_READER, _WINDOW = ("names", "units", "dt", "zeros"), ("lag", "bounds", "inlets", "outlets", "fill")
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


def _only(given: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}


def _unused(given: Mapping[str, Any], names: tuple[str, ...], kind: str) -> None:
    if extra := _only(given, names):
        raise ValueError(f"{next(iter(extra))} has no meaning for {kind}. Leave it out.")


def mixer(given: Mapping[str, Any], parameters: Mapping[str, Any]) -> Mixer:
    """The mixer that a notebook's parameters describe, with these values for its own."""
    if not isinstance(given.get("parameters", {}), Mapping):
        raise ValueError(f"parameters is {given['parameters']!r}. Map names to numbers, as in '{{a: 0.5}}'.")
    if "stream" in given or "velocity" in given:
        _unused(given, ("mixer",), "a formula")
        values = {**given.get("parameters", {}), **parameters}
        own = {name: values.pop(name) for name in ("background", "bump") if name in values}
        return channel(**{**_only(given, (*_FORMULA, "period")), **own}, parameters=values)
    name = checks.choice("mixer", given.get("mixer", "double_gyre"), MIXERS)
    _unused(given, (*_FORMULA, "period"), name)
    values = {**given.get("parameters", {}), **parameters}
    known = [key for key in inspect.signature(MIXERS[name]).parameters if key != "closed"]
    for key in values:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
    return MIXERS[name](**values)


def flow(given: Mapping[str, Any]) -> Flow:
    """The flow that `run.ipynb`'s parameters describe."""
    if "data" not in given:
        _unused(given, (*_READER, *_WINDOW), "a mixer")
        return mixer(given, _only(given, _SHORTCUTS))
    _unused(given, ("mixer", "parameters", *_FORMULA, *_SHORTCUTS), "data")
    return from_velocity(read_velocity(given["data"], **_only(given, _READER)), **_only(given, (*_WINDOW, "period")))


def sweep(given: Mapping[str, Any]) -> xr.Dataset:
    """Run the sweep that `sweep.ipynb`'s parameters describe."""
    vary, fixed = given.get("vary"), given.get("fixed", {})
    if not isinstance(vary, Mapping) or not isinstance(fixed, Mapping):
        raise ValueError("vary and fixed must map names to values, as in -y 'vary: {epsilon: [0.1, 0.2]}'.")
    if both := [name for name in vary if name in fixed]:
        raise ValueError(f"{both[0]!r} is in both vary and fixed. Remove it from one.")
    parameters = {name: value for name, value in fixed.items() if name not in _SETTINGS}
    # A formula's parameter, or the bump, may have its only values in vary.
    formula = "stream" in given or "velocity" in given
    varied = [name for name in vary if name == "bump" or (formula and name not in _SETTINGS)]
    first = {name: np.ravel(vary[name])[:1].sum() for name in varied if name not in given.get("parameters", {})}
    made = mixer(given, {**first, **parameters})
    where = {"output": given.get("output"), "scheduler": given.get("scheduler")}
    return _sweep(made, vary, source=stripes(given.get("stripes", 2)), **where, **settings({**given, **fixed}))
