"""The Fourier system matrix: its rows are picked peaks of the corrected spectrum."""

import numpy as np

from recon.arrays import Array
from recon.cache import Arrays, cached
from recon.corrections.front_end import FrontEnd
from recon.corrections.gains import correction_gains
from recon.errors import InputError
from recon.frame import Frame
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.system_matrix.columns import Rows, open_columns
from recon.system_matrix.peak_picking import pick_peaks
from recon.system_matrix.system import LinearSystem, check_room, row_weights
from recon.timing import StageClock


def fourier_system(scanner: Scanner, settings: ReconSettings, progress: Progress) -> LinearSystem:
    corrections, options = settings.corrections, settings.matrix
    if scanner.trajectory.steps > 1:
        raise InputError("A turning slice has no Fourier matrix. Use --method image-pinv or deconvolution.")
    front_end = FrontEnd(scanner, corrections)
    band = front_end.band
    usable = band.bins[correction_gains(scanner, corrections, band).any(axis=0)]
    if scanner.stored_bins:
        usable = np.intersect1d(usable, scanner.stored_bins)
    with open_columns(scanner, settings) as columns:
        columns.check_spectra_match(scanner)

        def build() -> Arrays:
            rows = pick_peaks(columns, scanner, usable, options, progress)
            check_room(2 * len(rows), columns.grid.voxels)
            spectra = columns.spectra(rows, np.arange(columns.grid.voxels), progress)
            noise = columns.noise(rows)
            return {"rows": np.stack([rows.channels, rows.periods, rows.bins]), "spectra": spectra} | (
                {} if noise is None else {"noise": noise}
            )

        picking = options.channels, options.mixing_order, options.snr, options.peaks
        stored = cached("fourier", [*columns.cache_key, usable, picking], build)
    rows = Rows(*stored["rows"])
    # The matrix gets the frames' corrections, but has its own chain.
    chain = columns.scanner.receiver.replace(integrator_s=scanner.receiver.integrator_s)
    gains = correction_gains(scanner.replace(receiver=chain), corrections, band)
    gains = gains[rows.channels, rows.bins - band.first]
    # Per sample, so that a matrix may have been measured at another rate.
    gains *= scanner.period_samples / columns.scanner.period_samples
    matrix = stored["spectra"]
    matrix *= gains[:, None].astype(np.complex64)
    noise = np.abs(gains) * stored["noise"] if "noise" in stored else None
    weights = row_weights(matrix, options.weighting, np.abs(gains) if options.file is None else noise)
    matrix *= weights[:, None]
    shape = scanner.receiver.channels, scanner.periods, len(band.bins)
    places = np.ravel_multi_index((rows.channels, rows.periods, rows.bins - band.first), shape)

    def measure(frame: Frame, clock: StageClock) -> Array:
        peaks: Array = front_end.run(frame, clock).take(places) * weights
        clock.lap("peak picking")
        return peaks

    picked = tuple(np.unique(rows.bins[rows.channels == n]) * band.bin_width_hz for n in range(shape[0]))
    return LinearSystem(matrix, columns.grid, measure, None if noise is None else noise * weights, picked)
