"""Multi-patch scans. An offset field only shifts a patch, so one patch's matrix serves them all."""

from pathlib import Path

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.files import open_calibration
from recon.files.period_averaging import with_periods_of
from recon.methods.front_end import FrontEnd
from recon.methods.matrix_method import MatrixMethod
from recon.methods.patches.joint import JointMethod
from recon.methods.patches.layout import lay_out, moved
from recon.methods.patches.method import Group, PatchMethod
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, Problem
from recon.methods.systems.fourier import fourier_system, peak_matrix
from recon.methods.systems.simulated import simulated_grid
from recon.methods.systems.sources import open_tracers
from recon.scanner import Scanner
from recon.scanner.patch_periods import one_patch, patch_centers, patches_of

# A simulated matrix covers this multiple of the drive's field of view, to model the neighbours' tracer.
_OVERSCAN = 1.4


def multi_patch(
    scanner: Scanner, settings: ReconSettings, create_estimator: EstimatorFactory, progress: Progress
) -> Pipeline:
    """Build the system-matrix pipeline of a multi-patch scan."""
    options, single = settings.matrix, one_patch(scanner)
    if options.file is None:
        if settings.patches.files:
            raise InputError(
                "recon.patches.files adds to a first calibration. Name that with --system-matrix."
            )
        return _shifted_copies(
            scanner,
            settings,
            [_with_overscan(single, settings)],
            np.zeros((1, 3)),
            create_estimator,
            progress,
        )
    files = [options.file, *settings.patches.files]
    if len(files) > 1 and options.tracer_files:
        raise InputError("Give either recon.patches.files or recon.matrix.tracer_files, not both.")
    origins_m = [_calibrated_at(file, scanner, settings) for file in files]
    if any(origin is None for origin in origins_m):
        return MatrixMethod(
            scanner, settings, fourier_system(scanner, settings, progress), create_estimator, progress
        )
    sources = [settings.replace(matrix=options.replace(file=file)) for file in files]
    return _shifted_copies(scanner, settings, sources, np.array(origins_m), create_estimator, progress)


def _calibrated_at(file: Path, scanner: Scanner, settings: ReconSettings) -> Array | None:
    """Return the centre of the patch that a file calibrates, or None if it calibrates the whole sequence."""
    with open_calibration(file, settings.files, one_patch(scanner)) as stored:
        scan = with_periods_of(stored, scanner)
        if scan.scanner.periods == scanner.periods > 1 and not settings.patches.files:
            return None
        assert scan.calibration is not None
        if not scan.calibration.grid.has_scale:
            raise InputError(
                f"{file} has no field of view, so its patch cannot be moved. Add /calibration/fieldOfView."
            )
        offsets = scan.acquisition.offset_fields
        gradient = patches_of(scanner).gradient_t_per_m
        return np.zeros(3) if offsets is None else np.asarray(-offsets[0, 0] / gradient)


def _with_overscan(single: Scanner, settings: ReconSettings) -> ReconSettings:
    if settings.matrix.extent_m:
        return settings
    grid = simulated_grid(single, settings.matrix)
    scanned = [axis for axis in range(3) if grid.size[axis] > 1]
    counts = [grid.size[axis] + 2 * round((_OVERSCAN - 1) / 2 * grid.size[axis]) for axis in scanned]
    extent_m = [count * grid.pitch_m[axis] for count, axis in zip(counts, scanned, strict=True)]
    return settings.replace(matrix=settings.matrix.replace(voxels=counts, extent_m=extent_m))


def _shifted_copies(
    scanner: Scanner,
    settings: ReconSettings,
    sources: list[ReconSettings],
    origins_m: Array,
    create_estimator: EstimatorFactory,
    progress: Progress,
) -> Pipeline:
    centers_m, single = patch_centers(scanner), one_patch(scanner)
    nearest = np.linalg.norm(centers_m[:, None] - origins_m, axis=2).argmin(axis=1)
    matrices, grids = {}, {}
    for source in np.unique(nearest):
        with open_tracers(single, sources[source]) as tracers:
            matrices[source] = peak_matrix(single, sources[source], tracers, progress)
        for period in np.flatnonzero(nearest == source):
            grids[period] = moved(tracers[0].grid, centers_m[period])
    in_order = [grids[period] for period in sorted(grids)]
    if settings.matrix.file and not settings.patches.blend:
        return JointMethod(scanner, settings, matrices, nearest, in_order, create_estimator, progress)
    is_padded = settings.matrix.file is None and not settings.matrix.extent_m
    whole, placements = lay_out(scanner, in_order, is_padded)
    front_end = FrontEnd(scanner, settings.corrections)
    shape = scanner.receiver.channels, scanner.periods, len(front_end.band.bins)
    groups = []
    for source, peaks in matrices.items():
        periods, rows = np.flatnonzero(nearest == source), peaks.rows
        places = np.ravel_multi_index(
            (rows.channels, periods[:, None], rows.bins - front_end.band.first), shape
        )
        problem = Problem(peaks.matrix, grids[periods[0]].shape, peaks.noise, is_batch=True)
        groups.append(Group(problem, np.asarray(places), peaks.weights, [placements[n] for n in periods]))
    return PatchMethod(
        scanner, settings, whole, front_end.run, groups, create_estimator, progress, peaks.picked_hz
    )
