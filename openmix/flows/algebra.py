"""All of SymPy's work on a mixer: from the formulas as they were given to those that `prepared` keeps."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from ..kernel.numeric import numpy_function
from ..kernel.printed import Printed
from ..kernel.recipe import Expressions
from ..kernel.rewrite import SPACE, T, X, Y, varies
from . import formula
from .derivative import derivative
from .prepared import Condition, Formula, Formulas, GivenFormulas


@dataclass(frozen=True)
class Derived:
    """A request's expressions. `deadlines` and `speed` are as in `Formulas`."""

    expressions: Expressions
    deadlines: list[sp.Expr]
    speed: float | None


def formulas(request: GivenFormulas) -> Formulas:
    """Read, differentiate and print a mixer's formulas."""
    with _as_value_errors():
        result = derived(request)
        given = result.expressions
        symbols = (*SPACE[: request.dim], T, *given.parameters)

        def printed(expressions: Iterable[sp.Basic]) -> tuple[Printed, ...]:
            return tuple(numpy_function(expression, symbols) for expression in expressions)

        stirring = printed(given.stirring)
        background = numpy_function(given.background, symbols)
        fluid = None if given.fluid is None else numpy_function(given.fluid, symbols)
        deadlines = printed(result.deadlines)
        terms = _slopes(given.stirring) if given.stream is None else []
        slopes = None if _is_infinite(terms) else printed(terms)
        texts = _texts(given)
        marks = printed(_marks(given.stirring))
    return Formulas(stirring, background, fluid, marks, deadlines, slopes, result.speed, texts, given.fingerprint())


@lru_cache(maxsize=256)
def derived(request: GivenFormulas) -> Derived:
    """The expressions of a request."""
    names = (*"xyz"[: request.dim], "t", *request.parameters)
    parameters = [formula.parameter(name) for name in request.parameters]

    is_stream = len(request.stirring) == 1
    name = "stream" if is_stream else "velocity"
    parts = [formula.read(name, part, names) for part in request.stirring]
    for axis, (given, part) in enumerate(zip(request.stirring, parts, strict=True)):
        if isinstance(given, str):  # a SymPy expression may be of any size
            formula.require_differentiable(name, part, (X, Y) if is_stream else (SPACE[axis],))

    deadlines: list[sp.Expr] = []
    if request.period is not None:
        switches = _plain_switches(parts)
        deadlines = list(switches.values())
        phase = sp.Mod(T, sp.Rational(repr(request.period)))
        repeated = {switch: switch.xreplace({T: phase}) for switch in switches}
        parts = [part.xreplace(repeated) for part in parts]

    speed = None
    background = sp.S.Zero if request.background is None else _background(request.background, names)
    if request.background is not None and background.is_number:
        speed = float(background)
        background = sp.Symbol("background", real=True)
        parameters.append(background)

    if request.bump_length is not None:
        sharpness = sp.Symbol("bump", real=True)
        parameters.append(sharpness)
        parts = [_bump(request.bump_length, sharpness) * part for part in parts]

    expressions = Expressions(
        stirring=_curl(parts[0]) if is_stream else tuple(parts),
        background=background,
        parameters=tuple(parameters),
        fluid=None if request.fluid is None else _fluid(request.fluid, names),
        stream=parts[0] if is_stream else None,
    )
    return Derived(expressions, deadlines, speed)


@contextmanager
def _as_value_errors() -> Iterator[None]:
    """SymPy fails on unusual formulas with errors of many kinds, which do not name the cause."""
    try:
        yield
    except ValueError:
        raise
    except (RecursionError, MemoryError):
        raise ValueError("The formula nests too deeply. Flatten it.") from None
    except Exception as error:
        raise ValueError(
            f"The formula cannot be evaluated ({type(error).__name__}). Check it for a division by 0 or a value that "
            "is not real, or write it in a simpler way."
        ) from error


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


def _curl(stream: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """u = d(stream)/dy and v = -d(stream)/dx."""
    velocity = derivative(stream, Y), -derivative(stream, X)
    if _is_infinite(velocity):
        raise ValueError("stream jumps from place to place, so its velocity is infinite. Smooth the jump with tanh.")
    return velocity


def _slopes(stirring: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    """The terms of the divergence."""
    return [derivative(component, axis) for component, axis in zip(stirring, SPACE, strict=False)]


def _is_infinite(derivatives: Iterable[sp.Expr]) -> bool:
    return bool(sp.Tuple(*derivatives).has(sp.DiracDelta, sp.Derivative))


def _bump(length: float, sharpness: sp.Expr) -> sp.Expr:
    """exp((1 + (L/2)^2 / (x (x - L))) / sharpness) on (0, L): 1 in the middle, fading smoothly to 0."""
    end = sp.Rational(repr(length))
    profile = sp.exp((end**2 / 4 / (X * (X - end)) + 1) / sharpness)

    margin = end / 10**12  # keeps the division by 0 at each end out of the derivative
    return sp.Piecewise((profile, (margin < X) & (end - margin > X)), (0, True))


def _plain_switches(parts: list[sp.Expr]) -> dict[sp.Basic, sp.Expr]:
    """Each switch at a plain time, such as t < 0.5, with the expression that changes its sign then."""
    switches = {}
    for switch in sp.Tuple(*parts).atoms(Relational, sp.Heaviside, sp.sign):
        side = switch.lhs - switch.rhs if isinstance(switch, Relational) else switch.args[0]
        if _is_linear_in_time(side):
            switches[switch] = side
    return switches


def _is_linear_in_time(expression: sp.Expr) -> bool:
    if varies(expression) or not expression.has(T) or not expression.is_polynomial(T):
        return False
    return not expression.diff(T).has(T)


def _marks(formulas: tuple[sp.Expr, ...]) -> set[sp.Basic]:
    """Functions of time alone that are constant as long as the formulas stay on one branch."""
    return {mark for mark in _all_marks(sp.Tuple(*formulas)) if mark.has(T) and not varies(mark)}


def _all_marks(formulas: sp.Tuple) -> Iterator[sp.Basic]:
    """They are built unevaluated, so that SymPy does not try to decide them."""
    for relation in formulas.atoms(Relational):
        yield sp.Gt(relation.lhs, relation.rhs, evaluate=False)

    for call in formulas.atoms(sp.sign, sp.Heaviside, sp.Abs):
        yield sp.Gt(call.args[0], 0, evaluate=False)

    for call in formulas.atoms(sp.Min, sp.Max):
        for first, second in itertools.combinations(call.args, 2):
            yield sp.Ge(first, second, evaluate=False)

    for call in formulas.atoms(sp.Mod):
        dividend, divisor = call.args
        quotient = sp.Mul(dividend, sp.Pow(divisor, -1, evaluate=False), evaluate=False)
        yield sp.floor(quotient, evaluate=False)

    yield from formulas.atoms(sp.floor, sp.ceiling)


def _texts(given: Expressions) -> dict[str, str]:
    texts = {"velocity": str(given.stirring)} if given.stream is None else {"stream": str(given.stream)}
    texts["background"] = str(given.background)
    if given.fluid is not None:
        texts["fluid"] = str(given.fluid)
    return texts
