"""The standard numbers for one chain, which sweeps, convergence tables and reports all share."""

from ..core.types import Field
from ..markov.chain import Chain
from ..markov.sources import Source
from .length_scale import length_scale
from .pattern import mix_norm, variance

PATTERN_MEASURES = ("variance", "mix_norm", "length_scale")
MEASURES = (*PATTERN_MEASURES, "eigenvalue")


def of_pattern(inlet: Field | None, outlet: Field) -> dict[str, float]:
    """The outlet's variance, its mix-norm relative to the inlet's, and its mean length scale."""
    return {
        "variance": variance(outlet),
        "mix_norm": mix_norm(outlet, relative_to=inlet),
        "length_scale": length_scale(outlet),
    }


def eigenvalue(chain: Chain) -> float:
    """The leading saddle's eigenvalue: 0 if there is no saddle, and NaN with a warning if the tail is algebraic."""
    return chain.organizers.eigenvalue()


def of_chain(chain: Chain, source: Source) -> tuple[dict[str, float], Field]:
    """`MEASURES`, and the outlet pattern."""
    dye = chain.invariant(source)
    outlet = chain.outlet(dye)

    found = of_pattern(chain.inlet(dye), outlet)
    found["eigenvalue"] = eigenvalue(chain)
    return found, outlet
