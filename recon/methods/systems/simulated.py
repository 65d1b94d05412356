"""A model-based matrix, from the same physics as the simulated scanner."""

from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.files.receive_chain import measured_chain
from recon.matrix.columns import Rows
from recon.matrix.settings import MatrixSettings
from recon.methods.systems.point_spectra import PointSpectra
from recon.scanner import Receiver, Scanner
from recon.scanner.signal import SignalModel
from recon.xspace.geometry import field_of_view

_STRONGEST_SNR = 1000.0
_RANKING_VOXELS = 192
# Part of the cache key. Raise it when the same scanner comes to give other columns, if only by rounding.
_REVISION = 1


def simulated_grid(scanner: Scanner, settings: MatrixSettings) -> Grid:
    """Return the grid of a simulated matrix."""
    grid = field_of_view(scanner, settings.voxels, "recon.matrix.voxels", per_width=2.5, most=2500)
    scanned = [axis for axis in range(3) if grid.size[axis] > 1]
    if len(settings.extent_m) not in (0, len(scanned)):
        raise InputError(
            f"recon.matrix.extent_m needs one length for each of the {len(scanned)} scanned axes."
        )
    lengths = dict(zip(scanned, settings.extent_m, strict=False))
    x, y, z = (lengths.get(axis, grid.extent_m[axis]) for axis in range(3))
    return replace(grid, extent_m=(x, y, z), center_m=settings.center_m or grid.center_m)


class SimulatedColumns:
    """`Columns` simulated with the Langevin model."""

    def __init__(self, scanner: Scanner, settings: MatrixSettings, grid: Grid | None = None) -> None:
        if scanner.receiver.chain_corrected:
            bare = {
                name: Receiver.model_fields[name].default
                for name in ("chain_files", "high_pass_hz", "resonance_hz", "channel_chains")
            }
            scanner = scanner.replace(receiver=scanner.receiver.replace(**bare))
        self.scanner = scanner
        self.grid = grid or simulated_grid(scanner, settings)
        self.cache_key: tuple[object, ...] = (*scanner.cache_key, self.grid, _REVISION)
        self.default_peaks: int | None = self.grid.voxels
        model = SignalModel(
            scanner.replace(samples=scanner.period_samples, periods=1), measured_chain(scanner.receiver)
        )
        self._points = PointSpectra(model, self.grid)
        self.bins: Array = np.arange(scanner.period_samples // 2 + 1)

    def check_spectra_match(self, scanner: Scanner) -> None:
        """Do nothing: a simulated matrix always matches the scanner that it is made from."""

    def spectra(self, rows: Rows, voxels: Array, progress: Progress, step: int = 0) -> Array:
        """Simulate the spectra (rows, voxels) of a unit sample at each voxel."""
        return self._points.run(rows.channels, rows.bins, np.asarray(voxels), step, progress)

    def snr(self, rows: Rows, progress: Progress) -> Array:
        """Estimate each row's relative strength from a sample of voxels. The strongest counts as 1000."""
        count = min(_RANKING_VOXELS, self.grid.voxels)
        sample = np.random.default_rng(0).choice(self.grid.voxels, count, replace=False)
        spectra = self.spectra(rows, sample, lambda _, done: progress("Picking peaks", done))
        strength = np.linalg.norm(spectra, axis=1)
        return np.asarray(strength * _STRONGEST_SNR / max(strength.max(), 1e-30))

    def noise(self, rows: Rows) -> None:
        """Return None: a simulation has no noise, and an ADC's would be the same in every bin."""
