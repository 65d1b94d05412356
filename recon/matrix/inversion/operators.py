"""Matrices that are computed a block at a time, so that they need not fit into memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress, silent

ALL = slice(None)
BLOCK = 1024


def spans(count: int, size: int = BLOCK) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def adjoint_times(matrix: Array, values: Array) -> Array:
    """Return matrix^H @ values, without copying the matrix."""
    product: Array = (values.conj().T @ matrix).conj().T
    return product


class Operator(ABC):
    """A matrix A, given by its blocks. Vectors are columns, and subclasses may supply faster products."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    energy: float
    """The sum of all squared entries."""
    cache_key: tuple[object, ...] | None = None
    """All that the entries depend on. None keeps factorisations out of the cache."""

    @abstractmethod
    def block(self, rows: slice, columns: slice) -> Array:
        """Return a block of A. The caller must not modify it."""

    def dense(self, progress: Progress = silent) -> Array:
        matrix = np.empty(self.shape, self.dtype)
        for rows in spans(self.shape[0], 256):
            progress("Building the encoding matrix", rows.start / self.shape[0])
            matrix[rows] = self.block(rows, ALL)
        return matrix

    def forward(self, images: Array) -> Array:
        return np.concatenate([self.block(rows, ALL) @ images for rows in spans(self.shape[0], 256)])

    def adjoint(self, data: Array) -> Array:
        parts = (adjoint_times(self.block(rows, ALL), data[rows]) for rows in spans(self.shape[0], 256))
        return np.asarray(sum(parts))

    def gram(self, first: slice, second: slice) -> Array:
        """Return a block of A^H A, as a new array."""
        total: Any = 0
        for rows in spans(self.shape[0]):
            left = self.block(rows, first)
            total += left.conj().T @ (left if first == second else self.block(rows, second))
        return np.asarray(total)

    def row_gram(self, first: slice, second: slice) -> Array:
        """Return a block of A A^H, as a new array."""
        total: Any = 0
        for columns in spans(self.shape[1]):
            right = self.block(second, columns)
            total += (right if first == second else self.block(first, columns)) @ right.conj().T
        return np.asarray(total)

    @property
    def is_tall(self) -> bool:
        return self.shape[0] >= self.shape[1]

    def tall(self) -> "Operator":
        """Return A if it is overdetermined and otherwise A^H, whichever has the smaller Gram matrix."""
        return self if self.is_tall else _Adjoint(self)


class Dense(Operator):
    def __init__(self, matrix: Array, cache: bool = False) -> None:
        self._matrix, self.dtype = matrix, matrix.dtype
        self.shape = len(matrix), matrix.shape[1]
        self.energy = float(np.square(np.linalg.norm(matrix, axis=1), dtype=float).sum())
        self.cache_key = (matrix,) if cache else None

    def block(self, rows: slice, columns: slice) -> Array:
        return self._matrix[rows, columns]

    def forward(self, images: Array) -> Array:
        return np.asarray(self._matrix @ images)

    def adjoint(self, data: Array) -> Array:
        return adjoint_times(self._matrix, data)


class _Adjoint(Operator):
    def __init__(self, wide: Operator) -> None:
        self._wide, self.dtype, self.energy, self.cache_key = wide, wide.dtype, wide.energy, wide.cache_key
        self.shape = wide.shape[1], wide.shape[0]

    def block(self, rows: slice, columns: slice) -> Array:
        return self._wide.block(columns, rows).conj().T

    def forward(self, images: Array) -> Array:
        return self._wide.adjoint(images)

    def adjoint(self, data: Array) -> Array:
        return self._wide.forward(data)

    def gram(self, first: slice, second: slice) -> Array:
        return self._wide.row_gram(first, second)
