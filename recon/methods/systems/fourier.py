"""The Fourier system matrix: its rows are picked peaks of the corrected spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from recon.core.arrays import Array
from recon.core.cache import Arrays, cache_folder, cached, fingerprint
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.matrix.columns import Columns, Rows
from recon.matrix.peak_picking import pick_peaks
from recon.matrix.system import LinearSystem, check_room, row_weights
from recon.methods.front_end import FrontEnd, correction_gains
from recon.methods.settings import ReconSettings
from recon.methods.systems.calibrated_phases import calibrated_phases
from recon.methods.systems.sources import open_tracers
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.spectrum.gains import pass_band


@dataclass(frozen=True, eq=False)
class PeakMatrix:
    """A Fourier matrix: `matrix @ amounts` models the corrected spectrum at `rows`, times `weights`."""

    matrix: Array
    rows: Rows
    weights: Array
    noise: Array | None
    picked_hz: tuple[Array, ...]


def fourier_system(scanner: Scanner, settings: ReconSettings, progress: Progress) -> LinearSystem:
    """Build the linear system whose rows are the selected frequency components."""
    if scanner.trajectory.steps > 1:
        raise InputError("A turning slice has no Fourier matrix. Use --method image-pinv or deconvolution.")
    corrections = settings.corrections
    band = pass_band(scanner, corrections)
    with open_tracers(scanner, settings) as tracers:
        front_end = FrontEnd(scanner, corrections, calibrated_phases(scanner, corrections, tracers[0]))
        # The periods of a closed Lissajous figure are alike, so their mean suits a matrix of one period.
        repeats = isinstance(scanner.trajectory, Lissajous) and scanner.is_periodic
        averages = repeats and tracers[0].scanner.periods == 1 < scanner.periods
        seen = scanner.replace(samples=scanner.period_samples, periods=1) if averages else scanner
        peaks = _shared_peak_matrix(seen, settings, tracers, progress)
    rows = peaks.rows
    shape = scanner.receiver.channels, seen.periods, len(band.bins)
    places = np.ravel_multi_index((rows.channels, rows.periods, rows.bins - band.first), shape)

    def pick(spectra: Array, clock: StageClock) -> Array:
        values = (spectra.mean(axis=-2) if averages else spectra).reshape(*spectra.shape[:-3], -1)
        picked: Array = values.take(places, axis=-1) * peaks.weights
        clock.lap("peak picking")
        return picked

    return LinearSystem(
        peaks.matrix,
        tracers[0].grid,
        lambda frame, clock: pick(front_end.run(frame, clock), clock),
        peaks.noise,
        peaks.picked_hz,
        measure_block=lambda frames, clock: pick(front_end.run_block(frames, clock), clock),
    )


_in_use: WeakValueDictionary[str, PeakMatrix] = WeakValueDictionary()
_SOLVING = {"method", "relative_lambda", "automatic_lambda", "nonnegative", "inversion", "solver"}


def _shared_peak_matrix(
    scanner: Scanner, settings: ReconSettings, tracers: Sequence[Columns], progress: Progress
) -> PeakMatrix:
    """Return a read-only `peak_matrix`, which is not built again while a system's `measure` holds it."""
    key = [str(cache_folder()), scanner, *scanner.cache_key, settings.model_dump_json(exclude=_SOLVING)]
    for columns in tracers:
        key += [*columns.cache_key, *columns.scanner.cache_key, columns.grid]
    if (peaks := _in_use.get(digest := fingerprint(key))) is None:
        _in_use[digest] = peaks = peak_matrix(scanner, settings, tracers, progress)
        peaks.matrix.flags.writeable = False
    return peaks


def peak_matrix(
    scanner: Scanner, settings: ReconSettings, tracers: Sequence[Columns], progress: Progress
) -> PeakMatrix:
    """Build the weighted matrix of all tracers side by side, in the rows selected for the first."""
    corrections, options = settings.corrections, settings.matrix
    band = pass_band(scanner, corrections)
    usable = band.bins[correction_gains(scanner, corrections, band).any(axis=0)]
    if scanner.stored_bins:
        usable = np.intersect1d(usable, scanner.stored_bins)
    for columns in tracers:
        columns.check_spectra_match(scanner)
        usable = np.intersect1d(usable, columns.bins)
    first, voxels = tracers[0], np.arange(tracers[0].grid.voxels)

    def build() -> Arrays:
        rows = pick_peaks(first, scanner, usable, options, progress)
        check_room(2 * len(rows), len(tracers) * len(voxels))
        arrays = {
            f"spectra {n}": columns.spectra(rows, voxels, progress) for n, columns in enumerate(tracers)
        }
        if (noise := first.noise(rows)) is not None:
            arrays["noise"] = noise
        return arrays | {"rows": np.stack([rows.channels, rows.periods, rows.bins])}

    picking = options.channels, options.mixing_order, options.snr, options.peaks
    key = [part for columns in tracers for part in columns.cache_key]
    stored = cached("peaks", [*key, usable, picking], build)
    rows = Rows(*stored["rows"])
    gains = [matrix_gains(scanner, settings, columns.scanner, rows) for columns in tracers]
    blocks = [stored[f"spectra {n}"] for n in range(len(tracers))]
    for block, gain in zip(blocks, gains, strict=True):
        block *= gain[:, None].astype(np.complex64)
    matrix = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    noise = np.abs(gains[0]) * stored["noise"] if "noise" in stored else None
    weights = row_weights(matrix, options.weighting, np.abs(gains[0]) if options.file is None else noise)
    matrix *= weights[:, None]
    channels = range(scanner.receiver.channels)
    picked = tuple(np.unique(rows.bins[rows.channels == n]) * band.bin_width_hz for n in channels)
    return PeakMatrix(matrix, rows, weights, None if noise is None else noise * weights, picked)


def matrix_gains(scanner: Scanner, settings: ReconSettings, calibrated: Scanner, rows: Rows) -> Array:
    """Return the correction gain of each matrix row.

    These are the frames' corrections, but with the calibration's own receive chain and sample rate.
    """
    band = pass_band(scanner, settings.corrections)
    chain = calibrated.receiver.replace(integrator_s=scanner.receiver.integrator_s)
    gains = correction_gains(scanner.replace(receiver=chain), settings.corrections, band)
    scale = scanner.period_samples / calibrated.period_samples
    return np.asarray(gains[rows.channels, rows.bins - band.first] * scale)
