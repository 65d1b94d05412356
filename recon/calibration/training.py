"""What the design learns from a full matrix: supports, prior variances and noise (Algorithm 3)."""

import math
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
_OPTIMISED_BLUR = 0.7
# The least share of a signal's energy that counts as noise. A model has none, but the next scan will.
_LEAST_RESIDUAL = 0.02
# Bounds on a voxel's energy, relative to the mean. The cap keeps the centre from drawing positions away from
# the turning points of the trajectory, and the offset keeps some on the rim.
_ENERGY_CAP, _ENERGY_OFFSET = 1.2, 0.3


@dataclass(frozen=True, eq=False)
class Training:
    """The statistical model for which positions are chosen, on a grid of `shape` (z, y, x)."""

    shape: tuple[int, ...]
    supports: Array
    """(signals, coefficients): flat indices into each signal's DCT."""
    variances: Array
    """The prior. (voxels,): diagonal in space, equation 15. (signals, coefficients): diagonal in the DCT."""
    noise: Array
    """(signals,): variances."""
    emphasis: Array | None = None
    """(voxels,): weights of the voxels' scores. If given, the design also keeps its positions apart."""

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)


def component_count(shape: tuple[int, ...], settings: PatternSettings) -> int:
    """How many components to train on."""
    in_plane = 24 if settings.method == "balanced" else 30
    return settings.components or (in_plane // 2 if min(shape) > 1 else in_plane)


def train(components: Array, settings: PatternSettings) -> Training:
    """Estimate the design's model from components of a whole matrix.

    Parameters
    ----------
    components
        (signals, z, y, x), in any unit. None of them may be all zero.
    settings
        The method "optimised" follows the paper, and "balanced" departs from it in prior and noise.
    """
    shape, is_balanced = components.shape[1:], settings.method == "balanced"
    signals = components.reshape(len(components), -1).astype(np.complex128)
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    transform = CosineTransform(shape)
    magnitudes = np.hypot(transform.forward(signals.real), transform.forward(signals.imag))
    # A mirror-symmetric component has coefficients of one parity, for which a voxel and its mirror image
    # are the same measurement. Unless the positions are kept apart, a blur must let in the other parity.
    blur = settings.support_blur
    if blur is None:
        blur = 0.0 if is_balanced else _OPTIMISED_BLUR
    blurred = _smooth(magnitudes, shape, blur)
    share = settings.support or (
        min(0.1, max(0.02, _LEAST_SUPPORT / signals.shape[1])) if min(shape) > 1 else 0.1
    )
    kept = max(1, round(share * signals.shape[1]))
    supports = np.sort(np.argsort(-blurred, axis=1, kind="stable")[:, :kept], axis=1)
    if not is_balanced:
        return Training(shape, supports, *_spatial_prior(signals, shape, settings.prior_scale))
    # Recovery minimises the l1 norm of the DCT, which acts like a Gaussian prior whose variances are the
    # coefficients' magnitudes. It knows nothing of where in space the signal is weak.
    variances = np.take_along_axis(blurred, supports, axis=1)
    variances *= settings.prior_scale / variances.sum(axis=1, keepdims=True)
    # Whatever the support leaves out disturbs the fit as noise does.
    residuals = 1 - np.square(np.take_along_axis(magnitudes, supports, axis=1)).sum(axis=1)
    noise = np.maximum(residuals, _LEAST_RESIDUAL) / signals.shape[1]
    energy = _smooth(np.mean(np.abs(signals) ** 2, axis=0), shape, 1.0)
    emphasis = np.sqrt(np.minimum(energy / energy.mean(), _ENERGY_CAP) + _ENERGY_OFFSET)
    return Training(shape, supports, variances, noise, emphasis)


def _smooth(values: Array, shape: tuple[int, ...], width: float) -> Array:
    """Gaussian blur of arrays whose last axis is the flattened grid."""
    widths = [0.0, *(width * (length > 1) for length in shape)]
    return np.asarray(gaussian_filter(values.reshape(-1, *shape), widths).reshape(values.shape))


def _spatial_prior(signals: Array, shape: tuple[int, ...], scale: float) -> tuple[Array, Array]:
    """The paper's variances of the voxels (equation 15) and of the signals' noise (equation 17)."""
    variances = signals.var(axis=0, ddof=1) if len(signals) > 1 else np.zeros(signals.shape[1])
    if variances.sum() < 1e-9:  # One signal, or copies of it.
        variances = np.abs(signals[0]) ** 2
    variances *= scale
    noise = _corner_variances(signals.reshape(-1, *shape))
    return variances, np.maximum(noise, _NOISE_FLOOR * variances.max())


def _corner_variances(signals: Array) -> Array:
    """The spread of the outermost voxels about the mean of their own corner."""
    ends = []
    for length in signals.shape[1:]:
        width = min(_CORNER, length // 2)
        ends.append([slice(width), slice(-width, None)] if width else [slice(None)])
    corners = np.stack([signals[:, *corner].reshape(len(signals), -1) for corner in product(*ends)], axis=1)
    squares = np.abs(corners - corners.mean(axis=2, keepdims=True)) ** 2
    return np.asarray(squares.sum(axis=(1, 2)) / max(squares[0].size - 1, 1))
