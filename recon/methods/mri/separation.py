"""Split off the axes that are sampled evenly and independently, which need only a small Fourier transform."""

from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.grid import Grid

# Wavenumbers that differ by less than this, in cycles across the field of view, are the same.
_RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class Separation:
    """The Fourier transforms along the separable axes, and the order of samples that they need."""

    order: Array
    """Sample numbers, with one array axis for each axis split off, and a last for the samples left."""
    transforms: dict[int, Array]
    """The (positions, wavenumbers) matrix of each split axis (0 is x), in the order of `order`'s axes."""
    response: float = 1.0
    noise: float = 1.0
    """The transforms' gain for white noise, as `response` is their gain for a point in its own voxel."""

    @property
    def remaining(self) -> Array:
        """The indices of one plane's samples, whose remaining coordinates all planes share."""
        return np.asarray(self.order.reshape(-1, self.order.shape[-1])[0])

    def to_planes(self, data: Array) -> Array:
        """Transform (coils, samples) along the split axes to (planes, coils, samples left)."""
        hybrid = data[:, self.order]
        for place, transform in enumerate(self.transforms.values(), 1):
            hybrid = np.moveaxis(np.tensordot(transform.astype(data.dtype), hybrid, (1, place)), 0, place)
        return hybrid.reshape(len(data), -1, self.order.shape[-1]).transpose(1, 0, 2)


def separate(wavenumbers: Array, times_s: Array, grid: Grid, allowed: bool) -> Separation:
    """Find the separable axes, leaving at least one to the matrix. Pass zero `times_s` if time is unused."""
    cycles = wavenumbers * grid.extent_m
    labels = np.column_stack([np.rint(cycles / _RESOLUTION), np.rint(times_s * 1e9)])
    order, transforms, response, noise = np.arange(len(cycles)), dict[int, Array](), 1.0, 1.0
    axes = [axis for axis in (2, 0, 1) if grid.size[axis] > 1]
    for axis in axes if allowed else ():
        remaining = order.reshape(-1, order.shape[-1])[0]
        groups = _groups(labels[remaining], axis) if len(transforms) < len(axes) - 1 else None
        if groups is None:
            continue
        values = wavenumbers[remaining[groups[:, 0]], axis]
        steps = np.diff(values) * grid.extent_m[axis]
        if np.ptp(steps) > 2 * _RESOLUTION or steps.mean() > 1 + _RESOLUTION:
            continue
        scale = min(steps.mean() / grid.size[axis], 1 / len(values))
        transforms[axis] = scale * np.exp(2j * np.pi * np.outer(grid.coordinates(axis), values))
        order, response, noise = (
            order[..., groups],
            response * scale * len(values),
            noise * scale * len(values) ** 0.5,
        )
    return Separation(order, transforms, response, noise)


def _groups(labels: Array, axis: int) -> Array | None:
    """Group sample indices as (values along the axis, samples), or None if the axis is not separable."""
    counts = np.unique(labels[:, axis], return_counts=True)[1]
    if len(counts) < 2 or (counts != counts[0]).any():
        return None
    others = np.delete(labels, axis, axis=1)
    groups = np.lexsort([*others.T, labels[:, axis]]).reshape(len(counts), -1)
    return groups if (others[groups] == others[groups[0]]).all() else None
