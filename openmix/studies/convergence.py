"""The same numbers on finer and finer grids, and how far the finest can be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from ..core.grid import Grid
from ..core.types import Array, Attrs, Field
from ..flows.flow import Flow
from ..markov.chain import Chain
from ..markov.motion import is_oblique
from ..markov.sources import Source
from ..measures import summary
from ..measures.blending import blend_time, is_closed
from ..measures.pattern import coefficient_of_variation, is_uniform, mean, variance
from ..measures.residence import dead_volume, residence_distribution
from ..passages.passage import Passage
from ..passages.through import ThroughFlow
from . import refinement
from .error_bars import Estimate, estimate
from .sweep_point import patterns

_NOMINAL_TIMES = (0.5, 1, 2, 4)  # at which F is given
_TIME_ERROR = 0.01  # the relative error in time with which a grid may place a jump in F
_ISLAND_MARGIN = 1.5  # an island's volume over the dead volume, which omits the younger fluid at its edge
_MOST_ISOLATED_GROWTH = 1.5  # of a class's size from the coarsest grid to the finest; a fractal saddle's grows by more

_TAIL_ROWS = ("eigenvalue", "escape_rate")
_MEAN_ROWS = ("mean_residence", "mean_time")


@dataclass
class _GridResults:
    """The results of one chain.

    `biases` are errors that refinement does not reveal. `verdicts` take the place of those from the trend.
    """

    attrs: Attrs
    values: dict[str, float] = field(default_factory=dict)
    biases: dict[str, float] = field(default_factory=dict)
    verdicts: dict[str, str] = field(default_factory=dict)


def convergence(
    flow: Flow | ThroughFlow | Passage,
    box_sizes: Sequence[float] | None = None,
    *,
    source: Source | None = None,
    tolerance: float = 0.05,
    **settings: object,
) -> pd.DataFrame:
    """A row for each quantity, with a column for each box size, then `value`, `uncertainty` and `verdict`.

    The rows are:

    - the outlet's measures, with the `coefficient_of_variation` if the source is nowhere negative;
    - the leading `eigenvalue`, and the `escape_rate` per period. A flow with no inlet has only these two;
    - `mean_residence` in periods, and `mean_time` in the flow's own unit;
    - `F(n)`, the share of the inflow that has left after n periods;
    - for a conservative chain, `F at k nominal`: the same after k times the volume over the flux.

    A mesh or a passage has the outlet's measures, its `mean`, `mean_time`, `t10`, `t50` and `t90`. A closed flow has
    `blend_time` and `t95`.

    `value` is the finest grid's. `uncertainty` is an estimate, not a bound. It comes from the trend over the last
    three grids, and from a repeat of the middle one with other particles, since an error of sampling can be the same
    on every grid. It does not include the errors of your data.

    Parameters
    ----------
    flow
        Any flow, or a passage. A mesh's chain is refined in its grouping, lag, step and samples together, and the
        columns are then named by these. A steady flow gets a passage with `method="passage"`.
    box_sizes
        Three or more, in the flow's unit of length; by default twice, once and half the flow's own. For a passage
        they are four, two and one times its own.
    source
        The feed, or a closed flow's dye at first. The default is that of `om.sweep`.
    tolerance
        The verdict is "converged" if the uncertainty is within this share of the value, or for F within this.
    settings
        Arguments for `om.ulam`, or for `om.passage`.

    Returns
    -------
    pandas.DataFrame
        The table that is described above.

    Examples
    --------
    >>> sizes = [1 / 8, 1 / 16, 1 / 32]
    >>> table = om.convergence(om.double_gyre(alpha=0), sizes, method="area")
    >>> float(table.value["mean_time"].round(6)), table.verdict["mean_time"]
    (4.0, 'converged')
    """
    if not isinstance(flow, Flow | ThroughFlow | Passage):
        raise TypeError(f"flow is a {type(flow).__name__}. Pass a flow, such as om.double_gyre(), or a passage.")
    if "box_size" in settings:
        raise ValueError("convergence varies box_size itself. Pass box_sizes=[...], with three sizes or more.")
    tolerance = checks.number("tolerance", tolerance, above=0)
    levels = refinement.levels(flow, box_sizes, settings)

    measurer = _Measurer(source)
    by_grid = [measurer.measure(build()) for build in levels.builders]
    repeat = by_grid[-2]
    changes = _resampling_settings(repeat.attrs)
    if changes:
        with checks.collected():  # the first run on this grid has issued them
            repeat = measurer.measure(levels.builders[-2](**changes))

    rows = {}
    for name in by_grid[-1].values:
        values = np.array([results.values.get(name, math.nan) for results in by_grid])
        rows[name] = [*values, *_estimate_of(name, values, np.array(levels.sizes), by_grid[-1], repeat, tolerance)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*levels.labels, "value", "uncertainty", "verdict"])
    return table.rename_axis(columns=levels.title)


def _resampling_settings(attrs: Attrs) -> Mapping[str, object]:
    """Settings that change a chain's errors of sampling and stepping. An exact area matrix has none to change."""
    if "lag" in attrs or "flux" in attrs:  # a mesh's chain, or a passage
        return {"seed": attrs["seed"] + 1}
    if attrs["method"] == "sampling":
        return {"layout": "quasirandom", "seed": attrs["seed"] + 1, "step": attrs["step"] / 2}
    if attrs.get("sampled_boxes"):
        return {"layout": "quasirandom", "seed": attrs["seed"] + 1}
    return {}


