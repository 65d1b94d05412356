"""Schedules drawing: the newest image at once, and other panes in the gaps between images."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from app.loop import Runner, Snapshot

# At most 75 images a second. A faster source would make the GUI thread hog the GIL.
_SHORTEST_INTERVAL_S = 1 / 75
# Huge images are drawn less often, which leaves reconstruction its core.
_VOXELS_PER_S = 40e6
_IDLE_MS = 35


@dataclass
class _RepeatedWork:
    interval_s: float
    work: Callable[[], object]
    is_seen: Callable[[], bool] | None
    due_s: float = 0.0


class DrawScheduler(QObject):
    """Wakes the GUI thread for new images. A slow screen skips images instead of falling behind."""

    snapshot_ready = Signal(object)
    _woken = Signal()

    def __init__(self, runner: Runner, parent: QObject) -> None:
        super().__init__(parent)
        self.snapshot: Snapshot | None = None
        self._runner = runner
        self._jobs: list[_RepeatedWork] = []
        self._is_awake = self._is_closed = False
        self._next_draw_s = self._source_since_s = 0.0
        self._woken.connect(self._draw, Qt.ConnectionType.QueuedConnection)
        self._later = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._later.timeout.connect(self._draw)
        self._gap = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._gap.timeout.connect(self._fill_gap)

    def start(self) -> None:
        self._runner.add_image_sink(self._wake)
        self._wake(None)

    def stop(self) -> None:
        self._is_closed = True
        self._runner.remove_image_sink(self._wake)
        self._later.stop()
        self._gap.stop()

    def change_source(self) -> None:
        """Drop the image on the screen, and any that the earlier source has yet to deliver."""
        self.snapshot, self._source_since_s = None, perf_counter()

    def is_current(self, snapshot: Snapshot) -> bool:
        """Whether an image comes from the present source. Any thread may ask."""
        return (snapshot.frame.received_s or snapshot.finished_s) >= self._source_since_s

    def every(
        self, interval_s: float, work: Callable[[], object], is_seen: Callable[[], bool] | None
    ) -> None:
        self._jobs.append(_RepeatedWork(interval_s, work, is_seen))

    def run_all(self) -> None:
        for job in self._jobs:
            if not job.is_seen or job.is_seen():
                job.work()

    def _wake(self, _: Snapshot | None) -> None:
        if not self._is_awake:
            self._is_awake = True
            self._woken.emit()

    def _draw(self) -> None:
        now = perf_counter()
        if self._is_closed:
            return
        if now < self._next_draw_s:
            self._later.start(1 + int(1e3 * (self._next_draw_s - now)))
            return
        self._is_awake = False
        snapshot = self._runner.latest
        # Other panes draw after this paint. A timer that is due is not restarted, or it might never fire.
        if self._gap.remainingTime() not in (0, 1):
            self._gap.start(1)
        if snapshot and snapshot is not self.snapshot and self.is_current(snapshot):
            self.snapshot = snapshot
            self._next_draw_s = now + max(_SHORTEST_INTERVAL_S, snapshot.image.size / _VOXELS_PER_S)
            self.snapshot_ready.emit(snapshot)

    def _fill_gap(self) -> None:
        """Run overdue work, oldest first. Stop after one pane has drawn, so the next image is not held up."""
        self._gap.start(_IDLE_MS)
        now = perf_counter()
        for job in sorted((job for job in self._jobs if job.due_s <= now), key=lambda job: job.due_s):
            job.due_s = now + job.interval_s
            if self._is_closed or (job.is_seen and not job.is_seen()):
                continue
            if job.work() is not False and job.is_seen:
                return
