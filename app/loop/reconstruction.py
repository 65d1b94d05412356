"""The reconstruction thread and its queue."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter, sleep, thread_time

import numpy as np

from app.loop.results import ImageSink, Prepared, Snapshot
from app.loop.tally import Tally
from recon.core.blocks import stacked
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.methods.pipeline import View

_QUEUE_FRAMES = 32
# A fast scanner's queue holds more frames, enough to outlast a pause of this length.
_QUEUE_S, _MOST_QUEUED = 0.4, 2048
_QUEUE_BYTES = 2**27
_VIEW_INTERVAL_S = 0.08
# A backlog this short may be temporary, as when a window opens, so no frame is skipped for it.
_PATIENCE_S, _PATIENCE_FRAMES = 0.2, 10
# A block is small enough to stay in the processor's cache, and to be done soon.
_BLOCK_FRAMES, _BLOCK_BYTES = 128, 2**22
_LIVE_BLOCK_S, _STORED_BLOCK_S = 0.008, 1.0
# With a display, a fast scanner's frames gather this long, which leaves the display its share of the GIL.
_GATHERING_S = 0.004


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

    If the pipeline takes blocks, the frames that are waiting are reconstructed together. Each still gets its
    own snapshot.
    """

    def __init__(self, tally: Tally, on_error: Callable[[BaseException], None], wants_views: bool) -> None:
        self.latest: Snapshot | None = None
        self.latest_signals: Snapshot | None = None
        self.sinks: tuple[ImageSink, ...] = ()
        self.signal_sinks: tuple[ImageSink, ...] = ()
        self.block_frames = 1
        """The most frames that the last pipeline is given at once. It follows that pipeline's speed."""
        self._block_pipeline: Callable[[], Prepared | None] = lambda: None
        self._gathered_s = 0.0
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
            return self._changed.wait_for(lambda: len(self._tasks) <= self.block_frames, timeout_s)

    def submit(self, *tasks: QueuedFrame) -> None:
        """Queue one frame, or several of one source."""
        interval_s = tasks[0].prepared.settings.scanner.interval_s
        is_slow = min(self._recent_s.copy()) > interval_s
        room, kept, patience_s = _QUEUE_FRAMES, 1, min(_PATIENCE_S, _PATIENCE_FRAMES * interval_s)
        if tasks[0].prepared.pipeline.takes_blocks:
            # Only whole blocks let such a pipeline catch up.
            room = max(room, min(int(_QUEUE_S / interval_s), _MOST_QUEUED))
            kept, patience_s = self.block_frames, _PATIENCE_S
        room = min(room, max(2, _QUEUE_BYTES // tasks[0].frame.samples.nbytes))
        with self._changed:
            for task in tasks:
                backlog_s = task.frame.received_s - self._tasks[0].frame.received_s if self._tasks else 0.0
                self._is_behind = is_slow and (self._is_behind or backlog_s > patience_s)
                while task.may_skip and len(self._tasks) >= (kept if self._is_behind else room):
                    self._skip_oldest()
                self._tasks.append(task)
            self._changed.notify_all()

    def _skip_oldest(self) -> None:
        skipped = self._tasks.popleft()
        self._tally.skipped += not skipped.is_redo
        if (steps := skipped.prepared.settings.scanner.trajectory.steps) > 1:
            self._passed_over = [*self._passed_over, skipped][-steps:]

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
            if (wait_s := self._gathered_s - perf_counter()) > 0 and len(self._tasks) < self.block_frames:
                sleep(wait_s)
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._tasks or self._closed)
                if self._closed:
                    return
                tasks, self._busy = self._take_block(), True
                passed_over, self._passed_over = self._passed_over, []
                self._changed.notify_all()
            try:
                for skipped in passed_over:
                    skipped.prepared.pipeline.absorb(skipped.frame)
                self._reconstruct(tasks)
            except BaseException as error:  # A sink may even call sys.exit().
                self._on_error(error)
                with self._changed:
                    self._tasks.clear()

    def _take_block(self) -> list[QueuedFrame]:
        """Take the oldest frame from the queue, with those after it that can be reconstructed with it."""
        block = [first := self._tasks.popleft()]
        most = self.block_frames if first.prepared is self._block_pipeline() and not first.is_redo else 1
        while self._tasks and len(block) < most:
            task = self._tasks[0]
            if task.prepared is not first.prepared or task.is_redo or task.pressed_s is not None:
                break
            if task.time_allowed_s != first.time_allowed_s:
                break
            block.append(self._tasks.popleft())
        return block

    def _reconstruct(self, tasks: Sequence[QueuedFrame]) -> None:
        first, frames = tasks[0], [task.frame for task in tasks]
        settings, pipeline = first.prepared.settings, first.prepared.pipeline
        started_s, cpu_s, clock = perf_counter(), thread_time(), StageClock()
        pipeline.time_allowed_s = first.time_allowed_s
        if len(frames) > 1 and pipeline.takes_blocks:
            images = list(pipeline.reconstruct_block(frames, clock))
        else:
            images = [pipeline.reconstruct(frame, clock) for frame in frames]
        earlier = self.latest_signals
        renewed = (
            earlier is None
            or earlier.settings is not settings
            or earlier.has_image != bool(images[0].size)
            or first.pressed_s is not None
        )
        if self._wants_views and (renewed or started_s > self._views_due_s):
            self._views, self._views_due_s = pipeline.views(), started_s + _VIEW_INTERVAL_S
        self._recent_s.append((perf_counter() - started_s) / len(frames))
        cpu_s = (thread_time() - cpu_s) / len(frames)
        shares_s = {stage: seconds / len(frames) for stage, seconds in clock.stages_s.items()}
        for task, frame, image in zip(tasks, frames, images, strict=True):
            stages_s = {"queue": 0.0 if task.is_redo else started_s - frame.received_s, **shares_s}
            earlier = Snapshot(
                image, pipeline.grid, frame, settings, pipeline.diagnostics, stages_s, perf_counter(),
                task.pressed_s, task.is_redo, self._views, _frame_before(task, earlier),
                clock.drift if task is tasks[-1] else None,
            )  # fmt: skip
            self._publish(earlier)
        for _ in range(0 if first.is_redo else _count_clipped(frames)):
            self._tally.clipped.add(perf_counter())
        self._plan_block(first, images[0].nbytes, started_s, cpu_s)

    def _publish(self, snapshot: Snapshot) -> None:
        self.latest_signals = snapshot
        if snapshot.has_image:
            self.latest = snapshot
            if not snapshot.is_redo:
                self._tally.count_image(snapshot)
            for sink in self.sinks:
                sink(snapshot)
        for sink in self.signal_sinks:
            sink(snapshot)

    def _plan_block(self, task: QueuedFrame, image_bytes: int, started_s: float, frame_s: float) -> None:
        """Choose the size of the next block, from the CPU time that a frame of the last one took.

        Time on the clock would shrink the blocks on a busy computer, just when large ones are needed.
        """
        self._block_pipeline = weakref.ref(task.prepared)
        if not task.prepared.pipeline.takes_blocks:
            self.block_frames = 1
            return
        in_time = (_LIVE_BLOCK_S if task.time_allowed_s else _STORED_BLOCK_S) / max(frame_s, 1e-6)
        in_cache = _BLOCK_BYTES // (task.frame.samples.nbytes + image_bytes)
        self.block_frames = max(1, min(_BLOCK_FRAMES, int(in_time), in_cache))
        is_fast = 2 * task.prepared.settings.scanner.interval_s < _GATHERING_S
        if self._wants_views and task.may_skip and is_fast and self.block_frames > 1:
            self._gathered_s = started_s + _GATHERING_S


def _count_clipped(frames: Sequence[Frame]) -> int:
    if len(frames) > 1 and all(frame.clipped is None for frame in frames):
        # One look at the whole block usually settles it.
        samples, limits = stacked([frame.samples for frame in frames]), np.iinfo(np.int16)
        if limits.min < samples.min() and samples.max() < limits.max:
            return 0
    return sum(frame.is_clipped for frame in frames)


def _frame_before(task: QueuedFrame, earlier: Snapshot | None) -> Frame | None:
    if earlier is None or earlier.frame is task.frame:
        return earlier.previous_frame if earlier else None
    follows_on = earlier.settings is task.prepared.settings and task.frame.number == earlier.frame.number + 1
    return earlier.frame if follows_on else None
