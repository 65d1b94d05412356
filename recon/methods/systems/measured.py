"""A matrix from a calibration scan."""

from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.core.timing import StageClock
from recon.files import Scan
from recon.files.focus_fields import focus_field_difference_t
from recon.files.matching import check_same_scanner
from recon.matrix.columns import Rows
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.patched_lissajous import PatchedLissajous
from recon.spectrum.background import BackgroundRuns, warn_of_missing_steps
from recon.spectrum.band import Band, BandTransform

_CHUNK_VALUES = 2**25


class MeasuredColumns:
    """`Columns` read from a calibration file."""

    def __init__(self, scan: Scan, scanner: Scanner, settings: ReconSettings) -> None:
        assert scan.calibration is not None
        self.scan, self.calibration = scan, scan.calibration
        self.grid = scan.calibration.grid
        self.scanner = with_matching_chain(scan, scanner, settings.corrections.receive_chain)
        self.bins = scan.bins
        self.cache_key: tuple[object, ...] = (
            scan.path,
            settings.files,
            scan.scanner.receiver.gains,
            settings.matrix.drift_correction,
            self.scanner.trajectory.steps,
            scan.scanner.periods,
        )
        self.default_peaks: int | None = None
        self._timing = "interpolated" if settings.matrix.drift_correction else "mean"
        self._backgrounds = BackgroundRuns(scan.is_background, scan.acquisition_order)
        # Like the frames of a position, those of a background run go through the steps in order.
        steps, step_of = self.scanner.trajectory.steps, np.full(scan.frame_count, -1)
        for run in self._backgrounds.runs:
            step_of[run] = np.arange(len(run)) % steps
        self._by_step = [self._backgrounds.only(step_of == step) for step in range(step_of.max() + 1)]
        if self._by_step and not scan.is_background_corrected:
            warn_of_missing_steps(f"The background in {scan.path}", len(self._by_step), steps)

    def move_to(self, scanner: Scanner) -> None:
        """Move the grid to the scanner's focus field, by -(its offset - the matrix's offset) / gradient."""
        trajectory = scanner.trajectory
        if isinstance(trajectory, Lissajous):
            offsets_t = np.array([trajectory.offset_t])
        elif isinstance(trajectory, PatchedLissajous):
            offsets_t = np.array(trajectory.offsets_t)
        else:
            return
        difference_t = focus_field_difference_t(offsets_t, self.scan)
        if not difference_t.any():
            return
        center_m = self.grid.center_m - difference_t / trajectory.gradient_t_per_m
        self.grid = replace(self.grid, center_m=tuple(center_m.tolist()))
        if isinstance(own := self.scanner.trajectory, Lissajous):
            # The path moves along, so that the columns' raw images lie where the scan's do.
            self.scanner = self.scanner.replace(trajectory=own.replace(offset_t=offsets_t[0].tolist()))

    def check_spectra_match(self, scanner: Scanner) -> None:
        """Raise `InputError` if the calibration was measured with other scanner settings."""
        check_same_scanner(scanner, self.scan)

    def spectra(self, rows: Rows, voxels: Array, progress: Progress, step: int = 0) -> Array:
        """Return the background-corrected spectra (rows, voxels), averaged over each position's frames.

        With a rotating slice, a position's frames run through the steps in order.
        """
        repeats, steps = self.calibration.repeats[voxels], self.scanner.trajectory.steps
        if repeats.shape[1] % steps:
            raise InputError(
                f"{self.scan.path} has {repeats.shape[1]} frames at each position, but a sweep has {steps}. "
                "Calibrate with whole sweeps."
            )
        first, *others = repeats[:, step::steps].T
        total = self._less_background(rows, first, step, progress)
        for frames in others:
            total += self._less_background(rows, frames, step, progress)
        total /= 1 + len(others)
        return total

    def _less_background(self, rows: Rows, frames: Array, step: int, progress: Progress) -> Array:
        spectra = self._read(rows, frames, progress)
        if self._backgrounds.runs and not self.scan.is_background_corrected:
            own = self._by_step[step] if step < len(self._by_step) else self._backgrounds
            means = np.stack([run.mean(axis=1) for run in self._run_spectra(rows, own.runs)], axis=1)
            shares = [own.weights(time, self._timing) for time in self.scan.acquisition_order[frames]]
            spectra -= means @ np.array(shares, np.float32).T
        return spectra

    def snr(self, rows: Rows, progress: Progress) -> Array | None:
        """Return each row's SNR: the file's own, or else the row's rms over its noise. None if unknown."""
        if self.calibration.snr is not None:
            stored: Array = self.calibration.snr[
                rows.periods, rows.channels, np.searchsorted(self.bins, rows.bins)
            ]
            return stored
        noise = self.noise(rows)
        if noise is None:
            return None
        strengths, step = np.empty(len(rows)), max(1, _CHUNK_VALUES // self.grid.voxels)
        for start in range(0, len(rows), step):
            progress("Estimating the SNR", start / len(rows))
            spectra = self.spectra(rows[start : start + step], np.arange(self.grid.voxels), silent)
            strengths[start : start + step] = np.linalg.norm(spectra, axis=1) / np.sqrt(self.grid.voxels)
        return np.asarray(strengths / np.maximum(noise, 1e-30))

    def noise(self, rows: Rows) -> Array | None:
        """Estimate each row's noise from the background frames, or return None if no step has two."""
        # Frames of different steps differ by the bore's dirt, which is no noise.
        groups = [run for own in self._by_step for run in own.runs]
        if all(len(run) == 1 for run in groups):
            groups = [np.concatenate(own.runs) for own in self._by_step]
        if all(len(run) == 1 for run in groups):
            return None
        runs = self._run_spectra(rows, groups)
        # Use the spread within runs only: differences between runs are drift, which is subtracted.
        energy = sum(run.var(axis=1) * run.shape[1] for run in runs)
        return np.asarray(np.sqrt(energy / sum(run.shape[1] - 1 for run in runs)))

    def background_spectra(self, rows: Rows) -> list[Array]:
        """Read the spectra (rows, frames) of each run of background frames."""
        return self._run_spectra(rows, self._backgrounds.runs)

    def _run_spectra(self, rows: Rows, runs: list[Array]) -> list[Array]:
        spectra = self._read(rows, np.concatenate(runs), silent)
        return np.split(spectra, np.cumsum([len(run) for run in runs])[:-1], axis=1)

    def _read(self, rows: Rows, frames: Array, progress: Progress) -> Array:
        if self.scanner.is_periodic or getattr(self.scan, "is_tapered", False):
            return self.scan.spectra(rows.periods, rows.channels, rows.bins, frames, progress)
        return self._read_tapered(rows, frames, progress)

    def _read_tapered(self, rows: Rows, frames: Array, progress: Progress) -> Array:
        band = Band(int(rows.bins.min()), int(rows.bins.max()), self.scanner.bin_width_hz)
        transform, places = BandTransform(self.scanner, band), rows.bins - band.first
        columns = np.empty((len(frames), len(rows)), np.complex64)
        for index, frame in enumerate(frames):
            progress("Reading the matrix", index / len(frames))
            spectrum = transform.run(self.scan.frame(int(frame)).samples, StageClock())
            columns[index] = spectrum[rows.channels, rows.periods, places]
        columns *= transform.unit_gain[rows.channels, places]
        return columns.T


def with_matching_chain(calibration: Scan, live: Scanner, corrects_chain: bool) -> Scanner:
    """Return the calibration's scanner, set up to get the chain correction exactly when the frames do."""
    frames_corrected = live.receiver.chain_corrected or (corrects_chain and live.receiver.has_chain)
    receiver = calibration.scanner.receiver
    # A model of the chain is part of simulated data, but for measured data only a guess at the same receiver.
    was_guessed = receiver.has_chain and not receiver.chain_files
    is_modelled = calibration.calibration is not None and calibration.calibration.method == "simulation"
    is_superseded = was_guessed and not is_modelled and live.receiver.has_chain
    if calibration.is_transfer_function_corrected:
        if not frames_corrected:
            raise InputError(
                f"{calibration.path} is corrected for the receive chain, and the scan would not be. Name the "
                "chain in scanner.receiver.chain_files, and leave recon.corrections.receive_chain on."
            )
        changes: dict[str, object] = {"chain_corrected": True}
    elif not frames_corrected:
        changes = {"chain_corrected": True}
    elif calibration.transfer_function is not None and not is_superseded:
        changes = {
            "chain_files": (calibration.path,),
            "high_pass_hz": 0,
            "resonance_hz": 0,
            "channel_chains": (),
        }
    elif receiver.has_chain and not is_superseded:
        changes = {}
    elif live.receiver.has_chain:
        changes = {
            name: getattr(live.receiver, name)
            for name in ("chain_files", "high_pass_hz", "resonance_hz", "quality", "channel_chains")
        }
    else:
        raise InputError(
            f"The scan is corrected for the receive chain, and {calibration.path} is not. Name the chain in "
            "scanner.receiver.chain_files."
        )
    # The alignment that was in force is part of the columns already.
    return calibration.scanner.as_designed.replace(receiver=receiver.replace(**changes))
