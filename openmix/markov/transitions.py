"""Transition paths: the fluid that last was in a set A, and will next be in a set B.

Let m be the fluid in each state in the long run, and C the states between the sets. Two solves with one matrix give
everything. The forward committor is q = P q on C, with 0 on A and 1 on B. The fluid that last was in A is r = r P on C,
with m on A and 0 on B. So r / m is the backward committor, r q is under way, and r_i P_ij q_j steps from i to j.

Fluid that leaves an open chain ends its path, as in Miron, Beron-Vera, Helfmann and Koltai (Chaos 31, 033101, 2021).
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.partition import is_abstract
from ..core.types import Array, Mask
from . import currents, slow_modes
from .linear.block import TIGHT
from .linear.classes import Classes
from .source_target_sets import PathEnd
from .substochastic import ROW_SUM_TOLERANCE

if TYPE_CHECKING:
    from .chain import Chain

# The rate at which paths start, and that at which they end, differ by at most these shares.
_CLOSE = 1e-7  # or we solve again
_AGREEMENT = 1e-4  # or we warn
_ROUNDS = 3


def transition_paths(chain: "Chain", start: PathEnd, end: PathEnd) -> xr.Dataset:
    """What `Chain.transition_paths` returns."""
    matrix, solver, partition, openings = chain.matrix, chain.solver, chain.partition, chain.openings
    volumes = partition.volumes
    period = chain.properties.period
    direct = float((openings.inlet.flux * start.faces) @ openings.direct @ end.faces)  # is never in a state
    are_joined = direct > 0 or _require_path(solver, start, end)

    between = ~start.states & ~end.states
    fluid = _long_run_fluid(chain)

    for forward, from_start in _refined_solutions(matrix, between, fluid, start, end):
        onward = matrix @ forward + end.crossing  # the chance to end a path from here, after at least one step
        arriving = from_start @ matrix + start.crossing
        starting = from_start[start.states] @ onward[start.states] + start.crossing @ forward + direct
        ending = arriving[end.states].sum() + from_start @ end.crossing + direct
        if abs(starting - ending) <= _CLOSE * starting:
            break
    if are_joined:
        _check_rates(starting, ending)

    backward = np.divide(from_start, fluid, out=np.zeros(len(fluid)), where=fluid > 0).clip(0, 1)
    backward[start.states] = 1
    density = between * from_start * forward / volumes

    steps = (sparse.diags_array(from_start) @ matrix @ sparse.diags_array(forward)).tocoo()
    unit = partition.unit_volume
    if is_abstract(partition):
        leaving = from_start * onward - steps.diagonal()
        current = partition.field(unit * leaving / period, "current")
    else:
        current = currents.current(partition, steps, from_start * onward, arriving * forward, period)

    variables = {
        "forward": partition.field(forward, "forward"),
        "backward": partition.field(backward, "backward"),
        "density": partition.field(density, "density"),
        "current": current,
        "rate": starting * unit / period,
    }
    return xr.Dataset(variables)


def _require_path(solver: Classes, start: PathEnd, end: PathEnd) -> bool:
    """True if some path leads from the start to the end. If none does, that is an error, with one exception.

    Where the start absorbs, as in the gambler's ruin, no path leaves it, yet the forward committor of the rest is well
    defined.
    """
    leads_to_end = solver.reached(end.states | (end.crossing > 0), backward=True)
    if (leads_to_end & (start.states | (start.crossing > 0))).any():
        return True

    absorbs = start.states.any() and solver.closed[start.states].all()
    if absorbs and (leads_to_end & ~end.states & solver.reached(start.states, backward=True)).any():
        return False
    raise ValueError(
        "No fluid ever gets from a to b. If b lies upstream, swap them. If a barrier separates them, "
        "a diffusivity lets fluid cross it."
    )


def _long_run_fluid(chain: "Chain") -> Array:
    """The fluid in each state once the chain has settled. A dead zone of an open chain holds just its own."""
    matrix, solver, volumes = chain.matrix, chain.solver, chain.partition.volumes.copy()
    inflow = chain.inflow(1.0)
    is_closed = matrix.sum(axis=1).min() >= 1 - TIGHT
    has_inlet = bool(chain.openings.inlet) and not is_closed

    after_a_period = volumes @ matrix + (inflow if has_inlet else 0)
    if np.abs(after_a_period / volumes - 1).max() < ROW_SUM_TOLERANCE:  # the chain keeps volume
        return volumes
    if is_closed:
        return slow_modes.long_run(solver, volumes)

    passing = np.maximum(solver.solve(inflow, left=True), 0)
    if not has_inlet:  # what leaves is put back evenly
        passing *= volumes[~solver.closed].sum() / passing.sum()
    return passing + slow_modes.long_run(solver, volumes * solver.closed)


def _refined_solutions(
    matrix: sparse.csr_array, between: Mask, fluid: Array, start: PathEnd, end: PathEnd
) -> Iterator[tuple[Array, Array]]:
    """The forward committor, and the fluid that last was at the start.

    Each round is a step of iterative refinement. Rare paths need that, as their numbers lie far below the largest.
    """
    forward = end.states.astype(float)
    from_start = fluid * start.states
    if not between.any():
        yield forward, from_start
        return

    solver = Classes(matrix[between][:, between])
    if solver.inexact:
        checks.warn(
            "Between a and b some fluid is held for over 1e12 periods, longer than the solve can measure. The "
            "committors there are too small. Use method='conservative', or put those boxes in a or b."
        )

    for _ in range(_ROUNDS):
        forward_residual = matrix @ forward + end.crossing - forward
        fluid_residual = from_start @ matrix + start.crossing - from_start
        forward[between] += solver.solve(forward_residual[between], left=False)
        from_start[between] += solver.solve(fluid_residual[between], left=True)
        yield forward.clip(0, 1), np.maximum(from_start, 0)


def _check_rates(starting: float, ending: float) -> None:
    """The two rates come from separate solves. They differ where paths are rarer than those solves' errors."""
    if not abs(starting - ending) < _AGREEMENT * starting:
        checks.warn(
            f"In the long run, {starting:.3g} boxes of fluid leave a for b in a period, and {ending:.3g} arrive. "
            "Either no fluid is left in a, or its paths are too rare to resolve. Rely on the forward committor alone, "
            "or use larger sets or a diffusivity."
        )
