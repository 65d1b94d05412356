"""FISTA with adaptive restart of its momentum (O'Donoghue and Candes)."""

import math
from dataclasses import dataclass

import numpy as np

from recon.core.arrays import Array
from recon.matrix.shifted import Matrix
from recon.matrix.solvers.solver import Solver, inner
from recon.matrix.solvers.total_variation import TotalVariation

_POWER_STEPS = 30
# Power iteration falls short of the greatest eigenvalue, and a step that is too long diverges.
_MARGIN = 1.1
_TINY = 1e-30


@dataclass(frozen=True)
class Priors:
    """Constraints and penalties on a real image. The weights are absolute."""

    nonnegative: bool = False
    l1: float = 0.0
    total_variation: float = 0.0
    shape: tuple[int, int, int] = (1, 1, 1)
    """(z, y, x), for total variation. The unknowns may be several such images."""


class Fista(Solver):
    """Minimises (|A x - b|^2 + lambda |x|^2) / 2 + l1 sum |x| + total_variation sum |grad x|."""

    def __init__(self, matrix: Matrix, weight: float, priors: Priors) -> None:
        super().__init__(matrix, weight)
        self._priors = priors
        vector = np.asarray(np.random.default_rng(0).standard_normal(matrix.shape[1]), matrix.dtype)
        for _ in range(_POWER_STEPS):
            vector = self._adjoint(self._forward(vector / max(float(np.linalg.norm(vector)), _TINY)))
        self._curvature = max(_MARGIN * float(np.linalg.norm(vector)), _TINY)

    def _begin(self, data: Array, warm: bool) -> None:
        self._data = data
        if not warm:
            self.solution = self._zeros(data)
            self._ahead = self.solution
            self._age = np.zeros((*data.shape[:-1], 1), np.float32)
            self._variation = None
            if self._priors.total_variation:
                shape = self._priors.shape
                self._variation = TotalVariation((self.solution.size // math.prod(shape), *shape))

    def step(self) -> None:
        """Take one accelerated proximal-gradient step."""
        rate, ahead = 1 / (self._curvature + self.weight), self._ahead
        gradient = self._adjoint(self._forward(ahead) - self._data) + self.weight * ahead
        solution = self._nearest_allowed(ahead - rate * gradient, rate)
        move = solution - self.solution
        self._age = (self._age + 1) * (inner(ahead - solution, move) <= 0)
        self.solution, self._ahead = solution, solution + self._age / (self._age + 3) * move

    def _nearest_allowed(self, values: Array, rate: float) -> Array:
        priors = self._priors
        threshold = rate * priors.l1
        if priors.nonnegative:
            # Where nothing is negative, the L1 norm is a plain sum.
            values = values - threshold
        if self._variation:
            weight = max(rate * priors.total_variation, _TINY)
            values = self._variation.denoise(values, weight, priors.nonnegative)
        elif priors.nonnegative:
            values = np.maximum(values, 0)
        if threshold and not priors.nonnegative:
            values = values - np.clip(values, -threshold, threshold)
        return values
