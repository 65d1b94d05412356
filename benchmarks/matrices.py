"""Large system matrices from an empty cache, each time beside one float32 Gram product in the same run.

Each case runs in a new process, with the simulator imaging as it does in the window. The cache of arrays and
FFT plans is empty; Numba's compiled kernels are there. Times count from the creation of the runner.
Arguments choose cases by name. "37, no symmetry" takes minutes and runs only if named.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import config
from app.loop import Runner
from app.window.shell.screen import why_no_window

FINE = ["recon.matrix.voxels=[37,37,37]", "recon.matrix.peaks=1500"]
# A grid off the centre has no mirror, like a measured matrix or a field map.
SHIFTED = ["recon.matrix.center_m=[1e-4,1e-4,1e-4]"]
# The changes to lissajous-3d, and the limits in Gram products for the first image and the final pipeline.
# The SVD of a fully simulated 37^3 matrix takes about 45 Gram products, and the target is a fifth of that.
CASES = {
    "19": ([], 3, 5),
    "19, no symmetry": (SHIFTED, None, None),
    "37": (FINE, None, 9),
    "37, no symmetry": (FINE + SHIFTED, None, None),
}
MOST_BYTES = 4e9
VOLUMES = 300


def gram_seconds():
    """The wall and CPU time of A^T A for a float32 A of 13,718 x 6859, on all cores."""
    matrix = np.random.default_rng(0).random((13_718, 6859), np.float32)
    matrix[:500].T @ matrix[:500]  # Starts the threads.
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    matrix.T @ matrix
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


def measure(changes):
    """Prepare and image in this process, and return the figures."""
    settings, process, figures = config.load("lissajous-3d", changes), psutil.Process(), {"bytes": 0}

    def wait(name, condition):
        while not condition():
            if error := runner.status.refusal or runner.status.error:
                raise error
            figures["bytes"] = max(figures["bytes"], process.memory_info().rss)
            time.sleep(0.01)
        figures[name] = time.perf_counter() - began[0], time.process_time() - began[1]

    began = time.perf_counter(), time.process_time()
    with Runner(settings) as runner:
        runner.let_signals_run_ahead()
        runner.start()
        wait("first", lambda: runner.latest)
        figures["note"] = runner.latest.diagnostics.note
        wait("final", lambda: not runner.status.progress)
        products_s = []
        runner.add_image_sink(lambda one: products_s.append(one.stages_s.get("matrix product", np.nan)))
        wait("imaged", lambda: len(products_s) >= 30)
        figures["product_s"] = float(np.nanmedian(products_s))
        runner.stop()
        runner.wait()
        began = time.perf_counter(), time.process_time()
        runner.apply(config.change(settings, {"recon.relative_lambda": 0.01}))
        wait("lambda", lambda: not runner.status.progress)
    return figures


def in_window(changes, environment):
    """Image with the window and the viewer open, and describe the result."""
    if (obstacle := why_no_window()) and not shutil.which("xvfb-run"):
        return f"not run. {obstacle}"
    report = Path(environment["FIELDFREE_HOME"], "report.json")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24"] if obstacle else []
    options = [f"--frames={VOLUMES}", f"--report={report}", *(f"--set={change}" for change in changes)]
    command = [*screen, sys.executable, "-m", "app", "gui", "--config", "lissajous-3d", *options]
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    figures = json.loads(report.read_text())
    return (
        f"{figures['frames_reconstructed']} of {VOLUMES} volumes (target: all), "
        f"{figures['frames_lost']} lost, {figures['latency_ms']['p50']:.1f} ms to the paint"
    )


def describe(label, seconds, gram, limit=None):
    (wall_s, cpu_s), target = seconds, f" (limit: {limit})" if limit else ""
    print(
        f"  {label:15} {wall_s:6.1f} s = {wall_s / gram[0]:5.2f} Gram products{target:11}"
        f"  CPU {cpu_s:5.1f} s = {cpu_s / gram[1]:.2f}"
    )


def main():
    chosen = [name for name in CASES if name in sys.argv[1:]] or list(CASES)[:-1]
    gram = gram_seconds()
    print(f"One Gram product of 13,718 x 6859: {gram[0]:.2f} s, CPU {gram[1]:.2f} s")
    for name in chosen:
        changes, first_limit, final_limit = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {
                "FIELDFREE_CACHE": str(Path(folder, "cache")),
                "FIELDFREE_HOME": folder,
            }
            command = [sys.executable, __file__, "--inside", *changes]
            figures = json.loads(subprocess.check_output(command, env=environment))
            print(
                f"{name}:", "the first image is a preview" if figures["note"] else "the first image is final"
            )
            describe("first image", figures["first"], gram, first_limit)
            describe("final pipeline", figures["final"], gram, final_limit)
            describe("a new lambda", figures["lambda"], gram)
            print(
                f"  memory {figures['bytes'] / 1e9:.2f} GB (limit: {MOST_BYTES / 1e9:.0f}); "
                f"the product takes {1e3 * figures['product_s']:.1f} ms of a volume's 21.5",
                flush=True,
            )
            if name.startswith("37"):
                print(f"  with window and viewer: {in_window(changes, environment)}", flush=True)


if __name__ == "__main__":
    if "--inside" in sys.argv:
        print(json.dumps(measure(sys.argv[2:])))
    else:
        main()
