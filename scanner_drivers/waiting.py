"""What all drivers need to wait for a bounded time, and to be called away from it."""

import math
import threading
import time

from scanner_drivers.digitizer import DigitizerError, Fault

GLANCE_S = 0.05
"""The longest that a driver blocks before it looks for an interruption."""


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left_s(self) -> float:
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end


class Interruption(threading.Event):
    def check(self) -> None:
        if self.is_set():
            raise DigitizerError(
                Fault.DISCONNECTED, "The connection was called off. Start again to reconnect."
            )

    def sleep(self, seconds: float) -> None:
        self.wait(seconds)
        self.check()


def not_open() -> DigitizerError:
    return DigitizerError(Fault.DISCONNECTED, "The digitizer is not connected. Open it first.")
