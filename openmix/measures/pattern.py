"""How mixed a pattern is: its mean, its spread about that mean, and its mix-norm.

Each measure takes a field or a plain array, in any dimension. If the field has a coordinate `weight`, as an
outlet has where the flux is uneven, boxes count in proportion to it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .raster import on_grid
from .weights import Weighted, weighted

MIXED = 0.05  # the coefficient of variation that engineers call mixed
_UNIFORM = 1e-12  # a mix-norm under this share of the values is that of a uniform field
_UNDERSHOOT = 1e-6  # a negative value under this share of the largest is rounding


def mean(field: ArrayLike) -> float:
    r"""The mean, weighted as in the other measures. For an outlet it is what a cup held under it would collect.

    .. math:: \bar v = \sum_i w_i v_i \Big/ \sum_i w_i

    Parameters
    ----------
    field
        A field or an array, in any unit; the mean has the same. The weights w are its coordinate `weight`, or 1.

    Returns
    -------
    float
        In the field's unit.

    Examples
    --------
    >>> chain = om.ulam(om.double_gyre(), box_size=1 / 16, method="area")
    >>> outlet = chain.outlet(chain.invariant(lambda x, y: y > 0.75))
    >>> round(om.mean(outlet), 6)
    0.25
    """
    return weighted(field, at_least=1).mean


def variance(field: ArrayLike) -> float:
    r"""The variance over the n boxes, whose weights w are scaled to average 1. Smaller is better mixed.

    .. math:: \sigma^2 = \frac{1}{n - 1} \sum_i w_i (v_i - \bar v)^2

    That is the paper's sample variance. An inlet or outlet that is a surface (`attrs["surface"]`) or a field on
    cells, is divided by n. That gives the variance of the fluid itself, however few boxes hold it.

    Parameters
    ----------
    field
        A field or an array, in any unit; the variance has its square.

    Returns
    -------
    float
        In the square of the field's unit.

    Examples
    --------
    >>> om.variance([-1, 1])
    2.0
    """
    return _variance(weighted(field))


def _variance(boxes: Weighted) -> float:
    return float((boxes.weights * boxes.anomaly**2).sum() / boxes.divisor)


def coefficient_of_variation(field: ArrayLike) -> float:
    r"""The standard deviation over the mean, :math:`\sigma / \bar v`. Engineers call 0.05 mixed.

    Parameters
    ----------
    field
        A concentration in any unit, fed as 0 and 1 (say), not as -1 and +1. The result has no unit.

    Returns
    -------
    float
        0 for a uniform field.

    Examples
    --------
    >>> round(om.coefficient_of_variation([0, 1] * 5000), 3)
    1.0
    """
    boxes = weighted(field)
    if boxes.mean <= 0 or boxes.values.min() < -_UNDERSHOOT * boxes.magnitude:
        raise ValueError(
            "field has negative values or no dye, so its mean is no scale. "
            "Feed a source of 0 and 1, such as lambda x, y: y > 0.5."
        )
    return math.sqrt(_variance(boxes)) / boxes.mean


def mix_norm(field: ArrayLike, relative_to: ArrayLike | None = None) -> float:
    r"""The mix-norm, which discounts variation on fine scales. Smaller is better mixed.

    .. math:: \Phi^2 = \sum_k \frac{|c_k|^2}{\sqrt{1 + (2 \pi |k|)^2}}

    The field is taken as the unit torus, with whole wave numbers k. The c_k are the Fourier coefficients of the
    weight times the departure from the mean, so that a uniform field has norm 0. A mesh's field is first resampled on
    a grid.

    That is the paper's convention: each side counts as 1, whatever its length. So on a field of 4 by 1, a wave of
    length 1 has k = 4 along x and k = 1 along y, and half the norm. Compare only fields of the same shape.

    Parameters
    ----------
    field
        A field or an array, in any unit; the norm has the same.
    relative_to
        Another, usually the inlet. The result is then the ratio of the two norms.

    Returns
    -------
    float
        Smaller is better mixed.

    Examples
    --------
    >>> om.mix_norm([-1, 1, -1, 1]) < om.mix_norm([-1, -1, 1, 1])
    True
    """
    norm = _norm(weighted(on_grid(field, "The mix-norm")))
    if relative_to is None:
        return norm

    reference = weighted(on_grid(relative_to, "The mix-norm"), "relative_to")
    reference_norm = _norm(reference)
    if reference_norm <= _UNIFORM * reference.magnitude:
        raise ValueError("relative_to is uniform, so its mix-norm is 0. Leave it out, or feed two colours.")
    return norm / reference_norm


def is_uniform(field: ArrayLike) -> bool:
    """Whether the field is uniform, apart from rounding."""
    boxes = weighted(field, at_least=1)
    return _norm(boxes) <= _UNIFORM * boxes.magnitude


def _norm(boxes: Weighted) -> float:
    return float(np.linalg.norm(damped_coefficients(boxes)))


def damped_coefficients(boxes: Weighted) -> NDArray[np.complex128]:
    """Fourier coefficients, scaled so that their length is the mix-norm. This is linear in the values."""
    coefficients = np.fft.fftn(boxes.weights * boxes.anomaly, norm="forward")

    whole_waves = [np.fft.fftfreq(count, 1 / count) for count in boxes.values.shape]
    waves = np.meshgrid(*whole_waves, indexing="ij", sparse=True)
    k_squared = sum(k * k for k in waves)
    return coefficients * (1 + 4 * np.pi**2 * k_squared) ** -0.25
