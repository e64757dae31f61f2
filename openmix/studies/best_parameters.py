"""Search for the flow parameters that mix best."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..flows.flow import Flow
from ..flows.mixer import Mixer
from ..markov.sources import Source
from ..measures import summary
from ..measures.length_scale import length_scale
from ..measures.pattern import coefficient_of_variation, mix_norm, variance
from .settings import require_known
from .sweep_plan import checked_settings, settings_for
from .sweep_point import SETTINGS, Subject, patterns, variation

_COARSE_BOX_FACTOR = 4  # the search's boxes, in those of the mixer
_CONFIRMED_TRIALS = 3  # so many of the best trials are computed again on the fine grid
_LEAST_SEPARATION = 0.05  # they must differ by this share of some parameter's range
_INFEASIBLE_PENALTY = 1e6  # DIRECT needs a finite value for every trial
_MOST_SCALING = 1000  # of the parameter that holds the energy

_ABSOLUTE = {"variance": variance, "length_scale": length_scale, "coefficient_of_variation": coefficient_of_variation}


@dataclass(frozen=True)
class Optimum:
    """The result of `om.best_parameters`.

    `mixer` is the best one found, and `parameters` are its searched values. `value` is its measure on the fine grid,
    and `coarse_value` on the search's. `trials` has a row for every mixer tried, with a `fine` value for those that
    were confirmed.
    """

    mixer: Subject
    value: float
    coarse_value: float
    trials: pd.DataFrame = field(repr=False)
    parameters: dict[str, float] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class _Trial:
    value: float
    point: Array  # the searched parameters
    mixer: Subject


def best_parameters(
    mixer: Mixer | Callable[..., Subject],
    bounds: Mapping[str, tuple[float, float]],
    measure: str = "mix_norm",
    *,
    fixed_energy: str | None = None,
    evaluations: int = 100,
    coarse: float | None = None,
    source: Source | None = None,
    **settings: object,
) -> Optimum:
    """Minimise a measure of the outlet over a mixer's parameters.

    SciPy's global optimiser DIRECT searches on a coarse grid. The three best distinct mixers are then computed
    on the fine one, and the best there is returned.

    Parameters
    ----------
    mixer
        A mixer, which gives the values of the parameters that are not searched. Or, as for `om.sweep`, a function from
        the names in `bounds` to a flow, a chain or a passage. A closed flow is measured after `periods=10`.
    bounds
        (low, high) for each parameter to search, by its name.
    measure
        "mix_norm", which is relative to the inlet's, "variance", "length_scale" or "coefficient_of_variation".
    fixed_energy
        The name of one more parameter, usually the amplitude. It is adjusted in each trial to keep `mixer.energy()`
        as it is.
    evaluations
        About how many mixers to try.
    coarse
        The side of the search's boxes, in the mixer's unit of length; by default four times a flow's own.
        A mesh, a chain or a passage is searched as it is.
    source
        The feed. The default is `om.stripes(2)`, or the same halves as 0 and 1 for the coefficient of variation.
    settings
        As for `om.sweep`. `box_size` is that of the fine grid.

    Returns
    -------
    Optimum
        The best `mixer`, its `value`, and all the `trials`.

    Examples
    --------
    >>> best = om.best_parameters(
    ...     om.double_gyre(), {"alpha": (0, 0.5)},
    ...     evaluations=5, coarse=1 / 8, box_size=1 / 16,
    ... )
    >>> best.mixer.parameters["alpha"] > 0.25
    True
    """
    if not isinstance(mixer, Mixer) and not callable(mixer):
        raise TypeError(
            f"mixer is {mixer!r}, which has no parameters. Pass a mixer, such as om.double_gyre(), or a function from "
            "the names in bounds to a flow."
        )
    if not isinstance(bounds, Mapping) or not bounds:
        raise ValueError(f"bounds is {bounds!r}. Map names to ranges, such as {{'epsilon': (0, 1)}}.")
    names = list(bounds)
    limits = np.array([checks.bounds(f"bounds[{name!r}]", [bounds[name]], 1)[0] for name in names])
    checks.choice("measure", measure, (*summary.PATTERN_MEASURES, "coefficient_of_variation"))
    evaluations = checks.count("evaluations", evaluations, at_least=3)
    coarse = None if coarse is None else checks.number("coarse", coarse, above=0)
    mixer_at = _family(mixer, names, fixed_energy)
    require_known(settings, SETTINGS)
    fixed = checked_settings(settings)

    def score(candidate: Subject, **overrides: float | None) -> float:
        feed = _default_source(candidate, measure) if source is None else source
        inlet, outlet = patterns(candidate, settings_for(candidate, fixed | overrides), feed)
        if measure == "mix_norm":
            return mix_norm(outlet, relative_to=inlet)
        if measure == "coefficient_of_variation" and feed is None:
            return variation(outlet, outlet.attrs["feed"][0])
        return _ABSOLUTE[measure](outlet)

    def coarse_score(candidate: Subject) -> float:
        if coarse is None and isinstance(candidate, Flow):
            return score(candidate, box_size=_COARSE_BOX_FACTOR * candidate.box_size)
        return score(candidate) if coarse is None else score(candidate, box_size=coarse)

    trials = _search(mixer_at, coarse_score, limits, evaluations)
    if not trials:
        raise ValueError(f"No value of {fixed_energy} gives the mixer's energy within these bounds. Change them.")

    fine = {rank: score(trials[rank].mixer) for rank in _best_distinct(trials, limits)}
    winner = min(fine, key=lambda rank: fine[rank])

    searched = [dict(zip(names, trial.point.tolist(), strict=True)) for trial in trials]
    rows = [trial.mixer.parameters if isinstance(trial.mixer, Mixer) else {} for trial in trials]
    table = pd.DataFrame([{**row, **values} for row, values in zip(rows, searched, strict=True)])
    table = table.assign(coarse=[trial.value for trial in trials], fine=pd.Series(fine))
    return Optimum(trials[winner].mixer, fine[winner], trials[winner].value, table, searched[winner])


def _default_source(mixer: Subject, measure: str) -> Source | None:
    if measure != "coefficient_of_variation" or not isinstance(mixer, Mixer):
        return None
    middle = sum(mixer.bounds[1]) / 2
    return lambda x, y, *z: y > middle


def _family(
    mixer: Mixer | Callable[..., Subject], names: list[str], fixed_energy: str | None
) -> Callable[[Array], Subject | None]:
    """A function from the searched values to their mixer, or to None if no mixer with them has the right energy."""
    if not isinstance(mixer, Mixer):
        if fixed_energy is not None:
            raise TypeError("fixed_energy needs a mixer from a formula. Hold the energy fixed in your function.")
        return lambda point: mixer(**dict(zip(names, point.tolist(), strict=True)))
    for name in names:
        checks.choice("A name in bounds", name, mixer.parameters)

    def with_values(point: Array) -> Mixer:
        return mixer.replace(**dict(zip(names, point.tolist(), strict=True)))

    if fixed_energy is None:
        return with_values

    checks.choice("fixed_energy", fixed_energy, [name for name in mixer.parameters if name not in names])
    energy = mixer.energy()
    if not energy or not mixer.parameters[fixed_energy]:
        raise ValueError(f"fixed_energy={fixed_energy!r} cannot scale from zero. Start from a mixer that stirs.")
    return lambda point: _at_energy(with_values(point), fixed_energy, energy)


def _at_energy(mixer: Mixer, name: str, energy: float) -> Mixer | None:
    """The mixer with one parameter set to give this energy; None if no value of the same sign does."""
    from scipy.optimize import brentq

    def scaled(factor: float) -> Mixer:
        return mixer.replace(**{name: factor * mixer.parameters[name]})

    @cache
    def excess(factor: float) -> float:
        """The relative excess of the RMS speed. That is linear in an amplitude, so one secant step finds the root."""
        return math.sqrt(scaled(factor).energy() / energy) - 1

    if excess(0) * excess(_MOST_SCALING) > 0:
        return None
    return scaled(brentq(excess, 0, _MOST_SCALING, rtol=1e-10))


def _search(
    mixer_at: Callable[[Array], Subject | None], score: Callable[[Subject], float], limits: Array, evaluations: int
) -> list[_Trial]:
    """Every trial of DIRECT, best first."""
    from scipy.optimize import direct

    trials = []
    bar = iter(progress(range(evaluations), "Searching"))

    def objective(point: Array) -> float:
        next(bar, None)
        candidate = mixer_at(point)
        if candidate is None:
            return _INFEASIBLE_PENALTY

        with checks.collected():  # the confirmation repeats any warning that bears on the result
            value = score(candidate)
        trials.append(_Trial(value, point.copy(), candidate))
        return min(value, _INFEASIBLE_PENALTY)

    direct(objective, [tuple(pair) for pair in limits], maxfun=evaluations, locally_biased=False)
    return sorted(trials, key=lambda trial: trial.value)


def _best_distinct(trials: list[_Trial], limits: Array) -> list[int]:
    """The ranks of the best few trials, of which no two lie close together."""
    ranges = np.ptp(limits, axis=1)
    chosen: list[int] = []
    for rank, trial in enumerate(trials):
        gaps = [(np.abs(trial.point - trials[other].point) / ranges).max() for other in chosen]
        if len(chosen) < _CONFIRMED_TRIALS and all(gap > _LEAST_SEPARATION for gap in gaps):
            chosen.append(rank)
    return chosen
