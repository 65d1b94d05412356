"""Conjugate gradients on (A^H A + lambda) x = A^H b, without forming A^H A."""

import numpy as np

from recon.core.arrays import Array
from recon.matrix.shifted import Matrix
from recon.matrix.solvers.solver import Solver, inner


class ConjugateGradient(Solver):
    """A conjugate-gradient solver, optionally non-negative.

    For a real or complex matrix. A step costs two products with it.

    If `nonnegative`, the search leaves out the unknowns that rest at zero, and a step that would cross
    zero is projected, at the cost of a third product. It still ends at the exact minimum.
    """

    def __init__(self, matrix: Matrix, weight: float, nonnegative: bool = False) -> None:
        super().__init__(matrix, weight)
        self._nonnegative = nonnegative

    def _begin(self, data: Array, warm: bool) -> None:
        if not warm:
            self.solution = self._zeros(data)
        self._residual = data - self._forward(self.solution) if warm else data.astype(self.solution.dtype)
        self._direction, self._descent = self._zeros(data), self._zeros(data)

    def step(self) -> None:
        """Take one conjugate-gradient step."""
        descent = self._adjoint(self._residual) - self.weight * self.solution
        if self._nonnegative:
            at_rest = self.solution <= 0
            descent[at_rest & (descent < 0)] = 0
        # Polak and Ribiere's factor falls to zero by itself where rounding or a bound spoils conjugacy.
        share = _ratio(inner(descent, descent - self._descent), inner(self._descent, self._descent))
        direction = descent + share * self._direction
        if self._nonnegative:
            direction[at_rest & (direction < 0)] = 0
        length, image = self._line_search(descent, direction)
        move = direction
        if self._nonnegative and (crossing := length * direction < -self.solution).any():
            move = np.where(crossing, -self.solution, length * direction)
            length, image = self._line_search(descent, move)
            length = np.minimum(length, 1)
            direction[crossing] = 0
            direction *= length > 0
        self.solution += length * move
        self._residual -= length * image
        self._direction, self._descent = direction, descent

    def _line_search(self, descent: Array, direction: Array) -> tuple[Array, Array]:
        """Return the optimal step length along a direction, and the matrix times that direction."""
        image = self._forward(direction)
        curvature = inner(image, image) + self.weight * inner(direction, direction)
        return _ratio(inner(descent, direction), curvature), image


def _ratio(above: Array, below: Array) -> Array:
    """Divide, giving 0 where the result would be negative or the problem is already solved."""
    usable = (above > 0) & (below > np.finfo(below.dtype).tiny)
    ratio: Array = np.divide(above, below, out=np.zeros_like(above), where=usable)
    return ratio
