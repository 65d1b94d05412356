"""The emulated Red Pitaya behind its two ports.

As on the real one, connections are paired in order of arrival, a new one evicts the old, commands go
unheard while it waits for samples, and a client that dies during a transfer leaves the drive on. What an
evicted client left queued is answered to the next, and one that connects right after a close is dropped.
"""

import select
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from recon.core.arrays import Array
from scanner_drivers.simulation.emulation import accept, is_readable
from scanner_drivers.simulation.red_pitaya_board import (
    ACQUISITION,
    DONE,
    TRANSMISSION,
    UNPARSABLE,
    WRONG_MODE,
    EmulatedBoard,
)
from scanner_drivers.waiting import GLANCE_S, Deadline

_OVERWRITTEN, _CORRUPTED, _LOST_STEPS, _TRIGGER_ON, _SEQUENCE_ON = (1 << bit for bit in range(5))


class Inputs(Protocol):
    """A board's ring of samples."""

    ring: int
    renders_ahead: bool
    """Whether samples can be computed before their time, because no command changes them."""

    def write_pointer(self) -> int:
        """Return the number of samples written since the trigger."""

    def wait_s(self, end: int) -> float:
        """Return the seconds until the write pointer is past `end`."""

    def samples(self, start: int, count: int) -> Array:
        """Return `count` samples from `start` on, as (count, 2) little-endian counts."""


class _Evicted(Exception):
    pass


