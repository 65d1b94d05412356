"""Where a matrix's columns come from: the spectrum of a unit sample at each voxel."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from recon.arrays import Array
from recon.files import open_calibration
from recon.grid import Grid
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings


@dataclass(frozen=True, eq=False)
class Rows:
    """Places in a spectrum, as three index arrays of one length. Bins count from DC."""

    channels: Array
    periods: Array
    bins: Array

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, which: Array | slice) -> "Rows":
        return Rows(self.channels[which], self.periods[which], self.bins[which])


class Columns(Protocol):
    scanner: Scanner
    """The scanner that they stem from, with the receive chain that is still to be divided out."""
    grid: Grid
    bins: Array
    """The bins that there are."""
    cache_key: tuple[object, ...]
    default_peaks: int | None

    def check_spectra_match(self, scanner: Scanner) -> None:
        """Refuse a scanner whose spectra these columns do not explain."""

    def spectra(self, rows: Rows, voxels: Array, progress: Progress, step: int = 0) -> Array:
        """complex64 (rows, voxels): the ADC's volts as by rfft, tapered, less the background."""

    def snr(self, rows: Rows, progress: Progress) -> Array | None: ...

    def noise(self, rows: Rows) -> Array | None:
        """Each row's standard deviation, in volts as by rfft."""


@contextmanager
def open_columns(scanner: Scanner, settings: ReconSettings) -> Iterator[Columns]:
    if settings.matrix.file is None:
        from recon.system_matrix.simulated import SimulatedColumns

        yield SimulatedColumns(scanner, settings.matrix)
    else:
        from recon.system_matrix.measured import MeasuredColumns

        with open_calibration(settings.matrix.file, settings.files, scanner) as scan:
            yield MeasuredColumns(scan, scanner, settings)
