"""The standard numbers for one operator, which studies and reports share."""

from ..core.types import Field
from ..markov.chain import Chain
from ..markov.operator import Operator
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


def least_inlet(operator: Operator) -> dict[str, float] | None:
    """Dye in the inlet with the least flux; None if there is only one."""
    sites = operator.inlet_sites()
    if len(sites.names) == 1:
        return None
    return {min(sites.names, key=lambda name: sites.weights[sites.opening == sites.names.index(name)].sum()): 1}
