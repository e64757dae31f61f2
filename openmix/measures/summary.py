"""The standard numbers for one chain, and the standard feed of a passage, which studies and reports share."""

from ..core.types import Field
from ..markov.chain import Chain
from ..markov.sources import Source
from ..passages.feed import axes_across
from ..passages.passage import Passage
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


def least_inlet(passage: Passage) -> dict[str, float] | None:
    """Dye in the inlet with the least flux; None if there is only one."""
    inlets = passage.route.sections[0]
    if len(inlets.patches) == 1:
        return None

    fluxes = [flux.sum() for flux in inlets.split(inlets.flux)]
    return {inlets.names[fluxes.index(min(fluxes))]: 1}


def axis_across(passage: Passage) -> str:
    """An axis along which stripes can alternate on the inlet: y, if that is one."""
    across = axes_across(passage.route.sections[0].patches)
    return "y" if "y" in across else across[0]
