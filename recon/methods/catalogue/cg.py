"""Conjugate gradients on the normal equations, for MPI and MRI."""

from typing import TYPE_CHECKING

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.matrix_based import Iterative
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner

if TYPE_CHECKING:  # Listing the methods must not load Numba.
    from recon.methods.systems.estimators import Estimator, Problem


class ConjugateGradientMethod(Iterative):
    title = "Conjugate gradients"
    position = 60
    encodings = ("point", "line", "patches", "k-space")

    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
        from recon.methods.systems.estimators import IterativeEstimator

        return IterativeEstimator(
            problem,
            settings,
            lambda matrix, scaled: ConjugateGradient(matrix, scaled.relative_lambda, scaled.nonnegative),
            progress,
        )

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if scanner.trajectory.encoding == "k-space":
            from recon.methods.mri.methods import conjugate_gradient

            return conjugate_gradient(scanner, settings, progress)
        return super().create(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        if scanner.trajectory.encoding == "k-space":
            return usage.k_space(scanner, settings) | usage.stopping(settings)
        return super().usage(scanner, settings)

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        return super().nonlinear_settings(settings) + ["recon.solver.iterations"] * bool(
            settings.solver.iterations
        )


METHOD = ConjugateGradientMethod()
