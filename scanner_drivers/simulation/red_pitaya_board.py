"""An emulated Red Pitaya: the settings, the trigger, the ramps and the outputs of RedPitayaDAQServer 0.11.

Like the real one it checks no sum of amplitudes, keeps its trigger and offsets when a client goes, and
says nothing to a command that it does not know. A high stop input releases its oscillators while the
trigger is off, and an external trigger does not wait for `RP:TRIG ON`.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from scanner_drivers.red_pitaya.digitizer import EMULATOR_SERIAL
from scanner_drivers.red_pitaya.timing import CLOCK_HZ

DONE, BAD_VALUE, BAD_CHANNEL, BAD_COMPONENT, WRONG_MODE, UNPARSABLE = "1", "-2", "-3", "-4", "-5", "-6"
CONFIGURATION, ACQUISITION, TRANSMISSION = "CONFIGURATION", "ACQUISITION", "TRANSMISSION"
STEADY, FINISHED, RISING, FALLING = range(4)


@dataclass(frozen=True)
class _Setting:
    default: str | float
    words: tuple[str, ...] = ()
    least: float = -math.inf
    most: float = math.inf
    modes: tuple[str, ...] = (CONFIGURATION, ACQUISITION, TRANSMISSION)


_SWITCH = "ON", "OFF"
_COMPONENT = "RP:DAC:CHannel#:COMPonent#"
AMPLITUDE, OFFSET = f"{_COMPONENT}:AMPlitude", "RP:DAC:CHannel#:OFFset"
_RAMP = "RP:DAC:CHannel#:RAMPing"
_ALIVE = "RP:TRIGger:ALiVe"
_SETTINGS = {
    "RP:MODe": _Setting(CONFIGURATION, (CONFIGURATION, ACQUISITION), modes=(CONFIGURATION, ACQUISITION)),
    "RP:ADC:DECimation": _Setting(16, least=8, most=8192, modes=(CONFIGURATION,)),
    "RP:ADC:FIREnabled": _Setting("ON", _SWITCH),
    "RP:TRIGger": _Setting("OFF", _SWITCH, modes=(ACQUISITION,)),
    "RP:TRIGger:MODe": _Setting("INTERNAL", ("INTERNAL", "EXTERNAL"), modes=(CONFIGURATION,)),
    _ALIVE: _Setting("OFF", _SWITCH, modes=(ACQUISITION,)),
    "RP:WatchDogMode": _Setting("OFF", _SWITCH),
    "RP:InstantReset:MODe": _Setting("OFF", _SWITCH),
    AMPLITUDE: _Setting(0, least=0, most=1),
    f"{_COMPONENT}:FREQuency": _Setting(25e3, least=0.03, most=CLOCK_HZ),
    f"{_COMPONENT}:PHAse": _Setting(0),
    f"{_COMPONENT}:SIGnaltype": _Setting("SINE", ("SINE", "TRIANGLE", "SAWTOOTH", "SQUARE")),
    OFFSET: _Setting(0, least=-1, most=1),
    _RAMP: _Setting(1, least=1e-6, most=33.3),
    f"{_RAMP}:ENaBle": _Setting("OFF", _SWITCH, modes=(CONFIGURATION,)),
    f"{_RAMP}:DoWN": _Setting("OFF", ("ON",), modes=(ACQUISITION, TRANSMISSION)),
    "RP:CALib:ADC:CHannel#:SCAle": _Setting(1 / 32768, modes=(CONFIGURATION,)),
    "RP:CALib:ADC:CHannel#:OFFset": _Setting(0, modes=(CONFIGURATION,)),
    "RP:CALib:DAC:CHannel#:SCAle": _Setting(1, modes=(CONFIGURATION,)),
    "RP:CALib:DAC:CHannel#:OFFset": _Setting(0, modes=(CONFIGURATION,)),
    "RP:CALib:DAC:CHannel#:LIMit:LOWer": _Setting(-1, modes=(CONFIGURATION,)),
    "RP:CALib:DAC:CHannel#:LIMit:UPper": _Setting(1, modes=(CONFIGURATION,)),
    **{f"RP:DIO:Pin#:SIDE{side}": _Setting("OFF", _SWITCH) for side in "PN"},
    **{f"RP:DIO:Pin#:SIDE{side}:Dir": _Setting("IN", ("IN", "OUT")) for side in "PN"},
}
_FREE_PINS = {"P": range(6, 8), "N": range(2, 8)}


@cache
def _pattern(name: str) -> re.Pattern[str]:
    """Compile the pattern of a SCPI command, whose keywords may each be in long or short form."""
    keywords = []
    for keyword in name.split(":"):
        word = keyword.removesuffix("#")
        short = re.split("[a-z]", word)[0]
        keywords.append(f"(?:{re.escape(word)}|{re.escape(short)})" + (r"(\d*)" if word != keyword else ""))
    return re.compile(":".join(keywords), re.I)


class EmulatedBoard:
    """The state and SCPI commands of an emulated Red Pitaya."""

    def __init__(self) -> None:
        self.values: dict[tuple[str, tuple[int, ...]], str | float] = {}
        self.actions: dict[str, Callable[[str], str]] = {
            "*IDN": lambda _: f"CUSTOM,REDPITAYA,{EMULATOR_SERIAL},0.1",
            "RP:VERsion:SERVer": lambda _: "11",
            "RP:VERsion:IMAGe": lambda _: "11",
            "RP:DAC:RAMPing:STATus": lambda _: str(self._ramp_status()),
            "RP:InstantReset:STATus": lambda _: str(int(self._stop_pin)),
            "RP:InstantReset:TRIGgered": lambda _: str(int(self._tripped)),
        }
        """Handlers of the queries that are not settings. Each is given its argument."""
        self.triggered_s: float | None = None
        """When sampling and drive began, by `time.monotonic()`."""
        self.kept_s = 0.0
        """How long earlier runs lasted whose samples still count in the write pointer."""
        self.cuts = 0
        """How often an output jumped, with no ramp."""
        self.shorted_pins: dict[str, bool] = {}
        """Pins, such as "DIO7_P", that are held high or low whatever they are set to."""
        self._falls_s: dict[int, float] = {}
        self._released_s: float | None = None
        self._stop_pin = self._trigger_pin = self._tripped = False
        self._lock = threading.RLock()

    def word(self, name: str, *numbers: int) -> str:
        """Return a setting as text. `numbers` are its channel and component."""
        return str(self.values.get((name, numbers), _SETTINGS[name].default))

    def number(self, name: str, *numbers: int) -> float:
        """Return a setting as a number. `numbers` are its channel and component."""
        return float(self.word(name, *numbers))

    def execute(self, line: str) -> str | None:
        """Run one command and return its reply, or None if the command is unknown."""
        header, _, argument = line.strip().partition(" ")
        is_query = header.endswith("?")
        for name in (*(self.actions if is_query else ()), *_SETTINGS):
            if match := _pattern(name).fullmatch(header.removesuffix("?")):
                numbers = tuple(int(number or 1) for number in match.groups())
                if name in self.actions:
                    return self.actions[name](argument)
                return self._get(name, numbers) if is_query else self._set(name, numbers, argument.strip())
        return None

    def _get(self, name: str, numbers: tuple[int, ...]) -> str:
        if name == "RP:TRIGger":
            return '"OFF"' if self.triggered_s is None else '"ON"'
        if name.startswith("RP:DIO") and not name.endswith("Dir"):
            return '"ON"' if self.is_pin_high(f"DIO{numbers[0]}_{name[-1]}") else '"OFF"'
        if _SETTINGS[name].words:
            return f'"{self.word(name, *numbers)}"'
        return f"{self.number(name, *numbers):.{6 if 'CALib' in name else 15}g}"

    def _set(self, name: str, numbers: tuple[int, ...], argument: str) -> str:
        entry = _SETTINGS[name]
        if self.word("RP:MODe") not in entry.modes:
            return WRONG_MODE
        value: str | float = argument.upper()
        if entry.words and value not in entry.words:
            return UNPARSABLE
        if not entry.words:
            try:
                value = float(argument)
            except ValueError:
                return UNPARSABLE
            if not entry.least <= value <= entry.most or (name.endswith("DECimation") and value % 2):
                return BAD_VALUE
            value = int(value * 65534) / 65534 if name == AMPLITUDE else value
            value = value % math.tau if name.endswith("PHAse") else value
        if name.startswith("RP:DIO"):
            if numbers[0] not in _FREE_PINS[name.removesuffix(":Dir")[-1]]:
                return BAD_CHANNEL
            self.values[name, numbers] = value
            return DONE
        for number, most, refusal in zip(numbers, (1, 3), (BAD_CHANNEL, BAD_COMPONENT), strict=False):
            if number > most:
                return refusal
        self._change(name, numbers, value)
        return DONE

    def _change(self, name: str, numbers: tuple[int, ...], value: str | float) -> None:
        with self._changing() as now_s:
            if (name, value) == (_ALIVE, "OFF") and self.triggered_s is not None:
                return
            self.values[name, numbers] = value
            if name.endswith("DoWN"):
                self._fall(numbers[0], now_s)
            elif (name, value) == ("RP:TRIGger", "OFF"):
                self._falls_s = {}
                self.values[_ALIVE, ()] = "ON" if self._is_triggered else "OFF"

    @contextmanager
    def _changing(self) -> Iterator[float]:
        """Give the time of a change, and afterwards let the trigger and the stop input act."""
        with self._lock:
            now_s = time.monotonic()
            before = self.outputs_v(now_s)
            yield now_s
            self._follow_inputs(now_s)
            self.cuts += before != self.outputs_v(now_s)

    @property
    def _is_triggered(self) -> bool:
        if self.word("RP:TRIGger:MODe") == "EXTERNAL":
            return self._trigger_pin
        return self.word("RP:TRIGger") == "ON"

    def _follow_inputs(self, now_s: float) -> None:
        is_stopped = self._stop_pin and self.word("RP:InstantReset:MODe") == "ON"
        if self._is_triggered:
            self.triggered_s, self._released_s = self.triggered_s or now_s, self._released_s or now_s
            self._tripped |= is_stopped
            for output in range(2) if self._tripped else ():
                self._fall(output, now_s)
            return
        if self.triggered_s is not None:
            self.kept_s += now_s - self.triggered_s
            self.triggered_s, self._released_s, self._falls_s, self._tripped = None, None, {}, False
        if self.word(_ALIVE) == "OFF":
            self.kept_s = 0.0
        # The FPGA keeps the oscillators running for the stop input's ramp-down, even with the trigger off.
        is_released = is_stopped and any(self.ramp_s(output) for output in range(2))
        self._released_s = (self._released_s or now_s) if is_released else None

    def zero_amplitudes(self) -> None:
        """Set all drive amplitudes to zero, without a ramp."""
        for name, numbers in list(self.values):
            if name == AMPLITUDE:
                self._change(name, numbers, 0.0)

    def is_pin_high(self, pin: str) -> bool:
        """Return the level of a free pin, such as "DIO7_P". It stays when the client goes."""
        name, number = f"RP:DIO:Pin#:SIDE{pin[-1]}", int(pin[3:-2])
        is_driven_high = self.word(f"{name}:Dir", number) == "OUT" and self.word(name, number) == "ON"
        return self.shorted_pins.get(pin, is_driven_high)

    def set_stop_pin(self, high: bool) -> None:
        """Set the level of DIO3_P."""
        with self._changing():
            self._stop_pin = high

    def set_trigger_pin(self, high: bool) -> None:
        """Set the level of DIO0_P. With an external trigger it alone decides whether the board runs."""
        with self._changing():
            self._trigger_pin = high

    def ramp_s(self, output: int) -> float:
        """Return an output's ramp time, or 0 if ramping is off."""
        return self.number(_RAMP, output) if self.word(f"{_RAMP}:ENaBle", output) == "ON" else 0.0

    def _fall(self, output: int, now_s: float) -> None:
        if self.triggered_s is not None and self._released_s is not None and self.ramp_s(output):
            self._falls_s.setdefault(output, max(now_s, self._released_s + self.ramp_s(output)))

    def _ramp(self, output: int, now_s: float) -> tuple[int, float]:
        ramp_s, released_s = self.ramp_s(output), self._released_s
        if not ramp_s:
            return STEADY, float(not self._tripped)
        if released_s is None:
            return RISING, 0.0
        if (fallen := (now_s - self._falls_s.get(output, math.inf)) / ramp_s) > 0:
            return (FALLING, 1 - fallen) if fallen < 1 else (FINISHED, 0.0)
        risen = (now_s - released_s) / ramp_s
        return (RISING, max(risen, 0.0)) if risen < 1 else (STEADY, 1.0)

    def _ramp_status(self) -> int:
        now_s = time.monotonic()
        return sum((bool(self.ramp_s(n)) | self._ramp(n, now_s)[0] << 1) << 4 * n for n in range(2))

    def outputs_v(self, now_s: float | None = None) -> tuple[float, ...]:
        """Return the peak voltage of OUT1 and OUT2. The offsets apply even before the trigger."""
        now_s = now_s or time.monotonic()
        peaks = []
        for output in range(2):
            swing = sum(self.number(AMPLITUDE, output, component) for component in range(4))
            level = swing * (self._released_s is not None) + abs(self.number(OFFSET, output))
            peaks.append(level * self._ramp(output, now_s)[1])
        return tuple(peaks)
