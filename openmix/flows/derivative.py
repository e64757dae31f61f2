"""Differentiate a long formula quickly."""

import math
from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=2**14)
def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The same as `expression.diff(symbol)`.

    SymPy tries to prove each partial result zero, which takes most of its time. The commonest rules are applied here
    without that, and the rest are left to it.
    """
    if not expression.has(symbol):
        return sp.S.Zero

    if expression.is_Add:
        return sp.Add(*(derivative(term, symbol) for term in expression.args))

    if expression.is_Mul:
        factors = expression.args
        terms = [
            math.prod([*factors[:k], derivative(factor, symbol), *factors[k + 1 :]])
            for k, factor in enumerate(factors)
            if factor.has(symbol)
        ]
        return sp.Add(*terms)

    if expression.is_Pow and expression.exp.is_Rational:
        base, exponent = expression.args
        return expression * (derivative(base, symbol) * exponent / base)

    if isinstance(expression, sp.sin | sp.cos | sp.exp | sp.log | sp.sinh | sp.cosh | sp.tanh):
        return expression.fdiff() * derivative(expression.args[0], symbol)

    return expression.diff(symbol)
