"""Compressed-sensing recovery of frequency components by Split Bregman, with sparsity in the DCT."""

import numpy as np

from recon.calibration.cosines import CosineTransform
from recon.calibration.settings import RecoverySettings
from recon.core.arrays import Array

# The weight that ties the split-off coefficients to the signal. It sets the speed, not the solution.
_COUPLING = 0.3
# Together, the arrays of a batch stay in a core's own cache.
_BATCH_VALUES = 2**15


def recover(
    measured: Array,
    voxels: Array,
    shape: tuple[int, ...],
    settings: RecoverySettings,
    noise: Array | None = None,
) -> Array:
    """Recover complex64 (components, all voxels) from (components, `voxels`), by equations 4 and 5.

    `noise` is each component's standard deviation. A component is done once it fits its data that well,
    so one that is nothing but noise comes out as zero.
    """
    count = int(np.prod(shape))
    transform = CosineTransform(shape, np.float32)
    result = np.zeros((len(measured), count), np.complex64)
    scales = np.sqrt(np.mean(np.abs(measured.astype(np.complex128)) ** 2, axis=1))
    noise = np.zeros(len(measured)) if noise is None else noise
    wanted, step = np.flatnonzero(scales > noise), max(1, _BATCH_VALUES // count)
    for start in range(0, len(wanted), step):
        rows = wanted[start : start + step]
        unit = measured[rows] / scales[rows, None]
        parts = np.stack([unit.real, unit.imag], axis=1).astype(np.float32)
        solved = _solve(parts, voxels, count, transform, settings, noise[rows] / scales[rows])
        result[rows] = (solved[:, 0] + 1j * solved[:, 1]) * scales[rows, None]
    return result


def _solve(
    measured: Array,
    voxels: Array,
    count: int,
    transform: CosineTransform,
    settings: RecoverySettings,
    noise: Array,
) -> Array:
    """Run Split Bregman on arrays of (components, real and imaginary, voxels).

    Sampling is a mask and the DCT is orthonormal, so the quadratic step has a closed form. `state` is the
    signal's coefficients plus the split's Bregman variable, which is all that a step needs of the last.
    """
    result = np.zeros((len(measured), 2, count), np.float32)
    spread = result.copy()
    spread[..., voxels] = measured
    state = transform.forward(spread)
    thresholds = settings.sparsity / _COUPLING * _magnitudes(state).max(axis=2, keepdims=True)
    target, active = measured.copy(), np.arange(len(measured))
    for _ in range(settings.outer_iterations):
        for _ in range(settings.inner_iterations):
            sparse = _shrink(state, thresholds)
            np.subtract(sparse, state, out=state)
            state += sparse
            spread[..., voxels] = (target - transform.inverse(state).take(voxels, axis=2)) / (1 + _COUPLING)
            state = transform.forward(spread)
            state += sparse
        result[active] = signal = transform.inverse(_shrink(state, thresholds))
        residual = measured[active] - signal.take(voxels, axis=2)
        going = np.square(residual).sum(axis=1).mean(axis=1) > noise[active] ** 2
        if not going.any():
            break
        active, state, thresholds = active[going], state[going], thresholds[going]
        target, spread = (target + residual)[going], spread[: len(active)]
    return result


def _magnitudes(parts: Array) -> Array:
    squares = np.square(parts[:, :1])
    squares += np.square(parts[:, 1:])
    return np.asarray(np.sqrt(squares, out=squares))


def _shrink(parts: Array, thresholds: Array) -> Array:
    """Soft-threshold complex numbers, keeping their phase."""
    factors = _magnitudes(parts)
    np.maximum(factors, thresholds, out=factors)
    np.divide(thresholds, factors, out=factors)
    return np.asarray(parts * np.subtract(1, factors, out=factors))
