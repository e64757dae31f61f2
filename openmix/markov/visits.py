"""Sums over all time, with the fundamental matrix N = (I - P)^-1, and what dead zones do to them."""

import numpy as np

from ..core import checks
from ..core.types import Array
from .linear.classes import Classes

NEGLIGIBLE_ESCAPE = 1e-6  # a smaller probability of escape comes from rounding or a stray particle


def expected(solver: Classes, b: Array, left: bool) -> Array:
    """b N if `left`, else N b, for b >= 0. It is infinite where the series diverges."""
    visits = np.maximum(solver.solve(b, left), 0)
    if solver.closed.any() and left:
        visits[solver.closed & solver.reached(b > 0)] = np.inf
    elif solver.closed.any():
        visits[solver.reached(solver.closed & (b > 0), backward=True)] = np.inf

    _warn_of_sinks(solver, "Times that involve it are lower bounds.")
    return visits


def steady_mass(solver: Classes, inflow: Array) -> Array:
    """The mass v with v = v P + inflow. It is NaN in a dead zone that the inflow reaches."""
    if solver.closed.all():
        raise ValueError("Nothing leaves this chain, so a source piles up for ever. Use chain.stationary().")

    mass = solver.solve(inflow, left=True)
    total = max(np.abs(inflow).sum(), 1e-300)

    if solver.closed.any():
        fed = solver.closed & solver.reached(inflow != 0)
        kept = np.abs(inflow + mass @ solver.matrix)[fed].sum() / total
        mass[fed] = np.nan
        gathering = f"They keep {kept:.2g} of the dye for ever, and are NaN where it gathers. " if fed.any() else ""
        checks.warn(
            f"Dead zones take up {solver.closed.sum():,} of the boxes; chain.trapped() shows where. "
            f"{gathering}The field is exact elsewhere."
        )
    if solver.inexact:
        withheld = sum(solver.block(label).withheld(mass[solver.members(label)]) for label in solver.inexact)
        _warn_of_sinks(solver, f"Values there are too small, and the outlet lacks {withheld / total:.1e} of the dye.")
    return mass


def escape_probability(solver: Classes) -> Array:
    """For each state, the share of its fluid that ever leaves: q = N (1 - P 1), and 0 in a dead zone."""
    if not solver.closed.any():
        return np.ones(len(solver.closed))

    leak = np.where(solver.closed, 0, np.maximum(1 - solver.matrix.sum(axis=1), 0))
    chance = solver.solve(leak, left=False).clip(0, 1)
    return np.where(chance > NEGLIGIBLE_ESCAPE, chance, 0)


def time_to_escape(solver: Classes, chance: Array) -> Array:
    """The expected number of periods for the fluid that does leave: (N q) / q. It is infinite where none does."""
    weighted = expected(solver, chance, left=False)
    return np.divide(weighted, chance, out=np.full(len(chance), np.inf), where=chance > 0)


def _warn_of_sinks(solver: Classes, consequence: str) -> None:
    if solver.inexact:
        checks.warn(
            "Some fluid is held for over 1e12 periods, longer than the solve can measure; chain.trapped() shows "
            f"where. {consequence} Such sinks usually come from the integrator (use a smaller step, or "
            "method='conservative') or from noise in data (pass incompressible=True to om.from_velocity)."
        )
