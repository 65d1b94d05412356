"""`lissajous-2d` with no gap between frames: live, free-running and from files, each beside its limit.

Name the rows to run, or none for the first four: live, free, files, solvers, memory, cells.
`cells` needs the folder of another checkout to compare with: fast_scanner.py cells --against FOLDER
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import psutil

import config
import recon
from app.bench.cells import CELLS
from app.bench.table2 import run_command
from app.loop import Runner
from app.loop.source import create_digitizer
from app.window.shell.screen import why_no_window
from app.workflows.reconstruct import reconstruct_scans
from app.workflows.recording.recorder import Recorder
from app.workflows.request import imaging_request
from recon.core.frame import Frame
from recon.core.progress import silent
from recon.core.timing import StageClock
from scanner_drivers.simulation.source import create_source

PRESET, INTERVAL_S = "lissajous-2d", 1632 / 2.5e6
NO_GAP = {"scanner.frame_interval_s": INTERVAL_S}
UNPACED = NO_GAP | {"simulator.paced": False}
FLAGS = "--config", PRESET, "--set", f"scanner.frame_interval_s={INTERVAL_S}"
LIVE_FRAMES, STORED_FRAMES = 7500, 30_000
# Run in each checkout, so it uses only what every version has.
TIME_CELLS = """
import sys, time, numpy, config, recon
from app.bench.table1 import simulated_frames
for path in sys.argv[1:]:
    settings = config.load(path)
    pipeline = recon.prepare(settings.scanner, settings.recon)
    frames, background = simulated_frames(settings)
    pipeline.set_background(background)
    times = []
    for frame in frames * 25:
        start = time.perf_counter()
        pipeline(frame)
        times.append(time.perf_counter() - start)
    print(numpy.median(times))
"""


def timed(work: Callable[..., object], *arguments: object) -> np.ndarray:
    """Return the seconds on the clock, and of this process's CPU time."""
    start = perf_counter(), process_time()
    work(*arguments)
    return np.subtract((perf_counter(), process_time()), start)


def simulated(count: int) -> list[np.ndarray]:
    settings = config.load(PRESET, NO_GAP)
    source = create_source(settings.scanner, settings.simulator)
    return [source.render(31 * number) for number in range(count)]


def in_window(method: str, recording: str) -> None:
    """Image in a real window and print the report. `live` calls this in a process of its own."""
    from PySide6.QtCore import QEventLoop, QTimer
    from PySide6.QtWidgets import QApplication

    from app.window.shell.main_window import MainWindow

    def wait_until(is_done: Callable[[], bool]) -> None:
        while not is_done():
            loop = QEventLoop()
            QTimer.singleShot(100, loop.quit)
            loop.exec()

    application, runner = QApplication([]), Runner(config.load(PRESET, NO_GAP | {"recon.method": method}))
    window = MainWindow(runner)
    window.show()
    with Recorder(runner) as recorder:
        if recording:
            recorder.start(Path(recording), frames=LIVE_FRAMES)
        runner.start(LIVE_FRAMES)
        wait_until(lambda: runner.wait(0))
    window.close()
    application.quit()
    print(json.dumps(runner.tally.report(recorder.frames_recorded)))


def live(folder: Path) -> None:
    print(f"Live, {LIVE_FRAMES} frames at {1 / INTERVAL_S:.0f} frames/s. Target: all, painted within 20 ms.")
    display = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24"] if why_no_window() else []
    for method in "pinv", "deconvolution":
        flags = *FLAGS, "--method", method, f"--frames={LIVE_FRAMES}"
        reports = {"recording": run_command("run", *flags, "--record", str(folder / "run.mdf"))}
        for name, recording in ("window", ""), ("window, recording", str(folder / "window.mdf")):
            code = f"import fast_scanner; fast_scanner.in_window({method!r}, {recording!r})"
            paths = os.pathsep.join(map(str, Path(__file__).resolve().parents[:2]))
            environment = os.environ | {"FIELDFREE_HOME": tempfile.mkdtemp(dir=folder), "PYTHONPATH": paths}
            output = subprocess.check_output([*display, sys.executable, "-c", code], env=environment)
            reports[name] = json.loads(output.splitlines()[-1])
        for name, report in reports.items():
            end, latency = "paint" if report["frames_displayed"] else "image", report["latency_ms"]
            print(
                f"  {method}, {name}: {report['frames_reconstructed']} reconstructed at "
                f"{report['fps']:.0f}/s, {report['frames_recorded']} recorded, {report['frames_lost']} lost; "
                f"to the {end} p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f}",
                flush=True,
            )


