"""How long the inflow stays: the curves and figures that reactor engineers ask for."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import Array, Mask
from ..markov import fields, visits
from ..markov.chain import Chain
from ..markov.sources import Source
from ..passages import decay
from ..passages.feed import Feed, concentrations
from ..passages.passage import Passage
from . import washout


def residence_distribution(chain: Chain | Passage, source: Feed = 1, steps: int | None = None) -> xr.Dataset:
    """F(t), the share of the inflow that stays in the mixer for at most the time t, and its increments E.

    Both lie along `periods`, with the same in the flow's own unit as the coordinate `time`. A conservative chain
    resolves parts of a period, and any other whole periods. The other variables are:

    - `mean`, in periods, and `mean_time`. They are exact, not read off the curve.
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
        The concentration of a tracer in the inflow, to follow only a part of it.
    steps
        The length of the curve, in periods. By default it runs until a millionth is left, or for 2000 periods.

    Examples
    --------
    >>> plug = om.ulam(om.double_gyre(alpha=0), box_size=1/8)
    >>> times = om.residence_distribution(plug)
    >>> times.E.values, times.mean_time.item()
    (array([0., 0., 0., 0., 1.]), 4.0)
    """
    if isinstance(chain, Passage):
        if steps is not None:
            raise ValueError("steps counts periods, which a passage has none of. Leave it out.")
        return decay.residence_times(chain.route, concentrations(chain.route, source))
    if isinstance(source, Mapping):
        raise TypeError("source is a dict, which only a passage takes. Pass a function of the coordinates.")

    steps = None if steps is None else checks.count("steps", steps)
    _require_tracer(chain, source)

    if chain.domain is not None and chain.domain.surfaces:
        curve = washout.between_surfaces(chain, source, steps)
    else:
        curve = washout.by_whole_periods(chain, source, steps)

    period = chain.attrs.get("period", 1)
    nominal = _nominal(chain, source)
    variables = {
        "E": ("periods", np.maximum(np.diff(curve.gone, prepend=0), 0)),
        "F": ("periods", curve.gone),
        "mean": curve.mean,
        "nominal": nominal,
        "tail": curve.tail,
        "remaining": curve.remaining,
        "trapped": curve.trapped,
        "mean_time": curve.mean * period,
        "nominal_time": nominal * period,
    }
    return xr.Dataset(variables, {"periods": curve.periods, "time": ("periods", curve.periods * period)})


def dead_volume(chain: Chain, factor: float = 5) -> float:
    """The share of the mixer's volume whose fluid has a mean age above `factor` V / Q.

    Parameters
    ----------
    chain
        The chain of an open flow, with the volume V and the flux Q.
    factor
        The age that counts as dead, in nominal residence times.

    Examples
    --------
    >>> om.dead_volume(om.ulam(om.double_gyre(alpha=0), box_size=1/8))
    0.0
    """
    factor = checks.number("factor", factor, above=0)
    _require_tracer(chain, 1)
    volumes = _volumes(chain)

    if chain.domain is not None and chain.domain.surfaces:
        age = washout.age_since_entry(chain)
    else:
        age = visits.expected(chain.solver, volumes, left=True) / volumes

    vessel = _vessel(chain)
    dead = vessel & (age > factor * _nominal(chain, 1))
    return float(volumes[dead].sum() / volumes[vessel].sum())


def _require_tracer(chain: Chain, source: Source) -> None:
    if not isinstance(chain, Chain):
        raise TypeError(f"chain is a {type(chain).__name__}. Pass a chain, such as om.ulam(flow).")
    if chain.domain is not None and chain.domain.inlet is None:
        raise ValueError("This chain has no inlet, so nothing flows in. See chain.residence_time().")

    inflow = chain.inflow(source)
    if inflow.min() < 0 or not inflow.any():
        raise ValueError("source must be a tracer: nowhere negative, and not all zero. Leave it out for all inflow.")


def _volumes(chain: Chain) -> Array:
    return np.ones(chain.matrix.shape[0]) * fields.volumes(chain.domain)


def _vessel(chain: Chain) -> Mask:
    return np.ones(chain.matrix.shape[0], bool) if chain.domain is None else chain.domain.vessel


def _nominal(chain: Chain, source: Source) -> float:
    """The mixer's volume over the flux, in periods."""
    volume = _volumes(chain)[_vessel(chain)].sum()
    if chain.domain is None:
        return float(volume / chain.inflow(source).sum())
    return float(volume / chain.domain.intake.sum() - chain.domain.overhang)
