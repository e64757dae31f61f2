"""Find the times at which a formula switches from one branch to another."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from ..core.types import Array
from ..kernel.numeric import numpy_function
from ..kernel.rewrite import T, varies
from .stepping import step_count

_PROBES_PER_STEP = 16
_BISECTIONS = 56  # a few more than the bits of a float

# A formula that switches more often than both of these allow outruns the probes.
_MOST_SWITCHES = 1000
_MOST_SWITCHES_PER_STEP = 10


def switch_times(
    formulas: tuple[sp.Expr, ...], values: dict[sp.Symbol, float], t0: float, t1: float, step: float
) -> Array:
    """The switches between t0 and t1, to rounding. A pulse shorter than step / 16 may go unseen."""
    functions = [numpy_function(mark, (T, *values)) for mark in _marks(formulas)]
    if not functions:
        return np.empty(0)

    steps = step_count(t1 - t0, step)
    probes = np.linspace(min(t0, t1), max(t0, t1), _PROBES_PER_STEP * steps + 1)
    parameters = [np.float64(value) for value in values.values()]
    with np.errstate(all="ignore"):
        times = np.concatenate([_changes(function, probes, parameters) for function in functions])

    switches = np.unique(times)
    if len(switches) > max(_MOST_SWITCHES, _MOST_SWITCHES_PER_STEP * steps):
        raise ValueError(
            f"The formula switches at least {len(switches):,} times in {steps:,} steps, which is too fast to follow. "
            "Use a smaller step, or let it switch less often."
        )
    return switches


def _changes(mark: Callable, probes: Array, parameters: list[np.float64]) -> Array:
    """The first time of each new value that a mark takes between two probes, by bisection."""
    seen = np.nan_to_num(mark(probes, *parameters))
    changed = np.flatnonzero(seen[1:] != seen[:-1])
    if not len(changed):
        return np.empty(0)

    before = probes[changed]
    after = probes[changed + 1]
    for _ in range(_BISECTIONS):
        middle = (before + after) / 2
        unchanged = np.nan_to_num(mark(middle, *parameters)) == seen[changed]
        before = np.where(unchanged, middle, before)
        after = np.where(unchanged, after, middle)
    return after


@cache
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
