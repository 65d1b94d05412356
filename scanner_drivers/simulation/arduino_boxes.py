"""Emulated Arduino boxes, on loopback sockets that pyserial reaches as socket://.

Like real Arduinos they restart when their port is opened, lose what is sent while they boot, print a line
end after the `#`, and send a reply in pieces. They say nothing to a command that they do not know. The real
firmware is not published, so the watchdog's period and the status bits here are made up.
"""

import math
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from scanner_drivers.addresses import LOOPBACK
from scanner_drivers.simulation.emulation import accept, is_readable, listen_on_loopback
from scanner_drivers.waiting import GLANCE_S


class EmulatedBox:
    """What both boxes share. Any thread may set its attributes to cause a fault."""

    version = ""

    def __init__(self) -> None:
        self.commands: list[str] = []
        """The newest thousand commands that it carried out."""
        self.boot_s: float | None = 0.0
        """How long it restarts when its port is opened. With None it does not, as behind a serial server."""
        self.is_deaf = False
        """It hangs: it neither acts nor answers."""
        self.is_mute = False
        """It acts, but its replies are lost."""
        self.is_unplugged = False
        self.delay_s = 0.0
        """How late its replies are."""
        self.garble: Callable[[str], str] = lambda reply: reply

    def restart(self) -> None:
        """Go back to the state after power-up."""

    def answer(self, command: str) -> str | None:
        """Carry out a command, and return the reply without its `#`."""
        self.commands = [*self.commands[-999:], command]
        return self.version if command == "VERSION" else self._execute(command)

    def _execute(self, command: str) -> str | None:
        raise NotImplementedError


class EmulatedSurveillanceBox(EmulatedBox):
    """A box that switches the mains and a heater. The mains stay on when the host goes away."""

    version = "SURVBOX:3:1"

    def __init__(self, watchdog_s: float = 10.0) -> None:
        super().__init__()
        self.watchdog_s = watchdog_s
        self.is_tripped = False
        """Whether a fault stands, which keeps the mains off until `RESET:FAIL`."""
        self.restart()

    def restart(self) -> None:
        self._enabled = dict.fromkeys(("AC", "HEATING", "SURVEILLANCE", "WD"), False)
        self._fed_s = time.monotonic()

    @property
    def has_mains(self) -> bool:
        """Whether the amplifiers have power now."""
        if self._enabled["WD"] and time.monotonic() - self._fed_s > self.watchdog_s:
            self.is_tripped = True
        if self.is_tripped:
            self._enabled["AC"] = False
        return self._enabled["AC"]

    @property
    def is_heating(self) -> bool:
        """Whether the heater is on."""
        return self._enabled["HEATING"]

    def _execute(self, command: str) -> str | None:
        has_mains = self.has_mains
        verb, _, name = command.partition(":")
        if command == "GET:STATUS":
            return "".join(str(int(bit)) for bit in (has_mains, self.is_tripped, self.is_heating))
        if command == "ENABLE:AC":
            self._enabled["AC"] = not self.is_tripped
            return str(int(self.has_mains))
        if verb in ("ENABLE", "DISABLE") and name in self._enabled:
            self._enabled[name] = verb == "ENABLE"
        elif command == "RESET:WD":
            self._fed_s = time.monotonic()
        elif command == "RESET:FAIL":
            self.is_tripped = False
        else:
            return None
        return "ACQ"


class EmulatedTemperatureBox(EmulatedBox):
    """A box that reports what `measure` returns, in steps of 1/16 K, and NaN as -127 like a loose DS18B20."""

    version = "TEMPBOX:3:1"

    def __init__(self, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__()
        self.measure = measure
        self.restart()

    def restart(self) -> None:
        self.limits_celsius = [30] * len(self.measure())

    def _execute(self, command: str) -> str | None:
        if command == "GET:ALLTEMPS":
            values = (-127 if math.isnan(value) else round(value * 16) / 16 for value in self.measure())
            return "TEMPS:" + ",".join(f"{value:.2f}" for value in values)
        if command == "GET:MAXTEMPS":
            return "MAXTEMPS:" + ",".join(map(str, self.limits_celsius))
        if not (match := re.fullmatch(r"SET:MAXTEMPS:<(.*)>", command)):
            return None
        # It acknowledges whatever it is sent, and keeps only what fits a signed byte.
        if re.fullmatch(",".join([r"\d+"] * len(self.limits_celsius)), match[1]):
            self.limits_celsius = [min(int(text), 127) for text in match[1].split(",")]
        return "ACQ"


@contextmanager
def serving_box(box: EmulatedBox) -> Iterator[str]:
    """Serve a box on a thread, and yield its port as socket://HOST:PORT."""
    ending = threading.Event()
    with listen_on_loopback(0) as listener:
        thread = threading.Thread(target=_serve, args=(box, listener, ending), name="box", daemon=True)
        thread.start()
        try:
            yield f"socket://{LOOPBACK}:{listener.getsockname()[1]}"
        finally:
            ending.set()
            thread.join()


def _serve(box: EmulatedBox, listener: socket.socket, ending: threading.Event) -> None:
    while link := accept(listener, ending):
        with link, suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if box.boot_s is not None and not box.is_unplugged and not box.is_deaf:
                box.restart()
                ending.wait(box.boot_s)
                if box.boot_s and is_readable(link):
                    link.recv(4096)
            _converse(box, link, ending)


def _converse(box: EmulatedBox, link: socket.socket, ending: threading.Event) -> None:
    heard = ""
    while not ending.is_set() and not box.is_unplugged:
        if not is_readable(link, GLANCE_S):
            continue
        if not (data := link.recv(64)) or box.is_unplugged:
            return
        *requests, heard = (heard + data.decode("latin-1")).split("*#")
        for request in () if box.is_deaf else requests:
            reply = box.answer(request.rpartition("!")[2])
            if reply is not None and not box.is_mute:
                ending.wait(box.delay_s)
                for piece in (box.garble(reply), "#", "\r\n"):
                    link.sendall(piece.encode("latin-1"))
