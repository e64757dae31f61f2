"""Inlined sin, cos, exp, sinh and cosh.

Each is a minimax polynomial of the lowest degree that meets `TOLERANCE`: an absolute error for sin
and cos, a relative one for the rest. To that adds the rounding of the argument, about 2e-16 |x|.
exp holds everywhere. The others hold up to `RANGE`, and a particle whose argument passes that is
moved again with the C library's functions.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .lanes import Lanes

TOLERANCE = {64: 1e-13, 32: 1e-6}
RANGE = {"sin": 512 * math.pi, "cos": 512 * math.pi, "sinh": 80.0, "cosh": 80.0}
_MANTISSA = {64: 52, 32: 23}
_BIAS = {64: 1023, 32: 127}


def minimax(
    function: Callable[[Any], Any], radius: float, bits: int, relative: bool = False
) -> tuple[str, tuple[float, ...]] | None:
    """The symmetry and coefficients, as `polynomial` takes them, of the shortest fit on [-radius, radius].

    The error is measured against the function's value if `relative`, else against its largest value.
    The fit is Lawson's reweighted least squares. None means that 16 terms are too few.
    """
    s = radius * np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    values, mirrored = function(s), function(-s)
    size = np.abs(values).max()
    weight = 1 / np.abs(values) if relative else np.full_like(s, 1 / size)
    even, odd = (np.abs(values + sign * mirrored).max() < 1e-14 * size for sign in (-1, 1))
    nodes = s * s if even or odd else s
    if odd:
        values, weight = values / s, weight * np.abs(s)
    for degree in range(1, 16):
        emphasis = np.ones_like(s)
        for _ in range(10):
            fit = Chebyshev.fit(nodes, values, degree, w=weight * np.sqrt(emphasis))
            error = np.abs(weight * (fit(nodes) - values))
            if not 1e-3 < error.max() / TOLERANCE[bits] < 10:
                break
            emphasis *= error / error.max() + 1e-3
        if error.max() <= 0.9 * TOLERANCE[bits]:
            return "odd" if odd else "even" if even else "none", tuple(map(float, fit.convert(kind=Polynomial).coef))
    return None


def polynomial(s: Lanes, symmetry: str, coefficients: tuple[float, ...]) -> Lanes:
    """p(s) with no symmetry, p(s^2) if even and s p(s^2) if odd."""
    power, total = s if symmetry == "none" else s * s, s.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total.fma(power, coefficient).abreast()
    return total * s if symmetry == "odd" else total


@cache
def _fit(name: str, scale: float, radius: float, bits: int) -> Any:
    return minimax(lambda s: getattr(np, name)(scale * s), radius, bits, relative=name in ("exp", "sinh"))


def _near_zero(name: str, s: Lanes, scale: float, radius: float) -> Lanes:
    return polynomial(s, *_fit(name, scale, radius, s.bits))


def _rounded(z: Lanes, offset: int = 0) -> tuple[Lanes, Lanes]:
    """The whole number k nearest to z, and a float that holds k + offset in its lowest bits."""
    magic = 1.5 * 2.0 ** _MANTISSA[z.bits] + offset
    carrier = z + magic
    return carrier - magic, carrier


def _half_turns(name: str) -> Callable[[Lanes], Lanes]:
    def function(z: Lanes) -> Lanes:
        whole, carrier = _rounded(z)
        return _near_zero(name, z - whole, math.pi, 0.5).xor(carrier.shifted(z.bits - 1))

    return function


sinpi, cospi = _half_turns("sin"), _half_turns("cos")


def exp(x: Lanes) -> Lanes:
    """2^k exp(x - k log 2). Taking 2^k as two factors lets it overflow and underflow as it should."""
    bias = _BIAS[x.bits]
    x = x.clip(-1.3 * bias, 1.3 * bias)
    k, _ = _rounded(x * (1 / math.log(2)))
    rest = k.fma(2.1219444005469058e-4, k.fma(-0.693359375, x))  # log 2, as a short part and the remainder
    half, first = _rounded(k * 0.5, bias)
    _, second = _rounded(k - half, bias)
    places = _MANTISSA[x.bits]
    return _near_zero("exp", rest, 1.0, 0.35) * first.shifted(places) * second.shifted(places)


def cosh(x: Lanes) -> Lanes:
    grown = exp(x)
    return grown.fma(0.5, 0.5 / grown)


def sinh(x: Lanes) -> Lanes:
    grown = exp(x)
    return (abs(x) < 1).where(_near_zero("sinh", x, 1.0, 1.0), grown.fma(0.5, -(0.5 / grown)))
