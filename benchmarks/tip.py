"""Tip tracking: its error, false tips in an empty bore, its CPU time, and whether frames are lost.

The last part runs the paced simulator with the tracker, one client that reads and one that never does.

    python -m benchmarks.tip [--cases twmpi:xspace-nnls ...] [--points 10] [--empty 200] [--frames 500]
"""

import argparse
import socket
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np

import config
import recon
from app.loop import Runner, Snapshot
from app.workflows.igtl.server import IgtlServer
from app.workflows.navigation import tip_followed
from app.workflows.tip_tracking import TipTracker
from recon.core.frame import Frame
from scanner_drivers.simulation.source import create_source

CASES = [
    "twmpi:deconvolution", "twmpi:xspace-nnls", "lissajous-2d:xspace-nnls", "lissajous-2d:pinv",
    "lissajous-3d:xspace-nnls", "lissajous-3d:pinv",
]  # fmt: skip
MOST_MM = 0.3


def track(settings, pipeline, point, frames):
    """Return the positions in mm, and the CPU seconds of each reconstruction and each search."""
    settings = config.change(settings, {"simulator.phantom": "points", "simulator.points": [point]})
    source = create_source(settings.scanner, settings.simulator)
    source.empty = True
    pipeline.set_background([source.render(number) for number in range(8)])
    source.empty = False
    tracker, costs_s = TipTracker(SimpleNamespace(replay=None, status=SimpleNamespace(origin=None))), []
    for number in range(8, 8 + frames):
        frame, started_s = Frame(source.render(number), number), time.thread_time()
        image, made_s = pipeline(frame), time.thread_time()
        tracker.add(Snapshot(image, pipeline.grid, frame, settings, pipeline.diagnostics, {}, 0.0))
        costs_s.append((made_s - started_s, time.thread_time() - made_s))
    return tracker.track()[:, 2:5], costs_s


def reconstructed_with_clients(settings, frames):
    def read(link):
        while link.recv(2**20):
            pass

    with IgtlServer(0) as server, Runner(settings) as runner, tip_followed(runner, server, None):
        quick, stalled = (socket.create_connection(("127.0.0.1", server.port)) for _ in range(2))
        reader = threading.Thread(target=read, args=(quick,))
        reader.start()
        runner.start(frames)
        runner.wait()
    reader.join()
    quick.close()
    stalled.close()
    return runner.tally.reconstructed.count, runner.tally.lost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=CASES)
    for name, default in (("points", 10), ("empty", 200), ("frames", 500)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, is_met = parser.parse_args(), True
    for case in options.cases:
        preset, method = case.split(":")
        settings = config.load(preset, {"recon.method": method})
        pipeline, random = recon.prepare(settings.scanner, settings.recon), np.random.default_rng(0)
        places_m = random.uniform(-0.35, 0.35, (options.points, 3)) * settings.scanner.trajectory.extent_m
        misses_mm, costs_s = [], []
        for place_m in places_m:
            found_mm, spent_s = track(settings, pipeline, [*place_m.tolist(), 0.11], 4)
            misses_mm.append(np.linalg.norm(found_mm[-1] - 1e3 * place_m))
            costs_s += spent_s
        false = np.isfinite(track(settings, pipeline, [0, 0, 0, 0], options.empty)[0][:, 0]).sum()
        image_ms, search_ms = 1e3 * np.median(costs_s, axis=0)
        print(
            f"{case}: worst miss {np.max(misses_mm):.2f} mm; a tip in {false} of {options.empty} empty "
            f"images; CPU {image_ms:.1f} ms an image and {search_ms:.1f} ms a search"
        )
        is_met &= np.max(misses_mm) < MOST_MM
        if options.frames:
            count, lost = reconstructed_with_clients(settings, options.frames)
            print(f"    with two clients: {count} of {options.frames} frames reconstructed, {lost} lost")
            is_met &= count == options.frames and not lost
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
