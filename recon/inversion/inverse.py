"""The matrix that minimises |A c - b|^2 + lambda |c|^2 for every b."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from recon.arrays import Array
from recon.cache import Arrays, cached
from recon.errors import InputError
from recon.inversion.settings import Inversion
from recon.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Inverse:
    matrix: Array
    """(unknowns, rows)."""
    singular_values: Array | None = None
    kept: int | None = None


def absolute_lambda(matrix: Array, relative: float) -> float:
    """As in MPIReco: relative to the mean of the Gram matrix's diagonal."""
    return relative * float(np.square(np.linalg.norm(matrix, axis=1), dtype=float).sum() / matrix.shape[1])


def invert(
    matrix: Array, relative_lambda: float, settings: Inversion, progress: Progress = silent
) -> Inverse:
    weight = absolute_lambda(matrix, relative_lambda)
    if settings.factorisation == "cholesky":
        progress("Inverting the matrix", 0.0)
        return Inverse(cached("cholesky", [matrix, weight], lambda: _by_cholesky(matrix, weight))["inverse"])
    progress("Decomposing the matrix", 0.0)
    factors = cached("svd", [matrix], lambda: _decompose(matrix))
    progress("Weighting the singular values", 0.0)
    values = factors["values"]
    # Values at the level of rounding are never worth inverting.
    floor = values[0] * max(1 / (settings.condition or np.inf), 10 * np.finfo(values.dtype).eps)
    kept = min(int(np.count_nonzero(values >= floor)), settings.rank or len(values))
    filtered = (values[:kept] / (values[:kept].astype(float) ** 2 + weight)).astype(values.dtype)
    return Inverse(
        (factors["right"][:kept].conj().T * filtered) @ factors["left"][:, :kept].conj().T, values, kept
    )


def _decompose(matrix: Array) -> Arrays:
    left, values, right = scipy.linalg.svd(matrix, full_matrices=False)
    return {"left": left, "values": values, "right": right}


def _by_cholesky(matrix: Array, weight: float) -> Arrays:
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.conj().T
    gram = tall.conj().T @ tall
    gram[np.diag_indices_from(gram)] += weight
    try:
        factor = scipy.linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    except scipy.linalg.LinAlgError as error:
        raise InputError(
            "The matrix is too ill-conditioned for Cholesky. Raise --lambda, or set "
            'recon.inversion.factorisation to "svd".'
        ) from error
    solved = scipy.linalg.cho_solve(factor, tall.T, check_finite=False)
    return {"inverse": solved.conj() if tall is matrix else solved.T}
