"""The paper's two mixers, differentiated by hand, with textbook RK4. They share no code with the kernel.

`xp` is NumPy or jax.numpy. The same functions also compile under Numba. `half` is +1 in the first half of a period and
-1 in the second.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Velocity = Callable[..., tuple[Any, Any]]
_K1, _K2 = math.pi / 6, math.pi / 3


def double_gyre(xp: Any = np, alpha: float = 0.5, epsilon: float = 0.4, beta: float = 0.5) -> Velocity:
    def velocity(x: Any, y: Any, t: Any, half: Any) -> tuple[Any, Any]:
        sway, size = epsilon * xp.sin(2 * math.pi * t), math.pi * alpha * ((x >= 0) & (x <= 2))
        f, g = math.pi * (sway * x + 1 - 2 * sway) * x, math.pi * y
        return beta - size * xp.sin(f) * xp.cos(g), size * xp.cos(f) * xp.sin(g) * (2 * sway * (x - 1) + 1)

    return velocity


def lid_driven_cavity(xp: Any = np, u1: float = 9, u2: float = 8, beta: float = 1) -> Velocity:
    a, b = (u * 6 / (n * math.pi) / (math.sinh(2 * k) / (2 * k) + 1) for u, n, k in [(u1, 1, _K1), (u2, 2, _K2)])
    modes = ((_K1, math.cosh(_K1), math.sinh(_K1)), (_K2, math.cosh(_K2), math.sinh(_K2)))

    def velocity(x: Any, y: Any, t: Any, half: Any) -> tuple[Any, Any]:
        u, v, inside = beta + 0 * x, 0 * x, (x >= 0) & (x <= 6)
        for n in range(2):
            (k, c, s), size = modes[n], (b if n else a * half) * inside
            sinh, cosh = xp.sinh(k * y), xp.cosh(k * y)
            u = u + size * (c * (sinh + k * y * cosh) - k * s * sinh) * xp.sin(k * x)
            v = v - size * (y * c * sinh - s * cosh) * k * xp.cos(k * x)
        return u, v

    return velocity


def stepper(velocity: Velocity, steps: int = 100) -> Velocity:
    """Step n of so many in a period."""
    h = 1 / steps

    def step(x: Any, y: Any, n: Any) -> tuple[Any, Any]:
        t, half = n * h, 1 - 2 * (2 * (n % steps) >= steps)
        u1, v1 = velocity(x, y, t, half)
        u2, v2 = velocity(x + h / 2 * u1, y + h / 2 * v1, t + h / 2, half)
        u3, v3 = velocity(x + h / 2 * u2, y + h / 2 * v2, t + h / 2, half)
        u4, v4 = velocity(x + h * u3, y + h * v3, t + h, half)
        return x + h / 6 * (u1 + 2 * u2 + 2 * u3 + u4), y + h / 6 * (v1 + 2 * v2 + 2 * v3 + v4)

    return step


def advect(velocity: Velocity, points: Any, steps: int = 100) -> Any:
    """One period of vectorised NumPy, on points of shape (n, 2)."""
    step, (x, y) = stepper(velocity, steps), np.array(points.T, order="C")
    for n in range(steps):
        x, y = step(x, y, n)
    return np.c_[x, y]
