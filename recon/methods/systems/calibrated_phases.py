"""Read from a measured matrix the phases that frames must be brought to, for phase tracking."""

import numpy as np

from recon.core.progress import silent
from recon.matrix.columns import Columns, Rows
from recon.matrix.regridding import RegriddedColumns
from recon.methods.systems.measured import MeasuredColumns
from recon.scanner import Scanner
from recon.scanner.drives import drives_of
from recon.spectrum.phase_fit import HARMONICS
from recon.spectrum.phase_meter import CalibratedPhases
from recon.spectrum.settings import Corrections

_VOXELS = 256
_LEAST_COHERENCE = 0.9


def calibrated_phases(
    scanner: Scanner, corrections: Corrections, columns: Columns
) -> CalibratedPhases | None:
    """Return a calibration's phases, or None if they are not needed or do not apply to this scanner.

    They do not apply if it lacks the drive frequencies, or was taken with other timing or chain correction.
    """
    drives = drives_of(scanner)
    columns = columns.original if isinstance(columns, RegriddedColumns) else columns
    if not (corrections.track_phase and drives and isinstance(columns, MeasuredColumns)):
        return None
    scan, own = columns.scan, columns.scan.scanner
    bins = np.round(drives.frequencies_hz[:, None] / scanner.bin_width_hz) * np.arange(1, HARMONICS + 1)
    is_held, own_drives = np.isin(bins, columns.bins), drives_of(own)
    is_alike = (
        own_drives is not None
        and own_drives.frequencies_hz.shape == drives.frequencies_hz.shape
        and np.allclose(own_drives.frequencies_hz, drives.frequencies_hz)
        and not (np.abs(own_drives.phases_rad - drives.phases_rad) > 1e-6).any()
        and np.isclose(own.bin_width_hz, scanner.bin_width_hz)
        and (own.trigger_s, own.receiver.channels) == (scanner.trigger_s, scanner.receiver.channels)
        and scan.is_transfer_function_corrected == scanner.receiver.chain_corrected
    )
    if not (is_alike and is_held[:, 0].all()):
        return None
    shape = scanner.receiver.channels, *bins.shape
    held = np.broadcast_to(is_held, shape)
    channels = np.nonzero(held)[0]
    rows = Rows(channels, np.zeros_like(channels), np.broadcast_to(bins, shape)[held].astype(int))
    # The matrix matches frames after their trigger shift has been undone.
    unshift = np.exp(2j * np.pi * rows.bins * scanner.bin_width_hz * corrections.trigger_shift_s)[:, None]
    count = columns.grid.voxels
    voxels = np.sort(np.random.default_rng(0).choice(count, min(count, _VOXELS), replace=False))
    spectra = columns.spectra(rows, voxels, silent) * unshift
    # A harmonic has one phase in all voxels, but for its sign, which squaring removes.
    squares, power, feedthrough = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape, complex)
    squares[held], power[held] = (spectra**2).sum(axis=1), (np.abs(spectra) ** 2).sum(axis=1)
    has_phase = np.abs(squares).sum(axis=(0, 2)) > _LEAST_COHERENCE * power.sum(axis=(0, 2))
    if scan.is_background.any() and not scan.is_background_corrected:
        empty = np.hstack(columns.background_spectra(rows)) * unshift
        feedthrough[held] = empty.mean(axis=1) * 2 / own.period_samples
    return CalibratedPhases(feedthrough[..., 0], np.angle(squares) / 2, has_phase)
