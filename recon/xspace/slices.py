"""A volume from slices that turn about the bore."""

import numpy as np
import scipy.sparse as sparse

from recon.core.arrays import Array, Image
from recon.core.grid import Grid


class SliceStack:
    """Keeps the newest slice of each angle, and interpolates linearly in angle and radius between them."""

    def __init__(self, slice_grid: Grid, volume_grid: Grid, steps: int) -> None:
        self._shape = volume_grid.shape
        across = slice_grid.size[1]
        self._slices = np.zeros((steps, across, slice_grid.size[0]), np.float32)
        z, y = (
            axis.ravel() for axis in np.meshgrid(*(volume_grid.coordinates(n) for n in (2, 1)), indexing="ij")
        )
        turn = np.arctan2(z, y) % (2 * np.pi) * steps / np.pi
        radius = np.hypot(y, z) / slice_grid.pitch_m[1]
        weights, rows, columns = [], [], []
        for angle in (np.floor(turn), np.floor(turn) + 1):
            # The second half of a turn sees the same slices from their other end.
            place = np.where(angle // steps % 2, -radius, radius) + (across - 1) / 2
            for pixel in (np.floor(place), np.floor(place) + 1):
                inside = np.flatnonzero((pixel >= 0) & (pixel < across))
                weights.append(((1 - np.abs(turn - angle)) * (1 - np.abs(place - pixel)))[inside])
                rows.append(inside)
                columns.append((angle % steps * across + pixel)[inside].astype(int))
        self._map = sparse.csr_array(
            (np.concatenate(weights).astype(np.float32), (np.concatenate(rows), np.concatenate(columns))),
            shape=(len(y), steps * across),
        )

    def put(self, step: int, image: Array) -> None:
        """Store the (1, y, x) slice of one step."""
        self._slices[step] = image[0]

    def volume(self) -> Image:
        """Interpolate the stored slices to a new (z, y, x) volume."""
        volume: Image = self._map @ self._slices.reshape(-1, self._slices.shape[2])
        return volume.reshape(self._shape)
