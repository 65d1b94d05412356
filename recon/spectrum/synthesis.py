"""From a band of the spectrum back to a short real signal."""

import numpy as np
import scipy.fft

from recon.core.arrays import Array
from recon.core.fft import complex_inverse
from recon.spectrum.band import Band

# Samples of the short signal in one cycle of the band's top frequency.
_OVERSAMPLING = 4


def short_length(band: Band) -> int:
    """Return a fast, even FFT length that oversamples the band's top frequency."""
    return 2 * int(scipy.fft.next_fast_len(max(_OVERSAMPLING * band.last // 2 + 1, 4), True))


class Synthesis:
    """An inverse real FFT of a weighted band: `short_length(band)` times irfft(gains * band).

    Even and odd samples are the real and imaginary parts of one complex transform of half the length.
    The band ends below a quarter of the rate, so it and its mirror image do not meet there, and the
    packing is two products a bin. That takes half the time of FFTW's own real transform.
    """

    def __init__(self, band: Band, gains: Array) -> None:
        length = short_length(band)
        self._transform = complex_inverse(length // 2)
        odd = 1j * np.exp(2j * np.pi * band.bins / length)
        self._gains = (gains * (1 + odd)).astype(np.complex64)
        self._mirror_gains = (gains * (1 - odd)).conj()[::-1].astype(np.complex64)
        packed = self._transform.source
        self._direct = band.span
        self._mirror = slice(len(packed) - band.last, len(packed) - band.first + 1)

    def run(self, spectrum: Array) -> Array:
        """Transform a band, or (frames, band), to short real signals. The next call overwrites the result."""
        transform, is_block = self._transform, spectrum.ndim == 2
        packed = transform.sources(len(spectrum)) if is_block else transform.source
        mirror = packed[..., self._mirror]
        np.multiply(spectrum, self._gains, out=packed[..., self._direct])
        np.conjugate(spectrum[..., ::-1], out=mirror)
        mirror *= self._mirror_gains
        return (transform.run_block(len(spectrum)) if is_block else transform.run()).view(np.float32)
