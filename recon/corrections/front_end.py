"""A frame's way to its corrected spectrum, which every MPI method starts from."""

import numpy as np

from recon.arrays import Array
from recon.corrections.gains import correction_gains, delay_gains, pass_band
from recon.corrections.settings import Corrections
from recon.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.band import BandTransform
from recon.timing import StageClock


class FrontEnd:
    """Owns its buffers, so one thread at a time may run it."""

    def __init__(self, scanner: Scanner, corrections: Corrections) -> None:
        self.band = pass_band(scanner, corrections)
        self._subtracts = corrections.background
        self._transform = BandTransform(scanner, self.band)
        gains = correction_gains(scanner, corrections, self.band)
        gains *= delay_gains(self.band, corrections.trigger_shift_s) * self._transform.unit_gain
        self._gains = gains[:, None].astype(np.complex64)
        shape = scanner.receiver.channels, scanner.periods, len(self.band.bins)
        self._corrected = np.empty(shape, np.complex64)
        self._background = np.zeros(shape, np.complex64)
        self._background_frame: Array | None = None
        # Compile both kernels now: a background is float32, and must not stall the frame that brings it.
        for kind in (np.int16, np.float32):
            self._transform.run(np.zeros(scanner.frame_shape, kind), StageClock())

    def run(self, frame: Frame, clock: StageClock) -> Array:
        """complex64 (channels, periods, band) in volts, scaled as by rfft. The next call overwrites it."""
        if self._subtracts and frame.background is not self._background_frame:
            self._background_frame = frame.background
            self._background[...] = (
                0 if frame.background is None else self._transform.run(frame.background, clock)
            )
        spectrum = self._transform.run(frame.samples, clock)
        if frame.delay_s:
            spectrum *= delay_gains(self.band, frame.delay_s)
        np.subtract(spectrum, self._background, out=self._corrected)
        self._corrected *= self._gains
        clock.lap("corrections")
        return self._corrected
