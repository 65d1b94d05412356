"""The stopping rule of iterative solvers."""

import logging
from time import perf_counter

import numpy as np

from recon.core.arrays import Array
from recon.matrix.solvers.kaczmarz import Kaczmarz
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.solvers.solver import Outcome, Solver, has_settled, iterate, next_check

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
        if not outcome.converged:
            self._warn_once()
        return outcome

    def solve_each(self, solver: Kaczmarz, data: Array) -> tuple[Array, int]:
        """Solve (frames, rows) together, with no time limit. Each frame stops where it would stop alone.

        Returns the new solutions (frames, unknowns), and the steps of the frame that took longest.
        """
        settings = self._settings
        solver.start(data)
        if settings.iterations:
            steps = iterate(solver, settings.iterations).steps
            return solver.solution.copy(), steps
        # Each row holds its frame's solution at the last check.
        solutions, unsettled, check = solver.solution.copy(), np.arange(len(data)), next_check(0)
        for steps in range(1, settings.most_iterations + 1):
            solver.step()
            if steps == check:
                pairs = zip(solver.solution, solutions[unsettled], strict=True)
                goes_on = np.array([not has_settled(*pair, settings.tolerance) for pair in pairs])
                solutions[unsettled] = solver.solution
                if not goes_on.any():
                    return solutions, steps
                solver.keep(goes_on)
                unsettled, check = unsettled[goes_on], next_check(check)
        solutions[unsettled] = solver.solution
        self._warn_once()
        return solutions, settings.most_iterations

    def _warn_once(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The solver has not converged in %d steps. Raise --lambda or recon.solver.most_iterations, "
                "or try --method cg.",
                self._settings.most_iterations,
            )
