"""The serial protocol of the Arduino boxes: a request is `!COMMAND*#`, and a reply ends with `#`."""

import time
from contextlib import suppress
from typing import Any

from recon.core.errors import import_extra
from recon.core.model import Model, setting
from scanner_drivers.addresses import SerialPort
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.waiting import GLANCE_S, Deadline

_LONGEST_REPLY = 1024


class LinkOptions(Model):
    """The keys that both boxes have."""

    port: SerialPort = setting(
        ..., "Its serial port, such as COM4 or /dev/ttyACM0, or socket://HOST:PORT of a serial server."
    )
    baud_rate: int = setting(115200, "The port's speed.", ge=300)
    boot_s: float = setting(2.0, "The wait after opening the port, which restarts an Arduino.", ge=0, le=10)
    timeout_s: float = setting(1.0, "How long a reply may take.", gt=0)


class ArduinoLink:
    """A connection to one box, whose reply to `VERSION` starts with `version`."""

    def __init__(self, options: LinkOptions, version: str) -> None:
        self._options, self._version = options, version
        self._serial = import_extra("serial", "serial", "An Arduino box")
        self._port: Any = None
        self._is_in_step = False

    def open(self) -> None:
        """Open the port, wait for the box to boot, and check that it is the right one."""
        self._open_port()
        self._get_in_step()

    def _open_port(self) -> None:
        self.close()
        options = self._options
        try:
            self._port = self._serial.serial_for_url(
                options.port,
                options.baud_rate,
                timeout=GLANCE_S,
                write_timeout=options.timeout_s,
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            raise DigitizerError(
                Fault.UNREACHABLE,
                f"Its port does not open ({error}). Check the cable and the port in [interlock], and close "
                "other programs that use it.",
            ) from error
        time.sleep(options.boot_s)  # Bytes sent now would keep the boot loader busy.

    def ask(self, command: str, *expected: str) -> str:
        """Send a command and return the reply, which must be one of `expected` if any are given."""
        if not self._is_in_step:
            self._get_in_step()
        self._send(command)
        reply = self._receive(command, Deadline(self._options.timeout_s))
        if expected and reply not in expected:
            raise nonsense(command, reply)
        self._is_in_step = True
        return reply

    def insist(self, command: str, *expected: str) -> None:
        """Like `ask`, but try again over a new connection. A box that hears and cannot answer gets it too."""
        with suppress(DigitizerError):
            if not self._is_in_step:
                self._send(command)
            self.ask(command, *expected)
            return
        self._open_port()
        self._send(command)
        self.ask(command, *expected)

    def _get_in_step(self) -> None:
        """Replies carry no number, so a late one would pass for the next. Drop all up to the version."""
        self._send("VERSION")
        deadline, other = Deadline(self._options.timeout_s), None
        try:
            while self._version not in (reply := self._receive("VERSION", deadline)):
                other = reply
        except DigitizerError as error:
            if other is None or error.fault is not Fault.SILENT:
                raise
            raise DigitizerError(
                Fault.REFUSED,
                f"It calls itself {other[:40]!r}, not {self._version}. Check that the boxes' ports are not "
                "swapped, and the firmware's version.",
            ) from None
        self._is_in_step = True

    def _send(self, command: str) -> None:
        self._is_in_step = False
        if self._port is None:
            raise _lost("it is closed")
        try:
            self._port.reset_input_buffer()
            self._port.write(f"!{command}*#".encode("ascii"))
        except Exception as error:  # An unplugged port also raises termios.error, which is no OSError.
            raise _lost(error) from error

    def _receive(self, command: str, deadline: Deadline) -> str:
        reply = b""
        while not reply.endswith(b"#"):
            is_last_look = deadline.passed  # A busy computer is not a silent box, so it looks once more.
            try:
                reply += self._port.read_until(b"#", _LONGEST_REPLY)
            except OSError as error:
                raise _lost(error) from error
            if len(reply) > _LONGEST_REPLY:
                raise nonsense(command, reply.decode("latin-1"))
            if is_last_look and (not reply.endswith(b"#") or command == "VERSION"):
                raise DigitizerError(
                    Fault.SILENT,
                    f"It did not answer {command} within {self._options.timeout_s:g} s. Check its power, "
                    "its cable and its baud_rate.",
                )
        return reply[:-1].decode("latin-1").strip()

    def close(self) -> None:
        """Close the port."""
        port, self._port, self._is_in_step = self._port, None, False
        if port is not None:
            with suppress(OSError):
                port.close()


def nonsense(command: str, reply: str) -> DigitizerError:
    """Build the error for a reply that cannot be understood."""
    return DigitizerError(
        Fault.BAD_DATA, f"It answered {command} with {reply[:60]!r}. Check its cable and its baud_rate."
    )


def _lost(reason: object) -> DigitizerError:
    return DigitizerError(Fault.DISCONNECTED, f"Its port is gone ({reason}). Check the cable.")
