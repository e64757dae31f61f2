"""Read a formula. Text is parsed against a list of allowed maths, and is never run as Python.

Each operation's operands are checked against the limits below before SymPy works on them, so that absurd text is
refused quickly, by the name of the part at fault, and alike on every machine.
"""

import ast
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..core import checks
from ..kernel import complexity
from .prepared import Condition, Formula

# These five are far beyond any formula that a person would type.
MOST_CHARACTERS = 4000
DEEPEST = 20
LARGEST_EXPONENT = 64
MOST_SWITCHES = 40
_LARGEST_CONSTANT = 1e100

_LONGEST_FRACTION = 10**300  # in its numerator or denominator, which must fit a float

# Limits on the measures in `kernel.complexity`. At each, SymPy was measured to take a few seconds on the formulas that
# are worst for it, which tests/flows/test_hard_formulas.py lists.
_MOST_CASES = 48  # summed over the conditions that hold other conditions
_LARGEST_NESTED_CONDITION = 500
_MOST_EXPANDED_TERMS = 2_000
_LARGEST_COMPLEX_SIZE = 300
_MOST_DERIVATIVE_WORK = 100_000

# Beyond these, a number is rounded to a float instead of being kept exact.
_DEEPEST_EXACT_CONSTANT = 8
_MOST_BITS_IN_EXACT_POWER = 2_000  # SymPy searches a number for prime factors before it takes a root
_FLOAT_DIGITS = 17  # enough to identify a double


def _mod(dividend: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    return sp.Mod(dividend, divisor, evaluate=dividend.is_number)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    is_whole_or_half = exponent.is_Rational and exponent.q <= 2
    if is_whole_or_half:
        return base**exponent
    return base ** _rounded_exponent(exponent, complexity.exact_bits(base) + complexity.logarithm_bits(exponent))


def _exp(exponent: sp.Expr) -> sp.Expr:
    return sp.exp(_rounded_exponent(exponent, complexity.logarithm_bits(exponent)))


def _rounded_exponent(exponent: sp.Expr, base_bits: float) -> sp.Expr:
    """With floats for the fractions that could make a vast exact power: 12^0.123456789 is a root of 12^123456789."""
    if base_bits == 0:
        return exponent

    highest = _MOST_BITS_IN_EXACT_POWER / base_bits
    long_fractions = [number for number in exponent.atoms(sp.Rational) if complexity.height(number) > highest]
    rounded = exponent.xreplace({number: sp.Float(number, _FLOAT_DIGITS) for number in long_fractions})
    return rounded if highest >= 1 else sp.Float(1, _FLOAT_DIGITS) * rounded


_SAME_NAME = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh log sqrt erf erfc sign floor"
_OF_ONE_ARGUMENT: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    "abs": sp.Abs,
    "exp": _exp,
    "ceil": sp.ceiling,
    "heaviside": sp.Heaviside,
}
_OF_TWO_ARGUMENTS: dict[str, Callable[..., sp.Expr]] = {"atan2": sp.atan2, "min": sp.Min, "max": sp.Max, "mod": _mod}
_FUNCTIONS = _OF_ONE_ARGUMENT | _OF_TWO_ARGUMENTS
_CALLS = (*_FUNCTIONS, "where", "piecewise")
_SPLIT_THEIR_ARGUMENT = ("abs", "sinh", "cosh", "tanh")  # into its real and imaginary parts
_RESERVED = {"x", "y", "z", "t", "pi", "background", "bump", *_CALLS}
_OPERATORS: dict[type, Callable[..., sp.Expr]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.Mod: _mod,
}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge}


def read(name: str, given: Formula, symbols: tuple[str, ...]) -> sp.Expr:
    """Text, a number or a SymPy expression, as an expression in real `symbols`. Errors call it `name`."""
    if isinstance(given, str):
        return _parsed(name, given, symbols, _Reader.number)
    if isinstance(given, sp.Expr):
        return _with_real_symbols(name, given, symbols)
    return sp.Rational(repr(checks.number(name, given)))


