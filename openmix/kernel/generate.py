"""Print a velocity formula as a kernel module.

Whatever all particles share (parameters, functions of time) goes into `coefficients`, which NumPy evaluates once for
each RK4 stage. The rest becomes straight-line code.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import sympy as sp

from . import complexity, rewrite
from .body import Body
from .lanes import register
from .numeric import Printer
from .recipe import Recipe
from .rewrite import T
from .tuning import TunedBody

_MOST_TUNED_NODES = 20_000  # summed over the candidates; measured to take about two seconds
_MOST_TERMS_IN_REMAINDER = 200  # SymPy seeks a common divisor of its operands whenever it rebuilds a remainder
_COST_THAT_SPILLS = 45  # instructions
_COST_TO_OUTLINE = 400  # instructions, beside which a call costs next to nothing
_LIBRARY_WIDTH = 4

_MODULE = """\
import functools, numpy, scipy
from openmix.kernel import functions as m, stepper, steps

def coefficients({arguments}):
    return [{coefficients}]

{functions}
WIDTH = {width}
advance = stepper.build(velocity, background, {dim}, {count}, {bits}, WIDTH, {ends!r}, {bounds!r})

def move(points, failed, group, steps, table, span):
    n = points.shape[1]
    for start in range(0, n, WIDTH):
        for axis in range({dim}):
            for k in range(WIDTH):
                group[axis, k] = points[axis, min(start + k, n - 1)]
        advance(group, steps, table, span)
        for k in range(min(WIDTH, n - start)):
            if group[{dim}, k] == 0:
                for axis in range({dim}):
                    points[axis, start + k] = group[axis, k]
            else:
                failed[start + k] = True
"""


def source(recipe: Recipe) -> str:
    """The text of the kernel module."""
    given = recipe.expressions()
    along, *across = given.stirring
    velocity = _cheapest(recipe, (along + given.background, *across), shared=[], rewritten=True)
    background = _cheapest(recipe, (given.background,), velocity.shared)
    shared = background.shared

    functions = []
    confinement = []
    if recipe.ends == "window":
        confinement.append(f"@steps.clipped({recipe.bounds!r})")
    if given.fluid is not None:
        fluid = _cheapest(recipe, (given.fluid,), shared)
        shared = fluid.shared
        functions.append(_function("fluid", fluid, []))
        confinement.append(f"@steps.confined(fluid, {recipe.bounds[0]!r})")
    functions.append(_function("velocity", velocity, confinement))
    functions.append(_function("background", background, confinement))

    printer = Printer([T, *given.parameters])
    return _MODULE.format(
        arguments=printer.arguments,
        coefficients=", ".join(printer.doprint(coefficient) for coefficient in shared),
        functions="\n".join(functions),
        dim=len(given.stirring),
        count=len(shared),
        bits=recipe.bits,
        width=_width(velocity),
        ends=recipe.ends,
        bounds=recipe.bounds,
    )


def _cheapest(
    recipe: Recipe, formulas: tuple[sp.Basic, ...], shared: Sequence[sp.Basic], rewritten: bool = False
) -> Body:
    """The cheapest candidate. A large formula gets fewer, and one too large for any is written as it stands."""
    affordable = _MOST_TUNED_NODES // sum(map(complexity.size, formulas))
    variants = _variants(formulas) if rewritten else [(formulas, False)]

    candidates = []
    with suppress(Exception):  # SymPy fails on unusual formulas in many ways, and the untuned code needs none of it
        for form, expand in islice(variants, affordable):
            candidates.append(TunedBody(recipe, form, shared, expand))

    if not candidates:
        return Body(recipe, formulas, shared)
    return min(candidates, key=lambda body: body.cost)


def _variants(formulas: tuple[sp.Expr, ...]) -> Iterator[tuple[tuple[sp.Expr, ...], bool]]:
    """Each distinct form, with whether to multiply it out."""
    tried = set()
    for form in _forms(formulas):
        if form not in tried:
            tried.add(form)
            yield form, False
            yield form, True


def _forms(formulas: tuple[sp.Expr, ...]) -> Iterator[tuple[sp.Expr, ...]]:
    yield formulas
    remainders = sp.Tuple(*formulas).atoms(sp.Mod)
    if any(complexity.expanded_terms(remainder) > _MOST_TERMS_IN_REMAINDER for remainder in remainders):
        return

    circular = rewrite.multiple_angles(formulas, (sp.sin, sp.cos))
    yield circular
    yield rewrite.multiple_angles(circular, (sp.sinh, sp.cosh))
    yield rewrite.products_to_sums(formulas)


def _function(name: str, body: Body, decorators: list[str]) -> str:
    if body.cost > _COST_TO_OUTLINE:
        decorators = [*decorators, "@stepper.outlined"]
    return "\n".join([*decorators, f"def {name}(x, c):", body.text, ""])


def _width(velocity: Body) -> int:
    """Particles per group: enough registers to hide the latency of a chain of multiply-adds.

    Short of AVX-512, x86 has only 16 registers. A long formula would spill them, and has independent work of its own.
    The C library takes one particle at a time, and gains nothing from a wide group.
    """
    if velocity.calls_library:
        return _LIBRARY_WIDTH

    size, constraint = register()
    few_registers = constraint == "x"
    registers = 2 if few_registers and velocity.cost > _COST_THAT_SPILLS else 4
    return registers * size // velocity.recipe.bits
