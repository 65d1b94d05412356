"""What the design learns from a full matrix: supports, prior variances and noise (Algorithm 3)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from recon.calibration.cosines import CosineTransform
from recon.calibration.settings import PatternSettings
from recon.core.arrays import Array

_CORNER = 3
# With fewer coefficients in 3D, the positions crowd onto the faces of the grid.
_LEAST_SUPPORT = 60
# A model's corners can be flat to rounding, and measurements without noise make the update singular.
_NOISE_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Training:
    shape: tuple[int, ...]
    supports: Array
    """(signals, coefficients): flat indices into each signal's DCT."""
    variances: Array
    """(voxels,): the prior's diagonal in space, equation 15."""
    noise: Array
    """(signals,): variances, equation 17."""


def component_count(shape: tuple[int, ...], settings: PatternSettings) -> int:
    return settings.components or (15 if min(shape) > 1 else 30)


def train(components: Array, settings: PatternSettings) -> Training:
    """From (signals, z, y, x), none of them zero."""
    shape = components.shape[1:]
    signals = components.reshape(len(components), -1).astype(np.complex128)
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    transform = CosineTransform(shape)
    magnitudes = np.hypot(transform.forward(signals.real), transform.forward(signals.imag))
    # A mirror-symmetric component has coefficients of one parity, for which a voxel and its mirror image
    # are the same measurement. The blur lets in the other parity, which recovery cannot rule out.
    blur = [0.0, *(settings.support_blur * (length > 1) for length in shape)]
    magnitudes = gaussian_filter(magnitudes.reshape(components.shape), blur).reshape(signals.shape)
    share = settings.support or (
        min(0.1, max(0.02, _LEAST_SUPPORT / signals.shape[1])) if min(shape) > 1 else 0.1
    )
    kept = max(1, round(share * signals.shape[1]))
    supports = np.sort(np.argsort(-magnitudes, axis=1, kind="stable")[:, :kept], axis=1)
    variances = signals.var(axis=0, ddof=1) if len(signals) > 1 else np.zeros(signals.shape[1])
    if variances.sum() < 1e-9:  # One signal, or copies of it.
        variances = np.abs(signals[0]) ** 2
    variances *= settings.prior_scale
    noise = np.maximum(_corner_variances(signals.reshape(components.shape)), _NOISE_FLOOR * variances.max())
    return Training(shape, supports, variances, noise)


def _corner_variances(signals: Array) -> Array:
    """The spread of the outermost voxels about the mean of their own corner."""
    ends = []
    for length in signals.shape[1:]:
        width = min(_CORNER, length // 2)
        ends.append([slice(width), slice(-width, None)] if width else [slice(None)])
    corners = np.stack([signals[:, *corner].reshape(len(signals), -1) for corner in product(*ends)], axis=1)
    squares = np.abs(corners - corners.mean(axis=2, keepdims=True)) ** 2
    return np.asarray(squares.sum(axis=(1, 2)) / max(squares[0].size - 1, 1))
