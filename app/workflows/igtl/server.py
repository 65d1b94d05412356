"""The OpenIGTLink server. It only sends, on a thread of its own, so no client can hold up the scanner."""

import ipaddress
import logging
import os
import selectors
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.workflows.igtl import messages
from app.workflows.tip_tracking import TipReading
from recon.core.arrays import Array
from recon.core.errors import InputError

_log = logging.getLogger(__name__)
USUAL_PORT, LOOPBACK = 18944, "127.0.0.1"
_MOST_CLIENTS = 8
_TICK_S = 0.1
_STALL_S = 30.0
_LIVE_S = 0.5
_FAREWELL_S = 0.5
# A large buffer would only fill with old images for a slow client.
_BUFFER_BYTES = 2**17


@dataclass(eq=False)
class _Client:
    link: socket.socket
    progressed_s: float
    unsent: memoryview
    reading: TipReading | None = None
    state: str = ""


class IgtlServer:
    """Sends the IMAGE `image`, the TRANSFORM `tip` and the STRING `tip_state` to every client.

    A client that is still taking one image misses those that come meanwhile, and then gets the newest. All
    that clients send is thrown away. Add `publish` to a `TipTracker`'s observers.

    Parameters
    ----------
    port : int
        The TCP port. 0 picks a free one.
    address : str, optional
        The IP address of this computer to listen on. By default only programs on this computer can connect.

    Attributes
    ----------
    registration : ndarray
        (4, 4), from scanner millimetres to the client's. It applies to the image and the tip alike. To
        register the scanner to a patient, assign a new matrix here.
    """

    def __init__(self, port: int, address: str = LOOPBACK) -> None:
        self.registration: Array = np.eye(4)
        self._listener = _listen(port, address)
        self.address, self.port = address, int(self._listener.getsockname()[1])
        self._clients: list[_Client] = []
        self._newest: TipReading | None = None
        self._packed: tuple[TipReading, bytes] | None = None
        self._has_warned = self._is_closed = False
        self._bell, self._ringer = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        for link in (self._listener, self._bell, self._ringer):
            link.setblocking(False)
        for link in (self._listener, self._bell):
            self._selector.register(link, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._serve, name="OpenIGTLink", daemon=True)
        self._thread.start()

    @property
    def client_count(self) -> int:
        """How many clients are connected."""
        return len(self._clients)

    @property
    def description(self) -> str:
        """A sentence that says where the server listens, and who can connect."""
        is_private = ipaddress.ip_address(self.address).is_loopback
        reach = "to this computer only" if is_private else "unencrypted, to anyone who can reach it"
        return f"Serving OpenIGTLink on {self.address}, port {self.port}, {reach}."

    def publish(self, reading: TipReading | None) -> None:
        """Offer an image and its tip, or with None withdraw them. It never waits; any thread may call it."""
        self._newest = reading
        if self._clients:
            self._ring()

    def close(self) -> None:
        """Give clients half a second to take the last image, then disconnect them and free the port."""
        self._is_closed = True
        self._ring()
        self._thread.join()
        self._ringer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ring(self) -> None:
        with suppress(OSError):  # The bell is full of earlier rings, or closed.
            self._ringer.send(b"\0")

    def _serve(self) -> None:
        try:
            messages.string_message("", 0.0, "")  # Compiles the checksum before the first image.
            ticked_s = 0.0
            while not self._is_closed:
                self._take_turn()
                if time.monotonic() > ticked_s + _TICK_S:
                    ticked_s = time.monotonic()
                    self._discard_input()
            deadline_s = time.monotonic() + _FAREWELL_S
            self._take_turn()
            while any(client.unsent for client in self._clients) and time.monotonic() < deadline_s:
                self._take_turn()
            self._discard_input()
        finally:
            for client in self._clients.copy():
                self._drop(client)
            for opened in (self._selector, self._listener, self._bell):
                opened.close()

    def _take_turn(self) -> None:
        for key, _ in self._selector.select(_TICK_S):
            with suppress(OSError):  # A client may be gone again before it is accepted.
                if key.fileobj is self._bell:
                    self._bell.recv(4096)
                elif key.fileobj is self._listener:
                    self._admit(self._listener.accept()[0])
        for client in self._clients.copy():
            try:
                self._send(client)
            except OSError:
                self._drop(client)

    def _admit(self, link: socket.socket) -> None:
        if len(self._clients) >= _MOST_CLIENTS:
            link.close()
            return
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self._clients.append(_Client(link, time.monotonic(), memoryview(b"")))

    def _send(self, client: _Client) -> None:
        """Send what the client's socket takes without waiting. A message once begun is always finished."""
        if client.link in self._selector.get_map():
            self._selector.unregister(client.link)
        with suppress(BlockingIOError):
            while client.unsent or self._refill(client):
                client.unsent = client.unsent[client.link.send(client.unsent) :]
                client.progressed_s = time.monotonic()
                if not client.unsent and client.reading is not self._newest:
                    self._ring()  # The other clients come first.
                    break
        if client.unsent:
            if time.monotonic() > client.progressed_s + _STALL_S:
                raise TimeoutError
            self._selector.register(client.link, selectors.EVENT_WRITE)

    def _refill(self, client: _Client) -> bool:
        """Queue what this client has not had yet. Return whether there is any."""
        reading, news = self._newest, b""
        if reading and reading is not client.reading:
            news = self._pack(reading)
        state = self._state(reading)
        if news or state != client.state:
            news = messages.string_message("tip_state", time.time(), state) + news
            client.unsent, client.progressed_s = memoryview(news), time.monotonic()
        client.reading, client.state = reading, state
        return bool(news)

    def _state(self, reading: TipReading | None) -> str:
        if reading is None or self._is_closed:
            return "not live"
        snapshot = reading.snapshot
        age_s = time.perf_counter() - snapshot.frame.received_s
        if age_s > _LIVE_S + 2 * snapshot.settings.scanner.interval_s:
            return "not live"
        return "tracking" if reading.position_m else "lost"

    def _pack(self, reading: TipReading) -> bytes:
        """Pack the tip and the image, once for all clients."""
        if self._packed and self._packed[0] is reading:
            return self._packed[1]
        grid, registration, packed = reading.snapshot.grid, self.registration, b""
        time_s = time.time() - (time.perf_counter() - reading.snapshot.frame.received_s)
        if reading.position_m:
            packed += messages.transform_message("tip", time_s, reading.position_m, registration)
        if grid.has_scale and max(grid.size) <= messages.LONGEST_AXIS:
            packed += messages.image_message("image", time_s, reading.volume, grid, registration)
        elif not self._has_warned:
            self._has_warned = True
            _log.warning(
                "OpenIGTLink gets no image. It needs a known field of view, and at most %d voxels along an "
                "axis. Check the grid of the system matrix or scan.", messages.LONGEST_AXIS,
            )  # fmt: skip
        self._packed = reading, packed
        return packed

    def _discard_input(self) -> None:
        """Notice clients that have left. Reading only once a tick keeps a talkative one cheap."""
        for client in self._clients.copy():
            try:
                if not client.link.recv(2**20):
                    self._drop(client)
            except BlockingIOError:
                pass
            except OSError:
                self._drop(client)

    def _drop(self, client: _Client) -> None:
        if client.link in self._selector.get_map():
            self._selector.unregister(client.link)
        self._clients.remove(client)
        client.link.close()


def _listen(port: int, address: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ipaddress.ip_address(address).version == 6 else socket.AF_INET
    except ValueError:
        raise InputError(
            f"OpenIGTLink cannot listen on {address!r}, which is no IP address. Give one of this computer's "
            f"own, such as {LOOPBACK}."
        ) from None
    if not 0 <= port < 2**16:
        raise InputError(f"{port} is no port. Give OpenIGTLink one up to 65535; {USUAL_PORT} is usual.")
    try:
        return socket.create_server((address, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"OpenIGTLink cannot listen on {address}, port {port}: {cause}. Choose a free port, and an "
            "address of this computer."
        ) from error
