"""Stirring or feeding that does not repeat: v_i = v_(i-1) P_i + source_i."""

import inspect
import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..flows.flow import Flow
from ..markov.sources import Source, Stripes
from ..measures import summary
from ..measures.pattern import mix_norm
from ..transfer.ulam import ulam


def _source_at(source: Any, k: int, t: float, steps: int) -> Any:
    if isinstance(source, list | tuple) and any(
        isinstance(s, Stripes | dict) or callable(s) or np.ndim(s) for s in source
    ):
        if len(source) != steps:
            raise ValueError(f"source lists {len(source)} sources for steps={steps}. Give one for each step.")
        return source[k]
    if inspect.isfunction(source) and "t" in inspect.signature(source).parameters:
        return partial(source, t=t)
    return source


def transient(
    flow: Flow, source: Any, steps: int, *, start: Source | None = None, t0: float | None = None, **settings: Any
) -> xr.Dataset:
    """The dye (`field`) and the outlet's measures after each of `steps` intervals, each `flow.period` long.

    Every interval gets its own matrix, and only one is held at a time. `source` may vary: give a function with a
    last argument named t, or a list of sources, one for each step. `settings` go to `om.ulam`.

    `mix_norm` is relative to the inlet of the same step, and NaN where that is uniform; `absolute_mix_norm` is not
    relative. The length scale is infinite until both colours have arrived.

    >>> run = om.transient(om.double_gyre(alpha=0), om.stripes(2), steps=6, box_size=1 / 8)
    >>> run.mix_norm.values.round(6)
    array([0., 0., 0., 0., 0., 1.])
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.channel(...).")
    steps, t0 = checks.count("steps", steps), checks.number("t0", flow.start_time if t0 is None else t0)
    flow.require_span(t0, t0 + steps * flow.period)
    times, frames, rows, chain = t0 + flow.period * np.arange(steps + 1), [], [], None
    with checks.summarised("intervals"):
        for k in progress(range(steps), "Stirring"):
            if chain is None or not flow.periodic:
                del chain
                chain = ulam(flow, t0=times[k], **settings)
            if k == 0:
                checks.memory(16.0 * steps * chain.matrix.shape[0], f"steps={steps:,}", "Go on later with start=.")
            start = chain.evolve(_source_at(source, k, times[k + 1], steps), 1, start).isel(step=0, drop=True)
            frames.append(start)
            rows.append(_measured(chain.inlet(start), chain.outlet(start)))
    measures = {name: ("step", [row[name] for row in rows]) for name in rows[0]}
    coords = {"step": np.arange(1, steps + 1), "t": ("step", times[1:])}
    return xr.Dataset({"field": xr.concat(frames, "step", join="override"), **measures}, coords)


def _measured(inlet: xr.DataArray, outlet: xr.DataArray) -> dict[str, float]:
    with checks.collected():  # an outlet that is still empty is no cause for a warning
        found = summary.of_pattern(None, outlet)
    absolute, reference = found["mix_norm"], mix_norm(inlet)
    uniform = reference <= 1e-12 * float(abs(inlet).max())
    return {**found, "mix_norm": math.nan if uniform else absolute / reference, "absolute_mix_norm": absolute}
