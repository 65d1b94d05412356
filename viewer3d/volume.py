"""A volume, and the box that it fills."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Box:
    """The bounding box of a volume's voxels along (x, y, z), in `unit`."""

    counts: tuple[int, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    unit: str

    @property
    def size(self) -> Array:
        """The box's lengths along x, y and z."""
        size: Array = np.subtract(self.high, self.low)
        return size

    @property
    def thin_axis(self) -> int | None:
        """The normal axis of a single slice; None for a true volume."""
        return next((axis for axis in (2, 1, 0) if self.counts[axis] == 1), None)

    def at(self, fractions: Array | Sequence[float]) -> Array:
        """Convert (..., 3) fractions of the box to positions."""
        position: Array = self.low + np.asarray(fractions) * self.size
        return position


@dataclass(frozen=True, eq=False)
class Volume:
    """A real (z, y, x) array with its field of view and caption."""

    values: Array
    """(z, y, x)."""
    extent_m: Sequence[float] = (0.0, 0.0, 0.0)
    """(x, y, z), from face to face. 0 is an unknown length."""
    center_m: Sequence[float] = (0.0, 0.0, 0.0)
    caption: str = ""

    def __post_init__(self) -> None:
        if self.values.ndim != 3 or not self.values.size or self.values.dtype.kind not in "biuf":
            raise ValueError(
                f"A volume is a real (z, y, x) array, not {self.values.dtype} of shape {self.values.shape}."
            )
        for name, vector in (("extent_m", self.extent_m), ("center_m", self.center_m)):
            if len(vector) != 3 or not all(map(math.isfinite, vector)):
                raise ValueError(f"{name} takes three finite lengths (x, y, z), not {vector}.")

    @property
    def box(self) -> Box:
        """The bounding box: in mm if every axis with more than one voxel has a length, else in voxels."""
        counts = np.array(self.values.shape[::-1])
        size = np.asarray(self.extent_m, float) * 1e3
        pitches = (size / counts)[counts > 1]
        if pitches.size and pitches.min() > 0:
            size = np.where(size > 0, size, pitches.mean())
            low, unit = np.asarray(self.center_m, float) * 1e3 - size / 2, "mm"
        else:
            size, low, unit = counts, np.full(3, -0.5), "voxels"
        return Box(tuple(counts.tolist()), tuple(low.tolist()), tuple((low + size).tolist()), unit)


def automatic_levels(values: Array) -> tuple[float, float]:
    """Return colour levels from zero to the peak, or from the minimum to zero if nothing is positive."""
    finite = np.isfinite(values)
    if not finite.all():
        values = values[finite]
    if not values.size or not values.any():
        return 0.0, 1.0
    peak = float(values.max())
    return (0.0, peak) if peak > 0 else (float(values.min()), 0.0)


def between_levels(values: Array, levels: tuple[float, float]) -> Array:
    """Scale values to float32 with the levels at 0 and 1. NaN becomes 0."""
    low, high = levels
    with np.errstate(all="ignore"):
        scaled = (values.astype(np.float32) - np.float32(low)) / np.float32(high - low)
    # Some room beyond the levels keeps the slopes that the interpolation and the lighting need.
    return np.nan_to_num(np.clip(scaled, -8, 8, out=scaled), copy=False)


def refine(values: Array, samples: int) -> Array:
    """Interpolate short axes cubically, to at most `samples` each, so that coarse voxels show no facets."""
    for axis, count in enumerate(values.shape):
        # An odd factor keeps a sample on every voxel centre.
        factor = (samples // count - 1) // 2 * 2 + 1
        if count == 1 or factor < 3:
            continue
        positions = (np.arange(count * factor) + 0.5) / factor - 0.5
        neighbours = np.arange(-2, count + 2)
        distance = np.minimum(np.abs(positions[:, None] - neighbours), 2)
        near = (1.5 * distance - 2.5) * distance**2 + 1
        far = ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
        repeat_edges = np.eye(count)[np.clip(neighbours, 0, count - 1)]
        weights = (np.where(distance < 1, near, far) @ repeat_edges).astype(np.float32)
        values = np.moveaxis(np.tensordot(weights, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)
