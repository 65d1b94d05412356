"""A system matrix, with the function that turns a frame into its measurement vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.timing import StageClock
from recon.matrix.inversion.memory import check_free
from recon.matrix.inversion.operators import spans


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A linear system in which `matrix @ image.ravel()` models `measure(frame)`. Both include row weights."""

    matrix: Array
    """(rows, voxels): complex64 from Fourier space, float32 from raw images. Tracers lie side by side."""
    grid: Grid
    measure: Callable[[Frame, StageClock], Array]
    """Gives a new (rows,) array of the matrix's type."""
    noise: Array | None = None
    """Each row's standard deviation in a frame, where the calibration's background frames tell it."""
    picked_hz: tuple[Array, ...] = ()
    noise_draws: Array | None = None
    """(count, rows) responses to white noise at the ADC, for real rows whose noise is correlated."""
    measure_block: Callable[[Sequence[Frame], StageClock], Array] | None = None
    """Gives (frames, rows) with the same values, where that is faster than `measure` for each frame."""

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of an image: (z, y, x), or (tracers, z, y, x) for several tracers."""
        return image_shape(self.grid, self.matrix.shape[1] // self.grid.voxels)

    def real_matrix(self) -> Array:
        """Return the matrix with real rows, for a real image. Its data are `measure(...).view(float32)`."""
        return real_rows(self.matrix)


def image_shape(grid: Grid, tracers: int) -> tuple[int, ...]:
    """Return (z, y, x) for one tracer, or (tracers, z, y, x) for several."""
    return grid.shape if tracers == 1 else (tracers, *grid.shape)


def real_rows(matrix: Array) -> Array:
    """Split each complex row into its real part followed by its imaginary part."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(-1, matrix.shape[1])


def row_weights(matrix: Array, weighting: str, noise: Array | None) -> Array:
    """Return the float32 weight of each row. A row without signal gets 0, not infinity."""
    # In parts, because the norm makes two copies of what it is given.
    norms = np.concatenate([np.linalg.norm(matrix[rows], axis=1) for rows in spans(len(matrix), 16)])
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
    """Raise `InputError` if a matrix of this many real rows would not fit in memory.

    Building and factorising it take about six copies.
    """
    check_free(
        6 * 4 * rows * voxels,
        f"A matrix of {rows:,} x {voxels:,}",
        "Use fewer rows (--snr, --max-freq, recon.matrix.peaks or recon.matrix.pixels), fewer voxels "
        "(recon.matrix.voxels), or image-pinv with recon.patches.voxels.",
    )
