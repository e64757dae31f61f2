"""The loop that takes one group of particles through all the steps.

Most steps are nowhere near an end. A group that is wholly outside the mixer only drifts. Locating doubles the cost
of a step, so with "located" ends a group that is wholly inside first tries a plain one, and keeps it unless a stage
went outside. Both shortcuts use the arithmetic of the full step, so that a particle's path does not depend on its
neighbours.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ..core.types import Bounds
from .lanes import Lanes
from .recipe import Ends
from .steps import Coefficients, Formula, Point, Step, rk4

_ALIGNMENT = 4  # bytes: all that an array of floats is sure to have


def build(
    velocity: Formula, background: Formula, dim: int, count: int, bits: int, width: int, ends: Ends, bounds: Bounds
) -> Callable:
    """A Numba intrinsic `advance(group, steps, table, span)`.

    It moves `group[:dim]` through `steps`, with the coefficients `table[step, 0:3, :count]` and the
    mixer's ends at `span`. `group[dim]` is left non-zero for a particle whose result is not to be used.
    """
    vector = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), width)

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]) -> None:
        typed = zip(signature.args, arguments, strict=True)
        rows, steps, table, span = (context.make_array(kind)(context, builder, array) for kind, array in typed)
        index = steps.nitems.type
        zero = Lanes(builder, ir.Constant(vector, None))
        group = _Group(zero, [builder.gep(rows.data, [index(axis * width)]) for axis in range(dim + 1)])

        def read(data: ir.Value, start: ir.Value, offset: int = 0) -> Lanes:
            address = builder.gep(data, [builder.add(start, index(offset))])
            return zero.like(builder.load(address))

        with cgutils.for_range(builder, steps.nitems) as loop:
            start = builder.mul(loop.index, index(3 * count))
            coefficients: list[Coefficients] = [
                [read(table.data, start, time * count + column) for column in range(count)] for time in range(3)
            ]
            low = read(span.data, index(0))
            high = read(span.data, index(1))
            h = read(steps.data, loop.index)
            group.advance(partial(Step, velocity, background, coefficients, h, low, high), ends, bounds)

        group.write_back()

    @intrinsic
    def advance(
        _: object, group: types.Array, steps: types.Array, table: types.Array, span: types.Array
    ) -> tuple[Signature, Callable]:
        return types.void(group, steps, table, span), emit

    return advance


class _Group:
    """The variables of a group. They come from and go back to `rows`: one for each axis, and one for the failures."""

    def __init__(self, zero: Lanes, rows: list[ir.Value]) -> None:
        builder = zero.builder
        variable = partial(cgutils.alloca_once_value, builder)

        self.zero = zero
        self.builder = builder
        self.rows = [builder.bitcast(row, zero.value.type.as_pointer()) for row in rows]
        self.coordinates = [variable(builder.load(row, align=_ALIGNMENT)) for row in self.rows[:-1]]
        self.out_of_range = variable((zero < 0).value)
        self.wholly_inside = variable(cgutils.false_bit)  # kept up only for "located" ends

    def advance(self, new_step: Callable[[], Step], ends: Ends, bounds: Bounds) -> None:
        """Take one step. Each branch of the code gets a `Step` of its own, which gathers that branch's guards."""
        builder = self.builder
        start = [self._load(coordinate) for coordinate in self.coordinates]

        if ends == "none":
            step = new_step()
            end, _ = step.plain(start)
            self._commit(step, end)
        elif ends == "window":
            self._within(new_step(), start, bounds)
        elif ends == "sampled":
            self._sampled(new_step(), start)
        else:
            with builder.if_then(builder.load(self.wholly_inside), likely=True):
                self._try_plain(new_step(), start)
            with builder.if_then(builder.not_(builder.load(self.wholly_inside))):
                self._located(new_step(), start)

    def write_back(self) -> None:
        failed = self._load(self.out_of_range)
        for row, variable in zip(self.rows[:-1], self.coordinates, strict=True):
            coordinate = self._load(variable)
            failed = failed | ~coordinate.is_finite()
            self.builder.store(coordinate.value, row, align=_ALIGNMENT)

        flags = failed.where(self.zero.like(1), self.zero)
        self.builder.store(flags.value, self.rows[-1], align=_ALIGNMENT)

    def _within(self, step: Step, start: Point, bounds: Bounds) -> None:
        pairs = zip(start, bounds, strict=True)
        inside = reduce(operator.and_, ((place >= low) & (place <= high) for place, (low, high) in pairs))
        with self.builder.if_then(inside.any(), likely=True):
            end, _ = step.plain(start)
            self._commit(step, [inside.where(after, before) for after, before in zip(end, start, strict=True)])

    def _sampled(self, step: Step, start: Point) -> None:
        touches = step.touches(start[0], step.drifted(start))
        with self.builder.if_else(touches.any()) as (stirred, idle):
            with idle:
                speed = step.drift(start)[:1]
                drifted, _ = rk4(lambda point, stage: speed, start[:1], step.h)
                self._commit(step, drifted)
            with stirred:
                self._commit(step, step.sampled(start))

    def _try_plain(self, step: Step, start: Point) -> None:
        end, strayed = step.plain(start)
        self.builder.store(strayed.none(), self.wholly_inside)
        with self.builder.if_then(self.builder.load(self.wholly_inside), likely=True):
            self._commit(step, end)

    def _located(self, step: Step, start: Point) -> None:
        drifted = step.drifted(start)
        with self.builder.if_else(step.touches(start[0], drifted).any()) as (stirred, idle):
            with idle:
                self._commit(step, [drifted])
            with stirred:
                end = step.located(start)
                self._commit(step, end)
                outside = ~step.inside(end[0])
                self.builder.store(outside.none(), self.wholly_inside)

    def _commit(self, step: Step, point: Point) -> None:
        """Move to `point`, which may hold x alone."""
        for variable, coordinate in zip(self.coordinates, point, strict=False):
            self.builder.store(coordinate.value, variable)
        for guard in step.out_of_range:
            self.builder.store((self._load(self.out_of_range) | guard).value, self.out_of_range)

    def _load(self, variable: ir.Value) -> Lanes:
        return self.zero.new(self.builder.load(variable))


