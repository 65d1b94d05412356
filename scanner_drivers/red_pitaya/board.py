"""The two connections to the board, and its text protocol."""

import math
import re
import time
from collections.abc import Callable
from typing import TypeVar

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.tcp import Connection
from scanner_drivers.waiting import GLANCE_S, Deadline

SERVER_VERSION = 11
_WRONG_MODE = "-5"
_REFUSALS = {"0": "failed", "-2": "bad value", "-3": "bad channel", _WRONG_MODE: "wrong mode"}
_LONGEST_REPLY = 4096
_END_OF_STRAYS = re.compile(rb'REDPITAYA.*\n"(CONFIGURATION|ACQUISITION|TRANSMISSION)"\r?\n')
_ATTEMPTS = 4
_GRACE_S = 0.25
_CLEAN_UP_S = 1.0
_Result = TypeVar("_Result")
Address = tuple[str, tuple[int, int]]
"""A host, and its ports for commands and for data."""


def retry_if_dropped(conversation: Callable[[], _Result]) -> _Result:
    """Repeat a conversation that makes its own connection, if the server hangs up on it.

    While the server cleans up after one client, it can close the sockets of the next.
    """
    for _ in range(_ATTEMPTS - 1):
        try:
            return conversation()
        except DigitizerError as error:
            if error.fault is not Fault.DISCONNECTED:
                raise
        time.sleep(GLANCE_S)
    return conversation()


class Board:
    """An open connection to one board. `check` is called between waits, and may raise to end them."""

    def __init__(
        self, host: str, ports: tuple[int, int], timeout_s: float, check: Callable[[], None] = lambda: None
    ) -> None:
        self.identity = ""
        """The reply to `*IDN?`."""
        self._received = b""
        self._unanswered = 0
        self._space = memoryview(bytearray(_LONGEST_REPLY))
        self.commands = Connection(host, ports[0], timeout_s, check)
        self.address = self.commands.address
        try:
            self.data = self._pair(lambda: Connection(host, ports[1], timeout_s, check))
        except BaseException:
            self.commands.close()
            raise

    def _pair(self, connect: Callable[[], Connection]) -> Connection:
        """The server pairs connections in order of arrival, and answers nothing until it has both.

        After a lone connection, such as a port check, it gives our data connection to that dead one and
        closes it. One more puts the two queues back in step.
        """
        deadline = Deadline(self.commands.timeout_s)
        self.commands.send(b"*IDN?\n")
        data = connect()
        try:
            while not self._receive_identity(deadline):
                try:
                    data.receive_some(self._space, 0)
                except DigitizerError:
                    data.close()
                    # If both connections were dropped, one more would put the queues out of step.
                    grace = Deadline(min(_GRACE_S, deadline.left_s / 2))
                    while not grace.passed:
                        self._receive(deadline)
                    data = connect()
            self._skip_stray_identities(deadline)
        except BaseException:
            data.close()
            raise
        return data

    def tell(self, *lines: str) -> None:
        """Send commands whose replies do not matter, and which an emulator of an older release ignores."""
        self.commands.send("".join(f"{line}\n" for line in lines).encode("ascii"))
        self._skip_stray_identities(Deadline(self.commands.timeout_s))
        self._unanswered = 0

    def _skip_stray_identities(self, deadline: Deadline) -> None:
        """The identity may itself have been a stray. Ours is the one that the mode follows."""
        self.commands.send(b"*IDN?\nRP:MODE?\n")
        while not (end := _END_OF_STRAYS.search(self._received)):
            self._receive(deadline)
        self._received = self._received[end.end() :]

    def _receive_identity(self, deadline: Deadline) -> bool:
        """Drop the lines before the identity. They answer commands that the last client left queued."""
        self._receive(deadline)
        while b"\n" in self._received:
            line, self._received = self._received.split(b"\n", 1)
            reply = line.decode("latin-1").strip()
            if "REDPITAYA" in reply:
                self.identity = reply
                return True
            if "," in reply or deadline.passed:  # No reply but an identity has a comma.
                raise self.nonsense(reply)
        return False

    def _receive(self, deadline: Deadline) -> None:
        self.commands.acknowledge_at_once()
        count = self.commands.receive_some(self._space)
        self._received += self._space[:count]
        if len(self._received) > _LONGEST_REPLY:
            raise self.nonsense(self._received.decode("latin-1"))
        if not count and deadline.passed:
            raise self.commands.silent()

    def ask(self, *lines: str, payload: bytes = b"") -> list[str]:
        """One reply a line. All go in one write, because the server runs whatever part of a line it has."""
        self._unanswered += len(lines)  # Replies to an exchange that was cut short come first.
        self.commands.send("".join(f"{line}\n" for line in lines).encode("ascii"))
        if payload:
            self.data.send(payload)
        deadline = Deadline(self.commands.timeout_s)
        while self._received.count(b"\n") < self._unanswered:
            self._receive(deadline)
        *replies, self._received = self._received.split(b"\n", self._unanswered)
        self._unanswered = 0
        return [reply.decode("latin-1").strip().strip('"') for reply in replies[-len(lines) :]]

    def numbers(self, *queries: str) -> list[float]:
        return [self.as_number(reply) for reply in self.ask(*queries)]

    def as_number(self, reply: str) -> float:
        try:
            number = float(reply)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.nonsense(reply)
        return number

    def command(self, *lines: str) -> None:
        deadline = Deadline(self.commands.timeout_s)
        while lines:
            refused = [pair for pair in zip(lines, self.ask(*lines), strict=True) if pair[1] != "1"]
            for line, reply in refused:
                # The server leaves its transfer mode a little after the last byte.
                if reply != _WRONG_MODE or deadline.passed:
                    raise DigitizerError(
                        Fault.REFUSED,
                        f"{self.address} refused {line} ({_REFUSALS.get(reply, repr(reply[:40]))}). "
                        "Check the [digitizer] table against the board's calibration.",
                    )
                time.sleep(0.001)
            lines = tuple(line for line, _ in refused)

    def upload(self, line: str, table: bytes) -> None:
        """Send a command and its table. A refusal leaves the table unread, and spoils this connection."""
        if (reply := self.ask(line, payload=table)[0]) != "1":
            raise DigitizerError(
                Fault.REFUSED, f"{self.address} refused {line} ({reply[:40]!r}). Start again."
            )

    def check_version(self) -> None:
        try:
            versions = self.numbers("RP:VERSION:SERVER?", "RP:VERSION:IMAGE?")
        except DigitizerError as error:
            if error.fault is not Fault.SILENT:
                raise
            versions = []  # Older servers do not know the question.
        if versions != [SERVER_VERSION] * 2:
            found = " and ".join(f"0.{version:.0f}" for version in versions) or "older"
            raise DigitizerError(
                Fault.REFUSED,
                f"The server and the FPGA image on {self.address} are {found}, and scale their outputs in "
                f"another way. Install RedPitayaDAQServer 0.{SERVER_VERSION}.",
            )

    def nonsense(self, reply: str) -> DigitizerError:
        return DigitizerError(
            Fault.BAD_DATA,
            f"{self.address} answered {reply[:40]!r}. Check that it runs RedPitayaDAQServer.",
        )

    def close(self) -> None:
        """Hang up in order, and wait for the server to clean up, so that it keeps the next connection."""
        self.commands.end_sending()
        self.data.wait_until_closed(Deadline(min(self.commands.timeout_s, _CLEAN_UP_S)))
        self.drop()

    def drop(self) -> None:
        """Hang up without waiting."""
        self.commands.close()
        self.data.close()
