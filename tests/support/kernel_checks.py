"""Checks each kernel that is written in LLVM code against NumPy, and prints the sweep's vector width.

It runs as a process of its own, because Numba chooses its instruction set once.
"""

import numba
import numpy as np
import scipy.sparse
from numba.core.registry import cpu_target

from recon.core.integer_product import BATCH, LANES, integer_dots
from recon.matrix.solvers import row_pass
from recon.matrix.solvers.sweep import aligned_zeros, row_blocks, sweep
from recon.xspace import interpolation
from recon.xspace.sparse_product import SparseProduct

RANDOM = np.random.default_rng(0)
add_interpolated = interpolation.add_interpolated


def check_sweep(parts, back, rows=12, length=53, weight=0.3):
    def draw(*shape):
        values = RANDOM.standard_normal((*shape, parts)).astype(np.float32)
        return values.view(np.complex64 if parts == 2 else np.float32)[..., 0]

    matrix, data, expected = draw(rows, length), draw(rows), np.zeros(length, complex)
    for index in range(rows)[:: -1 if back else 1]:
        row = matrix[index]
        expected += (data[index] - row @ expected) / (np.vdot(row, row).real + weight) * row.conj()
    blocks, grams = row_blocks(matrix)
    unknowns, blocked = aligned_zeros(1, parts, blocks.shape[2]), data.view(np.float32).reshape(1, -1, 4)
    sweep(blocks, grams, weight, blocked, np.zeros_like(blocked), unknowns, back)
    np.testing.assert_allclose([1, 1j][:parts] @ unknowns[0, :, :length], expected, atol=1e-5)


def check_integer_product():
    values = RANDOM.integers(-32768, 32768, (BATCH, 3 * LANES)).astype(np.int16)
    weights, out = RANDOM.integers(-32767, 32768, 3 * LANES).astype(np.int16), np.empty(BATCH, np.float32)
    values[0], weights[:2] = -32768, -32767  # The greatest sum of a pair.
    numba.njit(lambda a, b, c: integer_dots(a, 0, a.shape[1], b, c, 0))(values, weights, out)
    np.testing.assert_allclose(out, values.astype(float) @ weights, atol=1e4)


def check_sparse_product():
    matrix = RANDOM.standard_normal((9, 41), np.float32) * (RANDOM.random((9, 41)) < 0.3)
    signal, out = RANDOM.standard_normal(41, np.float32), np.empty(9, np.float32)
    SparseProduct(scipy.sparse.csr_array(matrix)).run(signal, out)
    np.testing.assert_allclose(out, matrix @ signal, atol=1e-5)


def check_interpolation():
    values = RANDOM.standard_normal(80, np.float32)
    slopes = np.diff(values, append=np.float32(0))
    add = numba.njit(lambda a, b, first, step, out: add_interpolated(a, b, 0, first, step, out, 0))
    for step in (0.83, -0.41):
        out = np.ones(interpolation.LANES, np.float32)
        add(values, slopes, np.float32(20.3), np.float32(step), out)
        expected = 1 + np.interp(20.3 + step * np.arange(len(out)), np.arange(80), values)
        np.testing.assert_allclose(out, expected, atol=1e-4)


if __name__ == "__main__":
    for parts in (1, 2):
        for back in (False, True):
            check_sweep(parts, back)
    check_integer_product()
    check_sparse_product()
    check_interpolation()
    print(row_pass._vector_type(cpu_target.target_context).count)
