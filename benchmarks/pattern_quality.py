"""Compare the recovery error of the designed patterns with that of Poisson disk, on tracers not trained on.

Prints the table of docs/calibration.md in about five minutes, or its 2D half in one with --only 2D.
Do not tune the design on these tracers: its constants were chosen on cores of 17, 22 and 30 nm.
"""

import argparse

import numpy as np
from recovery import model, noise_like
from threadpoolctl import threadpool_limits

from recon.calibration.design import optimised_pattern
from recon.calibration.poisson import poisson_pattern
from recon.calibration.quality import nrmsd
from recon.calibration.settings import PatternSettings, RecoverySettings
from recon.calibration.split_bregman import recover
from recon.calibration.training import component_count, train

# (core diameter in nm, relaxation time in µs) of the training tracer and of the test tracer.
PAIRS = (((26, 1), (19, 3)), ((20, 2), (33, 0.2)), ((35, 0), (24, 1.5)))
# Preset, positions, field of view in m, and the most components to recover.
GRIDS = {
    "2D": ("lissajous-2d", (32, 30, 1), (0.032, 0.03, 0.0), 300),
    "3D": ("lissajous-3d", (19, 18, 17), (0.037, 0.037, 0.0185), 100),
}
FACTORS = (4, 6, 8, 10)
POISSON_SEEDS = (0, 1, 2)


def compare(preset, size, extent_m, components, pair):
    """Mean NRMSD in % at each of the factors, by method."""
    tracers = [{"diameter_m": nm * 1e-9, "relaxation_s": us * 1e-6} for nm, us in pair]
    grid, teacher, teacher_noise = model(preset, size, extent_m, tracers[0], 30)
    _, truth, noise = model(preset, size, extent_m, tracers[1], components)
    generator, most = np.random.default_rng(0), round(grid.voxels / min(FACTORS))
    teacher = (teacher + noise_like(teacher, teacher_noise, generator)).reshape(-1, *grid.shape)
    measured, noises = truth + noise_like(truth, noise, generator), np.full(len(truth), noise)

    def errors(pattern):
        for factor in FACTORS:
            voxels = pattern[: round(grid.voxels / factor)]
            whole = recover(measured[:, voxels], voxels, grid.shape, RecoverySettings(), noises)
            yield 100 * np.mean(list(map(nrmsd, truth, whole)))

    disks = [list(errors(poisson_pattern(grid.shape, most, seed))) for seed in POISSON_SEEDS]
    figures = {"poisson": np.mean(disks, axis=0)}
    for method in ("balanced", "optimised"):
        settings = PatternSettings(method=method)
        training = train(teacher[: component_count(grid.shape, settings)], settings)
        figures[method] = np.array(list(errors(optimised_pattern(training, most))))
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=GRIDS)
    only, wins = parser.parse_args().only, []
    print("NRMSD in %: balanced / Poisson disk / optimised")
    print(f"| Grid | Trained on, used on | {' | '.join(f'{factor}-fold' for factor in FACTORS)} |")
    for name in [only] if only else GRIDS:
        for pair in PAIRS:
            figures = compare(*GRIDS[name], pair)
            wins.extend(figures["balanced"] < figures["poisson"])
            columns = zip(figures["balanced"], figures["poisson"], figures["optimised"], strict=True)
            cells = [" / ".join(f"{value:.2f}" for value in column) for column in columns]
            print(f"| {name} | {pair[0][0]} nm, {pair[1][0]} nm | {' | '.join(cells)} |", flush=True)
    print(f"The balanced pattern beats Poisson disk in {sum(wins)} of {len(wins)} cases (target: all).")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
