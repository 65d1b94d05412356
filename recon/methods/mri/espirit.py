"""Coil sensitivities by ESPIRiT (Uecker et al., Magn Reson Med 71:990, 2014).

Every small patch of k-space, over all coils, is a sum of the voxels' own patterns. So at each voxel the
sensitivities are the mix of coils whose pattern lies best within the span of the measured patches.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion import lapack
from recon.matrix.inversion.operators import spans

_PLANE_WIDTH, _VOLUME_WIDTH = 6, 4
# Patterns weaker than this fraction of the strongest count as noise.
_THRESHOLD = 0.02


def espirit(images: Array, reach: Array, progress: Progress) -> Array:
    """Estimate sensitivities (coils, z, y, x) from coil images of the same shape.

    The images must be fully sampled within `reach` cycles along z, y and x.
    """
    places = [(np.arange(count) - (count - 1) / 2) / count for count in images.shape[1:]]
    center, blurred = images, images
    for axis, (place, limit) in enumerate(zip(places, reach, strict=True), 1):
        most = min(int(np.ceil(limit)) - 1, (len(place) - 1) // 2)
        cycles = np.arange(-most, most + 1)
        waves = np.exp(-2j * np.pi * np.outer(cycles, place))
        center = _along(waves, center, axis)
        blurred = _along(waves.conj().T * np.cos(np.pi / 2 * cycles / (most + 1)) ** 2 @ waves, blurred, axis)
    widest = _VOLUME_WIDTH if min(images.shape[1:]) > 1 else _PLANE_WIDTH
    widths = [min(widest, (count + 1) // 2) for count in center.shape[1:]]
    kernels = _kernels(center, widths)
    offsets = np.indices(widths).reshape(3, -1)
    positions = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, 3)
    maps = np.empty((len(positions), len(images)), np.complex64)
    for voxels in spans(len(positions), 256):
        progress("Estimating the coils", voxels.start / len(positions))
        seen = np.tensordot(np.exp(2j * np.pi * positions[voxels] @ offsets), kernels, (1, 1))
        maps[voxels] = np.linalg.eigh(seen @ seen.conj().transpose(0, 2, 1))[1][..., -1]
    shaped = maps.T.reshape(images.shape)
    # An eigenvector's phase is arbitrary. Choose the one that makes the blurred object real.
    return np.asarray(shaped * np.exp(1j * np.angle(np.sum(shaped.conj() * blurred, axis=0))))


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _kernels(center: Array, widths: list[int]) -> Array:
    """Return an orthonormal basis of the calibration patches, as (coils, places in a patch, kernels)."""
    patches = sliding_window_view(center / np.abs(center).max(), (len(center), *widths))
    patches = patches.astype(np.complex64).reshape(-1, len(center) * int(np.prod(widths)))
    vectors = np.asfortranarray(patches.T @ patches.conj())
    squares = lapack.eigenvalues(vectors, vectors=True)
    strong = vectors[:, squares >= _THRESHOLD**2 * squares[-1]]
    return strong.reshape(len(center), -1, strong.shape[1])
