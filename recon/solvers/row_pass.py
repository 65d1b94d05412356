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
_LINE = ir.VectorType(ir.FloatType(), LANES)
_FAST = ("contract",)
_READ_INTO_SECOND_LEVEL = _WORD(0), _WORD(2), _WORD(1)


def _spread(builder: Any, value: Any) -> Any:
    line = builder.insert_element(_LINE(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(line, line, ir.VectorType(_WORD, LANES)([0] * LANES))


def _total(builder: Any, line: Any) -> Any:
    while half := line.type.count // 2:
        halves = (ir.VectorType(_WORD, half)(list(range(first, first + half))) for first in (0, half))
        line = builder.fadd(*(builder.shuffle_vector(line, line, picked) for picked in halves))
    return builder.extract_element(line, _WORD(0))


def _generate(context: Any, builder: Any, signature: Any, arguments: Any, is_complex: bool) -> Any:
    blocks, steps, unknowns = (
        context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
    )
    problem, last, current, coming = arguments[3:]
    lines = builder.udiv(builder.extract_value(blocks.shape, 2), _INDEX(LANES))
    byte = ir.IntType(8).as_pointer()
    prefetch = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [byte, _WORD, _WORD, _WORD]), "llvm.prefetch.p0"
    )

    def rows_of(array: Any, index: Any, count: int) -> list[Any]:
        start = builder.bitcast(array.data, _LINE.as_pointer())
        numbers = (builder.add(builder.mul(index, _INDEX(count)), _INDEX(row)) for row in range(count))
        return [builder.gep(start, [builder.mul(number, lines)]) for number in numbers]

    def add_product(total: Any, one: Any, other: Any, sign: int = 1) -> Any:
        combine = builder.fadd if sign > 0 else builder.fsub
        return combine(total, builder.fmul(one, other, flags=_FAST), flags=_FAST)

    factors = [_spread(builder, builder.load(builder.gep(steps.data, [_INDEX(n)]))) for n in range(BLOCK)]
    sums = [cgutils.alloca_once_value(builder, _LINE([0.0] * LANES)) for _ in range(BLOCK)]
    parts = rows_of(unknowns, problem, 1 + is_complex)
    old_rows, new_rows, coming_rows = (rows_of(blocks, index, BLOCK) for index in (last, current, coming))
    with cgutils.for_range(builder, lines) as loop:
        for row in range(BLOCK):
            line = builder.add(builder.mul(loop.index, _INDEX(BLOCK)), _INDEX(row))
            place = builder.bitcast(builder.gep(coming_rows[0], [line]), byte)
            builder.call(prefetch, [place, *_READ_INTO_SECOND_LEVEL])
        old, new, values = (
            [builder.load(builder.gep(row, [loop.index]), align=4) for row in rows]
            for rows in (old_rows, new_rows, parts)
        )
        for part, value in enumerate(values):
            # On the imaginary part of x, the two rows (re, im) of a complex row act as (-im, re).
            signs = [-1 if part and row % 2 == 0 else 1 for row in range(BLOCK)]
            for row in range(BLOCK):
                value = add_product(value, factors[row], old[row ^ part], signs[row])
            builder.store(value, builder.gep(parts[part], [loop.index]), align=4)
            for row in range(BLOCK):
                total = add_product(builder.load(sums[row]), value, new[row ^ part], signs[row])
                builder.store(total, sums[row])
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
