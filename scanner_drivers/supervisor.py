"""A watchdog process that switches a drive off when the app is killed or stops reading frames.

It is for devices that do not notice that their client has died.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from scanner_drivers.digitizer import STILL_ON, DigitizerError, DriveState, Fault
from scanner_drivers.processes import end_child, start_child
from scanner_drivers.waiting import GLANCE_S, Deadline

__all__ = ["Supervisor"]

PATIENCE_S = 10.0
"""How long an armed supervisor waits for a pulse."""
STOP_PATIENCE_S = 3.0
"""The same, once Stop has been pressed."""

_ARM, _DISARM, _PULSE, _HURRY = b"A", b"D", b".", b"H"
_READY, _CUTTING, _CUT, _FAILED = (
    b"supervisor %s\n" % word for word in (b"ready", b"cutting", b"cut", b"failed")
)
_PULSE_INTERVAL_S = 0.1
_START_S = 60.0
_PERSISTENCE_S = 20.0


class Supervisor:
    """Start a process that calls `switch_off` if the app dies, or its pulses cease, while it is armed.

    Parameters
    ----------
    switch_off
        Switches the drive off over a connection of its own, or raises. It is tried for 20 s. It runs in the
        other process, so it must be a function of an installed module, or a `functools.partial` of one.
    listener
        Is told, on another thread, that the drive is off or unknown after each such attempt.
    """

    def __init__(
        self, switch_off: Callable[[], None], listener: Callable[[DriveState], None] = lambda state: None
    ) -> None:
        self._process = start_child(
            __name__, pickle.dumps(switch_off).hex(), str(PATIENCE_S), str(STOP_PATIENCE_S)
        )
        self._listener = listener
        self._lock = threading.Lock()
        self._ready = threading.Event()
        self._is_armed = self._is_closed = self._has_cut = False
        self._next_pulse = Deadline(0)
        self._thread = threading.Thread(target=self._listen, name="supervisor", daemon=True)
        self._thread.start()

    def wait_until_ready(self, check: Callable[[], None] = lambda: None) -> None:
        """Wait for the process to start. `check` is called meanwhile, and may raise to end the wait."""
        deadline = Deadline(_START_S)
        while not self._ready.wait(GLANCE_S):
            check()
            self.check()
            if deadline.passed:
                raise _gone()

    def arm(self) -> None:
        """Begin to watch. Call it before any output is set. Raises `DigitizerError` as `check` does."""
        self.wait_until_ready()
        self.check()
        self._is_armed = True
        if not self._tell(_ARM):
            raise _gone()

    def pulse(self) -> None:
        """Prove that the run is alive. Call it from `read` when data arrive, and from `stop` as it ramps.

        Never call it from a thread of its own: that would go on while the acquisition is stuck.
        """
        if self._next_pulse.passed:
            self._next_pulse = Deadline(_PULSE_INTERVAL_S)
            self._tell(_PULSE)

    def expect_stop(self) -> None:
        """Wait only `STOP_PATIENCE_S` for each pulse until the run ends. Any thread may call."""
        self._tell(_HURRY)

    def disarm(self) -> None:
        """Cease to watch. Call it once the outputs are confirmed to be at zero."""
        self._is_armed = False
        self._tell(_DISARM)

    @property
    def intervention(self) -> DigitizerError | None:
        """The fault to report if the supervisor has stepped in."""
        if not self._has_cut:
            return None
        return DigitizerError(
            Fault.DISCONNECTED,
            "No frame was read for too long, so the supervisor stepped in to cut the drive. Look for a "
            "blocked frame sink, an overloaded computer or a dead link, then start again.",
        )

    def check(self) -> None:
        """Raise `DigitizerError` if the process has stepped in or has ended."""
        if fault := self.intervention:
            raise fault
        if self._process.poll() is not None:
            raise _gone()

    def close(self) -> None:
        """End the process, which leaves the outputs as they are."""
        with self._lock:
            self._is_closed = True
        self._process.kill()
        self._thread.join()
        end_child(self._process)

    def _tell(self, news: bytes) -> bool:
        assert self._process.stdin
        with self._lock, suppress(OSError):  # `check` reports a supervisor that is gone.
            return not self._is_closed and os.write(self._process.stdin.fileno(), news) > 0
        return False

    def _listen(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            news = line.rstrip() + b"\n"  # Windows may add a carriage return.
            if news.endswith(_READY):
                self._ready.set()
            elif news.endswith(_CUTTING):
                self._has_cut = True
            elif news.endswith((_CUT, _FAILED)) and self._is_armed:
                self._listener(DriveState.OFF if news.endswith(_CUT) else DriveState.UNKNOWN)


def _gone() -> DigitizerError:
    return DigitizerError(
        Fault.REFUSED,
        "The process that guards the drive is not running, and nothing is driven without it. Start again.",
    )


def _read_parent(inbox: "queue.SimpleQueue[bytes]") -> None:
    with suppress(OSError):
        while news := os.read(sys.stdin.fileno(), 1):
            inbox.put(news)
    inbox.put(b"")


def _tell_parent(news: bytes) -> None:
    with suppress(OSError):  # It may be dead.
        os.write(sys.stdout.fileno(), news)


def _insist(switch_off: Callable[[], None]) -> None:
    _tell_parent(_CUTTING)
    deadline = Deadline(_PERSISTENCE_S)
    while True:
        try:
            switch_off()
        except Exception as error:
            _tell_parent(_FAILED)
            if deadline.passed:
                sys.exit(f"{STILL_ON} {error}")
            time.sleep(0.2)
        else:
            return _tell_parent(_CUT)


def _main(pickled: str, patience_s: str, stop_patience_s: str) -> None:
    # A log-out or a `kill` of everything must not take the guard before the app.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    switch_off = pickle.loads(bytes.fromhex(pickled))
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_parent, args=(inbox,), daemon=True).start()
    _tell_parent(_READY)
    news: bytes | None = None
    due: Deadline | None = None  # None while disarmed.
    allowed_s = 0.0
    while news != b"":
        try:
            news = inbox.get(timeout=due.left_s if due else None)
        except queue.Empty:
            news = None
        if news == _ARM:
            allowed_s = float(patience_s)
            due = Deadline(allowed_s)
        elif due is None or news == _DISARM:
            due = None
        elif news == _PULSE:
            due = Deadline(allowed_s)
        elif news == _HURRY:
            allowed_s = min(allowed_s, float(stop_patience_s))
            due = Deadline(min(due.left_s, allowed_s))
        else:
            _insist(switch_off)
            due = None


if __name__ == "__main__":
    _main(*sys.argv[1:])
