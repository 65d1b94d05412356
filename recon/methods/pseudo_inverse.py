"""The base class for methods that multiply by a precomputed pseudo-inverse."""

from typing import TYPE_CHECKING

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.matrix_based import MatrixBased
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner

if TYPE_CHECKING:  # Listing the methods must not load Numba.
    from recon.methods.systems.estimators import Estimator, Problem


class PseudoInverse(MatrixBased):
    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        from recon.methods.systems.estimators import direct_estimator

        return direct_estimator(problem, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        reason = "recon.automatic_lambda is on, and uses a whole SVD of its own"
        inversion = usage.provided(not settings.automatic_lambda, reason, usage.inversion())
        return super().usage(scanner, settings) | inversion
