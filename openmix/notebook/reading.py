"""From what papermill puts in a notebook to plain values."""

import ast
import runpy
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

from ..core import checks
from ..core.types import Attrs

_ALWAYS_TEXT = ("mesh", "mixer", "output", "scheduler", "tag")
_FUNCTIONS = ("function", "source")
_BOOLEANS = {"true": True, "false": False}


def read(namespace: Mapping[str, object]) -> Attrs:
    """A notebook's parameters, given its `globals()`, as `parsed` returns them.

    The known ones are those of the cell that starts with "# Defaults". Papermill adds a cell that starts
    with "# Parameters", and any other name in that one is an error.

    Examples
    --------
    >>> cells = ["# Defaults\\nalpha = None\\nbeta = None"]
    >>> om.batch.read({"In": cells, "alpha": "1/4", "beta": None})
    {'alpha': 0.25}
    """
    cells = cast(Sequence[str], namespace["In"])  # IPython's record of the cells that have run
    defaults = [cell for cell in cells if cell.startswith("# Defaults")]
    injected = [cell for cell in cells if cell.startswith("# Parameters")]
    known = _assigned_names(defaults[-1])

    for cell in injected:
        for name in _assigned_names(cell):
            if name not in known and not name.startswith("PAPERMILL_"):
                raise ValueError(f"This notebook has no parameter {name!r}. {checks.suggestion(name, known)}")
    return parsed({name: namespace[name] for name in known})


def _assigned_names(cell: str) -> list[str]:
    names = []
    for statement in ast.parse(cell).body:
        if isinstance(statement, ast.Assign):
            names += [target.id for target in statement.targets if isinstance(target, ast.Name)]
    return names


def parsed(given: Mapping[str, object]) -> Attrs:
    """The parameters that are set, with text such as "1/64" or "{alpha: [1, 2]}" converted to its value.

    Examples
    --------
    >>> om.batch.parsed({"box_size": "1/64", "step": None})
    {'box_size': 0.015625}
    """
    values: Attrs = {}
    for name, value in given.items():
        if value is None or (isinstance(value, str) and not value):
            continue
        if name in _FUNCTIONS:
            values[name] = _function(name, value)
        else:
            values[name] = str(value) if name in _ALWAYS_TEXT else _converted(name, value)
    return values


def _function(name: str, value: object) -> object:
    """Text such as "flows.py:make" names a function in a Python file. The file is run, and the text never is."""
    if not isinstance(value, str) and (callable(value) or name == "source"):
        return value

    file, _, wanted = str(value).rpartition(":")
    path = Path(file).expanduser()
    if path.suffix != ".py" or not wanted.isidentifier():
        raise ValueError(f"{name} is {value!r}. Name a Python file and a function in it, as in 'flows.py:make'.")
    if not path.is_file():
        raise FileNotFoundError(f"{name} names {file!r}, which is no file. Check the name and the working folder.")

    folder = str(path.parent.resolve())  # so that it can import the modules in its folder, as a script can
    if folder not in sys.path:
        sys.path.insert(0, folder)
    defined = runpy.run_path(str(path))

    known = [each for each in defined if not each.startswith("__")]
    if wanted not in known:
        raise ValueError(f"{file} does not define {wanted!r}. {checks.suggestion(wanted, known)}")
    return defined[wanted]


def _converted(name: str, value: object) -> object:
    """`value`, with all the text in it that stands for a number, a boolean, a list or a dict replaced by that."""
    if isinstance(value, Mapping):
        return {key: _converted(f"{name}.{key}", item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_converted(name, item) for item in value]
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("{", "[")):
        return _converted(name, _from_yaml(name, value))
    if name in ("vary.mesh", "fixed.mesh"):  # a case's folder may have a number for its name
        return value

    try:
        return _number(value)
    except (ValueError, ArithmeticError):
        return _BOOLEANS.get(value.lower(), value)


def _number(text: str) -> float:
    """A decimal or a fraction."""
    numerator, slash, denominator = text.partition("/")
    return float(numerator) / float(denominator) if slash else float(numerator)


def _from_yaml(name: str, text: str) -> object:
    import yaml  # papermill brings it, and the package alone does not need it

    try:
        return yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ValueError(f"{name} is {text!r}, which is not YAML. Write it as {{a: [1, 2]}}.") from error
