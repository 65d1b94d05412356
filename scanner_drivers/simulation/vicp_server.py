"""The emulated oscilloscope behind VICP, for one client at a time."""

import random
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby

from scanner_drivers.lecroy.vicp import CLEAR, DATA, END, HEADER, SERIAL_POLL, VERSION
from scanner_drivers.simulation.emulation import accept
from scanner_drivers.simulation.lecroy_scope import EmulatedScope
from scanner_drivers.waiting import GLANCE_S

_LONGEST_MESSAGE = 65536


class VicpServer:
    """Serves an `EmulatedScope` over VICP."""

    def __init__(self, listener: socket.socket, scope: EmulatedScope) -> None:
        self._listener, self.scope = listener, scope
        self._random = random.Random(0)
        self._ending = threading.Event()

    def serve(self, ending: threading.Event) -> None:
        """Serve one client at a time until `ending` is set."""
        self._ending = self.scope.waits_end = ending
        while client := accept(self._listener, ending):
            with client, suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                client.settimeout(GLANCE_S)
                self._converse(client)

    def _converse(self, client: socket.socket) -> None:
        message = b""
        while True:
            operation, version, sequence, length = HEADER.unpack(self._receive(client, HEADER.size))
            if version != VERSION or len(message) + length > _LONGEST_MESSAGE:
                return
            message = (b"" if operation & CLEAR else message) + self._receive(client, length)
            if operation & SERIAL_POLL:
                self._send(client, HEADER.pack(DATA | END, VERSION, sequence, 1) + b"\0")
            elif operation & END:
                blocks = self._blocks(self.scope.execute(message), sequence)
                # Few writes for the small pieces, and no copy of the large ones.
                for is_large, pieces in groupby(blocks, lambda piece: len(piece) > _LONGEST_MESSAGE):
                    for content in pieces if is_large else [b"".join(pieces)]:
                        self._send(client, content)
                message = b""

    def _blocks(self, reply: list[bytes], sequence: int) -> Iterator[bytes | memoryview]:
        """Split a reply into VICP blocks at random bytes, which now and then leaves a block empty."""
        for piece in reply[:-1]:
            cut = self._random.randint(0, len(piece))
            for part in (memoryview(piece)[:cut], memoryview(piece)[cut:]):
                yield HEADER.pack(DATA, VERSION, sequence, len(part))
                yield part
        if reply:
            yield HEADER.pack(DATA | END, VERSION, sequence, len(reply[-1])) + reply[-1]

    def _receive(self, client: socket.socket, count: int) -> bytes:
        received = b""
        while len(received) < count:
            with suppress(TimeoutError):
                piece = b"" if self._ending.is_set() else client.recv(count - len(received))
                if not piece:
                    raise ConnectionAbortedError
                received += piece
        return received

    def _send(self, client: socket.socket, content: bytes | memoryview) -> None:
        rest = memoryview(content)
        while rest:
            if self._ending.is_set():
                raise ConnectionAbortedError
            with suppress(TimeoutError):
                rest = rest[client.send(rest) :]
