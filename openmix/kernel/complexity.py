"""Estimates of the work that an expression will cause SymPy, from its structure alone.

SymPy simplifies as it builds, and cannot be given a time limit, so a short formula can occupy it for years. Each
function here measures one cause of that, in a time proportional to the number of distinct subexpressions.
`flows.formula` refuses text by these measures, and `generate` decides by them how much to optimise.
"""

import math
from functools import lru_cache

import sympy as sp

_memoised = lru_cache(maxsize=2**16)

_REAL_FOR_REAL_ARGUMENTS = (sp.Add, sp.Mul, sp.sin, sp.cos, sp.exp, sp.sinh, sp.cosh, sp.tanh)
_ALWAYS_REAL = (sp.Abs, sp.Heaviside, sp.Min, sp.Max)
_SPLIT_BY_IDENTITY = (sp.sin, sp.cos, sp.tan, sp.exp, sp.log, sp.sinh, sp.cosh, sp.tanh)
_SATURATION = 10**12  # above every limit, and keeps the estimates themselves short


@_memoised
def size(expression: sp.Basic) -> int:
    """The nodes of the tree, with each repetition counted. Printing takes a time in proportion."""
    return 1 + sum(map(size, expression.args))


@_memoised
def depth(expression: sp.Basic) -> int:
    """The levels of the tree. The time to evaluate a constant can double with each."""
    return 1 + max(map(depth, expression.args), default=0)


@_memoised
def exact_bits(base: sp.Basic) -> float:
    """The length in bits of the fractions that are raised, if this is raised to a power."""
    if base.is_Rational:
        return math.log2(height(base))
    if base.is_Pow:
        return exact_bits(base.base) * _largest_height(base.exp)
    if isinstance(base, sp.exp):
        return logarithm_bits(base.exp) * _largest_height(base.exp)
    return max(map(exact_bits, base.args), default=0)


def logarithm_bits(exponent: sp.Expr) -> float:
    """The `exact_bits` of all the logarithms' arguments, since SymPy turns exp(c log b) into b^c."""
    return sum(exact_bits(call.args[0]) for call in exponent.atoms(sp.log))


def height(fraction: sp.Rational) -> int:
    """The larger of the numerator and the denominator, in magnitude."""
    return int(max(abs(fraction.p), fraction.q))


def _largest_height(expression: sp.Expr) -> int:
    return min(max(map(height, expression.atoms(sp.Rational)), default=1), _SATURATION)


@_memoised
def cases(expression: sp.Basic) -> int:
    """The branches that result when all the piecewise parts are merged into one, as SymPy does in a condition."""
    if isinstance(expression, sp.Piecewise):
        return sum(cases(branch) for branch, _ in expression.args)
    if not isinstance(expression, sp.Add | sp.Mul):
        return math.prod(map(cases, expression.args))

    # Operands with the same conditions are merged branch by branch.
    by_conditions: dict[object, int] = {}
    for operand in expression.args:
        key = tuple(test for _, test in operand.args) if isinstance(operand, sp.Piecewise) else operand
        by_conditions[key] = max(by_conditions.get(key, 1), cases(operand))
    return math.prod(by_conditions.values())


@_memoised
def expanded_terms(expression: sp.Basic) -> int:
    """The coefficients of the expression as a dense polynomial, in which SymPy takes exp(n u) as exp(u)^n."""
    inner = [expanded_terms(argument) for argument in expression.args]
    if expression.is_Add:
        terms = sum(inner)
    elif expression.is_Mul:
        terms = math.prod(inner)
    elif expression.is_Pow and expression.exp.is_Integer:
        terms = math.comb(inner[0] + abs(expression.exp.p) - 1, abs(expression.exp.p))
    elif expression.is_Pow or isinstance(expression, sp.exp):
        degrees = [abs(term.as_coeff_Mul(rational=True)[0].p) for term in sp.Add.make_args(expression.exp)]
        terms = max(*inner, *degrees)
    else:
        terms = max(inner, default=1)
    return min(terms, _SATURATION)


@_memoised
def complex_size(expression: sp.Basic) -> int:
    """Roughly the size of the real and imaginary parts; 0 if the expression is known to be real.

    SymPy splits the arguments of abs and of the hyperbolic functions so, unless it knows that they are real. It does
    not know that of log(x), sqrt(x) or 1/x.
    """
    if not isinstance(expression, sp.Expr) or isinstance(expression, _ALWAYS_REAL) or expression.is_Atom:
        return 0

    operands = [branch for branch, _ in expression.args] if isinstance(expression, sp.Piecewise) else expression.args
    inner = sum(map(complex_size, operands))
    if inner == 0:
        return 0 if isinstance(expression, _REAL_FOR_REAL_ARGUMENTS) or expression.is_extended_real else 1

    if expression.is_Pow and expression.exp.is_Integer:
        return min(inner * (abs(expression.exp.p) + 1), _SATURATION)
    if isinstance(expression, _SPLIT_BY_IDENTITY) or (expression.is_Pow and expression.exp.is_Rational):
        return 2 * inner
    if expression.is_Mul:
        sums = sum(1 for factor in operands if factor.is_Add and complex_size(factor))
        return min(inner * 2 ** max(0, sums - 3), _SATURATION)  # these are multiplied out, which is quick for a few
    return inner if expression.is_Add else 1


@_memoised
def derivative_work(expression: sp.Basic, symbol: sp.Symbol) -> int:
    """Roughly the nodes that are built to differentiate the expression; 0 if it does not depend on `symbol`."""
    if expression.is_Atom:
        return int(expression == symbol)
    if isinstance(expression, sp.Piecewise):
        branches = sum(derivative_work(branch, symbol) for branch, _ in expression.args)
        return branches + size(expression) if expression.has(symbol) else 0

    inner = [work for argument in expression.args if (work := derivative_work(argument, symbol))]
    if expression.is_Add:
        return sum(inner)

    # The product rule and the chain rule repeat the whole expression, once for each argument that depends on `symbol`.
    each = size(expression)
    if expression.is_Mul:
        each += len(expression.args) ** 2 // 8  # the factors are multiplied one at a time
    elif isinstance(expression, sp.Min | sp.Max):
        each *= len(expression.args) ** 2 // 10 + 1  # the other arguments are compared in pairs
    elif isinstance(expression, sp.Abs) and complex_size(expression.args[0]):
        return 2 * sum(inner) + len(inner) * each  # by its real and its imaginary part
    return sum(inner) + len(inner) * each
