"""The measures over a grid of parameters, stored point by point so that a run can resume."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, field

import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Attrs
from ..flows.flow import Flow
from ..markov.sources import Source, Stripes, stripes
from ..passages.through import ThroughFlow
from .cluster import Cluster
from .sweep_folder import SweepFolder
from .sweep_key import key_of
from .sweep_plan import Plan, settings_for
from .sweep_point import Outcome, Point, Subject, compute, reason, versions
from .sweep_result import assembled, report, table_of

_NEEDS_TAG = (
    "Points whose flow or source holds a Python function, or an object of your own class, are computed on every run, "
    "since a change in that code cannot be detected. To store and resume them, pass tag='v1', and change the tag "
    "whenever the code or the data that it reads changes."
)


def sweep(
    mixer: Flow | ThroughFlow | Callable[..., Subject],
    vary: Mapping[str, Collection[object]],
    *,
    source: Source | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    tag: str | None = None,
    **settings: object,
) -> xr.Dataset:
    """The measures, leading eigenvalue and outlet pattern at each combination of the values in `vary`.

    - `variance`, `mix_norm`, `length_scale` and `coefficient_of_variation` describe the `outlet`. The mix-norm is
      relative to the inlet's. For the coefficient, a feed with negative values is shifted to a minimum of 0.
    - `mean_time` is the mean residence time of all the inflow, in the flow's own unit.
    - `eigenvalue` is NaN for a passage. It is also NaN, with a `warning`, where the tail is algebraic.
    - In a closed flow the source is the dye at first. `outlet` and its measures are then those of the dye after
      `periods=10`, and `blend_time` is added.
    - CFD cases add their `pressure_drop`. With `method="homogeneity"` come the `mixing_length`, its bounds `shortest`
      and `longest`, and the `mixing_pressure_drop` by which to rank designs.

    If points fail, the rest still finish and are written; a RuntimeError then gives the reasons, and carries the
    Dataset as its attribute `result`.

    Parameters
    ----------
    mixer
        A function that takes the varied names as keywords, and returns any flow, a chain or a passage. Or a
        flow itself: a mixer then gives the values of the parameters that are not varied.
    vary
        A list of values for each of some arguments of the function, parameters of the mixer, or settings. A function
        gets its values as they are: numbers, text, paths or anything else. Each name becomes a dimension of the result.
    source
        Stripes, a function of the coordinates, an array, or a dict of these by inlet. The default is two stripes. If a
        passage or a mesh has several inlets, it is dye in the one with the least flux.
    output
        A folder. Every finished point is kept there, and the result is written as `sweep.nc` and `sweep.csv`. A later
        run calls the function again, and computes only the points whose flow, source or settings have changed.
    scheduler
        The address of a Dask cluster to run on. The function is called here, and its flows are sent there.
    tag
        A name for the present version of your Python code, such as "v1". Points are reused only under the same tag.
        Without one, they are computed on every run if the flow or the source holds a Python function (a velocity, a
        map, a region) or an object of your own class. Change the tag whenever that code, or what it reads, changes.
    settings
        Fixed arguments for `om.ulam`. With `method="passage"` they go to `om.passage`, and with `method="homogeneity"`
        to `om.homogeneity`. A steady through-flow on a mesh gets a passage, unless `method="conservative"` asks for
        its chain.

    Returns
    -------
    xarray.Dataset
        The measures, with a dimension for each varied name.

    Examples
    --------
    >>> result = om.sweep(om.double_gyre(), {"alpha": [0, 1]}, box_size=1 / 16)
    >>> result.mix_norm.sel(alpha=0).item()
    1.0

    >>> def plug(length):
    ...     return om.channel("0", length=length, background=0.5)
    >>> result = om.sweep(plug, {"length": [2, 4]}, box_size=1 / 8)
    >>> result.mean_time.values.round(6)
    array([4., 8.])
    """
    plan = Plan(mixer, vary, source, settings)
    if tag is not None and not (isinstance(tag, str) and tag):
        raise TypeError(f"tag is {tag!r}. Pass some text, such as 'v1'.")
    folder = None if output is None else SweepFolder(output, plan.labels)

    with Cluster[_Job](scheduler) if scheduler else nullcontext() as cluster:
        by_place = dict(progress(_outcomes(plan, tag, folder, cluster), "Sweeping", plan.count))

    outcomes = [by_place[place] for place in range(plan.count)]
    result = assembled(plan.labels, outcomes).assign_attrs(_attrs(plan))
    table = table_of(result, list(plan.axes))
    if folder is not None:
        folder.finish(result, table)

    report(result, table)
    return result


@dataclass
class _Job:
    """A point's `place` in the sweep, the `key` to store it under, and the `warnings` that arose in making it."""

    place: int
    key: str | None = None
    warnings: list[str] = field(default_factory=list)


