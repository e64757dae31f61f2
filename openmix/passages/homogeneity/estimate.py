"""From independent replicas to the coefficient of variation, the mixing length, and their errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import ndimage, optimize, special

from ...core import checks
from ...core.parallel import progress
from ...core.types import Array
from ...flows.flow import Flow
from ...markov.sources import Source
from ..duct import as_through_flow
from ..through import ThroughFlow
from ..tracing import check_cost
from . import structure
from .pairs import Sample, draw, variances
from .series import Series, by_flux

_Z = 1.96  # standard deviations, for 95%
_FEED_POINTS = 2**17

# Paths are traced in groups. Two groups make a replica, whose scatter gives the error. All together give the estimate.
_REPLICAS = 8
_FIRST_PATHS = {1: 2000, 2: 3000}  # in a group, by the number of axes in a section
_MOST_PATHS = 100_000
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 3.0  # of the groups, in a round
_UNCONFIRMED = 1.5  # the error over the tolerance that is assumed, so that the next sample is much larger
_AT_ONCE = 4  # groups that are traced together, unless they are large
_PAIR_SHARE = 0.75  # the cost of the pairs, over that of the paths

_COARSE_REPLICAS = 2  # more, with a longer time step
_COARSE_STEP = 3
_STEP_BIAS = 0.4  # of the change that this makes: 1/2 for an error of first order, and 1/8 for second
_EXTRAPOLATION_ERROR = 0.5  # of the correction for the blur
_SMOOTH = 0.05  # the most that a replica's larger blur may change the variance of a smooth pattern
_SMOOTHED_SECTIONS = 5
_AGREEMENT = 3  # standard errors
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
    sampling, the walk's time step and the joints between copies. They do not cover those of the velocity that you give.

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
        not reached, that holds for the outlet's coefficient. A warning says if 1.6 million paths do not suffice.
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
    >>> found = om.homogeneity(
    ...     plug, lambda x, y: y > 0.5, 0.005, target=0.8, tolerance=0.5
    ... )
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
    check_cost(through, diffusivity, 4 * _REPLICAS * _MOST_PATHS)
    series = Series.of(through, diffusivity, copies)

    study = _Study(series, feed, random)
    size = _FIRST_PATHS[len(through.inlets[0].plane.axes)]
    length = math.nan
    while True:
        study.enlarge(size)
        curve = study.curve()
        excess = curve.relative_error(target) / tolerance

        # A small sample blurs the joints by more than it can measure. So the length must also hold in a larger one.
        before, length = length, curve.lengths(target)[1]
        if copies > 1 and not math.isclose(before, length, rel_tol=tolerance):
            excess = max(excess, _UNCONFIRMED)
        if excess <= 1 or size == _MOST_PATHS:
            break
        size = min(round(size * np.clip(1.2 * excess**2, _LEAST_GROWTH, _MOST_GROWTH)), _MOST_PATHS)

    _warn(study, curve, target, tolerance)
    return _dataset(series, curve, target).merge(structure.distributions(series, random))


@dataclass(frozen=True)
class _Curve:
    """The squared coefficient of variation at each section, and its standard error."""

    distances: Array
    squares: Array
    errors: Array

    def shifted(self, deviations: float) -> Array:
        """The coefficient, so many standard errors higher. An estimate of its square may be negative by chance."""
        return np.sqrt(np.maximum(np.maximum(self.squares, 0) + deviations * self.errors, 0))

    def lengths(self, target: float) -> tuple[float, float, float]:
        """The shortest, the estimate and the longest.

        Rare walks make an estimate and its error too low together. So one section that is surely unmixed bounds the
        length from below, but only the last that may be unmixed bounds it from above.
        """
        falling = optimize.isotonic_regression(np.maximum(self.squares, 0), increasing=False).x
        curves = self.shifted(-_Z), np.sqrt(falling), self.shifted(_Z)
        shortest, estimate, longest = (self._last_crossing(values, target) for values in curves)
        return min(shortest, estimate, float(self.distances[-1])), min(estimate, longest), longest

    def _last_crossing(self, values: Array, target: float) -> float:
        unmixed = np.flatnonzero(values > target)
        if not len(unmixed) or values[-1] > target:
            return math.inf if len(unmixed) else 0.0
        around = [unmixed[-1] + 1, unmixed[-1]]
        logs = np.log(np.maximum(values[around], target / 100))
        return float(np.interp(math.log(target), logs, self.distances[around]))

    def relative_error(self, target: float) -> float:
        """Half the width of the mixing length's bounds, over it; or if they are open, the same for the last value."""
        shortest, estimate, longest = self.lengths(target)
        if longest < math.inf:
            return (longest - shortest) / (2 * estimate) if estimate else 0.0
        return float((self.shifted(_Z) - self.shifted(-_Z))[-1] / max(2 * self.shifted(0)[-1], 1e-300))


