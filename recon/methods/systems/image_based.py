"""The image-based system matrix: its rows are pixels of the raw image.

A raw image does not depend on frequencies, sampling rate or trigger point, so the matrix may stem from
a scanner set up otherwise. Each side is gridded along its own path.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import Arrays, cached
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress, silent
from recon.core.timing import StageClock
from recon.matrix.columns import Columns
from recon.matrix.peak_picking import all_rows
from recon.matrix.system import LinearSystem, check_room, row_weights
from recon.methods.front_end import FrontEnd, correction_gains
from recon.methods.settings import ReconSettings
from recon.methods.systems.calibrated_phases import calibrated_phases
from recon.methods.systems.sources import open_tracers
from recon.scanner import Scanner
from recon.spectrum.gains import pass_band
from recon.xspace.geometry import field_of_view, raw_grid
from recon.xspace.raw_imager import RawImager

_CHUNK_VALUES = 2**22
_NOISE_FRAMES = 24


def image_system(scanner: Scanner, settings: ReconSettings, progress: Progress) -> LinearSystem:
    """Build the linear system whose rows are pixels of the raw image."""
    raw, corrections = raw_grid(scanner, settings.gridding), settings.corrections
    with open_tracers(scanner, settings) as tracers:
        front_end = FrontEnd(scanner, corrections, calibrated_phases(scanner, corrections, tracers[0]))
        grid = tracers[0].grid
        lattice = _lattice(scanner, settings, raw, grid)
        check_room(lattice.voxels, len(tracers) * grid.voxels)
        stored = []
        for columns in tracers:
            check_same_view(scanner, settings, columns)
            build = partial(_raw_images, columns, settings, lattice, progress)
            stored.append(cached("image-columns", [*raw_image_key(columns, settings), lattice], build))
    matrix = stored[0]["matrix"] if len(stored) == 1 else np.hstack([part["matrix"] for part in stored])
    weights = row_weights(matrix, settings.matrix.weighting, stored[0]["draws"].std(axis=0))
    matrix *= weights[:, None]
    imager = RawImager(scanner, settings.gridding, front_end.band, pixel_pickers(raw, lattice))

    def measure(frame: Frame, clock: StageClock) -> Array:
        pixels: Array = imager.run(front_end.run(frame, clock), frame.number, clock).reshape(-1) * weights
        return pixels

    return LinearSystem(matrix, grid, measure, noise_draws=stored[0]["draws"] * weights)


def check_same_view(scanner: Scanner, settings: ReconSettings, columns: Columns) -> None:
    """Raise `InputError` if the calibration and the scan cover different fields of view."""
    raw, own = (raw_grid(side, settings.gridding) for side in (scanner, columns.scanner))
    if not np.allclose([own.extent_m, own.center_m], [raw.extent_m, raw.center_m], rtol=0.01, atol=1e-4):
        raise InputError(
            f"{settings.matrix.file} covers {own.extent_m} m about {own.center_m}, and the scan "
            f"{raw.extent_m} m about {raw.center_m}. Calibrate with the same field of view."
        )


def raw_image_key(columns: Columns, settings: ReconSettings) -> list[object]:
    """Return the cache key of these columns' raw images."""
    used = settings.corrections.replace(
        trigger_shift_s=0, background=True, background_timing="mean", track_phase=False
    )
    return [*columns.cache_key, *columns.scanner.cache_key, used, settings.gridding]


def pixel_pickers(raw: Grid, lattice: Grid) -> list[Array]:
    """Build the matrices for x, y and z that pick the raw pixels nearest to the lattice."""
    return [
        np.eye(pixels)[((np.arange(count) + 0.5) * pixels / count).astype(int)]
        for pixels, count in zip(raw.size, lattice.size, strict=True)
    ]


def _lattice(scanner: Scanner, settings: ReconSettings, raw: Grid, voxels: Grid) -> Grid:
    wanted = settings.matrix.pixels or tuple(
        max(2, min(pixels, round(1.25 * count)))
        for pixels, count in zip(raw.size, voxels.size, strict=True)
        if pixels > 1
    )
    return field_of_view(scanner, wanted, "recon.matrix.pixels", per_width=0, most=0)


def _raw_images(columns: Columns, settings: ReconSettings, lattice: Grid, progress: Progress) -> Arrays:
    pickers = pixel_pickers(raw_grid(columns.scanner, settings.gridding), lattice)
    imager = ColumnImager(columns, settings, pickers)
    return {
        "matrix": imager.images(np.arange(columns.grid.voxels), progress).T,
        "draws": imager.noise_draws(),
    }


class ColumnImager:
    """Computes the raw image of each voxel's column, maps it by `then` along x, y and z, and flattens it."""

    def __init__(self, columns: Columns, settings: ReconSettings, then: Sequence[Array]) -> None:
        self._columns, scanner = columns, columns.scanner
        band = pass_band(scanner, settings.corrections)
        if len(np.setdiff1d(band.bins, columns.bins)):
            raise InputError(
                f"{settings.matrix.file} keeps only some frequencies of the band, so it gives no raw images. "
                "Use --method pinv."
            )
        self._gains = correction_gains(scanner, settings.corrections, band)[:, None].astype(np.complex64)
        self._imager = RawImager(scanner, settings.gridding, band, then)
        self._rows = all_rows(scanner, np.arange(scanner.receiver.channels), band.bins)
        self._shape = len(self._gains), scanner.periods, len(band.bins)
        self._steps = scanner.trajectory.steps

    def images(self, voxels: Array, progress: Progress, pixels: Array | slice = slice(None)) -> Array:
        """Return the raw images of these voxels, as (voxels, pixels)."""
        images = []
        chunk = max(1, _CHUNK_VALUES // (len(self._rows) * self._steps))
        for start in range(0, len(voxels), chunk):
            progress("Building the image-based matrix", start / len(voxels))
            some = voxels[start : start + chunk]
            spectra = [self._columns.spectra(self._rows, some, silent, step) for step in range(self._steps)]
            images += [self._image([part[:, n] for part in spectra])[pixels] for n in range(len(some))]
        return np.stack(images)

    def noise_draws(self) -> Array:
        """Return raw images of white noise at the ADC, as (count, pixels)."""
        generator, shape = np.random.default_rng(0), (self._steps, 2 * len(self._rows))
        white = (generator.standard_normal(shape, np.float32) for _ in range(_NOISE_FRAMES))
        return np.stack([self._image(list(frames.view(np.complex64))) for frames in white])

    def _image(self, spectra: list[Array]) -> Array:
        corrected = [spectrum.reshape(self._shape) * self._gains for spectrum in spectra]
        return self._imager.sweep(corrected).reshape(-1)