def read_condition(name: str, given: Condition, symbols: tuple[str, ...]) -> Boolean:
    """An inequality, or several joined by and, or and not, as a condition on real `symbols`."""
    if isinstance(given, str):
        return _parsed(name, given, symbols, _Reader.condition)
    if isinstance(given, Boolean) and not isinstance(given, sp.Symbol):
        return _with_real_symbols(name, given, symbols)
    raise ValueError(f"{name} is {given!r}, which is no condition. Pass an inequality, such as 'y^2 + z^2 < 1'.")


def require_differentiable(name: str, expression: sp.Expr, symbols: Iterable[sp.Symbol]) -> None:
    """Refuse a formula whose derivatives would take too long to form and to compile."""
    if sum(complexity.derivative_work(expression, symbol) for symbol in symbols) > _MOST_DERIVATIVE_WORK:
        raise ValueError(
            f"{name} has too large a derivative. Use fewer factors, or nest fewer functions, "
            "or pass the velocity as a Python function to om.from_function."
        )


def parameter(name: str) -> sp.Symbol:
    """The symbol of one of the user's parameters."""
    if name in _RESERVED:
        raise ValueError(f"parameters holds {name!r}, which already has a meaning. Rename it.")
    return sp.Symbol(name, real=True)


def _with_real_symbols(name: str, given: sp.Basic, symbols: tuple[str, ...]) -> sp.Basic:
    used = {str(symbol) for symbol in given.free_symbols}
    used |= {str(call.func) for call in given.atoms(AppliedUndef)}
    unknown = used - set(symbols)
    if unknown:
        raise _unknown_name(name, min(unknown), symbols)
    return given.xreplace({symbol: sp.Symbol(str(symbol), real=True) for symbol in given.free_symbols})


def _unknown_name(name: str, symbol: str, symbols: tuple[str, ...]) -> ValueError:
    return ValueError(
        f"{name} holds the unknown name {symbol!r}. Give it a value in parameters, or correct it. "
        + checks.suggestion(symbol, [*symbols, "pi"])
    )


