"""What the 3D viewer costs its owner: a matrix reconstruction's rate with the window closed and open.

Needs a display; without one, Linux gets a virtual one with software OpenGL.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from viewer3d import Viewer

RATE_HZ = 2.5e6 / 53_856
SECONDS = 4


def helix(shape):
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, count) for count in shape), indexing="ij")
    return np.exp(-((x - 0.6 * np.cos(5 * z)) ** 2 + (y - 0.6 * np.sin(5 * z)) ** 2) / 0.05, dtype=np.float32)


def reconstruct(viewer, volume, matrix):
    """Run flat out. Return volumes a second, and the median time that `show` took."""
    signal = np.ones(matrix.shape[1], np.float32)
    showing = []
    began = time.perf_counter()
    while time.perf_counter() < began + SECONDS:
        matrix @ signal
        before = time.perf_counter()
        viewer.show(volume, (0.024, 0.024, 0.012))
        showing.append(time.perf_counter() - before)
    return len(showing) / (time.perf_counter() - began), float(np.median(showing))


def measure(mode, shape, matrix):
    volume = helix(shape)
    with Viewer(mode=mode) as viewer:
        closed, _ = reconstruct(viewer, volume, matrix)
        began = time.perf_counter()
        viewer.open()
        while not viewer.status.drawn:
            if viewer.status.reason:
                sys.exit(viewer.status.reason)
            time.sleep(0.02)
        start_s = time.perf_counter() - began
        process = psutil.Process(viewer.process_id)
        process.cpu_percent()
        drawn = viewer.status.drawn
        opened, show_s = reconstruct(viewer, volume, matrix)
        voxels = "x".join(map(str, shape[::-1]))
        print(
            f"{mode:12} {voxels:10} {closed:7.0f} {opened:7.0f} {opened / closed:6.2f}"
            f" {show_s * 1e3:8.3f} {(viewer.status.drawn - drawn) / SECONDS:8.1f}"
            f" {process.cpu_percent():6.0f} {start_s:8.1f}"
        )


def main():
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        sys.path.insert(0, str(Path(__file__).parents[1]))
        from tests.support.display import start_display

        os.environ["DISPLAY"], _ = start_display()
    matrix = np.random.default_rng(0).random((19**3, 2000), np.float32)
    print("mode         voxels     closed/s  open/s  ratio  show ms  drawn/s  CPU %  start s")
    with threadpool_limits(1):
        for mode in ("maximum", "translucent", "surface"):
            measure(mode, (19, 19, 19), matrix)
        measure("maximum", (64, 64, 128), matrix)
    print(f"Targets: {RATE_HZ:.1f} volumes/s with the viewer open, a ratio near 1, about 25 % of one core.")


if __name__ == "__main__":
    main()
