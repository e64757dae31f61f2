"""The standard numbers for one chain, which sweeps, ladders and reports all share."""

import xarray as xr

from ..markov.chain import Chain
from ..markov.sources import Source
from .pattern import length_scale, mix_norm, variance

MEASURES = ("variance", "mix_norm", "length_scale", "eigenvalue")


def of_pattern(inlet: xr.DataArray | None, outlet: xr.DataArray) -> dict[str, float]:
    """The outlet's variance, its mix-norm relative to the inlet's, and its mean length scale."""
    return {
        "variance": variance(outlet),
        "mix_norm": mix_norm(outlet, relative_to=inlet),
        "length_scale": length_scale(outlet),
    }


def eigenvalue(chain: Chain) -> float:
    """The spectral radius of P, which is 0 if no fluid can return to its box."""
    if chain.solver.closed.any():
        return 1.0
    return max((saddle.eigenvalue for saddle in chain.saddles()), default=0.0)


def of_chain(chain: Chain, source: Source) -> tuple[dict[str, float], xr.DataArray]:
    """`MEASURES`, and the outlet pattern."""
    field = chain.invariant(source)
    outlet = chain.outlet(field)
    return {**of_pattern(chain.inlet(field), outlet), "eigenvalue": eigenvalue(chain)}, outlet
