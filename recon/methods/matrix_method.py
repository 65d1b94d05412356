"""A system matrix and a way to solve it."""

from dataclasses import replace

from recon.arrays import Array, Image
from recon.frame import Frame
from recon.pipeline import Diagnostics, Pipeline
from recon.progress import Progress
from recon.scanner import Scanner
from recon.settings import ReconSettings
from recon.solvers.estimators import ITERATIVE_METHODS, Problem, create_estimator
from recon.system_matrix.fourier import fourier_system
from recon.system_matrix.image_based import image_system
from recon.system_matrix.system import LinearSystem
from recon.timing import StageClock


class MatrixMethod(Pipeline):
    """The image holds amounts of tracer in each voxel, in units of the calibration sample.

    With several tracers it is (tracers, z, y, x).
    """

    def __init__(
        self, scanner: Scanner, settings: ReconSettings, system: LinearSystem, progress: Progress
    ) -> None:
        problem = Problem(system.matrix, system.grid.shape, system.noise, noise_draws=system.noise_draws)
        self._estimator = estimator = create_estimator(problem, settings, progress)
        super().__init__(
            scanner, system.grid, Diagnostics(estimator.singular_values, estimator.kept, system.picked_hz)
        )
        self._measure, self._shape = system.measure, system.image_shape
        self._stage = solving_stage(settings)

    def reconstruct(self, frame: Frame, clock: StageClock) -> Image:
        image = self.solve(self._measure(frame, clock))
        clock.lap(self._stage)
        return image

    def solve(self, data: Array) -> Image:
        """The image of a vector such as the system's `measure` gives."""
        amounts = self._estimator.run(data, self.time_allowed_s)
        add_note(self, self._estimator.note)
        return amounts.reshape(self._shape)

    def warm_up(self) -> None:
        super().warm_up()
        self._estimator.forget()


def solving_stage(settings: ReconSettings) -> str:
    return "solver" if settings.method in ITERATIVE_METHODS else "matrix product"


def add_note(pipeline: Pipeline, note: str) -> None:
    if note != pipeline.diagnostics.note:
        pipeline.diagnostics = replace(pipeline.diagnostics, note=note)


def iterative(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    if settings.solver.image_based or scanner.trajectory.steps > 1:
        return image_based(scanner, settings, progress)
    return MatrixMethod(scanner, settings, fourier_system(scanner, settings, progress), progress)


def image_based(scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
    if settings.patches.voxels:
        from recon.patches.image_patches import image_patches

        return image_patches(scanner, settings, progress)
    return MatrixMethod(scanner, settings, image_system(scanner, settings, progress), progress)
