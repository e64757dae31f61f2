"""Asking the processor for memory ahead of time, which Numba has no word for."""

from collections.abc import Callable
from typing import cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

_FOR_READING = 0
_INTO_ALL_CACHES = 3
_DATA = 1


def _prefetch(_typing: Context, array: types.Array, index: types.Integer) -> tuple[Signature, Callable[..., ir.Value]]:
    """Start to load `array[index]` into the cache, and do not wait for it. It changes no result."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
        stored = context.make_array(array)(context, builder, values[0])
        row_bytes = builder.extract_value(stored.strides, 0)
        offset = builder.mul(context.cast(builder, values[1], index, types.intp), row_bytes)
        address = builder.gep(builder.bitcast(stored.data, cgutils.voidptr_t), [offset])

        options = [cgutils.int32_t(option) for option in (_FOR_READING, _INTO_ALL_CACHES, _DATA)]
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * len(options)])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), [address, *options])
        return context.get_dummy_value()

    return types.void(array, index), generate


# Numba supplies the first argument, so compiled code calls prefetch(array, index).
prefetch = cast(Callable[[object, object], None], intrinsic(_prefetch))
