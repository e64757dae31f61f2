"""From the recording of a NumPy function to formulas that the kernel can compile."""

import operator
from collections.abc import Callable
from functools import partial

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.types import Bounds
from ..kernel import complexity
from ..kernel.recipe import Expressions
from ..kernel.rewrite import SPACE, T
from .recording import Recording

# Beyond these SymPy would take many seconds, as for the limits in `formula`.
_LARGEST_SIZE = 20_000
_LARGEST_COMPLEX_SIZE = 2_000
_MOST_CASES = 48

_SAME_NAME = "sin cos tan sinh cosh tanh exp log sqrt sign floor erf erfc conjugate"
_INVERSES = "sin cos tan sinh cosh tanh tan2"
_minimum, _maximum = partial(sp.Min, evaluate=False), partial(sp.Max, evaluate=False)

_OF_NUMBERS: dict[str, Callable[..., sp.Basic]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    **{f"arc{name}": getattr(sp, f"a{name}") for name in _INVERSES.split()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "power": operator.pow,
    "square": lambda a: a**2,
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "absolute": lambda a: sp.sqrt(_part(a, 0) ** 2 + _part(a, 1) ** 2) if a.has(sp.I) else sp.Abs(a, evaluate=False),
    "ceil": sp.ceiling,
    "remainder": lambda a, b: a - b * sp.floor(a / b, evaluate=False),
    "floor_divide": lambda a, b: sp.floor(a / b, evaluate=False),
    "heaviside": sp.Heaviside,
    "minimum": _minimum,
    "maximum": _maximum,
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "complex": lambda a, b: a + sp.I * b,
    "real": lambda a: _part(a, 0),
    "imag": lambda a: _part(a, 1),
    "angle": lambda a: sp.atan2(_part(a, 1), _part(a, 0)),
    "less": sp.Lt,
    "less_equal": sp.Le,
    "greater": sp.Gt,
    "greater_equal": sp.Ge,
    "equal": partial(sp.Eq, evaluate=False),
    "not_equal": partial(sp.Ne, evaluate=False),
}
_OF_CONDITIONS: dict[str, Callable[..., sp.Basic]] = {
    "bitwise_and": sp.And,
    "logical_and": sp.And,
    "bitwise_or": sp.Or,
    "logical_or": sp.Or,
    "invert": sp.Not,
    "logical_not": sp.Not,
}


def expressions(recording: Recording, bounds: Bounds, wrap: str) -> Expressions:
    """The velocity. Along an axis that wraps, the function sees its coordinate within the bounds."""
    arguments = [
        symbol - (high - low) * sp.floor((symbol - low) / (high - low), evaluate=False) if axis in wrap else symbol
        for axis, symbol, (low, high) in zip("xyz", SPACE, bounds, strict=False)
    ]
    parameters = sp.symbols(f"parameter:{len(recording.values)}", real=True)
    leaves: dict[str, Callable[[int], sp.Basic]] = {
        "argument": [*arguments, T].__getitem__,
        "parameter": parameters.__getitem__,
        "halves": lambda count: sp.Rational(count, 2),
        "half_pis": lambda count: count * sp.pi / 2,
    }

    values: list[sp.Basic] = []
    for name, numbers in recording.operations:
        value = leaves[name](*numbers) if name in leaves else _applied(name, [values[number] for number in numbers])
        if complexity.size(value) > _LARGEST_SIZE:
            raise ValueError("its formula is too long")
        values.append(value)
    return Expressions(tuple(_number(values[number]) for number in recording.results), sp.S.Zero, tuple(parameters))


def _applied(name: str, operands: list[sp.Basic]) -> sp.Basic:
    if name == "where":
        condition, yes, no = operands
        return sp.Piecewise((_number(yes), _condition(condition)), (_number(no), True))
    if name in _OF_CONDITIONS:
        return _OF_CONDITIONS[name](*map(_condition, operands))
    if name in _OF_NUMBERS:
        return _OF_NUMBERS[name](*map(_number, operands))
    raise ValueError(f"it calls {name}")


def _number(value: sp.Basic) -> sp.Expr:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, _condition(value)), (0, True))


def _condition(value: sp.Basic) -> Boolean:
    condition = sp.Ne(value, 0) if isinstance(value, sp.Expr) else value
    if condition.has(sp.Piecewise) and complexity.cases(condition) > _MOST_CASES:
        raise ValueError("it nests too many conditions")
    return condition


def _part(value: sp.Expr, which: int) -> sp.Expr:
    """The real part for 0, and the imaginary one for 1."""
    if not value.has(sp.I):
        return (value, sp.S.Zero)[which]
    if complexity.complex_size(value) > _LARGEST_COMPLEX_SIZE:
        raise ValueError("its complex formula is too long")
    return value.as_real_imag()[which]
