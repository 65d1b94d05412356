"""Commands, queries and waveforms, whatever the cable and the header mode."""

import re

from recon.files.lecroy.record import Record, RecordError, announced_bytes, parse_record
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.link import ScopeLink
from scanner_drivers.waiting import Deadline, Interruption

_NUMBER = re.compile(r"(?:[A-Z*][\w:*]* )?([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?)(?: ?[A-Z]+)?", re.I)
_NEW_RECORD = 1
_COMMAND_ERRORS = {1: "unknown command", 2: "no such input", 3: "bad number", 5: "unknown keyword"}
_EXECUTION_ERRORS = {21: "it is in local mode", 22: "conflicts with its settings", 23: "option not installed"}


class Conversation:
    def __init__(self, link: ScopeLink, interruption: Interruption) -> None:
        self.link, self.address, self._interruption = link, link.address, interruption
        self._text = memoryview(bytearray(4096))

    def ask(self, query: str) -> str:
        self.link.write(query)
        reply = bytes(self._text[: self.link.read_into(self._text)]).decode("latin-1").strip()
        if reply.upper().startswith("WARNING"):
            raise DigitizerError(
                Fault.REFUSED,
                f"{self.address} says {reply[:200]!r}. Choose this cable's interface under Utilities > "
                "Utilities Setup > Remote.",
            )
        return reply

    def number(self, query: str) -> float:
        return self._as_number(self.ask(query), query)

    def automation_number(self, name: str) -> float | None:
        """Read a property by VBS. None where this model lacks it, and so answers with a sentence."""
        match = _NUMBER.fullmatch(self.ask(f"VBS? 'return={name}'"))
        return float(match[1]) if match else None

    def _as_number(self, reply: str, query: str) -> float:
        if match := _NUMBER.fullmatch(reply.strip()):
            return float(match[1])
        raise DigitizerError(
            Fault.BAD_DATA,
            f"{self.address} answered {query} with {reply[:40]!r}, which is no number. Start again.",
        )

    def command(self, command: str) -> None:
        """Send it, and look in the error registers, which alone show that it was skipped."""
        self.link.write(command)
        for register, meanings in (("CMR?", _COMMAND_ERRORS), ("EXR?", _EXECUTION_ERRORS)):
            if code := int(self.number(register)):
                raise DigitizerError(
                    Fault.REFUSED,
                    f"{self.address} refused {command} ({meanings.get(code, f'{register} gives {code}')}). "
                    "Check the [digitizer] table against what this model has.",
                )

    def arm(self) -> None:
        # Arming an armed oscilloscope forces a capture, so stop it first. *CLS clears INR.
        self.link.write("STOP;*CLS;TRMD SINGLE")

    def has_captured(self, wait_s: float, pause_s: float = 0.001) -> bool:
        """Polls, because a WAIT could not be called off. Only INR proves that a trigger came."""
        deadline = Deadline(wait_s)
        while not int(self.number("INR?")) & _NEW_RECORD:
            self._interruption.sleep(min(pause_s, deadline.left_s))
            if deadline.passed:
                return False
            pause_s *= 1.3
        return True

    def waveform(self, channel: int, space: memoryview) -> Record:
        """The record's counts lie in `space`."""
        self.link.write(f"C{channel}:WF? ALL")
        reply = space[: self.link.read_into(space)]
        try:
            record = parse_record(reply)
            end = announced_bytes(reply)
            if end is None or not 0 <= len(reply) - end <= 2:
                raise RecordError("is not as long as it announces")
        except RecordError as error:
            raise DigitizerError(
                Fault.BAD_DATA,
                f"The record of C{channel} from {self.address} {error}. Check that the channel shows a "
                "plain sweep, then start again.",
            ) from error
        return record
