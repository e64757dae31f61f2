"""How long a closed flow takes to blend a dye."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..markov import sites
from ..markov.chain import Chain
from ..markov.sources import Pattern, concentrations
from ..markov.substochastic import ROW_SUM_TOLERANCE
from .pattern import MIXED

_MOST_PERIODS = 20_000
_SETTLED = 1e-7  # the relative change in a period under which the dye no longer spreads
_EVEN = 1e-8  # the relative change of a volume in a period that balancing may leave
_FEWEST_PERIODS = 2  # before the blend time, for interpolation to be accurate


def blend_time(chain: Chain, start: Pattern) -> xr.Dataset:
    """The decay of a dye in a closed flow, and the times that it takes to blend.

    The times are interpolated between the chain's steps, as an exponential decay. If the dye does not blend within
    20,000 periods, as where a barrier holds it, they are infinite and a warning says so.

    Parameters
    ----------
    chain
        The chain of a closed flow.
    start
        The concentration at first, such as `lambda x, y: x < 0.5`. Negative values count from the lowest.

    Returns
    -------
    xarray.Dataset
        `coefficient_of_variation` and `largest_deviation`, both relative to the mean, lie along `time`, in the flow's
        unit. `blend_time` is when the first falls to 0.05. `t95` is when the second does: then every state is within
        5% of the mean.

    Examples
    --------
    >>> tanks = om.Chain([[0.75, 0.25], [0.25, 0.75]])  # halves a difference
    >>> round(om.blend_time(tanks, [1, 0]).blend_time.item(), 3)
    4.322
    """
    if not isinstance(chain, Chain) or not is_closed(chain):
        raise TypeError(
            f"chain is {chain!r}, and a blend time needs the chain of a closed flow: om.ulam(flow). "
            "For a flow with an outlet, see om.residence_distribution and om.homogeneity."
        )
    first = concentrations("start", start, sites.of_states(chain.partition))
    first = first - min(first.min(), 0)
    if not first.any():
        raise ValueError("start has no dye. Pass a function that is true in a part of the fluid: lambda x, y: x < 0.")

    volumes = chain.partition.volumes
    variations, deviations = [], []
    for dye in progress(islice(decay(chain, first), _MOST_PERIODS + 1), "Blending"):
        anomaly = dye / np.average(dye, weights=volumes) - 1
        variations.append(math.sqrt(np.average(anomaly**2, weights=volumes)))
        deviations.append(float(np.abs(anomaly).max()))
        has_settled = len(variations) > 10 and variations[-1] > (1 - _SETTLED) * variations[-2]
        if deviations[-1] <= MIXED or has_settled:
            break

    times = chain.properties.period * np.arange(len(variations), dtype=float)
    found = {"blend_time": _crossing(times, np.array(variations)), "t95": _crossing(times, np.array(deviations))}
    _warn(chain, found, len(times) - 1, deviations[-1])
    curves = {"coefficient_of_variation": ("time", variations), "largest_deviation": ("time", deviations)}
    return xr.Dataset(curves | found, {"time": times})


def is_closed(chain: Chain) -> bool:
    """Whether no fluid leaves, apart from errors of integration."""
    return chain.properties.is_closed or bool(chain.matrix.sum(axis=1).min() >= 1 - ROW_SUM_TOLERANCE)


def decay(chain: Chain, dye: Array) -> Iterator[Array]:
    """The concentration at first and after each period: the dye in a state over the fluid in it.

    Counted particles leave even the fluid uneven. Taking the ratio keeps that from passing for unmixed dye.
    """
    fluid = np.array(chain.partition.volumes)
    mass = dye * fluid
    backward = chain.matrix.T
    keeps_volume = np.allclose(backward @ fluid, fluid, rtol=_EVEN, atol=0)
    while True:
        yield np.divide(mass, fluid, out=np.full(len(mass), mass.sum() / fluid.sum()), where=fluid > 0)
        mass = backward @ mass
        fluid = fluid if keeps_volume else backward @ fluid


def _crossing(times: Array, values: Array) -> float:
    """When the values first fall to `MIXED`."""
    below = np.flatnonzero(values <= MIXED)
    if not len(below) or not below[0]:
        return 0.0 if len(below) else math.inf
    around = [below[0], below[0] - 1]
    return float(np.interp(math.log(MIXED), np.log(np.maximum(values[around], 1e-300)), times[around]))


def _warn(chain: Chain, found: dict[str, float], periods: int, deviation: float) -> None:
    if math.isinf(found["t95"]):
        unfinished = " and ".join(name for name, time in found.items() if math.isinf(time))
        checks.warn(
            f"After {periods:,} periods the dye still differs from its mean by up to {deviation:.0%}, so the result "
            f"has an infinite {unfinished}. A barrier holds it; with a diffusivity it can cross."
        )
    elif 0 < found["blend_time"] < _FEWEST_PERIODS * chain.properties.period and not chain.properties.is_map:
        checks.warn(
            "The dye blends within two steps of the chain, so the times are rough. Use a shorter period or lag."
        )
