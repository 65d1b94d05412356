"""Read MDF system matrices that are compressed by a discrete cosine transform (DCT)."""

import math

import numpy as np

from recon.core.arrays import Array
from recon.files.hdf5 import Fields
from recon.files.stored import ALL, BLOCK_VALUES, StoredArray

_TYPES = {"DCT-I": 1, "DCT-II": 2, "DCT-III": 3, "DCT-IV": 4}
_INDICES = "measurement/subsamplingIndices"


class CompressedArray:
    """`Blocks` that decompress the matrix: one frame for each voxel, then the background frames."""

    frames_are_fast = True

    def __init__(self, fields: Fields, stored: StoredArray, grid_shape: tuple[int, ...]) -> None:
        name, indices = fields.text("measurement/sparsityTransformation"), fields.dataset(_INDICES)
        if name not in _TYPES:
            raise fields.wrong("measurement/sparsityTransformation", f"is not one of {', '.join(_TYPES)}")
        if indices is None or indices.dtype.kind not in "iu":
            raise fields.wrong(_INDICES, "is missing or does not hold whole numbers")
        self._fields, self._stored, self._type = fields, stored, _TYPES[name]
        self._indices = StoredArray(fields.path, indices, "jckn")
        self._grid_shape, self.voxels = grid_shape, math.prod(grid_shape)
        self._kept = self._indices.shape[0]
        if self._indices.shape[1:] != stored.shape[1:] or self._kept > min(stored.shape[0], self.voxels):
            raise fields.wrong(_INDICES, f"has the shape {indices.shape}, which fits neither data nor grid")
        self.shape: tuple[int, ...] = (self.voxels + stored.shape[0] - self._kept, *stored.shape[1:])

    def read(self, frames: slice, periods: slice, channels: slice, last: slice) -> Array:
        """Decompress a block of (frames, periods, channels, bins)."""
        spans = frames, periods, channels, last
        wanted = [range(length)[span] for length, span in zip(self.shape, spans, strict=True)]
        result = np.empty([len(indices) for indices in wanted], np.complex64)
        step = max(1, BLOCK_VALUES // self.shape[0])
        for period, channel in np.ndindex(result.shape[1:3]):
            for start in range(0, result.shape[3], step):
                parts = (
                    wanted[1][period : period + 1],
                    wanted[2][channel : channel + 1],
                    wanted[3][start : start + step],
                )
                rows = self._expand(*(slice(part.start, part.stop) for part in parts))
                result[:, period, channel, start : start + step] = rows.T[frames]
        return result

    def _expand(self, period: slice, channel: slice, bins: slice) -> Array:
        """Decompress some bins of one period and channel to (rows, frames)."""
        from scipy.fft import idctn

        stored = self._stored.read(ALL, period, channel, bins)[:, 0, 0].T
        indices = self._indices.read(ALL, period, channel, bins)[:, 0, 0].T.astype(np.intp) - 1
        if indices.min() < 0 or indices.max() >= self.voxels:
            raise self._fields.wrong(_INDICES, f"has values outside 1 to {self.voxels}")
        rows = np.zeros((len(stored), self.voxels), np.complex64)
        np.put_along_axis(rows, indices, stored[:, : self._kept], axis=1)
        axes = [axis for axis, length in enumerate(self._grid_shape, start=1) if length > 1]
        rows = idctn(rows.reshape(-1, *self._grid_shape), self._type, axes=axes, norm="ortho")
        return np.hstack([rows.reshape(len(stored), -1), stored[:, self._kept :]])
