"""Equivalent forms of a formula, of which the generator keeps the cheapest."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import sympy as sp

X, Y, Z, T = sp.symbols("x y z t", real=True)
SPACE = (X, Y, Z)

Terms = dict[tuple[sp.Expr, ...], sp.Expr]
_MOST_TERMS, _HIGHEST_DEGREE = 48, 6  # expanding further is slow, and loses digits by cancellation


def varies(expression: sp.Basic) -> bool:
    """Whether the value differs from particle to particle."""
    return not expression.free_symbols.isdisjoint(SPACE)


def multiple_angles(formulas: Sequence[sp.Expr], family: tuple[type, type]) -> list[sp.Expr]:
    """Write sin 2a, cosh 3a and so on through their family's functions of a, so that these are shared."""
    replacements, angle = {}, sp.Dummy()
    groups = defaultdict(list)
    for call in filter(varies, sp.Tuple(*formulas).atoms(*family)):
        multiple, base = call.args[0].as_content_primitive()
        groups[base].append((multiple, call))
    for base, calls in groups.items():
        unit = sp.Rational(math.gcd(*(m.p for m, _ in calls)), math.lcm(*(m.q for m, _ in calls)))
        for multiple, call in calls:
            if 1 < multiple / unit <= 6:
                expanded = sp.expand_trig(call.func(multiple / unit * angle))
                replacements[call] = expanded.xreplace({angle: unit * base})
    return [formula.xreplace(replacements) for formula in formulas]


def products_to_sums(formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Write sin a cos b through sin(a + b) and sin(a - b), which cos a sin b then shares."""

    def convert(product: sp.Expr) -> sp.Expr:
        waves = [f for f in product.args if isinstance(f, sp.sin | sp.cos) and varies(f)]
        if len(waves) != 2:
            return product
        first, second = sorted(waves, key=lambda wave: isinstance(wave, sp.cos))
        total, difference = (sp.expand_mul(first.args[0] + sign * second.args[0]) for sign in (1, -1))
        if first.func != second.func:
            both = sp.sin(total) + sp.sin(difference)
        else:
            both = sp.cos(difference) + (1 if first.func == sp.cos else -1) * sp.cos(total)
        return sp.Mul(*(f for f in product.args if f not in waves), both, sp.S.Half)

    return [formula.replace(lambda part: part.is_Mul, convert) for formula in formulas]


def terms(expression: sp.Expr) -> Terms | None:
    """Multiply out: {varying factors: coefficient that all particles share}, or None if too large."""
    if not varies(expression):
        return {(): expression}
    if expression.is_Pow and expression.exp.is_Integer and 1 < expression.exp <= _HIGHEST_DEGREE:
        operands = [expression.base] * int(expression.exp)
    elif expression.is_Add or expression.is_Mul:
        operands = expression.args
    else:
        return {(expression,): sp.S.One}
    result: Terms = {} if expression.is_Add else {(): sp.S.One}
    for operand in operands:
        if (part := terms(operand)) is None:
            return None
        if expression.is_Add:
            pairs = [*result.items(), *part.items()]
        else:
            pairs = [(a + b, p * q) for a, p in result.items() for b, q in part.items()]
        result = defaultdict(lambda: sp.S.Zero)
        for factors, coefficient in pairs:
            result[tuple(sorted(factors, key=sp.default_sort_key))] += coefficient
        if len(result) > _MOST_TERMS or max(map(len, result)) > _HIGHEST_DEGREE:
            return None
    return {factors: value for factors, value in result.items() if value != 0} or {(): sp.S.Zero}


def split(polynomial: Terms) -> tuple[sp.Expr, Terms, Terms]:
    """One step of Horner's rule: the commonest factor f, and q and r with polynomial = f q + r."""
    tally = Counter(factor for factors in polynomial for factor in set(factors))
    commonest = max(sorted(tally, key=sp.default_sort_key), key=tally.__getitem__)
    quotient, remainder = {}, {}
    for factors, coefficient in polynomial.items():
        if commonest in factors:
            at = factors.index(commonest)
            quotient[factors[:at] + factors[at + 1 :]] = coefficient
        else:
            remainder[factors] = coefficient
    return commonest, quotient, remainder
