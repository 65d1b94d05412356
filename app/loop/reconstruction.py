"""The reconstruction thread and its queue."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter

from app.loop.results import ImageSink, Prepared, Snapshot
from app.loop.tally import Tally
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.methods.pipeline import View

_QUEUE_FRAMES = 32
_QUEUE_BYTES = 2**27
_VIEW_INTERVAL_S = 0.08
# A backlog this short may be temporary, as when a window opens, so no frame is skipped for it.
_PATIENCE_S, _PATIENCE_FRAMES = 0.2, 10


@dataclass(frozen=True, slots=True)
class QueuedFrame:
    """A frame that waits for reconstruction, with the pipeline that was in force when it arrived."""

    frame: Frame
    prepared: Prepared
    pressed_s: float | None = None
    is_redo: bool = False
    may_skip: bool = False
    time_allowed_s: float | None = None


class ReconstructionThread:
    """Reconstructs frames from a bounded queue.

    When the queue is full, a source that can wait is held back. Otherwise the oldest frame is skipped and
    counted. If the method stays slower than the scanner, only the newest frame is kept.
    """

    def __init__(self, tally: Tally, on_error: Callable[[BaseException], None], wants_views: bool) -> None:
        self.latest: Snapshot | None = None
        self.latest_signals: Snapshot | None = None
        self.sinks: tuple[ImageSink, ...] = ()
        self.signal_sinks: tuple[ImageSink, ...] = ()
        self._tally, self._on_error, self._wants_views = tally, on_error, wants_views
        self._tasks: deque[QueuedFrame] = deque()
        self._passed_over: list[QueuedFrame] = []
        self._changed = threading.Condition()
        self._busy = self._closed = self._is_behind = False
        self._recent_s: deque[float] = deque([0.0], maxlen=5)
        self._views: Mapping[str, View] = {}
        self._views_due_s = 0.0
        self._thread = threading.Thread(target=self._work, name="reconstruction", daemon=True)
        self._thread.start()

    def wait_for_room(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: len(self._tasks) < 2, timeout_s)

    def submit(self, task: QueuedFrame) -> None:
        interval_s = task.prepared.settings.scanner.interval_s
        is_slow = min(self._recent_s.copy()) > interval_s
        room = min(_QUEUE_FRAMES, max(2, _QUEUE_BYTES // task.frame.samples.nbytes))
        with self._changed:
            backlog_s = task.frame.received_s - self._tasks[0].frame.received_s if self._tasks else 0.0
            is_late = backlog_s > min(_PATIENCE_S, _PATIENCE_FRAMES * interval_s)
            self._is_behind = is_slow and (self._is_behind or is_late)
            while task.may_skip and len(self._tasks) >= (1 if self._is_behind else room):
                skipped = self._tasks.popleft()
                self._tally.skipped += not skipped.is_redo
                if (steps := skipped.prepared.settings.scanner.trajectory.steps) > 1:
                    self._passed_over = [*self._passed_over, skipped][-steps:]
            self._tasks.append(task)
            self._changed.notify_all()

    def drain(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._tasks and not self._busy, timeout_s)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(10)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._tasks or self._closed)
                if self._closed:
                    return
                task, self._busy = self._tasks.popleft(), True
                passed_over, self._passed_over = self._passed_over, []
                self._changed.notify_all()
            try:
                for skipped in passed_over:
                    skipped.prepared.pipeline.absorb(skipped.frame)
                self._reconstruct(task)
            except BaseException as error:  # A sink may even call sys.exit().
                self._on_error(error)
                with self._changed:
                    self._tasks.clear()

    def _reconstruct(self, task: QueuedFrame) -> None:
        frame, settings, pipeline = task.frame, task.prepared.settings, task.prepared.pipeline
        started_s, clock = perf_counter(), StageClock()
        clock.stages_s["queue"] = 0.0 if task.is_redo else started_s - frame.received_s
        pipeline.time_allowed_s = task.time_allowed_s
        image = pipeline.reconstruct(frame, clock)
        earlier = self.latest_signals
        renewed = (
            earlier is None
            or earlier.settings is not settings
            or earlier.has_image != bool(image.size)
            or task.pressed_s is not None
        )
        if self._wants_views and (renewed or started_s > self._views_due_s):
            self._views, self._views_due_s = pipeline.views(), started_s + _VIEW_INTERVAL_S
        self.latest_signals = snapshot = Snapshot(
            image, pipeline.grid, frame, settings, pipeline.diagnostics, clock.stages_s, perf_counter(),
            task.pressed_s, task.is_redo, self._views, _frame_before(task, earlier), clock.drift,
        )  # fmt: skip
        self._recent_s.append(snapshot.finished_s - started_s)
        if snapshot.has_image:
            self.latest = snapshot
            if not task.is_redo:
                self._tally.count_image(snapshot)
            for sink in self.sinks:
                sink(snapshot)
        for sink in self.signal_sinks:
            sink(snapshot)
        if not task.is_redo and frame.is_clipped:
            self._tally.clipped.add(snapshot.finished_s)


def _frame_before(task: QueuedFrame, earlier: Snapshot | None) -> Frame | None:
    if earlier is None or earlier.frame is task.frame:
        return earlier.previous_frame if earlier else None
    follows_on = earlier.settings is task.prepared.settings and task.frame.number == earlier.frame.number + 1
    return earlier.frame if follows_on else None
