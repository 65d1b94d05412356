"""Compute the Tikhonov-regularised pseudo-inverse of a dense matrix."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import cached
from recon.core.progress import Progress, silent
from recon.matrix.inversion.factorisations import factorise
from recon.matrix.inversion.operators import Dense
from recon.matrix.inversion.settings import Inversion


@dataclass(frozen=True, eq=False)
class Inverse:
    matrix: Array
    """(unknowns, rows), of the type of the matrix that was inverted."""
    singular_values: Array | None = None
    kept: int | None = None


def absolute_lambda(matrix: Array, relative: float) -> float:
    """Convert a lambda that is relative to the mean of the Gram matrix's diagonal, as in MPIReco."""
    return relative * Dense(matrix).energy / int(matrix.shape[1])


def invert(
    matrix: Array, relative_lambda: float, settings: Inversion, progress: Progress = silent
) -> Inverse:
    """Return the matrix that maps any b to the c that minimises |A c - b|^2 + lambda |c|^2."""
    name = "svd" if settings.factorisation == "auto" else settings.factorisation
    working = np.result_type(matrix, np.float64 if settings.precision == "double" else np.float32)
    operator = Dense(matrix.astype(working, copy=False), cache=name != "cholesky")
    weight, returned = relative_lambda * operator.energy / matrix.shape[1], np.result_type(matrix, np.float32)

    def multiplied_out() -> Inverse:
        result = factorise(operator, weight, name, settings, progress)
        return Inverse(np.ascontiguousarray(result.rows(), returned), result.singular_values, result.kept)

    if name != "cholesky":
        return multiplied_out()
    return Inverse(
        cached(name, [matrix, weight, working], lambda: {"inverse": multiplied_out().matrix})["inverse"]
    )
