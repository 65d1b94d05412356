"""An emulated LeCroy oscilloscope: its commands and registers, whatever the cable.

It has the habits of the real one. A faulty command is skipped and a faulty query never answered; values
are clamped in silence; arming twice forces a capture; without a trigger the old record stays; registers
clear when read; EX takes a tenth of the trigger levels that EX10 takes; an unknown VBS property is answered
with a sentence. It samples at the scanner's rate alone, and its trigger input sees a pulse of 3.3 V.
"""

import math
import re
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from scanner_drivers.lecroy.oscilloscope import EMULATOR_SERIAL
from scanner_drivers.lecroy.preparation import DIVISIONS, next_step
from scanner_drivers.simulation.lecroy_capture import TimeBase
from scanner_drivers.simulation.lecroy_waveform import MODEL, Capture, digitize, encode
from scanner_drivers.simulation.source import FrameSource

# fmt: off
_LONG_NAMES = {
    "ACAL": "AUTO_CALIBRATE", "ARM": "ARM_ACQUISITION", "CFMT": "COMM_FORMAT", "CHDR": "COMM_HEADER",
    "CORD": "COMM_ORDER", "CPL": "COUPLING", "DISP": "DISPLAY", "FRTR": "FORCE_TRIGGER", "OFST": "OFFSET",
    "MSIZ": "MEMORY_SIZE", "RCLK": "REFERENCE_CLOCK", "SEQ": "SEQUENCE", "TDIV": "TIME_DIV", "TRA": "TRACE",
    "TRDL": "TRIG_DELAY", "TRLV": "TRIG_LEVEL", "TRMD": "TRIG_MODE", "TRSE": "TRIG_SELECT",
    "TRSL": "TRIG_SLOPE", "VDIV": "VOLT_DIV", "WF": "WAVEFORM", "WFSU": "WAVEFORM_SETUP",
}
_CHOICES = {
    "ACAL": "ON|OFF", "CFMT": "DEF9,(WORD|BYTE),BIN", "CHDR": "SHORT|LONG|OFF", "CORD": "HI|LO",
    "CPL": "D1M|A1M|D50|GND", "DISP": "ON|OFF", "RCLK": "INTERNAL|EXTERNAL",
    "TRA": "ON|OFF", "TRSE": "EDGE,SR,(C[1-8]|EX|EX10|LINE)(,.*)?", "TRSL": "POS|NEG",
    "SEQ": r"OFF|ON,[1-9]\d{0,4}(,.*)?", "WFSU": "((SP|NP|FP|SN),0,?)+",
}
_RANGES = {
    "MSIZ": (500, 5e7, "SAMPLE"), "OFST": (-10, 10, "V"), "TDIV": (2e-10, 1e3, "S"), "TRDL": (-1e4, 1e4, "S"),
    "TRLV": (-4, 4, "V"), "VDIV": (1e-3, 10, "V"),
}
_POWER_ON = {
    "ACAL": "ON", "CFMT": "DEF9,WORD,BIN", "CHDR": "SHORT", "CORD": "HI", "CPL": "D1M", "DISP": "ON",
    "MSIZ": "1E5", "OFST": "0", "RCLK": "INTERNAL", "SEQ": "OFF", "TDIV": "1E-6", "TRA": "OFF", "TRDL": "0",
    "TRLV": "0", "TRSE": "EDGE,SR,C1,HT,OFF", "TRSL": "POS", "WFSU": "SP,0,NP,0,FP,0,SN,0",
}
# fmt: on
_SHORT_NAMES = {long: short for short, long in _LONG_NAMES.items()}
_OF_AN_INPUT = {"CPL", "OFST", "TRA", "TRLV", "TRSL", "VDIV", "WF"}
_MULTIPLIERS = {"": 1.0, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6, "G": 1e9}
_UNKNOWN_HEADER, _BAD_PATH, _BAD_NUMBER, _BAD_KEYWORD = 1, 2, 3, 5
_NEW_RECORD, _ARMED = 1, 8192
_PULSE_V = 3.3
_EX_LEVELS = (-0.4, 0.4, "V")
_NO_SUCH_PROPERTY = "Object doesn't support this property or method"


