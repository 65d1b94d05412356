"""Projections by a hybrid system matrix: a spectrometer's offset fields stand in for positions."""

from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.matrix.columns import Columns
from recon.methods.field_free_line.projector import Projector
from recon.methods.particle_fit.scans import offset_fields
from recon.methods.pipeline import Diagnostics
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, Problem
from recon.methods.systems.fourier import peak_matrix
from recon.methods.systems.measured import MeasuredColumns
from recon.methods.systems.sources import open_tracers
from recon.scanner import Scanner
from recon.scanner.line_periods import cycles_in_period, line_of, one_angle

_LEAST_OFFSETS = 4
_SAME_FIELD_T = 1e-6


class HybridProjector(Projector):
    """Reconstructs projections with a 1D system matrix.

    The matrix is measured if a file is named, and else simulated from the scanner's particles.
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        numbers: Array,
        positions_m: Array,
        create_estimator: EstimatorFactory,
        progress: Progress,
    ) -> None:
        line, spectrometer = line_of(scanner), one_angle(scanner)
        settings = _for_one_angle(settings, line.reach_m)
        with open_tracers(spectrometer, settings, as_stored=True) as tracers:
            used, places_m = _places(tracers[0], line.gradient_t_per_m)
            for other in tracers[1:]:
                if not all(map(np.array_equal, _places(other, line.gradient_t_per_m), (used, places_m))):
                    raise InputError(
                        "The tracers' files differ in their offset fields. Measure all at the same."
                    )
            own = tracers[0].scanner
            cycles = cycles_in_period(own, line.frequency_hz, str(settings.matrix.file))
            # Harmonics do not depend on the sampling, so the spectrometer keeps its own.
            spectrometer = spectrometer.replace(
                sample_rate_hz=own.sample_rate_hz,
                samples=own.period_samples,
                stored_bins=tuple((cycles * numbers).tolist()),
                receiver=spectrometer.receiver.replace(axes=own.receiver.axes)
                if own.receiver.channels == 1 == scanner.receiver.channels
                else spectrometer.receiver,
            )
            peaks = peak_matrix(spectrometer, settings, tracers, progress)
        self.tracers = len(tracers)
        matrix = peaks.matrix.reshape(len(peaks.rows), self.tracers, -1)[..., used].reshape(
            len(peaks.rows), -1
        )
        problem = Problem(matrix, (1, 1, len(used)), peaks.noise, is_batch=True)
        self._estimator = estimator = create_estimator(problem, settings, progress)
        self._rows = peaks.rows.channels * len(numbers) + np.searchsorted(numbers, peaks.rows.bins // cycles)
        self._weights = peaks.weights * np.float32(own.period_samples)
        self._resampling = _resampling(places_m, positions_m)
        self.diagnostics = Diagnostics(estimator.singular_values, estimator.kept, peaks.picked_hz)

    def run(self, harmonics: Array, time_allowed_s: float | None) -> Array:
        """Solve for the projections (angles, tracers, bins) of harmonics (angles, channels, harmonics)."""
        data = harmonics.reshape(len(harmonics), -1).take(self._rows, axis=1) * self._weights
        amounts = self._estimator.run(data, time_allowed_s)
        self.note = self._estimator.note
        projections: Array = amounts.reshape(len(data) * self.tracers, -1) @ self._resampling
        return projections.reshape(len(data), self.tracers, -1)

    def forget(self) -> None:
        """Reset the solver's warm start."""
        self._estimator.forget()


def _for_one_angle(settings: ReconSettings, reach_m: float) -> ReconSettings:
    options = settings.line
    extent_m = 2 * options.offset_reach * reach_m * options.offsets / (options.offsets - 1)
    return settings.replace(
        matrix=settings.matrix.replace(voxels=(options.offsets,), extent_m=(extent_m,), center_m=None),
        corrections=settings.corrections.replace(relaxation=False),
    )


def _places(columns: Columns, gradient_t_per_m: float) -> tuple[Array, Array]:
    """Select the columns to use, and return them with their ascending positions across the line."""
    if not isinstance(columns, MeasuredColumns):
        return np.arange(columns.grid.voxels), columns.grid.coordinates(2)
    scan = columns.scan
    # Offset fields apply to any gradient, so ignore the file's gradient when checking for a match.
    scan.acquisition = replace(scan.acquisition, gradient=None)
    along, across = offset_fields(scan)
    on_axis = np.flatnonzero(across <= across.min() + _SAME_FIELD_T)
    _, firsts = np.unique(np.round(along[on_axis] / _SAME_FIELD_T), return_index=True)
    if len(firsts) < _LEAST_OFFSETS or scan.scanner.periods > 1:
        raise InputError(
            f"{scan.path} has {len(firsts)} offset fields along its drive, in {scan.scanner.periods} "
            f"periods. Measure a hybrid matrix at {_LEAST_OFFSETS} or more, with one period in a frame."
        )
    return on_axis[firsts], along[on_axis[firsts]] / gradient_t_per_m


def _resampling(places_m: Array, positions_m: Array) -> Array:
    """Build the (places, positions) matrix that resamples amounts to the sinogram's bins."""
    from scipy.interpolate import CubicSpline

    # The running total is interpolated, which keeps the amount whether bins are finer or coarser.
    middles = (places_m[1:] + places_m[:-1]) / 2
    borders = np.r_[2 * places_m[0] - middles[0], middles, 2 * places_m[-1] - middles[-1]]
    totals = CubicSpline(borders, np.tri(len(borders), len(places_m), -1))
    pitch = positions_m[1] - positions_m[0]
    edges = np.clip(np.append(positions_m, positions_m[-1] + pitch) - pitch / 2, borders[0], borders[-1])
    return np.ascontiguousarray(np.diff(totals(edges), axis=0).T, np.float32)