def _outcomes(
    plan: Plan, tag: str | None, folder: SweepFolder | None, cluster: Cluster[_Job] | None
) -> Iterator[tuple[int, Outcome]]:
    """Each point's place and outcome, as they finish. Flows are made one at a time, since each may be large."""
    has_asked_for_tag = False
    for place in range(plan.count):
        job = _Job(place)
        found = _prepared(job, plan, tag, folder)

        if folder is not None and isinstance(found, Point) and job.key is None and not has_asked_for_tag:
            _ask_for_tag(folder)
            has_asked_for_tag = True

        if not isinstance(found, Point):
            yield place, _with_warnings(job, found)
        elif cluster is None:
            yield _finished(job, compute(found), folder)
        else:
            cluster.submit(job, found)
            yield from (_finished(*done, folder) for done in cluster.make_room())
        del found

    if cluster is not None:
        yield from (_finished(*done, folder) for done in cluster.remaining())


def _prepared(job: _Job, plan: Plan, tag: str | None, folder: SweepFolder | None) -> Point | Outcome:
    """The point to compute; or its outcome, if that is stored or the point cannot be made."""
    try:
        with checks.collected() as job.warnings:
            point = plan.point(job.place)
            if folder is not None:
                job.key = key_of(point, tag, plan.factory, plan.arguments(job.place))
    except Exception as error:
        return reason(error)

    if folder is None or job.key is None:
        return point

    stored = folder.stored(job.key)
    if stored is None and tag is None:  # earlier releases had no tags
        stored = folder.stored_by_a_release(point)
    return point if stored is None else stored


def _ask_for_tag(folder: SweepFolder) -> None:
    """It is a warning only if an earlier run's work may be repeated."""
    if folder.was_empty:
        logging.getLogger("openmix").warning(_NEEDS_TAG)
    else:
        checks.warn(_NEEDS_TAG)


def _finished(job: _Job, outcome: Outcome, folder: SweepFolder | None) -> tuple[int, Outcome]:
    if folder is not None and job.key is not None and isinstance(outcome, xr.Dataset):
        folder.store(job.key, outcome)
    return job.place, _with_warnings(job, outcome)


def _with_warnings(job: _Job, outcome: Outcome) -> Outcome:
    """Warnings from making the flow are not stored, as another function may give the same flow without them."""
    if isinstance(outcome, str) or not job.warnings:
        return outcome
    return outcome.assign_attrs(warning=" ".join([*job.warnings, outcome.attrs["warning"]]).strip())


def _attrs(plan: Plan) -> dict[str, str]:
    """What the points share, as JSON. Each point's own flow and settings are in `point_settings`."""
    flow: Attrs = {"flow": getattr(plan.flow, "__name__", type(plan.flow).__name__)}
    settings = plan.fixed
    if isinstance(plan.flow, Flow):
        flow = plan.flow.describe()
        with suppress(ValueError):  # a setting that suits only some of the varied methods
            settings = settings_for(plan.flow, plan.fixed)

    source = stripes(2) if plan.source is None and isinstance(plan.flow, Flow) else plan.source
    facts = {"flow": flow, "settings": settings, "source": _described(source), "versions": versions()}
    return {name: json.dumps(fact, default=str) for name, fact in facts.items()}


def _described(source: object) -> object:
    if isinstance(source, Stripes):
        return asdict(source)
    if isinstance(source, Mapping):
        return {str(name): _described(pattern) for name, pattern in source.items()}
    if source is None or isinstance(source, int | float):
        return source
    return getattr(source, "__name__", type(source).__name__)