@lru_cache(maxsize=256)
def _parsed(name: str, text: str, symbols: tuple[str, ...], read_as: Callable[..., sp.Basic]) -> sp.Basic:
    _check_text(name, text)
    one_line = " ".join(text.split())
    try:
        tree = ast.parse(one_line.replace("^", "**"), mode="eval")
        return read_as(_Reader(name, symbols), tree.body)
    except SyntaxError as error:
        start = max(0, (error.offset or 1) - 8)
        excerpt = (error.text or "")[start : start + 20]
        raise ValueError(
            f"{name} cannot be read near {excerpt!r}: {error.msg}. "
            "Write products with *, as in 2*pi*x, and close every bracket."
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(f"{name} nests too deeply. Flatten it.") from None


def _check_text(name: str, text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"{name} is {len(text):,} characters long. Shorten it to {MOST_CHARACTERS:,}, or use SymPy.")

    depths = itertools.accumulate({"(": 1, ")": -1}.get(character, 0) for character in text)
    if max(depths, default=0) > DEEPEST:
        raise ValueError(f"{name} nests brackets more than {DEEPEST} deep. Flatten it.")

    if "#" in text:
        raise ValueError(f"{name} holds '#', which is not maths. Remove it.")


class _Reader:
    """Turns Python's syntax tree into SymPy's, from the leaves up, and checks each part before it is used."""

    def __init__(self, name: str, symbols: tuple[str, ...]) -> None:
        self.name = name
        self.symbols = symbols
        self.switches = 0
        self.cases = 0
        self.checked: set[sp.Basic] = set()

    def number(self, node: ast.AST) -> sp.Expr:
        try:
            value = self._build(node)
        except (ZeroDivisionError, TypeError) as error:
            raise self._refusal(node, "which has no real value. Correct it.") from error

        self._check_parts(node, value)
        if not value.is_number:
            return value

        if complexity.depth(value) > _DEEPEST_EXACT_CONSTANT:
            value = value.evalf(2 * _FLOAT_DIGITS)  # with digits to spare for later cancellation

        size = abs(value.evalf())
        if not (value.is_real and size < _LARGEST_CONSTANT):
            raise self._refusal(node, "which is no real number of ordinary size. Correct it.")

        underflows = size.is_Float and float(size) == 0
        return sp.S.Zero if underflows else value

    def condition(self, node: ast.AST) -> Boolean:
        match node:
            case ast.Constant(value=True):
                return sp.true
            case ast.Compare(ops=signs) if all(type(sign) in _COMPARISONS for sign in signs):
                return self._comparison(node)
            case ast.BoolOp(op=ast.And(), values=parts):
                return sp.And(*map(self.condition, parts))
            case ast.BoolOp(op=ast.Or(), values=parts):
                return sp.Or(*map(self.condition, parts))
            case ast.BinOp(op=ast.BitAnd(), left=left, right=right):
                return sp.And(self.condition(left), self.condition(right))
            case ast.BinOp(op=ast.BitOr(), left=left, right=right):
                return sp.Or(self.condition(left), self.condition(right))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return sp.Not(self.condition(operand))
        raise self._refusal(node, "which is no condition. Compare with <, <=, > or >=, and join with and, or.")

    def _build(self, node: ast.AST) -> sp.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return sp.Rational(repr(value)) if abs(value) < math.inf else sp.zoo
            case ast.Name(id="pi"):
                return sp.pi
            case ast.Name(id=symbol):
                if symbol not in self.symbols:
                    raise _unknown_name(self.name, symbol, self.symbols)
                return sp.Symbol(symbol, real=True)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.number(operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(op=sign) if type(sign) in _OPERATORS:
                left = self.number(node.left)
                right = self.number(node.right)
                if isinstance(sign, ast.Pow) and abs(right.as_coeff_Add()[0]) > LARGEST_EXPONENT:
                    raise self._refusal(node, f"whose exponent is too large. Keep it within {LARGEST_EXPONENT}.")
                if isinstance(sign, ast.Mod):
                    self._check_remainder(node, [left, right])
                return _OPERATORS[type(sign)](left, right)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return sp.Piecewise((self.number(yes), self._branch_condition(test)), (self.number(no), True))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return sp.Piecewise((1, self._branch_condition(node)), (0, True))
            case ast.Call(func=ast.Name(id=function), args=arguments, keywords=[]):
                if function.lower() in ("where", "piecewise"):
                    return self._branches(node, function.lower(), arguments)
                return self._call(node, function, arguments)
        raise self._refusal(
            node, "which is not allowed. Use numbers, names, + - * / ^, conditions and plain functions."
        )

    def _sum(self, node: ast.AST) -> sp.Expr:
        """A run of + and -, all at once: term by term, SymPy would sort the sum anew for each."""
        signed = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            signed.append(ast.UnaryOp(ast.USub(), node.right) if isinstance(node.op, ast.Sub) else node.right)
            node = node.left
        return sp.Add(*map(self.number, [node, *reversed(signed)]))

    def _branches(self, node: ast.AST, form: str, arguments: list[ast.expr]) -> sp.Expr:
        if form == "where" and len(arguments) == 3:
            return self._build(ast.IfExp(*arguments))

        pairs = [pair.elts for pair in arguments if isinstance(pair, ast.Tuple) and len(pair.elts) == 2]
        if form == "piecewise" and pairs and len(pairs) == len(arguments):
            return sp.Piecewise(*((self.number(value), self._branch_condition(test)) for value, test in pairs))

        raise self._refusal(node, "but the forms are where(test, a, b) and Piecewise((a, test), (b, True)).")

    def _call(self, node: ast.AST, spelling: str, arguments: list[ast.expr]) -> sp.Expr:
        function = spelling.lower()
        if function not in _FUNCTIONS:
            known = checks.suggestion(spelling, _CALLS)
            raise ValueError(f"{self.name} holds the unknown function {spelling!r}. {known}")
        if function in _OF_ONE_ARGUMENT and len(arguments) != 1:
            raise self._refusal(node, f"but {spelling} takes 1 argument.")
        if function in _OF_TWO_ARGUMENTS and len(arguments) != 2:
            raise self._refusal(node, f"but {spelling} takes 2 arguments.")

        if function in ("min", "max"):
            self._count_switch(node)

        operands = [self.number(argument) for argument in arguments]
        if function == "mod":
            self._check_remainder(node, operands)
        if function in _SPLIT_THEIR_ARGUMENT and complexity.complex_size(operands[0]) > _LARGEST_COMPLEX_SIZE:
            raise self._refusal(
                node, "which nests too many functions and powers of a root, logarithm or quotient. Nest fewer."
            )

        try:
            return _FUNCTIONS[function](*operands)
        except ValueError as error:
            raise self._refusal(node, "whose value cannot be decided. Write its arguments in a simpler way.") from error

    def _comparison(self, node: ast.Compare) -> Boolean:
        """A comparison, or a chain of them such as 0 < x < 1."""
        self._count_switch(node)
        sides = [self.number(side) for side in (node.left, *node.comparators)]
        links = zip(node.ops, itertools.pairwise(sides), strict=True)
        return sp.And(*(_COMPARISONS[type(sign)](left, right) for sign, (left, right) in links))

    def _branch_condition(self, node: ast.AST) -> Boolean:
        """A condition that selects a value. SymPy multiplies out any conditions that are nested in its two sides."""
        condition = self.condition(node)
        if condition.has(sp.Piecewise):
            self.cases += complexity.cases(condition)
            if self.cases > _MOST_CASES or complexity.size(condition) > _LARGEST_NESTED_CONDITION:
                raise self._refusal(
                    node, "which compares too many values that hold conditions. Join the conditions with and, or."
                )
        return condition

    def _check_remainder(self, node: ast.AST, operands: list[sp.Expr]) -> None:
        """A remainder that holds a switch is rebuilt later, and SymPy then seeks its operands' common divisor."""
        has_switch = any(operand.has(sp.Piecewise, sp.Heaviside, sp.sign) for operand in operands)
        if has_switch and max(map(complexity.expanded_terms, operands)) > _MOST_EXPANDED_TERMS:
            raise self._refusal(
                node, "which mixes a condition with high powers. Move the condition outside the remainder."
            )

    def _count_switch(self, node: ast.AST) -> None:
        self.switches += 1
        if self.switches > MOST_SWITCHES:
            raise self._refusal(node, f"which is past the limit of {MOST_SWITCHES} conditions. Simplify the formula.")

    def _check_parts(self, node: ast.AST, part: sp.Basic) -> None:
        """Refuse what SymPy made of `node`, if any part of it that is new is too large or not real."""
        if part in self.checked:
            return
        self.checked.add(part)

        long_fraction = part.is_Rational and complexity.height(part) > _LONGEST_FRACTION
        high_power = part.is_Pow and part.exp.is_number and abs(part.exp) > LARGEST_EXPONENT
        if long_fraction or high_power:
            raise self._refusal(node, f"which is too large. Keep exponents within {LARGEST_EXPONENT}.")
        if part in (sp.zoo, sp.nan, sp.I):
            raise self._refusal(node, "which is no real number of ordinary size. Correct it.")

        for argument in part.args:
            self._check_parts(node, argument)

    def _refusal(self, node: ast.AST, reason: str) -> ValueError:
        return ValueError(f"{self.name} holds {ast.unparse(node)[:60]!r}, {reason}")