class _Study:
    """The groups of paths that have been traced so far."""

    def __init__(self, series: Series, feed: Source, random: np.random.Generator) -> None:
        self.series = series
        self.feed = feed
        self.random = random
        self.groups: list[Sample] = []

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

    def enlarge(self, size: int) -> None:
        """Trace more, until each group has so many paths."""
        count = size - (len(self.groups[0].paths.start) if self.groups else 0)
        points = math.ceil(_PAIR_SHARE * count / (self.series.per_copy + 1))
        coarse = replace(self.series, flow=self.series.flow.with_steps(_COARSE_STEP))

        at_once = _AT_ONCE if count * _AT_ONCE <= _MOST_PATHS else 2
        kinds = [self.series] * (2 * _REPLICAS // at_once) + [coarse] * (2 * _COARSE_REPLICAS // at_once)

        more: list[Sample] = []
        for kind in progress(kinds, f"Sampling {size * 2 * _REPLICAS:,} paths"):
            more += draw(kind, self.feed, at_once, count, points, self.random)
        self.groups = [Sample.joined(parts) for parts in zip(self.groups, more, strict=True)] if self.groups else more

    def curve(self) -> _Curve:
        ones, others = self.groups[::2], self.groups[1::2]
        pairs = progress(zip(ones, others, strict=True), "Averaging", len(ones))
        replicas = [variances(self.series, self.mean, one, other) for one, other in pairs]
        pooled = variances(self.series, self.mean, *(Sample.joined(groups[:_REPLICAS]) for groups in (ones, others)))

        share = self._extrapolation(pooled.radius)
        by_pairs = _combined(pooled.of_pairs, np.array([each.of_pairs for each in replicas]), share)
        by_fields = _combined(pooled.of_fields, np.array([each.of_fields for each in replicas]), share)

        # Where diffusion has made the pattern smooth, the blur does not matter, and the fields alone are more precise.
        blur = pooled.of_fields - np.mean([each.of_fields for each in replicas[:_REPLICAS]], axis=0)
        agrees = np.abs(by_fields[0] - by_pairs[0]) < _AGREEMENT * by_pairs[1]
        is_smooth = (np.abs(blur) < _SMOOTH * pooled.of_fields) & agrees
        variance, error = np.where(is_smooth, by_fields, by_pairs) / self.scale**2
        return _Curve(
            self.series.distances, np.append(self.feed_variance / self.scale**2, variance), np.append(0, error)
        )

    def _extrapolation(self, radius: float) -> Array:
        """What takes the step from one replica's blur to that of them all, on to no blur.

        After a joint the blur acts as diffusion, on whose logarithm the variance depends. A replica's is larger, as its
        paths lie further apart. Before any joint, the error is in proportion to the blur's variance.
        """
        flow = self.series.flow
        across = len(flow.inlets[0].plane.axes)
        ratio = _REPLICAS ** (2 / across)
        time = flow.volume / sum(inlet.flux for inlet in flow.inlets)
        added = radius**2 / (across + 2) / (2 * (self.series.diffusivity + flow.eddy_diffusivity) * time) + 1e-9
        after_joint = math.log1p(added) / (math.log1p(ratio * added) - math.log1p(added))

        sections = np.arange(len(self.series.distances) - 1)
        return np.where(sections < self.series.per_copy, 1 / (ratio - 1), after_joint)


def _combined(pooled: Array, replicas: Array, extrapolation: Array) -> Array:
    """The estimate and its error, as two rows."""
    fine, coarse = replicas[:_REPLICAS], replicas[_REPLICAS:]
    scatter = fine.std(axis=0, ddof=1)
    # A few replicas can agree by chance, and the search for a crossing would pick just that section.
    scatter = np.maximum(scatter, ndimage.median_filter(scatter, _SMOOTHED_SECTIONS, mode="nearest"))
    sampling = scatter / math.sqrt(_REPLICAS) * special.stdtrit(_REPLICAS - 1, 0.975) / _Z

    change = coarse.mean(axis=0) - fine.mean(axis=0)
    beyond_chance = np.maximum(change**2 - scatter**2 * (1 / _REPLICAS + 1 / _COARSE_REPLICAS), 0)
    from_step = _STEP_BIAS * np.sqrt(beyond_chance)

    correction = extrapolation * (pooled - fine.mean(axis=0))
    error = np.sqrt(sampling**2 + from_step**2 + (_EXTRAPOLATION_ERROR * correction) ** 2)
    return np.array([pooled + correction, error])


def _warn(study: _Study, curve: _Curve, target: float, tolerance: float) -> None:
    lost = float(np.mean([np.isnan(group.paths.fed).mean() for group in study.groups[: 2 * _REPLICAS]]))
    if lost > _NOTABLE_LOSS:
        checks.warn(
            f"{lost:.2%} of the walks never reached an inlet, and count as mixed fluid. Check that no fluid crosses a "
            "wall; for data, pass incompressible=True to om.from_velocity."
        )

    error = curve.relative_error(target)
    if error > tolerance:
        result = "mixing length" if curve.lengths(target)[2] < math.inf else "outlet's coefficient"
        checks.warn(
            f"With {2 * _REPLICAS * _MOST_PATHS:,} paths the {result} is known to {error:.1%}, not to "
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