def outlined(formula: Formula) -> Formula:
    """Compile a long formula once, as a function that each stage calls. Inlined, it is compiled up to eight times."""
    name = f"openmix.{formula.__name__}"

    def call(point: Point, coefficients: Coefficients) -> tuple[Point, list[Lanes]]:
        builder = point[0].builder
        arguments = [lanes.value for lanes in (*point, *coefficients)]
        if name not in builder.module.globals:
            _define(builder.module, name, formula, arguments, len(point))

        returned = builder.call(builder.module.globals[name], arguments)
        *values, guard = (Lanes(builder, builder.extract_value(returned, k)) for k in range(len(returned.type)))
        return values, [guard]

    return call


def _define(module: ir.Module, name: str, formula: Formula, arguments: list[ir.Value], dim: int) -> None:
    """Add a function of a point and the coefficients, which returns the formula's values and then one guard for all."""
    vector = arguments[0].type
    truth = ir.VectorType(ir.IntType(1), vector.count)
    values = {"velocity": [vector] * dim, "background": [vector], "fluid": [truth]}[formula.__name__]
    returned = ir.LiteralStructType([*values, truth])

    function = ir.Function(module, ir.FunctionType(returned, [vector] * len(arguments)), name)
    function.linkage = "internal"
    function.attributes.add("noinline")

    builder = ir.IRBuilder(function.append_basic_block())
    given = [Lanes(builder, argument) for argument in function.args]
    results, guards = formula(given[:dim], given[dim:])
    any_guard = reduce(operator.or_, guards, Lanes(builder, ir.Constant(truth, None)))
    builder.ret(cgutils.make_anonymous_struct(builder, [lanes.value for lanes in (*results, any_guard)]))
