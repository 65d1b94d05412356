"""How well, and how fast, a matrix is recovered: trained on one tracer, tested on another, with noise.

With no argument, one seed in 2D, and the gain from all cores. --study gives the table of
docs/calibration.md, in about five minutes.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import config
from app.workflows import cores
from app.workflows.calibration.steps import make_plan, open_components, recover_matrix
from recon.calibration.design import optimised_pattern
from recon.calibration.modelled import model_columns, write_model
from recon.calibration.poisson import poisson_pattern
from recon.calibration.quality import nrmsd, ssim
from recon.calibration.settings import PatternSettings, RecoverySettings
from recon.calibration.split_bregman import recover
from recon.calibration.training import component_count, train
from recon.core.progress import silent
from recon.files.mdf.matrix_writing import stored_rows

TRAINING_TRACER = {"diameter_m": 30e-9, "relaxation_s": 0.5e-6}
TEST_TRACER = {"diameter_m": 22e-9, "relaxation_s": 2e-6}
PAPER = PatternSettings(method="optimised")
STRONGEST_SNR, LEAST_SNR, LOWEST_HZ, LAMBDA = 300, 3, 60e3, 2.5e-3
# Centre and radius as fractions of the grid's field of view, and the amount.
BALLS = (((-0.17, 0.12, 0.05), 0.09, 1.0), ((0.16, 0.18, -0.1), 0.06, 0.8), ((0.07, -0.19, 0.12), 0.075, 0.6))


def noise_like(values, deviation, generator):
    return deviation / np.sqrt(2) * (generator.standard_normal((*values.shape, 2)) @ [1, 1j])


def model(preset, size, extent_m, tracer, most):
    """The grid, up to `most` random components whose SNR is above the least, and the noise level."""
    changes = {"calibration.size": size, "calibration.extent_m": extent_m, "scanner.particles": tracer}
    plan = make_plan(config.load(preset, changes), "model")
    columns = model_columns(plan)
    rows = stored_rows(plan.scanner, plan.band.bins[plan.band.frequencies_hz > LOWEST_HZ])
    strengths = columns.snr(rows, silent)
    usable = np.flatnonzero(strengths > strengths.max() * LEAST_SNR / STRONGEST_SNR)
    picked = np.random.default_rng(0).choice(usable, min(most, len(usable)), replace=False)
    values = columns.spectra(rows[np.r_[strengths.argmax(), picked]], plan.voxels, silent)
    return plan.grid, values[1:], float(np.sqrt(np.mean(np.abs(values[0]) ** 2))) / STRONGEST_SNR


def phantom(grid):
    scanned = np.array(grid.size) > 1
    places = grid.positions()[:, scanned] / np.array(grid.extent_m)[scanned]
    return sum(
        amount * (np.linalg.norm(places - np.array(centre)[scanned], axis=1) <= radius)
        for centre, radius, amount in BALLS
    )


def image(matrix, signal):
    """Tikhonov's solution, with the negative values cut off."""
    rows, data = np.vstack([matrix.real, matrix.imag]).astype(float), np.r_[signal.real, signal.imag]
    weight = LAMBDA * np.square(rows).sum() / rows.shape[1]
    return np.maximum(rows.T @ np.linalg.solve(rows @ rows.T + weight * np.eye(len(rows)), data), 0)


def errors(matrix, truth, signal, reference, grid):
    pairs = list(zip(truth.reshape(-1, *grid.shape), matrix.reshape(-1, *grid.shape), strict=True))
    result = image(matrix, signal)
    return (
        100 * np.mean([nrmsd(*pair) for pair in pairs]),
        np.mean([ssim(*pair) for pair in pairs]),
        100 * nrmsd(reference, result),
        100 * nrmsd(phantom(grid), result),
    )


def study(preset, size, extent_m, factors, seeds, components):
    grid, teacher, teacher_noise = model(preset, size, extent_m, TRAINING_TRACER, 300)
    _, truth, noise = model(preset, size, extent_m, TEST_TRACER, components)
    figures, wall, cpu, count = {}, 0.0, 0.0, 0
    for seed in range(seeds):
        generator, most = np.random.default_rng(seed), round(grid.voxels / min(factors))
        lesson = generator.choice(teacher, component_count(grid.shape, PAPER), replace=False)
        lesson = (lesson + noise_like(lesson, teacher_noise, generator)).reshape(-1, *grid.shape)
        patterns = {
            "Poisson disk": poisson_pattern(grid.shape, most, seed),
            "optimised": optimised_pattern(train(lesson, PAPER), most),
        }
        measured, signal = truth + noise_like(truth, noise, generator), truth @ phantom(grid)
        signal += noise_like(signal, noise, generator)
        judged = truth, signal, image(measured, signal), grid
        figures.setdefault((1, "every position"), []).append(errors(measured, *judged))
        for factor in factors:
            for name, pattern in patterns.items():
                voxels = pattern[: round(grid.voxels / factor)]
                wall, cpu, count = wall - time.perf_counter(), cpu - time.process_time(), count + len(truth)
                whole = recover(
                    measured[:, voxels], voxels, grid.shape, RecoverySettings(), np.full(len(truth), noise)
                )
                wall, cpu = wall + time.perf_counter(), cpu + time.process_time()
                figures.setdefault((factor, name), []).append(errors(whole, *judged))
    print(f"\n{' x '.join(map(str, size))}, {len(truth)} components, {seeds} seed(s)")
    print(
        "| Undersampling | Pattern | NRMSD (%) | SSIM | Image against full (%) | Image against phantom (%) |"
    )
    for (factor, name), values in figures.items():
        cells = [
            f"{np.mean(column):.{digits}f}" + (f" ± {np.std(column, ddof=1):.{digits}f}" if seeds > 1 else "")
            for column, digits in zip(np.transpose(values), (2, 3, 2, 2), strict=True)
        ]
        print(f"| {factor} | {name} | {' | '.join(cells)} |")
    print(
        f"Recovery on one thread: {wall / count * 1e3:.1f} ms a component ({cpu / count * 1e3:.1f} ms CPU).",
        flush=True,
    )


def sharing():
    """The whole of `fieldfree recover --pattern`, on one core and on all."""
    settings = config.load("lissajous-2d", {"calibration.size": (36, 36, 1)})
    plan, seconds = make_plan(settings, "model"), []
    pattern = poisson_pattern(plan.grid.shape, plan.grid.voxels // 6, 0)
    with tempfile.TemporaryDirectory() as folder:
        write_model(plan, Path(folder, "model.mdf"), silent)
        with open_components(Path(folder, "model.mdf")) as matrix:
            for count in (1, cores.core_count()):
                with mock.patch.object(cores, "core_count", return_value=count):
                    began = time.perf_counter()
                    recover_matrix(matrix, pattern, Path(folder, "out.mdf"), settings, silent)
                    seconds.append(time.perf_counter() - began)
    print(
        f"{len(matrix.rows):,} components of 36 x 36: {seconds[0]:.1f} s on one core, {seconds[1]:.1f} s on "
        f"{count}, which is {seconds[0] / seconds[1]:.2f} times faster."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="store_true")
    is_whole = parser.parse_args().study
    with threadpool_limits(1):
        study("lissajous-2d", (30, 30, 1), (0.03, 0.03, 0.0), (2, 4, 6, 8, 10), 5 if is_whole else 1, 300)
        if is_whole:
            study("lissajous-3d", (25, 25, 25), (0.037, 0.037, 0.0185), (20,), 3, 200)
    if not is_whole:
        sharing()
