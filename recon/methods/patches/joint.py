"""Solve all patches of a multi-patch scan as one linear system."""

from collections.abc import Mapping, Sequence

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.files.encodings import acquisition_of
from recon.files.period_averaging import period_groups
from recon.matrix.inversion.memory import check_free
from recon.matrix.regridding import interpolation_weights, resample
from recon.matrix.shifted import Copies, ShiftedMatrix
from recon.matrix.system import image_shape
from recon.methods.front_end import FrontEnd
from recon.methods.matrix_method import add_note
from recon.methods.patches.layout import common_grid
from recon.methods.patches.tiling import flat_indices
from recon.methods.pipeline import Diagnostics, Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, Problem
from recon.methods.systems.fourier import PeakMatrix
from recon.scanner import Scanner

# Patches are placed to this fraction of a voxel, so that those at like places share one interpolated matrix.
_FINEST_SHIFT = 1 / 50

_Places = tuple[tuple[float, ...], ...]
"""Along x, y and z, where a patch's voxels of the common grid lie in its calibration, as indices."""


class JointMethod(Pipeline):
    """The pipeline that moves a patch's matrix to every patch, and solves all their rows together.

    Period n has the matrix `matrices[sources[n]]`, on `grids[n]`. Periods of equal fields are averaged.
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        matrices: Mapping[int, PeakMatrix],
        sources: Array,
        grids: Sequence[Grid],
        create_estimator: EstimatorFactory,
        progress: Progress,
    ) -> None:
        whole = common_grid(scanner, grids, is_padded=False)
        self._front_end = FrontEnd(scanner, settings.corrections)
        groups = period_groups(acquisition_of(scanner), scanner.periods)
        _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
        self._means: Array | None = None
        if len(firsts) < scanner.periods:
            self._means = ((groups == np.arange(len(firsts))[:, None]) / counts[:, None]).astype(np.float32)
        alike: dict[tuple[int, _Places], dict[int, Array]] = {}
        for patch, period in enumerate(firsts):
            voxels, places = _covered(whole, grids[period])
            alike.setdefault((sources[period], places), {})[patch] = voxels
        check_free(
            3 * sum(matrices[source].matrix.nbytes for source, _ in alike),
            f"Interpolating the matrix to {len(alike)} places between its voxels",
            "Use fewer rows (--snr, --max-freq), or focus fields that move the patch by whole voxels.",
        )
        band, parts, indices, weights, noise = self._front_end.band, [], [], [], []
        shape = scanner.receiver.channels, len(firsts), len(band.bins)
        for (source, places), members in alike.items():
            peaks, patches = matrices[source], np.array(list(members))
            own, rows = grids[firsts[patches[0]]], peaks.rows
            tracers = peaks.matrix.shape[1] // own.voxels
            # Cubic, since straight lines would weaken the rows of some patches and not of others.
            splines = [interpolation_weights(own.size[n], np.array(places[n]), degree=3) for n in range(3)]
            voxels = np.array(list(members.values()))
            columns = np.hstack([voxels + tracer * whole.voxels for tracer in range(tracers)])
            parts.append(Copies(resample(peaks.matrix, splines), columns))
            picked = rows.channels, patches[:, None], rows.bins - band.first
            indices.append(np.ravel(np.ravel_multi_index(picked, shape)))
            weights.append(np.tile(peaks.weights, len(patches)))
            if peaks.noise is not None:
                noise.append(np.tile(peaks.noise, len(patches)))
        self._indices, self._weights = np.concatenate(indices), np.concatenate(weights)
        matrix = ShiftedMatrix(parts, (tracers, *whole.shape))
        problem = Problem(matrix, whole.shape, np.concatenate(noise) if len(noise) == len(parts) else None)
        self._estimator = estimator = create_estimator(problem, settings, progress)
        super().__init__(
            scanner, whole, Diagnostics(estimator.singular_values, estimator.kept, peaks.picked_hz)
        )
        self._shape, self._counts = image_shape(whole, tracers), f"{len(firsts)} patches as one system"

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Solve the rows of all patches of a frame."""
        spectrum = self._front_end.run(frame, clock)
        if self._means is not None:
            spectrum = self._means @ spectrum
        data = spectrum.take(self._indices) * self._weights
        clock.lap("peak picking")
        amounts = self._estimator.run(data, self.time_allowed_s)
        clock.lap(self._estimator.stage)
        add_note(self, ", ".join(filter(None, (self._counts, self._estimator.note))))
        return amounts.reshape(self._shape)

    def warm_up(self) -> None:
        """Run the pipeline once, then reset the solver's warm start."""
        super().warm_up()
        self._estimator.forget()


def _covered(whole: Grid, own: Grid) -> tuple[Array, _Places]:
    """Return the flat indices of the common grid's voxels that lie inside a patch, and their places in it."""
    indices, places = [], []
    for axis, count in enumerate(own.size):
        distances_m = whole.coordinates(axis) - own.coordinates(axis)[0]
        if count == 1:
            indices.append([int(np.abs(distances_m).argmin())])
            places.append((0.0,))
            continue
        steps = np.round(distances_m / own.pitch_m[axis] / _FINEST_SHIFT) * _FINEST_SHIFT
        is_inside = (steps >= -0.5) & (steps < count - 0.5)
        indices.append(np.flatnonzero(is_inside).tolist())
        places.append(tuple(steps[is_inside].tolist()))
    return flat_indices(whole, indices), tuple(places)
