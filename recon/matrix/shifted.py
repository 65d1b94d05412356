"""The joint system matrix of a multi-patch scan, applied patch by patch and never stored."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.matrix.correlation import Correlation
from recon.matrix.inversion.inverse import absolute_lambda
from recon.matrix.inversion.memory import check_free


@dataclass(frozen=True, eq=False)
class Copies:
    """One patch's matrix, and the places to which it is moved."""

    matrix: Array
    """(rows, unknowns of a patch)."""
    columns: Array
    """(patches, unknowns of a patch): which of the joint matrix's columns they are. They form a box."""


class ShiftedMatrix:
    """A matrix whose rows are those of a few small matrices, each repeated in other columns.

    The rows run through the parts, within a part through its patches, and then through the part's own rows.
    The unknowns are a flat volume of the shape `volume`, such as (tracers, z, y, x).
    """

    def __init__(self, parts: Sequence[Copies], volume: tuple[int, ...]) -> None:
        self.parts, self.volume, self.dtype = parts, volume, parts[0].matrix.dtype
        self.shape = sum(len(part.matrix) * len(part.columns) for part in parts), math.prod(volume)
        self._correlations: dict[Copies, Correlation] = {}
        for part in parts if self.dtype.kind == "f" else ():
            if (correlation := Correlation(part.matrix, part.columns, volume)).is_faster:
                self._correlations[part] = correlation

    @property
    def mean_column_energy(self) -> float:
        """|A|_F^2 over the number of unknowns, which a relative lambda is multiplied by."""
        energies = (absolute_lambda(part.matrix, 1.0) * part.columns.size for part in self.parts)
        return sum(energies) / self.shape[1]

    def map(self, change: Callable[[Array], Array]) -> "ShiftedMatrix":
        """Return a copy in which `change` has been applied to each small matrix."""
        parts = [Copies(np.ascontiguousarray(change(part.matrix)), part.columns) for part in self.parts]
        return ShiftedMatrix(parts, self.volume)

    def split(self, data: Array) -> Iterator[tuple[Copies, Array]]:
        """Yield each part with a view of its share of `data` (rows, ...), as (patches, its rows, ...)."""
        start = 0
        for part in self.parts:
            stop = start + len(part.columns) * len(part.matrix)
            yield part, data[start:stop].reshape(len(part.columns), len(part.matrix), *data.shape[1:])
            start = stop

    def forward(self, unknowns: Array) -> Array:
        """Return A x, (rows,), for x of (unknowns,)."""
        data = np.empty(self.shape[0], np.result_type(self.dtype, unknowns))
        for part, values in self.split(data):
            if correlation := self._correlations.get(part):
                values[...] = correlation.forward(unknowns)
            else:
                values[...] = unknowns.take(part.columns) @ part.matrix.T
        return data

    def adjoint(self, data: Array) -> Array:
        """Return A^H b, (unknowns,), for b of (rows,)."""
        total = np.zeros(self.shape[1], np.result_type(self.dtype, data))
        for part, values in self.split(data.conj()):
            if correlation := self._correlations.get(part):
                correlation.add_adjoint(values, total)
            else:
                add_at(total, part.columns, values @ part.matrix)
        return total.conj()

    def dense(self) -> Array:
        """Write the whole matrix out. Raise `InputError` if it could not be factorised in memory."""
        rows, unknowns = self.shape
        check_free(
            6 * self.dtype.itemsize * rows * unknowns,
            f"The joint matrix of all patches, {rows:,} x {unknowns:,},",
            "Use --method cg or kaczmarz with a number for --lambda: they solve it without storing it.",
        )
        matrix = np.zeros(self.shape, self.dtype)
        for part, blocks in self.split(matrix):
            for block, columns in zip(blocks, part.columns, strict=True):
                block[:, columns] = part.matrix
        return matrix


Matrix = Array | ShiftedMatrix


def as_dense(matrix: Matrix) -> Array:
    """Return the matrix as an array."""
    return matrix.dense() if isinstance(matrix, ShiftedMatrix) else matrix


@compiled
def add_at(total: Array, columns: Array, values: Array) -> None:
    """Add `values` to `total` at `columns`. Both are (patches, unknowns of a patch)."""
    for patch in range(len(columns)):
        for n in range(columns.shape[1]):
            total[columns[patch, n]] += values[patch, n]
