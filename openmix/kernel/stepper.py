"""Classical RK4 for one group of particles, which stays in registers through all the steps.

The mixer's ends, where the velocity may jump, are treated in one of three ways.

- "none": a closed flow has no ends.
- "sampled": each stage takes the velocity where it lands, as in the paper. First order at a jump.
- "located": a step is cut at the crossing, which keeps the fourth order.

Most steps are nowhere near an end. A group that is wholly outside the mixer only drifts. Locating doubles the cost
of a step, so with "located" a group that is wholly inside first tries a plain one, and keeps it unless a stage went
outside. Both shortcuts use the arithmetic of the full step, so that a particle's path does not depend on its
neighbours.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import Lanes, register

Point = list[Lanes]
Formula = Callable[[Point, Sequence[Lanes]], tuple[Point, list[Lanes]]]


def width(bits: int, cost: float) -> int:
    """Particles per group: enough registers to hide the latency of a chain of multiply-adds.

    Short of AVX-512, x86 has only 16 registers. A long formula, by its `cost` in instructions, would spill them,
    and has independent work of its own.
    """
    size, kind = register()
    return (2 if kind == "x" and cost > 45 else 4) * size // bits


def _rk4(slope: Callable[[Point, int], Point], x: Point, h: Lanes) -> tuple[Point, list[Point]]:
    """The next point and the four slopes; `slope` takes a point and the number of the stage."""
    point, result, slopes = x, x, []
    for stage, (share, reach) in enumerate([(1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1), (1 / 6, 0)]):
        slopes.append(slope(point, stage))
        point = [k.fma(h * reach, a).abreast() for a, k in zip(x, slopes[-1], strict=True)]
        result = [k.fma(h * share, a).abreast() for a, k in zip(result, slopes[-1], strict=True)]
    return result, slopes


class _Step:
    """Emits one step of length h. `rows` holds the coefficients at its start, middle and end."""

    def __init__(self, velocity: Formula, background: Formula, rows: list[Point], h: Lanes, span: Point):
        self.velocity, self.background, self.rows, self.h = velocity, background, rows, h
        self.low, self.high = span
        self.out_of_range: list[Lanes] = []

    def drift(self, x: Point, stage: int = 0) -> Point:
        (speed,), guards = self.background(x, self.rows[0])
        if stage == 0:
            self.out_of_range += guards
        return [speed, *(speed.like(0) for _ in x[1:])]

    def inside(self, x: Lanes) -> Lanes:
        return (x >= self.low) & (x <= self.high)

    def touches(self, before: Lanes, after: Lanes) -> Lanes:
        return ((before >= self.low) | (after >= self.low)) & ((before <= self.high) | (after <= self.high))

    def plain(self, x: Point) -> tuple[Point, Lanes]:
        """A step that ignores the ends, and for which particles it went beyond one."""
        visited = []

        def slope(point: Point, stage: int) -> Point:
            k, guards = self.velocity(point, self.rows[(stage + 1) // 2])
            if stage == 0:
                self.out_of_range += guards
            else:
                visited.append(point[0])
            return k

        result = _rk4(slope, x, self.h)[0]
        least = most = result[0]
        for place in visited:
            least, most = (place < least).where(place, least), (place > most).where(place, most)
        return result, (least < self.low) | (most > self.high)

    def sampled(self, x: Point) -> Point:
        def slope(point: Point, stage: int) -> Point:
            k, guards = self.velocity(point, self.rows[(stage + 1) // 2])
            inside = self.inside(point[0])
            if stage == 0:
                self.out_of_range += [inside & guard for guard in guards]
            return [inside.where(a, b) for a, b in zip(k, self.drift(point, stage), strict=True)]

        return _rk4(slope, x, self.h)[0]

    def located(self, x: Point) -> Point:
        """Drift to the near end, take an RK4 step in the continued formula, and cut it at the far end.

        The shortened step interpolates its coefficients quadratically in time, and the exit is found on
        RK4's cubic dense output. Each errs by O(h^4), once in a particle's path.
        """
        h, zero = self.h, self.h.like(0)
        drifted = self.drift(x)[0].fma(h, x[0])
        stirred, forward = self.touches(x[0], drifted), h > 0
        near, far = forward.where(self.low, self.high), forward.where(self.high, self.low)
        enters = stirred & ~self.inside(x[0])
        delay = enters.where((near - x[0]) / (drifted - x[0]), zero)
        start, rest = [enters.where(near, x[0]), *x[1:]], h - delay * h

        def row(s: Lanes) -> Point:
            triples = zip(*self.rows, strict=True)
            return [s.fma(s.fma(2 * (a + c) - 4 * b, 4 * b - 3 * a - c), a) for a, b, c in triples]

        middle = [enters.where(a, b) for a, b in zip(row(delay.fma(0.5, 0.5)), self.rows[1], strict=True)]
        rows = [row(delay), middle, self.rows[2]]

        def slope(point: Point, stage: int) -> Point:
            k, guards = self.velocity(point, rows[(stage + 1) // 2])
            if stage in (0, 3):
                self.out_of_range += [stirred & guard for guard in guards]
            return k

        end, slopes = _rk4(slope, start, rest)
        cubics = [
            (a, rest * k1, rest * (k2 + k3 - 1.5 * k1 - 0.5 * k4), rest * (k1 - k2 - k3 + k4) * (2 / 3))
            for a, k1, k2, k3, k4 in zip(start, *slopes, strict=True)
        ]
        a, b, c, d = cubics[0]
        s = ((far - a) / (end[0] - a)).clip(0, 1)
        for _ in range(2):
            s = (s - s.fma(s.fma(s.fma(d, c), b), a - far) / s.fma(s.fma(3 * d, 2 * c), b)).clip(0, 1)
        gone = [s.fma(s.fma(s.fma(d, c), b), a) for a, b, c, d in cubics]
        gone[0] = self.drift(gone, 1)[0].fma(rest - s * rest, far)
        leaves = (end[0] - far) * h > 0
        triples = zip(gone, end, [drifted, *x[1:]], strict=True)
        return [stirred.where(leaves.where(out, within), idle) for out, within, idle in triples]


def build(velocity: Formula, background: Formula, dim: int, count: int, bits: int, lanes: int, ends: str) -> Any:
    """A Numba intrinsic `advance(group, steps, table, span)`.

    It moves `group[:dim]` through `steps`, with the coefficients `table[step, 0:3, :count]` and the
    mixer's ends at `span`. `group[dim]` is left non-zero for a particle whose result is not to be used.
    """
    vector = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), lanes)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        group, steps, table, span = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        whole, zero = steps.nitems.type, Lanes(builder, ir.Constant(vector, None))
        starts = [builder.gep(group.data, [whole(axis * lanes)]) for axis in range(dim + 1)]
        places = [builder.bitcast(start, vector.as_pointer()) for start in starts]
        state = [cgutils.alloca_once_value(builder, builder.load(p, align=4)) for p in places[:dim]]
        flags = cgutils.alloca_once_value(builder, (zero < 0).value)
        within = cgutils.alloca_once_value(builder, cgutils.false_bit)  # whether the whole group is in the mixer

        def read(array: Any, base: ir.Value, offset: int = 0) -> Lanes:
            return zero.like(builder.load(builder.gep(array.data, [builder.add(base, whole(offset))])))

        def commit(step: _Step, point: Point) -> None:
            for place, coordinate in zip(state, point, strict=False):
                builder.store(coordinate.value, place)
            for guard in step.out_of_range:
                builder.store((zero.new(builder.load(flags)) | guard).value, flags)

        def careful(step: _Step, x: Point) -> None:
            drifted = step.drift(x)[0].fma(step.h, x[0])
            with builder.if_else(step.touches(x[0], drifted).any()) as (stirred, idle):
                with idle:
                    speed = step.drift(x)[:1]
                    commit(step, _rk4(lambda *_: speed, x[:1], step.h)[0] if ends == "sampled" else [drifted])
                with stirred:
                    commit(step, point := getattr(step, ends)(x))
                    builder.store(builder.not_((~step.inside(point[0])).any()), within)

        with cgutils.for_range(builder, steps.nitems) as loop:
            base = builder.mul(loop.index, whole(3 * count))
            rows = [[read(table, base, row * count + k) for k in range(count)] for row in range(3)]
            ends_at = [read(span, whole(k)) for k in range(2)]
            new_step = partial(_Step, velocity, background, rows, read(steps, loop.index), ends_at)
            x = [zero.new(builder.load(place)) for place in state]
            if ends == "none":
                commit(step := new_step(), step.plain(x)[0])
            elif ends == "sampled":
                careful(new_step(), x)
            else:
                with builder.if_then(builder.load(within), likely=True):
                    point, strayed = (step := new_step()).plain(x)
                    builder.store(builder.not_(strayed.any()), within)
                    with builder.if_then(builder.load(within), likely=True):
                        commit(step, point)
                with builder.if_then(builder.not_(builder.load(within))):
                    careful(new_step(), x)

        failed = zero.new(builder.load(flags))
        for place, variable in zip(places, state, strict=False):
            coordinate = zero.new(builder.load(variable))
            failed = failed | ~(abs(coordinate) < float("inf"))
            builder.store(coordinate.value, place, align=4)
        builder.store(failed.where(zero.like(1), zero).value, places[dim], align=4)

    @intrinsic
    def advance(_: Any, group: Any, steps: Any, table: Any, span: Any) -> Any:
        return types.void(group, steps, table, span), emit

    return advance
