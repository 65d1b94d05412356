"""Serve a source of frames over one of the digitizer protocols."""

import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Protocol

from recon.core.errors import InputError
from recon.scanner import Scanner
from scanner_drivers.addresses import LOOPBACK, is_loopback
from scanner_drivers.lecroy.settings import LeCroySettings
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.red_pitaya.timing import plan_timing
from scanner_drivers.settings import DigitizerSettings
from scanner_drivers.simulation.emulation import listen_on_loopback
from scanner_drivers.simulation.lecroy_scope import EmulatedScope
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard
from scanner_drivers.simulation.red_pitaya_inputs import EmulatedInputs
from scanner_drivers.simulation.red_pitaya_server import RedPitayaServer
from scanner_drivers.simulation.source import FrameSource
from scanner_drivers.simulation.vicp_server import VicpServer
from scanner_drivers.simulation.zeromq_server import ZeroMqServer
from scanner_drivers.zeromq.listener import listen


class WireProtocol(StrEnum):
    """A protocol that the simulator can serve, named like the `kind` of its digitizer."""

    ZMQ = "zmq"
    LECROY = "lecroy"
    REDPITAYA = "redpitaya"


class Server(Protocol):
    """A server of simulated frames."""

    def serve(self, ending: threading.Event) -> None:
        """Serve clients until `ending` is set."""
        ...


@dataclass(frozen=True)
class Endpoint:
    """The protocol, address and keys that a server listens with."""

    protocol: WireProtocol
    port: int
    """0 takes a free one. A Red Pitaya takes the next as well."""
    host: str = LOOPBACK
    secret_key: Path | None = None
    client_keys: Sequence[Path] = ()


@contextmanager
def open_server(
    endpoint: Endpoint,
    scanner: Scanner,
    prepare_source: Callable[[], FrameSource],
    paced: bool,
    digitizer: DigitizerSettings | None = None,
    watch_drive: Callable[[EmulatedBoard], None] = lambda board: None,
) -> Iterator[tuple[Server, int]]:
    """Yield a server and its port. The port is bound first, since preparing the source can be slow.

    An emulator's inputs are wired as `digitizer` expects, if that is of its kind.
    """
    if endpoint.protocol is WireProtocol.ZMQ:
        with listen(endpoint.port, endpoint.host, endpoint.secret_key, endpoint.client_keys) as (
            router,
            port,
        ):
            yield ZeroMqServer(router, prepare_source(), paced), port
        return
    if endpoint.secret_key or endpoint.client_keys or not is_loopback(endpoint.host):
        raise InputError(
            f"The {endpoint.protocol} protocol has no authentication, so its emulator serves this computer "
            "alone. Leave out --host and the keys."
        )
    inputs: Sequence[int]
    if endpoint.protocol is WireProtocol.LECROY:
        inputs = digitizer.channels if isinstance(digitizer, LeCroySettings) else ()
        with listen_on_loopback(endpoint.port) as listener:
            yield (
                VicpServer(listener, EmulatedScope(prepare_source(), paced, inputs)),
                listener.getsockname()[1],
            )
        return
    plan_timing(scanner)
    inputs = digitizer.inputs if isinstance(digitizer, RedPitayaSettings) else ()
    if len(inputs) not in (0, scanner.receiver.channels):
        raise InputError("Give as many digitizer.inputs as the scanner has receive channels.")
    commands, data = _two_ports(endpoint.port)
    with commands, data:
        board = EmulatedBoard()
        ring = EmulatedInputs(board, prepare_source(), paced, inputs)
        yield RedPitayaServer((commands, data), board, ring, watch_drive), commands.getsockname()[1]


def _two_ports(port: int, attempts: int = 20) -> tuple[socket.socket, socket.socket]:
    with ExitStack() as stack:
        first = stack.enter_context(listen_on_loopback(port))
        try:
            second = listen_on_loopback(first.getsockname()[1] + 1)
        except InputError:
            if port or not attempts:
                raise
            return _two_ports(0, attempts - 1)
        stack.pop_all()
    return first, second
