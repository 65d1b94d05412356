"""A Kaczmarz sweep against one matrix-vector product, and what each solver needs to converge."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import config
import recon
from app.bench.table1 import simulated_frames
from recon.matrix.solvers.kaczmarz import Kaczmarz

# The real rows and the voxels of the presets, the main paper's matrix, and a 19^3 calibration.
SHAPES = (1000, 500), (2592, 1296), (4150, 2059), (4000, 6859)


def least_ms(*works, rounds=5, calls=6):
    """The best time of each, taken in turns so that all meet the same load."""
    best = np.full(len(works), np.inf)
    for _ in range(rounds):
        for index, work in enumerate(works):
            for _ in range(calls):
                began = time.perf_counter()
                work()
                best[index] = min(best[index], time.perf_counter() - began)
    return 1e3 * best


def sweeps():
    print("matrix                 sweep ms  product ms  ratio (target: at most 2)")
    for rows, voxels in SHAPES:
        values = np.random.default_rng(0).standard_normal((rows, voxels), np.float32)
        for matrix in (values, values.reshape(rows // 2, -1).view(np.complex64)):
            solver, vector = Kaczmarz(matrix, 1.0, nonnegative=True), matrix[0].copy()
            solver.start(matrix @ vector)
            sweep, product = least_ms(solver.step, lambda matrix=matrix, vector=vector: matrix @ vector)
            name = f"{len(matrix)} x {voxels} {matrix.dtype}"
            print(f"{name:22} {sweep:8.3f} {product:11.3f} {sweep / product:6.2f}")


def convergence():
    print("\nlissajous-2d  converged in  ms   from pinv   live: each frame  error after 1, 10, 50 frames")
    (frame,), background = simulated_frames(config.load("lissajous-2d"), 1)
    direct = None
    for method in ("pinv", "kaczmarz", "cg", "fista"):
        settings = config.load("lissajous-2d", {"recon.method": method})
        pipeline = recon.prepare(settings.scanner, settings.recon)
        pipeline.set_background(background)
        began = time.perf_counter()
        image = pipeline(frame)
        offline = f"{pipeline.diagnostics.note:>12} {1e3 * (time.perf_counter() - began):5.0f}"
        if direct is None:
            direct = image
            continue
        pipeline.warm_up()
        pipeline.time_allowed_s = settings.scanner.interval_s
        errors = [np.linalg.norm(pipeline(frame) - image) / np.linalg.norm(image) for _ in range(50)]
        print(
            f"{method:12} {offline} {np.linalg.norm(image - direct) / np.linalg.norm(direct):10.2%}"
            f" {pipeline.diagnostics.note:>18}  {errors[0]:.1%}, {errors[9]:.1%}, {errors[49]:.1%}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        sweeps()
        convergence()
