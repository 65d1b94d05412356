"""Average a sample's frames step by step, and follow its third and fifth harmonic over time."""

from collections import deque
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.particles.harmonics import HarmonicMeter, Measurement

# The sample counts as changed when the third harmonic ranges over this share of itself, and over the noise.
_CHANGE, _CHANGE_OVER_NOISE = 0.1, 10.0


class SampleAverage:
    """The frames of one sample. It is for one thread at a time.

    `history` limits how many frames' harmonics are kept for `trend`.
    """

    def __init__(self, meter: HarmonicMeter, history: int | None = None) -> None:
        self.meter = meter
        self.frames = 0
        self._sums: dict[int, Array] = {}
        self._counts: dict[int, int] = {}
        self._latest: dict[int, Array] = {}
        self._ranges: dict[int, tuple[Array, Array]] = {}
        self._trend: deque[tuple[float, int, Array]] = deque(maxlen=history)
        self._clipped = self._uncorrected = 0
        self._time_s = 0.0
        self._last: Frame | None = None

    @property
    def steps(self) -> list[int]:
        """The steps that have had a frame."""
        return sorted(self._sums)

    def add(self, frame: Frame) -> None:
        """Add a frame, with its background subtracted."""
        spectrum, step = self.meter.spectrum(frame), frame.number % self.meter.fields.steps
        self._sums[step] = self._sums.get(step, 0) + spectrum
        self._counts[step], self._latest[step] = self._counts.get(step, 0) + 1, spectrum
        self.frames += 1
        self._clipped += frame.is_clipped
        self._uncorrected += not self.meter.subtracts(frame)
        if last := self._last:
            elapsed_s = frame.timestamp_s - last.timestamp_s
            self._time_s += elapsed_s if elapsed_s > 0 else self.meter.scanner.interval_s
        self._last, amplitudes = frame, self.meter.third_and_fifth(spectrum)
        low, high = self._ranges.get(step, (amplitudes, amplitudes))
        self._ranges[step] = np.minimum(low, amplitudes), np.maximum(high, amplitudes)
        self._trend.append((self._time_s, step, amplitudes))

    def latest(self, channel: int, step: int = 0) -> Measurement:
        """Measure the newest frame of a step."""
        return self.meter.measure(self._latest[step], channel, step)

    def mean(self, channel: int, step: int = 0) -> Measurement:
        """Measure the mean of a step's frames. Its notes name whatever makes it doubtful."""
        count = self._counts[step]
        mean, notes = self.meter.measure(self._sums[step] / count, channel, step, count), []
        if self._clipped:
            notes.append(f"The ADC clipped in {self._clipped} frames, which makes false harmonics.")
        if self._uncorrected:
            notes.append("The empty holder is not subtracted. Take a background with the sample out.")
        low, high = (float(amplitudes[channel, 0]) for amplitudes in self._ranges[step])
        if high - low > max(_CHANGE * high, _CHANGE_OVER_NOISE * mean.noise[2] * count**0.5):
            notes.append(f"The third harmonic changed by {1 - low / high:.0%} during the average.")
        return replace(mean, notes=(*notes, *mean.notes))

    def trend(self, channel: int, step: int = 0) -> Array:
        """Return (frames, 3): the seconds since the first frame, and the third and fifth harmonic."""
        rows = [(time_s, *values[channel].tolist()) for time_s, own, values in self._trend if own == step]
        return np.reshape(rows, (-1, 3))
