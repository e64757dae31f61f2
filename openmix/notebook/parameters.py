"""The parameters of the papermill notebooks, turned into a flow and the settings of its matrix.

Notebooks import this module as `openmix.batch`. Throughout, `given` is the dict that `read` returns.
"""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Attrs
from ..flows.channel import channel
from ..flows.examples import MIXERS
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..gridded import from_velocity
from ..markov.sources import Source, stripes
from ..mesh import from_mesh
from ..passages.passage import Passage
from ..passages.passage import passage as make_passage
from ..passages.through import ThroughFlow
from ..studies.sweep import sweep as run_sweep
from ..studies.sweep_plan import point_count
from ..studies.sweep_point import SETTINGS, Subject
from ..transfer.ulam import ulam
from .feeds import given_feed
from .reading import parsed, read

__all__ = ["flow", "mixer", "parsed", "passage", "read", "settings", "sweep"]

# The notebooks' parameters, by the function that takes them. `period` belongs to a formula and to a window.
_SETTINGS = tuple(name for name in inspect.signature(ulam).parameters if name not in ("flow", "lag"))
_SHORTCUTS = ("alpha", "epsilon", "beta", "u1", "u2", "bump")  # for entries of `parameters`
_FORMULA = ("stream", "velocity", "length", "walls", "background", "fluid")
_READER = ("names", "units", "dt", "zeros")
_WINDOW = ("lag", "bounds", "inlets", "outlets", "fill", "incompressible", "wrap")
_MESH = ("names", "units", "inlets", "outlets", "period", "time", "density")
_PASSAGE = tuple(inspect.signature(make_passage).parameters)[1:]
_TEXTS = ("stream", "velocity", "background", "fluid")
_FLOW = ("mixer", "data", "mesh", "period", *_FORMULA, *_READER, *_WINDOW)


def settings(given: Attrs) -> Attrs:
    """The arguments for `om.ulam`.

    Examples
    --------
    >>> om.batch.settings({"epsilon": 0.3, "samples": 16})
    {'samples': 16}
    """
    return _only(given, _SETTINGS)


def passage(flow: Flow | ThroughFlow, given: Attrs) -> Passage | None:
    """The passage of a mesh, or of any flow if `method` is "passage". Otherwise None, as a chain is wanted.

    Examples
    --------
    >>> given = {"method": "passage", "box_size": 1 / 4}
    >>> om.batch.passage(om.channel("0"), given).matrix.shape
    (4, 4)
    """
    if "mesh" not in given and given.get("method") != "passage":
        _refuse(given, ("stations",), "a chain")
        if isinstance(given.get("feed"), Mapping) and "data" not in given:
            _refuse(given, ("feed",), "a chain")
        return None

    checks.choice("method", given.get("method", "passage"), ["passage"])
    _refuse(given, [name for name in _SETTINGS if name not in (*_PASSAGE, "method")], "a passage")
    return make_passage(flow, **_only(given, _PASSAGE))


def flow(given: Attrs) -> Flow | ThroughFlow:
    """The flow that `run.ipynb`'s parameters describe: one of the paper's mixers, a formula, a file or a mesh.

    Examples
    --------
    >>> om.batch.flow({"mixer": "double_gyre", "epsilon": 0.3})
    <double_gyre(alpha=0.5, epsilon=0.3, beta=0.5)>
    """
    if "mesh" in given:
        others = ("data", "mixer", "parameters", *_FORMULA, *_SHORTCUTS, *_READER, *_WINDOW)
        _refuse(given, [name for name in others if name not in _MESH], "a mesh")
        return from_mesh(given["mesh"], **_only(given, _MESH))

    if "data" not in given:
        _refuse(given, (*_READER, *_WINDOW), "a mixer")
        return mixer(given, _only(given, _SHORTCUTS))

    _refuse(given, ("mixer", "parameters", *_FORMULA, *_SHORTCUTS), "data")
    return from_velocity(given["data"], **_only(given, (*_READER, *_WINDOW, "period")))


def mixer(given: Attrs, parameters: Mapping[str, float]) -> Mixer:
    """The mixer that a notebook's parameters describe.

    Parameters
    ----------
    given
        The notebook's parameters.
    parameters
        Values for the mixer's own parameters. They take the place of those in `given["parameters"]`.

    Examples
    --------
    >>> om.batch.mixer({"parameters": {"alpha": 1, "beta": 1}}, {"beta": 2})
    <double_gyre(alpha=1, epsilon=0.4, beta=2)>
    """
    values = {**_own_parameters(given), **parameters}
    if _is_formula(given):
        return _from_formula(given, values)
    return _from_the_paper(given, values)


def _own_parameters(given: Attrs) -> Attrs:
    values = given.get("parameters", {})
    if not isinstance(values, Mapping):
        raise ValueError(f"parameters is {values!r}. Map names to numbers, as in '{{a: 0.5}}'.")
    return dict(values)


def _is_formula(given: Attrs) -> bool:
    return "stream" in given or "velocity" in given


def _from_formula(given: Attrs, values: Attrs) -> Mixer:
    _refuse(given, ["mixer"], "a formula")

    # These two can be varied like a formula's parameters, but om.channel takes them as arguments.
    arguments = _only(given, (*_FORMULA, "period")) | _only(values, ("background", "bump"))
    in_formula = {name: value for name, value in values.items() if name not in ("background", "bump")}
    return channel(**arguments, parameters=in_formula)


def _from_the_paper(given: Attrs, values: Attrs) -> Mixer:
    name = checks.choice("mixer", given.get("mixer", "double_gyre"), MIXERS)
    _refuse(given, (*_FORMULA, "period"), name)

    make = MIXERS[name]
    known = [key for key in inspect.signature(make).parameters if key != "closed"]
    for key in values:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
    return make(**values)


