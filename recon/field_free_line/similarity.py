"""How alike two images of the circular field of view are."""

import numpy as np
from skimage.metrics import structural_similarity

from recon.arrays import Array


def normalised(image: Array) -> Array:
    """Without negative values, and with a peak of 1."""
    scaled: Array = np.maximum(image, 0) / max(float(image.max()), 1e-30)
    return scaled


def similarity(one: Array, other: Array) -> float:
    """The mean SSIM of two normalised (y, x) images within the circle; the corners would agree for free."""
    _, local = structural_similarity(normalised(one), normalised(other), data_range=1.0, full=True)
    radius = len(one) // 2
    y, x = np.indices(one.shape) - radius
    return float(local[x**2 + y**2 <= radius**2].mean())
