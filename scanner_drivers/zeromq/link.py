"""One connection to a ZeroMQ digitizer. It never reconnects by itself: losing it is a fault."""

import math

import zmq
from pydantic import ValidationError
from zmq.utils.monitor import parse_monitor_message

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.zeromq import keys, wire
from scanner_drivers.zeromq.options import ZeroMqOptions

_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# Plain integers, since arithmetic on pyzmq's enumerations takes microseconds.
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Link:
    """A DEALER socket, with a monitor that turns connection events into faults."""

    def __init__(self, settings: ZeroMqOptions, frame_bytes: int) -> None:
        self.address = f"{settings.host}:{settings.port}"
        self.connected = False
        self._heard = self._is_readable = False
        curve = None
        if settings.server_key and settings.secret_key:
            curve = keys.public_key(settings.server_key), *keys.key_pair(settings.secret_key)
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.reconnect_ivl = -1
        socket.rcvhwm = 2 * wire.MOST_CREDIT
        # Leave headroom, so that a frame of the wrong size can be reported. A huge one drops the connection.
        socket.maxmsgsize = 4 * frame_bytes + 2**24
        if curve:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = curve
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_CONNECTED | zmq.EVENT_CLOSED | zmq.EVENT_DISCONNECTED | _REFUSALS
        )
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        socket.connect(f"tcp://{self.address}")

    def send(self, message: wire.Request) -> None:
        """Send a request without blocking."""
        try:
            self._socket.send(message.encode(), zmq.NOBLOCK)
        except zmq.Again:
            return  # `receive` detects and reports a dead link.

    def has_reply(self) -> bool:
        """Return whether a reply has arrived, without waiting."""
        self._is_readable = self._is_readable or bool(int(self._socket.get(_EVENTS)) & _READABLE)
        return self._is_readable

    def receive(self, timeout_s: float) -> tuple[wire.Reply, memoryview | None] | None:
        """Return the next reply and its payload, or None if there is none yet."""
        if not self._is_readable:
            ready = dict(self._poller.poll(math.ceil(timeout_s * 1000)))
            if self._socket not in ready:
                if ready:
                    self._follow(parse_monitor_message(self._monitor.recv_multipart())["event"])
                return None
        self._is_readable = False
        header = self._socket.recv(copy=False)
        payload = self._socket.recv(copy=False) if header.more else None
        self._heard = True
        if payload is not None and payload.more:
            raise self._bad_message("more than two parts")
        try:
            return wire.REPLIES.validate_json(header.bytes), None if payload is None else payload.buffer
        except ValidationError as error:
            raise self._bad_message(wire.complaint(error)) from error

    def _bad_message(self, reason: str) -> DigitizerError:
        return DigitizerError(
            Fault.BAD_DATA,
            f"{self.address} sent a message that is not in wire format {wire.VERSION} ({reason}). "
            "Check the bridge against docs/writing-a-driver.md.",
        )

    def _follow(self, event: int) -> None:
        if event == zmq.EVENT_CONNECTED:
            self.connected = True
        elif event == zmq.EVENT_CLOSED:
            raise self.unreachable()
        elif self._heard:
            raise DigitizerError(
                Fault.DISCONNECTED,
                f"The connection to {self.address} ended: the server stopped, or sent a broken or "
                "oversized message. Check it, then start again.",
            )
        else:
            raise DigitizerError(
                Fault.REFUSED,
                f"{self.address} refused the connection. Check that it is a ZeroMQ digitizer, that "
                "digitizer.server_key is its key, and that it lists this computer's public key.",
            )

    def unreachable(self) -> DigitizerError:
        """Build the error for an address at which nothing answers."""
        return DigitizerError(
            Fault.UNREACHABLE,
            f"Nothing answers at {self.address}. Start the server, or correct digitizer.host and "
            "digitizer.port.",
        )

    def close(self) -> None:
        """Close the socket and its context."""
        if self._socket.closed:
            return
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=200 if self._heard else 0)  # Long enough for a last "stop" to leave.
        self._context.term()
