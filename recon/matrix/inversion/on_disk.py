"""Cholesky tile by tile, for a Gram matrix that does not fit into memory."""

import shutil
import tempfile
import weakref

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import cache_folder
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.matrix.inversion import lapack
from recon.matrix.inversion.operators import Operator, adjoint_times, spans

_CURE = "Set FIELDFREE_CACHE to a folder with room, or use fewer voxels."


class DiskCholesky:
    """A Cholesky factor in a temporary file, which is deleted with this object. It is not thread-safe."""

    def __init__(self, tall: Operator, weight: float, tile: int, progress: Progress) -> None:
        self._size, self._dtype = tall.shape[1], tall.dtype
        self._spans = list(spans(self._size, tile))
        self._offsets: dict[tuple[int, int], int] = {}
        folder, needed = cache_folder(), self._size * (self._size + tile) // 2 * tall.dtype.itemsize
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if needed > (free := shutil.disk_usage(folder).free):
                raise InputError(
                    f"The Cholesky factor of {self._size:,} unknowns needs {needed / 1e9:.1f} GB on disk, "
                    f"and {folder} has {free / 1e9:.1f} GB free. {_CURE}"
                )
            # Not the system's temporary folder, which often lies in memory.
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._factorise(tall, weight, progress)
            self._file.flush()
        except OSError as error:
            raise InputError(f"Cannot write the Cholesky factor to {folder}: {error}. {_CURE}") from error

    def _factorise(self, tall: Operator, weight: float, progress: Progress) -> None:
        count = len(self._spans)
        for column, columns in enumerate(self._spans):
            for row in range(column, count):
                progress("Factorising on disk", len(self._offsets) / (count * (count + 1) / 2))
                tile = np.asfortranarray(tall.gram(self._spans[row], columns))
                for earlier in range(column):
                    tile -= (self._read(column, earlier).conj() @ self._read(row, earlier).T).T
                if row == column:
                    tile[np.diag_indices_from(tile)] += weight
                    lapack.cholesky(pivot := tile)
                else:
                    lapack.divide(tile, pivot, lower=True, adjoint=True, from_left=False)
                self._offsets[row, column] = self._file.seek(0, 2)
                self._file.write(tile.T.data)

    def _read(self, row: int, column: int) -> Array:
        shape = [self._spans[n].stop - self._spans[n].start for n in (column, row)]
        stored = np.empty(shape, self._dtype)
        self._file.seek(self._offsets[row, column])
        self._file.readinto(stored.data)
        return stored.T

    def apply(self, vectors: Array) -> Array:
        parts = [np.array(vectors[rows], self._dtype, order="F") for rows in self._spans]
        for row, part in enumerate(parts):
            for column in range(row):
                part -= self._read(row, column) @ parts[column]
            lapack.divide(part, self._read(row, row), lower=True, adjoint=False, from_left=True)
        for column, part in reversed(list(enumerate(parts))):
            for row in range(column + 1, len(parts)):
                part -= adjoint_times(self._read(row, column), parts[row])
            lapack.divide(part, self._read(column, column), lower=True, adjoint=True, from_left=True)
        return np.concatenate(parts)

    def columns(self, columns: slice) -> Array:
        wanted = range(self._size)[columns]
        return self.apply(np.eye(self._size, len(wanted), -wanted.start, self._dtype))
