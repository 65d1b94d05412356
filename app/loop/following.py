"""A thread that computes something for display from the newest snapshot, within a share of one core."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import perf_counter

from app.loop.results import Snapshot

_INTERVAL_S = 1 / 12
_DUTY = 0.08
_LONGEST_PAUSE_S = 1.0


class SnapshotFollower(ABC):
    """Calls `_follow` up to twelve times a second, and less often if that would take over 8 % of a core."""

    def __init__(self, newest: Callable[[], Snapshot | None], name: str) -> None:
        self._newest = newest
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(10)

    @abstractmethod
    def _follow(self, snapshot: Snapshot) -> None:
        """Bring the result up to date. It may be given the same snapshot again, and must not raise."""

    def _work(self) -> None:
        pause_s = _INTERVAL_S
        while not self._closed.wait(pause_s):
            started_s = perf_counter()
            if snapshot := self._newest():
                self._follow(snapshot)
            pause_s = min(max(_INTERVAL_S, (perf_counter() - started_s) / _DUTY), _LONGEST_PAUSE_S)
