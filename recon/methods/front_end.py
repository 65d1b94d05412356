"""Turn a frame into its corrected spectrum, the first stage of every MPI method."""

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files.receive_chain import measured_chain
from recon.scanner import Scanner
from recon.spectrum.band import Band, BandTransform
from recon.spectrum.gains import bin_gains, delay_gains, pass_band
from recon.spectrum.settings import Corrections


def correction_gains(scanner: Scanner, corrections: Corrections, band: Band) -> Array:
    """Compute `bin_gains`, (channels, bins), with the receive chain read from the scanner's files."""
    is_needed = corrections.receive_chain and not scanner.receiver.chain_corrected
    return bin_gains(scanner, corrections, band, measured_chain(scanner.receiver) if is_needed else None)


class FrontEnd:
    """Transforms and corrects frames. It owns its buffers, so only one thread at a time may run it."""

    def __init__(self, scanner: Scanner, corrections: Corrections) -> None:
        self.band = pass_band(scanner, corrections)
        self._subtracts = corrections.background
        self._transform = BandTransform(scanner, self.band)
        gains = correction_gains(scanner, corrections, self.band)
        gains *= delay_gains(self.band, corrections.trigger_shift_s) * self._transform.unit_gain
        self._gains = gains[:, None].astype(np.complex64)
        shape = scanner.receiver.channels, scanner.periods, len(self.band.bins)
        self._corrected = np.empty(shape, np.complex64)
        self._steps = scanner.trajectory.steps
        # For each step of a sweep, the last background and its spectrum.
        self._backgrounds: dict[int, tuple[Array, Array]] = {}
        # Compile both kernels now: a background is float32, and must not stall the frame that brings it.
        for kind in (np.int16, np.float32):
            self._transform.run(np.zeros(scanner.frame_shape, kind), StageClock())

    def run(self, frame: Frame, clock: StageClock) -> Array:
        """Return the corrected spectrum of a frame. The next call overwrites it.

        It is complex64 (channels, periods, band), in volts and scaled as by rfft.
        """
        background = self._background_spectrum(frame, clock)
        spectrum = self._transform.run(frame.samples, clock)
        if frame.delay_s:
            spectrum *= delay_gains(self.band, frame.delay_s)
        np.subtract(spectrum, background, out=self._corrected)
        self._corrected *= self._gains
        clock.lap("corrections")
        return self._corrected

    def _background_spectrum(self, frame: Frame, clock: StageClock) -> Array | float:
        if frame.background is None or not self._subtracts:
            return 0.0
        step = frame.number % self._steps
        if step not in self._backgrounds or self._backgrounds[step][0] is not frame.background:
            self._backgrounds[step] = frame.background, self._transform.run(frame.background, clock).copy()
        return self._backgrounds[step][1]
