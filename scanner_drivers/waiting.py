"""Deadlines and interruptible waits for drivers."""

import math
import threading
import time

from scanner_drivers.digitizer import DigitizerError, Fault

GLANCE_S = 0.05
"""The longest that a driver blocks before it looks for an interruption."""


class Deadline:
    """A point in time, `seconds` from now on the monotonic clock."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left_s(self) -> float:
        """The time that remains, never negative."""
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() >= self._end


class Interruption(threading.Event):
    """An event that another thread sets to abort a driver's waits."""

    def check(self) -> None:
        """Raise `DigitizerError` if the event is set."""
        if self.is_set():
            raise DigitizerError(
                Fault.DISCONNECTED, "The connection was called off. Start again to reconnect."
            )

    def sleep(self, seconds: float) -> None:
        """Sleep for this long, or raise `DigitizerError` as soon as the event is set."""
        self.wait(seconds)
        self.check()


def not_open() -> DigitizerError:
    """Build the error for a call on a digitizer that is not open."""
    return DigitizerError(Fault.DISCONNECTED, "The digitizer is not connected. Open it first.")
