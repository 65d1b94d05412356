"""Whether deconvolution needs a sharper filter than its default to put the sample in its place.

Where a point is wide against the field of view, as in 3D or with small particles, the default filter's blur
meets the edges of the view and pulls points inwards.
"""

from collections.abc import Sequence

import numpy as np

from recon.alignment.spectra import Sample
from recon.core.arrays import Array, Image
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.methods.registry import prepare
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner

_SHARPER_NOISE = 0.002
_NOTABLE_MISS_M = 1.5e-4
_WORTHWHILE_PART = 0.9


def sharper_wiener_noise(
    scanner: Scanner, settings: ReconSettings, samples: Sequence[Sample], progress: Progress
) -> float | None:
    """A lower `wiener_noise` if the scans' images are truer with it. A chosen value stays."""
    if settings.wiener_noise != ReconSettings().wiener_noise:
        return None
    try:
        progress("Checking the images", 0.0)
        miss_m = _mean_miss_m(scanner, settings, samples)
        if miss_m < _NOTABLE_MISS_M:
            return None
        progress("Checking the images", 0.5)
        sharper_m = _mean_miss_m(scanner, settings.replace(wiener_noise=_SHARPER_NOISE), samples)
    except InputError:
        return None  # This scanner cannot be imaged by deconvolution, and says so when that is asked for.
    return _SHARPER_NOISE if sharper_m < _WORTHWHILE_PART * miss_m else None


def deconvolved(
    scanner: Scanner, settings: ReconSettings, samples: Sequence[Sample]
) -> tuple[list[Image], Grid]:
    """Each scan's image (z, y, x) by deconvolution, whatever method the settings name, and their grid."""
    plain = ReconSettings(
        method="deconvolution",
        corrections=settings.corrections,
        gridding=settings.gridding,
        wiener_noise=settings.wiener_noise,
    )
    pipeline, gains = prepare(scanner, plain), scanner.receiver.gains[:, None]
    images = []
    for sample in samples:
        if sample.empty_volts is not None:
            pipeline.set_background(sample.empty_volts / gains)
        images.append([pipeline(volts / gains) for volts in sample.volts][-1].copy())
    return images, pipeline.grid


def _mean_miss_m(scanner: Scanner, settings: ReconSettings, samples: Sequence[Sample]) -> float:
    images, grid = deconvolved(scanner, settings, samples)
    misses_m = np.array([_peak_m(image, grid) for image in images]) - [sample.place_m for sample in samples]
    return float(np.linalg.norm(misses_m[:, np.array(grid.size) > 1], axis=1).mean())


def _peak_m(image: Image, grid: Grid) -> Array:
    """(x, y, z): the centroid of the image's brightest fifth, which lies between pixels."""
    weights = np.maximum(image - 0.8 * image.max(), 0).ravel()
    return np.asarray(weights @ grid.positions() / max(weights.sum(), 1e-30))
