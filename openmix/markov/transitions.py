"""Transition paths: the fluid that last was in a set A, and will next be in a set B.

Let m be the fluid in each state in the long run, and C the states between the sets. Two solves with one matrix give
everything. The forward committor is q = P q on C, with 0 on A and 1 on B. The fluid that last was in A is r = r P on C,
with m on A and 0 on B. So r / m is the backward committor, r q is under way, and r_i P_ij q_j steps from i to j.

Fluid that leaves an open chain ends its path, as in Miron, Beron-Vera, Helfmann and Koltai (Chaos 31, 033101, 2021).
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import sparse

from ..core import checks
from ..core.grid import Domain
from ..core.types import Array, Mask
from . import currents, fields, slow_modes
from .linear.block import TIGHT
from .linear.classes import Classes
from .source_target_sets import Terminal, straight_through
from .substochastic import ROUNDING

# The rate at which paths start, and that at which they end, differ by at most these shares.
_CLOSE = 1e-7  # or we solve again
_AGREEMENT = 1e-4  # or we warn
_ROUNDS = 3


def transition_paths(
    solver: Classes, domain: Domain | None, inflow: Array, period: float, start: Terminal, end: Terminal
) -> xr.Dataset:
    """What `Chain.transition_paths` returns. `inflow` is the fluid that each state gains in a period."""
    matrix = solver.matrix
    volumes = np.ones(len(inflow)) * fields.volumes(domain)
    direct = straight_through(domain, start, end)
    are_joined = direct > 0 or _require_way(solver, start, end)

    between = ~start.boxes & ~end.boxes
    fluid = _long_run_fluid(solver, domain, inflow, volumes)

    for forward, from_start in _ever_closer(matrix, between, fluid, start, end):
        onward = matrix @ forward + end.crossing  # the chance to end a path from here, after at least one step
        arriving = from_start @ matrix + start.crossing
        starting = from_start[start.boxes] @ onward[start.boxes] + start.crossing @ forward + direct
        ending = arriving[end.boxes].sum() + from_start @ end.crossing + direct
        if abs(starting - ending) <= _CLOSE * starting:
            break
    if are_joined:
        _check_rates(starting, ending)

    backward = np.divide(from_start, fluid, out=np.zeros(len(fluid)), where=fluid > 0).clip(0, 1)
    backward[start.boxes] = 1
    density = between * from_start * forward / volumes

    steps = (sparse.diags_array(from_start) @ matrix @ sparse.diags_array(forward)).tocoo()
    if domain is None:
        unit = 1 / len(fluid)
        leaving = from_start * onward - steps.diagonal()
        current = fields.field(None, unit * leaving / period, "current")
    else:
        unit = currents.unit_volume(domain.grid)
        current = currents.current(domain, steps, from_start * onward, arriving * forward, period)

    variables = {
        "forward": fields.field(domain, forward, "forward"),
        "backward": fields.field(domain, backward, "backward"),
        "density": fields.field(domain, density, "density"),
        "current": current,
        "rate": starting * unit / period,
    }
    return xr.Dataset(variables)


def _require_way(solver: Classes, start: Terminal, end: Terminal) -> bool:
    """True if some path leads from the start to the end. If none does, that is an error but for one case.

    Where the start absorbs, as in the gambler's ruin, no path leaves it, yet it vies with the end for the rest.
    """
    leads_to_end = solver.reached(end.boxes | (end.crossing > 0), backward=True)
    if (leads_to_end & (start.boxes | (start.crossing > 0))).any():
        return True

    absorbs = start.boxes.any() and solver.closed[start.boxes].all()
    if absorbs and (leads_to_end & ~end.boxes & solver.reached(start.boxes, backward=True)).any():
        return False
    raise ValueError(
        "No fluid ever gets from a to b. If b lies upstream, swap them. If a barrier parts them, "
        "a diffusivity lets fluid cross it."
    )


def _long_run_fluid(solver: Classes, domain: Domain | None, inflow: Array, volumes: Array) -> Array:
    """The fluid in each state once the chain has settled. A dead zone of an open chain holds just its own."""
    matrix = solver.matrix
    is_closed = matrix.sum(axis=1).min() >= 1 - TIGHT
    has_inlet = domain is not None and domain.inlet is not None and not is_closed

    after_a_period = volumes @ matrix + (inflow if has_inlet else 0)
    if np.abs(after_a_period / volumes - 1).max() < ROUNDING:  # the chain keeps volume
        return volumes
    if is_closed:
        return slow_modes.long_run(solver, volumes)

    passing = np.maximum(solver.solve(inflow, left=True), 0)
    if not has_inlet:  # what leaves is put back evenly
        passing *= volumes[~solver.closed].sum() / passing.sum()
    return passing + slow_modes.long_run(solver, volumes * solver.closed)


def _ever_closer(
    matrix: sparse.csr_array, between: Mask, fluid: Array, start: Terminal, end: Terminal
) -> Iterator[tuple[Array, Array]]:
    """The forward committor, and the fluid that last was at the start.

    Each round solves for what the last one left. Rare paths need that, as their numbers lie far below the largest.
    """
    forward = end.boxes.astype(float)
    from_start = fluid * start.boxes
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
    """The two rates come from separate solves. They part where paths are rarer than those solves' errors."""
    if not abs(starting - ending) < _AGREEMENT * starting:
        checks.warn(
            f"In the long run, {starting:.3g} boxes of fluid set out for b in a period, and {ending:.3g} arrive. "
            "Either no fluid is left in a, or its paths are too rare to resolve. Rely on the forward committor alone, "
            "or use larger sets or a diffusivity."
        )
