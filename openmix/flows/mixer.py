"""A stirred stretch of channel, given by a formula."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array, Bounds, Move
from ..kernel.generate import Recipe
from ..kernel.mover import mover
from ..kernel.rewrite import SPACE, T, X, Y
from .flow import Flow
from .stepping import step_times
from .switches import switch_times


@cache
def curl(stream: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """u = d(stream)/dy and v = -d(stream)/dx."""
    return stream.diff(Y), -stream.diff(X)


def bump(length: float, sharpness: sp.Expr) -> sp.Expr:
    """exp((1 + (L/2)^2 / (x (x - L))) / sharpness) on (0, L): 1 in the middle, fading smoothly to 0."""
    end = sp.Rational(repr(length))
    profile = sp.exp((end**2 / 4 / (X * (X - end)) + 1) / sharpness)
    return sp.Piecewise((profile, (end / 10**12 < X) & (end - end / 10**12 > X)), (0, True))


@cache
def _numeric(formula: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    modules = ["scipy", "numpy"] if formula.has(sp.erf, sp.erfc) else [np]
    return sp.lambdify(symbols, formula, modules, dummify=True, docstring_limit=0)


@dataclass(frozen=True, eq=False, repr=False)
class Mixer(Flow):
    """Stirring inside `bounds`, added to a steady `background` flow along x that fills the channel.

    Make one with `om.double_gyre`, `om.lid_driven_cavity` or `om.channel`. `stream`, `stirring` and
    `background` are SymPy expressions in x, y, z, t and the names in `parameters`. `stream` is the
    stirring's stream function, and None in three dimensions. A closed flow has no background.
    """

    name: str
    stirring: tuple[sp.Expr, ...]
    stream: sp.Expr | None
    background: sp.Expr
    bounds: Bounds
    parameters: Mapping[str, float]
    period: float = 1.0
    box_size: float = 1 / 128
    periodic: bool = True
    _remake: Callable[..., "Mixer"] = field(kw_only=True)  # the constructor, awaiting the parameters

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"<{'closed ' * self.closed}{self.name}({settings})>"

    @property
    def keeps_volume(self) -> bool:
        return True

    @property
    def closed(self) -> bool:
        return bool(self.background == 0)

    @property
    def _values(self) -> dict[sp.Symbol, float]:
        return {sp.Symbol(name, real=True): value for name, value in self.parameters.items()}

    def evaluate(self, formula: sp.Expr, position: Any, t: ArrayLike = 0.0) -> Array:
        """A formula's values by NumPy; `position` holds one array per axis."""
        function = _numeric(formula, (*SPACE[: self.dim], T, *self._values))
        *position, t = (np.asarray(axis, float) for axis in (*position, t))
        with np.errstate(all="ignore"):
            return np.zeros(np.broadcast(*position, t).shape) + function(
                *position, t, *map(np.float64, self.parameters.values())
            )

    def replace(self, /, **parameters: float) -> "Mixer":
        """The same mixer with some parameters changed. It shares this one's compiled kernel.

        >>> om.double_gyre().replace(beta=1)
        <double_gyre(alpha=0.5, epsilon=0.4, beta=1)>
        """
        for name in parameters:
            checks.choice("A parameter of this mixer", name, self.parameters)
        return self._remake(**{**self.parameters, **parameters})

    def velocity(self, points: ArrayLike, t: float = 0) -> Array:
        """The velocity at points of shape (..., dim), in the same shape."""
        position = np.moveaxis(np.asarray(points, float), -1, 0)
        if len(position) != self.dim:
            raise ValueError(f"points has shape {np.shape(points)}. Pass one row per point: (n, {self.dim}).")
        low, high = self.bounds[0]
        inside = self.closed | ((position[0] >= low) & (position[0] <= high))
        parts = [np.where(inside, self.evaluate(part, position, t), 0) for part in self.stirring]
        parts[0] += self.evaluate(self.background, position)
        return np.stack(parts, axis=-1)

    def energy(self) -> float:
        """Half the stirring's squared speed, without the background, averaged over the mixer and a period."""
        nodes, weights = np.polynomial.legendre.leggauss(48 if self.dim == 2 else 20)
        lines = [a + (b - a) * (nodes + 1) / 2 for a, b in (*self.bounds, (0, self.period))]
        *position, t = np.meshgrid(*lines, indexing="ij", sparse=True)
        total = sum(self.evaluate(part, position, t) ** 2 for part in self.stirring)
        for _ in lines:
            total = total @ weights / 2
        return float(total / 2)

    @cached_property
    def _continues(self) -> bool:
        """Whether the formula carries on smoothly past the ends, as locating the crossings needs."""
        (low, high), rng = self.bounds[0], np.random.default_rng(0)
        across, t = [rng.uniform(a, b, 64) for a, b in self.bounds[1:]], rng.uniform(0, self.period, 64)
        depth = (high - low) * np.geomspace(1e-6, 1e-2, 5)[:, None]

        def size(x: Array) -> float:
            return float(np.abs([self.evaluate(part, [x, *across], t) for part in self.stirring]).max())

        return size(np.r_[low - depth, high + depth]) <= 10 * size(np.r_[low + depth, high - depth])

    def recipe(self, locate: bool = False, bits: int = 64) -> Recipe:
        ends = "none" if self.closed else "located" if locate and self._continues else "sampled"
        return Recipe(self.stirring, self.background, tuple(self._values), self.bounds, ends, bits)

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        switches = switch_times(sp.Tuple(*self.stirring), self._values, t0, t1, step)
        return mover(self.recipe(locate, bits), list(self.parameters.values()), step_times(t0, t1, step, switches))

    def describe(self) -> dict[str, Any]:
        formula = {"velocity": _text(self.stirring)} if self.stream is None else {"stream": _text(self.stream)}
        return {
            "flow": self.name,
            "parameters": dict(self.parameters),
            **formula,
            "background": _text(self.background),
            "bounds": [list(pair) for pair in self.bounds],
            "period": self.period,
            "periodic": self.periodic,
        }


_text = cache(str)
