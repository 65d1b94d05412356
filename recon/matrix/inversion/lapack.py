"""Call SciPy's LAPACK without holding the GIL, which SciPy's own Python wrappers do hold.

All matrices are in Fortran order, and are overwritten.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import cython_blas, cython_lapack

from recon.core.arrays import Array

_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}


@cache
def _routine(name: str, arguments: int) -> Any:
    capsule = (cython_lapack.__pyx_capi__ | cython_blas.__pyx_capi__)[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address_of(capsule, name_of(capsule)))


def _call(name: str, like: Array, *arguments: Array | int | bytes) -> None:
    held = [np.array(a, np.intc) if isinstance(a, int) else np.asarray(a) for a in arguments]
    if not all(array.flags.f_contiguous and array.flags.writeable for array in held):
        raise ValueError("LAPACK needs writeable arrays in Fortran order")
    _routine(_PREFIXES[like.dtype.char] + name, len(held))(*(array.ctypes.data for array in held))


def _checked(name: str, like: Array, *arguments: Array | int | bytes) -> None:
    status = np.zeros(1, np.intc)
    _call(name, like, *arguments, status)
    if status[0]:
        raise LinAlgError(f"{name} ended with status {status[0]}")


def _room(answer: Array) -> Array:
    """Allocate the workspace that a query asked for, plus a margin for single-precision rounding."""
    return np.empty(int(answer[0].real * 1.000001) + 1, answer.dtype)


def svd(tall: Array) -> tuple[Array, Array, Array]:
    """Return U, the singular values and V^H of a tall matrix."""
    rows, columns = tall.shape
    left, right = np.empty_like(tall), np.empty((columns, columns), tall.dtype, order="F")
    values, integers = np.empty(columns, tall.real.dtype), np.empty(8 * columns, np.intc)
    real_room = columns * max(5 * columns + 7, 2 * (rows + columns) + 1)
    rest = [np.empty(real_room, values.dtype), integers] if np.iscomplexobj(tall) else [integers]
    problem = b"S", rows, columns, tall, rows, values, left, rows, right, columns
    _checked("gesdd", tall, *problem, answer := np.zeros(1, tall.dtype), -1, *rest)
    _checked("gesdd", tall, *problem, work := _room(answer), len(work), *rest)
    return left, values, right


def eigenvalues(lower: Array, vectors: bool) -> Array:
    """Return a Hermitian matrix's ascending eigenvalues. With `vectors`, it becomes its eigenvectors."""
    size, real = len(lower), lower.real.dtype
    name, kinds = ("heevd", [lower.dtype, real]) if np.iscomplexobj(lower) else ("syevd", [real])
    values, answers = np.empty(size, real), [np.zeros(1, kind) for kind in (*kinds, np.dtype(np.intc))]
    problem = b"V" if vectors else b"N", b"L", size, lower, size, values
    queries: list[Any] = [part for answer in answers for part in (answer, -1)]
    _checked(name, lower, *problem, *queries)
    # LAPACK asks for too little workspace for its blocked back-transformation, which is much faster.
    answers[0] += 128 * (size + 64)
    rooms: list[Any] = [part for room in map(_room, answers) for part in (room, len(room))]
    _checked(name, lower, *problem, *rooms)
    return values


def qr(tall: Array) -> Array:
    """Return R of the QR factorisation, and overwrite the matrix with Q."""
    rows, columns = tall.shape
    scales, work = np.empty(columns, tall.dtype), np.empty(128 * columns, tall.dtype)
    _checked("geqrf", tall, rows, columns, tall, rows, scales, work, len(work))
    upper = np.tril(tall[:columns].T).T
    name = "ungqr" if np.iscomplexobj(tall) else "orgqr"
    _checked(name, tall, rows, columns, columns, tall, rows, scales, work, len(work))
    return np.asfortranarray(upper)


def add_gram(lower: Array, columns: Array) -> None:
    """Add columns @ columns^H to the lower triangle of a Hermitian matrix."""
    if columns.dtype != lower.dtype:
        raise ValueError("LAPACK needs arrays of one type")
    name, one = "herk" if np.iscomplexobj(lower) else "syrk", np.ones(1, lower.real.dtype)
    _call(name, lower, b"L", b"N", *columns.shape, one, columns, len(columns), one, lower, len(lower))


def cholesky(lower: Array) -> None:
    """Overwrite the lower triangle with the Cholesky factor L, where the matrix is L L^H."""
    _checked("potrf", lower, b"L", len(lower), lower, len(lower))


def invert_from_cholesky(lower: Array) -> None:
    """Overwrite the Cholesky factor L with the lower triangle of the inverse of L L^H."""
    _checked("potri", lower, b"L", len(lower), lower, len(lower))


def divide(values: Array, triangle: Array, *, lower: bool, adjoint: bool, from_left: bool) -> None:
    """Multiply `values` by the inverse of a triangular matrix, or of its adjoint."""
    if values.dtype != triangle.dtype:
        raise ValueError("LAPACK needs arrays of one type")
    flags = b"L" if from_left else b"R", b"L" if lower else b"U", b"C" if adjoint else b"N", b"N"
    one = np.ones(1, values.dtype)
    _call("trsm", values, *flags, *values.shape, one, triangle, len(triangle), values, len(values))
