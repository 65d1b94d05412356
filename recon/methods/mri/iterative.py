"""Solve the planes of an MRI image by conjugate gradients."""

import math

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.operators import Operator
from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.solvers.solver import Solver
from recon.matrix.solvers.stopping import Stopping
from recon.methods.mri.normal_equations import NormalEquations, iterating_s

# A larger matrix leaves the processor's caches far behind, and the convolution is faster.
_MOST_DENSE_BYTES = 2**26


class ConjugateGradientPlanes:
    """The `PlaneMethod` that solves each plane by conjugate gradients.

    A small matrix is stored. A large one is applied through its Gram matrix, as a convolution.
    """

    def __init__(self, settings: SolverSettings, stores_matrix: bool = True) -> None:
        self._stopping, self._stores_matrix = Stopping(settings), stores_matrix
        self.time_allowed_s: float | None = None
        """The time allowed for each solve."""
        self.steps = 0
        """The number of steps in the last solve."""

    def kept_bytes(self, operator: Operator) -> float:
        """Return the memory of the dense matrix, or 0 if it is not stored."""
        needed = math.prod(operator.shape) * operator.dtype.itemsize
        has_kernel = math.isfinite(iterating_s(operator, 1))
        return needed if self._stores_matrix and (needed <= _MOST_DENSE_BYTES or not has_kernel) else 0

    def prepare(self, operator: Operator, weight: float, progress: Progress) -> "IteratedPlane":
        """Build the plane's solver, with the absolute lambda `weight`."""
        if self.kept_bytes(operator):
            return IteratedPlane(self, ConjugateGradient(operator.dense(progress), weight))
        return IteratedPlane(self, NormalEquations(operator, weight, progress))

    def solve(self, solver: Solver, data: Array) -> Array:
        """Solve data (rows, vectors) for (unknowns, vectors)."""
        if not data.any():
            return np.zeros((solver.matrix.shape[1], data.shape[1]), data.dtype)
        self.steps = self._stopping.solve(solver, np.ascontiguousarray(data.T), self.time_allowed_s).steps
        return solver.solution.T


class IteratedPlane:
    """The `PlaneSolver` of `ConjugateGradientPlanes`."""

    def __init__(self, method: ConjugateGradientPlanes, solver: Solver) -> None:
        self._method, self.solver = method, solver

    def apply(self, data: Array) -> Array:
        """Solve data (rows, vectors) for (unknowns, vectors)."""
        return self._method.solve(self.solver, data)
