"""Print a velocity formula as a kernel module.

Whatever all particles share (parameters, functions of time) goes into `coefficients`, which NumPy evaluates once for
each RK4 stage. The rest becomes straight-line code.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp

from . import budget, rewrite
from .body import Body
from .lanes import register
from .numeric import Printer
from .recipe import Recipe
from .rewrite import T
from .tuning import TunedBody

_TUNING_STEPS = 3_000_000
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
advance = stepper.build(velocity, background, {dim}, {count}, {bits}, WIDTH, {ends!r})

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
    )


def _cheapest(
    recipe: Recipe, formulas: tuple[sp.Basic, ...], shared: Sequence[sp.Basic], rewritten: bool = False
) -> Body:
    """The cheapest code that can be found within the budget; if none can, that of the formulas as they stand."""
    candidates = []
    with suppress(ValueError), budget.limited(_TUNING_STEPS, "The formula"):
        if not rewritten:
            return TunedBody(recipe, formulas, shared, expand=False)

        tried = set()
        for form in _forms(formulas):
            if form not in tried:
                tried.add(form)
                candidates.append(TunedBody(recipe, form, shared, expand=False))
                candidates.append(TunedBody(recipe, form, shared, expand=True))

    if not candidates:
        return Body(recipe, formulas, shared)
    return min(candidates, key=lambda body: body.cost)


def _forms(formulas: tuple[sp.Expr, ...]) -> Iterator[tuple[sp.Expr, ...]]:
    yield formulas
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
