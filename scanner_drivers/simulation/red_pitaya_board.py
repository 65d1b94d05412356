"""An emulated Red Pitaya: the settings, the trigger, the ramps and the outputs of RedPitayaDAQServer 0.11.

Like the real one it checks no sum of amplitudes, keeps its trigger and offsets when a client goes, and
says nothing to a command that it does not know. A high stop input releases its oscillators while the
trigger is off, and an external trigger does not wait for `RP:TRIG ON`.
"""

import cmath
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.simulation.red_pitaya_sequencer import EmulatedSequencer, Playing

CLOCK_HZ = 125e6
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
    "RP:TRIGger:PROP": _Setting("OFF", _SWITCH, modes=(CONFIGURATION,)),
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
_SEQUENCE_COMMANDS = [
    "SAMPlesperstep",
    "CHan",
    "LUT",
    "LUT:ENaBle",
    "LUT:ReSYNC",
    "LUT:UP",
    "LUT:DOWN",
    "SET",
    "CLEAR",
]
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


@dataclass(frozen=True)
class Played:
    """What a board's outputs do from one change to the next. Tuples have an entry for each fast output."""

    since_s: float
    triggered_s: float | None
    sines: tuple[tuple[tuple[float, complex], ...], ...]
    """The frequency and the phasor of each sine."""
    offsets_v: tuple[float, ...]
    ramps_s: tuple[float, ...]
    falls_s: tuple[float, ...]
    sequence: Playing | None

    def ramp(self, output: int, time_s: float) -> float:
        """Return the ramp's factor."""
        if self.triggered_s is None or not self.ramps_s[output]:
            return float(self.triggered_s is not None)
        ramp_s = self.ramps_s[output]
        return max(
            0.0, min(1, (time_s - self.triggered_s) / ramp_s, 1 - (time_s - self.falls_s[output]) / ramp_s)
        )

    def steps(self, time_s: float) -> tuple[Array, Array]:
        """Return the volts of the six sequence channels, and whether each is enabled."""
        if self.sequence and self.triggered_s is not None:
            return self.sequence.at(time_s - self.triggered_s)
        return np.zeros(6), np.ones(6, bool)


