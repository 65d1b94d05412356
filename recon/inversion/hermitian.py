"""A Hermitian matrix held as one real matrix: half the bytes, and so half the time for a product.

Its real part is symmetric and its imaginary part antisymmetric, so their sum M loses nothing, and the
matrix is (1 + i) / 2 M + (1 - i) / 2 M^T.
"""

import numpy as np

from recon.arrays import Array
from recon.compiled import compiled
from recon.inversion.operators import spans

# With more vectors than this, arithmetic sets the pace, and BLAS does it better.
_FEW = 8


def pack(lower: Array) -> Array:
    """From a matrix of which only the lower triangle counts."""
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
    """Some columns of the matrix."""
    if not is_complex:
        return packed[:, columns]
    return np.asarray((0.5 + 0.5j) * packed[:, columns] + (0.5 - 0.5j) * packed[columns].T)


def multiply(packed: Array, vectors: Array) -> Array:
    if not np.iscomplexobj(vectors):
        return np.asarray(packed @ vectors)
    count = vectors.shape[1]
    planes = np.ascontiguousarray(np.concatenate([vectors.real.T, vectors.imag.T]), packed.dtype)
    if count > _FEW:
        straight, crossed = planes @ packed.T, planes @ packed
    else:
        straight, crossed = np.empty_like(planes), np.zeros_like(planes)
        _both_products(packed, planes, straight, crossed)
    even, odd = straight + crossed, straight - crossed
    return np.asarray(0.5 * (even[:count] - odd[count:] + 1j * (even[count:] + odd[:count])).T)


@compiled
def _both_products(matrix: Array, planes: Array, straight: Array, crossed: Array) -> None:
    """M v and M^T v for every plane v, two at a time, in one pass over M."""
    for row in range(len(matrix)):
        entries = matrix[row]
        for plane in range(0, len(planes), 2):
            first, second, first_out, second_out = (
                planes[plane], planes[plane + 1], crossed[plane], crossed[plane + 1],
            )  # fmt: skip
            first_weight, second_weight = first[row], second[row]
            first_sum = second_sum = matrix.dtype.type(0)
            for n in range(len(entries)):
                entry = entries[n]
                first_sum += entry * first[n]
                second_sum += entry * second[n]
                first_out[n] += entry * first_weight
                second_out[n] += entry * second_weight
            straight[plane, row], straight[plane + 1, row] = first_sum, second_sum