class RedPitayaServer:
    """Serves an `EmulatedBoard` on a command port and a data port."""

    def __init__(
        self,
        listeners: tuple[socket.socket, socket.socket],
        board: EmulatedBoard,
        inputs: Inputs,
        watch: Callable[[EmulatedBoard], None] = lambda board: None,
    ) -> None:
        """Set up the server. `watch` is called whenever the outputs may have changed."""
        self._listeners, self.board, self._inputs, self._watch = listeners, board, inputs, watch
        self._ending = threading.Event()
        self._order: tuple[int, int, int | None] | None = None
        self._status = 0
        self._is_connected = self._has_spoken = False
        self._unheard = b""
        self.is_unplugged = False
        """Whether its network is down. It then hears and says nothing, and goes on driving."""
        self.clean_up_s = 0.01
        self.dropped = 0
        """How many clients came during a clean-up."""
        board.actions |= {
            "RP:ADC:WP": lambda _: str(inputs.write_pointer()),
            "RP:ADC:BUFfer:Size": lambda _: str(inputs.ring),
            "RP:ADC:DATa": lambda argument: self._take_order(argument, 2),
            "RP:ADC:DATa:PIPElined": lambda argument: self._take_order(argument, 3),
            "RP:ADC:DATa:SToP": self._cancel_order,
            "RP:STATus": lambda _: str(self._status_byte()),
            "RP:STATus:LOSTSteps": lambda _: str(int(board.sequencer.has_lost_steps)),
        }

    def serve(self, ending: threading.Event) -> None:
        """Serve one client at a time until `ending` is set."""
        self._ending = ending
        while commands := accept(self._listeners[0], ending):
            if not self._is_reachable():
                commands.close()
                return
            self.board.zero_amplitudes()
            self._watch(self.board)
            with commands:
                if data := accept(self._listeners[1], ending):
                    with data:
                        try:
                            self._converse(commands, data)
                        except _Evicted:
                            self._keep_unheard(commands)

    def _is_reachable(self) -> bool:
        """Wait while the network is down or the server has crashed. False if the emulator ends first."""
        while self.is_unplugged or self.board.sequencer.has_crashed:
            if self._ending.wait(GLANCE_S):
                return False
        return True

    def _read_table(self, data: socket.socket, count: int) -> bytes:
        """Wait for the bytes of an upload, deaf to commands and with no timeout."""
        table = b""
        while len(table) < count:
            self._pause(0.0)
            if is_readable(data, GLANCE_S):
                if not (more := data.recv(count - len(table))):
                    raise ConnectionResetError
                table += more
        return table

    def _keep_unheard(self, commands: socket.socket) -> None:
        with suppress(OSError):
            self._unheard = commands.recv(65536) if is_readable(commands) else b""

    def _clean_up(self) -> None:
        """Take a while after an orderly close, and close the sockets of a client that comes meanwhile."""
        deadline = Deadline(self.clean_up_s)
        while not self._ending.is_set():
            if is_readable(self._listeners[0], deadline.left_s):
                self.dropped += 1
                for link in [accept(listener, self._ending) for listener in self._listeners]:
                    if link:
                        link.close()
                return
            if deadline.passed:
                return

    def _converse(self, commands: socket.socket, data: socket.socket) -> None:
        data.setblocking(False)
        data.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.board.sequencer.read_table = partial(self._read_table, data)
        unheard, self._unheard = self._unheard, b""
        with suppress(OSError):
            self._execute(commands, unheard)
        if self._order:
            self.board.values["RP:MODe", ()] = ACQUISITION
        self._order, self._is_connected, self._has_spoken = None, True, False
        while self._is_connected:
            self._pause(0.0)
            if self._hear(commands, GLANCE_S):
                self.board.zero_amplitudes()  # After an orderly close alone, not after a reset.
                self._watch(self.board)
                if self._has_spoken:
                    self._clean_up()
            if self._order:
                try:
                    self._transfer(commands, data, *self._order)
                finally:
                    self._order = None
                    self.board.values["RP:MODe", ()] = ACQUISITION

    def _pause(self, seconds: float) -> None:
        is_replaced = is_readable(self._listeners[0], seconds)
        if not self._is_reachable() or is_replaced or self._ending.is_set():
            raise _Evicted

    def _hear(self, commands: socket.socket, wait_s: float = 0.0) -> bool:
        """Run the commands received so far, even half a line. Return whether the client closed cleanly."""
        if (
            not self._is_connected
            or commands not in select.select([commands, self._listeners[0]], [], [], wait_s)[0]
        ):
            return False
        if not self._is_reachable():
            raise _Evicted
        try:
            text = commands.recv(65536)
            self._has_spoken |= bool(text)
            self._execute(commands, text)
        except OSError:
            self._is_connected = False
            return False
        self._watch(self.board)
        self._is_connected = bool(text)
        return not text

    def _execute(self, commands: socket.socket, text: bytes) -> None:
        for line in text.decode("latin-1").splitlines():
            if (reply := self.board.execute(line)) is not None:
                self._reply(commands, reply)

    def _reply(self, commands: socket.socket, reply: str) -> None:
        commands.sendall(reply.encode())
        commands.sendall(b"\r\n")

    def _take_order(self, argument: str, length: int) -> str:
        if self.board.word("RP:MODe") != ACQUISITION:
            return WRONG_MODE
        numbers = [int(part) for part in argument.split(",") if part.strip().isdecimal()]
        if len(numbers) != length or 0 in numbers[1:] or numbers[-1] > self._inputs.ring:
            return UNPARSABLE
        self._order = numbers[0], numbers[1], numbers[2] if length == 3 else None
        if length == 3:
            self.board.values["RP:MODe", ()] = TRANSMISSION
        return DONE

    def _cancel_order(self, argument: str) -> str:
        order, self._order = self._order, None
        return str(int(order is not None))

    def _status_byte(self) -> int:
        board = self.board
        sequence = _LOST_STEPS * board.sequencer.has_lost_steps | _SEQUENCE_ON * board.plays_sequence
        return self._status | sequence | _TRIGGER_ON * (board.triggered_s is not None)

    def _transfer(
        self, commands: socket.socket, data: socket.socket, start: int, count: int, chunk: int | None
    ) -> None:
        inputs = self._inputs
        for first in range(start, start + count, chunk or count):
            size = min(chunk or count, start + count - first)
            samples = inputs.samples(first, size) if inputs.renders_ahead else None
            while chunk and (wait_s := inputs.wait_s(first + size)):
                self._pause(wait_s)
            payload = (inputs.samples(first, size) if samples is None else samples).data.cast("B")
            before = inputs.write_pointer()
            self._send(commands, data, payload)
            moved = max(0, inputs.write_pointer() - before)
            backlog = max(0, before - first)
            self._status = (
                _OVERWRITTEN if backlog > inputs.ring else _CORRUPTED * (backlog + moved > inputs.ring)
            )
            if chunk:
                self._send(commands, data, memoryview(self._trailer(backlog, moved)))
                self._hear(commands)
                self._pause(0.0)
            if not self._order:
                return
        time.sleep(0.0002)  # The mode goes back a little after the last byte.
        self._hear(commands)

    def _trailer(self, backlog: int, moved: int) -> bytes:
        return struct.pack("<BQQ4x", self._status_byte(), backlog, moved)

    def _send(self, commands: socket.socket, data: socket.socket, rest: memoryview) -> None:
        while rest and self._order:
            try:
                rest = rest[data.send(rest) :]
            except BlockingIOError:
                select.select([commands] if self._is_connected else [], [data], [], GLANCE_S)
                self._hear(commands)
                self._pause(0.0)
            except OSError:
                return
