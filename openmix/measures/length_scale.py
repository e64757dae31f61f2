"""How wide a pattern's streaks are: the semivariogram of its two colours, and the length scale that it gives."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array, Mask
from .raster import on_grid
from .weights import Weighted, weighted

_BIN_WIDTH = 1.2  # in box sides: it takes in the nearest neighbours, and not the diagonal ones
_LENGTH_TOLERANCE = 1e-9  # the rounding in a ratio of lengths
_TIE = 1e-10  # a value this near the threshold, as a share of the largest, lies on it
_UNDERSHOOT = 1e-6  # a value under this share of the largest counts as zero


def semivariogram(
    field: ArrayLike, delta: float | None = None, bins: int = 20, *, threshold: float | None = None
) -> xr.DataArray:
    r"""Half the share of box pairs, at each distance, that differ in colour.

    .. math:: \gamma(d) = \frac{1}{2 N(d)} \sum_{|x_i - x_j| \approx d} (s_i - s_j)^2

    The colour s is 1 above `threshold` and 0 elsewhere, and N counts the pairs. The field is periodic in x, its
    first axis, unless it is a surface that has no x. It is also periodic in the axes that `attrs["wrap"]` names, as
    the fields of a wrapped flow do. Empty bins are left out.

    Parameters
    ----------
    field
        A field or an array. An array has square boxes, and a last axis of length 1.
    delta
        Half the width of a bin, in the field's unit of length. Bin k holds the distances in
        (2 k delta, 2 (k + 1) delta], and its coordinate `distance` is their mean. The default is 0.6 box sides, so
        that the first bin holds the nearest neighbours.
    bins
        The most bins to return.
    threshold
        The value that separates the colours, in the field's unit. The default lies midway between the lowest and the
        highest value that were fed (`attrs["feed"]`), whatever their shares. Where the feed is not known, it is 0
        for a field of both signs, as in the paper, and otherwise the field's mean. The default is multiplied by the
        coordinate `uniform`, if the field has one: see `Chain.outlet`.

    Returns
    -------
    xarray.DataArray
        Along `distance`.

    Examples
    --------
    >>> om.semivariogram([20, 20, 80, 80], bins=2).values
    array([0.25, 0.5 ])
    """
    field = on_grid(field, "The semivariogram")
    if isinstance(field, xr.DataArray) and "x" in field.dims:
        field = field.transpose("x", ...)
    boxes = weighted(field)
    bins = checks.count("bins", bins)
    sides = _sides(field)
    width = _bin_width(delta, sides)
    colours = _colours(field, boxes, threshold)
    periodic = _periodic_axes(field)

    diagonal = np.hypot.reduce(sides * colours.shape)
    bins_needed = math.ceil(min(bins, diagonal / width + 1))
    pairs = np.zeros(bins_needed)
    unlike_pairs = np.zeros(bins_needed)
    summed_distances = np.zeros(bins_needed)

    for lag in _lags(colours.shape, width * bins / sides, periodic):
        distance = math.hypot(*(sides * lag))
        bin_number = math.ceil(distance / width - _LENGTH_TOLERANCE) - 1
        if 0 <= bin_number < bins_needed:
            count, unlike = _count_pairs(colours, boxes.weights, lag, periodic)
            pairs[bin_number] += count
            unlike_pairs[bin_number] += unlike
            summed_distances[bin_number] += count * distance

    used = pairs > 0
    distances = summed_distances[used] / pairs[used]
    return xr.DataArray(unlike_pairs[used] / pairs[used] / 2, {"distance": distances}, "distance", "semivariogram")


def length_scale(field: ArrayLike, delta: float | None = None, *, threshold: float | None = None) -> float:
    r"""The mean length scale: half the inverse slope of the `semivariogram`, from 0 to its first bin.

    .. math:: L = \frac{d_1}{2 \gamma(d_1)}

    Stripes of width w give about 2 w, the length over which the pattern repeats. Smaller is better mixed.

    Parameters
    ----------
    field
        A field or an array. The result has the unit of its coordinates; an array's last axis has length 1.
    delta, threshold
        As for `semivariogram`. A small share of dye can be thinned below the default threshold everywhere. The
        length scale is then infinite, and `threshold=om.mean(field)` measures the pattern that is left.

    Returns
    -------
    float
        In the field's unit of length.

    Examples
    --------
    >>> streaks = np.tile(om.stripes(10).profile(100), (100, 1))
    >>> round(om.length_scale(streaks), 2)
    0.22
    >>> round(om.length_scale(50 + 30 * streaks), 2)
    0.22
    """
    first_bin = semivariogram(field, delta, 1, threshold=threshold)
    if first_bin.any():
        return float(first_bin.distance[0] / first_bin[0] / 2)

    if threshold is None:
        threshold = _default_threshold(field, weighted(field))
    checks.warn(
        f"field lies on one side of threshold={threshold:g}, so its length scale is infinite. "
        "For a pattern that is faint or mostly of one colour, pass threshold=om.mean(field)."
    )
    return math.inf


def _attrs(field: ArrayLike) -> dict[str, object]:
    return field.attrs if isinstance(field, xr.DataArray) else {}


def _periodic_axes(field: ArrayLike) -> list[bool]:
    dims = getattr(field, "dims", [None] * np.ndim(field))
    wrapped = list(str(_attrs(field).get("wrap", "")))
    periodic = [dim in wrapped for dim in dims]
    periodic[0] |= not _attrs(field).get("surface") or "x" in dims  # x then stands for time
    return periodic


def _colours(field: ArrayLike, boxes: Weighted, threshold: float | None) -> Mask:
    """True in the boxes above the threshold."""
    level: float | Array
    if threshold is None:
        level = _default_threshold(field, boxes) * _response_to_one(field)
    else:
        level = checks.number("threshold", threshold)

    # Rounding must not decide the side of a box that holds both colours equally.
    return boxes.values > level + _TIE * boxes.magnitude


def _default_threshold(field: ArrayLike, boxes: Weighted) -> float:
    noise = _UNDERSHOOT * boxes.magnitude
    has_negative = boxes.values.min() < -noise
    has_positive = boxes.values.max() > noise

    if "feed" in _attrs(field):
        lowest, highest = np.asarray(_attrs(field)["feed"], float)
        if lowest == highest:
            return 0.0  # one colour was fed, so any pattern is the method's own noise

        # Arithmetic on a field keeps its attributes. No mixer gives values like these, so the record is out of date.
        wrong_sign = (has_negative and lowest >= 0) or (has_positive and highest <= 0)
        wrong_mean = not min(lowest, 0) - noise <= boxes.mean <= max(highest, 0) + noise
        if not wrong_sign and not wrong_mean:
            return float(lowest + highest) / 2

    return 0.0 if has_negative and has_positive else boxes.mean


def _response_to_one(field: ArrayLike) -> float | Array:
    """What a feed of 1 gives in each box.

    That should be 1, but counting particles gives some boxes a third too much of everything. The outlet of such a chain
    has it as the coordinate `uniform`. With the threshold scaled alike, the colours do not depend on which two values
    were fed.
    """
    if not isinstance(field, xr.DataArray) or "uniform" not in field.coords:
        return 1.0
    return field["uniform"].broadcast_like(field).transpose(*field.dims).fillna(1).values


def _sides(field: ArrayLike) -> Array:
    """The box sides from the coordinates; a plain array has square boxes and a last axis of length 1."""
    if not isinstance(field, xr.DataArray) or any(dim not in field.coords for dim in field.dims):
        return np.full(np.ndim(field), 1 / np.shape(field)[-1])

    spacings = {dim: abs(float(field[dim][1] - field[dim][0])) for dim in field.dims if field.sizes[dim] > 1}
    smallest = min(spacings.values())
    return np.array([spacings.get(dim, smallest) for dim in field.dims])


def _bin_width(delta: float | None, sides: Array) -> float:
    if delta is None:
        return _BIN_WIDTH * sides.max()

    width = 2 * checks.number("delta", delta, above=0)
    if width < sides.min() * (1 - _LENGTH_TOLERANCE):
        raise ValueError(f"delta={delta:g} leaves the first bin empty. Pass at least {sides.min() / 2:.4g}.")
    return width


def _lags(shape: tuple[int, ...], reach: Array, periodic: list[bool]) -> Iterator[tuple[int, ...]]:
    """The offsets from one box to another, of at most `reach` boxes along each axis."""
    offsets = []
    for axis, count in enumerate(shape):
        farthest = min(int(reach[axis] + _LENGTH_TOLERANCE), count - 1)
        if periodic[axis]:  # each other box once, by the shorter way round
            offsets.append(range(-min(farthest, (count - 1) // 2), min(farthest, count // 2) + 1))
        else:
            offsets.append(range(-farthest, farthest + 1))
    return itertools.product(*offsets)


def _count_pairs(colours: Mask, weights: Array, lag: tuple[int, ...], periodic: list[bool]) -> tuple[float, float]:
    """The weight of all pairs of boxes at this offset, and of those that differ in colour."""
    spans = [slice(max(0, -offset), count - max(0, offset)) for offset, count in zip(lag, colours.shape, strict=True)]
    has_partner = tuple(slice(None) if wraps else span for span, wraps in zip(spans, periodic, strict=True))

    axes = tuple(range(len(lag)))
    back = tuple(-offset for offset in lag)
    partner_colours = np.roll(colours, back, axes)[has_partner]
    partner_weights = np.roll(weights, back, axes)[has_partner]

    pair_weights = np.sqrt(weights[has_partner] * partner_weights)
    return pair_weights.sum(), pair_weights[colours[has_partner] != partner_colours].sum()
