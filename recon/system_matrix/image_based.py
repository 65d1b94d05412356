"""The image-based system matrix: its rows are pixels of the raw image.

A raw image does not depend on frequencies, sampling rate or trigger point, so the matrix may stem from
a scanner set up otherwise. Each side is gridded along its own path.
"""

import numpy as np

from recon.arrays import Array
from recon.cache import Arrays, cached
from recon.corrections.front_end import FrontEnd
from recon.corrections.gains import correction_gains, pass_band
from recon.errors import InputError
from recon.frame import Frame
from recon.grid import Grid
from recon.gridding.geometry import field_of_view, raw_grid
from recon.gridding.raw_imager import RawImager
from recon.progress import Progress, silent
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.system_matrix.columns import Columns, open_columns
from recon.system_matrix.peak_picking import all_rows
from recon.system_matrix.system import LinearSystem, check_room, row_weights
from recon.timing import StageClock

_CHUNK_VALUES = 2**22
_NOISE_FRAMES = 24


def image_system(scanner: Scanner, settings: ReconSettings, progress: Progress) -> LinearSystem:
    front_end = FrontEnd(scanner, settings.corrections)
    raw = raw_grid(scanner, settings.gridding)
    with open_columns(scanner, settings) as columns:
        own = raw_grid(columns.scanner, settings.gridding)
        if not np.allclose([own.extent_m, own.center_m], [raw.extent_m, raw.center_m], rtol=0.01, atol=1e-4):
            raise InputError(
                f"{settings.matrix.file} covers {own.extent_m} m about {own.center_m}, and the scan "
                f"{raw.extent_m} m about {raw.center_m}. Calibrate with the same field of view."
            )
        lattice = _lattice(scanner, settings, raw, columns.grid)
        check_room(lattice.voxels, columns.grid.voxels)
        used = settings.corrections.replace(trigger_shift_s=0, background=True, background_timing="mean")
        key = [*columns.cache_key, *columns.scanner.cache_key, used, settings.gridding, lattice]
        stored = cached("image-matrix", key, lambda: _raw_images(columns, settings, lattice, progress))
    matrix = stored["matrix"]
    weights = row_weights(matrix, settings.matrix.weighting, stored["noise"])
    matrix *= weights[:, None]
    imager = RawImager(scanner, settings.gridding, front_end.band, pixel_pickers(raw, lattice))

    def measure(frame: Frame, clock: StageClock) -> Array:
        pixels: Array = imager.run(front_end.run(frame, clock), frame.number, clock).reshape(-1) * weights
        return pixels

    return LinearSystem(matrix, columns.grid, measure)


def pixel_pickers(raw: Grid, lattice: Grid) -> list[Array]:
    """For x, y and z, the matrix that picks the raw pixels nearest to the lattice."""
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
    scanner, voxels = columns.scanner, columns.grid.voxels
    band = pass_band(scanner, settings.corrections)
    if len(np.setdiff1d(band.bins, columns.bins)):
        raise InputError(
            f"{settings.matrix.file} keeps only some frequencies of the band, so it gives no raw images. "
            "Use --method pinv."
        )
    gains = correction_gains(scanner, settings.corrections, band)[:, None].astype(np.complex64)
    imager = RawImager(
        scanner, settings.gridding, band, pixel_pickers(raw_grid(scanner, settings.gridding), lattice)
    )
    rows = all_rows(scanner, np.arange(scanner.receiver.channels), band.bins)
    shape, steps = (len(gains), scanner.periods, len(band.bins)), scanner.trajectory.steps

    def image(spectra: list[Array]) -> Array:
        return imager.sweep([spectrum.reshape(shape) * gains for spectrum in spectra]).reshape(-1)

    images = np.empty((voxels, lattice.voxels), np.float32)
    chunk = max(1, _CHUNK_VALUES // (len(rows) * steps))
    for start in range(0, voxels, chunk):
        progress("Building the image-based matrix", start / voxels)
        some = np.arange(start, min(start + chunk, voxels))
        spectra = [columns.spectra(rows, some, silent, step) for step in range(steps)]
        for index, voxel in enumerate(some):
            images[voxel] = image([spectrum[:, index] for spectrum in spectra])
    # How white noise at the ADC spreads over the pixels.
    generator = np.random.default_rng(0)
    white = (generator.standard_normal((steps, 2 * len(rows)), np.float32) for _ in range(_NOISE_FRAMES))
    noise = np.std([image(list(frames.view(np.complex64))) for frames in white], axis=0)
    return {"matrix": images.T, "noise": noise}
