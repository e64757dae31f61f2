"""How a passage's pattern decays with distance, and how long its fluid takes."""

import math

import numpy as np
import xarray as xr

from ..core.types import Array
from ..measures.pattern import MIXED, mean, mix_norm, variance
from . import repeat
from .route import Route
from .sections import Section

_LEAST_DECAY = 0.03  # over the second half of the length, in the logarithm; without diffusion, less counts as none
_MOST_COPIES = 100
_TIMES_PER_MEAN = 200
_LONGEST_CURVE = 50  # mean times
_LEFT_AT_END = 1e-3


def along(route: Route, feed: Array) -> xr.Dataset:
    """The measures of each cross-section. `Passage.along` describes them."""
    # Where copies are joined, an inlet lies on the outlet before it.
    distances, numbers = np.unique([section.distance for section in route.sections], return_index=True)
    values = route.carried(feed)
    fields = [route.sections[number].field(values[number]) for number in numbers]

    zero = min(feed.min(), 0)
    scale = mean(fields[0]) - zero
    if scale <= 1e-12 * abs(zero):
        raise ValueError("source has no dye, so its mean is no scale. Feed 0 and 1, such as lambda x, y, z: y > 0.")

    variances = np.array([variance(field) for field in fields])
    variation = np.sqrt(variances) / scale
    units = {"units": route.unit} if route.unit else {}
    variables = {
        "coefficient_of_variation": ("distance", variation),
        "noise": ("distance", [route.noise(values, number) / scale for number in numbers]),
        "variance": ("distance", variances),
        "mix_norm": ("distance", [mix_norm(field) for field in fields]),
        "mean": ("distance", [mean(field) for field in fields]),
        "mixing_length": ((), _mixing_length(route, feed, scale), units),
        "extrapolated": variation[-1] > MIXED,
    }
    return xr.Dataset(variables, {"distance": ("distance", distances, units)})


def _mixing_length(route: Route, feed: Array, scale: float) -> float:
    """The distance at which the coefficient of variation falls to `MIXED`.

    Beyond the outlet come more copies of the passage, if they fit. If not, or if they are too many, the decay goes on
    at the exponential rate of the second half.
    """
    distances = np.array([section.distance for section in route.sections])
    logs = _logs(route, feed, scale)
    if logs[-1] <= 0:
        return _crossing(distances, logs)

    length = distances[-1]
    rate = _late_rate(distances, logs)
    least_rate = 0 if route.diffusivity else _LEAST_DECAY / (length / 2)
    decays = rate > least_rate

    link = repeat.onward_link(route)
    if link is None:
        return float(length + logs[-1] / rate) if decays else math.inf

    outlet = route.delivered(feed)
    ends = [logs[-1]]
    for copy in range(1, _MOST_COPIES):
        feed = link @ outlet
        outlet = route.delivered(feed)
        ends.append(_log(route.sections[-1], outlet, scale))
        if ends[-1] <= 0:
            return float(copy * length + _crossing(distances, _logs(route, feed, scale)))

    # So slow a decay may be no more than the joints' numerical diffusion, unless one copy shows it too.
    rate = _late_rate(length * np.arange(1, _MOST_COPIES + 1), np.array(ends))
    return float(_MOST_COPIES * length + ends[-1] / rate) if decays and rate > 0 else math.inf


def _log(section: Section, values: Array, scale: float) -> float:
    """The logarithm of the coefficient of variation over `MIXED`."""
    spread = math.sqrt(section.flux @ (values - section.flux @ values) ** 2)
    return math.log(max(spread / scale, 1e-300) / MIXED)


def _logs(route: Route, feed: Array, scale: float) -> Array:
    pairs = zip(route.sections, route.carried(feed), strict=True)
    return np.array([_log(section, values, scale) for section, values in pairs])


def _crossing(distances: Array, logs: Array) -> float:
    """Where the logarithms fall below 0 for the last time."""
    unmixed = np.flatnonzero(logs > 0)
    if not len(unmixed):
        return 0.0
    around = [unmixed[-1] + 1, unmixed[-1]]
    return float(np.interp(0, logs[around], distances[around]))


def _late_rate(distances: Array, logs: Array) -> float:
    """The rate of exponential decay over the second half."""
    middle = min(np.searchsorted(distances, distances[-1] / 2), len(distances) - 2)
    return float(-np.polyfit(distances[middle:], logs[middle:], 1)[0])


def residence_times(route: Route, feed: Array) -> xr.Dataset:
    """The distribution of the times of the paths, each counted by the tracer that it carries."""
    if feed.min() < 0 or not feed.any():
        raise ValueError("source must be a tracer: nowhere negative, and not all zero. Leave it out for all inflow.")

    transits = route.transits
    order = np.argsort(transits.times)
    times = transits.times[order]
    weights = (transits.weights * feed[transits.first])[order]
    weights /= weights.sum()
    gone = np.concatenate([[0], np.cumsum(weights)]).clip(0, 1)

    mean_time = float(weights @ times)
    nearly_last = times[np.searchsorted(gone[1:], 1 - _LEFT_AT_END)]
    end = min(max(nearly_last, 4 * mean_time), _LONGEST_CURVE * mean_time)
    interval = mean_time / _TIMES_PER_MEAN
    marks = np.arange(math.ceil(end / interval) + 1) * interval
    cumulative = gone[np.searchsorted(times, marks, side="right")]

    nominal_time = route.volume / route.flux
    units = {"units": "s"} if route.unit else {}
    variables = {
        "E": ("time", np.diff(cumulative, prepend=0) / interval),
        "F": ("time", cumulative),
        "mean": ((), mean_time, units),
        "nominal": ((), nominal_time, units),
        "mean_time": ((), mean_time, units),  # a chain's `mean` counts periods; these names suit both
        "nominal_time": ((), nominal_time, units),
        "remaining": 1 - cumulative[-1],
    }
    return xr.Dataset(variables, {"time": ("time", marks, units)})
