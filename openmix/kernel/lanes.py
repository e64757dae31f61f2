"""A group of particles as one LLVM vector, with Python's operators.

Arithmetic on `Lanes` emits instructions on an explicit vector type several registers wide. LLVM
splits these to fit the processor (AVX-512, AVX2, NEON), so the kernel never depends on an
auto-vectoriser, and the registers of one group are independent work that fills the pipelines.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

Operand: TypeAlias = "Lanes | float | ir.Value"
"""A vector, or a number or LLVM scalar that stands for every lane."""

_I32 = ir.IntType(32)


@cache
def processor() -> tuple[str, str, str]:
    """The architecture, name and features that Numba compiles for."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def register() -> tuple[int, str]:
    """The bits in a vector register, and its constraint letter in inline assembly if we know it."""
    architecture, _, features = processor()
    if architecture.startswith(("aarch64", "arm64")):
        return 128, "w"
    if not architecture.startswith("x86_64"):
        return 128, ""

    extensions = features.split(",")
    if "+avx512f" in extensions:
        return 512, "v"
    if "+avx" in extensions:
        return 256, "x"
    return 128, "x"


class Lanes:
    """One float, or one truth value, for each particle of a group."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def __add__(self, other: Operand) -> Lanes:
        return self._arithmetic("fadd", other)

    def __sub__(self, other: Operand) -> Lanes:
        return self._arithmetic("fsub", other)

    def __mul__(self, other: Operand) -> Lanes:
        return self._arithmetic("fmul", other)

    def __truediv__(self, other: Operand) -> Lanes:
        return self._arithmetic("fdiv", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return self.like(other) / self

    def __lt__(self, other: Operand) -> Lanes:
        return self._comparison("<", other)

    def __le__(self, other: Operand) -> Lanes:
        return self._comparison("<=", other)

    def __gt__(self, other: Operand) -> Lanes:
        return self._comparison(">", other)

    def __ge__(self, other: Operand) -> Lanes:
        return self._comparison(">=", other)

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

    def like(self, other: Operand) -> Lanes:
        """A number, or an LLVM scalar, repeated in every lane."""
        if isinstance(other, Lanes):
            return other

        vector = self.value.type
        if not isinstance(other, ir.Value):
            return self.new(ir.Constant(vector, [float(other)] * self.width))

        in_first_lane = self.builder.insert_element(ir.Constant(vector, ir.Undefined), other, _I32(0))
        zeros = ir.Constant(ir.VectorType(_I32, self.width), None)
        return self.new(self.builder.shuffle_vector(in_first_lane, in_first_lane, zeros))

    def where(self, yes: Lanes, no: Lanes) -> Lanes:
        return self.new(self.builder.select(self.value, yes.value, no.value))

    def any(self) -> ir.Value:
        """One LLVM truth value, to branch on."""
        mask = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", mask, mask.type(0))

    def none(self) -> ir.Value:
        return self.builder.not_(self.any())

    def is_finite(self) -> Lanes:
        return abs(self) < float("inf")

    def clip(self, low: float, high: float) -> Lanes:
        """NaN stays NaN."""
        too_low = self < low
        too_high = self > high
        return too_low.where(self.like(low), too_high.where(self.like(high), self))

    def fma(self, factor: Operand, term: Operand) -> Lanes:
        """self * factor + term, fused where the processor can."""
        return self.intrinsic("fmuladd", factor, term)

    def abreast(self) -> Lanes:
        """The same value, with its registers tied by an empty instruction so that they advance together.

        Left alone, LLVM finishes one register's chain of multiply-adds before it starts the next, and the
        processor then waits on their latency.
        """
        size, constraint = register()
        per_register = size // self.bits
        if not constraint or self.width <= per_register:
            return self

        starts = range(0, self.width, per_register)
        parts = [self._shuffle(self.value, self.value, range(start, start + per_register)) for start in starts]

        # Each output is a register, and each input is that of the output with its number.
        outputs = [f"={constraint}"] * len(parts)
        inputs = [str(number) for number in range(len(parts))]
        types = [part.type for part in parts]
        signature = ir.FunctionType(ir.LiteralStructType(types), types)
        tied = self.builder.asm(signature, "", ",".join(outputs + inputs), parts, False)
        _mark_pure(tied)

        result = self.value
        for number, start in enumerate(starts):
            part = self.builder.extract_value(tied, number)
            repeated = self._shuffle(part, part, [lane % per_register for lane in range(self.width)])

            lanes = list(range(self.width))
            for lane in range(start, start + per_register):
                lanes[lane] += self.width
            result = self._shuffle(result, repeated, lanes)
        return self.new(result)

    def intrinsic(self, name: str, *others: Operand) -> Lanes:
        """Call one of LLVM's own functions, on whole vectors."""
        vectors = [self.like(operand).value for operand in (self, *others)]
        return self.new(self._call(f"llvm.{name}.v{self.width}f{self.bits}", vectors))

    def library(self, name: str, *others: Operand) -> Lanes:
        """Call the C library, lane by lane."""
        symbol = f"{name}f" if self.bits == 32 else name
        vectors = [self.like(operand).value for operand in (self, *others)]

        result = self.value
        for lane in map(_I32, range(self.width)):
            scalars = [self.builder.extract_element(vector, lane) for vector in vectors]
            result = self.builder.insert_element(result, self._call(symbol, scalars), lane)
        return self.new(result)

    def bit_patterns(self) -> ir.Value:
        return self.builder.bitcast(self.value, ir.VectorType(ir.IntType(self.bits), self.width))

    def shifted(self, places: int) -> Lanes:
        """The float whose bit pattern is this one's, shifted left."""
        patterns = self.bit_patterns()
        moved = self.builder.shl(patterns, ir.Constant(patterns.type, [places] * self.width))
        return self.new(self.builder.bitcast(moved, self.value.type))

    def xor(self, other: Lanes) -> Lanes:
        patterns = self.builder.xor(self.bit_patterns(), other.bit_patterns())
        return self.new(self.builder.bitcast(patterns, self.value.type))

    def _arithmetic(self, instruction: str, other: Operand) -> Lanes:
        emit = getattr(self.builder, instruction)
        return self.new(emit(self.value, self.like(other).value, flags=("contract",)))  # may fuse into a multiply-add

    def _comparison(self, sign: str, other: Operand) -> Lanes:
        """False wherever either side is NaN."""
        return self.new(self.builder.fcmp_ordered(sign, self.value, self.like(other).value))

    def _shuffle(self, first: ir.Value, second: ir.Value, lanes: Sequence[int]) -> ir.Value:
        """These lanes, counted through the first vector and on through the second."""
        choice = ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(first, second, choice)

    def _call(self, name: str, arguments: list[ir.Value]) -> ir.Value:
        signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        _mark_pure(function)
        return self.builder.call(function, arguments)


def _mark_pure(function: ir.Value) -> None:
    """Let LLVM move, merge and drop calls."""
    function.attributes.add("readnone")
    function.attributes.add("nounwind")
