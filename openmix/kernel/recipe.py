"""What a kernel is made from."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.types import Bounds

Ends: TypeAlias = Literal["none", "sampled", "located"]
"""How a step treats the mixer's two ends, where the velocity may jump.

- "none": a closed flow has no ends.
- "sampled": each stage takes the velocity where it lands, as in the paper. First order at a jump.
- "located": a step is cut at the crossing, which keeps the fourth order.
"""


@dataclass(frozen=True)
class Recipe:
    """All that determines a kernel. The parameters' values do not, so one kernel serves a whole sweep."""

    stirring: tuple[sp.Expr, ...]
    background: sp.Expr
    parameters: tuple[sp.Symbol, ...]
    bounds: Bounds
    ends: Ends
    bits: int = 64
    inline: bool = True  # whether to use our own elementary functions, or else the C library's
    fluid: Boolean | None = None
