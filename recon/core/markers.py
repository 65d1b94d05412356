"""Finds a compact marker, such as a catheter's tip, in an image, to a fraction of a voxel."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.grid import Grid

_CANDIDATES = 200
_LEAST_RADIUS_VOXELS = 2.0
# A marker rises above all of its rim by this share of its own height, of the image's greatest value, and
# by this many standard deviations of the noise.
_LEAST_SHARE_OF_PEAK, _LEAST_SHARE_OF_IMAGE, _LEAST_SNR = 0.3, 0.15, 5.0
_CERTAIN_SNR = 15.0
_SHARE_TO_STAY = 0.75
# Among more peaks than this of at least half the greatest height, a doubtful one is taken for noise.
_MOST_PEERS = 3
_SHARE_OF_RIVAL = 0.2


@dataclass(frozen=True)
class Marker:
    """A compact peak in an image."""

    position_m: Vector3
    height: float
    """How far the peak rises above the brightest voxel of its rim, in the image's unit."""
    is_certain: bool
    """Whether noise is ruled out by this image alone."""
    is_unrivalled: bool
    """Whether no other peak has even a fifth of its height."""


def find_marker(
    image: Array, grid: Grid, radius_m: Vector3, previous_m: Vector3 | None = None
) -> Marker | None:
    """Find the brightest compact marker.

    A peak is compact if the image is clearly darker on the whole of a rim around it. A vessel crosses that
    rim, so it is never a marker, however bright. The position is the centroid of what rises above the rim.

    Parameters
    ----------
    image : ndarray
        Real (z, y, x).
    grid : Grid
        The positions of the voxels. It must have a scale.
    radius_m : tuple of float
        The rim's distance along x, y and z, in metres: about a marker's full width in the image. At least
        two voxels are used. The edge of the image cuts a rim short.
    previous_m : tuple of float, optional
        Where the marker was before. Among markers of nearly equal height, the nearest is chosen.

    Returns
    -------
    Marker or None
        None if no compact peak stands out from the noise, or if the image is not finite.
    """
    if not np.isfinite(image).all():
        return None
    radii = tuple(
        min(max(radius / pitch, _LEAST_RADIUS_VOXELS), count) if count > 1 else 0.0
        for radius, pitch, count in zip(radius_m[::-1], grid.pitch_m[::-1], grid.shape, strict=True)
    )
    inside, rim = _neighbourhood(radii)
    peaks, last = _highest_peaks(image), np.array(image.shape) - 1
    if not len(peaks) or not len(rim):
        return None
    values = image[tuple(peaks.T)].astype(float)
    on_rims = tuple(np.clip(peaks[:, axis, None] + rim[:, axis], 0, last[axis]) for axis in range(3))
    floors = np.maximum(image[on_rims].max(axis=1), 0)
    heights, noise = values - floors, _noise(image, radii)
    least = max(_LEAST_SNR * noise, _LEAST_SHARE_OF_IMAGE * float(image.max()))
    heights[heights < np.maximum(least, _LEAST_SHARE_OF_PEAK * values)] = 0
    if not heights.any():
        return None
    chosen = int(heights.argmax())
    if previous_m is not None:
        distances = np.linalg.norm(_to_metres(peaks, grid) - previous_m, axis=1)
        chosen = int(np.where(heights >= _SHARE_TO_STAY * heights[chosen], distances, np.inf).argmin())
    voxels = peaks[chosen] + inside
    voxels = voxels[((voxels >= 0) & (voxels <= last)).all(axis=1)]
    weights = np.maximum(image[tuple(voxels.T)] - floors[chosen], 0).astype(float)
    x, y, z = _to_metres(weights @ voxels / weights.sum(), grid).tolist()
    # Where negative values were cut off or forbidden, the image no longer shows its noise.
    shows_noise = image.min() < 0
    height = float(heights[chosen])
    is_certain = bool(shows_noise and height > _CERTAIN_SNR * noise)
    if not is_certain and np.count_nonzero(values - floors > heights.max() / 2) > _MOST_PEERS:
        return None
    is_unrivalled = bool(np.count_nonzero(values - floors > _SHARE_OF_RIVAL * height) == 1)
    return Marker((x, y, z), height, is_certain, is_unrivalled)


def _to_metres(indices: Array, grid: Grid) -> Array:
    """Convert fractional (z, y, x) indices to (x, y, z) positions."""
    positions: Array = (indices[..., ::-1] - (np.array(grid.size) - 1) / 2) * grid.pitch_m + grid.center_m
    return positions


@lru_cache(8)
def _neighbourhood(radii: tuple[float, ...]) -> tuple[Array, Array]:
    """Return the (z, y, x) offsets of the voxels inside an ellipsoid, and of those that touch it."""
    reaches = [int(radius) + 1 if radius else 0 for radius in radii]
    offsets = np.indices([2 * reach + 1 for reach in reaches]).reshape(3, -1).T - reaches
    scale = [radius or 1.0 for radius in radii]
    is_inside = np.linalg.norm(offsets / scale, axis=1) < 1
    touches = np.linalg.norm(np.maximum(np.abs(offsets) - 1, 0) / scale, axis=1) < 1
    return offsets[is_inside], offsets[touches & ~is_inside]


def _highest_peaks(image: Array) -> Array:
    """Return the (peaks, 3) indices of the highest local maxima."""
    is_peak = image > _LEAST_SHARE_OF_IMAGE * max(float(image.max()), 0)
    for axis in range(3):
        values, flags = np.moveaxis(image, axis, 0), np.moveaxis(is_peak, axis, 0)
        flags[1:] &= values[1:] > values[:-1]
        flags[:-1] &= values[:-1] >= values[1:]
    found = np.flatnonzero(is_peak)
    highest = found[np.argsort(image.flat[found])[-_CANDIDATES:]]
    return np.stack(np.unravel_index(highest, image.shape), axis=1)


def _noise(image: Array, radii: tuple[float, ...]) -> float:
    """Estimate the noise's standard deviation from second differences, which ignore a smooth haze.

    Neighbouring voxels share their noise, so the differences span half a radius.
    """
    estimates = [0.0]
    for axis, radius in enumerate(radii):
        if (lag := min(round(radius / 2), (image.shape[axis] - 1) // 2)) > 0:
            values = np.moveaxis(image, axis, 0)
            bends = np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]).ravel()
            # 0.6745 is the median magnitude of a standard normal variable.
            estimates.append(float(np.median(bends[:: bends.size // 3000 | 1])) / (0.6745 * 6**0.5))
    return max(estimates)
