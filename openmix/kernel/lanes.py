"""A group of particles as one LLVM vector, with Python's operators.

Arithmetic on `Lanes` emits instructions on an explicit vector type several registers wide. LLVM
splits these to fit the processor (AVX-512, AVX2, NEON), so the kernel never depends on an
auto-vectoriser, and the registers of one group are independent work that fills the pipelines.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

_I32 = ir.IntType(32)


@cache
def processor() -> tuple[str, str, str]:
    """The architecture, name and features that Numba compiles for."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def register() -> tuple[int, str]:
    """The bits in a vector register, and its constraint letter in inline assembly if we know it."""
    architecture, _, features = processor()
    if architecture.startswith("x86_64"):
        known = features.split(",")
        return (512, "v") if "+avx512f" in known else (256, "x") if "+avx" in known else (128, "x")
    return 128, "w" if architecture.startswith(("aarch64", "arm64")) else ""


def _arithmetic(name: str, swap: bool = False) -> Callable[[Lanes, Any], Lanes]:
    def method(self: Lanes, other: Any) -> Lanes:
        a, b = self.value, self.like(other).value
        return self.new(getattr(self.builder, name)(*((b, a) if swap else (a, b)), flags=("contract",)))

    return method


def _comparison(sign: str) -> Callable[[Lanes, Any], Lanes]:
    return lambda self, other: self.new(self.builder.fcmp_ordered(sign, self.value, self.like(other).value))


class Lanes:
    """One float, or one truth value, for each particle of a group."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swap=True)
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")

    def __neg__(self) -> Lanes:
        return self.new(self.builder.fneg(self.value))

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def __and__(self, other: Lanes) -> Lanes:
        return self.new(self.builder.and_(self.value, other.value))

    def __or__(self, other: Lanes) -> Lanes:
        return self.new(self.builder.or_(self.value, other.value))

    def __invert__(self) -> Lanes:
        return self.new(self.builder.not_(self.value))

    @property
    def width(self) -> int:
        return int(self.value.type.count)

    @property
    def bits(self) -> int:
        return 32 if self.value.type.element == ir.FloatType() else 64

    def new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def like(self, other: Any) -> Lanes:
        """A number, or an LLVM scalar, repeated in every lane."""
        kind = self.value.type
        if isinstance(other, Lanes):
            return other
        if not isinstance(other, ir.Value):
            return self.new(ir.Constant(kind, [float(other)] * self.width))
        first = self.builder.insert_element(ir.Constant(kind, ir.Undefined), other, _I32(0))
        zeros = ir.Constant(ir.VectorType(_I32, self.width), None)
        return self.new(self.builder.shuffle_vector(first, first, zeros))

    def where(self, yes: Lanes, no: Lanes) -> Lanes:
        return self.new(self.builder.select(self.value, yes.value, no.value))

    def any(self) -> ir.Value:
        mask = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", mask, mask.type(0))

    def clip(self, low: float, high: float) -> Lanes:
        """NaN stays NaN."""
        return (self < low).where(self.like(low), (self > high).where(self.like(high), self))

    def fma(self, factor: Any, term: Any) -> Lanes:
        """self * factor + term, fused where the processor can."""
        return self.intrinsic("fmuladd", factor, term)

    def abreast(self) -> Lanes:
        """The same value, with its registers tied by an empty instruction so that they advance together.

        Left alone, LLVM finishes one register's chain of multiply-adds before it starts the next, and the
        processor then waits on their latency.
        """
        size, constraint = register()
        each, builder = size // self.bits, self.builder
        if not constraint or self.width <= each:
            return self

        def pick(a: ir.Value, b: ir.Value, lanes: Any) -> ir.Value:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))

        parts = [pick(self.value, self.value, range(k, k + each)) for k in range(0, self.width, each)]
        kinds = [part.type for part in parts]
        rules = ",".join([f"={constraint}"] * len(parts) + [str(k) for k in range(len(parts))])
        tied = builder.asm(ir.FunctionType(ir.LiteralStructType(kinds), kinds), "", rules, parts, False)
        tied.attributes.add("readnone")
        tied.attributes.add("nounwind")
        result = self.value
        for k in range(len(parts)):
            part = builder.extract_value(tied, k)
            wide = pick(part, part, [lane % each for lane in range(self.width)])
            result = pick(result, wide, [lane + self.width * (lane // each == k) for lane in range(self.width)])
        return self.new(result)

    def intrinsic(self, name: str, *others: Any) -> Lanes:
        values = [self.value, *(self.like(other).value for other in others)]
        return self.new(self._call(f"llvm.{name}.v{self.width}f{self.bits}", values))

    def library(self, name: str, *others: Any) -> Lanes:
        """Call the C library, lane by lane."""
        builder, result = self.builder, self.value
        vectors = [self.value, *(self.like(other).value for other in others)]
        for lane in map(_I32, range(self.width)):
            scalars = [builder.extract_element(vector, lane) for vector in vectors]
            result = builder.insert_element(result, self._call(name + "f" * (self.bits == 32), scalars), lane)
        return self.new(result)

    def shifted(self, places: int) -> Lanes:
        """The float whose bit pattern is this one's, shifted left."""
        whole = self._whole()
        moved = self.builder.shl(whole, ir.Constant(whole.type, [places] * self.width))
        return self.new(self.builder.bitcast(moved, self.value.type))

    def xor(self, other: Lanes) -> Lanes:
        return self.new(self.builder.bitcast(self.builder.xor(self._whole(), other._whole()), self.value.type))

    def _whole(self) -> ir.Value:
        return self.builder.bitcast(self.value, ir.VectorType(ir.IntType(self.bits), self.width))

    def _call(self, name: str, values: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        function.attributes.add("readnone")
        function.attributes.add("nounwind")
        return self.builder.call(function, values)
