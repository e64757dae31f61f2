"""How much of the processor's multiply-add rate the kernel uses."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numba
import numpy as np
import pandas as pd
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from openmix.core.types import Move
from openmix.flows.examples import MIXERS
from openmix.flows.mixer import Mixer
from openmix.kernel.cache import load
from openmix.kernel.lanes import Lanes, register

from .measuring import timed
from .section import Result, Settings

PARTICLES = 400_000
STEPS = 100

ROUNDS = 500_000
UNROLLED = 200  # multiply-adds in a row, so that the loop's own cost does not count
CHAINS = 8  # enough independent registers to fill any current processor's pipelines


def measure(settings: Settings) -> Result:
    """Full-width multiplications a second, on one thread and the closed flows, where no particle skips a step.

    The peak is that of a loop of nothing but multiply-adds.
    """
    points = np.random.default_rng(0).random((2, PARTICLES))

    def move_a_copy(move: Move) -> None:
        move(points.copy())

    jobs: dict[str, Callable[[], object]] = {"peak": partial(_peak_loop, ROUNDS, 0.5)}
    counts: dict[str, float] = {"peak": ROUNDS * UNROLLED * CHAINS}
    for name, make in MIXERS.items():
        mixer = make(closed=True)
        jobs[name] = partial(move_a_copy, mixer.mover(0, 1, 1 / STEPS))
        counts[name] = instructions(mixer) * STEPS * PARTICLES

    seconds, _ = timed(jobs, settings.repeats)
    rates = pd.Series(counts) / seconds / 1e9

    bits, _ = register()
    table = pd.DataFrame({f"10^9 {bits}-bit instructions a second": rates, "share of peak": rates / rates["peak"]})
    return Result({"processor": table})


def instructions(mixer: Mixer) -> float:
    """Full-width multiplications and multiply-adds in the kernel's assembly, per particle and step."""
    kernel = load(mixer.recipe())
    (signature,) = kernel.move.signatures

    fresh = numba.njit(error_model="numpy")(kernel.move.py_func)  # cached code has no assembly to show
    fresh.compile(signature)
    assembly = fresh.inspect_asm(signature)

    bits, _ = register()
    full_width = {512: "%zmm", 256: "%ymm", 128: r"(?:%xmm|\.2d)"}[bits]
    multiplication = r"(?:v?mulpd|vfn?m(?:add|sub)\d+pd|fmul|fml[as])"  # on x86 and on ARM
    found = re.findall(rf"^\s*{multiplication}\b.*{full_width}", assembly, re.MULTILINE)
    return len(found) / kernel.WIDTH


def _emit_multiply_adds(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    rounds, value = arguments
    bits, _ = register()
    zero = Lanes(builder, ir.Constant(ir.VectorType(ir.DoubleType(), CHAINS * bits // 64), None))
    factor = zero.like(value)

    state = cgutils.alloca_once_value(builder, factor.value)
    with cgutils.for_range(builder, rounds):
        total = zero.new(builder.load(state)).abreast()
        for _ in range(UNROLLED):
            total = total.fma(factor, factor).abreast()
        builder.store(total.value, state)

    # Returning a part of the result keeps the compiler from deleting the loop.
    return builder.extract_element(builder.load(state), ir.IntType(32)(0))


def _typed(context: Context, rounds: numba.types.Type, value: numba.types.Type) -> tuple[Signature, Callable]:
    return numba.float64(rounds, value), _emit_multiply_adds


_multiply_adds = cast(Callable[[int, float], float], intrinsic(_typed))  # as compiled code calls it


@numba.njit
def _peak_loop(rounds: int, value: float) -> float:
    return _multiply_adds(rounds, value)
