"""A mixer's formulas, worked out once by `algebra` and then kept as plain data.

Importing SymPy takes longer than a small chain does. So all that a mixer needs of it is stored, here and on disk, and
SymPy is loaded only for a new formula or when its expressions are asked for. No value of a parameter enters any of it.
"""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

from ..core.types import Attrs
from ..kernel import store
from ..kernel.printed import Printed
from ..kernel.recipe import Expressions

if TYPE_CHECKING:
    import sympy as sp
    from sympy.logic.boolalg import Boolean

Formula: TypeAlias = "str | float | sp.Expr"
Condition: TypeAlias = "str | Boolean"

ALGEBRA = (
    "flows/algebra",
    "flows/derivative",
    "flows/formula",
    "flows/prepared",
    "kernel/complexity",
    "kernel/numeric",
    "kernel/printed",
    "kernel/recipe",
    "kernel/rewrite",
)
"""The modules whose code decides what is stored."""

_VERSION = store.version_of(ALGEBRA)


@dataclass(frozen=True)
class GivenFormulas:
    """A mixer's formulas as they were given."""

    stirring: tuple[Formula, ...]  # a stream function alone, or the components of a velocity
    background: Formula | None  # None in a closed flow
    parameters: tuple[str, ...]
    fluid: Condition | None = None
    period: float | None = None  # after which a switch such as t < 0.5 repeats
    bump_length: float | None = None  # over which the stirring fades in and out

    @property
    def dim(self) -> int:
        return max(2, len(self.stirring))

    @property
    def given(self) -> list[Formula | Condition]:
        return [part for part in (*self.stirring, self.background, self.fluid) if part is not None]

    def expressions(self) -> Expressions:
        """The formulas in SymPy's form."""
        from .algebra import derived

        return derived(self).expressions


@dataclass(frozen=True)
class Formulas:
    """A mixer's formulas as NumPy functions of the coordinates, the time and then the parameters."""

    stirring: tuple[Printed, ...]
    background: Printed
    fluid: Printed | None

    marks: tuple[Printed, ...]  # constant in time as long as the stirring stays on one branch
    deadlines: tuple[Printed, ...]  # linear in time, and 0 at a switch that must fall within the period
    slopes: tuple[Printed, ...] | None  # the terms of a given velocity's divergence; None if one is infinite

    speed: float | None  # the background's, if it is a constant, which has then become a parameter
    texts: dict[str, str]  # under "stream" or "velocity", "background" and "fluid"
    fingerprint: str  # of the expressions, for `Recipe`


@lru_cache(maxsize=256)
def prepare(request: GivenFormulas) -> Formulas:
    """Only text and numbers go to disk: a SymPy expression may hold classes whose meaning its text does not fix."""
    if not all(isinstance(part, str | float) for part in request.given):
        return _worked_out(request)

    def as_json() -> str:
        return json.dumps(asdict(_worked_out(request)), default=sorted)

    stored = store.remembered(f"{_VERSION} {request}", as_json)
    return Formulas(**json.loads(stored, object_hook=_revived))


def _worked_out(request: GivenFormulas) -> Formulas:
    from .algebra import formulas

    return formulas(request)


def _revived(fields: Attrs) -> Attrs | Printed:
    """JSON has only lists and dictionaries."""
    if "code" in fields:
        return Printed(fields["code"], frozenset(fields["names"]))
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
