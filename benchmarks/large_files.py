"""Memory and speed of reading files that are far larger than what is wanted of them.

Each layout is read in a process of its own, from a 10 GB file. Where the disk has sparse files, that takes
no room, and the times are those of the reader, not of the disk.
"""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil

from recon.files import ArrayLayout, open_scan
from recon.files.mdf.writing import write_header, write_measurement_flags
from recon.scanner import Scanner

TARGET_MB = 500
ROWS = 200
STREAMED_FRAMES = 3100
SCANNER = Scanner.model_validate(
    {
        "sample_rate_hz": 2.5e6,
        "samples": 53856,
        "trajectory": {"kind": "unknown"},
        "receiver": {"channels": 3},
    }
)
LAYOUTS = {
    "samples.mdf": ((31000, 1, 3, 53856), np.int16),
    "spectra.mdf": ((1, 3, 26929, 15500), np.complex64),
    "samples.npy": ((31000, 3, 53856), np.int16),
    "spectra.npy": ((3, 26929, 15500), np.complex64),
}


def make(path: Path) -> None:
    shape, dtype = LAYOUTS[path.name]
    if path.suffix == ".npy":
        np.lib.format.open_memmap(path, "w+", dtype, shape)
        return
    is_spectra = path.stem == "spectra"
    frames = shape[-1 if is_spectra else 0]
    with h5py.File(path, "w") as file:
        write_header(file, SCANNER, frames)
        write_measurement_flags(file, np.zeros(frames), is_spectra=is_spectra)
        file.create_dataset("measurement/data", shape, dtype)[-1, -1, -1, -1] = 1


def measure(path: Path) -> str:
    process, done, sizes = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        with open_scan(path, ArrayLayout(), SCANNER) as scan:
            random, start = np.random.default_rng(0), time.perf_counter()
            # Rows of samples need every value of a frame transformed, so a part of the frames will do.
            frames = None if scan.is_spectra else range(STREAMED_FRAMES)
            rows = scan.spectra(0, random.integers(3, size=ROWS), random.choice(scan.bins, ROWS), frames)
            report = f"{ROWS} rows of {rows.shape[1]} frames in {time.perf_counter() - start:.2f} s"
            if not scan.is_spectra:
                start = time.perf_counter()
                for index in range(scan.frame_count - STREAMED_FRAMES, scan.frame_count):
                    scan.frame(index)
                report += f"; {STREAMED_FRAMES} frames (1 GB) streamed in {time.perf_counter() - start:.1f} s"
    finally:
        done.set()
        watcher.join()
    return f"peak memory {max(sizes) / 1e6:.0f} MB (target: under {TARGET_MB}); {report}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in LAYOUTS:
            path = Path(folder, name)
            make(path)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                print(f"{name}, {path.stat().st_size / 1e9:.1f} GB: {pool.submit(measure, path).result()}")
            path.unlink()


if __name__ == "__main__":
    main()
