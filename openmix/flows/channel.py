"""A mixer from the user's own formula."""

from __future__ import annotations

import keyword
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ..core import checks
from ..core.types import Bounds
from . import probes
from .mixer import Mixer
from .prepared import Condition, Formula, GivenFormulas, prepare

_OWN_PARAMETERS = ("background", "bump")
_BOXES_ACROSS = {2: 128, 3: 32}  # by default, by the dimension
_ANY_SPEED = 1.0  # a speed becomes a parameter, so all speeds share one request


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

    Returns
    -------
    Mixer
        A flow, for `om.ulam`.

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

    drift = None if closed else _formula("background", background)
    request = GivenFormulas(
        stirring=tuple(_formula("stream" if velocity is None else "velocity", part) for part in given),
        background=_ANY_SPEED if isinstance(drift, float) else drift,
        parameters=tuple(values),
        fluid=_condition(fluid),
        period=period if periodic else None,
        bump_length=None if bump is None else length,
    )

    speed = prepare(request).speed
    if speed is not None:
        values["background"] = checks.number("background", drift if isinstance(drift, float) else speed, above=0)
    if bump is not None:
        values["bump"] = checks.number("bump", bump, above=0)

    mixer = Mixer(
        name="channel",
        bounds=((0.0, length), *across),
        parameters=values,
        period=period,
        box_size=min(high - low for low, high in across) / _BOXES_ACROSS[dim],
        periodic=periodic,
        _request=request,
        _remake=partial(_remade, again),
    )
    probes.check(mixer)
    return mixer


def _remade(again: Callable[..., Mixer], /, **values: float) -> Mixer:
    own = {name: values.pop(name) for name in _OWN_PARAMETERS if name in values}
    return again(**own, parameters=values)


def _stirring_formulas(stream: Formula | None, velocity: Sequence[Formula] | None) -> list[Formula]:
    if stream is not None and velocity is None:
        return [stream]
    if stream is not None or velocity is None:
        raise ValueError("Pass either stream, a stream function, or velocity, a list of its components.")
    if not isinstance(velocity, list | tuple) or len(velocity) not in (2, 3):
        raise ValueError(f"velocity is {velocity!r}. Pass a list of two or three formulas.")
    return list(velocity)


def _formula(name: str, given: Formula) -> Formula:
    return given if _is_text_or_sympy(given) else checks.number(name, given)


def _condition(given: Condition | None) -> Condition | None:
    if given is None or _is_text_or_sympy(given):
        return given
    raise ValueError(f"fluid is {given!r}, which is no condition. Pass an inequality, such as 'y^2 + z^2 < 1'.")


def _is_text_or_sympy(given: object) -> bool:
    """Nothing can be SymPy's before SymPy is imported."""
    return isinstance(given, str) or ("sympy" in sys.modules and isinstance(given, sys.modules["sympy"].Basic))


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
    return {name: checks.number(f"parameters[{name!r}]", value) for name, value in parameters.items()}
