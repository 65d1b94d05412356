"""Average the frames of one position into one spectrum for each step of a sweep."""

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.scanner import Scanner
from recon.spectrum.band import Band, BandTransform
from recon.spectrum.gains import delay_gains


class Averager:
    """Accumulates frames' spectra, correcting their trigger delays as the live pipeline does."""

    def __init__(self, scanner: Scanner, band: Band, trigger_shift_s: float) -> None:
        self._band, self._transform = band, BandTransform(scanner, band)
        self._gains = (self._transform.unit_gain * delay_gains(band, trigger_shift_s))[:, None]
        shape = scanner.trajectory.steps, scanner.receiver.channels, scanner.periods, len(band.bins)
        self._sums = np.zeros(shape, complex)
        self.counts = np.zeros(shape[0], int)

    def add(self, frame: Frame) -> None:
        """Add a frame to the sum of its step."""
        spectrum = self._transform.run(frame.samples, StageClock())
        step = frame.number % len(self.counts)
        self._sums[step] += spectrum * delay_gains(self._band, frame.delay_s) if frame.delay_s else spectrum
        self.counts[step] += 1

    def take(self) -> Array:
        """Return the mean spectra and reset the sums.

        They are (rows in the file's order, steps), in volts and scaled as by rfft.
        """
        means = self._sums * self._gains / self.counts[:, None, None, None]
        self._sums[...], self.counts[...] = 0, 0
        return np.asarray(means.transpose(2, 1, 3, 0).reshape(-1, len(self.counts)), np.complex64)
