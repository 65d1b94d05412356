"""The emulated oscilloscope's time base and trigger."""

import math
import time

import numpy as np

from scanner_drivers.simulation.lecroy_waveform import Capture
from scanner_drivers.simulation.source import FrameSource


class TimeBase:
    """Generates captures. If paced, triggers come at the scanner's rate, armed or not; else at once.

    The scanner's sequence starts with the first trigger that is awaited after a forced capture.
    """

    def __init__(self, source: FrameSource, paced: bool) -> None:
        self._source, self._paced = source, paced
        self._random = np.random.default_rng(0)
        self._number = 0
        self._origin_s: float | None = None
        self._forced_s = 0.0

    def capture(
        self, points: int, screen_edge_s: float, segments: int, forced: bool
    ) -> tuple[Capture, float]:
        """Return the next capture, and the `time.time()` at which it is complete."""
        scanner, now_s = self._source.scanner, time.time()
        rate_hz = scanner.sample_rate_hz
        if forced:
            first = self._number = 0
            self._origin_s = None
            timestamp_s = self._forced_s = max(now_s - 1, self._forced_s + 1e-3)
        else:
            self._origin_s = self._origin_s or now_s
            if self._paced:
                self._number = max(self._number, math.ceil((now_s - self._origin_s) / scanner.interval_s))
            first, self._number = self._number, self._number + segments
            timestamp_s = self._origin_s + first * scanner.interval_s
        # The sampling clock is not locked to the trigger, so each segment starts up to a sample early.
        starts_s = screen_edge_s - self._random.random(segments) / rate_hz
        trigger_points = [round(-start_s * rate_hz) for start_s in starts_s]
        frames = [
            self._source.render(first + segment, float(starts_s[segment] + point / rate_hz))
            for segment, point in enumerate(trigger_points)
        ]
        if forced:
            frames = [np.roll(frame, self._random.integers(scanner.samples), axis=1) for frame in frames]
        times = np.column_stack([np.arange(segments) * scanner.interval_s, starts_s])
        capture = Capture(frames, trigger_points, times, points, rate_hz, screen_edge_s, timestamp_s)
        end_s = timestamp_s + times[-1, 0] + points / rate_hz
        return capture, end_s if self._paced and not forced else 0.0
