"""The bounded queue between the acquisition thread and the disk."""

import threading
from collections import deque
from collections.abc import Iterable
from time import perf_counter, sleep

from app.workflows.recording.entries import HeldFrame
from recon.files.recording.settings import RecordingSettings

_BATCH_BYTES = 2**19
_PATIENT_BYTES = 2**26
# Writing waits this long, so that the frame's reconstruction goes first and small frames form batches.
_RIGHT_OF_WAY_S = 0.008


def _is_alike(first: HeldFrame, other: HeldFrame) -> bool:
    return (
        other.settings is first.settings
        and other.background_frames is first.background_frames
        and other.device is first.device
        and other.scan is first.scan
        and other.frame.is_background == first.frame.is_background
        and other.frame.samples.dtype == first.frame.samples.dtype
    )


class Backlog:
    """Frames that wait to be written. A full queue ends the recording, so a file never has a gap."""

    def __init__(self, limits: RecordingSettings, entries: Iterable[HeldFrame]) -> None:
        self._limits = limits
        self._waiting = deque((perf_counter(), entry) for entry in entries)
        self._bytes = sum(entry.bytes for _, entry in self._waiting)
        self._writing_since_s: float | None = None
        self._changed = threading.Condition()
        self.is_closed = False

    @property
    def behind_s(self) -> float:
        """The age in seconds of the oldest frame that is not yet written."""
        since_s = self._writing_since_s
        return 0.0 if since_s is None else perf_counter() - since_s

    def put(self, entry: HeldFrame, may_wait: bool) -> bool:
        """Queue a frame, or return False if the queue is full. With `may_wait`, first wait for room."""
        limits = self._limits
        with self._changed:
            if may_wait:
                room = min(_PATIENT_BYTES, limits.buffer_bytes / 2)
                self._changed.wait_for(lambda: self._bytes <= room or self.is_closed, limits.buffer_s)
            if self.is_closed:
                return True
            if self.behind_s > limits.buffer_s or self._bytes > limits.buffer_bytes:
                return False
            self._waiting.append((perf_counter(), entry))
            self._bytes += entry.bytes
            self._changed.notify_all()
        return True

    def take(self, timeout_s: float) -> list[HeldFrame] | None:
        """Return the next batch of frames that share their settings, or None when closed and empty.

        Calling this marks the previous batch as written. The batch is empty if the time ran out.
        """
        with self._changed:
            self._writing_since_s = None
            self._changed.wait_for(lambda: self._waiting or self.is_closed, timeout_s)
            if not self._waiting:
                return None if self.is_closed else []
            rest_s = self._waiting[0][0] + _RIGHT_OF_WAY_S - perf_counter()
        sleep(max(0.0, rest_s))
        with self._changed:
            self._writing_since_s, first = self._waiting.popleft()
            batch = [first]
            while (
                self._waiting
                and (len(batch) + 1) * first.bytes <= _BATCH_BYTES
                and _is_alike(first, self._waiting[0][1])
            ):
                batch.append(self._waiting.popleft()[1])
            self._bytes -= len(batch) * first.bytes
            self._changed.notify_all()
            return batch

    def close(self, drop: bool = False) -> None:
        with self._changed:
            self.is_closed = True
            if drop:
                self._waiting.clear()
                self._writing_since_s = None
            self._changed.notify_all()
