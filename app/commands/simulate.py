"""The `fieldfree simulate` command."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from app.commands import options
from app.terminal import say
from app.workflows.request import Request
from recon.core.errors import InputError
from scanner_drivers.addresses import LOOPBACK
from scanner_drivers.simulation.red_pitaya_board import EmulatedBoard
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.simulation.source import FrameSource, create_source
from scanner_drivers.zeromq.keys import make_keys

_USUAL_PORTS = {WireProtocol.ZMQ: 5555, WireProtocol.LECROY: 1861, WireProtocol.REDPITAYA: 5025}


def command(
    config: options.Config = None,
    assignments: options.Set = None,
    port: Annotated[
        int | None,
        Option(
            "--port",
            metavar="PORT",
            min=0,
            max=65535,
            help="By default the configured or usual one. 0 takes a free one. redpitaya also takes the next.",
        ),
    ] = None,
    protocol: Annotated[
        WireProtocol | None, Option(help="By default that of the configured digitizer, or else zmq.")
    ] = None,
    host: Annotated[
        str,
        Option("--host", metavar="ADDRESS", help="Where to listen. Beyond loopback, zmq with keys alone."),
    ] = LOOPBACK,
    secret_key: Annotated[
        Path | None, Option("--secret-key", metavar="FILE", help="For CURVE: the server's .key_secret file.")
    ] = None,
    client_keys: Annotated[
        list[Path] | None,
        Option("--client-key", metavar="FILE", help="A client's .key file. May be repeated."),
    ] = None,
    new_keys: Annotated[
        Path | None,
        Option("--make-keys", metavar="NAME", help="Write NAME.key and NAME.key_secret, and exit."),
    ] = None,
) -> None:
    """Serve the simulated scanner, or emulate a device with it, until Ctrl-C."""
    if new_keys is not None:
        if not new_keys.name:
            raise InputError("--make-keys needs a name for the files, such as --make-keys scanner.")
        public, secret = make_keys(new_keys)
        say(f"Wrote {public}, which the other side needs, and {secret}, which stays here.")
        return
    with Request(config, assignments, {}).opened(None) as (settings, _), suppress(KeyboardInterrupt):
        digitizer = settings.digitizer
        protocol = protocol or next(
            (known for known in WireProtocol if known == digitizer.kind), WireProtocol.ZMQ
        )
        if port is None:
            port = digitizer.model_dump()["port"] if protocol == digitizer.kind else _USUAL_PORTS[protocol]

        def prepare_source() -> FrameSource:
            source = create_source(settings.scanner, settings.simulator)
            source.render(0)  # Compile the kernels now, so that the first client does not time out.
            return source

        endpoint = Endpoint(protocol, port, host, secret_key, client_keys or ())
        with open_server(
            endpoint, settings.scanner, prepare_source, settings.simulator.paced, digitizer, _drive_reporter()
        ) as (server, port):
            say(f"Serving {protocol} on {host}:{port} until Ctrl-C. To connect, give the same scanner and")
            keys = {"kind": protocol, "host": host, "port": port}
            keys |= {key: "" for key in ("resource", "data_port") if getattr(digitizer, key, None)}
            say("  " + " ".join(f"--set digitizer.{key}={value}" for key, value in keys.items()))
            server.serve(threading.Event())


def _drive_reporter() -> Callable[[EmulatedBoard], None]:
    was_on, cuts = False, 0

    def report(board: EmulatedBoard) -> None:
        nonlocal was_on, cuts
        is_on = any(board.outputs_v())
        if is_on != was_on:
            say("Drive on." if is_on else "Drive ramped down." if board.cuts == cuts else "Drive cut off.")
        if not is_on:
            cuts = board.cuts
        was_on = is_on

    return report
