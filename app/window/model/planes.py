"""Slices and projections of an image, and the coordinates of their voxels."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.grid import Grid


def as_layers(image: Array) -> Array:
    """Reshape an image to real (tracers, z, y, x). Complex values become magnitudes."""
    image = np.abs(image) if np.iscomplexobj(image) else np.asarray(image)
    return image.reshape((1,) * (4 - image.ndim) + image.shape)


def is_volume(grid: Grid) -> bool:
    return min(grid.size) > 1


@dataclass(frozen=True)
class Plane:
    """A grid seen along one axis. Coordinates are millimetres or, with no scale, voxel numbers from 0."""

    grid: Grid
    normal: int
    """0, 1 or 2 for x, y or z."""
    axis_labels: tuple[str, str] | None = None
    """Where the grid's axes are not lengths. Its numbers are then shown as they are."""

    @classmethod
    def facing(cls, grid: Grid, axis_labels: tuple[str, str] | None = None) -> "Plane":
        """The plane that the image lies in; for a volume, xy."""
        return cls(grid, next((axis for axis in (2, 1, 0) if grid.size[axis] == 1), 2), axis_labels)

    @property
    def axes(self) -> tuple[int, int]:
        """The axis that runs to the right, and the one that runs up. A line always runs to the right."""
        across, up = (axis for axis in range(3) if axis != self.normal)
        return (up, across) if self.grid.size[across] == 1 < self.grid.size[up] else (across, up)

    @property
    def is_line(self) -> bool:
        return self.grid.size[self.axes[1]] == 1

    @property
    def keeps_proportions(self) -> bool:
        """Whether to draw both axes to one scale: true for lengths and k-space, false for a sinogram."""
        across, up = (label.rpartition("(")[2] for label in self.labels)
        return not self.is_line and across == up

    @property
    def unit(self) -> str:
        return "" if self.axis_labels else "mm" if self.grid.has_scale else "voxel"

    @property
    def labels(self) -> tuple[str, str]:
        across, up = (f"{'xyz'[axis]} ({self.unit})" for axis in self.axes)
        return self.axis_labels or (across, up)

    def span(self, axis: int) -> tuple[float, float]:
        """The coordinate of the first voxel's edge along an axis, and the voxel size."""
        grid = self.grid
        if not grid.has_scale or not grid.extent_m[axis]:
            return -0.5, 1.0
        scale = 1.0 if self.axis_labels else 1e3
        return scale * (grid.center_m[axis] - grid.extent_m[axis] / 2), scale * grid.pitch_m[axis]

    @property
    def rectangle(self) -> tuple[float, float, float, float]:
        """Left, bottom, width and height."""
        (left, across), (bottom, up) = (self.span(axis) for axis in self.axes)
        return left, bottom, across * self.grid.size[self.axes[0]], up * self.grid.size[self.axes[1]]

    def coordinate(self, axis: int, index: float) -> float:
        start, pitch = self.span(axis)
        return start + (index + 0.5) * pitch

    def index(self, axis: int, coordinate: Array | float) -> Array:
        """Convert a coordinate to a fractional voxel index, which is whole at a voxel's centre."""
        start, pitch = self.span(axis)
        return np.asarray((coordinate - start) / pitch - 0.5)

    def voxel_at(self, across: float, up: float) -> tuple[int, int] | None:
        """Column and row, or None outside the image."""
        column, row = (round(float(self.index(*pair))) for pair in zip(self.axes, (across, up), strict=True))
        inside = 0 <= column < self.grid.size[self.axes[0]] and 0 <= row < self.grid.size[self.axes[1]]
        return (column, row) if inside else None

    def cut(self, layers: Array, index: int | None = None) -> Array:
        """Take one slice of (tracers, z, y, x) or, with no index, the maximum: (tracers, rows, columns)."""
        axis = 3 - self.normal
        if index is None and layers.shape[axis] > 1:
            flat: Array = layers.max(axis=axis)
        else:
            flat = np.moveaxis(layers, axis, 0)[index or 0]
        return flat if self.axes[0] < self.axes[1] else flat.swapaxes(1, 2)
