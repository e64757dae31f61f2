"""Stirring or feeding that does not repeat."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Field
from ..flows.flow import Flow
from ..markov import boundary_values, sites
from ..markov.chain import Chain
from ..markov.sources import Pattern, Source, Stripes, concentrations
from ..measures import summary
from ..measures.blending import is_closed
from ..measures.pattern import is_uniform, mix_norm
from .settings import chain_of


def transient(
    flow: Flow,
    source: Source | Sequence[Source],
    steps: int,
    *,
    start: Pattern | None = None,
    t0: float | None = None,
    **settings: object,
) -> xr.Dataset:
    """The dye (`field`) and the outlet's measures after each of `steps` intervals, each `flow.period` long.

    .. math:: v_k = v_{k-1} P_k + s_k

    Every interval gets its own matrix, and only one is held at a time. An outlet that is a surface holds what crossed
    it during the interval.

    `mix_norm` is relative to the inlet of the same step, and NaN where that is uniform; `absolute_mix_norm` is not
    relative. The length scale is infinite until both concentrations have arrived.

    Parameters
    ----------
    flow
        Any flow but a mesh. A closed one takes the source as its dye at `t0`. The measures are then those of the
        whole field, and the mix-norm is relative to the first.
    source
        The feed. For one that varies, give a function with a last argument named t, which gets the time at each
        interval's end; or a list of sources, one for each step.
    steps
        The number of intervals.
    start
        The concentration at `t0`; by default zero.
    t0
        The start of the first interval, in the flow's unit of time: by default 0, or the first time of the data.
    settings
        Arguments for `om.ulam`.

    Returns
    -------
    xarray.Dataset
        `field` and the measures, along `step`.

    Examples
    --------
    >>> unstirred = om.double_gyre(alpha=0)
    >>> run = om.transient(unstirred, om.stripes(2), steps=6, box_size=1 / 8)
    >>> run.mix_norm.values.round(6)
    array([0., 0., 0., 0., 0., 1.])
    """
    if not isinstance(flow, Flow):
        raise TypeError(
            f"flow is a {type(flow).__name__}. Pass a flow, such as om.channel(...). "
            "For a mesh, use om.ulam(flow).evolve(source, steps)."
        )
    steps = checks.count("steps", steps)
    t0 = checks.number("t0", flow.start_time if t0 is None else t0)
    flow.require_span(t0, t0 + steps * flow.period)

    frames = []
    rows = []
    with checks.summarised("intervals"):
        chain = chain_of(flow, settings, t0=t0)
        checks.memory(16.0 * steps * chain.matrix.shape[0], f"steps={steps:,}", "Run fewer, and continue with start=.")
        times = t0 + flow.period * np.arange(steps + 1)
        first = None
        if is_closed(chain):
            start = first = _starting_dye(chain, source, start)
            source = 0
        sources = _sources(source, times[1:].tolist())

        for step in progress(range(steps), "Stirring"):
            if step > 0 and not flow.periodic:
                del chain  # frees its memory for the next
                chain = chain_of(flow, settings, t0=times[step])

            dye = chain.evolve(sources[step], 1, start).isel(step=0, drop=True)
            frames.append(dye)
            if first is None:
                rows.append(_measured(chain.inlet(dye), _outlet(chain, sources[step], start, dye)))
            else:
                rows.append(_measured(first, dye))
            start = dye

    field = xr.concat(frames, "step", coords="minimal", compat="override", join="override")
    field.attrs = {name: value for name, value in field.attrs.items() if name not in boundary_values.ATTRS}
    field.attrs["feed"] = _range_of_feeds(frames) if first is None else first.attrs["feed"]
    measures = {name: ("step", [row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset({"field": field, **measures}, {"step": np.arange(1, steps + 1), "t": ("step", times[1:])})


def _starting_dye(chain: Chain, source: Source | Sequence[Source], start: Pattern | None) -> Field:
    if start is not None and not (source is None or (np.isscalar(source) and source == 0)):
        raise ValueError("A closed flow takes no feed. Give its dye as source or as start, and 0 for the other.")
    return summary.after_blending(chain, cast(Source, source) if start is None else start, 0)[0]


def _sources(source: Source | Sequence[Source], times: list[float]) -> list[Source]:
    """One source for each interval, given the times at which they end."""
    if isinstance(source, list | tuple) and any(map(_is_whole_source, source)):
        if len(source) != len(times):
            raise ValueError(f"source lists {len(source)} sources for steps={len(times)}. Give one for each step.")
        return list(source)
    return [_at_time(cast(Source, source), time) for time in times]


def _is_whole_source(item: Source) -> bool:
    """A list of plain numbers is not a list of sources, but one profile."""
    return isinstance(item, Stripes | Mapping) or callable(item) or np.ndim(item) > 0


def _at_time(source: Source, time: float) -> Source:
    if isinstance(source, Mapping):
        return {name: _pattern_at(pattern, time) for name, pattern in source.items()}
    return _pattern_at(source, time)


def _pattern_at(pattern: Pattern, time: float) -> Pattern:
    if inspect.isfunction(pattern) and "t" in inspect.signature(pattern).parameters:
        return partial(pattern, t=time)
    return pattern


def _outlet(chain: Chain, source: Source, before: Pattern | None, after: Field) -> Field:
    """The outlet of one interval.

    A window's surface is not on the grid. What crosses it follows from the dye before the interval, and the feed.
    """
    if not chain.openings.lie_on_boundary:
        return chain.outlet(after)

    values = concentrations("start", 0 if before is None else before, sites.of_states(chain.partition))
    return chain.outlet(chain.with_feed(chain.partition.field(values, "concentration"), chain.feed(source), source))


def _range_of_feeds(frames: list[Field]) -> tuple[float, float]:
    lowest, highest = zip(*(frame.attrs["feed"] for frame in frames), strict=True)
    return min(lowest), max(highest)


def _measured(inlet: Field, outlet: Field) -> dict[str, float]:
    with checks.collected():  # an outlet that is still empty is no cause for a warning
        found = summary.of_pattern(None, outlet)

    absolute = found["mix_norm"]
    found["mix_norm"] = math.nan if is_uniform(inlet) else absolute / mix_norm(inlet)
    found["absolute_mix_norm"] = absolute
    return found
