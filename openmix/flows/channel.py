"""A mixer from the user's own formula, checked for what would make its chain wrong."""

import keyword
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from ..core import checks
from ..kernel.rewrite import SPACE, T, X, varies
from . import formula
from .mixer import Mixer, curl
from .mixer import bump as fade

Formula: TypeAlias = str | float | sp.Expr
_OWN = ("background", "bump")


def channel(
    stream: Formula | None = None,
    *,
    velocity: Sequence[Formula] | None = None,
    length: float = 2,
    walls: Sequence[Any] = (0, 1),
    period: float = 1,
    background: Formula = 0.5,
    parameters: Mapping[str, float] | None = None,
    bump: float | None = None,
    periodic: bool = True,
    closed: bool = False,
) -> Mixer:
    """A mixer that stirs on 0 <= x <= `length`, between `walls`, in a `background` flow along x.

    `stream` is the stirring's stream function of x, y, t and `parameters`, with u = d/dy and v = -d/dx. Or give a
    divergence-free `velocity`; three components, and `walls=((y0, y1), (z0, z1))`, make a duct. Formulas are text or
    SymPy expressions. A switch such as "1 if t < 0.5 else -1" repeats every `period`.

    `background` is a speed, or a profile such as "3*y*(1 - y)". `bump` fades the stirring out towards the ends: 100
    does so sharply, and 1 gently. Both numbers become parameters that can be swept. `periodic=False` allows any
    dependence on time, for `om.transient`. `closed=True` drops the background.

    >>> om.channel("-a*sin(pi*x)*sin(pi*y)*cos(2*pi*t)", length=2, parameters={"a": 0.5})
    <channel(a=0.5, background=0.5)>
    """
    if (stream is None) == (velocity is None):
        raise ValueError("Pass either stream, a stream function, or velocity, a list of its components.")
    if velocity is not None and (not isinstance(velocity, list | tuple) or len(velocity) not in (2, 3)):
        raise ValueError(f"velocity is {velocity!r}. Pass a list of two or three formulas.")
    length, period = checks.number("length", length, above=0), checks.number("period", period, above=0)
    periodic, closed = checks.flag("periodic", periodic), checks.flag("closed", closed)
    dim = 2 if velocity is None else len(velocity)
    across = checks.bounds("walls", [walls] * (dim - 1) if np.shape(walls) == (2,) else walls, dim - 1)
    values = _values(parameters)
    names = (*"xyz"[:dim], "t", *values)
    given = [stream] if velocity is None else velocity
    parts = [formula.read("stream" if velocity is None else "velocity", part, names) for part in given]
    if periodic:
        parts = [_repeated(part, period, values) for part in parts]
    if closed:
        drift = sp.S.Zero
    elif (drift := formula.read("background", background, names)).is_number:
        values["background"] = checks.number("background", float(drift), above=0)
        drift = sp.Symbol("background", real=True)
    if drift.has(X, T):
        raise ValueError("background depends on x or t. It may vary only across the channel; put the rest in stream.")
    if bump is not None:
        values["bump"] = checks.number("bump", bump, above=0)
        parts = [fade(length, sp.Symbol("bump", real=True)) * part for part in parts]
    stirring = curl(parts[0]) if velocity is None else tuple(parts)
    if sp.Tuple(*stirring).has(sp.DiracDelta, sp.Derivative):
        raise ValueError("stream jumps from place to place, so its velocity is infinite. Smooth the jump with tanh.")
    arguments = {"stream": stream, "velocity": velocity, "length": length, "walls": walls, "period": period}
    remake = partial(_remade, {**arguments, "background": background, "periodic": periodic, "closed": closed})
    size = min(b - a for a, b in across) / (128 if dim == 2 else 32)
    bounds, psi = ((0.0, length), *across), parts[0] if velocity is None else None
    mixer = Mixer("channel", stirring, psi, drift, bounds, values, period, size, periodic, _remake=remake)
    _check(mixer)
    return mixer


def _remade(arguments: dict[str, Any], /, **values: float) -> Mixer:
    own = {name: values.pop(name) for name in _OWN if name in values}
    return channel(**{**arguments, **own}, parameters=values)


