"""Structural similarity (SSIM) of two images within the circular field of view."""

import numpy as np
from skimage.metrics import structural_similarity

from recon.core.arrays import Array


def normalised(image: Array) -> Array:
    """Clip negative values and scale the peak to 1."""
    scaled: Array = np.maximum(image, 0) / max(float(image.max()), 1e-30)
    return scaled


def similarity(one: Array, other: Array) -> float:
    """Return the mean SSIM of two normalised (y, x) images inside the circle.

    The corners are left out, since they always agree.
    """
    _, local = structural_similarity(normalised(one), normalised(other), data_range=1.0, full=True)
    radius = len(one) // 2
    y, x = np.indices(one.shape) - radius
    return float(local[x**2 + y**2 <= radius**2].mean())
