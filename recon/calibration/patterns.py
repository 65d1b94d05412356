"""From a stored matrix to the ordered positions at which to measure the next one."""

import numpy as np

from recon.calibration.components import Components
from recon.calibration.design import optimised_pattern
from recon.calibration.modelled import model_columns
from recon.calibration.plan import Plan
from recon.calibration.poisson import poisson_pattern
from recon.calibration.settings import PatternSettings
from recon.calibration.training import component_count, train
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress, silent
from recon.files.mdf.matrix_writing import stored_rows
from recon.files.pattern_file import describe_size
from recon.matrix.columns import Rows


def plan_pattern(
    source: Components | Plan, samples: int, settings: PatternSettings, progress: Progress = silent
) -> Array:
    """Flat voxel indices, from a stored matrix or a plan's model. That of fewer samples is a prefix."""
    grid = source.grid
    if not 1 <= samples <= grid.voxels:
        raise InputError(
            f"A grid of {describe_size(grid)} has {grid.voxels:,} positions. Give --samples from 1 to that."
        )
    if settings.method == "poisson":
        return poisson_pattern(grid.shape, samples, settings.seed, progress)
    if isinstance(source, Components):
        source.require_whole("training")
        rows = _choose(source.rows, source.snr(progress), grid, settings, str(source.scan.path))
        values = source.values(rows, progress)
    else:
        columns, rows = model_columns(source), stored_rows(source.scanner, source.band.bins)
        rows = _choose(rows, columns.snr(rows, progress), grid, settings, "the model")
        steps = range(source.scanner.trajectory.steps)
        values = np.stack([columns.spectra(rows, np.arange(grid.voxels), progress, n) for n in steps], axis=1)
    # With a turning slice, each component stands for another step.
    values = values[np.arange(len(rows)), np.arange(len(rows)) % values.shape[1]]
    if not values.any():
        raise InputError("The training components are zero. Train on another matrix.")
    training = train(values[values.any(axis=1)].reshape(-1, *grid.shape), settings)
    return optimised_pattern(training, samples, progress)


def _choose(rows: Rows, snr: Array, grid: Grid, settings: PatternSettings, name: str) -> Rows:
    snr = np.where(rows.bins > 0, snr, 0)
    usable = np.flatnonzero(snr > settings.snr)
    if not len(usable):
        raise InputError(
            f"No component of {name} has an SNR above {settings.snr:g}; the best has {snr.max():.3g}. "
            "Lower --snr, or use --method poisson."
        )
    count = min(component_count(grid.shape, settings), len(usable))
    return rows[np.sort(np.random.default_rng(settings.seed).choice(usable, count, replace=False))]
