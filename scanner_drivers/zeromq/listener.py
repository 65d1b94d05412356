"""The server socket of a ZeroMQ digitizer. Beyond loopback, it admits only clients with listed keys."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq
from zmq.auth.thread import ThreadAuthenticator

from recon.core.errors import InputError
from scanner_drivers.addresses import LOOPBACK, is_loopback
from scanner_drivers.zeromq import keys, wire


class _ListedKeys:
    def __init__(self, files: Sequence[Path]) -> None:
        self._keys = {keys.public_key(file) for file in files}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def check_exposure(host: str, secret_key: Path | None, client_keys: Sequence[Path]) -> None:
    """Raise `InputError` if CURVE is needed or partly set up, and a key is missing."""
    # CURVE alone encrypts, but admits whoever knows the server's public key.
    if (secret_key or client_keys or not is_loopback(host)) and not (secret_key and client_keys):
        raise InputError(
            f"Listening on {host} with CURVE, which is required beyond loopback, needs both the server's "
            "secret key (--secret-key) and the public key of each client (--client-key)."
        )


@contextmanager
def listen(
    port: int, host: str = LOOPBACK, secret_key: Path | None = None, client_keys: Sequence[Path] = ()
) -> Iterator[tuple["zmq.Socket[bytes]", int]]:
    """Bind the ROUTER socket of a ZeroMQ digitizer, as a context manager.

    Parameters
    ----------
    port : int
        The TCP port. 0 picks a free one.
    host : str, optional
        The address to listen on. Any but loopback requires both kinds of key.
    secret_key : Path, optional
        The server's CURVE key pair.
    client_keys : sequence of Path, optional
        The public key of each client that may connect.

    Yields
    ------
    socket : zmq.Socket
        The bound socket, which is closed on leaving the block.
    port : int
        The port that it listens on.

    Raises
    ------
    InputError
        If a key is missing or unreadable, or the address cannot be bound.
    """
    check_exposure(host, secret_key, client_keys)
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        socket = stack.enter_context(context.socket(zmq.ROUTER))
        socket.linger = 0
        socket.maxmsgsize = wire.HEADER_LIMIT_BYTES
        socket.sndhwm = 4 * wire.MOST_CREDIT  # Credit bounds the queue; this mark is never to be reached.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20000
        if secret_key:
            listed = _ListedKeys(client_keys)
            socket.curve_publickey, socket.curve_secretkey = keys.key_pair(secret_key)
            socket.curve_server = True
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback(credentials_provider=listed)
        try:
            socket.bind(f"tcp://{LOOPBACK if host.lower() == 'localhost' else host}:{port or '*'}")
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot listen on {host}:{port} ({zmq.strerror(error.errno or 0)}). "
                "Choose a free port, and an address of this computer."
            ) from error
        yield socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
