"""The base class for methods that multiply by a precomputed pseudo-inverse."""

from typing import TYPE_CHECKING

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.matrix_based import MatrixBased
from recon.methods.pipeline import Pipeline
from recon.methods.preview import preview_request
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner

if TYPE_CHECKING:  # Listing the methods must not load Numba.
    from recon.methods.systems.estimators import Estimator, Problem


class PseudoInverse(MatrixBased):
    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        from recon.methods.systems.estimators import direct_estimator

        return direct_estimator(problem, settings, progress)

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        # A pipeline for a sweep has to be fed its earlier frames, which a preview would not get.
        request = preview_request() if scanner.trajectory.steps == 1 else None
        if not request or not (system := self.system(scanner, settings, progress)):
            return super().create(scanner, settings, progress)
        from recon.methods.matrix_method import MatrixMethod
        from recon.methods.systems.iterative_preview import IterativePreview, takes_long

        if not (request.is_wanted() and takes_long(system, settings)):
            return MatrixMethod(scanner, settings, system, self.estimator, progress)
        preview = MatrixMethod(scanner, settings, system, IterativePreview, progress)
        preview.time_allowed_s = 0.0
        preview.warm_up()
        request.receive(preview)
        # The preview runs on another thread now, so the final pipeline needs a front end of its own.
        return super().create(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        reason = "recon.automatic_lambda is on, and uses a whole SVD of its own"
        inversion = usage.provided(not settings.automatic_lambda, reason, usage.inversion())
        return super().usage(scanner, settings) | inversion
