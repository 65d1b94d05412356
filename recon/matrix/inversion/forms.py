"""A prepared pseudo-inverse R of a matrix A, stored either explicitly or as the inverse Gram matrix."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress, silent
from recon.matrix.inversion import hermitian
from recon.matrix.inversion.operators import ALL, Operator, spans

_MAPPING = "Computing the maps"


class Factorised(ABC):
    """A pseudo-inverse R that is ready to be applied."""

    singular_values: Array | None = None
    kept: int | None = None

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    @abstractmethod
    def apply(self, data: Array) -> Array:
        """Multiply data (rows, vectors) by R, giving (unknowns, vectors)."""

    @abstractmethod
    def rows(self, unknowns: slice = ALL) -> Array:
        """Return the rows of R for these unknowns."""

    def maps(self, progress: Progress = silent) -> tuple[Array, Array]:
        """Return the diagonal of R A, and each unknown's standard deviation under unit white noise."""
        count = self.operator.shape[1]
        response, noise = np.empty(count), np.empty(count)
        for unknowns in spans(count, 256):
            progress(_MAPPING, unknowns.start / count)
            rows = self.rows(unknowns)
            response[unknowns] = np.einsum("ij,ji->i", rows, self.operator.block(ALL, unknowns)).real
            noise[unknowns] = np.linalg.norm(rows, axis=1)
        return response, noise


class Explicit(Factorised):
    """A pseudo-inverse that is stored as a dense matrix."""

    def __init__(self, operator: Operator, matrix: Array) -> None:
        super().__init__(operator)
        self._matrix = matrix

    def apply(self, data: Array) -> Array:
        return np.asarray(self._matrix @ data)

    def rows(self, unknowns: slice = ALL) -> Array:
        return self._matrix[unknowns]


class GramInverse(Protocol):
    def apply(self, vectors: Array) -> Array: ...

    def columns(self, columns: slice) -> Array: ...


class InMemory:
    """An inverse Gram matrix, packed by `hermitian.pack`."""

    def __init__(self, packed: Array, is_complex: bool) -> None:
        self._packed, self._is_complex = packed, is_complex

    def apply(self, vectors: Array) -> Array:
        return hermitian.multiply(self._packed, vectors)

    def columns(self, columns: slice) -> Array:
        return hermitian.unpack(self._packed, columns, self._is_complex)


class Normal(Factorised):
    """A pseudo-inverse that is stored as the inverse Gram matrix K.

    R is K A^H or, if underdetermined, A^H K. Forming that product would take longer than finding K, and
    its size would grow with the number of rows.
    """

    def __init__(self, operator: Operator, inverse: GramInverse, weight: float | None) -> None:
        """Give `weight` if K is exactly the inverse of (Gram + weight I), and None if it is truncated."""
        super().__init__(operator)
        self.inverse, self._weight = inverse, weight

    def apply(self, data: Array) -> Array:
        if self.operator.is_tall:
            return self.inverse.apply(self.operator.adjoint(data))
        return self.operator.adjoint(self.inverse.apply(data))

    def rows(self, unknowns: slice = ALL) -> Array:
        if self.operator.is_tall:
            return self.operator.forward(self.inverse.columns(unknowns)).conj().T
        return self.inverse.apply(self.operator.block(ALL, unknowns)).conj().T

    def maps(self, progress: Progress = silent) -> tuple[Array, Array]:
        if not self.operator.is_tall or self._weight is None:
            return super().maps(progress)
        # R A = 1 - weight K, and R R^H = K - weight K^2.
        count = self.operator.shape[1]
        diagonal, squares = np.empty(count), np.empty(count)
        for unknowns in spans(count, 256):
            progress(_MAPPING, unknowns.start / count)
            columns = self.inverse.columns(unknowns)
            diagonal[unknowns] = columns[unknowns].diagonal().real
            squares[unknowns] = np.square(np.abs(columns), dtype=float).sum(axis=0)
        return 1 - self._weight * diagonal, np.sqrt(np.maximum(diagonal - self._weight * squares, 0))
