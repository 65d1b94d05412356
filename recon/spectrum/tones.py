"""Measure single frequencies and the noise in a record, without transforming all of it."""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array
from recon.spectrum.analyser import HANN_BANDWIDTH, hann_windowed

_BLOCK = 2048
_BLOCKS_AT_ONCE = 64
# Noise exceeds this many times its median amplitude in one bin of 2 ** 36.
_LINE_OVER_MEDIAN = 6.0


def fit_tones(samples: Array, cycles_per_sample: Sequence[float]) -> Array:
    """Fit sines of known frequencies and an offset to (channels, samples), by least squares.

    Returns complex peak amplitudes (channels, tones), with the phase of the cosine at the first sample.
    The tones need not fit the record, and do not leak into one another.
    """
    rates, count = 2 * np.pi * np.array([0.0, *cycles_per_sample]), samples.shape[1]
    sums = np.array([_fourier_sums(channel, rates) for channel in samples])
    both = np.r_[rates, -rates[1:]]
    half = ((both - both[:, None] + np.pi) % (2 * np.pi) - np.pi) / 2
    # The sum of exp(2j * half * n) over the record, in closed form.
    overlaps = np.exp(1j * half * (count - 1)) * np.sinc(count * half / np.pi) / np.sinc(half / np.pi)
    fitted = np.linalg.lstsq(overlaps, np.c_[sums, sums[:, 1:].conj()].T / count, rcond=1e-8)[0]
    return np.asarray(2 * fitted[1 : len(rates)].T)


def _fourier_sums(signal: Array, rates: Array) -> Array:
    """Sum signal[n] exp(-1j rate n) for each rate. Short blocks share one small table of sines."""
    angles = np.arange(min(_BLOCK, len(signal)))[:, None] * rates
    table = np.c_[np.cos(angles), np.sin(angles)].astype(np.float32)
    whole, stride = len(signal) // len(table) * len(table), _BLOCK * _BLOCKS_AT_ONCE
    parts = [
        signal[start : min(start + stride, whole)].reshape(-1, len(table)).astype(np.float32) @ table
        for start in range(0, whole, stride)
    ]
    blocks = np.vstack([*parts, signal[whole:].astype(np.float32) @ table[: len(signal) - whole]])
    turns = np.exp(-1j * len(table) * np.arange(len(blocks))[:, None] * rates)
    return np.asarray(((blocks[:, : len(rates)] - 1j * blocks[:, len(rates) :]) * turns).sum(axis=0))


def _hann_amplitudes(samples: Array) -> Array:
    """Peak amplitudes (channels, bins), from the first bin above DC."""
    import scipy.fft

    bins = scipy.fft.rfft(samples.astype(np.float32), overwrite_x=True)[:, 1:]
    return np.asarray(np.abs(hann_windowed(bins)) * np.float32(2 / samples.shape[1]))


def strongest_line(samples: Array) -> float | None:
    """Find the strongest line of (channels, samples), in cycles a sample. None if there is only noise."""
    amplitudes = _hann_amplitudes(samples)
    channel, peak = np.unravel_index(amplitudes.argmax(), amplitudes.shape)
    levels = amplitudes[channel]
    if not 0 < peak < len(levels) - 1 or not levels[peak] > _LINE_OVER_MEDIAN * np.median(levels):
        return None
    below, top, above = levels[peak - 1 : peak + 2].tolist()
    # Exact for one line under a Hann window.
    return float((int(peak) + 1 + 2 * (above - below) / (below + 2 * top + above)) / samples.shape[1])


def noise_density(samples: Array, rate_hz: float, band_hz: tuple[float, float]) -> Array:
    """Estimate each channel's one-sided noise density in a band, in the samples' unit over root hertz.

    It comes from the median of the spectrum, so lines do not count while they fill few of the bins.
    A band that holds no bin is replaced by the whole spectrum.
    """
    amplitudes, step_hz = _hann_amplitudes(samples), rate_hz / samples.shape[1]
    frequencies = step_hz * np.arange(1, amplitudes.shape[1] + 1)
    inside = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    median = np.median(amplitudes[:, inside] if inside.any() else amplitudes, axis=1)
    # The power of Gaussian noise in a bin has a median of ln 2 times its mean.
    return np.asarray(median / np.sqrt(2 * np.log(2) * HANN_BANDWIDTH * step_hz))
