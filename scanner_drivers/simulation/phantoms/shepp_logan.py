"""Shepp and Logan's head with Toft's contrast, as its exact Fourier transform."""

import numpy as np

from recon.core.arrays import Array

# Strength; half axes x, y, z; centre x, y, z; turn about z in degrees. Lengths are in half fields of view.
_ELLIPSOIDS = np.array(
    [
        [1.0, 0.69, 0.92, 0.81, 0, 0, 0, 0],
        [-0.8, 0.6624, 0.874, 0.78, 0, -0.0184, 0, 0],
        [-0.2, 0.11, 0.31, 0.22, 0.22, 0, 0, -18],
        [-0.2, 0.16, 0.41, 0.28, -0.22, 0, 0, 18],
        [0.1, 0.21, 0.25, 0.41, 0, 0.35, -0.15, 0],
        [0.1, 0.046, 0.046, 0.05, 0, 0.1, 0.25, 0],
        [0.1, 0.046, 0.046, 0.05, 0, -0.1, 0.25, 0],
        [0.1, 0.046, 0.023, 0.05, -0.08, -0.605, 0, 0],
        [0.1, 0.023, 0.023, 0.02, 0, -0.606, 0, 0],
        [0.1, 0.023, 0.046, 0.02, 0.06, -0.605, 0, 0],
    ]
)


def shepp_logan(cycles: Array, is_volume: bool) -> Array:
    """Evaluate the transform at (samples, 3) cycles across the head's box, of unit volume or area."""
    from scipy.special import j1

    strengths, halves, centers = _ELLIPSOIDS[:, 0], _ELLIPSOIDS[:, 1:4] / 2, _ELLIPSOIDS[:, 4:7] / 2
    turned = np.outer(cycles[:, 0] + 1j * cycles[:, 1], np.exp(-1j * np.radians(_ELLIPSOIDS[:, 7])))
    stretched = [turned.real * halves[:, 0], turned.imag * halves[:, 1], cycles[:, 2:] * halves[:, 2]]
    angle = np.maximum(2 * np.pi * np.linalg.norm(stretched, axis=0), 1e-3)
    if is_volume:
        shapes = 4 * np.pi * halves.prod(axis=1) * (np.sin(angle) - angle * np.cos(angle)) / angle**3
    else:
        shapes = 2 * np.pi * halves[:, :2].prod(axis=1) * j1(angle) / angle
    return np.asarray((shapes * np.exp(-2j * np.pi * cycles @ centers.T)) @ strengths)
