"""From independent replicas to the coefficient of variation, the mixing length, and their errors."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy import special

from ...core import checks
from ...core.parallel import progress
from ...core.types import Array, Indices
from ...flows.flow import Flow
from ...markov.sources import Source
from ..duct import as_through_flow
from ..through import ThroughFlow
from ..tracing import check_cost
from . import structure
from .pairs import Effort, Replica, replica
from .series import Series, by_flux

_Z = 1.96  # standard deviations, for 95%
_FEED_POINTS = 2**17
_PATHS = {1: 1000, 2: 3000}  # of a coarse field, by the number of axes in a section
_NEIGHBOURS = 8
_POINTS = 96  # from which pairs start, on each section
_MOST_FOCUS = 16  # times as many on the few sections that decide the answer, in later rounds
_FIRST_ROUNDS, _MOST_ROUNDS = 4, 48  # each of two fine replicas and a coarse one
_BIAS_SHARE = 0.5  # of the change from doubling the step: 1 for an error of first order, and 1/3 for second
_NOTABLE_LOSS = 0.001
_MOST_COPIES = 1000


def homogeneity(
    flow: Flow | ThroughFlow,
    feed: Source,
    diffusivity: float = 0,
    *,
    copies: int = 1,
    target: float = 0.05,
    tolerance: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """The coefficient of variation along a steady mixer, and the length that mixes a feed, with their errors.

    It follows pairs of random walks from each cross-section back towards the feed. So, unlike `om.passage` and
    `om.ulam`, it does not take thin striations for mixed fluid, however small the diffusivity. The errors cover the
    sampling and the walk's time step. They do not cover those of the velocity that you give.

    Parameters
    ----------
    flow
        A steady flow from inlets to outlets: a formula, a function, gridded data or a mesh.
    feed
        A function of the coordinates, `om.stripes`, or a dict by inlet. Negative values count from the lowest.
    diffusivity
        The molecular one, in length squared per time. A turbulent case adds its eddy diffusivity.
    copies
        How many of the mixer stand in a row. Its outlet must then match its inlet.
    target
        The coefficient of variation that counts as mixed.
    tolerance
        Sampling goes on until the mixing length's bounds lie within this share of it, on average. If the target is
        not reached, that holds for the outlet's coefficient. A warning says if 48 rounds do not suffice.
    seed
        Chooses the walks.

    Returns
    -------
    xarray.Dataset
        - `coefficient_of_variation` and its `error`, one standard deviation, along `distance`.
        - `mixing_length`, between `shortest` and `longest` 19 times in 20. It is infinite, with a warning, if the
          target is not reached.
        - `mixing_pressure_drop`, for a case with a pressure: its drop over the mixing length.
        - `stretching` of a line across the flow, and `striation_thickness` of a layer that enters half as thick as the
          inlet is wide. Both are without diffusion, along `distance` and by their `quantile` in the flux.

    Examples
    --------
    >>> plug = om.channel("0", length=2, background=0.5)
    >>> found = om.homogeneity(plug, lambda x, y: y > 0.5, 0.005, target=0.8, tolerance=0.5)
    >>> round(found.coefficient_of_variation[-1].item(), 1)
    0.7
    """
    diffusivity = checks.number("diffusivity", diffusivity, at_least=0)
    target = checks.number("target", target, above=0)
    tolerance = checks.number("tolerance", tolerance, above=0)
    random = np.random.default_rng(checks.count("seed", seed, at_least=0))
    copies = checks.count("copies", copies)
    if copies > _MOST_COPIES:
        raise ValueError(f"copies is {copies:,}. Take at most {_MOST_COPIES:,}.")

    through = as_through_flow(flow)
    if not diffusivity and not through.eddy_diffusivity:
        raise ValueError(
            "Without diffusion, stirring only makes striations thinner, and the coefficient of variation stays as it "
            "is. Pass diffusivity=, such as 1e-9 m^2/s for a solute in water. For the pattern, see om.passage."
        )
    check_cost(through, diffusivity, 3 * _FIRST_ROUNDS * 4 * _PATHS[2] * copies)
    series = Series.of(through, diffusivity, copies)

    study = _Study(series, feed, random)
    for number in progress(range(1, _MOST_ROUNDS + 1), "Sampling"):
        study.add_round(None if number <= _FIRST_ROUNDS else study.curve().deciding(target))
        if number >= _FIRST_ROUNDS and study.curve().relative_error(target) <= tolerance:
            break

    curve = study.curve()
    _warn(study, curve, target, tolerance)
    return _dataset(series, curve, target).merge(structure.distributions(series, random))


@dataclass(frozen=True)
class _Curve:
    """The squared coefficient of variation at each section, and its standard error."""

    distances: Array
    squares: Array
    errors: Array

    def shifted(self, deviations: float) -> Array:
        return np.sqrt(np.maximum(self.squares + deviations * self.errors, 0))

    def lengths(self, target: float) -> tuple[float, float, float]:
        """The shortest, the estimate and the longest. The true curve cannot rise, so one crossing is enough."""
        surely_unmixed = np.flatnonzero(self.shifted(-_Z) > target)
        start = surely_unmixed[-1] if len(surely_unmixed) else 0
        shortest, estimate, longest = (self._crossing(self.shifted(z), start, target) for z in (-_Z, 0, _Z))
        return min(shortest, float(self.distances[-1])), estimate, longest

    def _crossing(self, values: Array, start: int, target: float) -> float:
        mixed = start + np.flatnonzero(values[start:] <= target)
        if not len(mixed) or not mixed[0]:
            return 0.0 if len(mixed) else math.inf
        around = [mixed[0], mixed[0] - 1]
        logs = np.log(np.maximum(values[around], target / 100))
        return float(np.interp(math.log(target), logs, self.distances[around]))

    def relative_error(self, target: float) -> float:
        """Half the width of the mixing length's bounds, over it; or if they are open, the same for the last value."""
        shortest, estimate, longest = self.lengths(target)
        if longest < math.inf:
            return (longest - shortest) / (2 * estimate) if estimate else 0.0
        return float((self.shifted(_Z) - self.shifted(-_Z))[-1] / max(2 * self.shifted(0)[-1], 1e-300))

    def deciding(self, target: float) -> Indices:
        """The sections from just before the shortest length to just after the longest."""
        shortest, _, longest = self.lengths(target)
        first, last = np.searchsorted(self.distances, [shortest, longest])
        is_end = shortest == self.distances[-1]
        return np.arange(max(first - (not is_end), 1), min(last + 1, len(self.distances)))


