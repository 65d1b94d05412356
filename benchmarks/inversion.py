"""Pinv-Recon: preparation by each factorisation, and a prepared frame against SigPy's iterations.

With --large, only 128 x 128 by Cholesky, for its time and peak memory.
"""

import os
import sys
import tempfile
import threading
import time
from itertools import combinations

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import config
import recon
from recon.files.mri.sampling import sampling_of
from recon.scanner.k_space.samples import as_channels
from scanner_drivers.simulation.phantoms.shepp_logan import shepp_logan

FACTORISATIONS = ("svd", "qr", "eigen", "cholesky")
NOISE = 1e-4
# SigPy counts as equal once its error is within this factor of ours.
EQUAL = 1.02


def spiral(size, *overrides):
    """The preset at another size, with a whole image in a frame: 1.25 samples a voxel."""
    changes = {
        "scanner.trajectory.size": [size, size],
        "scanner.trajectory.scan": "whole images",
        "scanner.samples": size * size * 5 // 4,
        "scanner.receiver.volts_per_count": [1],
    }
    settings = config.load("mri-spiral", changes, overrides)
    cycles = sampling_of(settings.scanner).patterns[0].wavenumbers * settings.scanner.trajectory.field_m
    noise = NOISE * np.random.default_rng(0).standard_normal(2 * len(cycles)).view(complex)
    return settings, cycles, (shepp_logan(cycles, False) + noise).astype(np.complex64)


def truth(size):
    """The phantom as a disk of k-space shows it, from its closed form."""
    steps = np.arange(-size, size + 1) / 2
    x, y = (values.ravel() for values in np.meshgrid(steps, steps))
    spectrum = shepp_logan(np.stack([x, y, 0 * x], axis=1), False) * (np.hypot(x, y) <= size / 2)
    waves = np.exp(2j * np.pi * np.outer((np.arange(size) - (size - 1) / 2) / size, steps))
    return np.abs(waves @ spectrum.reshape(len(steps), -1) @ waves.T) / (2 * size) ** 2


def error(image, wanted):
    return np.linalg.norm(np.squeeze(image) - np.squeeze(wanted)) / np.linalg.norm(wanted)


def prepare_cold(settings):
    """The pipeline, the wall and CPU seconds, the longest that another thread waited, and the peak bytes."""
    done, process, seen = threading.Event(), psutil.Process(), [(0.0, 0)]

    def watch():
        last = time.perf_counter()
        while not done.wait(0.01):
            seen.append((time.perf_counter() - last - 0.01, process.memory_info().rss))
            last = time.perf_counter()

    watcher = threading.Thread(target=watch)
    with tempfile.TemporaryDirectory() as os.environ["FIELDFREE_CACHE"]:
        watcher.start()
        began = time.perf_counter(), time.process_time()
        try:
            pipeline = recon.prepare(settings.scanner, settings.recon)
            wall_s, cpu_s = time.perf_counter() - began[0], time.process_time() - began[1]
        finally:
            done.set()
            watcher.join()
    return pipeline, wall_s, cpu_s, *np.max(seen, axis=0)


def median_ms(work, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1e3 * np.median(times)


def compare_factorisations(size):
    images, seconds = {}, {}
    for name in FACTORISATIONS:
        settings, _, data = spiral(size, f"recon.inversion.factorisation={name}", "recon.mri.output=complex")
        pipeline, seconds[name], cpu_s, stall_s, _ = prepare_cold(settings)
        images[name] = pipeline(as_channels(data[None]))
        print(
            f"{size} x {size}  {name:9}{seconds[name]:7.2f} s  (CPU {cpu_s:6.2f} s; "
            f"another thread waited {1e3 * stall_s:.0f} ms at most)",
            flush=True,
        )
    worst = max(error(one, other) ** 2 for one, other in combinations(images.values(), 2))
    print(f"  greatest normalised squared error between two: {worst:.1e} (target: near 1e-8)")
    ratio = seconds["svd"] / seconds["cholesky"]
    print(f"  SVD over Cholesky: {ratio:.1f}" + " (target: 10 or more)" * (size == 64))


def sigpy_solvers(size, cycles, data, relative_lambda):
    """By name, functions from a number of iterations to an image in our units."""
    import sigpy
    import sigpy.mri

    shape, places = (size, size), cycles[:, 1::-1].astype(np.float32)
    # SigPy's centre lies half a voxel from ours, and its transform is unitary.
    shifted = (data * np.exp(1j * np.pi * cycles.sum(axis=1) / size) / size).astype(np.complex64)
    weight, coil = relative_lambda * len(data) / size**2, np.ones((1, *shape), np.complex64)
    transform = sigpy.linop.NUFFT(shape, places, toeplitz=True)
    normal = transform.N + weight * sigpy.linop.Identity(shape)

    def app(iterations):
        options = {"lamda": weight, "coord": places, "max_iter": iterations, "show_pbar": False}
        return sigpy.mri.app.SenseRecon(shifted[None], coil, **options).run()

    def tuned(iterations):
        image = np.zeros(shape, np.complex64)
        solver = sigpy.alg.ConjugateGradient(normal, transform.H * shifted, image, max_iter=iterations)
        while not solver.done():
            solver.update()
        return image

    return {"SenseRecon": app, "CG on a precomputed Toeplitz kernel": tuned}


def compare_with_sigpy(size):
    settings, cycles, data = spiral(size)
    pipeline, frame, wanted = prepare_cold(settings)[0], as_channels(data[None]), truth(size)
    our_error, our_ms = error(pipeline(frame), wanted), median_ms(lambda: pipeline(frame), 200)
    print(f"A prepared {size} x {size} frame on one thread: {our_ms:.2f} ms, error {our_error:.4f}")
    for name, solve in sigpy_solvers(size, cycles, data, settings.recon.relative_lambda).items():
        for iterations in range(1, 61):
            if (their_error := error(np.abs(solve(iterations)), wanted)) <= EQUAL * our_error:
                break
        their_ms = median_ms(lambda solve=solve, iterations=iterations: solve(iterations), 7)
        print(
            f"  SigPy, {name}: {their_ms:.1f} ms for {iterations} iterations, error {their_error:.4f}; "
            f"{their_ms / our_ms:.1f} times ours" + " (target: 10 or more)" * (name == "SenseRecon")
        )


def large():
    settings, _, data = spiral(128)
    pipeline, wall_s, cpu_s, stall_s, peak = prepare_cold(settings)
    frame = as_channels(data[None])
    print(
        f"128 x 128 by Cholesky: {wall_s:.1f} s (CPU {cpu_s:.1f} s), peak {peak / 1e9:.2f} GB (target: 8 or "
        f"less); another thread waited {1e3 * stall_s:.0f} ms at most. A frame: "
        f"{median_ms(lambda: pipeline(frame), 9):.0f} ms, error {error(pipeline(frame), truth(128)):.4f}"
    )


def main():
    prepare_cold(spiral(16)[0])  # Imports and compilation are no part of any figure.
    if "--large" in sys.argv:
        large()
        return
    with threadpool_limits(1):
        compare_with_sigpy(64)
    print("From the trajectory to a pipeline that is ready, with an empty cache:")
    for size in (32, 48, 64):
        compare_factorisations(size)


if __name__ == "__main__":
    main()
