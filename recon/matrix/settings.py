"""The `[recon.matrix]` table."""

from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from recon.core.arrays import Vector3
from recon.core.model import Count, FilePath, Model, setting
from recon.scanner.particles import Particles


class MatrixSettings(Model):
    """Settings of the system matrix: its source, grid, rows and weighting."""

    file: FilePath | None = setting(None, "A measured calibration. If left out, the matrix is simulated.")
    tracer_files: tuple[FilePath, ...] = setting(
        (), "Calibrations of further tracers, on the same grid. Each gets an image of its own.", max_length=7
    )
    tracer_particles: tuple[Particles, ...] = setting(
        (), "Simulated: further tracers, each a table like scanner.particles.", max_length=7
    )
    drift_correction: bool = setting(
        True, "Measured: interpolate its background in time, not just average it."
    )
    regrid: bool = setting(
        False,
        "Measured: crop and interpolate it to voxels, extent_m and center_m. Giving one of them by --set "
        "turns this on.",
    )
    voxels: tuple[Count, ...] = setting(
        (),
        "Simulated or regridded: voxels along x, y and z. Empty picks them from the particles' resolution, "
        "or keeps the measured pitch.",
        max_length=3,
    )
    extent_m: tuple[PositiveFloat, ...] = setting(
        (),
        "Simulated or regridded: its field of view along the scanned axes. Empty is the trajectory's, or the "
        "measured one.",
        max_length=3,
    )
    center_m: Vector3 | None = setting(
        None, "Simulated or regridded: its centre. If left out, the trajectory's, or the measured one."
    )
    snr: float = setting(
        0.0, "Fourier: least SNR of a row. For a simulated matrix the strongest row counts as 1000.", ge=0
    )
    channels: tuple[PositiveInt, ...] = setting((), "Fourier: the channels to use, from 1. Empty is all.")
    mixing_order: int | None = setting(None, "Fourier: the highest |mx| + |my| + |mz| to use.", ge=1, le=100)
    peaks: int | None = setting(
        None,
        "Fourier: keep this many of the best frequencies; each is two real rows. If left out, all of a "
        "measured matrix, and as many as there are voxels of a simulated one.",
        ge=1,
    )
    pixels: tuple[Count, ...] = setting(
        (), "Image-based: how many raw pixels along x, y and z become rows.", max_length=3
    )
    weighting: Literal["none", "rows", "noise"] = setting(
        "none", "Scale each row to unit norm, or by its noise in the background frames."
    )
