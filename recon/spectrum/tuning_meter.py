"""The figures by which a scanner is tuned by hand: feedthrough, ADC headroom, noise and phase jitter."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.settings import Corrections
from recon.spectrum.tones import fit_tones, noise_density, strongest_line

INT16_FULL_SCALE = 32767
_PHASE_STEPS, _FEWEST_PHASE_STEPS = 32, 4
# The median of a shorter record is as good, and much cheaper.
_NOISE_SAMPLES = 2**17


@dataclass(frozen=True, eq=False)
class TuningReadings:
    """What a `TuningMeter` has measured. NaN stands for what is not known yet, or cannot be.

    Attributes
    ----------
    frequencies_hz : tuple of float
        The drive frequencies or, where none is configured, the strongest line.
    is_detected : bool
        Whether the frequencies were searched for in the signal.
    feedthrough_v, phases_rad : ndarray
        (channels, frequencies) peak volts, and the phase of the cosine at the trigger point.
    change_db : ndarray
        (channels, frequencies) the feedthrough over that of the marked start.
    jitter_rad, slip_rad : ndarray
        (channels, frequencies) the standard deviation of one frame's phase, and the phase's mean step from
        one frame to the next.
    headroom_db : ndarray
        (channels,) the ADC's full scale over the greatest sample. NaN for frames that are not ADC counts.
    is_clipped : bool
        Whether the ADC reached its limits on any channel.
    noise_v_per_root_hz : ndarray
        (channels,) the noise density in the pass band.
    """

    frequencies_hz: tuple[float, ...]
    is_detected: bool
    feedthrough_v: Array
    phases_rad: Array
    change_db: Array
    jitter_rad: Array
    slip_rad: Array
    headroom_db: Array
    is_clipped: bool
    noise_v_per_root_hz: Array


class TuningMeter:
    """Measures raw frames of one source, as often as it is asked to. For one thread at a time."""

    def __init__(self) -> None:
        self._start: TuningReadings | None = None
        self._steps_rad: deque[Array] = deque(maxlen=_PHASE_STEPS)
        self._last: Frame | None = None
        self._frequencies_hz: tuple[float, ...] = ()

    def mark_start(self, readings: TuningReadings | None) -> None:
        """Compare the feedthrough with these readings from now on, or with none. A detected line is held."""
        self._start = readings

    def measure(
        self,
        scanner: Scanner,
        corrections: Corrections,
        frame: Frame,
        previous: Frame | None = None,
        full_scale: int = INT16_FULL_SCALE,
    ) -> TuningReadings:
        """Measure a frame. `previous` is the one just before it, and `full_scale` the ADC's limit in counts.

        With a previous frame, the noise is that of their difference, in which the periodic signal cancels.
        """
        frequencies = self._follow_frequencies(scanner, frame)
        tones = _tones(scanner, frame, frequencies)
        if previous is not None and frame is not self._last:
            self._steps_rad.append(np.angle(tones * _tones(scanner, previous, frequencies).conj()))
        self._last = frame
        volts, start = np.abs(tones), self._start
        change = slip = jitter = np.full(tones.shape, np.nan)
        if start and start.frequencies_hz == frequencies:
            change = _decibels(volts, start.feedthrough_v)
        if len(self._steps_rad) >= _FEWEST_PHASE_STEPS:
            turns = np.exp(1j * np.array(self._steps_rad))
            slip = np.angle(turns.mean(axis=0))
            # A step holds the jitter of two frames.
            jitter = np.angle(turns * np.exp(-1j * slip)).std(axis=0, ddof=1) / np.sqrt(2)
        return TuningReadings(
            frequencies, not scanner.trajectory.drive_frequencies_hz, volts, np.angle(tones), change, jitter,
            slip, _headroom_db(frame.samples, full_scale), frame.is_clipped,
            _noise(scanner, corrections, frame, previous),
        )  # fmt: skip

    def _follow_frequencies(self, scanner: Scanner, frame: Frame) -> tuple[float, ...]:
        frequencies = tuple(dict.fromkeys(scanner.trajectory.drive_frequencies_hz))
        if not frequencies and self._start:
            # Otherwise the reading would jump to another line once this one is tuned away.
            frequencies = self._start.frequencies_hz
        if not frequencies and (line := strongest_line(frame.samples)):
            frequencies = (line * scanner.sample_rate_hz,)
        earlier, self._frequencies_hz = self._frequencies_hz, frequencies
        if len(earlier) != len(frequencies) or not np.allclose(
            earlier, frequencies, rtol=0, atol=1 / scanner.duration_s
        ):
            self._steps_rad.clear()
        return frequencies


def _tones(scanner: Scanner, frame: Frame, frequencies_hz: tuple[float, ...]) -> Array:
    counts = fit_tones(frame.samples, [frequency / scanner.sample_rate_hz for frequency in frequencies_hz])
    to_trigger = np.exp(-2j * np.pi * np.array(frequencies_hz) * frame.delay_s)
    return np.asarray(counts * scanner.receiver.gains[:, None] * to_trigger)


def _decibels(numerator: Array | float, denominator: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(20 * np.log10(numerator / denominator))


def _headroom_db(samples: Array, full_scale: int) -> Array:
    if samples.dtype != np.int16:
        return np.full(len(samples), np.nan)
    peaks = np.maximum(samples.max(axis=1).astype(float), -samples.min(axis=1).astype(float))
    return np.asarray(np.maximum(_decibels(full_scale, np.maximum(peaks, 1)), 0))


def _noise(scanner: Scanner, corrections: Corrections, frame: Frame, previous: Frame | None) -> Array:
    samples = frame.samples[:, :_NOISE_SAMPLES].astype(np.float32)
    # The steps of a sweep have different signals, which would not cancel.
    if previous is not None and scanner.trajectory.steps == 1:
        difference = samples - previous.samples[:, :_NOISE_SAMPLES]
        samples = difference / np.float32(np.sqrt(2)) if difference.any() else samples
    band_hz = corrections.min_frequency_hz, corrections.max_frequency_hz or np.inf
    density = noise_density(
        samples, scanner.sample_rate_hz, band_hz if corrections.band_pass else (0, np.inf)
    )
    return np.asarray(density * np.abs(scanner.receiver.gains))