@dataclass
class _Study:
    """Replicas of two kinds. The coarse ones have twice the time step, and fields that are blurred twice as far."""

    series: Series
    feed: Source
    random: np.random.Generator
    fine: list[Replica] = field(default_factory=list)
    coarse: list[Replica] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)  # of each round's replicas, at each section

    def __post_init__(self) -> None:
        inlets = list(self.series.flow.inlets)
        samples = [by_flux([inlet], _FEED_POINTS, self.random)[0] for inlet in inlets]
        values = self.series.feed_at(self.feed, np.hstack(samples), np.arange(len(inlets)).repeat(_FEED_POINTS))
        weights = np.repeat([inlet.flux for inlet in inlets], _FEED_POINTS)

        self.mean = float(np.average(values, weights=weights))
        self.scale = self.mean - min(values.min(), 0)
        self.feed_variance = float(np.average((values - self.mean) ** 2, weights=weights))
        if not np.ptp(values):
            raise ValueError(
                "feed is the same all over the inlets, so there is nothing to mix. Check that its function is true on "
                "a part of them, in the flow's unit of length (metres for a mesh)."
            )

    def add_round(self, focus: Indices | None) -> None:
        series = self.series
        points = np.where(np.arange(len(series.distances)) > 0, _POINTS, 0)
        if focus is not None:
            points[:] = 0
            points[focus] = _POINTS * min(max(len(points) // len(focus), 1), _MOST_FOCUS)
        self.weights.append(np.sqrt(points))

        across = len(series.flow.inlets[0].plane.axes)
        effort = Effort(_PATHS[across], _NEIGHBOURS, points)
        self.fine += [replica(series, self.feed, self.mean, effort, self.random) for _ in range(2)]

        longer_steps = replace(series, flow=series.flow.with_steps(2))
        blurred = replace(effort, neighbours=_NEIGHBOURS * 2**across)
        self.coarse.append(replica(longer_steps, self.feed, self.mean, blurred, self.random))

    def curve(self) -> _Curve:
        weights = np.array(self.weights)[:, 1:]
        variance, error = _mean(self.fine, weights.repeat(2, axis=0))
        coarse, _ = _mean(self.coarse, weights)
        error = np.hypot(error, _BIAS_SHARE * (coarse - variance))
        squares, errors = np.append(self.feed_variance, variance), np.append(0, error)
        return _Curve(self.series.distances, squares / self.scale**2, errors / self.scale**2)


def _mean(replicas: list[Replica], weights: Array) -> tuple[Array, Array]:
    """The weighted mean at each section after the inlet, and its standard error, widened by Student's factor."""
    values = np.nan_to_num([each.variance[1:] for each in replicas])
    shares = weights / weights.sum(axis=0)
    mean = (shares * values).sum(axis=0)

    count = 1 / (shares**2).sum(axis=0)
    error = np.sqrt(((shares * (values - mean)) ** 2).sum(axis=0) * count / (count - 1))
    return mean, error * special.stdtrit(count - 1, 0.975) / _Z


def _warn(study: _Study, curve: _Curve, target: float, tolerance: float) -> None:
    lost = float(np.mean([each.lost for each in study.fine]))
    if lost > _NOTABLE_LOSS:
        checks.warn(
            f"{lost:.2%} of the walks never reached an inlet, and count as mixed fluid. Check that no fluid crosses a "
            "wall; for data, pass incompressible=True to om.from_velocity."
        )

    error = curve.relative_error(target)
    if error > tolerance:
        checks.warn(
            f"After {_MOST_ROUNDS} rounds of sampling the result is known to {error:.1%}, not to "
            f"tolerance={tolerance:g}. Its errors and bounds still hold. A small dose or target is the usual cause."
        )

    if math.isinf(curve.lengths(target)[1]):
        middle, end = curve.shifted(0)[[len(curve.distances) // 2, -1]]
        advice = "It hardly falls, so this mixer does not suit this feed."
        if middle > 1.02 * end:
            halves = math.log(end / target) / math.log(middle / end)
            advice = (
                f"At its present rate it would take about copies={math.ceil(study.series.copies * (1.2 + halves / 2))}."
            )
        checks.warn(
            f"The coefficient of variation is still {end:.3g} at the outlet, above target={target:g}, so the mixing "
            f"length is given as infinite. {advice}"
        )


def _dataset(series: Series, curve: _Curve, target: float) -> xr.Dataset:
    flow = series.flow
    units = {"units": flow.unit} if flow.unit else {}
    shortest, length, longest = curve.lengths(target)
    variables = {
        "coefficient_of_variation": ("distance", curve.shifted(0)),
        "error": ("distance", (curve.shifted(1) - curve.shifted(-1)) / np.where(curve.shifted(-1) > 0, 2, 1)),
        "mixing_length": ((), length, units),
        "shortest": ((), shortest, units),
        "longest": ((), longest, units),
    }
    if flow.pressure_drop is not None:
        drop = flow.pressure_drop * series.copies * length / series.distances[-1]
        variables["mixing_pressure_drop"] = (), drop, {"units": flow.pressure_unit}

    attrs = {"target": target, "diffusivity": series.diffusivity, "copies": series.copies}
    return xr.Dataset(variables, {"distance": ("distance", series.distances, units)}, attrs)