def _estimate_of(
    name: str, values: Array, sizes: Array, finest: _GridResults, repeat: _GridResults, tolerance: float
) -> Estimate:
    value = float(values[-1])
    if name in finest.verdicts:
        return Estimate(value, math.nan, finest.verdicts[name])

    repeated = repeat.values.get(name, math.nan)
    compared = np.append(values[-3:], repeated)
    if name == "escape_rate" and np.isinf(compared).all():
        return Estimate(value, 0.0, "converged")  # all fluid passes through
    if not np.isfinite(compared).all():
        return Estimate(value, math.inf, "not converged")

    # The repeat has an error of its own, which may hide half of the first run's.
    from_particles = 2 * abs(repeated - values[-2])
    bias = math.hypot(from_particles, finest.biases.get(name, 0))
    is_share = name.startswith("F")
    return estimate(values, sizes, bias, allowed=tolerance if is_share else tolerance * abs(value))


class _Measurer:
    """Measures the same quantities on each chain. The first sets the periods for F, and a reference saddle size."""

    def __init__(self, source: Source | None) -> None:
        self.source = source
        self.whole_periods: list[int] = []
        self.first_saddle_size = 0

    def measure(self, chain: Chain | Passage) -> _GridResults:
        results = _GridResults(chain.attrs)
        if isinstance(chain, Chain) and is_closed(chain):
            times = blend_time(chain, summary.after_blending(chain, self.source, 0)[0])
            results.values |= {name: times[name].item() for name in ("blend_time", "t95")}
            return results
        if isinstance(chain, Passage) or not isinstance(chain.partition, Grid):
            results.values["mean"] = mean(self._measure_outlet(chain, results))
            times = residence_distribution(chain)
            results.values |= {name: times[name].item() for name in ("mean_time", "t10", "t50", "t90")}
            return results

        is_fed = self.source is not None or bool(chain.openings.inlet)
        if is_fed:
            self._measure_outlet(chain, results)
        self._measure_tail(chain, results)
        if is_fed:
            self._measure_times(chain, results)
        return results

    def _measure_outlet(self, chain: Chain | Passage, results: _GridResults) -> Field:
        inlet, outlet = patterns(chain, {}, self.source)
        if is_uniform(inlet):  # a uniform feed has no pattern for the relative measures
            results.values["variance"] = variance(outlet)
        else:
            results.values |= summary.of_pattern(inlet, outlet)

        lowest, _ = outlet.attrs["feed"]
        if lowest >= 0 and mean(outlet) > 0:
            results.values["coefficient_of_variation"] = coefficient_of_variation(outlet)
        return outlet

    def _measure_tail(self, chain: Chain, results: _GridResults) -> None:
        if chain.organizers.algebraic:
            results.values |= dict.fromkeys(_TAIL_ROWS, math.nan)
            results.verdicts |= dict.fromkeys(_TAIL_ROWS, "none: the tail is algebraic")
            return

        results.values["eigenvalue"] = summary.eigenvalue(chain)
        results.values["escape_rate"] = chain.escape_rate()
        if chain.trapped().any():  # too few particles or too long a step also trap fluid, on every grid
            results.verdicts |= dict.fromkeys(_TAIL_ROWS, "not converged: set by a dead zone")
        elif chain.properties.diffusivity and results.values["eigenvalue"] == 0:
            # The true rate is set by rare long steps of the random walk, which the sample lacks.
            results.verdicts |= dict.fromkeys(_TAIL_ROWS, "not converged: too fast to resolve")
        elif self._has_oblique_point(chain):
            eigenvalue = results.values["eigenvalue"]
            results.biases |= {"escape_rate": results.values["escape_rate"], "eigenvalue": eigenvalue - eigenvalue**2}

    def _has_oblique_point(self, chain: Chain) -> bool:
        """Whether the leading saddle is an isolated hyperbolic point whose manifolds are oblique to the grid.

        It looks the same on every grid, so its class does not grow. Nor does the error of its rate shrink, which
        can be nearly as large as the rate itself.
        """
        if not isinstance(chain.partition, Grid) or chain.properties.diffusivity or not chain.saddles():
            return False

        saddle = chain.saddles()[0]
        self.first_saddle_size = self.first_saddle_size or saddle.size
        is_isolated = saddle.size < _MOST_ISOLATED_GROWTH * self.first_saddle_size
        return is_isolated and is_oblique(chain.matrix, chain.partition, chain.solver.members(saddle.label))

    def _measure_times(self, chain: Chain, results: _GridResults) -> None:
        nominal = residence_distribution(chain, steps=1).nominal.item()
        if not self.whole_periods:
            self.whole_periods = sorted({max(1, round(multiple * nominal)) for multiple in _NOMINAL_TIMES})

        durations = {f"F({count})": float(count) for count in self.whole_periods}
        resolves_periods = chain.openings.are_surfaces
        if resolves_periods:
            durations |= {f"F at {multiple:g} nominal": multiple * nominal for multiple in _NOMINAL_TIMES}

        times = residence_distribution(chain, steps=math.ceil((1 + _TIME_ERROR) * max(durations.values())))
        results.values["mean_residence"] = times["mean"].item()
        results.values["mean_time"] = times.mean_time.item()

        # Numerical diffusion lets the inflow into islands, on any grid, and their volume then adds to the mean.
        if not chain.properties.diffusivity:
            island_share = _ISLAND_MARGIN * dead_volume(chain)
            results.biases |= {name: island_share * results.values[name] for name in _MEAN_ROWS}

        for name, periods in durations.items():
            results.values[name] = _cumulative(times, periods)
            if resolves_periods:  # any grid puts a jump in F at half its height
                earlier = _cumulative(times, (1 - _TIME_ERROR) * periods)
                later = _cumulative(times, (1 + _TIME_ERROR) * periods)
                results.biases[name] = (later - earlier) / 2


def _cumulative(times: xr.Dataset, periods: float) -> float:
    """F: the share of the inflow that has left after so many periods."""
    return float(np.interp(periods, times.periods, times.F))
