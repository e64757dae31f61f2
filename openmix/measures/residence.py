"""How long the inflow stays: the curves and figures that reactor engineers ask for."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..core import checks
from ..core.grid import Grid
from ..markov import washout
from ..markov.chain import Chain
from ..markov.operator import Operator, require_operator
from ..markov.sources import Source

_PERCENTILES = (10, 50, 90)
_MOST_STEPS = 1_000_000
_LONGEST_WALK = 0.2  # the standard deviation of a period's random walk, over the width


def residence_distribution(chain: Operator, source: Source = 1, steps: int | None = None) -> xr.Dataset:
    """F(t), the share of the inflow that stays in the mixer for at most the time t, and its increments E.

    Both lie along `periods`, with the same in the flow's own unit as the coordinate `time`. A conservative chain
    resolves parts of a period, and any other whole periods. The other variables are:

    - `mean`, in periods, and `mean_time`. They are exact, not read off the curve.
    - `t10`, `t50` and `t90`: the times by which 10%, 50% and 90% have left. One that lies past the curve is infinite.
    - `nominal` and `nominal_time`: the mixer's volume over the flux.
    - `tail`: the ratio by which the remainder shrinks in the last period. It tends to a saddle's eigenvalue.
    - `remaining`: what is left at the curve's end.
    - `trapped`: the share that never leaves. The mean is then infinite, or with a conservative chain that of the rest.

    For a passage, F and its density E = dF/dt lie along `time`. `mean` is that of the paths, and like `nominal` it is
    in the flow's own unit. There is no `tail` or `trapped`.

    Parameters
    ----------
    chain
        The chain of an open flow, or a passage.
    source
        The concentration of a tracer in the inflow, to follow only a part of it: `{"dose": 1}` picks one inlet.
    steps
        The length of the curve, in periods. By default it runs until a millionth is left, or for 2000 periods.

    Returns
    -------
    xarray.Dataset
        `F`, `E`, and the figures that are listed above.

    Examples
    --------
    >>> plug = om.ulam(om.double_gyre(alpha=0), box_size=1/8)
    >>> times = om.residence_distribution(plug)
    >>> times.E.values, times.mean_time.item()
    (array([0., 0., 0., 0., 1.]), 4.0)
    """
    require_operator("chain", chain)
    steps = None if steps is None else checks.count("steps", steps)
    if steps is not None and steps > _MOST_STEPS:
        raise ValueError(f"steps is {steps:,}. Take at most {_MOST_STEPS:,}; the mean is exact with any number.")
    if isinstance(chain, Chain) and steps != 1:
        _warn_of_long_walks(chain)
    curve = chain.residence_times(source, steps)
    return curve.assign({f"t{percent}": _time_of(curve, percent / 100) for percent in _PERCENTILES})


def _warn_of_long_walks(chain: Chain) -> None:
    """All boxes share one set of random walks. Their error does not average out once a walk spans the channel."""
    grid, properties = chain.partition, chain.properties
    if not isinstance(grid, Grid) or grid.spherical or len(grid.shape) == 1 or not properties.diffusivity:
        return
    width = float(np.ptp(grid.bounds, axis=1)[bool(grid.ends) :].min())
    longest = (_LONGEST_WALK * width) ** 2 / (2 * properties.diffusivity)
    if properties.period > longest:
        checks.warn(
            f"In a period of {properties.period:g}, diffusion crosses much of the channel. In a sheared flow the "
            f"spread of residence times can then be wrong by 20%; their mean is not. Use a period under {longest:.2g}."
        )


def _time_of(curve: xr.Dataset, share: float) -> float:
    """When F first reaches this share. A curve in whole periods is a step function, and any other is continuous."""
    gone, times = curve.F.values, curve.time.values
    after = int(np.searchsorted(gone, share))
    if after == len(gone):
        return np.inf
    if after == 0 or ("periods" in curve.dims and curve.periods.dtype.kind == "i"):
        return float(times[after])
    return float(np.interp(share, gone[after - 1 : after + 1], times[after - 1 : after + 1]))


def dead_volume(chain: Chain, factor: float = 5) -> float:
    """The share of the mixer's volume whose fluid has a mean age above `factor` V / Q.

    Parameters
    ----------
    chain
        The chain of an open flow, with the volume V and the flux Q.
    factor
        The age that counts as dead, in nominal residence times.

    Returns
    -------
    float
        A share, from 0 to 1.

    Examples
    --------
    >>> om.dead_volume(om.ulam(om.double_gyre(alpha=0), box_size=1/8))
    0.0
    """
    factor = checks.number("factor", factor, above=0)
    if not isinstance(chain, Chain):
        raise TypeError(f"chain is a {type(chain).__name__}. Pass a chain, such as om.ulam(flow).")
    washout.tracer(chain, 1)

    if chain.openings.are_surfaces:
        age = washout.age_since_entry(chain)
    else:
        age = chain.partition.gather(chain.residence_time(backward=True).values)

    volumes, inside = chain.partition.volumes, chain.openings.inside
    dead = inside & (age > factor * washout.nominal_periods(chain))
    return float(volumes[dead].sum() / volumes[inside].sum())
