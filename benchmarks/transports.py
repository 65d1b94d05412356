"""How fast each TCP driver takes frames, against the 125 MB/s that a gigabit link could deliver at most.

The emulator runs in a process of its own, on loopback, and sends the same samples again and again: what is
measured is the driver, not the physics.
"""

import multiprocessing
import threading
import time
from contextlib import closing
from functools import cache

import numpy as np

from recon.scanner import Scanner
from scanner_drivers.lecroy.settings import LeCroySettings
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.simulation import lecroy_scope
from scanner_drivers.simulation.red_pitaya_inputs import EmulatedInputs
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.zeromq.settings import ZeroMqSettings

GIGABIT_MB_PER_S = 125
SECONDS = 4
SETTINGS = {"zmq": ZeroMqSettings, "lecroy": LeCroySettings, "redpitaya": RedPitayaSettings}


def scanner(channels, samples, rate_hz):
    return Scanner(
        sample_rate_hz=rate_hz,
        samples=samples,
        trajectory={"kind": "unknown"},
        receiver={"channels": channels},
    )


class SameFrame:
    empty, sample_m = False, None

    def __init__(self, scanner):
        self.scanner = scanner
        self._frame = np.random.default_rng(0).integers(-9999, 9999, scanner.frame_shape, np.int16)

    def render(self, number, delay_s=0.0):
        return self._frame


def serve(protocol, scanner, paced, pipe):
    source = SameFrame(scanner)
    counts = cache(lambda count: np.resize(source.render(0), count))
    lecroy_scope.digitize = lambda capture, *scale: counts(capture.points)[None]
    EmulatedInputs.samples = lambda self, start, count: counts(2 * count).reshape(-1, 2)
    with open_server(Endpoint(WireProtocol(protocol), 0), scanner, lambda: source, paced) as (server, port):
        pipe.send(port)
        server.serve(threading.Event())


def measure(protocol, scanner, paced):
    """Frames a second, lost frames, and the client's processor time for a frame."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=serve, args=(protocol, scanner, paced, theirs), daemon=True)
    server.start()
    theirs.close()
    try:
        with closing(SETTINGS[protocol](host="127.0.0.1", port=ours.recv()).create(scanner)) as digitizer:
            digitizer.open()
            digitizer.start()
            while (first := digitizer.read(0.05)) is None:
                pass
            last, count, began_cpu_s = first, 0, time.process_time()
            while last.received_s < first.received_s + SECONDS:
                if frame := digitizer.read(0.05):
                    last, count = frame, count + 1
            cpu_s = time.process_time() - began_cpu_s
    finally:
        server.kill()
        server.join()
    return count / (last.received_s - first.received_s), last.number - first.number - count, cpu_s / count


def main():
    large, medium, small = scanner(1, 2_000_000, 1e8), scanner(1, 200_000, 1e7), scanner(2, 1632, 2.5e6)
    cases = [
        ("zmq", large, False),
        ("zmq", medium, False),
        ("lecroy", large, False),
        ("lecroy", medium, False),
        ("redpitaya", scanner(2, 312_500, 15.625e6), False),
        ("zmq", large, True),
        ("zmq", small, True),
        ("redpitaya", small, True),
    ]
    print(f"{'driver':10} {'frame':>12} {'frames/s':>9} {'MB/s':>7} {'lost':>5} {'CPU ms':>7}  target")
    for protocol, case, paced in cases:
        rate, lost, cpu_s = measure(protocol, case, paced)
        channels, samples = case.frame_shape
        megabytes = rate * channels * samples * 2 / 1e6
        if paced:
            target, met = (
                f"all {1 / case.interval_s:.0f} frames/s",
                not lost and rate * case.interval_s > 0.99,
            )
        else:
            target, met = f"over {GIGABIT_MB_PER_S} MB/s", megabytes > GIGABIT_MB_PER_S
        print(
            f"{protocol:10} {f'{channels} x {samples}':>12} {rate:9.0f} {megabytes:7.0f} {lost:5} "
            f"{1e3 * cpu_s:7.2f}  {target}: {'met' if met else 'MISSED'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
