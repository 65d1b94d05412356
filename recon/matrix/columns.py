"""Sources of system-matrix columns. A column is the spectrum of a unit sample at one voxel."""

from dataclasses import dataclass
from typing import Protocol

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.scanner import Scanner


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
