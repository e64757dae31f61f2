"""The symbols of a formula, and its equivalent forms, of which the generator keeps the cheapest."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy as sp

from .complexity import expanded_terms

X, Y, Z, T = sp.symbols("x y z t", real=True)
SPACE = (X, Y, Z)

Factors: TypeAlias = tuple[sp.Expr, ...]
Terms: TypeAlias = dict[Factors, sp.Expr]
"""A polynomial: for each product of factors that vary, the coefficient that all particles share."""

# Expanding further is slow, and loses digits by cancellation.
_MOST_TERMS = 48
_HIGHEST_DEGREE = 6


@lru_cache(maxsize=2**16)
def varies(expression: sp.Basic) -> bool:
    """Whether the value differs from particle to particle."""
    return expression in SPACE or any(map(varies, expression.args))


def multiple_angles(formulas: Sequence[sp.Expr], family: tuple[type, type]) -> tuple[sp.Expr, ...]:
    """Write sin 2a, cosh 3a and so on through their family's functions of a, so that these are shared."""
    calls_by_angle: dict[sp.Expr, dict[sp.Expr, sp.Rational]] = defaultdict(dict)
    for call in filter(varies, sp.Tuple(*formulas).atoms(*family)):
        multiple, angle = call.args[0].as_content_primitive()
        calls_by_angle[angle][call] = multiple

    replacements = {}
    placeholder = sp.Dummy()
    for angle, multiples in calls_by_angle.items():
        unit = _common_divisor(list(multiples.values()))
        for call, multiple in multiples.items():
            if 1 < multiple / unit <= _HIGHEST_DEGREE:
                expanded = sp.expand_trig(call.func(multiple / unit * placeholder))
                replacements[call] = expanded.xreplace({placeholder: unit * angle})
    return tuple(formula.xreplace(replacements) for formula in formulas)


def _common_divisor(fractions: list[sp.Rational]) -> sp.Rational:
    numerator = math.gcd(*(fraction.p for fraction in fractions))
    denominator = math.lcm(*(fraction.q for fraction in fractions))
    return sp.Rational(numerator, denominator)


def products_to_sums(formulas: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Write sin a cos b through sin(a + b) and sin(a - b), which cos a sin b then shares."""
    return tuple(formula.replace(lambda part: part.is_Mul, _product_to_sum) for formula in formulas)


def _product_to_sum(product: sp.Expr) -> sp.Expr:
    sines = [factor for factor in product.args if isinstance(factor, sp.sin) and varies(factor)]
    cosines = [factor for factor in product.args if isinstance(factor, sp.cos) and varies(factor)]
    waves = sines + cosines
    if len(waves) != 2:
        return product

    a, b = (wave.args[0] for wave in waves)
    total = multiplied_out(a + b)
    difference = multiplied_out(a - b)
    if not sines:
        twice = sp.cos(difference) + sp.cos(total)
    elif not cosines:
        twice = sp.cos(difference) - sp.cos(total)
    else:
        twice = sp.sin(total) + sp.sin(difference)

    others = [factor for factor in product.args if factor not in waves]
    return sp.Mul(*others, twice, sp.S.Half)


def multiplied_out(expression: sp.Expr, deep: bool = True) -> sp.Expr:
    """`sympy.expand_mul`, unless that would give too many terms."""
    return sp.expand_mul(expression, deep=deep) if expanded_terms(expression) <= _MOST_TERMS else expression


def terms(expression: sp.Expr) -> Terms | None:
    """The expression multiplied out, or None if that is too large."""
    if not varies(expression):
        return {(): expression}

    if expression.is_Pow and expression.exp.is_Integer and 1 < expression.exp <= _HIGHEST_DEGREE:
        operands = [expression.base] * int(expression.exp)
    elif expression.is_Add or expression.is_Mul:
        operands = expression.args
    else:
        return {(expression,): sp.S.One}

    combine = _sum if expression.is_Add else _product
    result: Terms = {} if expression.is_Add else {(): sp.S.One}
    for operand in operands:
        polynomial = terms(operand)
        if polynomial is None:
            return None

        result = combine(result, polynomial)
        degree = max(map(len, result))
        if len(result) > _MOST_TERMS or degree > _HIGHEST_DEGREE:
            return None

    nonzero = {factors: coefficient for factors, coefficient in result.items() if coefficient != 0}
    return nonzero or {(): sp.S.Zero}


def _sum(first: Terms, second: Terms) -> Terms:
    result = dict(first)
    for factors, coefficient in second.items():
        result[factors] = result.get(factors, sp.S.Zero) + coefficient
    return result


def _product(first: Terms, second: Terms) -> Terms:
    result: Terms = {}
    for first_factors, first_coefficient in first.items():
        for second_factors, second_coefficient in second.items():
            factors = tuple(sorted(first_factors + second_factors, key=sp.default_sort_key))
            result[factors] = result.get(factors, sp.S.Zero) + first_coefficient * second_coefficient
    return result


def split(polynomial: Terms) -> tuple[sp.Expr, Terms, Terms]:
    """One step of Horner's rule: the commonest factor f, and q and r with polynomial = f q + r."""
    tally = Counter(factor for factors in polynomial for factor in set(factors))
    in_fixed_order = sorted(tally, key=sp.default_sort_key)  # so that a tie always falls the same way
    commonest = max(in_fixed_order, key=lambda factor: tally[factor])

    quotient: Terms = {}
    remainder: Terms = {}
    for factors, coefficient in polynomial.items():
        if commonest in factors:
            others = list(factors)
            others.remove(commonest)
            quotient[tuple(others)] = coefficient
        else:
            remainder[factors] = coefficient
    return commonest, quotient, remainder
