"""A process that zeroes the outputs when the app is killed or frozen.

The board does not notice that its client has died, and its own watchdog does nothing.
"""

import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress

from recon.processes import end_child, start_child
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.drive import STILL_ON, rescue
from scanner_drivers.waiting import GLANCE_S, Deadline, Interruption

_DRIVING, _SAFE, _PULSE = b"D", b"S", b"."
_FROZEN_S = 10.0
_START_S = 60.0
_ATTEMPT_S = 2.0
_PERSISTENCE_S = 20.0


class Supervisor:
    def __init__(self, host: str, ports: tuple[int, int]) -> None:
        self._process = start_child(__name__, host, *map(str, (*ports, _FROZEN_S)))
        self._ready, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_company, name="supervisor pulse", daemon=True)
        self._thread.start()

    def _keep_company(self) -> None:
        assert self._process.stdout
        self._process.stdout.readline()
        self._ready.set()
        with suppress(OSError):  # `check` reports a supervisor that is gone.
            while not self._closing.wait(_FROZEN_S / 10):
                self._tell(_PULSE)

    def _tell(self, news: bytes) -> None:
        assert self._process.stdin
        os.write(self._process.stdin.fileno(), news)

    def wait_until_ready(self, interruption: Interruption) -> None:
        deadline = Deadline(_START_S)
        while not self._ready.wait(GLANCE_S):
            interruption.check()
            if deadline.passed:
                raise _gone()
        self.check()

    def check(self) -> None:
        if self._process.poll() is not None:
            raise _gone()

    def expect_drive(self, driving: bool) -> None:
        try:
            self._tell(_DRIVING if driving else _SAFE)
        except OSError as error:
            if driving:
                raise _gone() from error

    def close(self) -> None:
        self._process.kill()
        self._closing.set()
        self._thread.join()
        end_child(self._process)


def _gone() -> DigitizerError:
    return DigitizerError(
        Fault.REFUSED,
        "The process that guards the drive is not running, and nothing is driven without it. Start again.",
    )


def _listen(inbox: "queue.SimpleQueue[bytes]") -> None:
    with suppress(OSError):
        while news := os.read(sys.stdin.fileno(), 1):
            inbox.put(news)
    inbox.put(b"")


def _insist(host: str, ports: tuple[int, int]) -> None:
    deadline = Deadline(_PERSISTENCE_S)
    while True:
        try:
            return rescue(host, ports, _ATTEMPT_S)
        except DigitizerError as error:
            if deadline.passed:
                sys.exit(f"{STILL_ON} {error}")
            time.sleep(0.2)


def main(host: str, port: str, data_port: str, frozen_s: str) -> None:
    # A log-out or a `kill` of everything must not take the guard before the app.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    print("ready", flush=True)
    news: bytes | None = None
    is_driving = False
    while news != b"":
        try:
            news = inbox.get(timeout=float(frozen_s))
        except queue.Empty:
            news = None
        if news in (_DRIVING, _SAFE):
            is_driving = news == _DRIVING
        elif is_driving and not news:
            _insist(host, (int(port), int(data_port)))
            is_driving = False


if __name__ == "__main__":
    main(*sys.argv[1:])
