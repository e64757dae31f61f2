"""How a passage's pattern decays with distance, and how long its fluid takes."""

import math

import numpy as np
import xarray as xr

from ..core.types import Array
from ..transfer.passage.route import Route
from .pattern import mean, mix_norm, variance

MIXED = 0.05  # the coefficient of variation that engineers call mixed

_LEAST_DECAY = 0.03  # over the second half of the length, in the logarithm; less is not told from none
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
    length, extrapolated = mixing_length(distances, variation)
    units = {"units": route.unit} if route.unit else {}
    variables = {
        "coefficient_of_variation": ("distance", variation),
        "noise": ("distance", [route.noise(values, number) / scale for number in numbers]),
        "variance": ("distance", variances),
        "mix_norm": ("distance", [mix_norm(field) for field in fields]),
        "mean": ("distance", [mean(field) for field in fields]),
        "mixing_length": ((), length, units),
        "extrapolated": extrapolated,
    }
    return xr.Dataset(variables, {"distance": ("distance", distances, units)})


def mixing_length(distances: Array, variation: Array) -> tuple[float, bool]:
    """The distance from which the variation stays under `MIXED`, and whether that is extrapolated.

    Beyond the outlet, the decay goes on at the exponential rate of the second half. With no decay it is infinite.
    """
    logs = np.log(np.maximum(variation, 1e-300) / MIXED)
    unmixed = np.flatnonzero(logs > 0)
    if not len(unmixed):
        return 0.0, False
    if logs[-1] <= 0:
        after, before = unmixed[-1] + 1, unmixed[-1]
        return float(np.interp(0, logs[[after, before]], distances[[after, before]])), False

    length = distances[-1]
    middle = min(np.searchsorted(distances, length / 2), len(distances) - 2)
    rate = -np.polyfit(distances[middle:], logs[middle:], 1)[0]
    if rate * length / 2 < _LEAST_DECAY:
        return math.inf, True
    return float(length + logs[-1] / rate), True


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
