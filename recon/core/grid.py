"""The voxel grid of an image."""

import math
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array, Vector3


@dataclass(frozen=True)
class Grid:
    """A regular grid of voxels, as in MDF. Its fields are in (x, y, z) order; image arrays are (z, y, x).

    Parameters
    ----------
    size : tuple of int
        The number of voxels along x, y and z.
    extent_m : tuple of float, optional
        The field of view in metres, from edge to edge. 0 means that the axis has no known length.
    center_m : tuple of float, optional
        The centre of the field of view in metres.
    """

    size: tuple[int, int, int]
    extent_m: Vector3 = (0.0, 0.0, 0.0)
    center_m: Vector3 = (0.0, 0.0, 0.0)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an image array: (z, y, x)."""
        return self.size[2], self.size[1], self.size[0]

    @property
    def voxels(self) -> int:
        """The total number of voxels."""
        return math.prod(self.size)

    @property
    def pitch_m(self) -> Vector3:
        """The voxel spacing along x, y and z, in metres."""
        x, y, z = (extent / count for extent, count in zip(self.extent_m, self.size, strict=True))
        return x, y, z

    @property
    def has_scale(self) -> bool:
        """Whether lengths are known; if not, axes are labelled in voxels."""
        lengths = [extent for extent, count in zip(self.extent_m, self.size, strict=True) if count > 1]
        return bool(lengths) and min(lengths) > 0

    def coordinates(self, axis: int) -> Array:
        """Return the voxel centres along one axis.

        Parameters
        ----------
        axis : int
            0 for x, 1 for y, 2 for z.

        Returns
        -------
        ndarray
            (size[axis],) in metres.
        """
        count = self.size[axis]
        return self.center_m[axis] + (np.arange(count) - (count - 1) / 2) * self.pitch_m[axis]

    def positions(self) -> Array:
        """Return the centres of all voxels.

        Returns
        -------
        ndarray
            (voxels, 3) x, y and z in metres, with x running fastest.
        """
        z, y, x = np.meshgrid(*(self.coordinates(axis) for axis in (2, 1, 0)), indexing="ij")
        return np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1)
