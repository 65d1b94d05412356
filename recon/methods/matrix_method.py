"""The pipeline that solves one system matrix for the whole image."""

from collections.abc import Sequence

import numpy as np

from recon.core.arrays import Array, Image
from recon.core.frame import Frame
from recon.core.progress import Progress
from recon.core.timing import StageClock
from recon.matrix.system import LinearSystem
from recon.methods.pipeline import Diagnostics, Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import EstimatorFactory, Problem
from recon.scanner import Scanner


class MatrixMethod(Pipeline):
    """The image holds amounts of tracer in each voxel, in units of the calibration sample.

    With several tracers it is (tracers, z, y, x).
    """

    def __init__(
        self,
        scanner: Scanner,
        settings: ReconSettings,
        system: LinearSystem,
        create_estimator: EstimatorFactory,
        progress: Progress,
    ) -> None:
        problem = Problem(system.matrix, system.grid.shape, system.noise, noise_draws=system.noise_draws)
        self._estimator = estimator = create_estimator(problem, settings, progress)
        super().__init__(
            scanner, system.grid, Diagnostics(estimator.singular_values, estimator.kept, system.picked_hz)
        )
        self._measure, self._shape = system.measure, system.image_shape
        self._measure_block = system.measure_block

    @property
    def takes_blocks(self) -> bool:
        return self._estimator.takes_blocks(self.time_allowed_s)

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        image = self.solve(self._measure(frame, clock))
        clock.lap(self._estimator.stage)
        return image

    def reconstruct_block(self, frames: Sequence[Frame], clock: StageClock) -> Array:
        if not self.takes_blocks:
            return super().reconstruct_block(frames, clock)
        if self._measure_block:
            data = self._measure_block(frames, clock)
        else:
            data = np.stack([self._measure(frame, clock) for frame in frames])
        amounts = self._estimator.run_block(data, self.time_allowed_s)
        add_note(self, self._estimator.note)
        clock.lap(self._estimator.stage)
        return amounts.reshape(len(frames), *self._shape)

    def solve(self, data: Array) -> Image:
        """The image of a vector such as the system's `measure` gives."""
        amounts = self._estimator.run(data, self.time_allowed_s)
        add_note(self, self._estimator.note)
        return amounts.reshape(self._shape)

    def warm_up(self) -> None:
        super().warm_up()
        self._estimator.forget()


def add_note(pipeline: Pipeline, note: str) -> None:
    if note != pipeline.diagnostics.note:
        pipeline.diagnostics = pipeline.diagnostics.with_note(note)
