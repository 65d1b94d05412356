"""The inner loop of a Kaczmarz sweep.

Numba cannot ask for memory ahead of its use, and without that the loop waits for each new row. So it is
written in portable LLVM code.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK = 4
LANES = 16
"""The float32 values in a cache line."""

_INDEX, _WORD = ir.IntType(64), ir.IntType(32)
_FAST = ("contract",)
_READ_INTO_SECOND_LEVEL = _WORD(0), _WORD(2), _WORD(1)


def _vector_type(context: Any) -> Any:
    """Choose the vector width: a cache line with AVX-512, else half of one so that the registers suffice."""
    features = context.codegen().magic_tuple()[2]
    return ir.VectorType(ir.FloatType(), LANES if "+avx512f" in features else LANES // 2)


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, vector.count)([0] * vector.count))


def _total(builder: Any, line: Any) -> Any:
    while half := line.type.count // 2:
        halves = (ir.VectorType(_WORD, half)(list(range(first, first + half))) for first in (0, half))
        line = builder.fadd(*(builder.shuffle_vector(line, line, picked) for picked in halves))
    return builder.extract_element(line, _WORD(0))


def _sign(row: int, part: int) -> int:
    """On the imaginary part of x, the two rows (re, im) of a complex row act as (-im, re)."""
    return -1 if part and row % 2 else 1


def _generate(context: Any, builder: Any, signature: Any, arguments: Any, is_complex: bool) -> Any:
    blocks, steps, unknowns = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
    )
    problem, last, current, coming = arguments[3:]
    vector = _vector_type(context)
    length = builder.udiv(builder.extract_value(blocks.shape, 2), _INDEX(vector.count))
    byte = ir.IntType(8).as_pointer()
    prefetch = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [byte, _WORD, _WORD, _WORD]), "llvm.prefetch.p0"
    )

    def rows_of(array: Any, index: Any, count: int) -> list[Any]:
        start = builder.bitcast(array.data, vector.as_pointer())
        numbers = (builder.add(builder.mul(index, _INDEX(count)), _INDEX(row)) for row in range(count))
        return [builder.gep(start, [builder.mul(number, length)]) for number in numbers]

    def add_product(total: Any, one: Any, other: Any, sign: int = 1) -> Any:
        combine = builder.fadd if sign > 0 else builder.fsub
        return combine(total, builder.fmul(one, other, flags=_FAST), flags=_FAST)

    factors = [
        _spread(builder, builder.load(builder.gep(steps.data, [_INDEX(n)])), vector) for n in range(BLOCK)
    ]
    sums = [cgutils.alloca_once_value(builder, vector([0.0] * vector.count)) for _ in range(BLOCK)]
    parts = rows_of(unknowns, problem, 1 + is_complex)
    old_rows, new_rows, coming_rows = (rows_of(blocks, index, BLOCK) for index in (last, current, coming))
    with cgutils.for_range(builder, length) as loop:
        for row in range(0, BLOCK, LANES // vector.count):
            line = builder.add(builder.mul(loop.index, _INDEX(BLOCK)), _INDEX(row))
            place = builder.bitcast(builder.gep(coming_rows[0], [line]), byte)
            builder.call(prefetch, [place, *_READ_INTO_SECOND_LEVEL])
        places = [builder.gep(part, [loop.index]) for part in parts]
        values = [builder.load(place, align=4) for place in places]
        # One row at a time, and all stores between the two halves: so everything stays in registers.
        for row, start in enumerate(old_rows):
            old = builder.load(builder.gep(start, [loop.index]), align=4)
            for part, value in enumerate(values):
                values[part] = add_product(value, factors[row ^ part], old, _sign(row, part))
        for value, place in zip(values, places, strict=True):
            builder.store(value, place, align=4)
        for row, start in enumerate(new_rows):
            new = builder.load(builder.gep(start, [loop.index]), align=4)
            for part, value in enumerate(values):
                total = sums[row ^ part]
                builder.store(add_product(builder.load(total), value, new, _sign(row, part)), total)
    totals = [_total(builder, builder.load(line)) for line in sums]
    return context.make_tuple(builder, signature.return_type, totals)


def _declared(is_complex: bool) -> Any:
    def declare(_: Any, blocks: Any, steps: Any, unknowns: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        if all(array.dtype == types.float32 and array.layout == "C" for array in (blocks, steps, unknowns)):
            signature = types.UniTuple(types.float32, BLOCK)(blocks, steps, unknowns, *[types.int64] * 4)
            return signature, partial(_generate, is_complex=is_complex)
        return None

    return intrinsic(declare)


real_pass, complex_pass = _declared(False), _declared(True)
"""In compiled code: `real_pass(blocks, steps, unknowns, problem, last, current, coming)`, unchecked.

Adds `steps @ blocks[last]` to x = `unknowns[problem]`, gives `blocks[current] @ x`, and has the processor
fetch `blocks[coming]` meanwhile. Rows are a multiple of LANES long.
"""
