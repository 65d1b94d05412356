"""A TCP connection whose every failure is a named fault, and whose every wait is bounded."""

import errno
import os
import select
import socket
from collections.abc import Callable
from contextlib import suppress

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.waiting import GLANCE_S, Deadline

_QUICK_ACKNOWLEDGEMENT = getattr(socket, "TCP_QUICKACK", None)


class Connection:
    def __init__(self, host: str, port: int, timeout_s: float, check: Callable[[], None]) -> None:
        """`check` is called between waits, and may raise to end them."""
        self.address = f"{host}:{port}"
        self.timeout_s = timeout_s
        self._check = check
        self._socket = socket.socket()
        try:
            self._connect(host, port)
        except OSError as error:
            self.close()
            raise DigitizerError(
                Fault.UNREACHABLE,
                f"Nothing answers at {self.address} ({error.strerror or error}). Check that the device is on "
                "and serves TCP, or correct digitizer.host and digitizer.port.",
            ) from error
        except BaseException:
            self.close()
            raise

    def _connect(self, host: str, port: int) -> None:
        link, deadline = self._socket, Deadline(self.timeout_s)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setblocking(False)
        code = link.connect_ex((host, port))
        while code in (errno.EINPROGRESS, errno.EWOULDBLOCK):
            self._check()
            if any(select.select([], [link], [link], GLANCE_S)):
                code = link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            elif deadline.passed:
                code = errno.ETIMEDOUT
        if code:
            raise OSError(code, os.strerror(code))

    def send(self, message: bytes) -> None:
        try:
            self._socket.settimeout(self.timeout_s)
            self._socket.sendall(message)
            self._socket.setblocking(False)
        except TimeoutError as error:
            raise self.silent() from error
        except OSError as error:
            raise self._lost() from error

    def acknowledge_at_once(self) -> None:
        """Spares 40 ms where the device writes a reply in pieces and waits for each to be acknowledged."""
        if _QUICK_ACKNOWLEDGEMENT is not None:
            self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACKNOWLEDGEMENT, 1)

    def receive_some(self, space: memoryview, wait_s: float = GLANCE_S) -> int:
        """How many bytes came. 0 if none did within the wait."""
        self._check()
        try:
            try:
                count = self._socket.recv_into(space)
            except BlockingIOError:
                if not select.select([self._socket], [], [], min(wait_s, GLANCE_S))[0]:
                    return 0
                count = self._socket.recv_into(space)
        except BlockingIOError:
            return 0
        except OSError as error:
            raise self._lost() from error
        if not count:
            raise self._lost()
        return count

    def fill(self, space: memoryview) -> None:
        deadline = Deadline(self.timeout_s)
        while space.nbytes:
            if count := self.receive_some(space):
                space, deadline = space[count:], Deadline(self.timeout_s)
            elif deadline.passed:
                raise self.silent()

    def silent(self) -> DigitizerError:
        return DigitizerError(
            Fault.SILENT,
            f"{self.address} has sent nothing for {self.timeout_s:.3g} s. Check the device and the cable, "
            "or raise digitizer.timeout_s.",
        )

    def _lost(self) -> DigitizerError:
        return DigitizerError(
            Fault.DISCONNECTED,
            f"{self.address} closed the connection. Check that it is on and that no other program has "
            "taken it, then start again.",
        )

    def end_sending(self) -> None:
        """Tell the device that nothing more will come, and keep the connection open for reading."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def wait_until_closed(self, deadline: Deadline) -> None:
        """Discard what arrives until the device closes the connection. It cannot be interrupted."""
        with suppress(OSError, ValueError):
            while not deadline.passed and select.select([self._socket], [], [], deadline.left_s)[0]:
                if not self._socket.recv(2**16):
                    return

    def close(self) -> None:
        self._socket.close()
