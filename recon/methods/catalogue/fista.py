"""FISTA: proximal gradient descent, with L1 and total-variation priors."""

from typing import TYPE_CHECKING

from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.matrix_based import Iterative
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner

if TYPE_CHECKING:  # Listing the methods must not load Numba.
    from recon.matrix.shifted import Matrix
    from recon.methods.systems.estimators import Estimator, Problem


class FistaMethod(Iterative):
    title = "FISTA"
    position = 70

    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        from recon.matrix.solvers.fista import Fista, Priors
        from recon.methods.systems.estimators import IterativeEstimator

        if not settings.solver.real and (settings.solver.l1 or settings.solver.total_variation):
            raise InputError(
                "Complex amounts cannot have an L1 or total-variation prior. Turn recon.solver.real on, or "
                "those off."
            )

        def create_solver(matrix: "Matrix", scaled: ReconSettings) -> Fista:
            priors = Priors(
                scaled.nonnegative, scaled.solver.l1, scaled.solver.total_variation, problem.shape
            )
            return Fista(matrix, scaled.relative_lambda, priors)

        return IterativeEstimator(problem, settings, create_solver, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        return super().usage(scanner, settings) | usage.reads("l1 total_variation", "solver")

    def nonlinear_settings(self, settings: ReconSettings) -> list[str]:
        keys = (key for key in ("l1", "total_variation", "iterations") if getattr(settings.solver, key))
        return super().nonlinear_settings(settings) + [f"recon.solver.{key}" for key in keys]


METHOD = FistaMethod()
