"""Error measures of a recovered component or an image: NRMSD and SSIM."""

import numpy as np

from recon.core.arrays import Array

_GAUSSIAN_WINDOW = 11


def nrmsd(reference: Array, approximation: Array) -> float:
    """Return the rms difference over the reference's greatest magnitude (equation 18)."""
    difference = (reference - approximation) / np.abs(reference).max()
    return float(np.sqrt(np.mean(np.abs(difference) ** 2)))


def ssim(reference: Array, approximation: Array) -> float:
    """Return the mean SSIM of the real and imaginary parts, after one offset makes them all non-negative.

    The window is the usual Gaussian of 1.5 voxels or, on grids too short for it, a uniform one. It leaves
    out axes of one or two voxels; with no other axis the result is NaN.
    """
    from skimage.metrics import structural_similarity

    long = [axis for axis, length in enumerate(reference.shape) if length > 2]
    if not long:
        return float("nan")
    lengths = [reference.shape[axis] for axis in long]
    split = (np.real, np.imag) if np.iscomplexobj(reference) else (np.real,)
    parts = np.array([[part(values) for part in split] for values in (reference, approximation)], float)
    parts = np.moveaxis(parts, [axis + 2 for axis in long], range(-len(long), 0)).reshape(2, -1, *lengths)
    parts -= min(parts.min(), 0)
    parts /= parts.max()
    window = min(_GAUSSIAN_WINDOW, (min(lengths) - 1) | 1)
    return float(
        structural_similarity(
            *parts,
            win_size=window,
            gaussian_weights=window == _GAUSSIAN_WINDOW,
            use_sample_covariance=False,
            data_range=1.0,
            channel_axis=0,
        )
    )
