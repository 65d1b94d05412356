"""Solve min |A c - b|^2 + weight |c|^2 by SVD, QR, eigendecomposition or Cholesky.

Each factorises whichever of A and its adjoint is tall, so it serves over- and underdetermined problems.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from recon.core.arrays import Array
from recon.core.cache import LIMIT_BYTES, Arrays, cached
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.matrix.inversion import hermitian, lapack, memory
from recon.matrix.inversion.forms import Explicit, Factorised, GramInverse, InMemory, Normal
from recon.matrix.inversion.on_disk import DiskCholesky
from recon.matrix.inversion.operators import ALL, Operator, spans
from recon.matrix.inversion.settings import Inversion

# The largest relative error from rounding that a factorisation may cause.
WORST_ERROR = 0.02
_INVERTING = "Inverting the matrix"


class IllConditioned(InputError):
    """Rounding would spoil the result of this factorisation in this precision."""


def factorise(
    operator: Operator, weight: float, name: str, settings: Inversion, progress: Progress = silent
) -> Factorised:
    """Factorise the problem by the method `name`, with the absolute lambda `weight`."""
    tile = memory.tile_on_disk(operator, name, settings)
    try:
        if name == "cholesky":
            return _by_cholesky(operator, weight, tile, progress)
        if name == "qr":
            return _by_qr(operator, weight, progress)
        return (_by_svd if name == "svd" else _by_eigenvalues)(operator, weight, settings, progress)
    except LinAlgError as error:
        raise ill_conditioned(name, operator.dtype) from error


def ill_conditioned(name: str, kind: np.dtype[Any]) -> IllConditioned:
    """Return the error, with its cures, for a factorisation that rounding in the type `kind` spoils."""
    is_single = np.finfo(kind).bits == 32
    cures = ["Raise --lambda"] + ['set recon.inversion.precision to "double"'] * is_single
    cures.append(f'set recon.inversion.factorisation to "{"eigen" if name == "svd" else "svd"}"')
    return IllConditioned(
        f"The matrix is too ill-conditioned for the {name} factorisation in "
        f"{'single' if is_single else 'double'} precision. {', or '.join(cures)}."
    )


def singular_values(operator: Operator, settings: Inversion, progress: Progress = silent) -> Array | None:
    """Return the singular values in descending order, or None if the Gram matrix exceeds the memory.

    They come from the Gram matrix, so those below sqrt(eps) times the greatest are rounding noise.
    """
    if memory.needed_bytes(operator, "cholesky") > memory.budget_bytes(settings):
        return None

    def build() -> Arrays:
        gram = _gram(operator.tall(), 0.0, progress)
        progress("Computing the singular values", 0.0)
        return {"values": np.sqrt(np.maximum(lapack.eigenvalues(gram, vectors=False)[::-1], 0))}

    return _stored("spectrum", operator, build)["values"]


def count_kept(values: Array, settings: Inversion, rounding: float) -> int:
    """Count the singular values that truncation keeps. `rounding` is a floor, relative to the greatest."""
    floor = values[0] * max(1 / (settings.condition or np.inf), rounding)
    kept = min(int(np.count_nonzero(values >= floor)), settings.rank or len(values))
    if settings.energy is not None:
        energies = np.cumsum(np.square(values, dtype=float))
        kept = min(kept, int(np.searchsorted(energies, settings.energy * energies[-1])) + 1)
    return kept


def _stored(name: str, operator: Operator, build: Callable[[], Arrays], *key: object) -> Arrays:
    # One huge entry would push all others out of the cache.
    if operator.cache_key is None or memory.kept_bytes(operator, name) > LIMIT_BYTES / 6:
        return build()
    return cached(f"{name}-factors", [*operator.cache_key, *key], build)


def _in_columns(tall: Operator, progress: Progress, spare_rows: int = 0) -> Array:
    matrix = np.zeros((tall.shape[0] + spare_rows, tall.shape[1]), tall.dtype, order="F")
    for rows in spans(tall.shape[0], 256):
        progress("Building the matrix", rows.start / tall.shape[0])
        matrix[rows] = tall.block(rows, ALL)
    return matrix


def _gram(tall: Operator, weight: float, progress: Progress) -> Array:
    """Return the lower triangle of A^H A + weight I."""
    size = tall.shape[1]
    gram = np.zeros((size, size), tall.dtype, order="F")
    tiles = [
        (rows, columns) for columns in spans(size) for rows in spans(size) if rows.start >= columns.start
    ]
    for done, (rows, columns) in enumerate(tiles):
        progress("Building the Gram matrix", done / len(tiles))
        np.conjugate(tall.gram(columns, rows), out=gram[rows, columns].T)
    gram[np.diag_indices(size)] += weight
    return gram


def tall_svd(operator: Operator, progress: Progress = silent) -> tuple[Array, Array, Array]:
    """Compute the thin singular value decomposition of `operator.tall()`, while other threads go on.

    Returns U (long side, short side), the descending singular values, and V^H (short side, short side).
    They are cached on disk if the operator has a cache key.
    """

    def decompose() -> Arrays:
        matrix = _in_columns(operator.tall(), progress)
        progress("Decomposing the matrix", 0.0)
        return dict(zip(("left", "values", "right"), lapack.svd(matrix), strict=True))

    factors = _stored("svd", operator, decompose)
    return factors["left"], factors["values"], factors["right"]


def _by_svd(operator: Operator, weight: float, settings: Inversion, progress: Progress) -> Factorised:
    left, values, right = tall_svd(operator, progress)
    progress("Weighting the singular values", 0.0)
    kept = count_kept(values, settings, 10 * float(np.finfo(values.dtype).eps))
    filtered = (values[:kept] / (values[:kept].astype(float) ** 2 + weight)).astype(values.dtype)
    left, right = left[:, :kept], right[:kept] * filtered[:, None]
    result = Explicit(operator, right.conj().T @ left.conj().T if operator.is_tall else left @ right)
    result.singular_values, result.kept = values, kept
    return result


def _by_qr(operator: Operator, weight: float, progress: Progress) -> Factorised:
    rows, size = (tall := operator.tall()).shape

    def build() -> Arrays:
        # Tikhonov regularisation appends sqrt(weight) I to the rows.
        stacked = _in_columns(tall, progress, size if weight else 0)
        np.fill_diagonal(stacked[rows:], np.sqrt(weight))
        progress(_INVERTING, 0.0)
        upper = lapack.qr(stacked)
        pivots = np.abs(upper.diagonal())
        if pivots.min() <= pivots.max() * np.finfo(tall.dtype).eps / WORST_ERROR:
            raise LinAlgError("the matrix lacks full rank")
        progress(_INVERTING, 0.7)
        lapack.divide(stacked, upper, lower=False, adjoint=True, from_left=False)
        adjoint = stacked[:rows]
        if np.linalg.norm(adjoint, axis=0).max() * pivots.max() * np.finfo(tall.dtype).eps > WORST_ERROR:
            raise LinAlgError("the matrix nearly lacks full rank")
        return {"inverse": np.ascontiguousarray(adjoint.conj().T if operator.is_tall else adjoint)}

    return Explicit(operator, _stored("qr", operator, build, weight)["inverse"])


def _by_eigenvalues(operator: Operator, weight: float, settings: Inversion, progress: Progress) -> Factorised:
    def decompose() -> Arrays:
        vectors = _gram(operator.tall(), 0.0, progress)
        progress("Decomposing the Gram matrix", 0.0)
        return {"squares": lapack.eigenvalues(vectors, vectors=True), "vectors": vectors}

    factors = _stored("eigen", operator, decompose)
    progress("Weighting the eigenvalues", 0.0)
    squares = np.maximum(factors["squares"][::-1], 0)
    values = np.sqrt(squares)
    kept = count_kept(values, settings, 0.0)
    if squares[kept - 1] + weight <= squares[0] * np.finfo(squares.dtype).eps / WORST_ERROR:
        raise LinAlgError("rounding swamps the least eigenvalue")
    scaled = factors.pop("vectors")[:, -kept:]
    scaled /= np.sqrt(squares[:kept][::-1] + weight)
    inverse = InMemory(hermitian.pack(scaled @ scaled.conj().T), np.iscomplexobj(scaled))
    result = Normal(operator, inverse, weight if kept == len(values) else None)
    result.singular_values, result.kept = values, kept
    return result


def _by_cholesky(operator: Operator, weight: float, tile: int | None, progress: Progress) -> Factorised:
    tall, is_complex = operator.tall(), operator.dtype.kind == "c"

    def build() -> Arrays:
        gram = _gram(tall, weight, progress)
        progress(_INVERTING, 0.0)
        lapack.cholesky(gram)
        progress(_INVERTING, 0.35)
        lapack.invert_from_cholesky(gram)
        packed = hermitian.pack(gram)
        _check_accuracy(tall, weight, InMemory(packed, is_complex))
        return {"packed": packed}

    inverse: GramInverse
    if tile:
        inverse = DiskCholesky(tall, weight, tile, progress)
        _check_accuracy(tall, weight, inverse)
    else:
        inverse = InMemory(_stored("cholesky", operator, build, weight)["packed"], is_complex)
    return Normal(operator, inverse, weight)


def _check_accuracy(tall: Operator, weight: float, inverse: GramInverse) -> None:
    """Solve a problem with a known answer, because Cholesky can succeed and still be inaccurate."""
    known = (1 + np.random.default_rng(0).standard_normal((tall.shape[1], 1))).astype(tall.dtype)
    found = inverse.apply(tall.adjoint(tall.forward(known)) + weight * known)
    if not np.linalg.norm(found - known) <= WORST_ERROR * np.linalg.norm(known):
        raise LinAlgError("rounding swamps the solution")
