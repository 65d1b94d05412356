"""The dot products of int16 arrays, in which decimation and the pseudo-inverse spend their time.

Numba widens integers to 64 bits and so misses the instruction that multiplies and adds 16-bit pairs.
The portable LLVM code below names that pattern outright.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32
BATCH = 8


def _add_neighbours(builder: Any, add: Any, left: Any, right: Any | None = None) -> Any:
    """Lanes 0 + 1, 2 + 3 and so on, of one vector or of two laid end to end."""
    count = left.type.count * (1 if right is None else 2)
    picks = (ir.VectorType(ir.IntType(32), count // 2)(list(range(first, count, 2))) for first in (0, 1))
    return add(*(builder.shuffle_vector(left, left if right is None else right, pick) for pick in picks))


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, weights, out = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 3, 4)
    )
    start, stride, at = arguments[1], arguments[2], arguments[5]
    narrow, wide = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))
    floats = ir.VectorType(ir.FloatType(), LANES // 2)
    totals = [cgutils.alloca_once_value(builder, floats([0.0] * floats.count)) for _ in range(BATCH)]
    rows = [
        builder.gep(values.data, [builder.add(start, builder.mul(stride, start.type(n)))])
        for n in range(BATCH)
    ]

    def block(first: Any, index: Any) -> Any:
        address = builder.gep(builder.bitcast(first, narrow.as_pointer()), [index])
        return builder.sext(builder.load(address, align=2), wide)

    with cgutils.for_range(builder, builder.udiv(weights.nitems, start.type(LANES))) as loop:
        shared = block(weights.data, loop.index)
        for row, total in zip(rows, totals, strict=True):
            pairs = _add_neighbours(builder, builder.add, builder.mul(block(row, loop.index), shared))
            builder.store(builder.fadd(builder.load(total), builder.sitofp(pairs, floats)), total)
    # Summing the vectors' lanes together costs little more than summing those of one.
    sums = [builder.load(total) for total in totals]
    while len(sums) > 1:
        sums = [_add_neighbours(builder, builder.fadd, *sums[n : n + 2]) for n in range(0, len(sums), 2)]
    result = _add_neighbours(builder, builder.fadd, sums[0])
    builder.store(result, builder.bitcast(builder.gep(out.data, [at]), result.type.as_pointer()), align=4)
    return context.get_dummy_value()


def _declare(
    typing_context: Any, values: Any, start: Any, stride: Any, weights: Any, out: Any, at: Any
) -> Any:
    wanted = (values, types.int16), (weights, types.int16), (out, types.float32)
    if all(array.dtype == kind and array.layout == "C" for array, kind in wanted):
        return types.void(values, types.intp, types.intp, weights, out, types.intp), _generate
    return None


integer_dots = intrinsic(_declare)
"""In compiled code, for each n below BATCH:

    out[at + n] = values.flat[start + n * stride :][: len(weights)] @ weights

No bounds are checked. The number of weights is a multiple of LANES, and none of them is -32768.
"""
