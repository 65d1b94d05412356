"""Store a Hermitian matrix as one real matrix, which halves its memory and the time of a product.

Its real part is symmetric and its imaginary part antisymmetric, so their sum M loses nothing, and the
matrix is (1 + i) / 2 M + (1 - i) / 2 M^T.
"""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.matrix.inversion.operators import spans

# With more vectors than this, the product is limited by arithmetic, where BLAS is faster.
_FEW = 8


def pack(lower: Array) -> Array:
    """Pack a Hermitian matrix, given by its lower triangle, into a real one."""
    packed = np.empty(lower.shape, lower.real.dtype)
    for columns in spans(len(lower), 256):
        for rows in spans(len(lower), 256):
            tile = lower[rows, columns]
            if rows == columns:
                tile = np.tril(tile) + np.tril(tile, -1).conj().T
            if rows.start >= columns.start:
                packed[rows, columns] = tile.real + tile.imag
                packed[columns, rows] = (tile.real - tile.imag).T
    return packed


def unpack(packed: Array, columns: slice, is_complex: bool) -> Array:
    """Return some columns of the Hermitian matrix."""
    if not is_complex:
        return packed[:, columns]
    return np.asarray((0.5 + 0.5j) * packed[:, columns] + (0.5 - 0.5j) * packed[columns].T)


def multiply(packed: Array, vectors: Array) -> Array:
    """Multiply (size, vectors) by the Hermitian matrix."""
    if not np.iscomplexobj(vectors):
        return np.asarray(packed @ vectors)
    count = vectors.shape[1]
    planes = np.ascontiguousarray(np.concatenate([vectors.real.T, vectors.imag.T]), packed.dtype)
    if count > _FEW:
        straight, crossed = planes @ packed.T, planes @ packed
    else:
        straight, crossed = np.zeros_like(planes), np.zeros_like(planes)
        _both_products(packed, planes, straight, crossed)
    even, odd = straight + crossed, straight - crossed
    return np.asarray(0.5 * (even[:count] - odd[count:] + 1j * (even[count:] + odd[:count])).T)


@compiled
def _both_products(matrix: Array, planes: Array, straight: Array, crossed: Array) -> None:
    """M v and M^T v for every plane v, in one pass over M. Four rows share each load and store."""
    size, zero = len(matrix), matrix.dtype.type(0)
    for row in range(0, size - 3, 4):
        a, b, c, d = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for plane in range(len(planes)):
            vector, out = planes[plane], crossed[plane]
            at_a, at_b, at_c, at_d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
            sum_a = sum_b = sum_c = sum_d = zero
            for n in range(size):
                sum_a += a[n] * vector[n]
                sum_b += b[n] * vector[n]
                sum_c += c[n] * vector[n]
                sum_d += d[n] * vector[n]
                out[n] += a[n] * at_a + b[n] * at_b + c[n] * at_c + d[n] * at_d
            straight[plane, row], straight[plane, row + 1] = sum_a, sum_b
            straight[plane, row + 2], straight[plane, row + 3] = sum_c, sum_d
    for row in range(size - size % 4, size):
        for plane in range(len(planes)):
            for n in range(size):
                straight[plane, row] += matrix[row, n] * planes[plane, n]
                crossed[plane, n] += matrix[row, n] * planes[plane, row]