class _CommandError(Exception):
    """A command is invalid. The argument is the code for the CMR register."""


class EmulatedScope:
    """An emulated oscilloscope that digitizes a `FrameSource` and answers remote commands."""

    def __init__(self, source: FrameSource, paced: bool, inputs: Sequence[int] = ()) -> None:
        """Wire the receive channels to `inputs`. The other inputs repeat the first channel."""
        self._scanner = source.scanner
        self._time_base = TimeBase(source, paced)
        wiring = inputs or range(1, source.scanner.receiver.channels + 1)
        self._channels = {f"C{number}": channel for channel, number in enumerate(wiring)}
        self.values: dict[str, str] = {}
        """The settings that differ from those at power-on, by short name, such as "C1:VDIV"."""
        self.rate_follows_time_base = False
        """As on a WaveSurfer 3000, where no rate can be set: the memory, a power of ten, fills the screen."""
        self.waits_end = threading.Event()
        """Set this to end a WAIT."""
        self._registers = {"INR": 0, "CMR": 0, "EXR": 0, "*ESR": 128, "*STB": 0}
        self._path = "C1"
        self._record: Capture | None = None
        self._pending: tuple[Capture | None, float] | None = None

    def execute(self, message: bytes) -> list[bytes]:
        """Run the commands in a message. Return the reply in pieces, or an empty list if there is none."""
        reply: list[bytes] = []
        for command in re.findall(r"(?:'[^']*'|[^;\n])+", message.decode("latin-1")):
            self._complete()
            try:
                answer = self._run(command.strip().upper()) if command.strip() else []
            except _CommandError as error:
                self._registers["CMR"] = error.args[0]
                self._registers["*ESR"] |= 32
                continue
            reply += [b";", *answer] if reply and answer else answer
        return [*reply, b"\n"] if reply else []

    def _run(self, command: str) -> list[bytes]:
        header, _, argument = command.partition(" ")
        path, _, name = header.removesuffix("?").rpartition(":")
        name, argument = _SHORT_NAMES.get(name, name), argument.replace(" ", "")
        if path and not re.fullmatch("C[1-8]|EX|EX10", path):
            raise _CommandError(_BAD_PATH)
        self._path = path or self._path
        if not header.endswith("?"):
            self._command(name, argument)
            return []
        prefix = self._prefix(name)
        if name == "WF":
            return self._waveform(prefix, argument or "ALL")
        unit = f" {_RANGES[name][2]}" if prefix and name in _RANGES else ""
        return [f"{prefix}{self._query(name, argument)}{unit}".encode()]

    def _prefix(self, name: str) -> str:
        if (mode := self._value("CHDR")) == "OFF":
            return ""
        path = f"{self._path}:" if name in _OF_AN_INPUT else ""
        return f"{path}{_LONG_NAMES.get(name, name) if mode == 'LONG' else name} "

    def _key(self, name: str, path: str | None = None) -> str:
        return f"{path or self._path}:{name}" if name in _OF_AN_INPUT else name

    def _value(self, name: str, path: str | None = None) -> str:
        if (value := self.values.get(self._key(name, path))) is not None:
            return value
        return _POWER_ON.get(name) or f"{abs(self._gain()) * 8000:.3E}"  # VDIV: the screen is just full.

    def _gain(self) -> float:
        return float(self._scanner.receiver.gains[self._channels.get(self._path, 0)])

    def _rate_hz(self) -> float:
        if self.rate_follows_time_base:
            return float(self._value("MSIZ")) / (DIVISIONS * float(self._value("TDIV")))
        return self._scanner.sample_rate_hz

    def _query(self, name: str, argument: str) -> str:
        if name in self._registers:
            value, self._registers[name] = self._registers[name], 0
            return str(value)
        if name in _CHOICES or name in _RANGES:
            return self._value(name)
        if name == "VBS":
            known = (".SAMPLINGRATE'",) + (".SAMPLERATE'",) * (not self.rate_follows_time_base)
            return f"{self._rate_hz():.12g}" if argument.endswith(known) else _NO_SUCH_PROPERTY
        answers = {
            "*IDN": f"LECROY,{MODEL},{EMULATOR_SERIAL},9.8.0",
            "*OPC": "1",
            "TRMD": "SINGLE" if self._pending else "STOP",
        }
        if name not in answers:
            raise _CommandError(_UNKNOWN_HEADER)
        return answers[name]

    def _command(self, name: str, argument: str) -> None:
        if name in _CHOICES:
            if not re.fullmatch(_CHOICES[name], argument):
                raise _CommandError(_BAD_KEYWORD)
            self.values[self._key(name)] = argument
        elif name in _RANGES:
            least, most, _ = _EX_LEVELS if self._key(name) == "EX:TRLV" else _RANGES[name]
            wanted = _number(argument)
            value = min(max(wanted, least), most)
            value = next_step(value, (1, 2, 5)) if name == "TDIV" else value
            value = next_step(value, (1,)) if name == "MSIZ" and self.rate_follows_time_base else value
            self._registers["*STB"] |= 0 if math.isclose(value, wanted) else 4
            self.values[self._key(name)] = f"{value:.3E}"
        elif name in ("ARM", "*TRG", "FRTR") or (name, argument) == ("TRMD", "SINGLE"):
            self._arm(forced=name == "FRTR" or self._pending is not None)
        elif name == "STOP" or (name, argument) == ("TRMD", "STOP"):
            self._pending = None
        elif name == "WAIT":
            self._wait(_number(argument or "0") or math.inf)
        elif name == "*CLS":
            self._registers = dict.fromkeys(self._registers, 0)
        elif name != "VBS" or self.rate_follows_time_base:
            raise _CommandError(_BAD_KEYWORD if name == "TRMD" else _UNKNOWN_HEADER)

    def _arm(self, forced: bool) -> None:
        self._registers["INR"] |= _ARMED
        if not forced and not 0 < float(self._value("TRLV", self._value("TRSE").split(",")[2])) < _PULSE_V:
            self._pending = None, math.inf
            return
        span_s = DIVISIONS * float(self._value("TDIV"))
        points = min(round(span_s * self._rate_hz()), round(float(self._value("MSIZ"))))
        segments = int((self._value("SEQ") + ",1").split(",")[1])
        edge_s = -span_s / 2 - float(self._value("TRDL"))
        capture, end_s = self._time_base.capture(points + 2, edge_s, segments, forced)
        self._pending = replace(capture, sample_rate_hz=self._rate_hz()), end_s

    def _complete(self) -> None:
        if self._pending and time.time() >= self._pending[1]:
            self._record, self._pending = self._pending[0], None
            self._registers["INR"] |= _NEW_RECORD

    def _wait(self, limit_s: float) -> None:
        if self._pending:
            self.waits_end.wait(min(limit_s, self._pending[1] - time.time() + 1e-3, threading.TIMEOUT_MAX))

    def _waveform(self, prefix: str, block: str) -> list[bytes]:
        if block not in ("ALL", "DESC", "TIME", "DAT1"):
            raise _CommandError(_BAD_KEYWORD)
        if self._record is None:
            return [f"{prefix}{block},#0".encode()]
        parts = self._encode(self._record)
        pieces = list(parts.values()) if block == "ALL" else [parts[block]]
        return [f"{prefix}{block},#9{sum(map(len, pieces)):09}".encode(), *pieces]

    def _encode(self, record: Capture) -> dict[str, bytes]:
        scale = float(self._value("VDIV")), float(self._value("OFST"))
        counts = digitize(record, self._channels.get(self._path, 0), self._gain(), *scale)
        order: Literal["<", ">"] = "<" if self._value("CORD") == "LO" else ">"
        return encode(record, counts, *scale, 16 if "WORD" in self._value("CFMT") else 8, order)


def _number(text: str) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?)(MA|[NUMKG]|)[SV]?", text)
    if match is None:
        raise _CommandError(_BAD_NUMBER)
    return float(match[1]) * _MULTIPLIERS[match[2]]
