"""Search for the flow parameters that mix best."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..flows.mixer import Mixer
from ..markov.sources import Source, stripes
from ..measures import summary
from ..transfer.ulam import ulam


@dataclass(frozen=True)
class Optimum:
    """The result of `om.best_parameters`.

    `mixer` is the best one found. `value` is its measure on the fine grid, and `coarse_value` on the search's.
    `trials` has a row for every mixer tried, with a `fine` value for those that were confirmed.
    """

    mixer: Mixer
    value: float
    coarse_value: float
    trials: pd.DataFrame = field(repr=False)


def _at_energy(mixer: Mixer, name: str, energy: float) -> Mixer | None:
    """The mixer with one parameter set to give this energy; None if no value of the same sign does."""
    from scipy.optimize import brentq

    def excess(scale: float) -> float:
        return mixer.replace(**{name: scale * mixer.parameters[name]}).energy() / energy - 1

    if excess(0) * excess(1000) > 0:
        return None
    return mixer.replace(**{name: brentq(excess, 0, 1000, rtol=1e-10) * mixer.parameters[name]})


def best_parameters(
    mixer: Mixer,
    bounds: Mapping[str, tuple[float, float]],
    measure: str = "mix_norm",
    *,
    fixed_energy: str | None = None,
    evaluations: int = 100,
    coarse: float | None = None,
    source: Source | None = None,
    **settings: Any,
) -> Optimum:
    """Minimise the outlet's relative "mix_norm", "variance" or "length_scale" over parameters within `bounds`.

    SciPy's global optimiser DIRECT tries about `evaluations` mixers on boxes of side `coarse`, by default four times
    the mixer's own. The three best that lie apart are then computed with `settings` for `om.ulam`, and the winner there
    is returned. `fixed_energy` names one more parameter, usually the amplitude. It is adjusted in each trial to keep
    `mixer.energy()` as it is.
    """
    from scipy.optimize import direct

    if not isinstance(mixer, Mixer) or mixer.closed:
        raise TypeError(f"mixer is {mixer!r}. Pass an open mixer, such as om.double_gyre().")
    if not isinstance(bounds, Mapping) or not bounds:
        raise ValueError(f"bounds is {bounds!r}. Map names to ranges, such as {{'epsilon': (0, 1)}}.")
    names = [checks.choice("A name in bounds", name, mixer.parameters) for name in bounds]
    limits = np.array(checks.bounds("bounds", list(bounds.values()), len(names)))
    checks.choice("measure", measure, summary.MEASURES[:3])
    evaluations, energy = checks.count("evaluations", evaluations, at_least=3), mixer.energy()
    if fixed_energy is not None:
        checks.choice("fixed_energy", fixed_energy, [name for name in mixer.parameters if name not in names])
        if not energy or not mixer.parameters[fixed_energy]:
            raise ValueError(f"fixed_energy={fixed_energy!r} cannot scale from zero. Start from a mixer that stirs.")
    size = 4 * mixer.box_size if coarse is None else checks.number("coarse", coarse, above=0)

    def score(trial: Mixer, **options: Any) -> float:
        chain = ulam(trial, **options)
        dye = chain.invariant(stripes(2) if source is None else source)
        return summary.of_pattern(chain.inlet(dye), chain.outlet(dye))[measure]

    trials: list[tuple[float, Array, Mixer]] = []
    bar = iter(progress(range(evaluations), "Searching"))

    def objective(point: Array) -> float:
        next(bar, None)
        trial: Mixer | None = mixer.replace(**dict(zip(names, point.tolist(), strict=True)))
        if trial is None or (fixed_energy and (trial := _at_energy(trial, fixed_energy, energy)) is None):
            return 1e6
        with checks.collected():  # the confirmation repeats any warning that bears on the result
            trials.append((score(trial, **{**settings, "box_size": size}), point.copy(), trial))
        return min(trials[-1][0], 1e6)

    direct(objective, list(map(tuple, limits)), maxfun=evaluations, locally_biased=False)
    if not trials:
        raise ValueError(f"No value of {fixed_energy} gives the mixer's energy within these bounds. Change them.")
    trials.sort(key=lambda trial: trial[0])
    fine: dict[int, float] = {}
    for k, (_, point, trial) in enumerate(trials):
        if len(fine) < 3 and all((np.abs(point - trials[j][1]) / np.ptp(limits, axis=1)).max() > 0.05 for j in fine):
            fine[k] = score(trial, **settings)
    table = pd.DataFrame([{**trial.parameters, "coarse": value} for value, _, trial in trials]).assign(
        fine=pd.Series(fine)
    )
    best = min(fine, key=fine.__getitem__)
    return Optimum(trials[best][2], fine[best], trials[best][0], table)
