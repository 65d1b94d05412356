"""The pseudo-inverse of a dense matrix from the Cholesky factor of its smaller Gram matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from recon.core.arrays import Array
from recon.core.cache import LIMIT_BYTES, Arrays, cached
from recon.core.progress import Progress
from recon.matrix.inversion import lapack
from recon.matrix.inversion.operators import adjoint_times, spans

# A smaller Gram matrix is computed in less time than its cache key.
_LEAST_CACHED = 512
_CHUNK = 2048
_TEST_IMAGES = 4


class NormalEquations:
    """The Gram matrix T^H T, where T is whichever of a matrix and its adjoint is tall.

    It does not depend on lambda, so it is computed once and cached on disk. All arithmetic is done in the
    type `kind`, to which the matrix is converted a few rows at a time.
    """

    def __init__(self, matrix: Array, kind: np.dtype[Any], progress: Progress) -> None:
        self._matrix, self._kind = matrix, kind
        self._is_tall = len(matrix) >= matrix.shape[1]
        size = min(matrix.shape)

        def build() -> Arrays:
            gram = np.zeros((size, size), kind, order="F")
            for done, _, rows in self._chunks():
                progress("Building the Gram matrix", done)
                lapack.add_gram(gram, rows.conj().T)
            return {"gram": gram}

        is_cached = size >= _LEAST_CACHED and size**2 * kind.itemsize < LIMIT_BYTES / 6
        self._gram = (cached("gram", [matrix, kind], build) if is_cached else build())["gram"]

    def inverse(self, weight: float, tolerance: float, progress: Progress) -> Array:
        """Return the pseudo-inverse (unknowns, rows) for the absolute lambda `weight`.

        Raises `LinAlgError` if rounding would change an image by more than the fraction `tolerance`.
        """
        progress("Inverting the matrix", 0.0)
        factor = self._gram.copy("F")
        factor[np.diag_indices_from(factor)] += weight
        lapack.cholesky(factor)
        if not self._error(factor, weight) <= tolerance:
            raise LinAlgError("rounding swamps the solution")
        inverse = np.empty(self._matrix.shape[::-1], np.result_type(self._matrix, np.float32))
        for done, span, rows in self._chunks():
            progress("Inverting the matrix", done)
            solved = _solve(factor, rows.conj().T)
            if self._is_tall:
                inverse[:, span] = solved
            else:
                inverse[span] = solved.conj().T
        return inverse

    def singular_values(self, progress: Progress) -> Array:
        """Return the descending singular values. Those below sqrt(eps) times the greatest are noise."""
        progress("Computing the singular values", 0.0)
        squares = lapack.eigenvalues(self._gram.copy("F"), vectors=False)
        return np.asarray(np.sqrt(np.maximum(squares[::-1], 0)))

    def _chunks(self) -> Iterator[tuple[float, slice, Array]]:
        """Yield T in groups of rows: the fraction done, their place, and their values in C order."""
        count = max(self._matrix.shape)
        for span in spans(count, _CHUNK):
            rows = self._matrix[span] if self._is_tall else self._matrix[:, span].conj().T
            yield span.start / count, span, np.array(rows, self._kind, order="C")

    def _error(self, factor: Array, weight: float) -> float:
        """Solve problems with known answers, because Cholesky can succeed and still be inaccurate.

        For any y, the data A A^H y + weight y have the solution A^H y. With y taken from a first solve,
        that solution has all the detail that the matrix resolves.
        """
        noise = np.random.default_rng(0).standard_normal((self._matrix.shape[1], _TEST_IMAGES))
        images = (1 + noise).astype(self._kind)
        if self._is_tall:
            known = self._adjoint(dual := self._forward(_solve(factor, images)))
            found = _solve(factor, self._adjoint(self._forward(known) + weight * dual))
        else:
            known = self._adjoint(dual := _solve(factor, self._forward(images)))
            found = self._adjoint(_solve(factor, self._forward(known) + weight * dual))
        return float(np.linalg.norm(found - known) / (np.linalg.norm(known) or 1.0))

    def _forward(self, images: Array) -> Array:
        return np.concatenate([self._matrix[span] @ images for span in spans(len(self._matrix), 256)])

    def _adjoint(self, data: Array) -> Array:
        parts = (adjoint_times(self._matrix[span], data[span]) for span in spans(len(self._matrix), 256))
        return np.asarray(sum(parts))


def _solve(factor: Array, values: Array) -> Array:
    """Return (L L^H)^-1 values as a new array, for the Cholesky factor L."""
    solved = np.array(values, factor.dtype, order="F")
    lapack.divide(solved, factor, lower=True, adjoint=False, from_left=True)
    lapack.divide(solved, factor, lower=True, adjoint=True, from_left=True)
    return solved
