"""The samples of a run from all boards, in blocks of equal length. The stream has no marks, only counts."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.red_pitaya.board import Board
from scanner_drivers.waiting import Deadline

TRAILER = struct.Struct("<BQQ4x")
"""After each chunk: status bits, the backlog, and how far the write pointer moved meanwhile."""
OVERWRITTEN, CORRUPTED, LOST_STEPS, TRIGGER_ON = 1, 2, 4, 8
SAMPLE_BYTES = 4

_CHUNK_S = 0.025  # The server hears commands only between chunks.
_TRANSFER_S = 0.25  # It cannot be called off cleanly, and goes on if its client dies.


@dataclass(frozen=True)
class Block:
    """One block of samples."""

    index: int
    samples: Sequence[Array] | None
    """(length, 2) for each board, valid until the next call. None if a board's ring was overwritten."""
    lost_steps: Sequence[Board] = ()
    """The boards that say that they have played wrong steps of a sequence."""


class Stream:
    """Reads the same samples from every board. Block n starts at pointer `origin` + n `length`.

    `between_transfers` returns the write pointer, and `pulse` is called whenever samples have arrived.
    """

    def __init__(
        self,
        boards: Sequence[Board],
        rate_hz: float,
        origin: int,
        length: int,
        ring: int,
        between_transfers: Callable[[], int],
        pulse: Callable[[], None],
    ) -> None:
        self._boards, self._rate_hz, self._origin, self._length = boards, rate_hz, origin, length
        self._ring, self._between_transfers, self._pulse = ring, between_transfers, pulse
        self._chunk = math.ceil(length / math.ceil(length / (_CHUNK_S * rate_hz)))
        # A chunk's trailer lands behind it, where the next chunk then overwrites it.
        self._buffers = [np.empty(SAMPLE_BYTES * length + TRAILER.size, np.uint8) for _ in boards]
        self._samples = [buffer[: -TRAILER.size].view("<i2").reshape(-1, 2) for buffer in self._buffers]
        self._index = self._filled = self._requested = self._chunk_bytes = self._turn = 0
        self._spoilt = False
        self._lost_steps: list[Board] = []
        self._silence = Deadline()

    def next_block(self, limit: Deadline, blocks_wanted: float) -> Block | None:
        """Return the next block, or None if `limit` passes first."""
        while True:
            if not self._requested:
                self._request(blocks_wanted)
            if not self._receive_chunk(limit):
                return None
            if self._filled == self._length:
                block = Block(self._index, None if self._spoilt else self._samples, self._lost_steps)
                self._index, self._filled, self._spoilt = self._index + 1, 0, False
                return block

    def finish(self) -> None:
        """Read to the end of the transfer, so that the next starts on a known byte."""
        while self._requested:
            self._receive_chunk(Deadline())
            self._filled %= self._length

    def _request(self, blocks_wanted: float) -> None:
        length = self._length
        written = self._between_transfers() - self._origin
        if written - self._index * length - self._filled > 0.9 * self._ring:
            self._index, self._filled, self._spoilt = written // length, 0, False  # Gone, or about to be.
        most = self._chunk * max(1, int(_TRANSFER_S * self._rate_hz / self._chunk))
        count = int(min(most, length * blocks_wanted if self._chunk == length else length - self._filled))
        start = self._origin + self._index * length + self._filled
        for board in self._boards:
            board.command(f"RP:ADC:DATA:PIPELINED? {start},{count},{self._chunk}")
        self._requested = count
        self._silence = Deadline(self._boards[0].data.timeout_s)

    def _receive_chunk(self, limit: Deadline) -> bool:
        """Take the chunk from each board in turn. The others' data wait in their sockets and rings."""
        samples = min(self._chunk, self._requested)
        end = SAMPLE_BYTES * samples + TRAILER.size
        while self._turn < len(self._boards):
            board = self._boards[self._turn]
            data, space = board.data, self._buffers[self._turn].data[SAMPLE_BYTES * self._filled :][:end]
            while self._chunk_bytes < end:
                if count := data.receive_some(space[self._chunk_bytes :], limit.left_s):
                    self._pulse()
                    self._chunk_bytes += count
                    self._silence = Deadline(data.timeout_s)
                elif self._silence.passed:
                    raise data.silent()
                elif limit.passed:
                    return False
            self._read_trailer(board, space[-TRAILER.size :])
            self._turn, self._chunk_bytes = self._turn + 1, 0
        self._turn = 0
        self._filled += samples
        self._requested -= samples
        return True

    def _read_trailer(self, board: Board, trailer: memoryview) -> None:
        status, backlog, moved = TRAILER.unpack(trailer)
        if status >= 32 or not 0 < backlog < 2**40 or moved >= 2**40:
            raise DigitizerError(
                Fault.BAD_DATA,
                f"The samples from {board.data.address} are out of step: a chunk ends in "
                f"{trailer.hex()}, which is no trailer. Start again.",
            )
        if not status & TRIGGER_ON:
            raise trigger_lost(board)
        self._spoilt |= bool(status & (OVERWRITTEN | CORRUPTED))
        if status & LOST_STEPS and board not in self._lost_steps:
            self._lost_steps.append(board)


def trigger_lost(board: Board) -> DigitizerError:
    """Build the error for a board whose trigger is off during a run."""
    return DigitizerError(
        Fault.NO_TRIGGER,
        f'The trigger of {board.address} is off. With digitizer.trigger = "external", DIO0_P must go high '
        "and stay high.",
    )