class EmulatedBoard:
    """The state and SCPI commands of an emulated Red Pitaya. The boards of a rack share clock and lock."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, lock: AbstractContextManager[object] | None = None
    ) -> None:
        self.clock, self.lock = clock, lock or threading.RLock()
        self.clock_error = 0.0
        """How much too fast it runs, as a follower does that is on its own clock."""
        self.sequencer = EmulatedSequencer()
        self.on_change: Callable[[float], None] = lambda now_s: None
        self.values: dict[tuple[str, tuple[int, ...]], str | float] = {}
        self.actions: dict[str, Callable[[str], str]] = {
            "*IDN": lambda _: "CUSTOM,REDPITAYA,EMULATOR,0.1",
            "RP:VERsion:SERVer": lambda _: "11",
            "RP:VERsion:IMAGe": lambda _: "11",
            "RP:DAC:RAMPing:STATus": lambda _: str(self._ramp_status()),
            "RP:InstantReset:STATus": lambda _: str(int(self._stop_pin)),
            "RP:InstantReset:TRIGgered": lambda _: str(int(self._tripped)),
        }
        """Handlers of the queries that are not settings. Each is given its argument."""
        self.triggered_s: float | None = None
        """When sampling and drive began, by `clock`."""
        self.kept_s = 0.0
        """How long earlier runs lasted whose samples still count in the write pointer."""
        self.cuts = 0
        """How often an output jumped, with no ramp."""
        self.shorted_pins: dict[str, bool] = {}
        """Pins, such as "DIO7_P", that are held high or low whatever they are set to."""
        self._falls_s: dict[int, float] = {}
        self._released_s: float | None = None
        self._stop_pin = self._trigger_pin = self._sata_trigger = self._tripped = False
        self._history = deque([self._played(-math.inf)], 256)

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
        for name in _SEQUENCE_COMMANDS if ":SEQ" in header.upper() else ():
            if _pattern(f"RP:DAC:SEQ:{name}").fullmatch(header.removesuffix("?")):
                short = re.sub("[a-z][A-Za-z]*", "", name) + "?" * is_query
                may_change, decimation = (
                    self.word("RP:MODe") == CONFIGURATION,
                    self.number("RP:ADC:DECimation"),
                )
                return self.sequencer.execute(short, argument, may_change, int(decimation))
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
    def _changing(self, now_s: float | None = None) -> Iterator[float]:
        """Give the time of a change, and afterwards let the trigger and the stop input act."""
        with self.lock:
            now_s = now_s or self.clock()
            before = self.outputs_v(now_s)
            yield now_s
            self._follow_inputs(now_s)
            self.cuts += before != self.outputs_v(now_s)
            if (played := self._played(now_s)) != replace(self._history[-1], since_s=now_s):
                self._history.append(played)
            self.on_change(now_s)

    def _played(self, now_s: float) -> Played:
        def sines(output: int) -> Iterator[tuple[float, complex]]:
            for component in range(3):
                if amplitude_v := self.number(AMPLITUDE, output, component):
                    phasor = cmath.rect(amplitude_v, self.number(f"{_COMPONENT}:PHAse", output, component))
                    yield self.number(f"{_COMPONENT}:FREQuency", output, component), phasor

        return Played(
            now_s,
            self.triggered_s,
            (tuple(sines(0)), tuple(sines(1))),
            (self.number(OFFSET, 0), self.number(OFFSET, 1)),
            (self.ramp_s(0), self.ramp_s(1)),
            (self._fall_s(0), self._fall_s(1)),
            self.sequencer.playing,
        )

    def played_at(self, time_s: float) -> Played:
        """Return what the outputs did at a time that is not long past. Hold `lock`."""
        return next(
            (played for played in reversed(self._history) if played.since_s <= time_s), self._history[0]
        )

    def changes_between(self, start_s: float, end_s: float) -> list[float]:
        """Return the times at which the outputs were changed. Hold `lock`."""
        return [played.since_s for played in self._history if start_s < played.since_s < end_s]

    @property
    def _is_triggered(self) -> bool:
        if self.word("RP:TRIGger:MODe") == "EXTERNAL":
            return self._trigger_pin
        return self._sata_trigger or self.word("RP:TRIGger") == "ON"

    def _follow_inputs(self, now_s: float) -> None:
        is_stopped = self._stop_pin and self.word("RP:InstantReset:MODe") == "ON"
        if self._is_triggered:
            if self.triggered_s is None:
                self.sequencer.start()
            self.triggered_s, self._released_s = self.triggered_s or now_s, self._released_s or now_s
            self._tripped |= is_stopped
            for output in range(2) if self._tripped else ():
                self._fall(output, now_s)
            return
        if self.triggered_s is not None:
            self.kept_s += now_s - self.triggered_s
            if self.sequencer.playing:  # The end of a sequence zeroes the amplitudes.
                self.values = {key: value for key, value in self.values.items() if key[0] != AMPLITUDE}
            self.sequencer.halt(now_s - self.triggered_s)
            self.triggered_s, self._released_s, self._falls_s, self._tripped = None, None, {}, False
        if self.word(_ALIVE) == "OFF":
            self.kept_s = 0.0
        # The FPGA keeps the oscillators running for the stop input's ramp-down, even with the trigger off.
        is_released = is_stopped and any(self.ramp_s(output) for output in range(2))
        self._released_s = (self._released_s or now_s) if is_released else None

    def zero_amplitudes(self) -> None:
        """Zero all amplitudes and end a sequence, without a ramp, as when a client comes or goes."""
        for name, numbers in list(self.values):
            if name == AMPLITUDE:
                self._change(name, numbers, 0.0)
        with self._changing() as now_s:
            self.sequencer.halt(now_s - (self.triggered_s or now_s))
            self.sequencer.reconnect()

    def lose_power(self) -> None:
        """Forget all settings, which leaves the outputs and the pins at zero."""
        self.zero_amplitudes()
        with self._changing():
            self.values = {key: value for key, value in self.values.items() if "CALib" in key[0]}

    def lose_steps(self, seconds: float) -> None:
        """Play old entries of the sequence's ring for so long, and raise the flag."""
        with self.lock:
            if (playing := self.sequencer.playing) and self.triggered_s is not None:
                elapsed_s = self.clock() - self.triggered_s
                playing.lost_s.append((elapsed_s, elapsed_s + seconds))
                self.sequencer.has_lost_steps = True

    @property
    def plays_sequence(self) -> bool:
        """Whether a sequence is running."""
        playing, triggered_s = self.sequencer.playing, self.triggered_s
        return bool(playing and triggered_s is not None and self.clock() - triggered_s < playing.end_s)

    def set_cluster_trigger(self, by_sata: bool, by_wire: bool, now_s: float) -> None:
        """Set the trigger that comes along the SATA chain, and the level of DIO0_P."""
        if (by_sata, by_wire) != (self._sata_trigger, self._trigger_pin):
            with self._changing(now_s):
                self._sata_trigger, self._trigger_pin = by_sata, by_wire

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

    def _fall_s(self, output: int) -> float:
        """Return when the ramp-down begins, by command or by the marks of a lead-out."""
        playing = self.sequencer.playing
        marked_s = self.sequencer.leftover_fall_s
        if playing:
            marked_s = playing.fall_s if output < playing.channels else math.inf
        return min(self._falls_s.get(output, math.inf), (self.triggered_s or math.inf) + marked_s)

    def _ramp(self, output: int, now_s: float) -> tuple[int, float]:
        ramp_s, released_s = self.ramp_s(output), self._released_s
        if not ramp_s:
            return STEADY, float(not self._tripped)
        if released_s is None:
            return RISING, 0.0
        if (fallen := (now_s - self._fall_s(output)) / ramp_s) > 0:
            return (FALLING, 1 - fallen) if fallen < 1 else (FINISHED, 0.0)
        risen = (now_s - released_s) / ramp_s
        return (RISING, max(risen, 0.0)) if risen < 1 else (STEADY, 1.0)

    def _ramp_status(self) -> int:
        now_s = self.clock()
        return sum((bool(self.ramp_s(n)) | self._ramp(n, now_s)[0] << 1) << 4 * n for n in range(2))

    def outputs_v(self, now_s: float | None = None) -> tuple[float, ...]:
        """Return the peak voltage of OUT1 and OUT2. The offsets apply even before the trigger."""
        now_s = now_s or self.clock()
        peaks, (steps_v, is_enabled) = [], self._steps(now_s)
        for output in range(2):
            swing = sum(self.number(AMPLITUDE, output, component) for component in range(4))
            level = swing * (self._released_s is not None) + abs(
                self.number(OFFSET, output) + steps_v[output]
            )
            peaks.append(float(level * is_enabled[output] * self._ramp(output, now_s)[1]))
        return tuple(peaks)

    def slow_outputs_v(self) -> tuple[float, ...]:
        """Return the voltages of the four slow outputs, which the stop input cuts at once."""
        return tuple((self._steps(self.clock())[0][2:] * (not self._tripped)).tolist())

    def _steps(self, now_s: float) -> tuple[Array, Array]:
        playing, triggered_s = self.sequencer.playing, self.triggered_s
        if playing and triggered_s is not None:
            return playing.at(now_s - triggered_s)
        return np.array([0.0] * 5 + [self.sequencer.leftover_v * (triggered_s is not None)]), np.ones(6, bool)
