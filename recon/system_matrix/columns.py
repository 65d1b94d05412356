"""Sources of system-matrix columns. A column is the spectrum of a unit sample at one voxel."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.files import open_calibration
from recon.grid import Grid
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings


@dataclass(frozen=True, eq=False)
class Rows:
    """A selection of frequency components, as three index arrays of one length. Bins count from DC."""

    channels: Array
    periods: Array
    bins: Array

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, which: Array | slice) -> "Rows":
        return Rows(self.channels[which], self.periods[which], self.bins[which])


class Columns(Protocol):
    """A source of system-matrix columns, measured or simulated."""

    scanner: Scanner
    """The scanner that the columns belong to, with the receive chain that is still to be divided out."""
    grid: Grid
    bins: Array
    """The available frequency bins."""
    cache_key: tuple[object, ...]
    default_peaks: int | None

    def check_spectra_match(self, scanner: Scanner) -> None:
        """Raise `InputError` if the columns do not fit this scanner's spectra."""

    def spectra(self, rows: Rows, voxels: Array, progress: Progress, step: int = 0) -> Array:
        """Return complex64 (rows, voxels): the rfft of the tapered ADC volts, less the background."""

    def snr(self, rows: Rows, progress: Progress) -> Array | None:
        """Return each row's signal-to-noise ratio, or None if it is unknown."""
        ...

    def noise(self, rows: Rows) -> Array | None:
        """Return each row's noise standard deviation in volts, scaled as by rfft, or None if unknown."""


@contextmanager
def open_columns(scanner: Scanner, settings: ReconSettings) -> Iterator[Columns]:
    """Open the measured matrix that the settings name, or else a simulated one."""
    if settings.matrix.file is None:
        from recon.system_matrix.simulated import SimulatedColumns

        yield SimulatedColumns(scanner, settings.matrix)
    else:
        from recon.system_matrix.measured import MeasuredColumns

        with open_calibration(settings.matrix.file, settings.files, scanner) as scan:
            columns = MeasuredColumns(scan, scanner, settings)
            if (count := len(columns.calibration.voxels)) < columns.grid.voxels:
                raise InputError(
                    f"{scan.path} holds {count} of {columns.grid.voxels} positions. "
                    f"Fill in the rest with: fieldfree recover {scan.path} -o FULL.mdf"
                )
            yield columns


@contextmanager
def open_tracers(scanner: Scanner, settings: ReconSettings) -> Iterator[list[Columns]]:
    """Open the columns of each tracer, and check that all share one grid."""
    options = settings.matrix
    if options.tracer_particles if options.file else options.tracer_files:
        raise InputError(
            "Measured and simulated matrices have no common scale. Give --system-matrix with "
            "recon.matrix.tracer_files, or recon.matrix.tracer_particles alone."
        )
    with ExitStack() as stack:
        first = stack.enter_context(open_columns(scanner, settings))
        tracers, grid = [first], first.grid
        for file in options.tracer_files:
            columns = stack.enter_context(
                open_columns(scanner, settings.replace(matrix=options.replace(file=file)))
            )
            own = columns.grid
            if own.size != grid.size or not np.allclose(
                [own.extent_m, own.center_m], [grid.extent_m, grid.center_m], rtol=0.01, atol=1e-5
            ):
                raise InputError(
                    f"{file} has {own.size} voxels over {own.extent_m} m about {own.center_m}, and "
                    f"{options.file} has {grid.size} over {grid.extent_m} m about {grid.center_m}. "
                    "Calibrate every tracer on the same grid."
                )
            tracers.append(columns)
        for particles in options.tracer_particles:
            same_grid = settings.replace(matrix=options.replace(voxels=grid.size))
            tracers.append(stack.enter_context(open_columns(scanner.replace(particles=particles), same_grid)))
        yield tracers
