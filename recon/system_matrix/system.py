"""A system matrix together with the way from a frame to the vector that it explains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import psutil

from recon.arrays import Array
from recon.errors import InputError
from recon.frame import Frame
from recon.grid import Grid
from recon.timing import StageClock


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`matrix @ image.ravel()` models `measure(frame)`. The rows' weights are in both."""

    matrix: Array
    """(rows, voxels): complex64 from Fourier space, float32 from raw images. Tracers lie side by side."""
    grid: Grid
    measure: Callable[[Frame, StageClock], Array]
    """Gives a new (rows,) array of the matrix's type."""
    noise: Array | None = None
    """Each row's standard deviation in a frame, where the calibration's background frames tell it."""
    picked_hz: tuple[Array, ...] = ()
    noise_draws: Array | None = None
    """(count, rows), for real rows whose noise is not independent: what white noise at the ADC gives."""

    @property
    def image_shape(self) -> tuple[int, ...]:
        return image_shape(self.grid, self.matrix.shape[1] // self.grid.voxels)

    def real_matrix(self) -> Array:
        """The system for a real image. Its data is `measure(...).view(float32)`."""
        return real_rows(self.matrix)


def image_shape(grid: Grid, tracers: int) -> tuple[int, ...]:
    return grid.shape if tracers == 1 else (tracers, *grid.shape)


def real_rows(matrix: Array) -> Array:
    """Each complex row as its real part followed by its imaginary part."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(-1, matrix.shape[1])


def row_weights(matrix: Array, weighting: str, noise: Array | None) -> Array:
    """float32 (rows,). A row without signal gets 0, not infinity."""
    norms = np.linalg.norm(matrix, axis=1)
    if not np.isfinite(norms).all() or not norms.any():
        raise InputError(
            "The system matrix is zero, or not finite, in the chosen rows. Check the calibration, the band, "
            "and that its grid lies within the field of view."
        )
    if weighting == "none":
        return np.ones(len(matrix), np.float32)
    if weighting == "rows":
        scale, spread = 1.0, norms
    elif noise is None or not noise.any():
        raise InputError(
            "Noise weighting needs two or more differing background frames in the calibration. "
            "Use --weighting rows or none."
        )
    else:
        scale, spread = noise[noise > 0].min(), noise
    weights: Array = np.divide(scale, spread, out=np.zeros(len(matrix), np.float32), where=spread > 0)
    return weights


def check_room(rows: int, voxels: int) -> None:
    """For this many real rows. Building and factorising take about six copies of the matrix."""
    needed, available = 6 * 4 * rows * voxels, psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"A matrix of {rows:,} x {voxels:,} needs about {needed / 2**30:.1f} GB, and "
            f"{available / 2**30:.1f} GB are free. Use fewer rows (--snr, --max-freq, recon.matrix.peaks or "
            "recon.matrix.pixels), fewer voxels (recon.matrix.voxels), or image-pinv with "
            "recon.patches.voxels."
        )
