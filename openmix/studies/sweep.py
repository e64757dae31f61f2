"""The measures over a grid of parameters, stored point by point so that a run can resume."""

import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import TypeAlias

import numpy as np
import pandas as pd
import sympy as sp
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array, Field
from ..flows.mixer import Mixer
from ..markov.sources import Stripes, stripes
from ..measures.summary import MEASURES
from ..transfer.settings import OPTIONS, method_for
from .cluster import on_cluster
from .settings import DEFAULTS
from .sweep_folder import SweepFolder
from .sweep_point import Outcome, Point, compute, versions

Value: TypeAlias = float | str | None
Axes: TypeAlias = dict[str, list[Value]]

_MOST_POINTS = 1_000_000
_OUTLET_DIMS = ("column", "row", "layer")
_RESULT_NAMES = (*MEASURES, "outlet", "warning", "error", "point_settings", *_OUTLET_DIMS)


def sweep(
    mixer: Mixer,
    vary: Mapping[str, Sequence[Value] | Array],
    *,
    source: Stripes | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    **settings: object,
) -> xr.Dataset:
    """The measures, leading eigenvalue and outlet pattern at each combination of the values in `vary`.

    The result's `mix_norm` is relative to the inlet's. Where the tail is algebraic, `eigenvalue` is NaN and the
    point's `warning` says why. If points fail, the rest still finish and are written; a RuntimeError then gives the
    reasons, and carries the Dataset as its attribute `result`.

    Parameters
    ----------
    mixer
        An open mixer, which gives the values of the parameters that are not varied.
    vary
        A list of values for each of some parameters of the mixer, or arguments of `om.ulam`. Each name becomes a
        dimension of the result.
    source
        `om.stripes(n)`, or a result of `om.best_inlet`. The default is two stripes.
    output
        A folder. Every finished point is kept there and is not computed again, and the result is written as
        `sweep.nc` and `sweep.csv`.
    scheduler
        The address of a Dask cluster to run on.
    settings
        Fixed arguments for `om.ulam`.

    Examples
    --------
    >>> result = om.sweep(om.double_gyre(), {"alpha": [0, 1]}, box_size=1 / 16)
    >>> result.mix_norm.sel(alpha=0).item()
    1.0
    """
    if not isinstance(mixer, Mixer) or mixer.closed:
        raise TypeError(f"mixer is {mixer!r}. Pass an open mixer, such as om.double_gyre() or om.channel(...).")
    if source is None:
        source = stripes(2)
    if not isinstance(source, Stripes):
        raise TypeError("A sweep's source must be om.stripes(n) or a result of om.best_inlet.")

    axes = _axes(vary, mixer)
    fixed = dict(DEFAULTS)
    for name, value in settings.items():
        fixed[checks.choice("A setting", name, DEFAULTS)] = _plain(name, value)
    fixed["method"] = method_for(mixer, fixed["method"])

    points = list(_points(mixer, axes, fixed, source))
    folder = None if output is None else SweepFolder(output)
    by_key = dict(progress(_outcomes(points, folder, scheduler), "Sweeping", len(points)))

    result = _assembled(axes, [by_key[point.key] for point in points]).assign_attrs(
        flow=json.dumps(mixer.describe()),
        settings=json.dumps(fixed),
        source=json.dumps(asdict(source)),
        versions=json.dumps(versions()),
    )
    table = result[[*MEASURES, "warning", "error"]].to_dataframe(list(axes))
    if folder is not None:
        folder.finish(result, table)

    _report(result, table)
    return result


def _plain(name: str, value: object) -> Value:
    """One spelling for each value, so that 1 and 1.0 share a key."""
    if value is None and DEFAULTS.get(name) is None:
        return None
    if name in OPTIONS:
        return checks.choice(name, value, OPTIONS[name])
    if name in ("samples", "seed"):
        return checks.count(name, value, at_least=0)
    return checks.number(name, value)


def _axes(vary: Mapping[str, Sequence[Value] | Array], mixer: Mixer) -> Axes:
    """`vary`, checked."""
    if not isinstance(vary, Mapping) or not vary:
        raise ValueError(f"vary is {vary!r}. Map names to lists of values, such as {{'epsilon': [0.1, 0.2]}}.")

    axes = {}
    for name, values in vary.items():
        _check_name(name, mixer)
        if np.ndim(np.array(values, object)) != 1 or not len(values) or any(value is None for value in values):
            raise ValueError(f"vary[{name!r}] is {values!r}. Pass a list of values.")

        axes[name] = [_plain(name, value) for value in values]
        if len(set(axes[name])) < len(values):
            raise ValueError(f"vary[{name!r}] holds a value twice. List each once.")

    total = math.prod(len(values) for values in axes.values())
    if total > _MOST_POINTS:
        raise ValueError(f"vary makes {total:,} points. Split it into sweeps of at most {_MOST_POINTS:,}.")
    return axes


