"""Extract the drive's harmonics for each angle of a frame."""

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.methods.front_end import FrontEnd, correction_gains
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.line_periods import cycles_in_period, line_of
from recon.spectrum.gains import pass_band


class Harmonics:
    """Extracts the corrected harmonics of each angle from a frame.

    Keeping only the harmonics of a long period is the same as averaging its cycles. Relaxation is not
    corrected here: a matrix contains it, and x-space undoes it with its own particle model.
    """

    def __init__(self, scanner: Scanner, settings: ReconSettings) -> None:
        line, self._binning = line_of(scanner), settings.line.binning
        if scanner.periods % self._binning:
            raise InputError(
                f"recon.line.binning is {self._binning}, but a frame has {scanner.periods} periods. "
                "Choose a number that divides them."
            )
        cycles = cycles_in_period(scanner, line.frequency_hz)
        corrections = settings.corrections.replace(relaxation=False)
        band = pass_band(scanner, corrections)
        usable = band.bins[correction_gains(scanner, corrections, band).any(axis=0)]
        wanted = np.intersect1d(usable, cycles * np.arange(1, settings.line.harmonics + 1))
        bins = np.intersect1d(wanted, scanner.stored_bins) if scanner.stored_bins else wanted
        if not len(bins):
            raise InputError(
                f"The band holds no harmonic of {line.frequency_hz:g} Hz. Widen it with --min-freq and "
                "--max-freq, or raise recon.line.harmonics."
            )
        self.numbers: Array = bins // cycles
        """The harmonic numbers in use; 1 is the fundamental."""
        self.angles_rad: Array = (
            np.unwrap(line.angles(scanner.periods)).reshape(-1, self._binning).mean(axis=1)
        )
        """The angles of a whole turn, after binning."""
        self._front_end = FrontEnd(scanner, corrections)
        self._places = bins - band.first
        self._scale = np.float32(1 / (scanner.period_samples * self._binning))

    def run(self, frame: Frame, clock: StageClock) -> Array:
        """Return Fourier coefficients in volts, as a new complex64 array (angles, channels, harmonics)."""
        picked = self._front_end.run(frame, clock)[..., self._places]
        binned = picked.reshape(len(picked), -1, self._binning, len(self._places)).sum(axis=2)
        clock.lap("binning")
        return np.asarray(binned.transpose(1, 0, 2) * self._scale)
