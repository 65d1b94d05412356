"""The inverse Radon transform, by filtered back-projection with linear interpolation."""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.xspace.interpolation import LANES, add_interpolated

_SAME_ANGLE_RAD = 1e-6
# Limit on the angular weight of a projection beside a missing wedge, in typical gaps between angles.
_WIDEST_GAP = 4


class BackProjection:
    """Filtered back-projection of (angles, bins) to a (y, x) image, cut to the inscribed circle.

    Bins are as wide as pixels, and the axis is at index `count // 2` of both. A projection runs along
    s = x cos(angle) + y sin(angle). If it holds amounts in each bin, the image holds amounts in each pixel.
    """

    def __init__(self, angles_rad: Array, bins: int, size: int, window: str = "ramp") -> None:
        # The last lanes of a row run past the circle, and read a little further still.
        self._size, reach = size, size // 2 + 2 * LANES
        distances = np.arange(-reach, reach + 1) - (np.arange(bins) - bins // 2)[:, None]
        kernel = _ramp(distances)
        if window == "hann":
            kernel = kernel / 2 + (_ramp(distances - 1) + _ramp(distances + 1)) / 4
        self._filter = kernel.astype(np.float32)
        # Opposite angles give the same projection, mirrored, and are back-projected together.
        half_turns, rest = np.divmod(np.asarray(angles_rad) + _SAME_ANGLE_RAD / 2, np.pi)
        _, firsts, self._directions, repeats = np.unique(
            rest // _SAME_ANGLE_RAD, return_index=True, return_inverse=True, return_counts=True
        )
        distinct = rest[firsts] - _SAME_ANGLE_RAD / 2
        gaps = np.diff(distinct, append=distinct[0] + np.pi)
        gaps = np.minimum(gaps, _WIDEST_GAP * max(np.median(gaps), np.pi / len(gaps)))
        self._weights = ((gaps + np.roll(gaps, 1)) / 2 / repeats)[self._directions].astype(np.float32)
        self._mirrored = half_turns % 2 == 1
        self._cosines, self._sines = np.cos(distinct).astype(np.float32), np.sin(distinct).astype(np.float32)

    def run(self, sinogram: Array) -> Array:
        """Back-project an (angles, bins) sinogram to a new (size, size) image."""
        filtered = np.asarray(sinogram, np.float32) @ self._filter
        merged = np.zeros((len(self._sines), filtered.shape[1]), np.float32)
        _merge(filtered, self._directions, self._mirrored, self._weights, merged)
        image = np.zeros((self._size, self._size), np.float32)
        _smear(merged, np.diff(merged, append=merged[:, -1:]), self._cosines, self._sines, image)
        return image


def _ramp(distances: Array) -> Array:
    """Evaluate the band-limited ramp filter. Sampling it in space preserves the image's mean."""
    odd = distances % 2 == 1
    return np.where(odd, -1 / (np.pi * np.where(odd, distances, 1)) ** 2, (distances == 0) / 4)


@compiled
def _merge(rows: Array, directions: Array, mirrored: Array, weights: Array, out: Array) -> None:
    for angle in range(len(rows)):
        row, total = rows[angle][::-1] if mirrored[angle] else rows[angle][:], out[directions[angle]]
        for n in range(len(total)):
            total[n] += weights[angle] * row[n]


@compiled
def _smear(values: Array, slopes: Array, cosines: Array, sines: Array, image: Array) -> None:
    size, width = len(image), values.shape[1]
    radius = size // 2
    totals = np.empty(size + LANES, np.float32)
    for row in range(size):
        y = row - radius
        half = int(np.sqrt(radius * radius - y * y + 0.5))
        count = min(2 * half + 1, size - radius + half)
        totals[:] = 0
        for angle in range(len(cosines)):
            step = cosines[angle]
            first = np.float32(width // 2 + y * sines[angle] - half * step)
            for n in range(0, count, LANES):
                add_interpolated(values, slopes, angle * width, first + np.float32(n) * step, step, totals, n)
        for n in range(count):
            image[row, radius - half + n] = totals[n]
