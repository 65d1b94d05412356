"""Conjugate gradients in place of a pseudo-inverse that takes long to factorise."""

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.inverse import tries_cholesky
from recon.matrix.parity import mirror_group
from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.system import LinearSystem
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import IterativeEstimator, Problem

# About two seconds of one core.
_LONG_OPERATIONS = 1.5e11
# Iterations cannot truncate, so this lambda stands in for a truncation, and for one that is not known yet.
_STAND_IN_LAMBDA = 1e-3


def takes_long(system: LinearSystem, settings: ReconSettings) -> bool:
    """Return whether the pseudo-inverse takes long enough to be worth a preview."""
    is_complex = np.iscomplexobj(system.matrix)
    short, long = sorted((len(system.matrix) * (1 + is_complex), system.matrix.shape[1]))
    if settings.automatic_lambda or not tries_cholesky(settings.inversion, settings.relative_lambda):
        return bool(20 * long * short**2 > _LONG_OPERATIONS)
    parities = len(mirror_group(system.matrix, system.grid.shape)) if is_complex else 1
    return bool(3 * long * short**2 / parities**2 > _LONG_OPERATIONS)


class IterativePreview(IterativeEstimator):
    """Approaches the pseudo-inverse's image over the frames, and says that it is a preview."""

    def __init__(self, problem: Problem, settings: ReconSettings, progress: Progress) -> None:
        weight = _STAND_IN_LAMBDA if settings.automatic_lambda else settings.relative_lambda
        if settings.inversion.truncates or not weight:
            weight = max(weight, _STAND_IN_LAMBDA)
        # The pseudo-inverse cuts negatives off afterwards, which differs from solving under that bound.
        self._cuts_negatives = settings.nonnegative
        plain = settings.replace(
            relative_lambda=weight, automatic_lambda=False, nonnegative=False, solver=SolverSettings()
        )
        super().__init__(
            problem, plain, lambda matrix, scaled: ConjugateGradient(matrix, scaled.relative_lambda), progress
        )

    def run(self, data: Array, time_allowed_s: float | None = None) -> Array:
        amounts = super().run(data, time_allowed_s)
        self.note = f"iterative preview ({self.note}) until the matrix is inverted"
        return np.maximum(amounts, 0) if self._cuts_negatives else amounts
