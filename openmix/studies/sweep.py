"""The measures over a grid of parameters, stored point by point so that a run can resume."""

import inspect
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from ..core import checks
from ..core.files import atomic
from ..core.parallel import progress
from ..flows.mixer import Mixer
from ..markov import storage
from ..markov.sources import Stripes, stripes
from ..measures.summary import MEASURES
from ..transfer.settings import OPTIONS
from ..transfer.ulam import ulam
from .sweep_point import Point, compute, on_cluster, versions

_DEFAULTS = {name: p.default for name, p in inspect.signature(ulam).parameters.items() if name != "flow"}
_MOST_POINTS = 1_000_000


def sweep(
    mixer: Mixer,
    vary: Mapping[str, Any],
    *,
    source: Stripes | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> xr.Dataset:
    """The measures, leading eigenvalue and outlet pattern at each combination of the values in `vary`.

    `vary` maps parameters of the mixer, or arguments of `om.ulam`, to lists; each becomes a dimension of
    the result. `settings` are fixed arguments of `om.ulam`. `source` defaults to `om.stripes(2)`, and
    the result's `mix_norm` is relative to the inlet's.

    With an `output` folder, every finished point is kept there and is not computed again, and the result
    is written as `sweep.nc` and `sweep.csv`. `scheduler` is the address of a Dask cluster. If points
    fail, the rest still finish and are written; a RuntimeError then gives the reasons, and carries the
    Dataset as its attribute `result`.

    >>> result = om.sweep(om.double_gyre(), {"alpha": [0, 1]}, box_size=1 / 16)
    >>> result.mix_norm.sel(alpha=0).item()
    1.0
    """
    if not isinstance(mixer, Mixer) or mixer.closed:
        raise TypeError(f"mixer is {mixer!r}. Pass an open mixer, such as om.double_gyre() or om.channel(...).")
    source = stripes(2) if source is None else source
    if not isinstance(source, Stripes):
        raise TypeError("A sweep's source must be om.stripes(n) or a result of om.best_inlet.")
    axes = _axes(vary, mixer)
    used = sp.Tuple(*mixer.stirring, mixer.background).free_symbols
    if idle := [name for name in axes if name in mixer.parameters and name not in map(str, used)]:
        raise ValueError(f"vary holds {idle[0]!r}, which the formula does not use. Check its spelling.")
    settings = {checks.choice("A setting", name, _DEFAULTS): _plain(name, v) for name, v in settings.items()}
    points = []
    for values in itertools.product(*axes.values()):
        given = dict(zip(axes, values, strict=True))
        parameters = {name: given.pop(name) for name in axes if name in mixer.parameters}
        points.append(Point(mixer, parameters, {**_DEFAULTS, **settings, **given}, source, versions()))
    folder = None if output is None else Path(output).expanduser()
    done = dict(progress(_results(points, folder, scheduler), "Sweeping", len(points)))
    results = [done[point.key] for point in points]
    data = _assemble(axes, results).assign_attrs(
        flow=json.dumps(mixer.describe()),
        settings=json.dumps({**_DEFAULTS, **settings}),
        source=json.dumps(asdict(source)),
        versions=json.dumps(versions()),
    )
    table = data[[*MEASURES, "warning", "error"]].to_dataframe(list(axes))
    if folder is not None:
        storage.write_dataset(folder / "sweep.nc", data, "openmix sweep")
        with atomic(folder / "sweep.csv") as scratch:
            table.to_csv(scratch)
    if len(noted := table.warning[table.warning != ""]):
        checks.warn(f"{len(noted)} of {len(table)} points have a `warning`. At {_first(noted)}")
    if len(failed := table.error[table.error != ""]):
        error = RuntimeError(f"{len(failed)} of {len(table)} points failed, each with an `error`. At {_first(failed)}")
        error.result = data  # type: ignore[attr-defined]
        raise error
    return data


def _first(messages: Any) -> str:
    row = messages.reset_index().iloc[0]
    return ", ".join(f"{name}={value}" for name, value in row.iloc[:-1].items()) + f": {row.iloc[-1]}"


def _plain(name: str, value: Any) -> Any:
    """One spelling for each value, so that 1 and 1.0 share a key."""
    if name in OPTIONS:
        return checks.choice(name, value, OPTIONS[name])
    if name in ("samples", "seed") and value is not None:
        return checks.count(name, value, at_least=0)
    return None if value is None else checks.number(name, value)


def _axes(vary: Any, mixer: Mixer) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise ValueError(f"vary is {vary!r}. Map names to lists of values, such as {{'epsilon': [0.1, 0.2]}}.")
    axes = {}
    for name, values in vary.items():
        checks.choice("A name in vary", name, [*mixer.parameters, *_DEFAULTS])
        if name in (*MEASURES, "outlet", "warning", "error", "point_settings", "column", "row", "layer"):
            raise ValueError(f"vary holds {name!r}, which is the name of a result. Rename that parameter.")
        if np.ndim(values) != 1 or not len(values) or any(value is None for value in values):
            raise ValueError(f"vary[{name!r}] is {values!r}. Pass a list of values.")
        axes[name] = [_plain(name, value) for value in values]
        if len(set(axes[name])) < len(values):
            raise ValueError(f"vary[{name!r}] holds a value twice. List each once.")
    if (total := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise ValueError(f"vary makes {total:,} points. Split it into sweeps of at most {_MOST_POINTS:,}.")
    return axes


def _results(points: list[Point], folder: Path | None, scheduler: str | None) -> Iterator[tuple[str, Any]]:
    missing = points
    if folder is not None:
        with atomic(folder / "points" / ".writable") as scratch:  # fail before the work, not after it
            scratch.touch()
        missing = []
        for point in points:
            stored = None
            with suppress(FileNotFoundError, ValueError):  # a damaged point is computed again
                stored = storage.read_dataset(folder / "points" / f"{point.key}.nc", "openmix point")
            if stored is None:
                missing.append(point)
            else:
                yield point.key, stored
    here = ((point, compute(point)) for point in missing)
    for point, result in on_cluster(missing, scheduler) if scheduler and missing else here:
        if folder is not None and not isinstance(result, str):
            storage.write_dataset(folder / "points" / f"{point.key}.nc", result, "openmix point")
        yield point.key, result


def _assemble(axes: dict[str, list[Any]], results: list[Any]) -> xr.Dataset:
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    good = {k: result for k, result in enumerate(results) if not isinstance(result, str)}
    columns: dict[str, list[Any]] = {
        name: [good[k][name].item() if k in good else np.nan for k in range(len(results))] for name in MEASURES
    }
    for name, attr in [("warning", "warning"), ("point_settings", "settings")]:
        columns[name] = [good[k].attrs[attr] if k in good else "" for k in range(len(results))]
    columns["error"] = ["" if k in good else result for k, result in enumerate(results)]
    data = xr.Dataset({name: (dims, np.reshape(column, shape)) for name, column in columns.items()}, axes)
    size = np.max([result.outlet.shape for result in good.values()] or [(1, 1)], axis=0)
    outlets = np.full((len(results), *size), np.nan)
    for k, result in good.items():
        outlets[k][tuple(map(slice, result.outlet.shape))] = result.outlet
    data["outlet"] = (*dims, *("column", "row", "layer")[: len(size)]), outlets.reshape(*shape, *size)
    return data
