"""Write a formula as straight-line code on `Lanes`, just as it stands, with each value computed once.

Nothing here asks SymPy to build or to simplify, so the time is in proportion to the formula's size.
In the code, `x` holds the coordinates, `c` the values that all particles share, and `m` is `kernel.functions`.
"""

import math
from collections.abc import Sequence

import sympy as sp

from .functions import RANGE
from .recipe import Recipe
from .rewrite import SPACE, varies

INLINED = {"exp", *RANGE}
_LIBRARY = {"tan", "tanh", "asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh", "log", "erf", "erfc", *INLINED}
_INSTRUCTIONS = {"Abs": "fabs", "floor": "floor", "ceiling": "ceil"}
LARGEST_LITERAL = 1e30  # well within single precision

# Costs, in vector instructions. Others are 1.
_FREE = 0
_SUM_COST = 0.5  # a sum often fuses with a product
_DIVISION_COST = 8  # also of a square root
_COST = {"sin": 12, "cos": 12, "exp": 22, "sinh": 25, "cosh": 25}
_LIBRARY_COST = 200


class Body:
    """The body of one generated function, which returns the `formulas` and its `guards`.

    A guard is true for a particle that is beyond the range in which an inlined function is accurate.
    `shared` lists what `c` holds. It starts as the list of the functions that were written before this one.
    """

    def __init__(self, recipe: Recipe, formulas: Sequence[sp.Basic], shared: Sequence[sp.Basic]) -> None:
        self.recipe = recipe
        self.shared = list(shared)
        self.cost = 0.0
        self.guards: list[str] = []
        self.variables: dict[str, str] = {}  # for each piece of code, the variable that holds its result
        self.values: dict[sp.Basic, str] = {symbol: f"x[{axis}]" for axis, symbol in enumerate(SPACE)}
        self.results = [self.value(formula) for formula in formulas]

    @property
    def text(self) -> str:
        lines = [f"{variable} = {code}" for code, variable in self.variables.items()]
        lines.append(f"return [{', '.join(self.results)}], [{', '.join(self.guards)}]")
        return "\n".join("    " + line for line in lines)

    @property
    def calls_library(self) -> bool:
        return any(".library(" in code for code in self.variables)

    def value(self, expression: sp.Basic) -> str:
        """The variable that holds this expression. The first request writes the code for it."""
        if expression not in self.values:
            if varies(expression):
                self.values[expression] = self._varying(expression)
            elif isinstance(expression, sp.Expr):
                self.values[expression] = self._constant(expression)
            else:  # a condition, which is shared as 0 or 1
                self.values[expression] = self._emit(f"{self._share(expression)} > 0.5")
        return self.values[expression]

    def _emit(self, code: str, cost: float = 1) -> str:
        if code not in self.variables:
            self.variables[code] = f"v{len(self.variables)}"
            self.cost += cost
        return self.variables[code]

    def _guard(self, variable: str, largest: float) -> None:
        guard = f"abs({variable}) > {largest}"
        if guard not in self.guards:
            self.guards.append(guard)

    def _share(self, expression: sp.Basic) -> str:
        if expression not in self.shared:
            self.shared.append(expression)
        return f"c[{self.shared.index(expression)}]"

    def _literal(self, number: float) -> str:
        return self._emit(f"x[0].like({float(number)!r})", _FREE)

    def _negated(self, variable: str) -> str:
        return self._emit(f"-{variable}", _FREE)

    def _fold(self, sign: str, operands: Sequence[str]) -> str:
        cost = _SUM_COST if sign == "+" else 1
        result = operands[0]
        for operand in operands[1:]:
            result = self._emit(f"{result} {sign} {operand}", cost)
        return result

    def _constant(self, expression: sp.Expr) -> str:
        if expression.is_Number and abs(float(expression)) < LARGEST_LITERAL:
            return self._literal(float(expression))
        return self._share(expression)

    def _varying(self, expression: sp.Basic) -> str:
        name = type(expression).__name__
        if isinstance(expression, sp.Pow):
            return self._power(expression.base, expression.exp)
        if isinstance(expression, sp.Piecewise):
            return self._piecewise(expression)
        if isinstance(expression, sp.Mod):
            return self._mod(*expression.args)
        if name in INLINED and self.recipe.inline:
            return self._inlined(name, expression.args[0])

        operands = [self.value(argument) for argument in expression.args]
        if isinstance(expression, sp.Expr):
            return self._arithmetic(name, operands)
        return self._logic(expression, operands)

    def _arithmetic(self, name: str, operands: list[str]) -> str:
        first, *others = operands
        if name == "Add":
            return self._fold("+", operands)
        if name == "Mul":
            return self._fold("*", operands)
        if name in ("Min", "Max"):
            sign = "<=" if name == "Min" else ">="
            for other in others:
                first = self._emit(f"({first} {sign} {other}).where({first}, {other})", 2)
            return first
        if name == "sign":
            return self._jump(first, below=self._literal(-1), at=self._literal(0))
        if name == "Heaviside":
            return self._jump(first, below=self._literal(0), at=others[0])
        if name in _INSTRUCTIONS:
            return self._emit(f"{first}.intrinsic({_INSTRUCTIONS[name]!r})")
        if name in _LIBRARY:
            return self._library(name, operands)
        raise _cannot_compile(name)

    def _logic(self, condition: sp.Basic, operands: list[str]) -> str:
        match condition, operands:
            case sp.And(), _:
                return self._fold("&", operands)
            case sp.Or(), _:
                return self._fold("|", operands)
            case sp.Not(), [operand]:
                return self._emit(f"~{operand}")
            case sp.ITE(), [test, yes, no]:
                return self._emit(f"({test} & {yes}) | (~{test} & {no})", 3)
            case sp.Ne(), [left, right]:
                return self._emit(f"({left} < {right}) | ({left} > {right})")
            case sp.Eq(), [left, right]:
                return self._emit(f"~(({left} < {right}) | ({left} > {right}))")
            case sp.Rel(rel_op=sign), [left, right]:
                return self._emit(f"{left} {sign} {right}")
        raise _cannot_compile(type(condition).__name__)

    def _library(self, name: str, operands: list[str]) -> str:
        first, *others = operands
        arguments = ", ".join([repr(name), *others])
        return self._emit(f"{first}.library({arguments})", _LIBRARY_COST)

    def _jump(self, argument: str, below: str, at: str) -> str:
        """1 for a positive argument, and else the value for `below` zero or `at` zero."""
        otherwise = self._emit(f"({argument} < 0).where({below}, {at})", 2)
        return self._emit(f"({argument} > 0).where({self._literal(1)}, {otherwise})", 2)

    def _piecewise(self, expression: sp.Piecewise) -> str:
        result = self._emit("x[0].like(numpy.nan)", _FREE)
        for branch, condition in reversed(expression.args):
            chosen = self.value(branch)
            if condition == sp.true:
                result = chosen
            else:
                result = self._emit(f"{self.value(condition)}.where({chosen}, {result})")
        return result

    def _mod(self, dividend: sp.Expr, divisor: sp.Expr) -> str:
        a = self.value(dividend)
        b = self.value(divisor)
        return self._emit(f"{a} - {b} * ({a} / {b}).intrinsic('floor')", _DIVISION_COST + 2)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        factor = self.value(base)
        if not (exponent.is_Rational and exponent.q <= 2):
            return self._library("pow", [factor, self.value(exponent)])
        if exponent.q == 2:
            factor = self._emit(f"{factor}.intrinsic('sqrt')", _DIVISION_COST)

        # Square for each binary digit of the exponent after the first, and multiply once more for a 1.
        result = factor
        for digit in f"{abs(exponent.p):b}"[1:]:
            result = self._fold("*", [result, result])
            if digit == "1":
                result = self._fold("*", [result, factor])
        return result if exponent.p > 0 else self._emit(f"1 / {result}", _DIVISION_COST)

    def _inlined(self, name: str, argument: sp.Expr) -> str:
        if name in ("sin", "cos"):
            half_turns = self._half_turns(argument)
            self._guard(half_turns, RANGE[name] / math.pi)
            return self._emit(f"m.{name}pi({half_turns})", _COST[name])

        variable = self.value(argument)
        if name in RANGE:
            self._guard(variable, RANGE[name])
        return self._emit(f"m.{name}({variable})", _COST[name])

    def _half_turns(self, angle: sp.Expr) -> str:
        return self._fold("*", [self.value(angle), self._literal(1 / math.pi)])


def _cannot_compile(name: str) -> ValueError:
    return ValueError(
        f"The formula's velocity holds {name}, which cannot be compiled. "
        "Write it with elementary functions, or pass a Python function to om.from_function."
    )
