"""Where the voxels of an image lie."""

import math
from dataclasses import dataclass

import numpy as np

from recon.arrays import Array, Vector3


@dataclass(frozen=True)
class Grid:
    """Voxel centres, as in MDF. The fields are in (x, y, z) order; arrays are (z, y, x).

    An extent of 0 means that the axis has no known length.
    """

    size: tuple[int, int, int]
    extent_m: Vector3 = (0.0, 0.0, 0.0)
    center_m: Vector3 = (0.0, 0.0, 0.0)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.size[2], self.size[1], self.size[0]

    @property
    def voxels(self) -> int:
        return math.prod(self.size)

    @property
    def pitch_m(self) -> Vector3:
        x, y, z = (extent / count for extent, count in zip(self.extent_m, self.size, strict=True))
        return x, y, z

    @property
    def has_scale(self) -> bool:
        """Whether lengths are known; if not, axes are labelled in voxels."""
        lengths = [extent for extent, count in zip(self.extent_m, self.size, strict=True) if count > 1]
        return bool(lengths) and min(lengths) > 0

    def coordinates(self, axis: int) -> Array:
        """The voxel centres along x (0), y (1) or z (2), in metres."""
        count = self.size[axis]
        return self.center_m[axis] + (np.arange(count) - (count - 1) / 2) * self.pitch_m[axis]

    def positions(self) -> Array:
        """(voxels, 3): x, y and z of every voxel, with x running fastest."""
        z, y, x = np.meshgrid(*(self.coordinates(axis) for axis in (2, 1, 0)), indexing="ij")
        return np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1)
