"""The proximal map of isotropic total variation, by projected gradients on its dual (Beck and Teboulle)."""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled

# The dual carries over from one call to the next, so a few steps a call add up to the exact map.
_STEPS = 8


class TotalVariation:
    """Minimises |x - v|^2 / 2 + weight * sum |grad x| for images of one shape (count, z, y, x)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._dual = np.zeros((3, *shape), np.float32)
        self._rate = np.float32(0.48 / max(1, sum(count > 1 for count in shape[1:])))

    def denoise(self, values: Array, weight: float, nonnegative: bool) -> Array:
        """Apply the proximal map to `values`, and return a new array of the same shape."""
        images = np.ascontiguousarray(values, np.float32).reshape(self._shape)
        out = np.empty_like(images)
        floor = np.float32(0 if nonnegative else np.finfo(np.float32).min)
        _denoise(images, np.float32(weight), floor, self._rate, self._dual, out)
        return out.reshape(values.shape)


@compiled
def _denoise(
    images: Array, weight: np.float32, floor: np.float32, rate: np.float32, dual: Array, out: Array
) -> None:
    for n in range(len(images)):
        along_z, along_y, along_x = dual[0, n], dual[1, n], dual[2, n]
        for _ in range(_STEPS):
            _add_divergence(images[n], along_z, along_y, along_x, floor, out[n])
            _ascend(out[n], weight, rate, along_z, along_y, along_x)
        _add_divergence(images[n], along_z, along_y, along_x, floor, out[n])


@compiled
def _add_divergence(
    image: Array, along_z: Array, along_y: Array, along_x: Array, floor: np.float32, out: Array
) -> None:
    # Each dual is zero at the far end of its axis, so that index -1 stands for the border.
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            for x in range(image.shape[2]):
                leaving = along_z[z, y, x] + along_y[z, y, x] + along_x[z, y, x]
                arriving = along_z[z - 1, y, x] + along_y[z, y - 1, x] + along_x[z, y, x - 1]
                out[z, y, x] = max(image[z, y, x] + leaving - arriving, floor)


@compiled
def _ascend(
    image: Array, weight: np.float32, rate: np.float32, along_z: Array, along_y: Array, along_x: Array
) -> None:
    depth, height, width = image.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                here = image[z, y, x]
                new_z = along_z[z, y, x] + rate * (image[min(z + 1, depth - 1), y, x] - here)
                new_y = along_y[z, y, x] + rate * (image[z, min(y + 1, height - 1), x] - here)
                new_x = along_x[z, y, x] + rate * (image[z, y, min(x + 1, width - 1)] - here)
                shrink = weight / max(np.sqrt(new_z * new_z + new_y * new_y + new_x * new_x), weight)
                along_z[z, y, x], along_y[z, y, x] = shrink * new_z, shrink * new_y
                along_x[z, y, x] = shrink * new_x
