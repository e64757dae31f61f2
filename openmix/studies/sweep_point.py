"""One point of a sweep, and its computation."""

import inspect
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
from ..measures.pattern import is_uniform, mean, variance
from ..passages.passage import Passage, passage
from ..passages.through import ThroughFlow
from .settings import DEFAULTS, chain_of

# Raise this by one with any change that alters a point's results by more than rounding: a corrected method or measure,
# another default setting, or other random numbers. Stored points are then computed again.
NUMERICS_VERSION = 1

LIBRARIES = ("numpy", "scipy", "numba", "sympy")
NEWER_MEASURES = ("coefficient_of_variation", "mean_time")  # a point of format version 1 lacks these
MEASURES = (*summary.MEASURES, *NEWER_MEASURES)

PASSAGE_DEFAULTS = {
    name: given.default for name, given in inspect.signature(passage).parameters.items() if name != "flow"
}
SETTINGS = {**PASSAGE_DEFAULTS, **DEFAULTS}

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
    """The `subject`, with `settings` for every argument of `om.ulam`, or of `om.passage` if the method is "passage".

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
            operator = _operator(point)
            measures, outlet = (
                _of_passage(operator, point.source)
                if isinstance(operator, Passage)
                else _of_chain(operator, point.source)
            )
    except Exception as error:
        return reason(error)

    attrs = {"settings": json.dumps(operator.attrs, default=str), "warning": " ".join(dict.fromkeys(warnings))}
    fields = {} if outlet is None else {"outlet": outlet.drop_vars([*outlet.dims, "uniform"], errors="ignore")}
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


def _operator(point: Point) -> Chain | Passage:
    subject = point.subject
    if isinstance(subject, Chain | Passage):
        return subject
    if isinstance(subject, Mixer) and point.parameters:
        subject = subject.replace(**point.parameters)

    if point.settings["method"] == "passage":
        return passage(subject, **{name: point.settings[name] for name in PASSAGE_DEFAULTS})
    assert isinstance(subject, Flow)
    return chain_of(subject, point.settings)


def _of_chain(chain: Chain, source: Source | None) -> tuple[dict[str, float], Field | None]:
    if chain.solver.closed.all():
        raise ValueError("Nothing leaves this flow, so it has no outlet or escape rate. Sweep an open flow.")
    if source is None and not chain.openings.inlet:
        checks.warn("This flow has no inlet, so only its eigenvalue is measured. For the rest, give it inlets.")
        return {**dict.fromkeys(MEASURES, math.nan), "eigenvalue": summary.eigenvalue(chain)}, None

    dye = chain.invariant(stripes(2) if source is None else source)
    outlet = chain.outlet(dye)

    measures = _of_pattern(chain.inlet(dye), outlet)
    measures["eigenvalue"] = summary.eigenvalue(chain)
    measures["mean_time"] = chain.mean_time()
    return measures, outlet


def _of_passage(through: Passage, source: Source | None) -> tuple[dict[str, float], Field]:
    if source is None:
        source = summary.least_inlet(through) or stripes(2)
    outlet = through.outlet(source)
    transits = through.route.transits

    measures = _of_pattern(through.inlet(source), outlet)
    measures["eigenvalue"] = math.nan
    measures["mean_time"] = float(transits.weights @ transits.times / transits.weights.sum())
    return measures, outlet


def _of_pattern(inlet: Field, outlet: Field) -> dict[str, float]:
    if is_uniform(inlet):
        raise ValueError("The source is uniform over the inflow, so there is no mixing to measure. Use om.stripes(2).")

    lowest_feed, _ = outlet.attrs["feed"]
    return {**summary.of_pattern(inlet, outlet), "coefficient_of_variation": variation(outlet, lowest_feed)}