def _check_name(name: str, mixer: Mixer) -> None:
    checks.choice("A name in vary", name, [*mixer.parameters, *DEFAULTS])
    if name in _RESULT_NAMES:
        raise ValueError(f"vary holds {name!r}, which is the name of a result. Rename that parameter.")

    formulas = [*mixer.stirring, mixer.background]
    if mixer.fluid is not None:
        formulas.append(mixer.fluid)
    used = {str(symbol) for symbol in sp.Tuple(*formulas).free_symbols}
    if name in mixer.parameters and name not in used:
        raise ValueError(f"vary holds {name!r}, which the formula does not use. Check its spelling.")


def _points(mixer: Mixer, axes: Axes, fixed: Mapping[str, object], source: Stripes) -> Iterator[Point]:
    """Every combination, with the last axis running fastest."""
    for values in itertools.product(*axes.values()):
        varied = dict(zip(axes, values, strict=True))
        parameters = {name: value for name, value in varied.items() if name in mixer.parameters}
        settings = {name: value for name, value in varied.items() if name not in mixer.parameters}
        yield Point(mixer, parameters, {**fixed, **settings}, source, versions())


def _outcomes(points: list[Point], folder: SweepFolder | None, scheduler: str | None) -> Iterator[tuple[str, Outcome]]:
    """Each point's key and outcome: first those that are stored, and then the others as they finish."""
    missing = []
    for point in points:
        stored = None if folder is None else folder.stored(point)
        if stored is None:
            missing.append(point)
        else:
            yield point.key, stored

    computed: Iterator[tuple[Point, Outcome]] = ((point, compute(point)) for point in missing)
    if scheduler and missing:
        computed = on_cluster(missing, scheduler)

    for point, outcome in computed:
        if folder is not None and isinstance(outcome, xr.Dataset):
            folder.store(point, outcome)
        yield point.key, outcome


def _row(outcome: Outcome) -> dict[str, float | str]:
    if isinstance(outcome, str):
        return {**dict.fromkeys(MEASURES, math.nan), "warning": "", "point_settings": "", "error": outcome}

    measures = {name: outcome[name].item() for name in MEASURES}
    return {**measures, "warning": outcome.attrs["warning"], "point_settings": outcome.attrs["settings"], "error": ""}


def _assembled(axes: Axes, outcomes: list[Outcome]) -> xr.Dataset:
    """One Dataset, with a dimension for each axis."""
    shape = tuple(len(values) for values in axes.values())
    rows = [_row(outcome) for outcome in outcomes]
    columns = {name: np.array([row[name] for row in rows]).reshape(shape) for name in rows[0]}
    result = xr.Dataset({name: (tuple(axes), column) for name, column in columns.items()}, axes)

    outlets = {place: outcome.outlet for place, outcome in enumerate(outcomes) if isinstance(outcome, xr.Dataset)}
    patterns = _stacked(outlets, shape, padding=np.nan)
    dims = (*axes, *_OUTLET_DIMS[: patterns.ndim - len(axes)])
    result["outlet"] = dims, patterns

    # With these two, the measures of a stored outlet are those of the point.
    if outlets and all(outlet.attrs.get("surface") for outlet in outlets.values()):
        result["outlet"].attrs["surface"] = 1
    if any("weight" in outlet.coords for outlet in outlets.values()) and "weight" not in axes:
        weights = {place: _weights(outlet) for place, outlet in outlets.items()}
        result.coords["weight"] = dims, _stacked(weights, shape, padding=0)
    return result


def _weights(outlet: Field) -> Field:
    return xr.ones_like(outlet) * outlet.coords.get("weight", 1)


def _stacked(outlets: dict[int, Field], shape: tuple[int, ...], padding: float) -> Array:
    """The outlets at their places in a sweep of this shape, each padded to the size of the largest."""
    sizes = [outlet.shape for outlet in outlets.values()]
    largest = np.max(sizes, axis=0) if sizes else (1, 1)

    stacked = np.full((math.prod(shape), *largest), float(padding))
    for place, outlet in outlets.items():
        corner = tuple(slice(count) for count in outlet.shape)
        stacked[place][corner] = outlet
    return stacked.reshape(*shape, *largest)


def _report(result: xr.Dataset, table: pd.DataFrame) -> None:
    """One warning for all the points that have one, and one error for all that failed."""
    warnings = table.warning[table.warning != ""]
    if len(warnings):
        checks.warn(f"{len(warnings)} of {len(table)} points have a `warning`. At {_first(warnings)}")

    errors = table.error[table.error != ""]
    if len(errors):
        failure = RuntimeError(
            f"{len(errors)} of {len(table)} points failed, each with an `error`. At {_first(errors)}"
        )
        vars(failure)["result"] = result
        raise failure


def _first(messages: pd.Series) -> str:
    """The first message, after the values at its point."""
    row = messages.reset_index().iloc[0]
    place = ", ".join(f"{name}={value}" for name, value in row.iloc[:-1].items())
    return f"{place}: {row.iloc[-1]}"
