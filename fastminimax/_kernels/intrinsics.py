"""Machine operations that Numba has no spelling for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import instruction


@instruction(lambda bits: np.int64(bits).view(np.float64))
def float_from_bits(context: Any, bits: Any) -> Any:
    """Reinterpret an int64 as a float64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), generate


@instruction(lambda value: np.float64(value).view(np.int64))
def bits_of_float(context: Any, value: Any) -> Any:
    """Reinterpret a float64 as an int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), generate


@instruction(lambda array, offset: None)
def prefetch(context: Any, array: Any, offset: Any) -> Any:
    """Start loading the element at a flat `offset`. One past the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, int32(0), int32(3), int32(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.void(array, types.uint64), generate


def _add_four(target: Any, to: int, source: Any, start: int, scale: float) -> None:
    target[to : to + 4] += scale * source[start : start + 4]


@instruction(_add_four)
def add_four(context: Any, target: Any, to: Any, source: Any, start: Any, scale: Any) -> Any:
    """Add `scale` times four float64 entries of one flat array to four of another, as one vector.

    LLVM vectorises a loop over the classes only behind tests that cost more than the loop.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, int32 = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            return builder.bitcast(builder.gep(data, [args[k + 1]]), kind.as_pointer())

        one = builder.insert_element(ir.Constant(kind, None), args[4], int32(0))
        factor = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(int32, 4), None))
        product = builder.fmul(factor, builder.load(address(2), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
        builder.store(total, address(0), align=8)
        return context.get_dummy_value()

    return types.void(target, types.uint64, source, types.uint64, types.float64), generate
