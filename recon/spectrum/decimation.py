"""A low-pass filter that keeps every n-th sample, so that the FFT is hardly longer than the band needs."""

import numpy as np

from recon.core.arrays import Array
from recon.core.compiled import compiled
from recon.core.integer_product import BATCH, integer_dots
from recon.spectrum.low_pass import design_taps

# The decimated rate over the band's top frequency. Lower needs more taps; higher, a longer FFT.
_OVERSAMPLING = 3.1
_LEAST_SAMPLES = 8192
_GREATEST_FACTOR = 500
_LEAST_OUTPUTS = 128


def decimation_factor(samples: int, top_bin: int) -> int:
    """Return the largest factor that divides a frame and preserves the band, or 1 if none saves time."""
    most = min(int(samples / (_OVERSAMPLING * max(top_bin, 1))), _GREATEST_FACTOR, samples // _LEAST_OUTPUTS)
    if samples < _LEAST_SAMPLES or most < 3:
        return 1
    return max(factor for factor in range(1, most + 1) if samples % factor == 0)


class Decimator:
    """A circular FIR decimator. Since it wraps round the frame, each bin is scaled by exactly `response`."""

    def __init__(self, samples: int, factor: int, top_bin: int) -> None:
        self._samples, self._factor = samples, factor
        self._taps = design_taps(factor, top_bin / samples)

    def response(self, bins: Array) -> Array:
        """Return the ratio of the decimated spectrum to the full one at these bins, ignoring aliasing."""
        turns = np.exp(2j * np.pi * bins / self._samples)
        response: Array = np.polyval(self._taps[::-1].astype(float), turns) / self._factor
        return response * np.exp(-2j * np.pi * bins * (len(self._taps) // 2) / self._samples)

    def run(self, rows: Array, out: Array) -> None:
        """Decimate C-ordered (rows, samples), int16 or float32, into float32 (rows, samples / factor)."""
        half = len(self._taps) // 2
        first, last = -(-half // self._factor), (self._samples - half) // self._factor + 1
        inner = _filter_integers if rows.dtype == np.int16 else _filter_floats
        for row, short in zip(rows, out, strict=True):
            inner(row, first * self._factor - half, self._factor, self._taps, short[first:last])
            _filter_ends(row, first, last, self._factor, self._taps, short)


@compiled
def _filter_integers(signal: Array, start: int, factor: int, taps: Array, out: Array) -> None:
    for batch in range(0, len(out), BATCH):
        n = min(batch, len(out) - BATCH)
        integer_dots(signal, start + n * factor, factor, taps, out, n)


@compiled
def _filter_floats(signal: Array, start: int, factor: int, taps: Array, out: Array) -> None:
    weights = taps.astype(np.float32)
    for n in range(len(out)):
        window = signal[start + n * factor :]
        total = np.float32(0)
        for k in range(len(weights)):
            total += weights[k] * window[k]
        out[n] = total


@compiled
def _filter_ends(signal: Array, first: int, last: int, factor: int, taps: Array, out: Array) -> None:
    for n in range(last - len(out), first):
        total = 0.0
        for k in range(len(taps)):
            total += float(taps[k]) * signal[(n * factor + k - len(taps) // 2) % len(signal)]
        out[n] = total
