"""The dot product of int16 arrays, in which decimation and the pseudo-inverse spend their time.

Numba widens integers to 64 bits and so misses the instruction that multiplies and adds 16-bit pairs.
The portable LLVM code below names that pattern outright.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32


def _lanes(vector: Any, builder: Any, picked: range) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(picked))(list(picked)))


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, weights = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2))
    narrow, wide = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))
    sums = ir.VectorType(ir.FloatType(), LANES // 2)
    total = cgutils.alloca_once_value(builder, sums([0.0] * (LANES // 2)))
    starts = builder.gep(values.data, [arguments[1]]), weights.data
    with cgutils.for_range(builder, builder.udiv(weights.nitems, weights.nitems.type(LANES))) as loop:
        blocks = [builder.gep(builder.bitcast(start, narrow.as_pointer()), [loop.index]) for start in starts]
        products = builder.mul(*(builder.sext(builder.load(block, align=2), wide) for block in blocks))
        pairs = builder.add(*(_lanes(products, builder, range(first, LANES, 2)) for first in (0, 1)))
        builder.store(builder.fadd(builder.load(total), builder.sitofp(pairs, sums)), total)
    vector = builder.load(total)
    while (half := vector.type.count // 2) >= 1:
        vector = builder.fadd(*(_lanes(vector, builder, range(first, first + half)) for first in (0, half)))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _declare(typing_context: Any, values: Any, start: Any, weights: Any) -> Any:
    if all(array.dtype == types.int16 and array.layout == "C" for array in (values, weights)):
        return types.float32(values, types.intp, weights), _generate
    return None


integer_dot = intrinsic(_declare)
"""In compiled code: `values.flat[start : start + len(weights)] @ weights` as float32, with no bounds check.

The number of weights is a multiple of LANES, and none of them is -32768.
"""
