"""The inverse Radon transform, by filtered back-projection with linear interpolation."""

import numpy as np

from recon.arrays import Array
from recon.compiled import compiled

_SAME_ANGLE_RAD = 1e-6
# A direction beside a missing wedge may stand for this many usual gaps, and no more.
_WIDEST_GAP = 4


class BackProjection:
    """From (angles, bins) to (size, size) as (y, x), cut to the inscribed circle.

    Bins are as wide as pixels, and the axis is at index `count // 2` of both. A projection runs along
    s = x cos(angle) + y sin(angle). If it holds amounts in each bin, the image holds amounts in each pixel.
    """

    def __init__(self, angles_rad: Array, bins: int, size: int, window: str = "ramp") -> None:
        self._size, radius = size, size // 2
        distances = np.arange(-radius - 1, radius + 2) - (np.arange(bins) - bins // 2)[:, None]
        kernel = _ramp(distances)
        if window == "hann":
            kernel = kernel / 2 + (_ramp(distances - 1) + _ramp(distances + 1)) / 4
        self._filter = kernel.astype(np.float32)
        # Opposite angles see the same projection, mirrored, and are smeared back together.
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
        """A new array."""
        filtered = np.asarray(sinogram, np.float32) @ self._filter
        merged = np.zeros((len(self._sines), filtered.shape[1]), np.float32)
        _merge(filtered, self._directions, self._mirrored, self._weights, merged)
        image = np.zeros((self._size, self._size), np.float32)
        _smear(merged, np.diff(merged), self._cosines, self._sines, image)
        return image


def _ramp(distances: Array) -> Array:
    """The band-limited ramp filter, sampled in space so that it gets the image's mean right."""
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
    size = len(image)
    radius = size // 2
    for row in range(size):
        y = row - radius
        half = int(np.sqrt(radius * radius - y * y + 0.5))
        for column in range(radius - half, min(radius + half + 1, size)):
            x, total = np.float32(column - radius), np.float32(0)
            for angle in range(len(cosines)):
                place = x * cosines[angle] + np.float32(y) * sines[angle] + np.float32(radius + 1)
                # An unsigned index spares Numba its check for a negative one.
                below = np.uint32(place)
                total += values[angle, below] + (place - np.float32(below)) * slopes[angle, below]
            image[row, column] = total
