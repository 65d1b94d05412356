"""Choose lambda for an MRI image by the discrepancy principle, at any size and with no factorisation.

A few hundred Lanczos steps on the Gram matrix give the misfit of every lambda at once.
"""

from collections.abc import Callable, Sequence

import numpy as np

from recon.core.arrays import Array
from recon.matrix.inversion.operators import Operator
from recon.methods.mri.normal_equations import GramProduct

# The least of these must leave only noise unexplained.
_RELATIVE_LAMBDAS = np.logspace(-3, 3, 121)
_MOST_STEPS = 3000
_SETTLED = 0.005
# With a smaller share of the samples to spare, their misfit is mostly signal.
_LEAST_SPARE = 0.05


class LambdaChoice:
    """Finds the greatest lambda whose image explains the data down to their noise.

    The noise follows from what the least lambda leaves unexplained, set against what it leaves of white
    noise. So it includes errors of the model.

    Parameters
    ----------
    systems : sequence of (Operator, GramProduct)
        The encodings of all planes, in double precision. They share one lambda.
    unit : float
        The absolute lambda that a relative one of 1 stands for.
    factor : float
        How large the misfit may be, over the noise.
    """

    def __init__(self, systems: Sequence[tuple[Operator, GramProduct]], unit: float, factor: float) -> None:
        self._systems, self._weights, self._factor = systems, unit * _RELATIVE_LAMBDAS, factor
        self._spare: float | None = None

    def __call__(self, data: Sequence[Array], noise_variance: Callable[[], float]) -> float:
        """Return the relative lambda for each system's data (rows, vectors).

        `noise_variance` gives that of one sample. It is asked only if there are no samples to spare.
        """
        if self._spare is None:
            generator = np.random.default_rng(0)
            white = [np.exp(2j * np.pi * generator.random(part.shape)) for part in data]
            self._spare = float(self._misfits(white)[0]) / sum(part.size for part in data)
        misfits = self._misfits(data)
        if self._spare >= _LEAST_SPARE:
            noise = misfits[0] / self._spare
        else:
            noise = noise_variance() * sum(part.size for part in data)
        return float(np.exp(np.interp(self._factor**2 * noise, misfits, np.log(_RELATIVE_LAMBDAS))))

    def _misfits(self, data: Sequence[Array]) -> Array:
        """Return |A x - b|^2 of the Tikhonov solution for each lambda."""
        energy = sum(float(np.vdot(part, part).real) for part in data)
        starts = [operator.adjoint(part).T for (operator, _), part in zip(self._systems, data, strict=True)]
        ends = np.cumsum([start.size for start in starts])[:-1]
        vector = np.concatenate([start.ravel() for start in starts])
        if not (size := float(np.linalg.norm(vector))):
            return np.full(len(self._weights), energy)
        vector, earlier = vector / size, np.zeros_like(vector)
        diagonal, beside = list[float](), [0.0]
        misfits, check = np.full(len(self._weights), np.inf), 16
        for steps in range(1, _MOST_STEPS + 1):
            parts = zip(self._systems, np.split(vector, ends), starts, strict=True)
            image = np.concatenate(
                [gram(part.reshape(like.shape)).ravel() for (_, gram), part, like in parts]
            )
            diagonal.append(float(np.vdot(vector, image).real))
            image -= diagonal[-1] * vector + beside[-1] * earlier
            beside.append(float(np.linalg.norm(image)))
            is_exact = beside[-1] < 1e-9 * diagonal[0]
            if is_exact or steps == check:
                values, modes = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
                values, weights = np.maximum(values, 0), self._weights[:, None]
                explained = size**2 * ((values + 2 * weights) / (values + weights) ** 2) @ modes[0] ** 2
                last, misfits = misfits, np.maximum(energy - explained, 0)
                if is_exact or abs(last[0] - misfits[0]) <= _SETTLED * misfits[0] + 1e-9 * energy:
                    break
                check += check // 2
            earlier, vector = vector, image / beside[-1]
        return misfits
