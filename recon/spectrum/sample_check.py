"""Detect a background that was taken with a sample in the bore, by comparing it with an earlier one."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from recon.core.arrays import Array
from recon.scanner import Scanner

_COMPARED_STEPS = 4
# Times the lower quartile of the power. Gaussian noise never gets there.
_ABOVE_NOISE = 250.0
# Tracer gives many harmonics. A stray radio tone gives one line.
_LEAST_LINES = 6
# Of the earlier power in the same bins: a tenth in amplitude, which is more than drift.
_LEAST_CHANGE = 0.01
# The feedthrough, which drifts most, lies at the drive frequencies and their lowest harmonics.
_FEEDTHROUGH_HARMONICS = 3
_WINDOW_REACH_BINS = 5


def looks_like_sample(new: Sequence[Array], earlier: Sequence[Array], scanner: Scanner) -> bool:
    """Whether a background holds tracer signal that an earlier one lacks.

    Their difference must stand out of the noise in several lines away from the feedthrough, exceed drift, and
    add to the signal rather than take from it. For MRI, k-space samples take the place of the lines.

    Parameters
    ----------
    new, earlier
        For each step of the sweep, the mean (channels, samples), both in the same unit.
    scanner
        The scanner that they come from.
    """
    is_k_space = scanner.trajectory.encoding == "k-space"
    # Only some readouts cross the centre of k-space, so none may be left out.
    stride = 1 if is_k_space else max(1, len(new) // _COMPARED_STEPS)
    power = _sample_power if is_k_space else _line_power
    for ours, theirs in zip(new[::stride], earlier[::stride], strict=True):
        change, after, before = (power(samples, scanner) for samples in (ours - theirs, ours, theirs))
        stands_out = change > _ABOVE_NOISE * np.quantile(change, 0.25)
        added, gained = change[stands_out].sum(), (after - before)[stands_out].sum()
        if (
            (stands_out.any() if is_k_space else (stands_out & _is_line(change)).sum() >= _LEAST_LINES)
            and added > _LEAST_CHANGE * before[stands_out].sum()
            and gained > added / 2
        ):
            return True
    return False


def _is_line(power: Array) -> Array:
    """Mark the local maxima that rise well above their surroundings, unlike ripples on a tone's skirt."""
    around = minimum_filter1d(power, 2 * _WINDOW_REACH_BINS + 1)
    return np.asarray((power == maximum_filter1d(power, 3)) & (power > 4 * around))


def _sample_power(samples: Array, scanner: Scanner) -> Array:
    centred = samples - np.median(samples, axis=1, keepdims=True)
    return np.asarray(np.square(centred, dtype=float).sum(axis=0))


@lru_cache(maxsize=1)
def _window(samples: int) -> Array:
    """Its side lobes are 100 dB down, so that those of a strong tone do not pass for lines."""
    return np.kaiser(samples, 14).astype(np.float32)


def _line_power(samples: Array, scanner: Scanner) -> Array:
    """The power spectrum over all channels and periods, without the bins of the feedthrough."""
    periods = samples.reshape(-1, scanner.period_samples)
    if not scanner.is_periodic:
        periods = periods * _window(scanner.period_samples)
    power = np.square(np.abs(np.fft.rfft(periods)), dtype=float).sum(axis=0)
    reach = 0 if scanner.is_periodic else _WINDOW_REACH_BINS
    is_kept = np.ones(len(power), bool)
    for frequency_hz in scanner.trajectory.drive_frequencies_hz:
        for harmonic in range(_FEEDTHROUGH_HARMONICS + 1):
            line = round(harmonic * frequency_hz / scanner.bin_width_hz)
            is_kept[max(0, line - reach) : line + reach + 1] = False
    return np.asarray(power[is_kept] if is_kept.any() else power)
