"""One point of a sweep, and its computation."""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import TypeAlias

import xarray as xr

from ..core import checks
from ..core.types import Attrs, Field
from ..core.version import __version__
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..markov.chain import Chain
from ..markov.sources import Source, stripes
from ..measures import summary
from ..measures.blending import blend_time, is_closed
from ..measures.pattern import is_uniform, mean, variance
from ..measures.raster import is_listed
from ..passages.homogeneity import homogeneity
from ..passages.passage import Passage, passage
from ..passages.through import ThroughFlow
from ..transfer.through_cells import CellFlow
from .settings import DEFAULTS, PERIODS, chain_of, defaults_of

# Raise this by one with any change that alters a point's results by more than rounding: a corrected method or measure,
# another default setting, or other random numbers. Stored points are then computed again.
NUMERICS_VERSION = 1

LIBRARIES = ("numpy", "scipy", "numba", "sympy")
NEWER_MEASURES = ("coefficient_of_variation", "mean_time")  # a point of format version 1 lacks these
MEASURES = (*summary.MEASURES, *NEWER_MEASURES)
OPTIONAL_MEASURES = ("blend_time", "pressure_drop", "mixing_length", "shortest", "longest", "mixing_pressure_drop")
"""A sweep has each of these only if one of its points does."""

PASSAGE_DEFAULTS = defaults_of(passage)
HOMOGENEITY_DEFAULTS = defaults_of(homogeneity)
SETTINGS = {**HOMOGENEITY_DEFAULTS, "periods": PERIODS, **PASSAGE_DEFAULTS, **DEFAULTS}

Subject: TypeAlias = Flow | ThroughFlow | Chain | Passage
"""What a point measures."""

Outcome: TypeAlias = xr.Dataset | str
"""A point's outlet, with the measures as attributes since those are quick to store; or the reason why it failed."""


@cache
def versions() -> dict[str, str]:
    """The versions of openmix, its libraries and its numerics."""
    libraries = {name: version(name) for name in LIBRARIES}
    return {"openmix": __version__, **libraries, "numerics": str(NUMERICS_VERSION)}


@dataclass(frozen=True)
class Point:
    """The `subject`, with `settings` for every argument of `om.ulam`, or of the function that "method" names.

    A mixer's `parameters` are changed only when the point is computed, as that takes longer than finding a stored one.
    """

    subject: Subject
    parameters: Attrs
    settings: Attrs
    source: Source | None
    versions: dict[str, str]


def compute(point: Point) -> Outcome:
    """The point's measures and outlet. Nothing is raised or issued, so that the other points go on."""
    try:
        if point.versions != versions():
            raise RuntimeError(f"The worker has {versions()}, not {point.versions}. Install the same there.")
        with checks.collected() as warnings:
            measures, outlet, record = _measured(point)
    except Exception as error:
        return reason(error)

    attrs = {"settings": json.dumps(record, default=str), "warning": " ".join(dict.fromkeys(warnings))}
    fields = {}
    if outlet is not None and not is_listed(outlet):  # a list of cells is no pattern by itself
        fields["outlet"] = outlet.drop_vars([*outlet.dims, "uniform"], errors="ignore")
    return xr.Dataset(fields, attrs=measures | attrs)


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def variation(outlet: Field, lowest_feed: float) -> float:
    """The coefficient of variation. A feed with negative values is shifted to a minimum of 0."""
    return math.sqrt(variance(outlet)) / _positive(mean(outlet) - min(lowest_feed, 0))


def _positive(dye: float) -> float:
    if dye <= 0:
        raise ValueError("None of the source's dye reaches the outlet. Check where it is fed.")
    return dye


def _measured(point: Point) -> tuple[dict[str, float], Field | None, Attrs]:
    """The measures, the outlet, and a record of how they were computed."""
    subject, settings = point.subject, point.settings
    if isinstance(subject, Mixer) and point.parameters:
        subject = subject.replace(**point.parameters)
    measures = dict.fromkeys(MEASURES, math.nan)
    if isinstance(subject, ThroughFlow) and subject.pressure_drop is not None:
        measures["pressure_drop"] = subject.pressure_drop

    if settings.get("method") == "homogeneity":
        assert not isinstance(subject, Chain | Passage)
        return measures | _by_walks(subject, point), None, settings

    operator = _operator(subject, settings)
    is_open_chain = isinstance(operator, Chain) and not is_closed(operator)
    if isinstance(operator, Chain) and is_open_chain:
        measures["eigenvalue"] = summary.eigenvalue(operator)
        if point.source is None and not operator.openings.inlet:
            checks.warn("This flow has no inlet, so only its eigenvalue is measured. For the rest, give it inlets.")
            return measures, None, operator.attrs

    inlet, outlet = patterns(operator, settings, point.source)
    measures |= _of_pattern(inlet, outlet)
    if isinstance(operator, Passage) or is_open_chain:
        measures["mean_time"] = operator.mean_time()
    else:
        measures["blend_time"] = blend_time(operator, inlet).blend_time.item()
    return measures, outlet, operator.attrs


def patterns(subject: Subject, settings: Attrs, source: Source | None) -> tuple[Field, Field]:
    """What is fed and what comes out; in a closed flow, the dye at first and at last."""
    operator = _operator(subject, settings)
    if isinstance(operator, Chain) and is_closed(operator):
        return summary.after_blending(operator, source, settings.get("periods", PERIODS))
    source = summary.default_source(operator) if source is None else source
    fed = operator.invariant(source) if isinstance(operator, Chain) else source
    return operator.inlet(fed), operator.outlet(fed)


def _operator(subject: Subject, settings: Attrs) -> Chain | Passage:
    if isinstance(subject, Chain | Passage):
        return subject
    if settings["method"] == "homogeneity":
        raise ValueError("method='homogeneity' gives no pattern to measure. Use om.sweep, or another method.")
    if settings["method"] == "passage":
        return passage(subject, **{name: settings[name] for name in PASSAGE_DEFAULTS})
    assert isinstance(subject, Flow | CellFlow)
    return chain_of(subject, {name: settings[name] for name in DEFAULTS})


def _by_walks(flow: Flow | ThroughFlow, point: Point) -> dict[str, float]:
    feed = point.source
    if feed is None:
        inlets = flow.inlets if isinstance(flow, ThroughFlow) else []
        feed = {min(inlets, key=lambda inlet: inlet.flux).name: 1} if len(inlets) > 1 else stripes(2)
    found = homogeneity(flow, feed, **{name: point.settings[name] for name in HOMOGENEITY_DEFAULTS})
    lengths = {name: found[name].item() for name in OPTIONAL_MEASURES if name in found}
    return {"coefficient_of_variation": found.coefficient_of_variation[-1].item(), **lengths}


def _of_pattern(inlet: Field, outlet: Field) -> dict[str, float]:
    if is_uniform(inlet):
        raise ValueError("The source is uniform over the inflow, so there is no mixing to measure. Use om.stripes(2).")

    lowest_feed, _ = outlet.attrs["feed"]
    return {**summary.of_pattern(inlet, outlet), "coefficient_of_variation": variation(outlet, lowest_feed)}
