"""The simulator as the app's child: one line of settings in, one line with the port or the error out."""

import gc
import json
import sys
import threading

from recon.core.errors import InputError
from scanner_drivers.processes import when_parent_ends


def main() -> None:
    """Read the settings from standard input, print the port or an error, and serve until the parent ends."""
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return
    when_parent_ends()

    # Import late, so that the child ends with its parent even during these slow imports.
    from recon.scanner import Scanner
    from scanner_drivers.simulation.settings import SimulatorSettings
    from scanner_drivers.simulation.source import create_source
    from scanner_drivers.simulation.zeromq_server import ZeroMqServer
    from scanner_drivers.zeromq.listener import listen

    order = json.loads(line)
    settings = SimulatorSettings.model_validate(order["simulator"])
    try:
        source = create_source(Scanner.model_validate(order["scanner"]), settings)
        source.render(0)  # Compiles the loops before a client's clock runs.
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    with listen(0) as (socket, port):
        server = ZeroMqServer(socket, source, settings.paced)
        gc.freeze()
        print(json.dumps({"port": port}), flush=True)
        server.serve(threading.Event())


if __name__ == "__main__":
    main()
