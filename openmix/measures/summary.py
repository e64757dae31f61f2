"""The standard numbers for one operator, which studies and reports share."""

from itertools import islice

from ..core.grid import Grid
from ..core.types import Field
from ..markov import sites
from ..markov.chain import Chain
from ..markov.operator import Operator
from ..markov.sources import Source, concentrations, stripes
from .blending import decay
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


def default_source(operator: Operator) -> Source:
    """What studies feed unless they are told: dye in the least of a CFD case's inlets, and otherwise two stripes."""
    is_on_grid = isinstance(operator, Chain) and isinstance(operator.partition, Grid)
    return (None if is_on_grid else least_inlet(operator)) or stripes(2)


def after_blending(chain: Chain, start: Source | None, periods: int) -> tuple[Field, Field]:
    """For a closed flow: a dye at first and after so many periods. These take the place of an inlet and an outlet."""
    first = concentrations("source", stripes(2) if start is None else start, sites.of_states(chain.partition))
    last = next(islice(decay(chain, first), periods, None))
    feed = float(first.min()), float(first.max())
    before, after = (chain.partition.field(dye, "concentration").assign_attrs(feed=feed) for dye in (first, last))
    return before, after