def free(folder: Path, frames: int = 20_000) -> None:
    settings = config.load(PRESET, UNPACED)
    digitizer = create_digitizer(settings)
    try:
        digitizer.open()
        digitizer.start(frames)
        limit_s, _ = timed(lambda: [digitizer.read(10) and None for _ in range(frames)])
    finally:
        digitizer.close()
    with Runner(settings) as runner:
        runner.start(100)
        runner.wait()
        (simulator,) = psutil.Process().children()
        before_s = sum(simulator.cpu_times()[:2])
        wall_s, cpu_s = timed(lambda: (runner.start(frames), runner.wait()))
        simulator_s = sum(simulator.cpu_times()[:2]) - before_s
        assert runner.tally.reconstructed.count == 100 + frames, runner.status.error
    print(
        f"Free-running by pinv: {frames / wall_s:.0f} frames/s (target 5,000); simulator and transport alone "
        f"{frames / limit_s:.0f}. CPU for a frame: app {1e6 * cpu_s / frames:.0f} us, simulator "
        f"{1e6 * simulator_s / frames:.0f} us."
    )


def files(folder: Path) -> None:
    """A scan of 30 frames is timed too, and subtracted as the start-up."""
    frames = simulated(30)
    for count in 30, STORED_FRAMES:
        np.save(folder / f"{count}.npy", np.tile(frames, (count // 30, 1, 1)))
        unpaced = "--set", "simulator.paced=false", "--record", str(folder / f"{count}.mdf")
        run_command("run", *FLAGS, f"--frames={count}", *unpaced)

    def reconstruct(scan: Path) -> None:
        request = imaging_request(PRESET if scan.suffix == ".npy" else None, scan)
        written = reconstruct_scans(request, [scan], folder / f"images{scan.suffix}", silent)
        assert written.count == int(scan.stem)

    data, matrix = np.ones((STORED_FRAMES, 2528), np.float32), np.ones((2528, 1296), np.float32)
    product = np.min([timed(np.matmul, data, matrix) for _ in range(2)], axis=0)
    print(f"One float32 product of 30,000 x 2528 x 1296: {product[0]:.2f} s, CPU {product[1]:.2f} s.")
    for suffix in ".npy", ".mdf":
        _, short, long = (timed(reconstruct, folder / f"{n}{suffix}") for n in (30, 30, STORED_FRAMES))
        wall_s, cpu_s = long - short
        print(f"  recon from and to {suffix}: {wall_s:.2f} s, CPU {cpu_s:.2f} s; ", end="")
        print(f"{wall_s / product[0]:.2f} times the product (target 2.5)")


def solvers(folder: Path) -> None:
    frames = [Frame(samples) for samples in simulated(32)]
    for name, stopping in ("Ten sweeps", {"recon.solver.iterations": 10}), ("Converged", {}):
        settings = config.load(PRESET, {"recon.method": "kaczmarz"} | stopping)
        pipeline = recon.prepare(settings.scanner, settings.recon)
        pipeline.reconstruct_block(frames[:2], StageClock())
        single_s = sum(timed(pipeline.reconstruct, frame, StageClock())[1] for frame in frames)
        block_s = timed(pipeline.reconstruct_block, frames, StageClock())[1]
        print(
            f"{name}, by kaczmarz. CPU for a frame: {1e3 * single_s / len(frames):.1f} ms alone, "
            f"{1e3 * block_s / len(frames):.1f} ms in a block of {len(frames)}."
        )


def memory(folder: Path) -> None:
    app = psutil.Process()
    with Runner(config.load(PRESET, UNPACED)) as runner:
        runner.start()
        for mark in 30_000, 100_000, 300_000, 1_000_000:
            while runner.tally.reconstructed.count < mark:
                assert not runner.wait(0.1), runner.status.error
            own, simulator = (process.memory_info().rss / 2**20 for process in (app, *app.children()))
            print(f"After {mark:9,} frames: app {own:.1f} MB, simulator {simulator:.1f} MB", flush=True)


def cells(against: Path) -> None:
    """Time the cells of `fieldfree bench` in both checkouts in turn. Their baseline is the same code."""
    medians: dict[Path, list[list[float]]] = {against: [], Path(__file__).resolve().parents[1]: []}
    for checkout in [*medians] * 2:
        paths = [str(checkout / "benchmarks" / "table1" / cell.path.name) for cell in CELLS]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        output = subprocess.check_output(
            [sys.executable, "-c", TIME_CELLS, *paths], cwd=checkout, env=environment
        )
        medians[checkout].append([float(line) for line in output.split()])
    other, own = (1e3 * np.min(times, axis=0) for times in medians.values())
    for cell, there, here in zip(CELLS, other, own, strict=True):
        print(f"  {cell.path.stem:12} {there:.2f} ms there, {here:.2f} ms here")
    print(f"Geometric mean of the speed-up: {np.exp(np.log(other / own).mean()):.2f} (target 1.30)")


if __name__ == "__main__":
    rows = {row.__name__: row for row in (live, free, files, solvers, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows)[:4])
    parser.add_argument("--against", type=Path, help="another checkout, for the row 'cells'")
    arguments = parser.parse_args()
    if set(arguments.rows) - {*rows, "cells"} or ("cells" in arguments.rows) != bool(arguments.against):
        parser.error(f"Choose from {', '.join(rows)}, and cells with --against.")
    for name in arguments.rows:
        if name == "cells":
            cells(arguments.against.resolve())
        else:
            with tempfile.TemporaryDirectory() as scratch:
                rows[name](Path(scratch))
