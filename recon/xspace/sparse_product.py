"""A sparse matrix times a signal, for rows that hold short runs of neighbouring samples."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from recon.core.arrays import Array
from recon.core.compiled import compiled

_RUN = 4


class SparseProduct:
    """A sparse matrix packed for fast products with a float32 vector.

    It keeps one index for each run of four weights. Rows are sorted by length, which helps branch prediction.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._order = np.argsort(np.diff(matrix.indptr), kind="stable").astype(np.uint32)
        ordered = matrix[self._order]
        ordered.sum_duplicates()
        self._ends, firsts, weights = _split_into_runs(
            ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64), ordered.data, matrix.shape[1]
        )
        self._firsts, self._weights = firsts.copy(), weights.copy()

    def run(self, signal: Array, out: Array) -> None:
        """Write the product of the matrix and `signal` to `out`. Both may have a first axis of frames."""
        signals = np.ascontiguousarray(signal).reshape(-1, signal.shape[-1])
        _multiply(
            self._order, self._ends, self._firsts, self._weights, signals, out.reshape(len(signals), -1)
        )


@compiled
def _split_into_runs(starts: Array, columns: Array, values: Array, length: int) -> tuple[Array, Array, Array]:
    ends, firsts = np.empty(len(starts) - 1, np.uint32), np.empty(len(columns), np.uint32)
    weights = np.zeros((len(columns), _RUN), np.float32)
    count = 0
    for row in range(len(ends)):
        first = -_RUN
        for n in range(starts[row], starts[row + 1]):
            if columns[n] >= first + _RUN:
                first = min(columns[n], length - _RUN)
                firsts[count] = first
                count += 1
            weights[count - 1, columns[n] - first] = values[n]
        ends[row] = count
    return ends, firsts[:count], weights[:count].ravel()


def _generate_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    firsts, weights, signal = (
        context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in range(3)
    )
    begin, end = arguments[3:]
    run = ir.VectorType(ir.FloatType(), _RUN)
    total = cgutils.alloca_once_value(builder, run([0.0] * _RUN))
    with cgutils.for_range_slice(builder, begin, end, begin.type(1)) as (index, _):
        first = builder.zext(builder.load(builder.gep(firsts, [index])), index.type)
        samples = builder.load(builder.bitcast(builder.gep(signal, [first]), run.as_pointer()), align=4)
        factors = builder.load(builder.gep(builder.bitcast(weights, run.as_pointer()), [index]), align=4)
        builder.store(builder.fadd(builder.load(total), builder.fmul(samples, factors)), total)
    lanes = [builder.extract_element(builder.load(total), ir.IntType(32)(n)) for n in range(_RUN)]
    return builder.fadd(builder.fadd(lanes[0], lanes[2]), builder.fadd(lanes[1], lanes[3]))


def _declare_row(typing_context: Any, firsts: Any, weights: Any, signal: Any, begin: Any, end: Any) -> Any:
    if signal.dtype == types.float32 and signal.layout == "C":
        return types.float32(firsts, weights, signal, types.intp, types.intp), _generate_row
    return None


# Written in LLVM IR, because Numba does not turn four neighbouring products into one instruction.
_row_sum = intrinsic(_declare_row)


@compiled
def _multiply(order: Array, ends: Array, firsts: Array, weights: Array, signals: Array, outs: Array) -> None:
    for frame in range(len(signals)):
        signal, out, begin = signals[frame], outs[frame], 0
        for row in range(len(order)):
            out[order[row]] = _row_sum(firsts, weights, signal, begin, ends[row])
            begin = ends[row]
