"""How long the inflow stays: the curves and figures that reactor engineers ask for."""

import numpy as np
import xarray as xr

from ..core import checks
from ..core.parallel import progress
from ..core.types import Array
from ..markov import fields
from ..markov.chain import Chain
from ..markov.sources import Source

_MOST_STEPS = 2000


def _vessel(chain: Chain, source: Source) -> tuple[Array, Array, Array]:
    """The volume of each state that counts as inside the vessel, the mass that enters it, and the source's.

    In a channel the vessel is the mixer alone, so the mass is taken once it has left the inlet.
    """
    domain, inflow = chain.domain, chain.inflow(source)
    if domain is not None and domain.inlet is None:
        raise ValueError("This chain has no inlet, so nothing flows in. See chain.residence_time().")
    if inflow.min() < 0 or not inflow.any():
        raise ValueError("source must be a tracer: nowhere negative, and not all zero. Leave it out for all inflow.")
    inside = np.ones(len(inflow)) * fields.volumes(domain)
    if domain is None or not domain.ends:
        return inside, inflow, inflow
    boxes = domain.ends * len(inflow) // domain.grid.shape[0]
    inside[:boxes] = inside[-boxes:] = 0
    waiting = Chain(chain.matrix[:boxes, :boxes]).invariant(inflow[:boxes]).values
    entering = waiting @ chain.matrix[:boxes]
    entering[:boxes] = 0
    return inside, entering, inflow


def residence_distribution(chain: Chain, source: Source = 1, steps: int | None = None) -> xr.Dataset:
    """The share of the inflow that stays exactly (`E`) or at most (`F`) so many periods in the mixer.

    `mean` is exact, not read off the curve, and `nominal` is the mixer's volume over the flux. `tail` is the
    ratio by which the remainder shrinks at the curve's end, which tends to a saddle's eigenvalue. The curve runs
    until a millionth is left or for 2000 periods, unless `steps` is given; `remaining` is what is left.

    >>> plug = om.residence_distribution(om.ulam(om.double_gyre(alpha=0), box_size=1 / 8))
    >>> plug.E.values, plug["mean"].item()
    (array([0., 0., 0., 0., 1.]), 4.0)
    """
    limit = _MOST_STEPS if steps is None else checks.count("steps", steps)
    volume, mass, inflow = _vessel(chain, source)
    inside, total, left = volume > 0, inflow.sum(), []
    mean = chain.visits(mass, left=True)[inside].sum() / total
    for _ in progress(range(limit + 1), "Washing out"):
        left.append(mass[inside].sum() / total)
        if steps is None and len(left) > 1 and left[-1] < 1e-6:
            break
        mass = mass @ chain.matrix
    cumulative = np.clip(1 - np.array(left), 0, 1)
    flux = total if chain.domain is None else chain.inflow(1).sum()
    return xr.Dataset(
        {
            "E": ("periods", np.maximum(np.diff(cumulative, prepend=0), 0)),
            "F": ("periods", cumulative),
            "mean": mean,
            "nominal": volume.sum() / flux,
            "tail": left[-1] / left[-2] if left[-2] else 0.0,
            "remaining": left[-1],
        },
        {"periods": np.arange(len(left))},
    )


def dead_volume(chain: Chain, factor: float = 5) -> float:
    """The share of the mixer's volume whose fluid is older than `factor` times the nominal residence time."""
    factor = checks.number("factor", factor, above=0)
    volume, _, inflow = _vessel(chain, 1)
    volumes = np.ones(len(volume)) * fields.volumes(chain.domain)
    age = chain.visits(volumes, left=True) / volumes
    return float(volume[age > factor * volume.sum() / inflow.sum()].sum() / volume.sum())
