"""From scans of the sample to the spectra that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.signal.windows import tukey

from recon.alignment.errors import ScanError
from recon.alignment.fields import DriveFields
from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.scanner import Scanner
from recon.scanner.line_periods import cycles_in_period
from recon.spectrum.gains import pass_band
from recon.spectrum.settings import Corrections

_MOST_ANGLES = 64
_MOST_SLICES = 3
# Filters against the feedthrough bend the response below this multiple of the highest drive frequency.
_LOWEST_MULTIPLE = 1.4
_DISTORTED_HARMONICS = 3
# Noise alone passes this multiple of its power in one bin of a million.
_SIGNIFICANT = 14.0
_LEAST_PEAKS = 3
_EMPTY_FRACTION = 0.05
_WEAK_CHANNEL = 0.2


@dataclass(frozen=True, eq=False)
class Sample:
    """A scan of a small sample at a known place."""

    name: str
    place_m: Vector3
    volts: Array
    """(steps, channels, samples): for each step of the trajectory, the mean of its frames."""
    empty_volts: Array | None = None
    """The same for the empty bore."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One scan's Fourier coefficients in volts, without the background."""

    views: Array
    """The numbers of the slices or angles in use."""
    values: Array
    """(views, channels, bins), from DC."""
    noise: Array
    """(channels,): the power of the noise in one of these values."""
    feedthrough: Array
    """(channels, drives): complex peak volts at the drive frequencies, sample and background together."""
    empty_feedthrough: Array | None


class Spectra:
    """All scans, with the bins and channels that are worth fitting.

    For a field-free line, only the drive's harmonics are kept, so that a period is one cycle.
    """

    def __init__(
        self, scanner: Scanner, corrections: Corrections, fields: DriveFields, samples: Sequence[Sample]
    ) -> None:
        self.scanner, self.corrections, self.fields, self.samples = scanner, corrections, fields, samples
        self.drives_hz = np.array(scanner.trajectory.drive_frequencies_hz)
        self.start_s = scanner.trigger_s + corrections.trigger_shift_s
        self._is_line = scanner.trajectory.encoding == "line"
        self._stride = cycles_in_period(scanner, self.drives_hz[0]) if self._is_line else 1
        self.bin_width_hz = scanner.bin_width_hz * self._stride
        if scanner.periods > 1 and not scanner.is_periodic:
            raise InputError("The drive differs between a frame's periods. Set scanner.periods to 1.")
        self._band = self._usable_bins(corrections)
        self.bins: Array = self._band[self._band % self._stride == 0] // self._stride
        if len(self.bins) < 2 * _LEAST_PEAKS:
            raise InputError(
                "The band holds too few harmonics of the drive to align by. Widen it with "
                "recon.corrections.min_frequency_hz and max_frequency_hz."
            )
        self.scans = [self._spectrum(sample) for sample in samples]
        power = np.array([self._signal_power(scan) for scan in self.scans])
        self._power = power.sum(axis=2)
        self._peaks = (power > 0).sum(axis=2)
        strength = np.sqrt(self._power.sum(axis=0))
        is_expected = np.isin(scanner.receiver.axis_numbers, fields.coil_axes) | (len(strength) == 1)
        is_strong = strength > _WEAK_CHANNEL * strength.max()
        self.channels: Array = np.flatnonzero(
            (self._peaks.max(axis=0) >= _LEAST_PEAKS) & (is_expected | is_strong)
        )
        """Those that hold the particles' signal."""
        self.silent_channels: Array = np.setdiff1d(np.flatnonzero(is_expected), self.channels)

    def window(self, count: int) -> Array:
        """What a period is multiplied by, at `count` even steps. Its mean is 1."""
        window = np.ones(count) if self.scanner.is_periodic else tukey(count, 0.4, sym=False)
        return np.asarray(window / window.mean(), np.float32)

    def check_signal(self) -> None:
        """Raise InputError for a scan that shows no sample."""
        strengths = np.sqrt(self._power.sum(axis=1))
        for sample, peaks, strength in zip(self.samples, self._peaks, strengths, strict=True):
            if peaks.max() < _LEAST_PEAKS or strength < _EMPTY_FRACTION * strengths.max():
                raise ScanError(
                    f"{sample.name} is empty: it shows no signal of particles above the background. Check "
                    "that the sample was in the bore (and out of it for the background), and that the "
                    "drive was on.",
                    [sample.name],
                )

    def _usable_bins(self, corrections: Corrections) -> Array:
        scanner = self.scanner
        bins = pass_band(scanner, corrections).bins
        bins = np.intersect1d(bins, scanner.stored_bins) if scanner.stored_bins else bins
        frequencies_hz = bins * scanner.bin_width_hz
        usable = (frequencies_hz > _LOWEST_MULTIPLE * self.drives_hz.max()) & (
            2 * bins < scanner.period_samples
        )
        # The amplifier's own harmonics drift, so the background does not remove them. A line has no others.
        harmonics = max(
            1 if self._is_line else _DISTORTED_HARMONICS, corrections.peak_harmonics * corrections.peak_filter
        )
        reach_hz = scanner.bin_width_hz * (0.5 if scanner.is_periodic else 8)
        for drive_hz in self.drives_hz:
            nearest_hz = np.clip(np.round(frequencies_hz / drive_hz), 1, harmonics) * drive_hz
            usable &= np.abs(frequencies_hz - nearest_hz) > reach_hz
        return np.asarray(bins[usable])

    def _as_views(self, volts: Array) -> Array:
        """From (steps, channels, samples) to (views, channels, samples in a period)."""
        periods = volts.reshape(*volts.shape[:2], self.scanner.periods, -1).swapaxes(1, 2)
        return np.asarray(periods.reshape(-1, *periods.shape[2:]) if self._is_line else periods.mean(axis=1))

    def _spectrum(self, sample: Sample) -> Spectrum:
        count = self.scanner.period_samples
        signal = self._as_views(sample.volts)
        views = np.arange(0, len(signal), -(-len(signal) // _MOST_ANGLES))
        signal, empty = signal[views], None
        if sample.empty_volts is not None:
            empty = self._as_views(sample.empty_volts)[views]
        difference = (signal if empty is None else signal - empty) * self.window(count)
        values = scipy.fft.rfft(difference, norm="forward")[..., : self._band[-1] + 1]
        power = np.abs(values[..., self._band]) ** 2
        # A low quantile is hardly moved by the signal. For noise alone, this one is 0.223 of the mean.
        noise = np.quantile(power, 0.2, axis=(0, 2)) / 0.223
        used = np.arange(len(views))
        if not self._is_line:
            used = np.sort(np.argsort(-power.sum(axis=(1, 2)))[:_MOST_SLICES])
        return Spectrum(
            views[used],
            values[used][..., :: self._stride].astype(np.complex64),
            noise,
            self._feedthrough(signal[used]),
            None if empty is None else self._feedthrough(empty[used]),
        )

    def _feedthrough(self, signal: Array) -> Array:
        count = signal.shape[-1]
        turns = np.arange(count)[:, None] / self.scanner.sample_rate_hz * self.drives_hz
        return np.asarray(
            2 / count * (signal.mean(axis=0) * self.window(count)) @ np.exp(-2j * np.pi * turns)
        )

    def _signal_power(self, scan: Spectrum) -> Array:
        """(channels, bins): the mean over the views, and zero where it may be noise."""
        power = np.mean(np.abs(scan.values[..., self.bins]) ** 2, axis=0, dtype=float)
        least = scan.noise[:, None] * (1 + (_SIGNIFICANT - 1) / np.sqrt(len(scan.views)))
        return np.where(power > least, power, 0.0)
