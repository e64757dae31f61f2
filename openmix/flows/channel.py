"""A mixer from the user's own formula."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ..core import checks
from ..core.types import Bounds
from ..kernel import budget
from ..kernel.numeric import numpy_function
from ..kernel.rewrite import T, X, varies
from . import formula, probes
from .formula import Condition, Formula
from .mixer import Mixer, curl
from .mixer import bump as fade

_OWN_PARAMETERS = ("background", "bump")
_BOXES_ACROSS = {2: 128, 3: 32}  # by default, by the dimension

_STEPS_FOR_TEXT = 5_000_000
_STEPS_PER_SYMPY_NODE = 20_000


def channel(
    stream: Formula | None = None,
    *,
    velocity: Sequence[Formula] | None = None,
    length: float = 2,
    walls: Sequence[float] | Sequence[Sequence[float]] = (0, 1),
    period: float = 1,
    background: Formula = 0.5,
    parameters: Mapping[str, float] | None = None,
    bump: float | None = None,
    periodic: bool = True,
    closed: bool = False,
    fluid: Condition | None = None,
) -> Mixer:
    r"""A mixer that stirs on 0 <= x <= `length`, between `walls`, in a `background` flow along x.

    .. math::

        u = U(y) + \frac{\partial \Psi}{\partial y}, \quad
        v = -\frac{\partial \Psi}{\partial x}

    Formulas are text or SymPy expressions in x, y, z, t and the `parameters`. Any units serve, if they are used
    throughout. A formula that would give a wrong chain, such as one that pushes fluid through a wall, is refused.

    Parameters
    ----------
    stream
        The stirring's stream function, in length^2 / time. A switch such as "1 if t < 0.5 else -1" repeats every
        `period`.
    velocity
        In place of `stream`, the stirring's divergence-free velocity. Three components make a duct.
    length
        The length of the stirred stretch.
    walls
        (y0, y1), or ((y0, y1), (z0, z1)) for a duct.
    period
        The time after which the stirring repeats.
    background
        U: a speed, or a profile such as "3*y*(1 - y)". A speed becomes a parameter that can be swept.
    parameters
        The values of the formulas' other names.
    bump
        Fades the stirring out towards the ends: 100 does so sharply, and 1 gently. It too becomes a parameter.
    periodic
        False allows any dependence on time, for `om.transient`.
    closed
        True drops the background.
    fluid
        An inequality that says where the fluid is, for a round duct or an obstacle. The flow must run along its
        boundary. Outside it nothing moves, and the formulas may be negative or undefined.

    Examples
    --------
    >>> stream = "-a*sin(pi*x)*sin(pi*y)*cos(2*pi*t)"
    >>> om.channel(stream, length=2, parameters={"a": 0.5})
    <channel(a=0.5, background=0.5)>

    >>> pipe = om.channel(
    ...     velocity=(0, 0, 0),
    ...     background="2*(1 - y^2 - z^2)",
    ...     walls=((-1, 1), (-1, 1)),
    ...     fluid="y^2 + z^2 < 1",
    ... )
    >>> pipe.velocity([[1, 0.5, 0], [1, 0.9, 0.9]])[:, 0]
    array([1.5, 0. ])
    """
    given = _stirring_formulas(stream, velocity)
    dim = 2 if velocity is None else len(velocity)
    length = checks.number("length", length, above=0)
    period = checks.number("period", period, above=0)
    periodic = checks.flag("periodic", periodic)
    closed = checks.flag("closed", closed)
    across = _walls(walls, dim)
    values = _values(parameters)
    names = (*"xyz"[:dim], "t", *values)

    again = partial(
        channel,
        stream,
        velocity=velocity,
        length=length,
        walls=across,
        period=period,
        background=background,
        periodic=periodic,
        closed=closed,
        fluid=fluid,
    )

    with _time_limit([*given, background, fluid]):
        argument = "stream" if velocity is None else "velocity"
        parts = [formula.read(argument, part, names) for part in given]
        if periodic:
            parts = [_repeated(part, period, values) for part in parts]

        drift = sp.S.Zero if closed else _background(background, names)
        if drift.is_number and not closed:
            values["background"] = checks.number("background", float(drift), above=0)
            drift = sp.Symbol("background", real=True)

        if bump is not None:
            values["bump"] = checks.number("bump", bump, above=0)
            parts = [fade(length, sp.Symbol("bump", real=True)) * part for part in parts]

        mixer = Mixer(
            name="channel",
            stirring=_velocity_of(parts[0]) if velocity is None else tuple(parts),
            stream=parts[0] if velocity is None else None,
            background=drift,
            bounds=((0.0, length), *across),
            parameters=values,
            period=period,
            box_size=min(high - low for low, high in across) / _BOXES_ACROSS[dim],
            periodic=periodic,
            fluid=None if fluid is None else _fluid(fluid, names),
            _remake=partial(_remade, again),
        )
        probes.check(mixer)
        mixer.describe()  # printing is SymPy's work too: it is done within the limit, and remembered
    return mixer


def _remade(again: Callable[..., Mixer], /, **values: float) -> Mixer:
    own = {name: values.pop(name) for name in _OWN_PARAMETERS if name in values}
    return again(**own, parameters=values)


def _time_limit(formulas: list[Formula | Condition | None]) -> AbstractContextManager[None]:
    """Text gets a few seconds. A SymPy expression may be of any size, and adds to them in proportion."""
    if not any(isinstance(given, str) for given in formulas):
        return nullcontext()

    expressions = sp.Tuple(*(given for given in formulas if isinstance(given, sp.Basic)))
    nodes = sum(1 for _ in sp.preorder_traversal(expressions))
    return budget.limited(_STEPS_FOR_TEXT + _STEPS_PER_SYMPY_NODE * nodes, "The formula")


def _stirring_formulas(stream: Formula | None, velocity: Sequence[Formula] | None) -> list[Formula]:
    if stream is not None and velocity is None:
        return [stream]
    if stream is not None or velocity is None:
        raise ValueError("Pass either stream, a stream function, or velocity, a list of its components.")
    if not isinstance(velocity, list | tuple) or len(velocity) not in (2, 3):
        raise ValueError(f"velocity is {velocity!r}. Pass a list of two or three formulas.")
    return list(velocity)


def _walls(walls: Sequence[float] | Sequence[Sequence[float]], dim: int) -> Bounds:
    """One pair serves for every axis across the channel."""
    one_pair = np.asarray(walls, object).shape == (2,)
    return checks.bounds("walls", [walls] * (dim - 1) if one_pair else walls, dim - 1)


def _values(parameters: Mapping[str, float] | None) -> dict[str, float]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise TypeError(f"parameters is {parameters!r}. Pass names with numbers, such as {{'a': 0.5}}.")

    for name in parameters:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"parameters holds {name!r}, which a formula cannot use. Choose a name such as 'a1'.")
        if name in formula.RESERVED or name in _OWN_PARAMETERS:
            raise ValueError(f"parameters holds {name!r}, which already has a meaning. Rename it.")
    return {name: checks.number(f"parameters[{name!r}]", value) for name, value in parameters.items()}


def _background(given: Formula, names: tuple[str, ...]) -> sp.Expr:
    background = formula.read("background", given, names)
    if background.has(X, T):
        raise ValueError("background depends on x or t. It may vary only across the channel; put the rest in stream.")
    return background


def _fluid(given: Condition, names: tuple[str, ...]) -> Boolean | None:
    fluid = formula.read_condition("fluid", given, names)
    if fluid.has(T):
        raise ValueError("fluid depends on t, but walls and obstacles cannot move. Use x, y, z and parameters alone.")
    return None if fluid == sp.true else fluid


def _velocity_of(stream: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    velocity = curl(stream)
    if sp.Tuple(*velocity).has(sp.DiracDelta, sp.Derivative):
        raise ValueError("stream jumps from place to place, so its velocity is infinite. Smooth the jump with tanh.")
    return velocity


def _repeated(expression: sp.Expr, period: float, values: dict[str, float]) -> sp.Expr:
    """Read a switch at a plain time, such as t < 0.5, as one within each period."""
    phase = sp.Mod(T, sp.Rational(repr(period)))
    changes = {}
    for switch in expression.atoms(Relational, sp.Heaviside, sp.sign):
        side = switch.lhs - switch.rhs if isinstance(switch, Relational) else switch.args[0]
        if not _is_linear_in_time(side):
            continue

        time = _zero_of(side, values)
        if period * (1 + 1e-12) < time < np.inf:
            raise ValueError(
                f"The formula switches at t = {time:g}, after period={period:g}. "
                "Pass the true period, or periodic=False."
            )
        changes[switch] = switch.xreplace({T: phase})
    return expression.xreplace(changes)


def _is_linear_in_time(expression: sp.Expr) -> bool:
    if varies(expression) or not expression.has(T) or not expression.is_polynomial(T):
        return False
    return not expression.diff(T).has(T)


def _zero_of(line: sp.Expr, values: dict[str, float]) -> float:
    """The time at which an expression that is linear in t is 0."""
    symbols = (T, *(sp.Symbol(name, real=True) for name in values))
    at_start = [np.float64(value) for value in (0, *values.values())]
    with np.errstate(all="ignore"):
        height = numpy_function(line, symbols)(*at_start)
        slope = numpy_function(line.diff(T), symbols)(*at_start)
        return float(-np.divide(height, slope))
