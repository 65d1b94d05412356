"""The work on a system matrix that comes before its Cholesky factorisation, and serves every lambda."""

from functools import cached_property, partial
from weakref import WeakValueDictionary

import numpy as np

from recon.core.arrays import Array
from recon.core.deferred import Deferred
from recon.core.progress import Progress
from recon.matrix.inversion.inverse import Inverter
from recon.matrix.inversion.operators import spans
from recon.matrix.parity import ParityBlocks, mirror_group
from recon.matrix.system import real_rows

# For a smaller matrix, splitting each frame costs more time than it saves.
_LEAST_SPLIT_BYTES = 2**22
# Dropping a part E of the matrix changes an image by at most about |E| / sqrt(lambda) of its norm.
_WORST_LEAK = 3e-3


class Decomposition:
    """A matrix as real problems that are solved separately: one for each parity, or else the whole."""

    def __init__(self, matrix: Array, shape: tuple[int, int, int], progress: Progress) -> None:
        self._matrix = matrix
        strengths = (np.linalg.norm(matrix[rows], axis=1) for rows in spans(len(matrix), 64))
        energy = sum(float(np.square(part, dtype=float).sum()) for part in strengths)
        self.unit_lambda: float = energy / matrix.shape[1]
        """The absolute lambda that a relative one of 1 stands for."""
        self._parities: ParityBlocks | None = None
        is_splittable = matrix.dtype == np.complex64 and matrix.nbytes >= _LEAST_SPLIT_BYTES
        if is_splittable and len(group := mirror_group(matrix, shape)) > 1:
            self._parities = ParityBlocks(matrix, group, progress)
        self._blocks = [Inverter(block) for block in self._parities.blocks] if self._parities else []
        self.rank = min(len(matrix) * (1 + np.iscomplexobj(matrix)), matrix.shape[1])
        """The number of singular values."""
        self.singular_values = Deferred(partial(_singular_values, self._blocks or self._whole, self.rank))

    def parts(self, weight: float) -> tuple[ParityBlocks | None, list[Inverter]]:
        """Return the split, if it is exact enough for the absolute lambda `weight`, and the problems."""
        if self._parities and self._parities.leak < _WORST_LEAK * weight**0.5:
            return self._parities, self._blocks
        return None, self._whole

    @cached_property
    def _whole(self) -> list[Inverter]:
        return [Inverter(real_rows(self._matrix))]


_in_use: WeakValueDictionary[tuple[int, tuple[int, int, int]], Decomposition] = WeakValueDictionary()


def decomposition_of(matrix: Array, shape: tuple[int, int, int], progress: Progress) -> Decomposition:
    """Decompose a matrix. For a read-only one, the result is shared as long as anything holds it."""
    if matrix.flags.writeable:
        return Decomposition(matrix, shape, progress)
    # The decomposition holds its matrix, so no other array can come to have the same id.
    key = id(matrix), shape
    _in_use[key] = found = _in_use.get(key) or Decomposition(matrix, shape, progress)
    return found


def _singular_values(parts: list[Inverter], count: int, progress: Progress) -> Array:
    values = np.concatenate([*(part.singular_values(progress) for part in parts), np.zeros(count)])
    return np.sort(values)[::-1][:count].astype(np.float32)
