"""Linear interpolation at eight evenly spaced places, in which back-projection spends its time.

Numba would fetch each place's values from memory. Places at most 1 apart lie among eight neighbouring
values, so the portable LLVM code below loads those once and picks from the register.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8

_WORD = ir.IntType(32)
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_WORD, LANES)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, slopes, out = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1, 5)
    )
    row, first, step, target = (arguments[n] for n in (2, 3, 4, 6))

    def spread(value: Any, kind: Any) -> Any:
        vector = builder.insert_element(kind(ir.Undefined), value, _WORD(0))
        return builder.shuffle_vector(vector, vector, _WORDS([0] * LANES))

    def lanes_at(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), _FLOATS.as_pointer())

    places = builder.fmul(spread(step, _FLOATS), _FLOATS([float(lane) for lane in range(LANES)]))
    places = builder.fadd(places, spread(first, _FLOATS))
    below = builder.fptosi(places, _WORDS)
    ends = [builder.extract_element(below, _WORD(lane)) for lane in (0, LANES - 1)]
    least = builder.select(builder.icmp_signed("<", *ends), *ends)
    # Rounding may put a step of nearly 1 one value further; the line through the last two covers that.
    offsets, last = builder.sub(below, spread(least, _WORDS)), _WORDS([LANES - 1] * LANES)
    offsets = builder.select(builder.icmp_signed("<", offsets, last), offsets, last)
    fractions = builder.fsub(places, builder.sitofp(builder.add(offsets, spread(least, _WORDS)), _FLOATS))

    def picked(array: Any) -> Any:
        near = builder.load(lanes_at(array, builder.add(row, builder.sext(least, row.type))), align=4)
        result = _FLOATS(ir.Undefined)
        for lane in map(_WORD, range(LANES)):
            value = builder.extract_element(near, builder.extract_element(offsets, lane))
            result = builder.insert_element(result, value, lane)
        return result

    total = builder.fadd(picked(values), builder.fmul(fractions, picked(slopes)))
    builder.store(builder.fadd(builder.load(lanes_at(out, target), align=4), total), lanes_at(out, target), 4)
    return context.get_dummy_value()


def _declare(_: Any, values: Any, slopes: Any, row: Any, first: Any, step: Any, out: Any, target: Any) -> Any:
    if all(array.dtype == types.float32 and array.layout == "C" for array in (values, slopes, out)):
        return types.void(
            values, slopes, types.intp, types.float32, types.float32, out, types.intp
        ), _generate
    return None


add_interpolated = intrinsic(_declare)
"""In compiled code, with no bounds check: `add_interpolated(values, slopes, row, first, step, out, target)`.

For n below LANES, adds `values.flat` at `row + first + n * step` to `out.flat[target + n]`. No place is
negative, |step| is at most 1, and LANES values can be read from the least place on.
"""
