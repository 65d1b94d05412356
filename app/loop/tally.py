"""Frame counts, rates and latencies, kept in a fixed amount of memory."""

import threading
from collections import deque
from time import perf_counter
from typing import Any

import numpy as np

from app.loop.results import Snapshot

_KEPT = 20_000
_RATE_WINDOW_S = 2.0


class RecentValues:
    """A ring buffer of the newest values of one quantity."""

    def __init__(self) -> None:
        self._values = np.full(_KEPT, np.nan)
        self.count = 0

    def add(self, value: float) -> None:
        self._values[self.count % _KEPT] = value
        self.count += 1

    def newest(self, count: int = _KEPT) -> Any:
        end = self.count
        return self._values[np.arange(max(0, end - min(count, _KEPT)), end) % _KEPT]

    def milliseconds(self, percentile: float, count: int = _KEPT) -> float | None:
        return round(1e3 * float(np.percentile(self.newest(count), percentile)), 4) if self.count else None


class Events:
    """The count and rate of one kind of event."""

    def __init__(self) -> None:
        self.count = 0
        self._first_s = 0.0
        self._times: deque[float] = deque(maxlen=256)

    def add(self, time_s: float) -> None:
        if not self.count:
            self._first_s = time_s
        self._times.append(time_s)
        self.count += 1

    @property
    def overall_rate(self) -> float:
        """Events per second, from the first event to the last."""
        return (self.count - 1) / (self._times[-1] - self._first_s) if self.count > 1 else 0.0

    @property
    def rate(self) -> float:
        """Events per second, over the last two seconds."""
        since = perf_counter() - _RATE_WINDOW_S
        times = [time for time in self._times.copy() if time > since]
        return (len(times) - 1) / (times[-1] - times[0]) if len(times) > 1 else 0.0


class Tally:
    """The statistics of one runner. Each counter is written by one thread, and any thread may read."""

    def __init__(self) -> None:
        self.acquired, self.reconstructed, self.displayed = Events(), Events(), Events()
        self.lost = 0
        """Frames that never arrived, counted from gaps in the digitizer's numbering."""
        self.skipped = 0
        """Frames that were not reconstructed because the method was behind. A recording has them."""
        self.clipped = Events()
        self.drive_rounds = 0
        """The bursts that the last regulation of the drive fields took."""
        self.image_latency, self.paint_latency = RecentValues(), RecentValues()
        self._stages: dict[str, RecentValues] = {}
        self._stage_lock = threading.Lock()

    def count_image(self, snapshot: Snapshot) -> None:
        self.reconstructed.add(snapshot.finished_s)
        self.image_latency.add(snapshot.finished_s - snapshot.frame.received_s)
        with self._stage_lock:
            for stage, seconds in snapshot.stages_s.items():
                if stage not in self._stages:
                    self._stages[stage] = RecentValues()
                self._stages[stage].add(seconds)

    def count_paint(self, snapshot: Snapshot) -> None:
        """Count a snapshot as displayed. The display calls this once it is on the screen."""
        if not snapshot.is_redo:
            now = perf_counter()
            self.displayed.add(now)
            self.paint_latency.add(now - snapshot.frame.received_s)

    def report(self, frames_recorded: int = 0) -> dict[str, Any]:
        """Return the contents of --report. Percentiles and stage medians cover the last 20,000 frames."""
        latency = self.paint_latency if self.paint_latency.count else self.image_latency
        with self._stage_lock:
            stages = dict(self._stages)
        return {
            "frames_acquired": self.acquired.count,
            "frames_reconstructed": self.reconstructed.count,
            "frames_displayed": self.displayed.count,
            "frames_recorded": frames_recorded,
            "frames_lost": self.lost,
            "frames_clipped": self.clipped.count,
            "drive_rounds": self.drive_rounds,
            "fps": round(self.reconstructed.overall_rate, 3),
            "displayed_fps": round(self.displayed.overall_rate, 3),
            "latency_ms": {"p50": latency.milliseconds(50), "p99": latency.milliseconds(99)},
            "stages_ms": {stage: series.milliseconds(50) for stage, series in stages.items()},
        }
