"""The paper's two mixers, differentiated by hand, with textbook RK4. They share no code with the kernel.

`xp` is NumPy or jax.numpy. The same functions also compile under Numba, so they have no branches on position.
`half` is +1 in the first half of a period and -1 in the second.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import numpy as np

from openmix.core.types import Array

Value: TypeAlias = float | Array
"""Of one particle, or of all at once."""

Velocity: TypeAlias = Callable[[Value, Value, float, float], tuple[Value, Value]]
Step: TypeAlias = Callable[[Value, Value, int], tuple[Value, Value]]

STEPS = 100  # in a period


def double_gyre(xp: ModuleType = np, alpha: float = 0.5, epsilon: float = 0.4, beta: float = 0.5) -> Velocity:
    """The stream function is -alpha sin(pi f(x, t)) sin(pi y) for 0 <= x <= 2, on a drift of beta."""

    def velocity(x: Value, y: Value, t: float, half: float) -> tuple[Value, Value]:
        inside = (x >= 0) & (x <= 2)
        size = math.pi * alpha * inside

        sway = epsilon * xp.sin(2 * math.pi * t)
        phase_x = math.pi * (sway * x + 1 - 2 * sway) * x
        phase_y = math.pi * y
        stretch = 2 * sway * (x - 1) + 1

        u = beta - size * xp.sin(phase_x) * xp.cos(phase_y)
        v = size * xp.cos(phase_x) * xp.sin(phase_y) * stretch
        return u, v

    return velocity


def lid_driven_cavity(xp: ModuleType = np, u1: float = 9, u2: float = 8, beta: float = 1) -> Velocity:
    """Two Stokes modes for 0 <= x <= 6, of which the first changes sign each half period, on a drift of beta."""

    def mode(n: int, lid_speed: float) -> tuple[float, float, float, float]:
        k = n * math.pi / 6
        amplitude = lid_speed / k / (math.sinh(2 * k) / (2 * k) + 1)
        return k, amplitude, math.cosh(k), math.sinh(k)

    modes = (mode(1, u1), mode(2, u2))

    def velocity(x: Value, y: Value, t: float, half: float) -> tuple[Value, Value]:
        inside = (x >= 0) & (x <= 6)
        u = beta + 0 * x
        v = 0 * x

        for n in range(2):
            k, amplitude, cosh_k, sinh_k = modes[n]
            sign = half if n == 0 else 1.0
            size = sign * amplitude * inside

            sinh_ky = xp.sinh(k * y)
            cosh_ky = xp.cosh(k * y)
            u = u + size * (cosh_k * (sinh_ky + k * y * cosh_ky) - k * sinh_k * sinh_ky) * xp.sin(k * x)
            v = v - size * (y * cosh_k * sinh_ky - sinh_k * cosh_ky) * k * xp.cos(k * x)
        return u, v

    return velocity


def stepper(velocity: Velocity, steps: int = STEPS) -> Step:
    """A function that takes step n of so many in a period."""
    h = 1 / steps

    def step(x: Value, y: Value, n: int) -> tuple[Value, Value]:
        t = n * h
        in_second_half = 2 * (n % steps) >= steps
        half = 1 - 2 * in_second_half

        u1, v1 = velocity(x, y, t, half)
        u2, v2 = velocity(x + h / 2 * u1, y + h / 2 * v1, t + h / 2, half)
        u3, v3 = velocity(x + h / 2 * u2, y + h / 2 * v2, t + h / 2, half)
        u4, v4 = velocity(x + h * u3, y + h * v3, t + h, half)

        new_x = x + h / 6 * (u1 + 2 * u2 + 2 * u3 + u4)
        new_y = y + h / 6 * (v1 + 2 * v2 + 2 * v3 + v4)
        return new_x, new_y

    return step


def advect(velocity: Velocity, points: Array, steps: int = STEPS) -> Array:
    """One period of vectorised NumPy, on points of shape (n, 2)."""
    step = stepper(velocity, steps)
    x, y = np.ascontiguousarray(points.T)
    for n in range(steps):
        x, y = step(x, y, n)
    return np.column_stack([x, y])
