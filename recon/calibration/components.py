"""Read a full or partial calibration by frequency component."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.files import Scan
from recon.files.hdf5 import Fields, is_hdf5
from recon.files.mdf.matrix_writing import BLOCK_VALUES, SAMPLED_FIELD, MatrixLayout, stored_rows
from recon.files.pattern_file import describe_size
from recon.matrix.columns import Rows
from recon.methods.settings import ReconSettings
from recon.methods.systems.measured import MeasuredColumns
from recon.spectrum.background import BackgroundRuns
from recon.spectrum.settings import Corrections

STRONGEST_SNR = 1000.0
"""The nominal SNR of the strongest component where the noise is unknown."""


class Components:
    """The frequency components of a calibration scan between `low_hz` and `high_hz`."""

    def __init__(self, scan: Scan, low_hz: float | None = None, high_hz: float | None = None) -> None:
        assert scan.calibration is not None
        self.scan, self.calibration = scan, scan.calibration
        self.grid, self.voxels = scan.calibration.grid, scan.calibration.voxels
        self.steps = scan.scanner.trajectory.steps
        frequencies_hz = scan.bins * scan.scanner.bin_width_hz
        low_hz, high_hz = low_hz or 0.0, np.inf if high_hz is None else high_hz
        self.bins: Array = scan.bins[
            (frequencies_hz >= low_hz * (1 - 1e-9)) & (frequencies_hz <= high_hz * (1 + 1e-9))
        ]
        if not len(self.bins):
            raise InputError(
                f"{scan.path} holds {frequencies_hz[0]:g} to {frequencies_hz[-1]:g} Hz, and nothing in the "
                "band. Widen it with --min-freq and --max-freq."
            )
        self.rows = stored_rows(scan.scanner, self.bins)
        # The values are wanted as they are stored, whatever has been done about the receive chain.
        receiver = scan.scanner.receiver.replace(chain_corrected=scan.is_transfer_function_corrected)
        settings = ReconSettings(corrections=Corrections(receive_chain=False))
        self._columns = MeasuredColumns(scan, scan.scanner.as_designed.replace(receiver=receiver), settings)
        self._runs = BackgroundRuns(scan.is_background, scan.acquisition_order).runs

    @property
    def is_whole(self) -> bool:
        """Whether the calibration has every voxel of its grid."""
        return len(self.voxels) == self.grid.voxels

    def sampled(self) -> Array:
        """Return the voxels that were measured, even if the rest has since been recovered."""
        if is_hdf5(self.scan.path):
            with closing(Fields(self.scan.path)) as fields:
                if (stored := fields.array(SAMPLED_FIELD)) is not None:
                    return np.asarray(self.voxels[np.isin(self.voxels, stored)])
        return self.voxels

    def require_whole(self, purpose: str) -> None:
        """Raise `InputError`, naming `purpose`, if the calibration is partial."""
        if not self.is_whole:
            raise InputError(
                f"{self.scan.path} holds {len(self.voxels):,} positions of {describe_size(self.grid)}, and "
                f"{purpose} needs all. Fill in the rest with: fieldfree recover {self.scan.path} -o FULL.mdf"
            )

    def values(self, rows: Rows, progress: Progress = silent) -> Array:
        """Read background-corrected components as complex64 (rows, steps, measured positions)."""
        positions = np.arange(len(self.voxels))
        steps = [self._columns.spectra(rows, positions, progress, step) for step in range(self.steps)]
        return np.stack(steps, axis=1)

    def backgrounds(self, rows: Rows) -> Array:
        """Read the background spectra as (rows, background frames)."""
        runs = self._columns.background_spectra(rows) if self._runs else []
        return np.hstack([np.zeros((len(rows), 0), np.complex64), *runs])

    def noise(self, rows: Rows) -> Array | None:
        """Return each row's standard deviation in `values`, or None if it is unknown."""
        noise = self._columns.noise(rows)
        return None if noise is None else noise / np.sqrt(self.calibration.repeats.shape[1] / self.steps)

    def snr(self, progress: Progress = silent) -> Array:
        """Return each row's SNR: the file's own, else rms over noise, else relative to the strongest row."""
        snr = self._columns.snr(self.rows, progress) if self.has_snr else None
        if snr is None:
            strengths = np.zeros(len(self.rows))
            for block in self.blocks():
                progress("Ranking the components", block.start / len(self.rows))
                strengths[block] = np.linalg.norm(self.values(self.rows[block]), axis=(1, 2))
            snr = strengths * STRONGEST_SNR / (strengths.max() or 1.0)
        return snr

    @property
    def has_snr(self) -> bool:
        """Whether the file stores an SNR or has enough background frames to estimate one."""
        return self.calibration.snr is not None or sum(map(len, self._runs)) > 1

    def blocks(self, voxels: int = 0) -> Iterator[slice]:
        """Split `rows` into slices that fit in memory, both on this grid and on one of `voxels` voxels."""
        step = max(1, BLOCK_VALUES // (max(voxels, len(self.voxels)) * self.steps))
        return (slice(start, start + step) for start in range(0, len(self.rows), step))

    def layout(self, note: str, voxels: int | None = None) -> MatrixLayout:
        """Return the file layout of a full matrix that is derived from this one and keeps its backgrounds."""
        scan, count = self.scan, (voxels or self.grid.voxels) * self.steps
        # The derived frames have no acquisition times. Spread them out to keep the background runs apart.
        gaps = np.linspace(0, count, len(self._runs))
        times = np.r_[np.arange(count) + 0.5, np.repeat(gaps, [len(run) for run in self._runs])]
        return MatrixLayout(
            scan.scanner,
            self.grid,
            self.bins,
            np.arange(count // self.steps),
            self.calibration.method or "robot",
            backgrounds=len(times) - count,
            acquisition_order=np.argsort(np.argsort(times, kind="stable")) if self._runs else None,
            offset_fields=self._offsets_everywhere(),
            chain=scan.transfer_function,
            is_chain_corrected=scan.is_transfer_function_corrected,
            header={
                "settings_text": scan.settings_text or "",
                "notes": f"{scan.notes}\n{note}".strip(),
                "is_simulation": scan.is_simulation,
                "acquisition": scan.acquisition,
                "labels": scan.labels,
            },
        )

    def _offsets_everywhere(self) -> Array | None:
        offsets = self.calibration.offset_fields
        if offsets is None or self.is_whole:
            return offsets
        places = np.c_[np.indices(self.grid.shape).reshape(3, -1).T, np.ones(self.grid.voxels)]
        return np.asarray(places @ np.linalg.lstsq(places[self.voxels], offsets)[0]).round(12)
