"""Time and memory of `fieldfree recon` on a simulated scan with the size of Open MPI Data's 1D sequence.

The calibration has 19 x 19 x 19 voxels, and the scan 19 x 19 patches of 1000 periods. The files take 460 MB.
Give a smaller odd number than 19 as the argument for a quick run.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

from recon import Grid, Scanner
from recon.files import open_images, write_calibration, write_measurement

TARGET_S, TARGET_MB = 60, 2000
PERIODS, SAMPLES = 1000, 102
GRADIENT = np.array([-1.0, -1.0, 2.0])
PITCH_M = np.array([0.002, 0.002, 0.001])
SCANNER = Scanner(
    sample_rate_hz=2.5e6,
    samples=SAMPLES,
    trajectory={"kind": "lissajous", "dividers": [102, 96, 99], "amplitudes_t": [0.012, 0, 0]},
    receiver={"channels": 3, "volts_per_count": [1.0]},
)
OPTIONS = "--min-freq", "80e3", "--max-freq", "750e3", "--lambda", "1e-3"


def signals(points_m):
    """(points, 3, samples): the Langevin signal of 25 nm particles."""
    drive_t = 0.012 * np.sin(2 * np.pi * np.arange(SAMPLES) / SAMPLES)[:, None] * [1, 0, 0]
    argument = (points_m[:, None] * GRADIENT + drive_t) * 474e3 * np.pi / 6 * 25e-9**3 / (1.380649e-23 * 295)
    size = np.maximum(np.linalg.norm(argument, axis=-1, keepdims=True), 1e-4)
    spectrum = np.fft.rfft(((1 / np.tanh(size) - 1 / size) * argument / size).swapaxes(1, 2))
    return np.fft.irfft(spectrum * 1j * np.arange(SAMPLES // 2 + 1), SAMPLES)


def is_in_cone(points_m, count):
    along = points_m[:, 0] / (0.6 * count * PITCH_M[0]) + 0.5
    radius_m = (0.3 + 0.7 * along) * 0.25 * count * PITCH_M[2]
    return (along > 0) & (along < 1) & (np.hypot(points_m[:, 1] - 0.001, points_m[:, 2]) < radius_m)


def make(folder, count):
    random, grid = np.random.default_rng(0), Grid((count,) * 3, tuple(count * PITCH_M))
    columns = signals(grid.positions())
    columns += 0.002 * columns.std() * random.standard_normal(columns.shape)
    write_calibration(folder / "calibration.mdf", SCANNER, grid, columns.astype(np.float32), method="robot")
    centers_m = Grid((1, count, count), tuple(count * PITCH_M)).positions()
    # The cone's points lie off the voxels.
    cone_m = grid.positions() + 0.3 * PITCH_M
    cone_m = cone_m[is_in_cone(cone_m, count)]
    patches = np.array([signals(cone_m - center_m).sum(axis=0) for center_m in centers_m])
    volts_per_count = np.abs(patches).max() / 10_000
    write_measurement(folder / "scan.mdf", SCANNER, np.zeros((2, 3, SAMPLES), np.int16))
    periods = len(patches) * PERIODS
    with h5py.File(folder / "scan.mdf", "r+") as file:
        fields = {
            "acquisition/numPeriodsPerFrame": periods,
            "acquisition/offsetField": np.repeat(-centers_m * GRADIENT, PERIODS, axis=0)[:, None],
            "acquisition/receiver/dataConversionFactor": [[volts_per_count, 0]] * 3,
            "measurement/isBackgroundFrame": np.array([0, 1], np.int8),
        }
        for name in (
            "acquisition/gradient",
            "acquisition/drivefield/strength",
            "acquisition/drivefield/phase",
        ):
            fields[name] = np.repeat(file[name], periods, axis=0)
        for name in ("_fieldfree", "measurement/data", *fields):
            file.pop(name, None)
        file.update(fields)
        data = file.create_dataset("measurement/data", (2, periods, 3, SAMPLES), np.int16)
        for patch, signal in enumerate(patches):
            counts = random.integers(-300, 301, (2, PERIODS, 3, SAMPLES), np.int16)
            counts[0] += np.rint(signal / volts_per_count).astype(np.int16)
            data[:, patch * PERIODS : (patch + 1) * PERIODS] = counts


def measure(folder, method, count):
    command = [sys.executable, "-m", "app", "recon", folder / "scan.mdf", "--method", method, *OPTIONS]
    command += ["--system-matrix", folder / "calibration.mdf", "-o", folder / f"{method}.mdf"]
    start_s, peak, cpu_s = time.perf_counter(), 0, 0.0
    environment = os.environ | {"FIELDFREE_CACHE": str(folder / "cache")}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        while process.poll() is None:
            try:
                peak, cpu_s = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            except psutil.Error:
                break
            time.sleep(0.02)
    if process.wait():
        raise SystemExit(f"{method} failed.")
    elapsed_s = time.perf_counter() - start_s
    with open_images(folder / f"{method}.mdf") as images, h5py.File(folder / f"{method}.mdf") as file:
        image, grid = file["reconstruction/data"][()].ravel(), images.grid
    agreement = np.corrcoef(image, is_in_cone(grid.positions(), count))[0, 1]
    print(
        f"{method}: {elapsed_s:.0f} s, {cpu_s:.0f} s of CPU (target: under {TARGET_S}); peak memory "
        f"{peak / 1e6:.0f} MB (target: under {TARGET_MB}); {grid.size} voxels correlate {agreement:.2f} "
        "with the cone"
    )
    return image


def main(count=19):
    with tempfile.TemporaryDirectory() as name:
        make(Path(name), count)
        one, other = (measure(Path(name), method, count) for method in ("cg", "kaczmarz"))
    print(f"The two images differ by {np.linalg.norm(one - other) / np.linalg.norm(one):.2%}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