def _values(parameters: Any) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"parameters is {parameters!r}. Pass names with numbers, such as {{'a': 0.5}}.")
    for name in parameters or {}:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"parameters holds {name!r}, which a formula cannot use. Choose a name such as 'a1'.")
        if name in formula.RESERVED or name in _OWN:
            raise ValueError(f"parameters holds {name!r}, which already has a meaning. Rename it.")
    return {name: checks.number(f"parameters[{name!r}]", value) for name, value in (parameters or {}).items()}


def _repeated(expression: sp.Expr, period: float, values: dict[str, float]) -> sp.Expr:
    """Read a switch at a plain time, such as t < 0.5, as one within each period."""
    phase, changes = sp.Mod(T, sp.Rational(repr(period))), {}
    for test in expression.atoms(Relational, sp.Heaviside, sp.sign):
        side = test.lhs - test.rhs if isinstance(test, Relational) else test.args[0]
        if side.has(T) and not varies(side) and side.is_polynomial(T) and sp.degree(side, T) == 1:
            when = (-side.subs(T, 0) / side.diff(T)).subs({sp.Symbol(k, real=True): v for k, v in values.items()})
            if when.is_real and when > period * (1 + 1e-12):
                raise ValueError(
                    f"The formula switches at t = {float(when):g}, after period={period:g}. "
                    "Pass the true period, or periodic=False."
                )
            changes[test] = test.xreplace({T: phase})
    return expression.xreplace(changes)


@cache
def _slopes(stirring: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    slopes = [part.diff(axis) for part, axis in zip(stirring, SPACE, strict=False)]
    if sp.Tuple(*slopes).has(sp.DiracDelta, sp.Derivative):
        raise ValueError("A component of velocity jumps along its own direction, so it makes fluid. Smooth the jump.")
    return slopes


def _check(mixer: Mixer) -> None:
    """Probe the formula at random places and times."""
    rng = np.random.default_rng(0)
    position, t = [rng.uniform(a, b, 2048) for a, b in mixer.bounds], rng.uniform(0, mixer.period, 2048)
    t = t if mixer.periodic else 10 * t

    def at(parts: Any, where: Any = position, when: Any = t) -> Any:
        return np.array([mixer.evaluate(part, where, when) for part in parts])

    stirring, drift = at(mixer.stirring), at([mixer.background])
    if not (finite := np.isfinite(np.r_[stirring, drift]).all(axis=0)).all():
        place = ", ".join(f"{name}={v[finite.argmin()]:.3g}" for name, v in zip("txyz", [t, *position], strict=False))
        raise ValueError(f"The velocity is not finite at {place}. Check for a division by 0 or a negative root.")
    if not mixer.closed and (drift.min() < 0 or not drift.any()):
        raise ValueError(f"background falls to {drift.min():.3g}. It must carry fluid along +x, and nowhere back.")
    small = 1e-7 * max(np.abs(stirring).max(), drift.max())
    for axis in reversed(range(mixer.dim)):
        for side in mixer.bounds[axis]:
            normal = np.nanmax(
                np.abs(at([mixer.stirring[axis]], [*position[:axis], side, *position[axis + 1 :]])), initial=0
            )
            if normal > small and axis:
                raise ValueError(
                    f"Fluid crosses the wall {'xyz'[axis]} = {side:g}, at speeds up to {normal:.3g}. Move the walls, "
                    "or multiply the stream function by a factor that is zero on them, such as sin(pi*y)."
                )
            if normal > small:
                raise ValueError(
                    f"Stirring pushes fluid through the end x = {side:g}, at speeds up to {normal:.3g}, "
                    "which does not match the flow outside. Use the smooth bump (bump=1), or change length."
                )
    if mixer.periodic and np.abs(at(mixer.stirring, when=t + mixer.period) - stirring).max() > 10 * small:
        raise ValueError(
            f"The formula does not repeat after period={mixer.period:g}. Pass its true period, or periodic=False "
            "to follow it with om.transient."
        )
    if mixer.stream is None and np.abs((slopes := at(_slopes(mixer.stirring))).sum(axis=0)).max() > (
        1e-7 * np.abs(slopes).max()
    ):
        raise ValueError(
            f"velocity is not divergence-free: its divergence reaches {np.abs(slopes.sum(axis=0)).max():.3g}. "
            "Take it as the curl of a potential, with any fading at the ends applied to that potential."
        )
