"""The lag of a mesh's chain: the time that one step stands for.

At each step the fluid forgets where in its cell it was, which acts like the diffusivity  width^2 / (12 lag).  So a lag
should be long. But reactions and the outlet's sampling noise favour a short one. What remains is taken off the random
walk's own diffusivity, as far as that can be done.
"""

import math

import numpy as np

from ..core import checks
from ..core.types import Array

_NUMERICAL_SHARE = 0.04  # the numerical diffusivity that the default lag aims at, as a share of the physical one
_NOTABLE_SHARE = 0.2  # and that which is warned of
_SHORTEST, _LONGEST = 1 / 32, 1 / 4  # the default lag, in the flow's time scale
_MOST_STEPS = 200  # diffusive steps in a default lag, for the cost
_MOST_PERIODS = 8  # of a pulsed flow, in a default lag
_MOST_COMPENSATED = 0.75  # of the diffusivity. A walk that is much shorter than a cell is not blurred as assumed.
_WHOLE = 1e-6


def compensation(thicknesses: Array, diffusivities: Array, lag: float) -> Array:
    """What to take off each cell's diffusivity. It is the numerical one across the cell's thinnest direction."""
    return np.minimum(thicknesses**2 / (12 * lag), _MOST_COMPENSATED * diffusivities)


def chosen_lag(
    given: float | None,
    width: float,
    thickness: float,
    diffusivity: float,
    step: float,
    time_scale: float,
    period: float | None,
) -> float:
    """As given, or the default. `width`, `thickness` and `diffusivity` are those of a typical state."""
    wanted = width**2 / (12 * _NUMERICAL_SHARE * diffusivity) if diffusivity else math.inf
    default = min(max(wanted, _SHORTEST * time_scale), _LONGEST * time_scale, _MOST_STEPS * step)
    if period is not None:
        default = period * min(max(round(default / period), 1), _MOST_PERIODS)
        if given is not None and abs(given / period - max(round(given / period), 1)) > _WHOLE:
            raise ValueError(f"lag is {given:g}, and this flow repeats after {period:g}. Pass a multiple of that.")

    lag = default if given is None else given
    numerical = width**2 / (12 * lag) - float(compensation(np.array(thickness), np.array(diffusivity), lag))
    if numerical > _NOTABLE_SHARE * diffusivity and (diffusivity or lag < default * (1 - _WHOLE)):
        remedy = "For a steady through-flow, om.homogeneity has no such error; om.convergence shows its size."
        if lag < default:
            remedy = f"Use a longer lag, such as the default of {default:.3g}."
        checks.warn(
            f"With a lag of {lag:.3g}, the cells add a numerical diffusivity of about {numerical:.2g} to the "
            f"{diffusivity:.2g} of the fluid, so the chain may mix too well. {remedy}"
        )
    return lag
