"""The regularised Kaczmarz method, as in MPIReco."""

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


_MPIRECO_SWEEPS = 10


class KaczmarzMethod(Iterative):
    title = "Kaczmarz"
    position = 50

    def estimator(self, problem: "Problem", settings: ReconSettings, progress: Progress) -> "Estimator":
        from recon.methods.systems.estimators import kaczmarz_estimator

        return kaczmarz_estimator(problem, settings, progress)

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        return super().create(scanner, _with_sweeps(settings, scanner), progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        own = super().usage(scanner, _with_sweeps(settings, scanner))
        if scanner.trajectory.encoding == "line":
            reason = "recon.solver.iterations is set"
            own |= usage.reads("line.sweeps", only_if=not settings.solver.iterations, otherwise=reason)
        return own


def _with_sweeps(settings: ReconSettings, scanner: Scanner) -> ReconSettings:
    """Fix the number of sweeps where the solver is not to run until it converges."""
    sweeps = settings.solver.iterations
    if not sweeps and scanner.trajectory.encoding == "line":
        sweeps = settings.line.sweeps
    if not (sweeps or settings.relative_lambda or settings.automatic_lambda):
        # Without lambda there is no minimum that Kaczmarz tends to: only stopping early tames the noise.
        sweeps = _MPIRECO_SWEEPS
    return settings.replace(solver=settings.solver.replace(iterations=sweeps or None))


METHOD = KaczmarzMethod()
