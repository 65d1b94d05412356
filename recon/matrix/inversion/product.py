"""A fast real matrix-vector product. It is limited by memory, so a large matrix is stored as int16."""

import copy
from typing import Self

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.compiled import compiled
from recon.core.integer_product import BATCH, LANES, integer_dots

# A smaller matrix fits into the processor's cache without quantisation.
_LEAST_BYTES = 2**20
_FULL_SCALE = 32767
_CHUNK = 256


class MatrixProduct:
    """Multiplies vectors by a fixed matrix. `typical`, each entry's usual size, guides the quantisation."""

    def __init__(self, matrix: Array, typical: Array) -> None:
        is_small = matrix.size * 4 < _LEAST_BYTES or len(matrix) < BATCH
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
        self._vector = np.zeros(self._weights.shape[1], np.int16)

    def run(self, vector: Array) -> Image:
        """Return the product as a new array."""
        if self._exact is not None:
            product: Image = self._exact @ vector
            return product
        out = np.empty(len(self._weights), np.float32)
        _multiply(self._weights, self._row_scales, vector * self._vector_scale, self._vector, out)
        return out

    def twin(self) -> Self:
        """Return a copy for another thread, which shares the matrix and has its own buffer."""
        twin = copy.copy(self)
        if self._exact is None:
            twin._vector = self._vector.copy()
        return twin


@compiled
def _multiply(weights: Array, row_scales: Array, vector: Array, integers: Array, out: Array) -> None:
    scale = max(np.abs(vector).max(), 1e-30) / _FULL_SCALE
    for n in range(len(vector)):
        integers[n] = np.rint(vector[n] / scale)
    for batch in range(0, len(out), BATCH):
        row = min(batch, len(out) - BATCH)
        integer_dots(weights, row * weights.shape[1], weights.shape[1], integers, out, row)
    for row in range(len(out)):
        out[row] *= row_scales[row] * scale
