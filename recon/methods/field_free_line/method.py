"""Reconstruction for a rotating field-free line: projections, sinogram and back-projection."""

import logging

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.matrix.system import check_room, image_shape
from recon.methods.field_free_line.harmonics import Harmonics
from recon.methods.field_free_line.hybrid import HybridProjector
from recon.methods.field_free_line.projector import Projector
from recon.methods.field_free_line.similarity import normalised, similarity
from recon.methods.field_free_line.xspace import XSpaceProjector
from recon.methods.matrix_method import add_note
from recon.methods.pipeline import Pipeline, View
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, kaczmarz_estimator
from recon.scanner import Scanner
from recon.scanner.line_periods import line_of
from recon.xspace.back_projection import BackProjection

# Tracer just outside the field of view gives a signal too, so the sinogram extends beyond it.
_OVERSCAN = 1.25
_log = logging.getLogger(__name__)


class LineMethod(Pipeline):
    """Back-projects the projections that a hybrid matrix gives or, without `create_estimator`, x-space.

    The image holds amounts of tracer in each pixel, unless it is x-space without deconvolution. Angles not
    yet seen count as empty.
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        progress: Progress,
        create_estimator: EstimatorFactory | None = None,
        deconvolves: bool = True,
    ) -> None:
        self._is_x_space = create_estimator is None
        self._settings, self._harmonics = settings, Harmonics(scanner, settings)
        size, width_m = settings.line.pixels, 2 * line_of(scanner).reach_m
        half = round(_OVERSCAN * (size // 2))
        # As the drive sees them, whose sweep may be centred off the axis.
        self._positions_m = np.arange(-half, half + 1) * width_m / size - line_of(scanner).offset_m
        angles = self._harmonics.angles_rad
        if np.ptp(angles) < 1e-3:
            raise InputError(
                "The line does not turn, so its projections give no image. Use a scan with several angles "
                "(scanner.periods, scanner.trajectory.frames_per_turn and turn_rad; recon.line.binning)."
            )
        check_room(len(angles), len(self._positions_m))
        self._projector = self._create_projector(scanner, settings, create_estimator, deconvolves, progress)
        grid = Grid((size, size, 1), (width_m, width_m, 0.0), (*line_of(scanner).axis_m, 0.0))
        super().__init__(scanner, grid, self._projector.diagnostics)
        self._back_projection = BackProjection(angles, len(self._positions_m), size, settings.line.filter)
        self._rival = self._create_rival(progress) if settings.line.compare else None
        self._forget()

    def _create_projector(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        create_estimator: EstimatorFactory | None,
        deconvolves: bool,
        progress: Progress,
    ) -> Projector:
        numbers, positions_m = self._harmonics.numbers, self._positions_m
        if create_estimator is None:
            return XSpaceProjector(scanner, settings, numbers, positions_m, deconvolves)
        return HybridProjector(scanner, settings, numbers, positions_m, create_estimator, progress)

    def _create_rival(self, progress: Progress) -> Projector | None:
        """Create the other projector (x-space or matrix) for the comparison, limited to a few sweeps."""
        settings, create_estimator = self._settings, kaczmarz_estimator if self._is_x_space else None
        rival = settings.replace(solver=settings.solver.replace(iterations=settings.line.sweeps or 2))
        try:
            return self._create_projector(self.scanner, rival, create_estimator, True, progress)
        except InputError as error:
            _log.info("No comparison of the methods: %s", error)
            return None

    def _forget(self) -> None:
        angles, bins = len(self._harmonics.angles_rad), len(self._positions_m)
        self._sinogram = np.zeros((self._projector.tracers, angles, bins), np.float32)
        self._image = np.zeros((self.grid.size[1], self.grid.size[0]), np.float32)
        self._rival_sinogram = np.zeros((angles, bins), np.float32)
        # Harmonics by step that the comparison has not processed. It runs only when its view is asked for.
        self._pending: dict[int, Array] = {}
        self._projector.forget()

    def warm_up(self) -> None:
        """Run the pipeline and its views once, then clear the sinogram."""
        super().warm_up()
        self.views()
        self._forget()

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        """Update the sinogram with a frame's angles, and back-project it."""
        step, harmonics = frame.number % self.scanner.trajectory.steps, self._harmonics.run(frame, clock)
        self._pending[step] = harmonics
        projections = self._projector.run(harmonics, self.time_allowed_s)
        self._sinogram[:, step * len(harmonics) : (step + 1) * len(harmonics)] = projections.swapaxes(0, 1)
        add_note(self, self._projector.note)
        clock.lap("projections")
        images = np.stack([self._back_projection.run(sinogram) for sinogram in self._sinogram])
        if self._settings.nonnegative or not self._settings.line.keep_negatives:
            np.maximum(images, 0, out=images)
        self._image = images[0].copy()
        clock.lap("back-projection")
        return images.reshape(image_shape(self.grid, len(images)))

    def views(self) -> dict[str, View]:
        """Return the sinogram and, if enabled, the x-space and system-matrix images for comparison."""
        return {"Sinogram": self._sinogram_view()} | (self._comparison(self._rival) if self._rival else {})

    def _sinogram_view(self) -> View:
        degrees = np.degrees(self._harmonics.angles_rad)
        order, (tracers, angles, bins) = np.argsort(degrees), self._sinogram.shape
        extent = (bins * self.grid.pitch_m[0] * 1e3, float(np.ptp(degrees)) * angles / (angles - 1), 0.0)
        grid = Grid((bins, angles, 1), extent, (0.0, float(degrees.min() + degrees.max()) / 2, 0.0))
        image = self._sinogram[:, order].reshape(image_shape(grid, tracers))
        return View(image, grid, f"{angles} angles", ("Position across the line (mm)", "Angle (°)"))

    def _comparison(self, rival: Projector) -> dict[str, View]:
        for step, harmonics in self._pending.items():
            angles = slice(step * len(harmonics), (step + 1) * len(harmonics))
            self._rival_sinogram[angles] = rival.run(harmonics, None)[:, 0]
        self._pending.clear()
        pair = [self._image, self._back_projection.run(self._rival_sinogram)]
        xspace, matrix = pair if self._is_x_space else pair[::-1]
        caption = f"SSIM {similarity(xspace, matrix):.2f}"
        return {
            "X-space": View(normalised(xspace)[None], self.grid, caption),
            "System matrix": View(normalised(matrix)[None], self.grid, caption),
        }
