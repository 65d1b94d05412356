"""A spectrum analyser: peak volts and phase at each frequency, with averaging and peak hold."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.scanner import Scanner

HANN_BANDWIDTH = 1.5
"""The equivalent noise bandwidth of the Hann window, in bins."""


@dataclass(frozen=True, eq=False)
class SignalSpectrum:
    """The spectrum of a frame's channels. The signal A cos(2 pi f t + p) reads amplitude A and phase p at f.

    Attributes
    ----------
    first_hz, step_hz : float
        The lowest frequency, and the spacing of the bins.
    amplitudes_v : ndarray
        (channels, frequencies) peak volts: the root mean square over a frame's periods.
    phasors_v : ndarray
        (channels, frequencies) complex peak volts of the first period, with t = 0 at the trigger point.
    frames : int
        The number of frames that were averaged or held.
    """

    first_hz: float
    step_hz: float
    amplitudes_v: Array
    phasors_v: Array
    frames: int = 1

    @classmethod
    def of_periods(cls, phasors_v: Array, first_hz: float, step_hz: float) -> "SignalSpectrum":
        """Make one from complex peak volts (channels, periods, frequencies)."""
        levels = np.abs(phasors_v)
        amplitudes = levels[:, 0] if levels.shape[1] == 1 else np.sqrt(np.square(levels).mean(axis=1))
        return cls(first_hz, step_hz, amplitudes, np.ascontiguousarray(phasors_v[:, 0]))

    @property
    def frequencies_hz(self) -> Array:
        """(frequencies,) in hertz."""
        return self.first_hz + self.step_hz * np.arange(self.amplitudes_v.shape[1])

    @property
    def last_hz(self) -> float:
        """The highest frequency."""
        return self.first_hz + self.step_hz * (int(self.amplitudes_v.shape[1]) - 1)

    @cached_property
    def phases_rad(self) -> Array:
        """(channels, frequencies) phases of the cosine, from -pi to pi."""
        return np.asarray(np.angle(self.phasors_v))


def needs_window(scanner: Scanner) -> bool:
    """Return whether lines may fall between bins: the drive is unknown, or does not fit a period."""
    cycles = np.array(scanner.trajectory.drive_frequencies_hz) / scanner.bin_width_hz
    return not len(cycles) or bool(np.abs(cycles - np.round(cycles)).max() > 1e-3)


def hann_windowed(bins: Array) -> Array:
    """Apply a Hann window to Fourier coefficients along the last axis. A line on a bin keeps its height."""
    windowed = bins.copy()
    half = bins * np.float32(0.5)
    windowed[..., 1:] -= half[..., :-1]
    windowed[..., :-1] -= half[..., 1:]
    return windowed


def undelayed(phasors: Array, first_hz: float, step_hz: float, delay_s: float) -> Array:
    """Refer phases along the last axis to the trigger point, for a frame that began `delay_s` after it."""
    if not delay_s:
        return phasors
    angles = np.arange(phasors.shape[-1], dtype=np.float32) * np.float32(-2 * np.pi * step_hz * delay_s)
    angles -= np.float32(2 * np.pi * first_hz * delay_s)
    return np.asarray(phasors * (np.cos(angles) + np.complex64(1j) * np.sin(angles)))


def whole_spectrum(scanner: Scanner, frame: Frame, hann: bool | None = None) -> SignalSpectrum:
    """Compute a frame's uncorrected spectrum, from the first bin above DC up to the Nyquist frequency.

    With `hann` left at None, a Hann window is used if `needs_window` says so.
    """
    import scipy.fft

    length, step_hz = scanner.period_samples, scanner.bin_width_hz
    periods = frame.samples.reshape(len(frame.samples), scanner.periods, length).astype(np.float32)
    bins = scipy.fft.rfft(periods, overwrite_x=True)[..., 1:]
    bins *= (2 / length * scanner.receiver.gains).astype(np.float32)[:, None, None]
    if needs_window(scanner) if hann is None else hann:
        bins = hann_windowed(bins)
    if length % 2 == 0:
        bins[..., -1] /= 2  # The Nyquist bin has no mirror image.
    return SignalSpectrum.of_periods(undelayed(bins, step_hz, step_hz, frame.delay_s), step_hz, step_hz)


class SpectrumAverage:
    """Averages spectra, or holds their peaks. A spectrum of other frequencies or channels starts it anew.

    Parameters
    ----------
    frames : int
        The plain mean is taken up to this many frames. From then on each new one has this share, 1 / frames.
    coherent : bool
        Average complex values, which lowers all that is not locked to the trigger. Otherwise power is
        averaged, which smooths the noise and keeps its level.
    holds_peaks : bool
        Keep each bin's greatest amplitude, with the phase that it had, and do not average.
    """

    def __init__(self, frames: int = 1, coherent: bool = False, holds_peaks: bool = False) -> None:
        self._frames, self._coherent, self._holds_peaks = frames, coherent, holds_peaks
        self._held: SignalSpectrum | None = None

    def add(self, new: SignalSpectrum) -> SignalSpectrum:
        """Take a spectrum in, and return the result so far. Neither is changed afterwards."""
        old = self._held
        if old is None or _layout(old) != _layout(new) or (self._frames == 1 and not self._holds_peaks):
            self._held = new
        elif self._holds_peaks:
            rises = new.amplitudes_v > old.amplitudes_v
            amplitudes = np.where(rises, new.amplitudes_v, old.amplitudes_v)
            phasors = np.where(rises, new.phasors_v, old.phasors_v)
            self._held = replace(new, amplitudes_v=amplitudes, phasors_v=phasors, frames=old.frames + 1)
        else:
            count = min(old.frames + 1, self._frames)
            phasors = old.phasors_v + (new.phasors_v - old.phasors_v) * np.float32(1 / count)
            if self._coherent:
                amplitudes = np.abs(phasors)
            else:
                amplitudes = np.sqrt((old.amplitudes_v**2 * (count - 1) + new.amplitudes_v**2) / count)
            self._held = replace(new, amplitudes_v=amplitudes, phasors_v=phasors, frames=count)
        return self._held


def _layout(spectrum: SignalSpectrum) -> tuple[object, ...]:
    return spectrum.first_hz, spectrum.step_hz, spectrum.amplitudes_v.shape
