"""How fast `fieldfree pattern` chooses positions, against scoring every candidate afresh by equation 14.

--paper adds the paper's 3D case, 2,533 of 37 x 37 x 37 positions, which takes some minutes.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import scipy.fft
from threadpoolctl import threadpool_limits

import config
from app.workflows.calibration.steps import make_plan
from recon.calibration.design import TIE, optimised_pattern
from recon.calibration.modelled import model_columns
from recon.calibration.settings import PatternSettings
from recon.calibration.training import component_count, train
from recon.core.progress import silent
from recon.files.mdf.matrix_writing import matrix_output, stored_rows

STRONGEST_SNR = 300


def training_matrix(preset, size, extent_m, frequencies):
    """A plan, the noisy model at some frequencies whose SNR is above 3, and their bins and SNR."""
    settings = config.load(preset, {"calibration.size": size, "calibration.extent_m": extent_m})
    plan, generator = make_plan(settings, "model"), np.random.default_rng(0)
    columns, bins = model_columns(plan), plan.band.bins[plan.band.frequencies_hz > 60e3]
    snr = columns.snr(stored_rows(plan.scanner, bins), silent).reshape(-1, len(bins))
    snr *= STRONGEST_SNR / snr.max()
    picked = np.sort(generator.choice(np.flatnonzero(snr.min(axis=0) > 3), frequencies, replace=False))
    values = columns.spectra(stored_rows(plan.scanner, bins[picked]), plan.voxels, silent)
    snr = snr[:, picked].ravel()
    noise = np.sqrt(np.mean(np.abs(values) ** 2, axis=1) / 2) / snr
    values = values + noise[:, None] * (generator.standard_normal((*values.shape, 2)) @ [1, 1j])
    return plan, values, bins[picked], snr


def score_directly(training, samples):
    """Algorithm 2 with no batches: equation 14 for every candidate at every step."""
    bases, inverses, chosen = [], [], []
    for support in training.supports:
        units = np.zeros((len(support), len(training.variances)))
        units[np.arange(len(support)), support] = 1
        basis = scipy.fft.idctn(units.reshape(-1, *training.shape), axes=(1, 2, 3), norm="ortho")
        bases.append(np.ascontiguousarray(basis.reshape(units.shape).T))
        inverses.append((bases[-1].T * training.variances) @ bases[-1])
    for _ in range(samples):
        scores = 0
        for basis, inverse, noise in zip(bases, inverses, training.noise, strict=True):
            product = basis @ inverse
            scores += np.einsum("ij,ij->i", product, product) / (
                noise + np.einsum("ij,ij->i", product, basis)
            )
        scores[chosen] = -np.inf
        chosen.append(int(np.argmax(scores >= scores.max() * (1 - TIE))))
        for basis, inverse, noise in zip(bases, inverses, training.noise, strict=True):
            gain = inverse @ basis[chosen[-1]]
            inverse -= np.outer(gain, gain / (noise + gain @ basis[chosen[-1]]))
    return np.array(chosen)


def timed(work, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    return work(*arguments), time.perf_counter() - wall, time.process_time() - cpu


def compare(preset, size, extent_m, samples, target=""):
    plan, values, _, _ = training_matrix(preset, size, extent_m, 15)

    def trained(method):
        settings = PatternSettings(method=method)
        count = component_count(plan.grid.shape, settings)
        return train(values[:count].reshape(count, *plan.grid.shape), settings)

    training = trained("optimised")
    with threadpool_limits(1):
        _, _, balanced_cpu = timed(optimised_pattern, trained("balanced"), samples)
        ours, wall, cpu = timed(optimised_pattern, training, samples)
        theirs, direct_wall, direct_cpu = timed(score_directly, training, samples)
    print(
        f"{samples} of {' x '.join(map(str, size))}, one thread: {wall:.2f} s ({cpu:.2f} s CPU); direct "
        f"scoring {direct_wall:.1f} s ({direct_cpu:.1f} s CPU). {direct_cpu / cpu:.0f} times faster{target}. "
        f"Same choices: {np.count_nonzero(ours == theirs)} of {samples}. "
        f"The balanced design takes {balanced_cpu / cpu:.2f} of the optimised one's time (target 1).",
        flush=True,
    )


def paper_case():
    plan, values, bins, snr = training_matrix("lissajous-3d", (37, 37, 37), (0.037, 0.037, 0.0185), 15)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "training.mdf")
        with matrix_output(path, replace(plan.layout(), bins=bins)) as writer:
            writer.write_rows(0, values)
            writer.write_snr(snr)
        arguments = ["pattern", path, "--samples", "2533", "-o", path.with_suffix(".csv")]
        began, peak, cpu = time.perf_counter(), 0, 0.0
        child = psutil.Popen([sys.executable, "-m", "app", *arguments], stderr=subprocess.DEVNULL)
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak, cpu = max(peak, child.memory_info().rss), sum(child.cpu_times()[:2])
            time.sleep(0.05)
        if child.returncode:
            raise SystemExit(f"fieldfree pattern ended with status {child.returncode}")
    print(
        f"2,533 of 37 x 37 x 37, the whole command: {time.perf_counter() - began:.0f} s ({cpu:.0f} s CPU; "
        f"target 300 s), {peak / 1e9:.2f} GB (target 4 GB)."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true")
    with_paper = parser.parse_args().paper
    compare("lissajous-2d", (30, 30, 1), (0.03, 0.03, 0.0), 450)
    compare("lissajous-3d", (21, 21, 21), (0.037, 0.037, 0.0185), 100, " (target 20)")
    if with_paper:
        paper_case()