def sweep(given: Attrs) -> xr.Dataset:
    """Run the sweep that `sweep.ipynb`'s parameters describe, and return what `om.sweep` does.

    Examples
    --------
    >>> given = {"vary": {"epsilon": [0.3, 0.4]}, "box_size": 1 / 16}
    >>> om.batch.sweep(given).mix_norm.dims
    ('epsilon',)

    >>> given = {"stream": "0", "vary": {"length": [2, 4]}, "box_size": 1 / 8}
    >>> om.batch.sweep(given).mix_norm.dims
    ('length',)
    """
    vary = given.get("vary")
    fixed = given.get("fixed", {})
    if not isinstance(vary, Mapping) or not isinstance(fixed, Mapping):
        raise ValueError("vary and fixed must map names to values, as in -y 'vary: {epsilon: [0.1, 0.2]}'.")
    point_count(vary)  # refuses too long a list before anything here reads it
    for name in vary:
        if name in fixed:
            raise ValueError(f"{name!r} is in both vary and fixed. Remove it from one.")

    swept = _own_function(given) if "function" in given else _described_flows(given)
    fixed_settings = {name: value for name, value in fixed.items() if not _is_argument(name, given)}
    return run_sweep(
        swept,
        vary,
        source=_source(given),
        output=given.get("output"),
        scheduler=given.get("scheduler"),
        tag=given.get("tag"),
        **_only(given, [name for name in SETTINGS if not _is_lag_of_data(name, given)]) | fixed_settings,
    )


def _is_argument(name: str, given: Attrs) -> bool:
    """Whether a name in `vary` or `fixed` belongs to the flow or to the user's function, and not to the method."""
    if "function" in given:
        return name not in SETTINGS or name in inspect.signature(given["function"]).parameters
    return name not in SETTINGS or _is_in_formula(name, given) or _is_lag_of_data(name, given)


def _is_lag_of_data(name: str, given: Attrs) -> bool:
    """For a mesh, `lag` is a setting of the chain."""
    return name == "lag" and not any("mesh" in place for place in (given, given["vary"], given.get("fixed", {})))


def _is_in_formula(name: str, given: Attrs) -> bool:
    """A formula's parameter may have any name, such as "length"."""
    formulas = [_only(place, _TEXTS).values() for place in (given, given["vary"], given.get("fixed", {}))]
    words = re.findall(r"\\[nt]|\w+", str([list(texts) for texts in formulas]))  # str writes a line break as \n
    return name in words or name in _own_parameters(given)


def _own_function(given: Attrs) -> Callable[..., Subject]:
    _refuse(given, ("parameters", *_FLOW), "a function")
    fixed = {name: value for name, value in given.get("fixed", {}).items() if _is_argument(name, given)}
    return partial(given["function"], **fixed) if fixed else given["function"]


def _described_flows(given: Attrs) -> Flow | ThroughFlow | Callable[..., Subject]:
    """One flow, if `om.sweep` can vary that by itself. Otherwise a function from the varied names to a flow."""
    fixed = {name: value for name, value in given.get("fixed", {}).items() if _is_argument(name, given)}
    varied = {name: values for name, values in given["vary"].items() if _is_argument(name, given)}
    if not any(_describes(name, values, given) for name, values in varied.items()):
        return _flow_with(given, _first_values(varied, given) | fixed)

    def described_flow(**values: object) -> Flow | ThroughFlow:
        return _flow_with(given, fixed | values)

    return described_flow


def _describes(name: str, value: object, given: Attrs) -> bool:
    """Whether this is one of the notebook's parameters for the flow, and not one of the mixer's own."""
    if name == "background":  # a mixer can vary its speed, but not its formula
        return any(isinstance(item, str) for item in np.ravel(np.array(value, object)))
    return name in _FLOW and not _is_in_formula(name, given)


def _flow_with(given: Attrs, values: Attrs) -> Flow | ThroughFlow:
    """The flow, with the values from `vary` and `fixed` in the place of those that are given."""
    described = {name: value for name, value in values.items() if _describes(name, value, given)}
    given = given | {name: value for name, value in described.items() if value is not None}
    parameters = {name: value for name, value in values.items() if name not in described}

    if "data" in given or "mesh" in given:
        for name in parameters:
            checks.choice("A name in vary or fixed", name, [*_FLOW, *SETTINGS])
        return flow(given | parameters)

    _refuse(given, (*_READER, *_WINDOW), "a mixer")
    return mixer(given, parameters)


def _first_values(varied: Attrs, given: Attrs) -> Attrs:
    """A formula's parameter, or the bump, may have its only values in `vary`. The mixer is made with the first."""
    has_formula = _is_formula(given) or _is_formula(given.get("fixed", {}))
    first = {}
    for name, values in varied.items():
        if (name == "bump" or has_formula) and name not in _own_parameters(given):
            first[name] = np.ravel(values)[0]
    return first


def _source(given: Attrs) -> Source | None:
    """None leaves the choice to `om.sweep`. So do two stripes, which are the notebook's default."""
    chosen = _only(given, ("source", "feed"))
    if given.get("stripes", 2) != 2:
        chosen["stripes"] = stripes(given["stripes"])
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(chosen)} each give the source. Keep only one.")
    if "feed" in chosen:
        chosen["feed"], _ = given_feed(given) or (None, "")
    return next(iter(chosen.values()), None)


def _only(given: Attrs, names: Collection[str]) -> Attrs:
    return {name: given[name] for name in names if name in given}


def _refuse(given: Attrs, names: Collection[str], kind: str) -> None:
    """A parameter that would be ignored is an error."""
    for name in names:
        if name in given:
            raise ValueError(f"{name} has no meaning for {kind}. Leave it out.")
