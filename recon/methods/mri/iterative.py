"""Conjugate gradients on the explicit encoding matrix."""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.operators import Operator
from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.solvers.stopping import Stopping


class ConjugateGradientPlanes:
    """The `PlaneMethod` that solves each plane by conjugate gradients."""

    def __init__(self, settings: SolverSettings) -> None:
        self._stopping = Stopping(settings)
        self.time_allowed_s: float | None = None
        """The time allowed for each solve."""
        self.steps = 0
        """The number of steps in the last solve."""

    def kept_bytes(self, operator: Operator) -> float:
        """Return the memory of the dense matrix."""
        return math.prod(operator.shape) * operator.dtype.itemsize

    def prepare(self, operator: Operator, weight: float, progress: Progress) -> "_Plane":
        """Build the dense matrix and its solver, with the absolute lambda `weight`."""
        return _Plane(self, ConjugateGradient(operator.dense(progress), weight))

    def solve(self, solver: ConjugateGradient, data: Array) -> Array:
        """Solve data (rows, vectors) for (unknowns, vectors)."""
        if not data.any():
            return np.zeros((solver.matrix.shape[1], data.shape[1]), data.dtype)
        self.steps = self._stopping.solve(solver, np.ascontiguousarray(data.T), self.time_allowed_s).steps
        return solver.solution.T


class _Plane:
    def __init__(self, method: ConjugateGradientPlanes, solver: ConjugateGradient) -> None:
        self._method, self._solver = method, solver

    def apply(self, data: Array) -> Array:
        return self._method.solve(self._solver, data)
