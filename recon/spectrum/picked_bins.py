"""A Fourier transform that gives only some bins, in less time than the whole spectrum takes."""

import numpy as np

from recon.core.arrays import Array
from recon.core.fft import real_forward


class PickedBins:
    """Computes `rfft(signals)[channels, bins]` without allocating large arrays. For one thread.

    The FFT is slow for the large prime factors that a Lissajous period has. So the signal is dealt into as
    many interleaved parts as their product, each is transformed, and the parts are combined only at the bins.
    """

    def __init__(self, length: int, channels: Array, bins: Array) -> None:
        parts = length
        for prime in (2, 3, 5, 7):
            while parts % prime == 0:
                parts //= prime
        # With many bins, combining the parts would cost more than it saves.
        if parts == length or parts * np.bincount(channels).max(initial=0) > 2 * length:
            parts = 1
        short = length // parts
        self._transform, self._count = real_forward(parts, short), len(bins)
        # A part's bins above its Nyquist frequency are the conjugates of those below.
        self._is_folded = bins % short > short // 2
        folded = np.where(self._is_folded, -bins.astype(np.int64), bins)
        self._groups = []
        for channel in np.unique(channels):
            rows = np.flatnonzero(channels == channel)
            turns = np.exp(-2j * np.pi / length * np.outer(np.arange(parts), folded[rows])).astype(
                np.complex64
            )
            self._groups.append((channel, rows, folded[rows] % short, turns, np.empty_like(turns)))

    def run(self, signals: Array) -> Array:
        """Transform float32 (channels, length), and return the picked bins as a new complex64 array."""
        picked, source = np.empty(self._count, np.complex64), self._transform.source
        for channel, rows, places, turns, terms in self._groups:
            source[:] = signals[channel].reshape(-1, len(source)).T
            self._transform.run().take(places, axis=1, out=terms, mode="clip")
            picked[rows] = np.multiply(terms, turns, out=terms).sum(axis=0)
        return np.conjugate(picked, out=picked, where=self._is_folded)
