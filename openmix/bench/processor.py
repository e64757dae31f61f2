"""How much of the processor's multiply-add rate the kernel uses."""

import re
from typing import Any

import numba
import numpy as np
import pandas as pd
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..flows.examples import MIXERS
from ..flows.mixer import Mixer
from ..kernel.cache import load
from ..kernel.lanes import Lanes, register
from . import timed

_UNROLLED = 200
_CHAINS = 8  # enough independent registers to fill any current processor's pipelines


def _multiply_adds(_: Any, rounds: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = Lanes(builder, ir.Constant(ir.VectorType(ir.DoubleType(), _CHAINS * register()[0] // 64), None))
        factor = zero.like(values[1])
        state = cgutils.alloca_once_value(builder, factor.value)
        with cgutils.for_range(builder, values[0]):
            total = zero.new(builder.load(state)).abreast()
            for _ in range(_UNROLLED):
                total = total.fma(factor, factor).abreast()
            builder.store(total.value, state)
        return builder.extract_element(builder.load(state), ir.IntType(32)(0))

    return numba.float64(rounds, value), emit


def instructions(mixer: Mixer) -> float:
    """Full-width multiplications and multiply-adds in the kernel's assembly, per particle and step."""
    module = load(mixer.recipe())
    fresh = numba.njit(error_model="numpy")(module.move.py_func)  # cached code has no assembly to show
    fresh.compile(module.move.signatures[0])
    width = {512: "%zmm", 256: "%ymm", 128: r"(?:%xmm|\.2d)"}[register()[0]]
    pattern = rf"^\s*(?:v?mulpd|vfn?m(?:add|sub)\d+pd|fmul|fml[as])\b.*{width}"
    return len(re.findall(pattern, fresh.inspect_asm(fresh.signatures[0]), re.MULTILINE)) / module.WIDTH


def share_of_peak(repeats: int) -> pd.DataFrame:
    """On one thread and the closed flows, where no particle skips a step."""
    loop: Any = intrinsic(_multiply_adds)
    rounds, points = 500_000, np.random.default_rng(0).random((2, 400_000))
    peak, mixers = (
        numba.njit(lambda n, v: loop(n, v)),
        {name: make(closed=True) for name, make in MIXERS.items()},
    )
    jobs = {name: lambda move=mixer.mover(0, 1, 0.01): move(points.copy()) for name, mixer in mixers.items()}  # noqa: B008
    times = timed({"peak": lambda: peak(rounds, 0.5), **jobs}, repeats)[0]
    counts = {
        "peak": rounds * _UNROLLED * _CHAINS,
        **{name: instructions(m) * 100 * points.shape[1] for name, m in mixers.items()},
    }
    rates = pd.Series(counts) / pd.Series(times) / 1e9
    return pd.DataFrame(
        {f"10^9 {register()[0]}-bit instructions a second": rates, "share of peak": rates / rates["peak"]}
    )
