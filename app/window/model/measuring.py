"""Line profiles, their FWHM, and rectangular regions in the plane on the screen."""

import numpy as np

from app.window.model.planes import Plane
from recon.core.arrays import Array

Point = tuple[float, float]
_STEPS_PER_VOXEL = 4


def line_profile(values: Array, plane: Plane, start: Point, end: Point) -> tuple[Array, Array]:
    """Distances from the start and the interpolated values, for the part of a line that is in the image."""
    from scipy.ndimage import map_coordinates

    ends = np.array([plane.index(axis, np.array([start[n], end[n]])) for n, axis in enumerate(plane.axes)])
    count = int(min(_STEPS_PER_VOXEL * np.abs(np.diff(ends)).max() + 2, 4000))
    share = np.linspace(0, 1, count)
    places = (ends[:, :1] + np.diff(ends) * share)[::-1]
    inside = ((places >= -0.5) & (places <= np.array(values.shape)[:, None] - 0.5)).all(axis=0)
    distances = share[inside] * np.hypot(end[0] - start[0], end[1] - start[1])
    return distances, map_coordinates(values, places[:, inside], order=1, mode="nearest")


def half_maximum(distances: Array, values: Array) -> tuple[float, float, float] | None:
    """Find the highest peak's left and right half-maximum points and half its height, or None."""
    if not values.size or not values.max() > 0:
        return None
    peak, half = int(values.argmax()), float(values.max()) / 2
    below = np.flatnonzero(values <= half)
    before, after = below[below < peak], below[below > peak]
    if not before.size or not after.size:
        return None
    pairs = [before[-1], before[-1] + 1], [after[0], after[0] - 1]
    left, right = (float(np.interp(half, values[pair], distances[pair])) for pair in pairs)
    return left, right, half


def region_slices(plane: Plane, corner: Point, size: Point) -> tuple[slice, slice]:
    """The rows and the columns whose centres lie in a rectangle."""
    spans = []
    for axis, start, length in zip(plane.axes, corner, size, strict=True):
        first, last = np.sort(plane.index(axis, np.array([start, start + length])))
        spans.append(slice(max(0, int(np.ceil(first))), max(0, int(np.floor(last)) + 1)))
    return spans[1], spans[0]
