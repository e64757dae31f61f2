"""How mixed a pattern is. For each measure, smaller is better.

Each takes a field or a plain array, in any dimension. If the field has a coordinate `weight`, as an
outlet has where the flux is uneven, boxes count in proportion to it.
"""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array

Field = xr.DataArray | Array


def weighted(field: Any, name: str = "field") -> tuple[Array, Array]:
    """The values, and weights whose mean is 1 over the boxes that count."""
    if "step" in getattr(field, "dims", ()):
        raise ValueError(f"{name} holds several steps. Pick one, such as {name}.sel(step=8).")
    try:
        values = np.asarray(field, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is a {type(field).__name__}. Pass a field, such as chain.outlet(...).") from error
    weights = np.ones(values.shape)
    if "weight" in getattr(field, "coords", ()):
        weights = field.weight.broadcast_like(field).transpose(*field.dims).values
    if (weights > 0).sum() < 2:
        raise ValueError(f"{name} has fewer than two boxes, so there is nothing to compare.")
    if not np.isfinite(values[weights > 0]).all():
        raise ValueError(f"{name} holds NaN or infinity. Measure a part without any, such as chain.outlet({name}).")
    return np.where(weights > 0, values, 0), weights / weights[weights > 0].mean()


def variance(field: Field) -> float:
    """The sample variance, sum (v_i - mean)^2 / (n - 1).

    >>> om.variance([-1, 1])
    2.0
    """
    values, weights = weighted(field)
    return float((weights * (values - np.average(values, weights=weights)) ** 2).sum() / (weights.sum() - 1))


def coefficient_of_variation(field: Field) -> float:
    """The standard deviation over the mean, for a concentration that is fed as 0 and 1, not as -1 and +1.

    >>> round(om.coefficient_of_variation([0, 1] * 5000), 3)
    1.0
    """
    values, weights = weighted(field)
    mean = float(np.average(values, weights=weights))
    if mean <= 0 or values.min() < -1e-6 * values.max():
        raise ValueError(
            "field has negative values or no dye, so its mean is no scale. "
            "Feed a source of 0 and 1, such as lambda x, y: y > 0.5."
        )
    return math.sqrt(variance(field)) / mean


def spectrum(values: Array, weights: Array) -> Any:
    """Fourier coefficients, scaled so that their length is the mix-norm. This is linear in the values."""
    anomaly = weights * (values - np.average(values, weights=weights))
    waves = np.meshgrid(*[np.fft.fftfreq(n, 1 / n) for n in values.shape], indexing="ij", sparse=True)
    return np.fft.fftn(anomaly, norm="forward") * (1 + 4 * np.pi**2 * sum(k * k for k in waves)) ** -0.25


def mix_norm(field: Field, relative_to: Field | None = None) -> float:
    """phi, where `phi^2 = sum |c_k|^2 / sqrt(1 + (2 pi |k|)^2)`; or its ratio to that of `relative_to`.

    The field is taken as the unit torus, with whole wave numbers k. Its mean is left out, so that a
    uniform field has norm 0. With weights, c is the weight times the departure from the mean.

    >>> om.mix_norm([-1, 1, -1, 1]) < om.mix_norm([-1, -1, 1, 1])
    True
    """
    norm = float(np.linalg.norm(spectrum(*weighted(field))))
    if relative_to is None:
        return norm
    values, weights = weighted(relative_to, "relative_to")
    if (reference := float(np.linalg.norm(spectrum(values, weights)))) <= 1e-12 * np.abs(values).max():
        raise ValueError("relative_to is uniform, so its mix-norm is 0. Leave it out, or feed two colours.")
    return norm / reference


def _sides(field: Any) -> Array:
    """The box sides from the coordinates; a plain array has square boxes and a last axis of length 1."""
    dims = getattr(field, "dims", ())
    if not dims or any(dim not in field.coords for dim in dims):
        return np.full(np.ndim(field), 1 / np.shape(field)[-1])
    sides = np.array([abs(float(field[d][1] - field[d][0])) if field.sizes[d] > 1 else np.nan for d in dims])
    return np.nan_to_num(sides, nan=np.nanmin(sides))


def semivariogram(field: Field, delta: float | None = None, bins: int = 20, *, threshold: float = 0) -> xr.DataArray:
    """Half the share of box pairs, at each distance, that have only one box above `threshold`.

    Bin k holds the distances in (2 k delta, 2 (k + 1) delta], and its coordinate `distance` is their
    mean. Empty bins are left out. The field is periodic in x, its first axis, and in no other. By default
    `delta` is 0.6 box sides, so that the first bin holds the nearest neighbours.
    """
    if isinstance(field, xr.DataArray) and "x" in field.dims:
        field = field.transpose("x", ...)
    (values, weights), sides, bins = weighted(field), _sides(field), checks.count("bins", bins)
    width = 1.2 * sides.max() if delta is None else 2 * checks.number("delta", delta, above=0)
    if width < sides.min() * (1 - 1e-9):
        raise ValueError(f"delta={delta:g} leaves the first bin empty. Pass at least {sides.min() / 2:.4g}.")
    # Rounding must not decide the side of a box that holds both colours equally.
    above = values > checks.number("threshold", threshold) + 1e-10 * np.abs(values).max()
    shape = values.shape
    reach = [min(int(width * bins / side + 1e-9), n - 1) for side, n in zip(sides, shape, strict=True)]
    lags = [range(-min(reach[0], (shape[0] - 1) // 2), min(reach[0], shape[0] // 2) + 1)]
    lags += [range(-r, r + 1) for r in reach[1:]]
    pairs, unlike, lengths = np.zeros((3, math.ceil(min(bins, np.hypot.reduce(sides * shape) / width + 1))))
    for lag in itertools.product(*lags):
        distance = math.hypot(*(sides * lag))
        if 0 <= (k := math.ceil(distance / width - 1e-9) - 1) < len(pairs):
            here = (
                slice(None),
                *(slice(max(0, -d), n - max(0, d)) for d, n in zip(lag[1:], shape[1:], strict=True)),
            )
            there, other = (np.roll(a, np.negative(lag), range(len(lag)))[here] for a in (above, weights))
            weight = np.sqrt(weights[here] * other)
            pairs[k] += weight.sum()
            unlike[k] += weight[above[here] != there].sum()
            lengths[k] += weight.sum() * distance
    used = pairs > 0
    coords = {"distance": lengths[used] / pairs[used]}
    return xr.DataArray(unlike[used] / pairs[used] / 2, coords, "distance", "semivariogram")


def length_scale(field: Field, delta: float | None = None, *, threshold: float = 0) -> float:
    """The mean length scale: half the inverse slope of the `semivariogram`, from 0 to its first bin.

    Stripes of width w give about 2 w, the length over which the pattern repeats.

    >>> round(om.length_scale(np.tile(om.stripes(10).profile(100), (100, 1))), 2)
    0.22
    """
    first = semivariogram(field, delta, 1, threshold=threshold)
    if not first.any():
        checks.warn(f"field lies on one side of threshold={threshold:g}, so its length scale is infinite.")
        return math.inf
    return float(first.distance[0] / first[0] / 2)
