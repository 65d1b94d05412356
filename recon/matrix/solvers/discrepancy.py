"""Morozov's discrepancy principle: the greatest lambda whose image explains the data down to their noise."""

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.factorisations import tall_svd
from recon.matrix.inversion.operators import Dense

_RELATIVE_LAMBDAS = np.logspace(-8, 3, 111)
# Without a noise estimate, this fraction of the weakest singular directions is assumed to hold only noise.
_SPARE_FRACTION = 0.2


class Discrepancy:
    """Chooses lambda for each frame by the discrepancy principle.

    For a real matrix. The singular values give the misfit of every lambda at once, without a solve.

    The noise is what the frame holds in the directions that the matrix cannot reach, which includes errors
    of the model. `noise_energy`, the expected |noise|^2 of a frame, is a floor for that where it is known.
    Noise counts as white unless `draws` (count, rows), of any strength, show how it spreads.
    """

    def __init__(
        self,
        matrix: Array,
        noise_energy: float | None,
        draws: Array | None,
        factor: float,
        progress: Progress,
    ) -> None:
        # Double precision, since the misfit is a small difference of the data's large energies.
        operator = Dense(matrix.astype(float), cache=True)
        left, values, right = tall_svd(operator, progress)
        if not operator.is_tall:
            left, right = right.T, left.T
        self._left, self._right = left, right.astype(np.float32)
        self.singular_values: Array = values
        squares = self.singular_values**2
        self._unit = float(squares.sum() / matrix.shape[1])
        weights = self._unit * _RELATIVE_LAMBDAS[:, None]
        self._unexplained = (weights / (squares + weights)) ** 2
        rows, self._factor, self._least_noise = len(matrix), factor, noise_energy or 0.0
        wanted = 0 if noise_energy else max(1, round(_SPARE_FRACTION * rows))
        self._first_spare = min(len(squares), rows - wanted)
        spare = rows - self._first_spare
        self._noise_over_spare = rows / spare if spare else 0.0
        if draws is not None and spare:
            energies, outside = self._energies(draws)
            in_spare = max(outside + energies[self._first_spare :].sum(), 1e-300)
            self._noise_over_spare = (outside + energies.sum()) / in_spare

    def _energies(self, data: Array) -> tuple[Array, float]:
        """Return the data's energy along each left singular vector, and outside their span."""
        data = data.astype(float)
        energies = np.square(data @ self._left).sum(axis=0)
        return energies, max(float(np.square(data).sum() - energies.sum()), 0.0)

    def relative_lambda(self, data: Array) -> float:
        """Return the relative lambda for the data. A batch of (problems, rows) shares one."""
        data = np.atleast_2d(data)
        energies, outside = self._energies(data)
        spare = outside + energies[self._first_spare :].sum()
        noise = max(self._least_noise * len(data), spare * self._noise_over_spare)
        misfits = outside + self._unexplained @ energies
        return float(np.exp(np.interp(self._factor**2 * noise, misfits, np.log(_RELATIVE_LAMBDAS))))

    def solution(self, data: Array, relative_lambda: float) -> Array:
        """Return the Tikhonov solution (..., unknowns) for data (..., rows)."""
        gains = self.singular_values / (self.singular_values**2 + relative_lambda * self._unit)
        solution: Array = (data @ self._left * gains).astype(np.float32) @ self._right
        return solution
