"""Write a formula in fewer instructions than it takes as it stands.

Whatever all particles share is gathered into coefficients, polynomials follow Horner's rule, and a slowly varying
function of one coordinate becomes one polynomial. SymPy builds new expressions for this, so `generate` tunes only
formulas of moderate size.
"""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from . import rewrite
from .body import INLINED, LARGEST_LITERAL, Body
from .functions import Fit, minimax
from .numeric import numpy_function
from .recipe import Recipe
from .rewrite import SPACE, Terms, varies

_MARGIN = 1.04  # RK4 stages reach a little outside the mixer
_WIDEST = 1.7  # half the span of an argument beyond which reducing it is cheaper than a longer polynomial


class TunedBody(Body):
    """With `expand`, sums and products that hold functions are multiplied out too, which may or may not pay."""

    def __init__(self, recipe: Recipe, formulas: Sequence[sp.Basic], shared: Sequence[sp.Basic], expand: bool) -> None:
        self.expand = expand
        super().__init__(recipe, formulas, shared)

    def _constant(self, expression: sp.Expr) -> str:
        if expression.is_number and abs(float(expression)) < LARGEST_LITERAL:
            return self._literal(float(expression))
        if expression.could_extract_minus_sign():
            return self._negated(self.value(-expression))
        return self._share(expression)

    def _varying(self, expression: sp.Basic) -> str:
        sum_of_functions = expression.is_Add and len(_calls(expression)) > 1
        if sum_of_functions or type(expression).__name__ in INLINED:
            fitted = self._fitted(expression)
            if fitted is not None:
                return fitted

        if not (expression.is_Add or expression.is_Mul):
            return super()._varying(expression)

        has_calls = bool(_calls(expression))
        if self.expand or not has_calls:
            polynomial = rewrite.terms(expression)
            if polynomial is not None:
                return self._horner(polynomial)
        return self._grouped(expression) if has_calls else super()._varying(expression)

    def _grouped(self, expression: sp.Expr) -> str:
        """A sum or product, in which the operands that hold no function are taken together as a polynomial."""
        sign = "+" if expression.is_Add else "*"
        operands = [self.value(operand) for operand in expression.args if _calls(operand)]
        rest = expression.func(*(operand for operand in expression.args if not _calls(operand)))

        if expression.is_Mul and rest == -1:
            return self._negated(self._fold(sign, operands))
        if rest != expression.identity:
            operands.append(self.value(rest))
        return self._fold(sign, operands)

    def _horner(self, polynomial: Terms) -> str:
        if set(polynomial) == {()}:
            return self.value(polynomial[()])
        if all(coefficient.could_extract_minus_sign() for coefficient in polynomial.values()):
            opposite = {factors: -coefficient for factors, coefficient in polynomial.items()}
            return self._negated(self._horner(opposite))

        commonest, quotient, remainder = rewrite.split(polynomial)
        factor = self.value(commonest)
        if quotient == {(): 1} and not remainder:
            return factor
        if quotient == {(): 1}:
            return self._emit(f"{self._horner(remainder)} + {factor}")
        if quotient == {(): -1}:
            return self._emit(f"{self._horner(remainder)} - {factor}")

        multiplier = self._horner(quotient)
        if not remainder:
            return self._emit(f"{factor} * {multiplier}")
        return self._emit(f"{factor}.fma({multiplier}, {self._horner(remainder)})")

    def _mod(self, dividend: sp.Expr, divisor: sp.Expr) -> str:
        return self.value(dividend - divisor * sp.floor(dividend / divisor, evaluate=False))

    def _half_turns(self, angle: sp.Expr) -> str:
        return self.value(rewrite.multiplied_out(angle / sp.pi, deep=False))

    def _fitted(self, expression: sp.Expr) -> str | None:
        """One polynomial for a slowly varying function of one coordinate, valid across the mixer, if there is one."""
        coordinate, *others = expression.free_symbols
        if others or not self.recipe.inline:
            return None

        low, high = map(sp.Rational, self.recipe.bounds[SPACE.index(coordinate)])
        centre = (low + high) / 2
        radius = _MARGIN * float(high - low) / 2
        fit = _fit(expression, coordinate, float(centre), radius, self.recipe.bits)
        if fit is None:
            return None

        offset = self.value(coordinate - centre)
        self._guard(offset, radius)
        cost = len(fit.coefficients) if fit.symmetry == "odd" else len(fit.coefficients) - 1
        return self._emit(f"m.polynomial({offset}, {fit.symmetry!r}, {fit.coefficients!r})", cost)


def _calls(expression: sp.Basic) -> list[sp.Expr]:
    """The calls of functions that differ from particle to particle."""
    return [call for call in expression.atoms(sp.Function) if varies(call)]


@cache
def _fit(expression: sp.Expr, coordinate: sp.Symbol, centre: float, radius: float, bits: int) -> Fit | None:
    """`minimax`, for an expression too smooth to hide anything between the nodes of the fit."""
    for call in _calls(expression):
        if type(call).__name__ not in INLINED:
            return None
        slope = call.args[0].diff(coordinate)
        if not slope.is_number or abs(float(slope)) * radius > _WIDEST:
            return None

    for power in filter(varies, expression.atoms(sp.Pow)):
        if power.exp.is_negative or not power.exp.is_Integer:
            return None

    function = numpy_function(expression, (coordinate,))
    return minimax(lambda offset: function(centre + offset), radius, bits)
