"""A process that outlives a killed app just long enough to zero the outputs.

The board does not notice that its client has died, and its own watchdog does nothing.
"""

import os
import signal
import sys
import threading
import time

from recon.processes import end_child, start_child
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.drive import rescue
from scanner_drivers.waiting import GLANCE_S, Deadline, Interruption

_DRIVING, _SAFE = b"D", b"S"
_START_S = 60.0
_ATTEMPT_S = 2.0
_PERSISTENCE_S = 20.0


class Supervisor:
    def __init__(self, host: str, ports: tuple[int, int]) -> None:
        self._process = start_child(__name__, host, *map(str, ports))
        assert self._process.stdout
        self._greeting = threading.Thread(
            target=self._process.stdout.readline, name="supervisor start", daemon=True
        )
        self._greeting.start()

    def wait_until_ready(self, interruption: Interruption) -> None:
        deadline = Deadline(_START_S)
        while self._greeting.is_alive():
            interruption.check()
            if deadline.passed:
                raise _gone()
            self._greeting.join(GLANCE_S)
        self.check()

    def check(self) -> None:
        if self._process.poll() is not None:
            raise _gone()

    def expect_drive(self, driving: bool) -> None:
        assert self._process.stdin
        try:
            os.write(self._process.stdin.fileno(), _DRIVING if driving else _SAFE)
        except OSError as error:
            if driving:
                raise _gone() from error

    def close(self) -> None:
        self._process.kill()
        self._greeting.join()
        end_child(self._process)


def _gone() -> DigitizerError:
    return DigitizerError(
        Fault.REFUSED,
        "The process that guards the drive is not running, and nothing is driven without it. Start again.",
    )


def main(host: str, port: str, data_port: str) -> None:
    # A log-out or a `kill` of everything must not take the guard before the app.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    print("ready", flush=True)
    state = _SAFE
    while news := os.read(sys.stdin.fileno(), 4096):
        state = news[-1:]
    deadline = Deadline(_PERSISTENCE_S)
    while state == _DRIVING:
        try:
            rescue(host, (int(port), int(data_port)), _ATTEMPT_S)
        except DigitizerError as error:
            if deadline.passed:
                sys.exit(f"THE DRIVE MAY STILL BE ON: switch the amplifiers off by hand. {error}")
            time.sleep(0.2)
        else:
            state = _SAFE


if __name__ == "__main__":
    main(*sys.argv[1:])
