"""Split a system matrix with mirror symmetries into independent, smaller problems.

Where the fields have mirror symmetries, the real and the imaginary part of each row, after a turn of its
phase, are even or odd under each mirror. Rows of one parity see only the part of the image with that parity.
With four parities there are four problems, each with a quarter of the rows and a quarter of the voxels.

The symmetries are read from the matrix itself, so a matrix that lacks them is never split.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.operators import spans

_SAMPLE_VOXELS = 128
# A mirror is tried if it holds to this relative error on the sample. `leak` then has the last word.
_SAMPLE_ERROR = 1e-5
_CHUNK_VALUES = 2**16


def mirror_group(matrix: Array, shape: tuple[int, int, int]) -> Array:
    """Find the mirrors of the grid that leave a complex matrix as it is, apart from signs and phases.

    Returns (mirrors, unknowns): where each mirror takes each unknown. The first is the identity, and mirror
    number a XOR b is mirror a followed by mirror b.
    """
    numbers = np.arange(matrix.shape[1]).reshape(-1, *shape)
    sample = np.random.default_rng(0).permutation(matrix.shape[1])[:_SAMPLE_VOXELS]
    plain, group = matrix[:, sample].astype(complex), [numbers.ravel()]
    for z, y, x in product((1, -1), repeat=3):
        mirror = numbers[:, ::z, ::y, ::x].ravel()
        if any(np.array_equal(mirror, known) for known in group):
            continue
        mirrored = matrix[:, mirror[sample]]
        turn = np.exp(1j * np.angle((mirrored * plain).sum(axis=1, keepdims=True)))
        misses = [np.linalg.norm(mirrored - guess, axis=1) for guess in (plain, -plain, turn * plain.conj())]
        if np.linalg.norm(np.min(misses, axis=0)) <= _SAMPLE_ERROR * np.linalg.norm(plain):
            group += [mirror[known] for known in group]
    return np.array(group)


class ParityBlocks:
    """A complex matrix as one real block for each parity. The change of basis keeps all norms.

    Attributes
    ----------
    blocks : list of ndarray
        float32 (rows of the block, unknowns / parities or a few more). Parities without rows are left out.
    leak : float
        The Frobenius norm of all that lies outside the blocks, and is dropped.
    """

    def __init__(self, matrix: Array, group: Array, progress: Progress) -> None:
        count, numbers = len(group), np.arange(len(group))
        # The Hadamard matrix: the sign of each parity under each mirror.
        signs = np.where(np.bitwise_count(numbers[:, None] & numbers) % 2, -1, 1).astype(np.float32)
        orbits = group[:, group.min(axis=0) == group[0]]
        # A voxel on a mirror plane is its own image. It has no part in a parity that is odd there.
        repeats = signs @ (orbits == orbits[0])
        scales = np.where(repeats > 0, 1 / np.sqrt(count * repeats[0]), 0).astype(np.float32)
        rows = np.empty((len(matrix), 2, orbits.shape[1]), np.float32)
        parities, self._turns = np.empty((len(matrix), 2), int), np.empty(len(matrix), np.complex64)
        leaked = 0.0
        for span in spans(len(matrix), max(1, _CHUNK_VALUES // matrix.shape[1])):
            progress("Splitting the matrix by its symmetries", span.start / len(matrix))
            folded = (signs @ matrix[span].take(orbits, axis=1).view(np.float32)).view(np.complex64) * scales
            each = np.arange(len(folded))
            strongest = folded[each, np.vecdot(folded, folded).real.argmax(axis=1)].astype(complex)
            self._turns[span] = np.exp(-0.5j * np.angle(np.square(strongest).sum(axis=1)))
            folded *= self._turns[span, None, None]
            for index, part in enumerate((folded.real, folded.imag)):
                energies = np.vecdot(part, part)
                parities[span, index] = chosen = energies.argmax(axis=1)
                rows[span, index] = part[each, chosen]
                energies[each, chosen] = 0
                leaked += float(energies.sum())
        used = np.unique(parities)
        self._members = [np.flatnonzero(parities == parity) for parity in used]
        self.blocks = [rows.reshape(-1, rows.shape[2])[members] for members in self._members]
        self.leak = leaked**0.5
        self._signs, self._scales = signs[used].T.copy(), (scales * repeats[0])[used].astype(np.float32)
        self._places = np.empty(matrix.shape[1], np.intp)
        self._places[orbits.ravel()] = np.arange(orbits.size)

    def split(self, data: Array) -> list[Array]:
        """Convert complex64 data (..., rows) to the float32 data of each block."""
        turned = (data * self._turns).view(np.float32)
        return [turned.take(members, axis=-1) for members in self._members]

    def join(self, solutions: Sequence[Array]) -> Array:
        """Convert the solutions of the blocks to float32 (..., unknowns)."""
        mirrored = self._signs @ (np.stack(solutions, axis=-2) * self._scales)
        joined: Array = mirrored.reshape(*mirrored.shape[:-2], -1).take(self._places, axis=-1)
        return joined
