"""Inlined sin, cos, exp, sinh and cosh.

Each is a minimax polynomial of the lowest degree that meets `TOLERANCE`: an absolute error for sin
and cos, a relative one for the rest. To that adds the rounding of the argument, about 2e-16 |x|.
exp holds everywhere. The others hold up to `RANGE`, and a particle whose argument passes that is
moved again with the C library's functions.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..core.types import Array
from .lanes import Lanes

TOLERANCE = {64: 1e-13, 32: 1e-6}
RANGE = {"sin": 512 * math.pi, "cos": 512 * math.pi, "sinh": 80.0, "cosh": 80.0}

_MANTISSA_BITS = {64: 52, 32: 23}
_EXPONENT_BIAS = {64: 1023, 32: 127}

# log 2 is the first minus the second. The first is so short that its multiples are exact.
_LOG_2_HEAD = 0.693359375
_LOG_2_EXCESS = 2.1219444005469058e-4

_NODES = 400
_HIGHEST_DEGREE = 15
_MOST_REWEIGHTINGS = 10
_SYMMETRY_TOLERANCE = 1e-14


class Fit(NamedTuple):
    """A polynomial p, lowest power first, that stands for p(s^2) if "even", s p(s^2) if "odd", and else p(s)."""

    symmetry: str
    coefficients: tuple[float, ...]


def minimax(function: Callable[[Array], Array], radius: float, bits: int, relative: bool = False) -> Fit | None:
    """The shortest fit on [-radius, radius] that meets the tolerance, or None if 16 terms are too few.

    The error is measured against the function's value if `relative`, else against its largest value.
    """
    s = radius * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)  # Chebyshev's nodes
    with np.errstate(all="ignore"):
        values = function(s)
        mirrored = function(-s)
    size = np.abs(values).max()
    if not 1e-100 < size < 1e100:
        return None

    weight = 1 / np.abs(values) if relative else np.full_like(s, 1 / size)
    if np.abs(values + mirrored).max() < _SYMMETRY_TOLERANCE * size:
        symmetry = "odd"
        values = values / s
        weight = weight * np.abs(s)
    elif np.abs(values - mirrored).max() < _SYMMETRY_TOLERANCE * size:
        symmetry = "even"
    else:
        symmetry = "none"
    nodes = s if symmetry == "none" else s * s

    for degree in range(1, _HIGHEST_DEGREE + 1):
        series, error = _lawson(nodes, values, weight, degree, TOLERANCE[bits])
        if error <= 0.9 * TOLERANCE[bits]:  # the rest is for the error between the nodes
            return Fit(symmetry, tuple(map(float, series.convert(kind=Polynomial).coef)))
    return None


def _lawson(nodes: Array, values: Array, weight: Array, degree: int, tolerance: float) -> tuple[Chebyshev, float]:
    """Least squares, reweighted towards the nodes that fit worst. Returns the fit and its largest weighted error."""
    emphasis = np.ones_like(nodes)
    for _ in range(_MOST_REWEIGHTINGS):
        series = Chebyshev.fit(nodes, values, degree, w=weight * np.sqrt(emphasis))
        error = np.abs(weight * (series(nodes) - values))

        in_doubt = 1e-3 < error.max() / tolerance < 10  # else more rounds would not change the verdict
        if not in_doubt:
            break
        emphasis *= error / error.max() + 1e-3  # the addition lets no node drop out
    return series, float(error.max())


def polynomial(s: Lanes, symmetry: str, coefficients: tuple[float, ...]) -> Lanes:
    """The value of a `Fit`, by Horner's rule."""
    variable = s if symmetry == "none" else s * s
    *lower, highest = coefficients

    total = s.like(highest)
    for coefficient in reversed(lower):
        total = total.fma(variable, coefficient).abreast()
    return total * s if symmetry == "odd" else total


def sinpi(z: Lanes) -> Lanes:
    """sin(pi z)."""
    return _of_half_turns("sin", z)


def cospi(z: Lanes) -> Lanes:
    """cos(pi z)."""
    return _of_half_turns("cos", z)


def exp(x: Lanes) -> Lanes:
    """2^k exp(x - k log 2). Taking 2^k as two factors lets it overflow and underflow as it should."""
    bias = _EXPONENT_BIAS[x.bits]
    x = x.clip(-1.3 * bias, 1.3 * bias)  # far past overflow, while each factor's exponent still fits

    k, _ = _rounded(x * (1 / math.log(2)))
    rest = k.fma(_LOG_2_EXCESS, k.fma(-_LOG_2_HEAD, x))

    half, first_exponent = _rounded(k * 0.5, bias)
    _, second_exponent = _rounded(k - half, bias)
    places = _MANTISSA_BITS[x.bits]
    near_one = _near_zero("exp", rest, scale=1.0, radius=0.35)  # a little over half of log 2
    return near_one * first_exponent.shifted(places) * second_exponent.shifted(places)


def cosh(x: Lanes) -> Lanes:
    grown = exp(x)
    return grown.fma(0.5, 0.5 / grown)


def sinh(x: Lanes) -> Lanes:
    """Near zero the two exponentials cancel, so a polynomial serves there."""
    grown = exp(x)
    small = abs(x) < 1
    return small.where(_near_zero("sinh", x, scale=1.0, radius=1.0), grown.fma(0.5, -(0.5 / grown)))


def _of_half_turns(name: str, z: Lanes) -> Lanes:
    """f(pi z) = (-1)^k f(pi (z - k)), for the whole number k nearest to z."""
    k, carrier = _rounded(z)
    value = _near_zero(name, z - k, scale=math.pi, radius=0.5)
    sign_bit = carrier.shifted(z.bits - 1)
    return value.xor(sign_bit)


def _rounded(z: Lanes, offset: int = 0) -> tuple[Lanes, Lanes]:
    """The whole number k nearest to z, and a float that holds k + offset in its lowest bits."""
    without_fraction = 1.5 * 2.0 ** _MANTISSA_BITS[z.bits] + offset  # floats near this one are 1 apart
    carrier = z + without_fraction
    return carrier - without_fraction, carrier


def _near_zero(name: str, s: Lanes, scale: float, radius: float) -> Lanes:
    """NumPy's function of this name at scale * s, for |s| <= radius."""
    return polynomial(s, *_fit(name, scale, radius, s.bits))


@cache
def _fit(name: str, scale: float, radius: float, bits: int) -> Fit:
    function = getattr(np, name)
    fit = minimax(lambda s: function(scale * s), radius, bits, relative=name in ("exp", "sinh"))
    assert fit is not None
    return fit
