"""Our solvers against SciPy's LSQR and SigPy's least squares, at equal error.

All solve one noisy frame of `lissajous-2d` from zero, on one thread and on the same float32 matrix. The error
is the distance from a float64 solution, over its norm. Each gets the fewest steps that reach the error, to
within a tenth, so that no stopping rule counts. Times are the least CPU time of three, without preparation.
"""

import time

import numpy as np
from scipy.sparse.linalg import lsqr
from threadpoolctl import threadpool_limits

import config
from app.bench.table1 import simulated_frames
from recon.core.frame import Frame
from recon.core.progress import silent
from recon.core.timing import StageClock
from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
from recon.matrix.solvers.fista import Fista, Priors
from recon.matrix.solvers.kaczmarz import AcceleratedKaczmarz
from recon.methods.systems.estimators import Problem, direct_estimator
from recon.methods.systems.fourier import fourier_system

ERROR = 0.01
MOST_STEPS = 4096


def stepping(solver, data):
    def solve(steps):
        solver.start(data)
        for _ in range(steps):
            solver.step()
        return solver.solution

    return solve


def solvers(matrix, data, weight):
    """Functions from a number of steps to an image, by name."""
    exact = {"atol": 0, "btol": 0, "conlim": 0}
    found = {
        "SciPy lsqr": lambda steps: lsqr(matrix, data, weight**0.5, iter_lim=steps, **exact)[0],
        "cg": stepping(ConjugateGradient(matrix, weight), data),
        "kaczmarz": stepping(AcceleratedKaczmarz(matrix, weight), data),
        "fista": stepping(Fista(matrix, weight, Priors()), data),
    }
    try:
        import sigpy
    except ImportError:
        print("SigPy is not installed, and is left out.")
        return found
    operator = sigpy.linop.MatMul((matrix.shape[1], 1), matrix)
    found["SigPy least squares"] = lambda steps: sigpy.app.LinearLeastSquares(
        operator, data[:, None], lamda=weight, max_iter=steps, show_pbar=False
    ).run()[:, 0]
    return found


def fewest_steps(is_enough):
    too_few, enough = 0, 16
    while not is_enough(enough):
        if enough >= MOST_STEPS:
            return None
        too_few, enough = enough, 2 * enough
    while enough - too_few > max(1, enough // 10):
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def least_ms(work):
    times_s = []
    for _ in range(3):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return 1e3 * min(times_s)


def main():
    settings = config.load("lissajous-2d")
    (frame,), background = simulated_frames(settings, 1)
    system = fourier_system(settings.scanner, settings.recon, silent)
    measured = system.measure(Frame(frame, background=background), StageClock())
    matrix, weight = system.real_matrix(), settings.recon.relative_lambda
    # At this scale the relative lambda is the absolute one.
    scale = np.float32(np.sqrt(matrix.shape[1] / np.square(matrix, dtype=float).sum()))
    matrix, data = matrix * scale, measured.view(np.float32) * scale
    double = matrix.astype(float)
    truth = np.linalg.solve(double.T @ double + weight * np.eye(double.shape[1]), double.T @ data)

    def error(image):
        return np.linalg.norm(image - truth) / np.linalg.norm(truth)

    print(f"{len(matrix)} x {matrix.shape[1]}, to an error of {ERROR:.0%}")
    print("solver                steps        ms     error  times as fast as lsqr")
    direct = direct_estimator(Problem(system.matrix, system.grid.shape), settings.recon, silent)
    lsqr_ms = None
    for name, solve in (solvers(matrix, data, weight) | {"pinv": lambda _: direct.run(measured)}).items():
        steps = 1 if name == "pinv" else fewest_steps(lambda steps, solve=solve: error(solve(steps)) <= ERROR)
        if steps is None:
            print(f"{name:20} not there in {MOST_STEPS} steps")
            continue
        took_ms = least_ms(lambda solve=solve, steps=steps: solve(steps))
        lsqr_ms = lsqr_ms or took_ms
        print(
            f"{name:20} {steps:6} {took_ms:9.2f} {error(solve(steps)):9.4%} {lsqr_ms / took_ms:10.2f}",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
