"""Read a formula. Text is parsed against a list of allowed maths, and is never run as Python."""

import ast
import itertools
import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..core import checks

MOST_CHARACTERS, DEEPEST, LARGEST_EXPONENT, MOST_SWITCHES = 4000, 20, 64, 40

_SAME_NAME = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt erf erfc sign floor"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(sp, name), 1) for name in _SAME_NAME.split()},
    "abs": (sp.Abs, 1),
    "ceil": (sp.ceiling, 1),
    "heaviside": (sp.Heaviside, 1),
    "atan2": (sp.atan2, 2),
    "min": (sp.Min, 2),
    "max": (sp.Max, 2),
    "mod": (lambda a, b: sp.Mod(a, b, evaluate=a.is_number), 2),
}
_SWITCHING = ("where", "piecewise")
_BINARY: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: FUNCTIONS["mod"][0],
}
_ORDER = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge}
RESERVED = {"x", "y", "z", "t", "pi", *FUNCTIONS, *_SWITCHING}


def read(name: str, given: Any, symbols: tuple[str, ...]) -> sp.Expr:
    """Text, a number or a SymPy expression, as an expression in real symbols of these names."""
    if isinstance(given, str):
        return _parsed(name, given, symbols)
    if not isinstance(given, sp.Expr):
        return sp.Rational(repr(checks.number(name, given)))
    for symbol in sorted({*map(str, given.free_symbols), *(str(call.func) for call in given.atoms(AppliedUndef))}):
        if symbol not in symbols:
            raise _unknown(name, symbol, symbols)
    return given.xreplace({symbol: sp.Symbol(str(symbol), real=True) for symbol in given.free_symbols})


def _unknown(name: str, symbol: str, symbols: tuple[str, ...]) -> ValueError:
    return ValueError(
        f"{name} holds the unknown name {symbol!r}. Give it a value in parameters, or correct it. "
        + checks.suggestion(symbol, [*symbols, "pi"])
    )


@lru_cache(maxsize=256)
def _parsed(name: str, text: str, symbols: tuple[str, ...]) -> sp.Expr:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"{name} is {len(text):,} characters long. Shorten it to {MOST_CHARACTERS:,}, or use SymPy.")
    if max(itertools.accumulate((c == "(") - (c == ")") for c in text), default=0) > DEEPEST:
        raise ValueError(f"{name} nests brackets more than {DEEPEST} deep. Flatten it.")
    if "#" in text:
        raise ValueError(f"{name} holds '#', which is not maths. Remove it.")
    try:
        tree = ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval")
        return _Reader(name, symbols).number(tree.body)
    except SyntaxError as error:
        raise ValueError(
            f"{name} cannot be read near {(error.text or '')[max(0, (error.offset or 1) - 8) :][:20]!r}: {error.msg}. "
            "Write products with *, as in 2*pi*x, and close every bracket."
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(f"{name} nests too deeply. Flatten it.") from None


class _Reader:
    def __init__(self, name: str, symbols: tuple[str, ...]) -> None:
        self.name, self.symbols, self.switches = name, symbols, 0

    def refuse(self, node: ast.AST, reason: str) -> ValueError:
        return ValueError(f"{self.name} holds {ast.unparse(node)[:60]!r}, {reason}")

    def switch(self, node: ast.AST) -> None:
        self.switches += 1
        if self.switches > MOST_SWITCHES:
            raise self.refuse(node, f"which is past the limit of {MOST_SWITCHES} conditions. Simplify the formula.")

    def number(self, node: ast.AST) -> sp.Expr:
        try:
            value = self._number(node)
        except (ZeroDivisionError, TypeError) as error:
            raise self.refuse(node, "which has no real value. Correct it.") from error
        sizes = [max(abs(n.p), n.q) for n in value.atoms(sp.Rational)]
        if max(sizes, default=0) > 10**300 or any(
            p.exp.is_number and abs(p.exp) > LARGEST_EXPONENT for p in value.atoms(sp.Pow)
        ):
            raise self.refuse(node, f"which is too large. Keep exponents within {LARGEST_EXPONENT}.")
        if value.has(sp.zoo, sp.nan, sp.I) or (value.is_number and not (value.is_real and abs(value.evalf()) < 1e100)):
            raise self.refuse(node, "which is no real number of ordinary size. Correct it.")
        return value

    def _number(self, node: ast.AST) -> sp.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return sp.Rational(repr(value)) if abs(value) < math.inf else sp.zoo
            case ast.Name(id="pi"):
                return sp.pi
            case ast.Name(id=symbol):
                if symbol not in self.symbols:
                    raise _unknown(self.name, symbol, self.symbols)
                return sp.Symbol(symbol, real=True)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -self.number(operand) if isinstance(sign, ast.USub) else self.number(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                a, b = self.number(left), self.number(right)
                if isinstance(op, ast.Pow) and abs(b.as_coeff_Add()[0]) > LARGEST_EXPONENT:
                    raise self.refuse(node, f"whose exponent is too large. Keep it within {LARGEST_EXPONENT}.")
                return _BINARY[type(op)](a, b)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return sp.Piecewise((self.number(yes), self.condition(test)), (self.number(no), True))
            case ast.Compare() | ast.BoolOp():
                return sp.Piecewise((1, self.condition(node)), (0, True))
            case ast.Call(func=ast.Name(id=function), args=arguments, keywords=[]):
                return self._call(node, function, arguments)
        raise self.refuse(node, "which is not allowed. Use numbers, names, + - * / ^, conditions and plain functions.")

    def _call(self, node: ast.AST, name: str, arguments: list[ast.expr]) -> sp.Expr:
        match name.lower(), arguments:
            case "where", [test, yes, no]:
                return self._number(ast.IfExp(test, yes, no))
            case "piecewise", [_, *_] if all(isinstance(a, ast.Tuple) and len(a.elts) == 2 for a in arguments):
                pairs = [argument.elts for argument in arguments]  # type: ignore[attr-defined]
                return sp.Piecewise(*((self.number(value), self.condition(test)) for value, test in pairs))
            case "where" | "piecewise", _:
                raise self.refuse(node, "but the forms are where(test, a, b) and Piecewise((a, test), (b, True)).")
        if name.lower() not in FUNCTIONS:
            known = checks.suggestion(name, [*FUNCTIONS, *_SWITCHING])
            raise ValueError(f"{self.name} holds the unknown function {name!r}. {known}")
        function, count = FUNCTIONS[name.lower()]
        if len(arguments) != count:
            raise self.refuse(node, f"but {name} takes {count} argument{'s' * (count > 1)}.")
        if function in (sp.Min, sp.Max):
            self.switch(node)
        return function(*map(self.number, arguments))

    def condition(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=True):
                return sp.true
            case ast.Compare(left=left, ops=signs, comparators=rest) if all(type(s) in _ORDER for s in signs):
                self.switch(node)
                pairs = itertools.pairwise(map(self.number, [left, *rest]))
                return sp.And(*(_ORDER[type(sign)](a, b) for sign, (a, b) in zip(signs, pairs, strict=True)))
            case ast.BoolOp(op=op, values=parts):
                return (sp.And if isinstance(op, ast.And) else sp.Or)(*map(self.condition, parts))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op, left=left, right=right):
                return (sp.And if isinstance(op, ast.BitAnd) else sp.Or)(self.condition(left), self.condition(right))
        raise self.refuse(node, "which is no condition. Compare with <, <=, > or >=, and join with and, or.")
