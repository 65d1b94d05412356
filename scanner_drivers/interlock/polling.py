"""A thread that asks one device again and again, so that a slow device holds nothing else up."""

import threading
import time
from collections.abc import Callable

from scanner_drivers.digitizer import DigitizerError, Fault


def interlock_fault(label: str, problem: str, cause: object = "") -> DigitizerError:
    """Build the error for a device, such as "The box on COM4" + "failed" + the cause's sentences."""
    if isinstance(cause, BaseException) and not isinstance(cause, DigitizerError):
        cause = f"({type(cause).__name__}: {cause})"
    return DigitizerError(Fault.INTERLOCK, f"{label[0].upper()}{label[1:]} {problem}. {cause}".strip())


class Poller:
    """Call `poll`, which must not raise, every `interval_s` until `close`."""

    def __init__(self, name: str, poll: Callable[[], None], interval_s: float) -> None:
        self._poll, self._interval_s = poll, interval_s
        self._answered_s = time.monotonic()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def age_s(self) -> float:
        """The time since `poll` last returned."""
        return time.monotonic() - self._answered_s

    def _work(self) -> None:
        while not self._closed.is_set():
            self._poll()
            self._answered_s = time.monotonic()
            self._closed.wait(self._interval_s)

    def close(self, patience_s: float) -> None:
        """End the thread. One that is stuck in a device for longer than `patience_s` is left behind."""
        self._closed.set()
        self._thread.join(patience_s)
