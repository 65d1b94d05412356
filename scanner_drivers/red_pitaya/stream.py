"""The samples of a run, as blocks of one stride each. The stream has no marks: every byte is counted."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.red_pitaya.timing import Timing
from scanner_drivers.waiting import Deadline

TRAILER = struct.Struct("<BQQ4x")
"""After each chunk: status bits, the backlog, and how far the write pointer moved meanwhile."""
OVERWRITTEN, CORRUPTED, TRIGGER_ON = 1, 2, 8
SAMPLE_BYTES = 4

_CHUNK_S = 0.025  # The server hears commands only between chunks.
_TRANSFER_S = 0.25  # It cannot be called off cleanly, and goes on if its client dies.


@dataclass(frozen=True)
class Block:
    index: int
    samples: Array | None
    """(stride, 2), valid until the next call. None if the board's ring was overwritten."""


class Stream:
    def __init__(
        self,
        board: Board,
        timing: Timing,
        origin: int,
        ring: int,
        write_pointer: Callable[[], int],
        pulse: Callable[[], None],
    ) -> None:
        """Block n starts at `origin` + n strides.

        `write_pointer` is asked between transfers, and `pulse` is called whenever samples have arrived.
        """
        self._board, self._timing, self._origin, self._ring = board, timing, origin, ring
        self._write_pointer, self._pulse = write_pointer, pulse
        self._chunk = math.ceil(timing.stride / math.ceil(timing.stride / (_CHUNK_S * timing.rate_hz)))
        # A chunk's trailer lands behind it, where the next chunk then overwrites it.
        self._buffer = np.empty(SAMPLE_BYTES * timing.stride + TRAILER.size, np.uint8)
        self._samples = self._buffer[: -TRAILER.size].view("<i2").reshape(-1, 2)
        self._index = self._filled = self._requested = self._chunk_bytes = 0
        self._spoilt = False
        self._silence = Deadline()

    def next_block(self, limit: Deadline, blocks_wanted: float) -> Block | None:
        while True:
            if not self._requested:
                self._request(blocks_wanted)
            if not self._receive_chunk(limit):
                return None
            if self._filled == self._timing.stride:
                block = Block(self._index, None if self._spoilt else self._samples)
                self._index, self._filled, self._spoilt = self._index + 1, 0, False
                return block

    def finish(self) -> None:
        """Read to the end of the transfer, so that the next starts on a known byte."""
        while self._requested:
            self._receive_chunk(Deadline())
            self._filled %= self._timing.stride

    def _request(self, blocks_wanted: float) -> None:
        stride = self._timing.stride
        written = self._write_pointer() - self._origin
        if written - self._index * stride - self._filled > 0.9 * self._ring:
            self._index, self._filled, self._spoilt = written // stride, 0, False  # Gone, or about to be.
        most = self._chunk * max(1, int(_TRANSFER_S * self._timing.rate_hz / self._chunk))
        count = int(min(most, stride * blocks_wanted if self._chunk == stride else stride - self._filled))
        start = self._origin + self._index * stride + self._filled
        self._board.command(f"RP:ADC:DATA:PIPELINED? {start},{count},{self._chunk}")
        self._requested = count
        self._silence = Deadline(self._board.data.timeout_s)

    def _receive_chunk(self, limit: Deadline) -> bool:
        data, samples = self._board.data, min(self._chunk, self._requested)
        end = SAMPLE_BYTES * samples + TRAILER.size
        space = self._buffer.data[SAMPLE_BYTES * self._filled :][:end]
        while self._chunk_bytes < end:
            if count := data.receive_some(space[self._chunk_bytes :], limit.left_s):
                self._pulse()
                self._chunk_bytes += count
                self._silence = Deadline(data.timeout_s)
            elif self._silence.passed:
                raise data.silent()
            elif limit.passed:
                return False
        self._spoilt |= self._is_spoilt(space[-TRAILER.size :])
        self._chunk_bytes = 0
        self._filled += samples
        self._requested -= samples
        return True

    def _is_spoilt(self, trailer: memoryview) -> bool:
        status, backlog, moved = TRAILER.unpack(trailer)
        if status >= 32 or not 0 < backlog < 2**40 or moved >= 2**40:
            raise DigitizerError(
                Fault.BAD_DATA,
                f"The samples from {self._board.data.address} are out of step: a chunk ends in "
                f"{trailer.hex()}, which is no trailer. Start again.",
            )
        if not status & TRIGGER_ON:
            raise trigger_lost(self._board)
        return bool(status & (OVERWRITTEN | CORRUPTED))


def trigger_lost(board: Board) -> DigitizerError:
    return DigitizerError(
        Fault.NO_TRIGGER,
        f'The trigger of {board.address} is off. With digitizer.trigger = "external", DIO0_P must go high '
        "and stay high.",
    )
