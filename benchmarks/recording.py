"""Recording 2e6 samples at 50 frames/s: against the plain disk, its cost to imaging, and after a kill.

An argument names a folder on the disk to measure; the default is the system's temporary folder.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import config
from app.workflows.recording.entries import HeldFrame
from app.workflows.recording.leftovers import repair
from app.workflows.recording.recording import Recording
from recon.core.frame import Frame
from recon.files.recording.journal import HEAD_BYTES
from recon.files.recording.names import frames_path

LARGE = Path(__file__).parent / "table1" / "2e6-500-der.toml"
RATE_HZ = 50
FRAMES = 400
KILLS = 3


def plain_speed(folder, samples):
    """Bytes a second, of bare writes and one sync."""
    started_s = time.perf_counter()
    with (folder / "plain").open("wb", buffering=0) as file:
        for _ in range(FRAMES):
            file.write(samples)
        os.fsync(file.fileno())
    elapsed_s = time.perf_counter() - started_s
    (folder / "plain").unlink()
    return FRAMES * samples.nbytes / elapsed_s


def recorded(folder, settings, samples, rate_hz=None):
    """Bytes a second up to the finished file, the greatest lag, and the time to finish."""
    started_s, lag_s = time.perf_counter(), 0.0
    recording = Recording(folder / "a.mdf", settings.recording)
    for number in range(FRAMES):
        if rate_hz:
            time.sleep(max(0, started_s + number / rate_hz - time.perf_counter()))
        recording.add(HeldFrame(Frame(samples, number), settings), may_wait=not rate_hz)
        lag_s = max(lag_s, recording.behind_s)
    stopped_s = time.perf_counter()
    recording.stop()
    recording.wait()
    ended_s = time.perf_counter()
    if recording.failure or recording.frames != FRAMES:
        sys.exit(recording.outcome)
    recording.path.unlink()
    return FRAMES * samples.nbytes / (ended_s - started_s), lag_s, ended_s - stopped_s


def start_run(*arguments):
    command = [sys.executable, "-m", "app", "run", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def run_report(folder, *arguments):
    process = start_run("--frames", 250, "--report", folder / "report.json", *arguments)
    _, complaint = process.communicate()
    if process.returncode:
        sys.exit(complaint)
    (folder / "a.mdf").unlink(missing_ok=True)
    return json.loads((folder / "report.json").read_text())


def missing_after_kill(folder, seed, *arguments):
    """Seconds from the last frame that a repair finds to the kill."""
    path = folder / "killed.mdf"
    process = start_run("--record", path, *arguments)
    while process.poll() is None and not (
        frames_path(path).exists() and frames_path(path).stat().st_size > HEAD_BYTES
    ):
        time.sleep(0.02)
    time.sleep(random.Random(seed).uniform(1, 2))
    process.kill()
    killed_s = time.time()
    process.communicate()
    repair(path)
    with h5py.File(path) as file:
        last_s = file["measurement/_timestamps"][-1]
    path.unlink()
    return killed_s - last_s


def main(folder):
    settings = config.load(LARGE)
    samples = np.random.default_rng(0).integers(-3000, 3000, settings.scanner.frame_shape, np.int16)
    needed, plain = RATE_HZ * samples.nbytes, plain_speed(folder, samples)
    print(f"The disk, plainly: {plain / 1e6:.0f} MB/s; {RATE_HZ} frames/s need {needed / 1e6:.0f} MB/s")
    speed, _, _ = recorded(folder, settings, samples)
    print(
        f"Recording flat out: {speed / 1e6:.0f} MB/s, {speed / plain:.2f} of that "
        "(target: 200 MB/s where the disk can)"
    )
    _, lag_s, finish_s = recorded(folder, settings, samples, RATE_HZ)
    print(
        f"At {RATE_HZ} frames/s: all {FRAMES} frames, at most {lag_s:.3f} s behind (target: 1 s); "
        f"finished in {finish_s:.2f} s"
    )
    large = (
        "--config",
        LARGE,
        "--set",
        f"scanner.frame_interval_s={1 / RATE_HZ}",
        "--set",
        "simulator.paced=true",
    )
    for title, extra in (("without", ()), ("with", ("--record", folder / "a.mdf"))):
        report = run_report(folder, *large, *extra)
        latency = report["latency_ms"]
        print(
            f"Imaging {title} recording: {report['fps']:.1f} frames/s, {report['frames_lost']} lost, "
            f"{report['frames_recorded']} recorded; "
            f"latency {latency['p50']:.2f} ms (p99 {latency['p99']:.2f} ms)"
        )
    missing_s = max(missing_after_kill(folder, seed, *large) for seed in range(KILLS))
    print(f"After {KILLS} kills: at most {missing_s:.3f} s missing (target: 1 s)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as name:
        os.environ["FIELDFREE_HOME"] = name
        main(Path(name))
