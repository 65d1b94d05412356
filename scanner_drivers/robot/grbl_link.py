"""GRBL 1.1's line protocol over pyserial."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from recon.core.errors import import_extra
from scanner_drivers.robot.protocol import Check, RobotError
from scanner_drivers.robot.settings import RobotSettings
from scanner_drivers.waiting import GLANCE_S, Deadline

BOOT_S = 2.5
"""Opening the port restarts most Arduinos, whose boot loader must be left in peace."""
_POLL_S = 0.2
_HOLD, _RESET, _STATUS = b"!", b"\x18", b"?"
_AT_REST = ("Hold:0", "Door:0", "Door:1", "Alarm", "Sleep")
_LONGEST_LINE = 1024
_REPORTS_PER_OFFSET = 10
"""A GRBL at rest names its work offset in at least one of this many reports."""
_ERRORS = {
    "error:5": "homing is off. Fit limit switches and set $22=1",
    "error:9": "it is locked by an alarm. Clear its cause",
    "ALARM:1": "it hit a limit switch. Free it, and check robot.minimum_m and maximum_m",
    "ALARM:2": "the move exceeds its soft limits. Check robot.minimum_m and maximum_m against $130 to $132",
    "ALARM:3": "it was reset in motion. Check that the sample is free",
    "ALARM:6": "it was reset while homing. Check that the sample is free",
    "ALARM:7": "its door was opened while homing. Close it",
    "ALARM:8": "it did not clear a limit switch. Raise $27, or check the wiring",
    "ALARM:9": "it found no limit switch. Check the switches, and $130 to $132",
}
_TRIPLE = r"(-?\d+\.?\d*),(-?\d+\.?\d*),(-?\d+\.?\d*)"


@dataclass(frozen=True)
class Report:
    state: str
    position: tuple[float, ...] | None
    """Machine coordinates, in the unit that $13 chooses."""


class _RefusedError(RobotError):
    """The controller answered a line with an error code."""


def _banner_in(line: str) -> str:
    """The start message, which may follow a torn line. A whole message in brackets is none."""
    found = None if re.fullmatch(r"\[[^\[]*\]", line) else re.search("Grbl.*", line)
    return found[0] if found else ""


class GrblLink:
    """One line is outstanding at a time."""

    def __init__(self, settings: RobotSettings) -> None:
        self._name, self._timeout_s = f"The robot on {settings.port}", settings.timeout_s
        self._rest, self._alarmed = b"", False
        self._work_offset: tuple[float, ...] | None = None
        serial = import_extra("serial", "robot", "A GRBL robot")
        try:
            self._port = serial.serial_for_url(
                settings.port,
                settings.baud_rate,
                timeout=GLANCE_S,
                write_timeout=self._timeout_s,
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            raise RobotError(
                f"Cannot open the robot's port {settings.port} ({error}). Check the cable and robot.port, "
                "and close other programs that use it."
            ) from error

    def greet(self, check: Check) -> None:
        """Bring the controller to a fresh start, whatever an earlier program left it doing."""
        banner = self._banner(BOOT_S, check)
        if not banner:
            self.halt(BOOT_S)
            banner = self._banner(self._timeout_s, check)
        if not banner:
            raise RobotError(f"{self._name} does not answer as GRBL. Check robot.port and robot.baud_rate.")
        # FluidNC puts a version of its own here, such as 4.0.
        version = re.match(r"Grbl(?:HAL)? (\d+)\.(\d+)", banner)
        if not version or (int(version[1]), int(version[2])) < (1, 1):
            raise RobotError(
                f"{self._name} starts with {banner[:40]!r}, not with Grbl and a version from 1.1 on. Update "
                "it, or restore its start message."
            )

    def ask_if_known(self, query: str, check: Check) -> list[str]:
        """Send a query that only some firmware has. Returns the reply's lines, or none if it is refused."""
        try:
            return self.command(query, check)
        except _RefusedError:
            return []

    def require_position(self, check: Check) -> None:
        """Refuse a controller whose reports do not give machine coordinates, before it moves."""
        for count, report in enumerate(self._reports(check)):
            if report.position:
                return
            if count >= _REPORTS_PER_OFFSET:
                break
        raise RobotError(
            f"{self._name} reports no machine position. Set bit 0 of $10 (for example $10=1), and check "
            "its cable if that is set."
        )

    def command(
        self, line: str, check: Check, timeout_s: float | None = None, moving: bool = False
    ) -> list[str]:
        """The lines that came before the `ok`. While `moving`, any change of position renews the deadline."""
        self._write(line.encode("ascii") + b"\n")  # With CR as well there would be two replies.
        deadline, poll = Deadline(timeout_s or self._timeout_s), Deadline(_POLL_S)
        lines: list[str] = []
        last = Report("", None)
        while not deadline.passed:
            check()
            if moving and poll.passed:
                self._write(_STATUS)
                poll = Deadline(_POLL_S)
            reply = self._reply(line)
            if reply == "ok":
                return lines
            if report := self._report(reply):
                if report.position != last.position:
                    deadline = Deadline(timeout_s or self._timeout_s)
                last = report
            elif reply:
                lines.append(reply)
        if last.state:
            raise RobotError(
                f"{self._name} is stuck in the state {last.state!r}. Check its door and hold button."
            )
        raise RobotError(f"{self._name} does not answer {line!r}. Check its cable and power.")

    def resting_position(self, check: Check) -> tuple[float, ...]:
        """Reports that were asked for during the move may still be on their way, and are passed over."""
        for report in self._reports(check):
            if report.state == "Idle" and report.position:
                return report.position
        raise RobotError(f"{self._name} does not report that it stands still. Check its cable and power.")

    def _reports(self, check: Check) -> Iterator[Report]:
        """Poll the status until the timeout."""
        deadline, poll = Deadline(self._timeout_s), Deadline(0)
        while not deadline.passed:
            check()
            if poll.passed:
                self._write(_STATUS)
                poll = Deadline(_POLL_S)
            if report := self._report(self._reply("?")):
                yield report

    def halt(self, patience_s: float) -> None:
        """Brake for at most that long, then reset, which drops what is queued and stops any motion dead."""
        self._write(_HOLD)
        # After an alarm nothing moves, and no report may come.
        deadline, poll = Deadline(0 if self._alarmed else patience_s), Deadline(0)
        try:
            while not deadline.passed:
                if poll.passed:
                    self._write(_STATUS)
                    poll = Deadline(_POLL_S)
                report = self._report(self._line())
                if report and report.state in _AT_REST:
                    break
        finally:
            self._write(_RESET)

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _banner(self, seconds: float, check: Check) -> str:
        deadline = Deadline(seconds)
        while not deadline.passed:
            check()
            if banner := _banner_in(self._line()):
                return banner
        return ""

    def _reply(self, command: str) -> str:
        """A command that an alarm or a reset cut short still earns an `ok`, so both end it here."""
        line = self._line()
        self._alarmed |= line.startswith("ALARM:")
        if _banner_in(line):
            raise RobotError(f"{self._name} restarted and lost its position. Check its power and cable.")
        if line.startswith(("ALARM:", "error:")):
            cause = _ERRORS.get(line, "look the code up in GRBL's manual")
            kind = _RefusedError if line.startswith("error:") else RobotError
            raise kind(f"{self._name} answers {command!r} with {line[:20]!r}: {cause}.")
        return line

    def _report(self, line: str) -> Report | None:
        if not (line.startswith("<") and line.endswith(">")):
            return None
        triples = {
            name: tuple(map(float, values))
            for name, *values in re.findall(rf"\|(MPos|WPos|WCO):{_TRIPLE}", line)
        }
        self._work_offset = triples.get("WCO", self._work_offset)
        position = triples.get("MPos")
        if position is None and "WPos" in triples and self._work_offset:
            position = tuple(a + b for a, b in zip(triples["WPos"], self._work_offset, strict=True))
        return Report(line[1:-1].split("|")[0], position)

    def _line(self) -> str:
        """The next one, or "" after a glance."""
        with self._port_faults():
            self._rest = self._rest[-_LONGEST_LINE:] + self._port.read_until(b"\n", _LONGEST_LINE)
        if not self._rest.endswith(b"\n"):
            return ""
        line, self._rest = self._rest, b""
        return str(line, "ascii", "replace").strip()

    def _write(self, data: bytes) -> None:
        with self._port_faults():
            self._port.write(data)

    @contextmanager
    def _port_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RobotError(
                f"{self._name} is disconnected ({error}), and may finish its last move. Check its cable."
            ) from error
