"""What a kernel is made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from ..core.disk_cache import digest
from ..core.types import Bounds

if TYPE_CHECKING:
    import sympy as sp
    from sympy.logic.boolalg import Boolean

Ends: TypeAlias = Literal["none", "sampled", "located", "window"]
"""How a step treats the mixer's two ends, where the velocity may jump.

- "none": a closed flow has no ends.
- "sampled": each stage takes the velocity where it lands, as in the paper. First order at a jump.
- "located": a step is cut at the crossing, which keeps the fourth order.
- "window": the velocity is taken at the nearest point within the bounds, and a particle outside them does not move.
"""


@dataclass(frozen=True)
class Expressions:
    """A velocity in SymPy's form."""

    stirring: tuple[sp.Expr, ...]
    background: sp.Expr
    parameters: tuple[sp.Symbol, ...]
    fluid: Boolean | None = None
    stream: sp.Expr | None = None

    def fingerprint(self) -> str:
        """A digest of all that the kernel reads."""
        import sympy as sp

        return digest(sp.srepr((self.stirring, self.background, self.parameters, self.fluid), order="none"))


@dataclass(frozen=True)
class Recipe:
    """All that determines a kernel. The parameters' values do not, so one kernel serves a whole sweep.

    The `expressions` are asked for only to write a new kernel. Their `fingerprint` finds a stored one.
    """

    fingerprint: str
    expressions: Callable[[], Expressions] = field(compare=False, repr=False)
    bounds: Bounds
    ends: Ends
    bits: int = 64
    inline: bool = True  # whether to use our own elementary functions, or else the C library's
