"""Solve (A^H A + lambda) x = A^H b for an MRI encoding by conjugate gradients, with no stored matrix."""

import math
from collections.abc import Callable

import numpy as np

from recon.core.arrays import Array
from recon.core.progress import Progress
from recon.matrix.inversion.operators import Operator
from recon.matrix.solvers.solver import Solver, inner
from recon.methods.mri.encoding import Waves, WithCoils
from recon.methods.mri.gram_kernel import GramKernel, count_segments

GramProduct = Callable[[Array], Array]
"""Multiplies (vectors, unknowns) by A^H A."""

# For choosing the cheaper way: typical floating-point operations a second on one core, and steps of a solve.
_BLAS_RATE, _FFT_RATE, _TYPICAL_STEPS = 6e10, 1e10, 300


def gram_product(operator: Operator, progress: Progress) -> GramProduct:
    """Prepare the fastest product with an encoding's Gram matrix."""
    if isinstance(operator, WithCoils):
        inner_product, coils = gram_product(operator.waves, progress), operator.coils
        conjugates = coils.conj()

        def through_coils(images: Array) -> Array:
            seen = inner_product((images[:, None] * coils).reshape(-1, coils.shape[1]))
            return np.asarray(np.einsum("cn,vcn->vn", conjugates, seen.reshape(len(images), *coils.shape)))

        return through_coils
    if isinstance(operator, Waves) and operator.plane is not None:
        return GramKernel(operator, progress)
    return lambda images: operator.adjoint(operator.forward(images.T)).T


def factorising_s(operator: Operator) -> float:
    """Estimate the seconds that forming and inverting the smaller Gram matrix takes."""
    waves = operator.waves if isinstance(operator, WithCoils) else operator
    short = min(operator.shape)
    long = waves.shape[0] if operator.is_tall else operator.shape[1]
    has_shortcut = isinstance(waves, Waves) and waves.is_separable and (operator.is_tall or waves is operator)
    return 4 * short**2 * (short + long * (not has_shortcut)) / _BLAS_RATE


def iterating_s(operator: Operator, coils: int) -> float:
    """Estimate the seconds that solving one image of so many coils takes. Infinite without a kernel."""
    waves = operator.waves if isinstance(operator, WithCoils) else operator
    if not isinstance(waves, Waves) or waves.plane is None:
        return math.inf
    padded = math.prod(2 * len(axis) - 1 for axis in waves.plane[0])
    return _TYPICAL_STEPS * coils * count_segments(waves) * 10 * padded * math.log2(padded + 1) / _FFT_RATE


class NormalEquations(Solver):
    """Conjugate gradients that need only one product with the Gram matrix a step."""

    def __init__(self, operator: Operator, weight: float, progress: Progress) -> None:
        super().__init__(np.empty((0, operator.shape[1]), operator.dtype), weight)
        self._operator, self.gram = operator, gram_product(operator, progress)

    def _begin(self, data: Array, warm: bool) -> None:
        right_side = np.ascontiguousarray(self._operator.adjoint(data.T).T)
        # The squares of samples in SI units can leave the range of single precision.
        self._scale = float(np.abs(right_side).max()) or 1.0
        if warm:
            right_side -= self.gram(self.solution) + self.weight * self.solution
        else:
            self.solution = self._zeros(data)
        self._residual = right_side / self._scale
        self._direction, self._energy = self._residual.copy(), inner(self._residual, self._residual)

    def step(self) -> None:
        """Take one conjugate-gradient step."""
        image = self.gram(self._direction) + self.weight * self._direction
        length = _quotient(self._energy, inner(self._direction, image))
        self.solution += self._scale * length * self._direction
        self._residual -= length * image
        earlier, self._energy = self._energy, inner(self._residual, self._residual)
        self._direction = self._residual + _quotient(self._energy, earlier) * self._direction


def _quotient(above: Array, below: Array) -> Array:
    """Divide, giving 0 where a problem is already solved."""
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 1e-24))
