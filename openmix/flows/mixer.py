"""A stirred stretch of channel, given by a formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array, Attrs, Bounds, Mask, Move, Points
from ..kernel.mover import mover
from ..kernel.printed import Printed
from ..kernel.recipe import Ends, Recipe
from .flow import Flow
from .prepared import Formulas, GivenFormulas, prepare
from .stepping import step_times
from .switches import switch_times

if TYPE_CHECKING:
    import sympy as sp
    from sympy.logic.boolalg import Boolean

_QUADRATURE_NODES = {2: 48, 3: 20}  # along each axis, by the dimension


@dataclass(frozen=True, eq=False, repr=False)
class Mixer(Flow):
    """Stirring inside `bounds`, added to a steady `background` flow along x that fills the channel.

    Make one with `om.double_gyre`, `om.lid_driven_cavity` or `om.channel`. Its `stirring`, `stream`, `background` and
    `fluid` are SymPy expressions in x, y, z, t and the names in `parameters`.

    With `paper_method`, `om.ulam` defaults to the paper's computation: `method="sampling"` on direct paths. The paper's
    two mixers set it, so that their published figures are reproduced. The `name` is only a label.
    """

    name: str
    bounds: Bounds
    parameters: Mapping[str, float]
    period: float = 1.0
    box_size: float = 1 / 128
    periodic: bool = True
    paper_method: bool = field(default=False, kw_only=True)
    _request: GivenFormulas = field(kw_only=True)
    _remake: Callable[..., Mixer] = field(kw_only=True)  # the constructor, awaiting the parameters

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        title = f"closed {self.name}" if self.closed else self.name
        return f"<{title}({settings})>"

    @property
    def stirring(self) -> tuple[sp.Expr, ...]:
        """The stirring's velocity, one formula for each axis."""
        return self._request.expressions().stirring

    @property
    def stream(self) -> sp.Expr | None:
        """The stirring's stream function, or None if the velocity was given in its place."""
        return self._request.expressions().stream

    @property
    def background(self) -> sp.Expr:
        """The speed along x that is added everywhere. It is 0 in a closed flow."""
        return self._request.expressions().background

    @property
    def fluid(self) -> Boolean | None:
        """The condition that holds where the fluid is, or None if it fills the channel.

        Beyond each of the mixer's ends, the channel keeps the cross-section of that end.
        """
        return self._request.expressions().fluid

    @cached_property
    def formulas(self) -> Formulas:
        """The formulas as NumPy code, which `evaluate` runs without SymPy."""
        return prepare(self._request)

    @property
    def keeps_volume(self) -> bool:
        return True

    @property
    def closed(self) -> bool:
        """Whether there is no background flow."""
        return self._request.background is None

    @property
    def steady(self) -> bool:
        """Whether the formula holds no t."""
        return not any("t" in component.names for component in self.formulas.stirring)

    def replace(self, /, **parameters: float) -> Mixer:
        """The same mixer with some parameters changed. It shares this one's compiled kernel.

        Examples
        --------
        >>> om.double_gyre().replace(beta=1)
        <double_gyre(alpha=0.5, epsilon=0.4, beta=1)>
        """
        for name in parameters:
            checks.choice("A parameter of this mixer", name, self.parameters)
        remade = self._remake(**{**self.parameters, **parameters})
        return remade if remade.paper_method == self.paper_method else replace(remade, paper_method=self.paper_method)

    def evaluate(
        self, formula: Printed | sp.Basic, position: Sequence[ArrayLike] | Points, t: ArrayLike = 0.0
    ) -> Array:
        """A formula's values by NumPy, whether in the fluid or not. `position` holds one array for each axis."""
        function = formula if isinstance(formula, Printed) else self._printed(formula)
        variables = [np.asarray(variable, float) for variable in (*position, t)]
        with np.errstate(all="ignore"):
            values = function(*variables, *map(np.float64, self.parameters.values()))
        return np.zeros(np.broadcast(*variables).shape) + values

    def is_fluid(self, points: Points) -> Mask:
        """Which of the points, of shape (dim, n), meet the condition `fluid`."""
        if self.formulas.fluid is None:
            return np.ones(np.shape(points)[1:], bool)

        x, *across = points
        return self.evaluate(self.formulas.fluid, [np.clip(x, *self.bounds[0]), *across]) != 0

    def velocity(self, points: ArrayLike, t: float = 0) -> Array:
        """The stirring plus the background, and 0 where there is no fluid.

        Parameters
        ----------
        points
            Positions, of shape (..., dim). The result has the same shape.
        t
            The time, in the unit of `period`.

        Examples
        --------
        >>> om.double_gyre().velocity([[-1.0, 0.3]])
        array([[0.5, 0. ]])
        """
        position = np.moveaxis(np.asarray(points, float), -1, 0)
        if len(position) != self.dim:
            raise ValueError(f"points has shape {np.shape(points)}. Pass one row per point: (n, {self.dim}).")

        low, high = self.bounds[0]
        stirred = self.closed | ((position[0] >= low) & (position[0] <= high))
        components = [np.where(stirred, self.evaluate(formula, position, t), 0) for formula in self.formulas.stirring]
        components[0] += self.evaluate(self.formulas.background, position)

        in_fluid = self.is_fluid(position)
        return np.stack([np.where(in_fluid, component, 0) for component in components], axis=-1)

    def energy(self) -> float:
        """Half the stirring's squared speed, without the background, averaged over the mixer's fluid and a period.

        The average is by Gauss-Legendre quadrature. Where `fluid` cuts through the nodes, it errs by a few percent.

        Examples
        --------
        >>> round(om.double_gyre(epsilon=0).energy(), 4)  # (alpha pi)^2 / 4
        0.6169
        """
        nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES[self.dim])
        lines = [low + (high - low) * (nodes + 1) / 2 for low, high in (*self.bounds, (0, self.period))]
        *position, t = np.meshgrid(*lines, indexing="ij", sparse=True)

        def average(values: Array) -> float:
            for _ in lines:
                values = values @ weights / 2
            return float(values)

        squared_speed = sum(self.evaluate(component, position, t) ** 2 for component in self.formulas.stirring)
        in_fluid = self.is_fluid(np.array(np.broadcast_arrays(*position, t)[:-1]))
        return average(np.where(in_fluid, squared_speed, 0)) / average(in_fluid.astype(float)) / 2

    def recipe(self, locate: bool = False, bits: int = 64) -> Recipe:
        """What the kernel for these settings is made from."""
        ends: Ends = "sampled"
        if self.closed:
            ends = "none"
        elif locate and self._continues:
            ends = "located"
        return Recipe(self.formulas.fingerprint, self._request.expressions, self.bounds, ends, bits)

    def mover(self, t0: float, t1: float, step: float, *, locate: bool = False, bits: int = 64) -> Move:
        """The flow map from t0 to t1. A point that is not in the fluid at t0 stays where it is."""
        marks = self.formulas.marks
        switches = switch_times(marks, self.dim, self.parameters, t0, t1, step) if marks else ()
        times = step_times(t0, t1, step, switches)
        move = mover(self.recipe(locate, bits), list(self.parameters.values()), times)

        def move_fluid(points: Points) -> None:
            in_fluid = self.is_fluid(points)
            if in_fluid.all():
                move(points)
                return

            moving = points.compress(in_fluid, axis=1)
            move(moving)
            points[:, in_fluid] = moving

        return move if self.formulas.fluid is None else move_fluid

    def describe(self) -> Attrs:
        texts = self.formulas.texts
        return {
            "flow": self.name,
            "parameters": dict(self.parameters),
            **{name: text for name, text in texts.items() if name != "fluid"},
            "bounds": [list(pair) for pair in self.bounds],
            "period": self.period,
            "periodic": self.periodic,
            **({"fluid": texts["fluid"]} if "fluid" in texts else {}),
        }

    def _printed(self, formula: sp.Basic) -> Printed:
        from ..kernel.numeric import numpy_function
        from ..kernel.rewrite import SPACE, T

        return numpy_function(formula, (*SPACE[: self.dim], T, *self._request.expressions().parameters))

    @cached_property
    def _continues(self) -> bool:
        """Whether the formula carries on smoothly past the ends, as locating the crossings needs."""
        (low, high), *walls = self.bounds
        rng = np.random.default_rng(0)
        across = [rng.uniform(first, last, 64) for first, last in walls]
        t = rng.uniform(0, self.period, 64)
        depths = (high - low) * np.geomspace(1e-6, 1e-2, 5)

        def fastest(distances: Array) -> float:
            """At these distances inside either end."""
            x = np.concatenate([low + distances, high - distances])
            position = np.array(np.broadcast_arrays(x[:, None], *across))
            stirring = [self.evaluate(component, position, t) for component in self.formulas.stirring]
            return float(np.abs(np.where(self.is_fluid(position), stirring, 0)).max())

        return fastest(-depths) <= 10 * fastest(depths)
