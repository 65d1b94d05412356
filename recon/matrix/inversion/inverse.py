"""Compute the Tikhonov-regularised pseudo-inverse of a dense matrix."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from recon.core.arrays import Array
from recon.core.progress import Progress, silent
from recon.matrix.inversion import memory
from recon.matrix.inversion.factorisations import WORST_ERROR, factorise, ill_conditioned
from recon.matrix.inversion.normal_equations import NormalEquations
from recon.matrix.inversion.operators import Dense
from recon.matrix.inversion.settings import Inversion

# The relative error of an image up to which "auto" prefers Cholesky to the SVD.
_UNNOTICED_ERROR = 3e-4


@dataclass(frozen=True, eq=False)
class Inverse:
    matrix: Array
    """(unknowns, rows), of the type of the matrix that was inverted."""
    singular_values: Array | None = None
    kept: int | None = None


def absolute_lambda(matrix: Array, relative: float) -> float:
    """Convert a lambda that is relative to the mean of the Gram matrix's diagonal, as in MPIReco."""
    return relative * Dense(matrix).energy / int(matrix.shape[1])


def tries_cholesky(settings: Inversion, weight: float) -> bool:
    """Return whether an inversion with these settings and this lambda begins with Cholesky."""
    is_free = settings.factorisation == "auto" and weight > 0 and not settings.truncates
    return is_free or settings.factorisation == "cholesky"


def invert(
    matrix: Array, relative_lambda: float, settings: Inversion, progress: Progress = silent
) -> Inverse:
    """Return the matrix that maps any b to the c that minimises |A c - b|^2 + lambda |c|^2."""
    return Inverter(matrix).invert(absolute_lambda(matrix, relative_lambda), settings, progress)


class Inverter:
    """Inverts one matrix for any lambda. It keeps the Gram matrix, which does not depend on lambda."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._equations: dict[np.dtype[Any], NormalEquations] = {}

    def invert(self, weight: float, settings: Inversion, progress: Progress = silent) -> Inverse:
        """Return the pseudo-inverse for the absolute lambda `weight`.

        "auto" takes the first that is accurate of Cholesky, Cholesky in double precision, and the SVD.
        """
        least = np.float64 if settings.precision == "double" else np.float32
        working, double = (np.result_type(self.matrix, kind) for kind in (least, np.float64))
        if settings.factorisation == "cholesky" and self._fits(working, settings):
            try:
                return self._by_cholesky(working, weight, WORST_ERROR, progress)
            except LinAlgError as error:
                raise ill_conditioned("cholesky", working) from error
        if settings.factorisation == "auto" and tries_cholesky(settings, weight):
            for kind in dict.fromkeys((working, double)):
                if self._fits(kind, settings):
                    with suppress(LinAlgError):
                        return self._by_cholesky(kind, weight, _UNNOTICED_ERROR, progress)
        name = "svd" if settings.factorisation == "auto" else settings.factorisation
        operator = Dense(self.matrix.astype(working, copy=False), cache=name != "cholesky")
        result = factorise(operator, weight, name, settings, progress)
        inverse = np.ascontiguousarray(result.rows(), np.result_type(self.matrix, np.float32))
        return Inverse(inverse, result.singular_values, result.kept)

    def singular_values(self, progress: Progress = silent) -> Array:
        """Return the singular values in descending order, down to 1e-8 of the greatest."""
        double = np.result_type(self.matrix, np.float64)
        needed = 2 * min(self.matrix.shape) ** 2 * double.itemsize
        memory.check_free(needed, "Computing the singular values", "Use fewer rows or voxels.")
        equations = self._equations.get(double) or NormalEquations(self.matrix, double, progress)
        return equations.singular_values(progress)

    def _fits(self, kind: np.dtype[Any], settings: Inversion) -> bool:
        # The Gram matrix and its factor.
        return bool(2 * min(self.matrix.shape) ** 2 * kind.itemsize <= memory.budget_bytes(settings))

    def _by_cholesky(
        self, kind: np.dtype[Any], weight: float, tolerance: float, progress: Progress
    ) -> Inverse:
        if kind not in self._equations:
            self._equations[kind] = NormalEquations(self.matrix, kind, progress)
        return Inverse(self._equations[kind].inverse(weight, tolerance, progress))
