"""The simulated ADC: the full sample rate, noise, interference, quantisation and clipping."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.scanner import Scanner
from scanner_drivers.simulation.settings import SimulatorSettings

_TAPS = 8
_CHUNK = 8192
# With so few samples to each slow one, a matrix product is mostly copying.
_FEW_PHASES = 4


class Adc:
    """Upsamples volts by `stride`, adds noise and quantises them. A frame's number seeds its noise."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings, stride: int = 1) -> None:
        self._shape, self._seed, self._stride = scanner.frame_shape, settings.seed, stride
        self._scales = list((1 / scanner.receiver.gains).astype(np.float32))
        distances = np.arange(stride) / stride - (np.arange(_TAPS) - _TAPS // 2 + 1)[:, None]
        window = np.i0(5 * np.sqrt(np.maximum(1 - (2 * distances / _TAPS) ** 2, 0)))
        weights = np.sinc(distances) * window
        self._interpolation = (weights / weights.sum(axis=0)).astype(np.float32)
        # Fresh noise for millions of samples would take longer than a frame, so frames slice a stored array.
        length = max(2**22, 2 * scanner.samples)
        self._noise = (
            np.random.default_rng(settings.seed).standard_normal(length, np.float32) * settings.noise_v
        )
        if settings.interference_v:
            turns = np.arange(length) * (settings.interference_hz / scanner.sample_rate_hz)
            self._noise += settings.interference_v * np.sin(2 * np.pi * (turns % 1).astype(np.float32))

    def digitize(self, volts: Array, number: int, lead: int = 0) -> Array:
        """Convert volts (channels, times) to int16 counts (channels, samples).

        The volts have `lead` extra values at each end. With none, the signal is taken as periodic.
        """
        channels, samples = self._shape
        counts = np.empty((channels, samples), np.int16)
        starts = np.random.default_rng([self._seed, number]).integers(
            len(self._noise) - samples, size=channels
        )
        rows = zip(np.asarray(volts, np.float32), starts, self._scales, counts, strict=True)
        for signal, start, scale, out in rows:
            noise = self._noise[start : start + samples]
            if self._stride == 1:
                _quantise(np.ascontiguousarray(signal[lead : lead + samples]), noise, scale, out)
                continue
            padded, first = (signal, lead) if lead else (np.pad(signal, _TAPS, "wrap"), _TAPS)
            padded, count = padded[first - _TAPS // 2 + 1 :], samples // self._stride
            for slow in range(0, count, _CHUNK):
                fine = self._interpolate(padded[slow : slow + min(_CHUNK, count - slow) + _TAPS - 1])
                _quantise(fine, noise[slow * self._stride :], scale, out[slow * self._stride :])
        return counts

    def _interpolate(self, signal: Array) -> Array:
        if self._stride > _FEW_PHASES:
            windows = np.ascontiguousarray(sliding_window_view(signal, _TAPS))
            return np.asarray(windows @ self._interpolation).reshape(-1)
        return _interpolate_phases(signal, self._interpolation)


@compiled
def _interpolate_phases(signal: Array, weights: Array) -> Array:
    count = len(signal) - _TAPS + 1
    fine, phase_values = np.empty((count, weights.shape[1]), np.float32), np.empty(count, np.float32)
    for phase in range(weights.shape[1]):
        phase_values[:] = 0
        for tap in range(_TAPS):
            weight, shifted = weights[tap, phase], signal[tap:]
            for n in range(count):
                phase_values[n] += weight * shifted[n]
        for n in range(count):
            fine[n, phase] = phase_values[n]
    return fine.ravel()


@compiled
def _quantise(volts: Array, noise: Array, scale: np.float32, out: Array) -> None:
    for n in range(len(volts)):
        # Shift above zero, where truncation rounds. In this form the loop is vectorised.
        level = (volts[n] + noise[n]) * scale + np.float32(32768.5)
        level = level if level > np.float32(0) else np.float32(0)
        level = level if level < np.float32(65535) else np.float32(65535)
        out[n] = np.int32(level) - np.int32(32768)
