"""A matrix's rows, packed for Kaczmarz sweeps: one dense matrix, or small ones that are moved to patches."""

import numpy as np

from recon.core.arrays import Array
from recon.matrix.shifted import ShiftedMatrix, add_at
from recon.matrix.solvers.row_pass import BLOCK
from recon.matrix.solvers.sweep import aligned_zeros, combine_rows, row_blocks, sweep


class DenseRows:
    """The rows of an array.

    Data and multipliers are (problems, blocks, 4), and unknowns (problems, real and imaginary part, length).
    """

    def __init__(self, matrix: Array) -> None:
        self._blocks, self._grams = row_blocks(matrix)
        self.length: int = self._blocks.shape[2]

    def pack(self, values: Array) -> Array:
        """Pad real data (problems, rows) to whole blocks."""
        data = np.zeros((len(values), len(self._blocks), BLOCK), np.float32)
        data.reshape(len(values), -1)[:, : values.shape[1]] = values
        return data

    def sweep(self, weight: float, data: Array, multipliers: Array, unknowns: Array, back: bool) -> None:
        """Run one sweep in place."""
        sweep(self._blocks, self._grams, weight, data, multipliers, unknowns, back)

    def combine(self, factors: Array, out: Array) -> None:
        """Add `factors` (count, padded rows) times the rows to `out` (count, length), in double precision."""
        combine_rows(self._blocks.reshape(-1, self.length), factors, out)


class ShiftedRows:
    """The rows of a `ShiftedMatrix`, for one problem at a time. Each patch is swept on a copy of its voxels.

    A sweep gains little from a row that resembles the one before. So `is_rearranged` makes each patch's rows
    orthogonal, and visits the patches in a fixed, scattered order. Neither changes the minimum.
    """

    def __init__(self, matrix: ShiftedMatrix, is_rearranged: bool) -> None:
        self._matrix = matrix
        self._rotations = [_rotation(part.matrix) for part in matrix.parts] if is_rearranged else []
        self._parts = [
            (part, *row_blocks(self._rotations[index] @ part.matrix if is_rearranged else part.matrix))
            for index, part in enumerate(matrix.parts)
        ]
        self._reals = 1 + (matrix.dtype.kind == "c")
        self.length = matrix.shape[1]
        self._patches: list[tuple[int, Array, slice]] = []
        start = 0
        for index, (part, blocks, _) in enumerate(self._parts):
            for columns in part.columns:
                self._patches.append((index, columns, slice(start, start := start + len(blocks))))
        count = len(self._patches)
        self._order = np.random.default_rng(0).permutation(count) if is_rearranged else np.arange(count)

    def pack(self, values: Array) -> Array:
        """Pad each patch's real data to whole blocks."""
        packed = []
        for index, (_, own) in enumerate(self._matrix.split(values[0].view(self._matrix.dtype))):
            reals = (own @ self._rotations[index].T if self._rotations else own).view(np.float32)
            packed.append(np.pad(reals, ((0, 0), (0, -reals.shape[1] % BLOCK))).reshape(-1, BLOCK))
        return np.concatenate(packed)[None]

    def sweep(self, weight: float, data: Array, multipliers: Array, unknowns: Array, back: bool) -> None:
        """Run one sweep over all patches in place."""
        copies = [aligned_zeros(1, self._reals, blocks.shape[2]) for _, blocks, _ in self._parts]
        for patch in self._order[::-1] if back else self._order:
            index, columns, span = self._patches[patch]
            (_, blocks, grams), local = self._parts[index], copies[index]
            pairs = list(zip(unknowns[0], local[0, :, : len(columns)], strict=True))
            for whole, own in pairs:
                whole.take(columns, out=own, mode="clip")
            sweep(blocks, grams, weight, data[:, span], multipliers[:, span], local, back)
            for whole, own in pairs:
                whole[columns] = own

    def combine(self, factors: Array, out: Array) -> None:
        """Add `factors` (count, padded rows) times the rows to `out` (count, length), in double precision."""
        start = 0
        for part, blocks, _ in self._parts:
            rows = blocks.reshape(-1, blocks.shape[2])[:, : part.columns.shape[1]].astype(float)
            stop = start + len(part.columns) * len(rows)
            for own, total in zip(factors[:, start:stop], out, strict=True):
                add_at(total, part.columns, own.reshape(-1, len(rows)) @ rows)
            start = stop


def _rotation(matrix: Array) -> Array:
    """Return the unitary matrix that makes the rows orthogonal, with the strongest first."""
    precise = matrix.astype(np.result_type(matrix, float))
    vectors = np.linalg.eigh(precise @ precise.conj().T)[1]
    return np.ascontiguousarray(vectors[:, ::-1].conj().T, matrix.dtype)
