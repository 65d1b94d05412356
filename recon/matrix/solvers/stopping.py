"""The stopping rule of iterative solvers."""

import logging
from time import perf_counter

from recon.core.arrays import Array
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.solvers.solver import Outcome, Solver, iterate

_log = logging.getLogger(__name__)


class Stopping:
    """Runs a solver for a fixed number of steps, for a time budget, or until it converges."""

    def __init__(self, settings: SolverSettings) -> None:
        self._settings = settings
        self._has_warned = False

    def solve(self, solver: Solver, data: Array, time_allowed_s: float | None = None) -> Outcome:
        """Solve for one frame's data. Without a time limit, the result depends on the data alone."""
        settings, began_s = self._settings, perf_counter()
        if settings.iterations:
            solver.start(data)
            return iterate(solver, settings.iterations)
        if time_allowed_s is not None:
            solver.start(data, warm=settings.warm_start)
            deadline_s = began_s + settings.time_share * time_allowed_s
            return iterate(solver, settings.most_iterations, settings.tolerance, deadline_s)
        solver.start(data)
        outcome = iterate(solver, settings.most_iterations, settings.tolerance)
        if not outcome.converged and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The solver has not converged in %d steps. Raise --lambda or recon.solver.most_iterations, "
                "or try --method cg.",
                outcome.steps,
            )
        return outcome
