"""Open the columns that the settings name: a calibration file, or the model."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from recon.core.errors import InputError
from recon.files import open_calibration
from recon.files.period_averaging import with_periods_of
from recon.matrix.columns import Columns
from recon.matrix.regridding import RegriddedColumns, chosen_grid
from recon.methods.chain_in_force import warn_of_guard_on_matrix
from recon.methods.settings import ReconSettings
from recon.methods.systems.measured import MeasuredColumns
from recon.methods.systems.simulated import SimulatedColumns
from recon.scanner import Scanner


@contextmanager
def open_columns(scanner: Scanner, settings: ReconSettings, as_stored: bool = False) -> Iterator[Columns]:
    """Open the measured matrix that the settings name, or else a simulated one.

    A measured one is fitted to the scanner's periods and focus field, and regridded if the settings ask for
    that. `as_stored` leaves all this out, for a spectrometer's file, whose columns are fields and not places.
    """
    if settings.matrix.file is None:
        yield SimulatedColumns(scanner, settings.matrix)
    else:
        with open_calibration(settings.matrix.file, settings.files, scanner) as scan:
            averaged = scan if as_stored else with_periods_of(scan, scanner)
            columns = MeasuredColumns(averaged, scanner, settings)
            if (count := len(columns.calibration.voxels)) < columns.grid.voxels:
                raise InputError(
                    f"{scan.path} holds {count} of {columns.grid.voxels} positions. "
                    f"Fill in the rest with: fieldfree recover {scan.path} -o FULL.mdf"
                )
            if columns.scanner.receiver.channels == scanner.receiver.channels:
                warn_of_guard_on_matrix(scanner, columns.scanner, settings.corrections)
            if not as_stored:
                columns.move_to(scanner)
            if settings.matrix.regrid and not as_stored:
                yield RegriddedColumns(columns, chosen_grid(columns.grid, settings.matrix))
            else:
                yield columns


@contextmanager
def open_tracers(
    scanner: Scanner, settings: ReconSettings, as_stored: bool = False
) -> Iterator[list[Columns]]:
    """Open the columns of each tracer, and check that all share one grid."""
    options = settings.matrix
    if options.tracer_particles if options.file else options.tracer_files:
        raise InputError(
            "Measured and simulated matrices have no common scale. Give --system-matrix with "
            "recon.matrix.tracer_files, or recon.matrix.tracer_particles alone."
        )
    with ExitStack() as stack:
        first = stack.enter_context(open_columns(scanner, settings, as_stored))
        tracers, grid = [first], first.grid
        for file in options.tracer_files:
            columns = stack.enter_context(
                open_columns(scanner, settings.replace(matrix=options.replace(file=file)), as_stored)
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
