"""Base classes for methods that solve a system matrix. A subclass only has to supply the estimator."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.methods.usage import Usage
from recon.scanner import Scanner

if TYPE_CHECKING:  # Listing the methods must not load Numba.
    from recon.matrix.system import LinearSystem
    from recon.methods.systems.estimators import Estimator, Problem


class MatrixBased(Method):
    """Builds the matrix that suits the MPI scanner, and solves it with `estimator`."""

    encodings: ClassVar[tuple[str, ...]] = ("point", "line", "patches")
    needs_matrix = True

    @abstractmethod
    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        """Prepare the solution of one matrix."""

    def system(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> "LinearSystem | None":
        """The matrix for the whole image. None where there is one for each patch or angle."""
        from recon.methods.systems.fourier import fourier_system
        from recon.methods.systems.image_based import image_system

        if scanner.trajectory.encoding != "point":
            return None
        if not self.is_image_based(scanner, settings):
            return fourier_system(scanner, settings, progress)
        return None if settings.patches.voxels else image_system(scanner, settings, progress)

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if system := self.system(scanner, settings, progress):
            from recon.methods.matrix_method import MatrixMethod

            return MatrixMethod(scanner, settings, system, self.estimator, progress)
        if scanner.trajectory.encoding == "line":
            from recon.methods.field_free_line.method import LineMethod

            return LineMethod(scanner, settings, progress, create_estimator=self.estimator)
        if scanner.trajectory.encoding == "patches":
            from recon.methods.patches.scan_patches import multi_patch

            return multi_patch(scanner, settings, self.estimator, progress)
        from recon.methods.patches.image_patches import image_patches

        return image_patches(scanner, settings, self.estimator, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        is_image_based = self.is_image_based(scanner, settings)
        return usage.system_matrix(scanner, settings, is_image_based) | usage.regularisation(settings)

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        return ["automatic lambda"] * settings.automatic_lambda


class Iterative(MatrixBased):
    """Solves step by step, on the Fourier matrix or on the image-based one."""

    is_iterative = True

    def is_image_based(self, scanner: Scanner, settings: ReconSettings) -> bool:
        trajectory = scanner.trajectory
        return trajectory.encoding == "point" and (settings.solver.image_based or trajectory.steps > 1)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        own = usage.stopping(settings) | usage.reads("solver.real")
        if scanner.trajectory.encoding == "point":
            has_choice, reason = scanner.trajectory.steps == 1, "a turning slice is always image-based"
            own |= usage.reads("solver.image_based", only_if=has_choice, otherwise=reason)
        return super().usage(scanner, settings) | own

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        return (
            super().nonlinear_settings(settings)
            + ["the non-negative constraint"] * settings.nonnegative
            + ["recon.solver.real = false"] * (not settings.solver.real)
        )
