"""Socket helpers for the emulators of TCP devices."""

import os
import select
import socket
import threading

from recon.core.errors import InputError
from scanner_drivers.addresses import LOOPBACK
from scanner_drivers.waiting import GLANCE_S


def listen_on_loopback(port: int) -> socket.socket:
    """Open a listening socket on loopback only, since these protocols have no authentication."""
    try:
        return socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        reason = os.strerror(error.errno or 0) if isinstance(error, OSError) else "no such port"
        raise InputError(f"Cannot listen on {LOOPBACK}:{port} ({reason}). Choose a free port.") from error


def is_readable(link: socket.socket, wait_s: float = 0.0) -> bool:
    """Return whether the socket becomes readable within `wait_s`, or `GLANCE_S` if that is shorter."""
    return bool(select.select([link], [], [], min(wait_s, GLANCE_S))[0])


def accept(listener: socket.socket, ending: threading.Event) -> socket.socket | None:
    """Wait for a connection. Return None if `ending` is set first."""
    while not ending.is_set():
        if is_readable(listener, GLANCE_S):
            return listener.accept()[0]
    return None
