"""Multi-patch scans. An offset field only shifts a patch, so one patch's matrix serves them all."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sparse

from recon.arrays import Array, Image
from recon.corrections.front_end import FrontEnd
from recon.errors import InputError
from recon.files import open_calibration
from recon.files.inputs import MAXIMUM_VOXELS
from recon.frame import Frame
from recon.grid import Grid
from recon.gridding.separable import linear_interpolation
from recon.methods.matrix_method import MatrixMethod
from recon.methods.registry import prepare
from recon.patches.merging import Merger, fade, separable
from recon.patches.method import Group, PatchMethod
from recon.patches.trajectory import one_patch, patch_centers, patches_of
from recon.pipeline import Pipeline
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.solvers.estimators import Problem
from recon.system_matrix.columns import open_tracers
from recon.system_matrix.fourier import fourier_system, peak_matrix
from recon.system_matrix.simulated import simulated_grid
from recon.timing import StageClock

# A simulated matrix reaches this far past the drive's view, to take up the neighbours' tracer.
_OVERSCAN = 1.4
# The weight of voxels that the field-free point never reaches: they count only where no other patch is.
_OVERSCAN_WEIGHT = 1e-4


def multi_patch(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    if settings.method in ("xspace", "deconvolution"):
        return _PatchByPatch(scanner, settings, progress)
    options, single = settings.matrix, one_patch(scanner)
    if options.file is None:
        if settings.patches.files:
            raise InputError(
                "recon.patches.files adds to a first calibration. Name that with --system-matrix."
            )
        return _shifted_copies(
            scanner, settings, [_with_overscan(single, settings)], np.zeros((1, 3)), progress
        )
    files = [options.file, *settings.patches.files]
    if len(files) > 1 and options.tracer_files:
        raise InputError("Give either recon.patches.files or recon.matrix.tracer_files, not both.")
    origins_m = [_calibrated_at(file, scanner, settings) for file in files]
    if any(origin is None for origin in origins_m):
        return MatrixMethod(scanner, settings, fourier_system(scanner, settings, progress), progress)
    sources = [settings.replace(matrix=options.replace(file=file)) for file in files]
    return _shifted_copies(scanner, settings, sources, np.array(origins_m), progress)


def _calibrated_at(file: Path, scanner: Scanner, settings: ReconSettings) -> Array | None:
    """The centre of the patch that a file calibrates; None if it calibrates the whole sequence."""
    with open_calibration(file, settings.files, one_patch(scanner)) as scan:
        if scan.scanner.periods == scanner.periods > 1 and not settings.patches.files:
            return None
        assert scan.calibration is not None
        if not scan.calibration.grid.has_scale:
            raise InputError(
                f"{file} gives no field of view, so its patch cannot be shifted. Add /calibration/fieldOfView."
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
    progress: Progress,
) -> PatchMethod:
    centers_m, single = patch_centers(scanner), one_patch(scanner)
    nearest = np.linalg.norm(centers_m[:, None] - origins_m, axis=2).argmin(axis=1)
    matrices, grids = {}, {}
    for source in np.unique(nearest):
        with open_tracers(single, sources[source]) as tracers:
            matrices[source] = peak_matrix(single, sources[source], tracers, progress)
        for period in np.flatnonzero(nearest == source):
            grids[period] = _moved(tracers[0].grid, centers_m[period] - origins_m[source])
    is_padded = settings.matrix.file is None and not settings.matrix.extent_m
    whole, placements = _lay_out(scanner, [grids[period] for period in sorted(grids)], is_padded)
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
    return PatchMethod(scanner, settings, whole, front_end.run, groups, progress, peaks.picked_hz)


class _PatchByPatch(Pipeline):
    """For the methods without a matrix: one patch's pipeline takes the periods in turn."""

    def __init__(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> None:
        self._single = prepare(one_patch(scanner), settings, progress)
        grids = [_moved(self._single.grid, center) for center in patch_centers(scanner)]
        whole, placements = _lay_out(scanner, grids, is_padded=False)
        super().__init__(scanner, whole)
        self._merger = Merger(placements)

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        images, length = [], self.scanner.period_samples
        for start in range(0, self.scanner.samples, length):
            span = np.s_[:, start : start + length]
            background = None if frame.background is None else frame.background[span]
            period = replace(frame, samples=frame.samples[span], background=background)
            images.append(self._single.reconstruct(period, clock))
        image = self._merger.run(np.reshape(images, (1, -1)))
        clock.lap("merging")
        return image.reshape(self.grid.shape)


def _moved(grid: Grid, shift_m: Array) -> Grid:
    return replace(grid, center_m=tuple((grid.center_m + shift_m).tolist()))


def _lay_out(scanner: Scanner, grids: Sequence[Grid], is_padded: bool) -> tuple[Grid, list[sparse.coo_array]]:
    """The grid that holds all patches, less the overscan if `is_padded`, and their placements in it."""
    centers_m, view_m = patch_centers(scanner), patches_of(scanner).figure().extent_m
    axes, maps = [], []
    for axis in range(3):
        own = [grid.coordinates(axis) for grid in grids]
        low, high = min(places[0] for places in own), max(places[-1] for places in own)
        # Slices that an offset field stacks are as thick as they lie apart.
        gaps = np.diff(np.unique(np.round([places[0] for places in own], 7)))
        pitch = gaps.min() if len(own[0]) == 1 and len(gaps) else grids[0].pitch_m[axis]
        if is_padded and view_m[axis]:
            margin = (grids[0].extent_m[axis] - view_m[axis]) / 2
            low, high = low + margin, high - margin
        count = round((high - low) / pitch) + 1 if pitch else 1
        axes.append((count, float(count * pitch), float(low + high) / 2))
        maps.append(list(zip(own, centers_m[:, axis], strict=True)))
    size, extent_m, center_m = zip(*axes, strict=True)
    if math.prod(size) > MAXIMUM_VOXELS:
        raise InputError(f"The patches span {list(size)} voxels. Check that the offset fields are in tesla.")
    whole = Grid(size, extent_m, center_m)
    return whole, [
        separable([_placement(whole, axis, *maps[axis][patch], view_m[axis]) for axis in range(3)])
        for patch in range(len(grids))
    ]


def _placement(whole: Grid, axis: int, own_m: Array, center_m: float, view_m: float) -> Array:
    """(voxels of the whole, voxels of the patch) along one axis."""
    wanted_m, pitch = whole.coordinates(axis), whole.pitch_m[axis]
    if len(own_m) == 1:
        return np.eye(len(wanted_m))[:, [np.abs(wanted_m - own_m[0]).argmin()]]
    half_m = (own_m[-1] - own_m[0] + pitch) / 2
    depth = np.minimum(wanted_m - own_m[0], own_m[-1] - wanted_m) + pitch / 2
    reached = np.minimum(depth, view_m / 2 - np.abs(wanted_m - center_m)) if view_m else depth
    weights = fade(reached / min(half_m, view_m / 2 or half_m) * 2) + _OVERSCAN_WEIGHT * fade(depth / half_m)
    return np.asarray(linear_interpolation(own_m, wanted_m) * weights[:, None])
