"""A fast real matrix-vector product. It is limited by memory, so a large matrix is stored as int16."""

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.compiled import compiled
from recon.core.integer_product import BATCH, LANES, integer_dots

# A smaller matrix fits into the processor's cache without quantisation.
_LEAST_BYTES = 2**20
_FULL_SCALE = 32767
_CHUNK = 256


class MatrixProduct:
    """Multiplies vectors by a fixed matrix. `typical`, each entry's usual size, guides the quantisation.

    `sharers` is how many matrices of this size are used for each frame, and so share the cache.
    """

    def __init__(self, matrix: Array, typical: Array, sharers: int = 1) -> None:
        is_small = matrix.size * 4 * sharers < _LEAST_BYTES or len(matrix) < BATCH
        self._exact = np.ascontiguousarray(matrix, np.float32) if is_small else None
        if self._exact is not None:
            return
        rows, columns = matrix.shape
        # Large vector entries tend to have small weights, so the scaling is shared between both.
        strengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix, dtype=float))
        useful = (strengths > 0) & (typical > 0)
        balance = np.zeros(columns, np.float32)
        balance[useful] = np.sqrt(typical[useful] / strengths[useful])
        self._vector_scale = np.divide(1, balance, out=np.zeros_like(balance), where=useful)
        self._weights = np.zeros((rows, -(-columns // LANES) * LANES), np.int16)
        self._row_scales = np.empty(rows, np.float32)
        for start in range(0, rows, _CHUNK):
            block = matrix[start : start + _CHUNK] * balance
            scales = np.maximum(np.abs(block).max(axis=1), 1e-30) / (_FULL_SCALE - 1)
            # Each rounding error is carried into the next weight, so that they cancel on a smooth raw image.
            sums = np.rint(np.cumsum(block / scales[:, None], axis=1, dtype=float))
            self._weights[start : start + _CHUNK, :columns] = np.diff(sums, prepend=0)
            self._row_scales[start : start + _CHUNK] = scales

    def run(self, vector: Array) -> Image:
        """Return the product with a vector, or with each of (vectors, columns), as a new array.

        A vector's product is the same to the last bit, whichever others come with it.
        """
        if self._exact is not None:
            product: Image = (
                self._exact @ vector if vector.ndim == 1 else (self._exact @ vector[..., None])[..., 0]
            )
            return product
        vectors = (vector * self._vector_scale).reshape(-1, vector.shape[-1])
        out = np.empty((len(vectors), len(self._weights)), np.float32)
        _multiply(self._weights, self._row_scales, vectors, out)
        return out.reshape(*vector.shape[:-1], -1)


@compiled
def _multiply(weights: Array, row_scales: Array, vectors: Array, out: Array) -> None:
    rows, length = weights.shape
    integers, scales = np.zeros((len(vectors), length), np.int16), np.empty(len(vectors))
    for which in range(len(vectors)):
        vector, rounded = vectors[which], integers[which]
        # The bits of floats without their sign are in the order of size, and that search is vectorised.
        bits, largest = vector.view(np.int32), np.zeros(1, np.int32)
        most = np.int32(0)
        for n in range(len(bits)):
            most = max(most, np.int32(bits[n] & 0x7FFFFFFF))
        largest[0] = most
        peak = largest.view(np.float32)[0]
        scales[which] = (1e-30 if peak < 1e-30 else peak) / _FULL_SCALE
        factor = np.float32(1 / scales[which])
        for n in range(len(vector)):
            rounded[n] = np.int32(np.rint(vector[n] * factor))
    # A few rows stay in the cache while all vectors pass them, so the matrix is read once.
    for batch in range(0, rows, BATCH):
        row = min(batch, rows - BATCH)
        for which in range(len(vectors)):
            integer_dots(weights, row * length, length, integers[which], out, which * rows + row)
    for which in range(len(vectors)):
        scale = np.float32(scales[which])
        for row in range(rows):
            out[which, row] = out[which, row] * np.float64(row_scales[row]) * scale
