"""Stands in for NI's closed driver below the real `nidaqmx` package, and drives an `EmulatedCard`.

The package makes every call through one private object, so its version is pinned. This proves types, shapes
and the handling of errors. It proves nothing about timing, routing or throughput.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.ni.daqmx import library
from scanner_drivers.simulation.ni_card import OVERWRITTEN, EmulatedCard

_UNKNOWN_DEVICE, _UNKNOWN_CHANNEL, _IN_USE, _GONE, _ABORTED = -200220, -200170, -50103, -201003, -88709
_BAD_VALUE, _UNSUPPORTED, _OUT_OF_RANGE, _EMPTY_BUFFER = -200077, -200452, -200561, -200462
_READ_TIMEOUT, _WRITE_TIMEOUT, _NO_ROUTE = -200284, -200292, -89120
_RATE, _CONVERT_RATE, _AVAILABLE, _SPACE, _GENERATED = 0x1344, 0x1848, 0x1223, 0x1460, 0x192B
_PRODUCT, _SIMULATED, _RESOLUTION, _POLYNOMIAL, _REGENERATION = 0x0631, 0x22CA, 0x1765, 0x1930, 0x1453
_CONTINUOUS, _NO_REGENERATION, _COMMIT = 10123, 10158, 3
_Method = TypeVar("_Method", bound=Callable[..., Any])


@dataclass(eq=False)
class _Task:
    side: str = ""
    ranges_v: dict[int, float] = field(default_factory=dict)
    rate_hz: float = 0.0
    buffer: int = 0
    trigger: str = ""
    regenerates: bool = True
    is_running: bool = False
    read: int = 0
    error: int = 0


def _error(code: int) -> Exception:
    return cast(Exception, library().errors.DaqError("The emulated card reports an error.", code))


def _on_card(method: _Method) -> _Method:
    """Lock the card, bring its clock up to date, and fail if the card or the task is dead."""

    @wraps(method)
    def call(self: "EmulatedInterpreter", task: _Task, *arguments: Any) -> Any:
        with self.lock:
            self.card.advance()
            if task.side == "ao" and task.is_running:
                task.error = task.error or self.card.output_error
            if code := task.error if self.card.is_plugged else _GONE:
                raise _error(code)
            return method(self, task, *arguments)

    return cast(_Method, call)


class EmulatedInterpreter:
    """The part of `nidaqmx`'s interpreter that fieldfree uses. A task's handle is its state."""

    def __init__(self, card: EmulatedCard) -> None:
        self.card, self.lock = card, threading.RLock()
        self.tasks: list[_Task] = []
        """Those that have not been cleared."""
        self.owners: dict[str, object] = {}
        """Who has reserved "ai" and "ao"."""
        self._last_channel = ""

    def raise_edge(self, terminal: str) -> None:
        """Give a rising edge on a terminal, such as "/Dev1/PFI0"."""
        with self.lock:
            if any(task.is_running and task.side == "ai" and task.trigger == terminal for task in self.tasks):
                self._trigger()

    def _trigger(self) -> None:
        """An output task that is started after this has missed it."""
        self.card.trigger()
        for task in self.tasks:
            if task.side == "ao" and task.is_running and task.trigger == f"/{self.card.name}/ai/StartTrigger":
                self.card.playing = list(task.ranges_v)

    def _find(self, device: str) -> None:
        if device != self.card.name or not self.card.is_plugged:
            raise _error(_UNKNOWN_DEVICE)

    def _reserve(self, task: _Task) -> None:
        if self.owners.setdefault(task.side, task) is not task:
            raise _error(_IN_USE)

    def get_device_attribute_string(self, device: str, attribute: int) -> str:
        self._find(device)
        return {_PRODUCT: self.card.product}[attribute]

    def get_device_attribute_bool(self, device: str, attribute: int) -> bool:
        self._find(device)
        return {_SIMULATED: self.card.is_simulated}[attribute]

    def reset_device(self, device: str) -> None:
        """Abort every task. The outputs stay as they are, as on the E and S Series."""
        with self.lock:
            self._find(device)
            for task in self.tasks:
                self._end(task)
                task.error = _ABORTED
            self.owners.clear()

    def create_task(self, name: str) -> tuple[_Task, bool]:
        with self.lock:
            self.tasks.append(task := _Task())
        return task, True

    def get_task_attribute_string(self, task: _Task, attribute: int) -> str:
        return "_unnamedTask"

    def _add_channel(self, task: _Task, side: str, name: str, range_v: float) -> None:
        self._find(name.partition("/")[0])
        match = re.fullmatch(rf".*/{side}(\d+)", name)
        if not match or int(match[1]) >= (self.card.outputs if side == "ao" else 8):
            raise _error(_UNKNOWN_CHANNEL)
        if range_v > self.card.output_range_v:
            raise _error(_BAD_VALUE)
        task.side, task.ranges_v[int(match[1])], self._last_channel = side, range_v, name

    def create_ai_voltage_chan(
        self, task: _Task, name: str, alias: str, terminals: int, low: float, high: float, *unit: object
    ) -> None:
        self._add_channel(task, "ai", name, high)

    def create_ao_voltage_chan(
        self, task: _Task, name: str, alias: str, low: float, high: float, *unit: object
    ) -> None:
        self._add_channel(task, "ao", name, high)

    def internal_get_last_created_chan(self) -> str:
        return self._last_channel

    @_on_card
    def cfg_samp_clk_timing(
        self, task: _Task, rate: float, source: str, edge: int, mode: int, size: int
    ) -> None:
        if mode != _CONTINUOUS or source:
            raise _error(_BAD_VALUE)
        task.rate_hz, task.buffer = rate, size

    @_on_card
    def get_timing_attribute_double(self, task: _Task, attribute: int) -> float:
        if task.rate_hz > self.card.fastest_hz:  # Settings are checked only when they are needed.
            raise _error(_BAD_VALUE)
        if attribute == _RATE:
            return self.card.clock_hz / round(self.card.clock_hz / task.rate_hz)
        if attribute == _CONVERT_RATE and self.card.skew_s:
            return 1 / self.card.skew_s
        raise _error(_UNSUPPORTED)

    @_on_card
    def set_buffer_attribute_uint32(self, task: _Task, attribute: int, size: int) -> None:
        task.buffer = size

    @_on_card
    def set_write_attribute_int32(self, task: _Task, attribute: int, value: int) -> None:
        task.regenerates = {_REGENERATION: value != _NO_REGENERATION}[attribute]

    @_on_card
    def cfg_dig_edge_start_trig(self, task: _Task, terminal: str, edge: int) -> None:
        if not re.fullmatch(rf"/{self.card.name}/(PFI\d|ai/StartTrigger)", terminal):
            raise _error(_NO_ROUTE)
        task.trigger = terminal

    @_on_card
    def get_chan_attribute_double(self, task: _Task, channel: str, attribute: int) -> float:
        return {_RESOLUTION: float(self.card.bits)}[attribute]

    @_on_card
    def get_chan_attribute_double_array(self, task: _Task, channel: str, attribute: int) -> list[float]:
        number = int(channel.rpartition("ai")[2])
        return {_POLYNOMIAL: self.card.polynomial(number, task.ranges_v[number])}[attribute]

    @_on_card
    def task_control(self, task: _Task, action: int) -> None:
        if action == _COMMIT:
            self._reserve(task)

    @_on_card
    def start_task(self, task: _Task) -> None:
        self._reserve(task)
        if task.side == "ao" and (task.regenerates or not self.card.queued):
            raise _error(_UNSUPPORTED if task.regenerates else _EMPTY_BUFFER)  # Repeating is not emulated.
        task.is_running, task.read = True, 0
        if task.side == "ai":
            self.card.halt()
            self.card.position = 0
            if not task.trigger:
                self._trigger()

    def _end(self, task: _Task) -> None:
        if self.owners.get(task.side) is task:
            self.card.advance()
            if task.side == "ao":
                self.card.playing, self.card.output_error = (), 0
                self.card.queued.clear()
            elif not self.card.playing:  # The outputs have a clock of their own.
                self.card.halt()
        task.is_running = False

    @_on_card
    def stop_task(self, task: _Task) -> None:
        self._end(task)

    def clear_task(self, task: _Task) -> None:
        with self.lock:
            self._end(task)
            self.tasks.remove(task)
            if self.owners.get(task.side) is task:
                del self.owners[task.side]
            if task.error:
                raise _error(task.error)

    @_on_card
    def get_read_attribute_uint32(self, task: _Task, attribute: int) -> int:
        if attribute != _AVAILABLE:
            return len(task.ranges_v)
        self.card.advance(task.read + self.card.source.scanner.samples * 2 // 3 + 1)
        return min(self.card.position - task.read, task.buffer)

    @_on_card
    def read_binary_i16(self, task: _Task, count: int, timeout_s: float, fill: int, data: Array) -> Any:
        if self.card.position - task.read > task.buffer:
            task.error = OVERWRITTEN
            raise _error(task.error)
        if not task.is_running or task.read + count > self.card.position:
            raise _error(_READ_TIMEOUT)
        for place, (number, range_v) in enumerate(task.ranges_v.items()):
            data[place] = self.card.counts(number, range_v, task.read, count, place)
        task.read += count
        return data, count

    @_on_card
    def get_write_attribute_uint32(self, task: _Task, attribute: int) -> int:
        return self._space(task) if attribute == _SPACE else len(task.ranges_v)

    def _space(self, task: _Task) -> int:
        return task.buffer - sum(block.shape[1] for block in self.card.queued)

    @_on_card
    def get_write_attribute_uint64(self, task: _Task, attribute: int) -> int:
        self.card.advance(self.card.position + task.buffer // 2)
        return {_GENERATED: self.card.position if self.card.playing else 0}[attribute]

    @_on_card
    def write_analog_f64(
        self, task: _Task, count: int, starts: bool, timeout_s: float, fill: int, data: Array
    ) -> int:
        self._reserve(task)
        volts = np.array(data, float).reshape(len(task.ranges_v), count)
        if not (np.abs(volts).max(axis=1) <= list(task.ranges_v.values())).all():
            raise _error(_OUT_OF_RANGE)
        if not task.rate_hz:
            self.card.held_v[list(task.ranges_v)] = volts[:, -1]
        elif count > self._space(task):
            raise _error(_WRITE_TIMEOUT)
        else:
            self.card.queued.append(volts)
        return count


@contextmanager
def installed(card: EmulatedCard) -> Iterator[EmulatedInterpreter]:
    """Make `nidaqmx` talk to this card in place of NI's driver, in this process."""
    utilities, interpreter = library().utils, EmulatedInterpreter(card)
    original = utilities._select_interpreter
    utilities._select_interpreter = lambda *arguments, **keywords: interpreter
    try:
        yield interpreter
    finally:
        utilities._select_interpreter = original
