"""Find the times at which a formula switches from one branch to another."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from ..core.types import Array
from ..kernel.rewrite import T, varies
from .stepping import step_count


@cache
def _branches(formula: sp.Tuple, parameters: tuple[sp.Symbol, ...]) -> Callable[..., Any] | None:
    """Functions of time that are constant as long as the formula stays on one branch."""
    marks = [relation.lhs > relation.rhs for relation in formula.atoms(Relational)]
    marks += [call.args[0] > 0 for call in formula.atoms(sp.sign, sp.Heaviside, sp.Abs)]
    marks += [a >= b for call in formula.atoms(sp.Min, sp.Max) for a in call.args for b in call.args]
    marks += [sp.floor(call.args[0] / call.args[1]) for call in formula.atoms(sp.Mod)]
    marks += formula.atoms(sp.floor, sp.ceiling)
    marks = [mark for mark in marks if mark.has(T) and not varies(mark)]
    return sp.lambdify([T, *parameters], marks, [np], dummify=True, docstring_limit=0) if marks else None


def switch_times(formula: sp.Tuple, values: dict[sp.Symbol, float], t0: float, t1: float, step: float) -> Array:
    """The switches between t0 and t1, to rounding. A pulse shorter than step / 16 may go unseen."""
    if (branches := _branches(formula, tuple(values))) is None:
        return np.empty(0)

    def state(t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(branches(t, *values.values()), dtype=float)

    probes = np.linspace(min(t0, t1), max(t0, t1), 16 * step_count(t1 - t0, step) + 1)
    seen = state(probes)
    mark, at = np.nonzero(seen[:, 1:] != seen[:, :-1])
    before, after = probes[at], probes[at + 1]
    for _ in range(56 if len(at) else 0):
        middle = (before + after) / 2
        same = state(middle)[mark, np.arange(len(at))] == seen[mark, at]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after
