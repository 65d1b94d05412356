"""VICP, LeCroy's framing over TCP: blocks with an 8-byte header, the last of a message marked EOI."""

import struct
from collections.abc import Callable

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.link import too_long
from scanner_drivers.tcp import Connection
from scanner_drivers.waiting import Deadline

HEADER = struct.Struct(">BBBxI")
"""Operation bits, version, sequence number, payload length."""
VERSION = 1
DATA, CLEAR, SERVICE_REQUEST, SERIAL_POLL, END = 0x80, 0x10, 0x08, 0x04, 0x01

_LONGEST_BLOCK = 10**9 + 64  # A waveform's length has nine digits.
_SLOWEST_BYTES_PER_S = 1e5


class VicpLink:
    def __init__(self, host: str, port: int, timeout_s: float, check: Callable[[], None]) -> None:
        self._connection = Connection(host, port, timeout_s, check)
        self.address = self._connection.address
        self._sequence = 0
        self._header = memoryview(bytearray(HEADER.size))
        self._waste = memoryview(bytearray(65536))
        self._clear = HEADER.pack(DATA | CLEAR, VERSION, 1, 0)  # Ends what an earlier client left running.

    def write(self, message: str) -> None:
        self._sequence = self._sequence % 255 + 1
        payload = message.encode("ascii")
        header = HEADER.pack(DATA | END, VERSION, self._sequence, len(payload))
        self._connection.send(self._clear + header + payload)
        self._clear = b""

    def read_into(self, space: memoryview) -> int:
        filled = 0
        deadline = Deadline(self._connection.timeout_s)
        while True:
            operation, sequence, length = self._next_header()
            is_stale = sequence != 0 and 0 < (self._sequence - sequence) % 255 < 128
            if operation & SERVICE_REQUEST or is_stale:
                self._skip(length)
            else:
                if length > space.nbytes - filled:
                    raise too_long(self.address, space)
                self._connection.fill(space[filled : filled + length])
                filled += length
                if operation & END:
                    if filled > 1 or bytes(space[:filled]).strip():
                        return filled
                    filled = 0  # A stray line end from before the reply.
                elif length:
                    deadline = Deadline(self._connection.timeout_s + length / _SLOWEST_BYTES_PER_S)
            if deadline.passed:
                raise self._connection.silent()

    def _next_header(self) -> tuple[int, int, int]:
        self._connection.fill(self._header)
        operation, version, sequence, length = HEADER.unpack(self._header)
        if version != VERSION or length > _LONGEST_BLOCK or not operation & (DATA | SERVICE_REQUEST | END):
            raise DigitizerError(
                Fault.BAD_DATA,
                f"{self.address} sent {self._header.hex(' ')}, which is no VICP header. Check that it is a "
                "LeCroy oscilloscope with its remote control set to TCP/IP (VICP).",
            )
        return operation, sequence, length

    def _skip(self, length: int) -> None:
        for done in range(0, length, self._waste.nbytes):
            self._connection.fill(self._waste[: length - done])

    def close(self) -> None:
        self._connection.close()
