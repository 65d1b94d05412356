"""A sparse matrix times a signal, for rows that hold short runs of neighbouring samples."""

import numpy as np
import scipy.sparse as sparse

from recon.arrays import Array
from recon.compiled import compiled


class SparseProduct:
    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.sum_duplicates()
        # Unsigned indices spare Numba its check for negative ones.
        self._starts = matrix.indptr.astype(np.uint32)
        self._columns = matrix.indices.astype(np.uint32)
        self._weights = matrix.data.astype(np.float32)

    def run(self, signal: Array, out: Array) -> None:
        _multiply(self._starts, self._columns, self._weights, signal, out)


@compiled
def _multiply(starts: Array, columns: Array, weights: Array, signal: Array, out: Array) -> None:
    for row in range(len(out)):
        total = np.float32(0)
        for n in range(starts[row], starts[row + 1]):
            total += weights[n] * signal[columns[n]]
        out[row] = total
