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


def _add_four(target: Any, to: int, source: Any, starts: Any, scales: Any, offset: int) -> None:
    for start, scale in zip(starts, scales, strict=True):
        target[to + offset :][:4] += scale * source[start + offset :][:4]


@instruction(_add_four)
def add_four(
    context: Any, target: Any, to: Any, source: Any, starts: Any, scales: Any, offset: Any
) -> Any:
    """Add multiples of some lines of one flat float64 array to a line of another, as one vector.

    The lines begin at the tuple `starts` and at `to`, and the vector is their four entries from
    `offset` on. LLVM vectorises a loop over the classes only behind tests that cost more than it.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, int32 = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)

        def address(k: int, start: Any) -> Any:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            first = builder.gep(data, [builder.add(start, args[5])])
            return builder.bitcast(first, kind.as_pointer())

        total = builder.load(place := address(0, args[1]), align=8)
        for m in range(len(starts)):
            start, scale = builder.extract_value(args[3], m), builder.extract_value(args[4], m)
            one = builder.insert_element(ir.Constant(kind, None), scale, int32(0))
            factor = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(int32, 4), None))
            line = builder.load(address(2, start), align=8)
            product = builder.fmul(factor, line, flags=["contract"])
            total = builder.fadd(total, product, flags=["contract"])
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    factors = types.UniTuple(types.float64, len(scales))
    return types.void(target, types.uint64, source, starts, factors, types.uint64), generate
