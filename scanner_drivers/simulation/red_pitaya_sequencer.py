"""The stepped sequences of an emulated Red Pitaya (`RP:DAC:SEQ:`), with the traps of the real server.

A refused upload leaves its bytes in the socket, `SAMP`, `CH` and every upload disarm, a stale fill position
spoils the first steps, a freed table crashes the server, channel 5 is never zeroed, and the marks of a
lead-out outlive their run. Resync marks silence their step, but do not restart the sines' phase.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from recon.core.arrays import Array

_DONE, _UNPARSABLE, _WRONG_STATE = "1", "-6", "-7"
_CLOCK_HZ = 125e6
_STALE_S = 0.002
"""For so long the ring plays wrong entries if it was not preloaded."""
_LOWEST_V, _HIGHEST_V = np.array([-1, -1, 0, 0, 0, 0]), np.array([1, 1, 1.8, 1.8, 1.8, 1.8])
_QUANTA_V = np.array([1 / 8192] * 2 + [1.8 / 2047] * 4)


@dataclass
class _Table:
    volts: Array
    """(steps, 6)."""
    repeats: int
    is_enabled: Array

    @property
    def length(self) -> int:
        return len(self.volts) * self.repeats


@dataclass(eq=False)
class Playing:
    """One run of a sequence. Times count from its trigger."""

    tables: dict[str, _Table]
    channels: int
    step_s: float
    is_stale: bool
    lost_s: list[tuple[float, float]] = field(default_factory=list)
    """The spans in which old entries of the ring were played."""

    def _until(self, *names: str) -> float:
        return self.step_s * sum(self.tables[name].length for name in names if name in self.tables)

    @property
    def fall_s(self) -> float:
        """When the lead-out starts the ramp-down."""
        return self._until("UP", "LUT") if "DOWN" in self.tables else math.inf

    @property
    def end_s(self) -> float:
        """When the outputs are cut."""
        return self._until("UP", "LUT", "DOWN")

    def at(self, time_s: float) -> tuple[Array, Array]:
        """Return the volts of the six channels, and whether each is enabled."""
        step = max(0, math.floor(time_s / self.step_s))
        is_wrong = any(start <= time_s < end for start, end in self.lost_s)
        if is_wrong or (self.is_stale and time_s < _STALE_S):
            table = self.tables["LUT"]
            return table.volts[(step + 1) % len(table.volts)] / 2, np.ones(6, bool)
        for table in (self.tables[name] for name in ("UP", "LUT", "DOWN") if name in self.tables):
            if step < table.length:
                row = step % len(table.volts)
                return table.volts[row] * table.is_enabled[row], table.is_enabled[row]
            step -= table.length
        return np.zeros(6), np.zeros(6, bool)


class EmulatedSequencer:
    """The sequence commands and their state. `read_table` takes bytes from the data socket."""

    def __init__(self) -> None:
        self.read_table: Callable[[int], bytes] = bytes
        self.playing: Playing | None = None
        self.has_lost_steps = self.has_crashed = False
        self.leftover_v = 0.0
        """What channel 5 plays in a run without a sequence."""
        self.leftover_fall_s = math.inf
        """When the marks of an earlier lead-out ramp a run without a sequence down."""
        self.sets = 0
        self._clocks = self._channels = 0
        self._pending: dict[str, _Table] = {}
        self._active: dict[str, _Table] = {}
        self._is_armed = self._is_stale = self._is_preloaded = False

    def execute(self, name: str, argument: str, may_change: bool, decimation: int) -> str:
        """Run a command, given by its short name, such as "LUT:UP" or "SAMP?"."""
        if name.endswith("?"):
            return str(self._clocks // decimation if name == "SAMP?" else self._channels)
        if not may_change or self.playing:
            return _WRONG_STATE
        if name == "SET":
            return self._set()
        if name == "CLEAR":
            self._active, self.leftover_fall_s = {}, math.inf
            return _DONE
        numbers = [int(part) for part in argument.split(",") if part.strip().isdecimal()]
        if len(numbers) != {"SAMP": 1, "CH": 1, "LUT:EN": 0, "LUT:R": 0}.get(name, 2):
            return _UNPARSABLE
        self._is_armed = False
        if name == "SAMP":
            self._clocks = (numbers[0] * decimation + 2**31) % 2**32 - 2**31
        elif name == "CH":
            self._channels = numbers[0]
        elif not self._channels or (not numbers and "LUT" not in self._pending):
            return _WRONG_STATE
        elif numbers:
            self._pending[name.rpartition(":")[2]] = self._read_volts(*numbers)
        else:
            table, width = (
                self._pending["LUT"],
                self._channels if name == "LUT:EN" else min(self._channels, 2),
            )
            marks = np.frombuffer(self.read_table(len(table.volts) * width), bool).reshape(-1, width)
            table.is_enabled[:, :width] &= marks if name == "LUT:EN" else ~marks
        return _DONE

    def _read_volts(self, steps: int, repeats: int) -> _Table:
        sent = np.frombuffer(self.read_table(4 * steps * self._channels), "<f4").reshape(steps, -1)
        volts = np.zeros((steps, 6))
        volts[:, : self._channels] = sent[:, :6]
        volts = np.trunc(volts.clip(_LOWEST_V, _HIGHEST_V) / _QUANTA_V) * _QUANTA_V
        return _Table(volts, repeats, np.ones((steps, 6), bool))

    def _set(self) -> str:
        self._active, self._pending = self._pending or self._active, {}
        self.has_crashed |= "LUT" not in self._active
        self._is_stale |= self._is_preloaded
        self._is_armed = self._is_preloaded = True
        self.has_lost_steps, self.sets = False, self.sets + 1
        return _DONE

    def start(self) -> None:
        """The trigger has come."""
        if self._is_armed and "LUT" not in self._active:
            self.has_crashed = True
        elif self._is_armed and self._clocks > 0:
            self.playing = Playing(self._active, self._channels, self._clocks / _CLOCK_HZ, self._is_stale)
        self._is_armed = False

    def halt(self, elapsed_s: float) -> None:
        """The trigger has gone, or the client, this long after the trigger."""
        if playing := self.playing:
            if elapsed_s >= playing.end_s:
                self._is_stale = self._is_preloaded = False
            if elapsed_s >= playing.fall_s:
                self.leftover_fall_s = playing.fall_s
            self.leftover_v = float(playing.tables["LUT"].volts[-1, 5])
        self.playing = None

    def reconnect(self) -> None:
        """A client has come or gone, which resets the fill position."""
        self._is_armed = self._is_stale = self._is_preloaded = False
