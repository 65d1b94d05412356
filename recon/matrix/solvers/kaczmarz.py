"""Regularised Kaczmarz, on the augmented system A x + sqrt(lambda) v = b."""

import numpy as np

from recon.core.arrays import Array
from recon.matrix.shifted import Matrix, ShiftedMatrix
from recon.matrix.solvers.packed_rows import DenseRows, ShiftedRows
from recon.matrix.solvers.solver import Solver, inner
from recon.matrix.solvers.sweep import aligned_zeros

_ANCHOR_STEPS = 8


class Kaczmarz(Solver):
    """Kaczmarz as in MPIReco: a step is one sweep over the rows in order, followed by the constraints.

    Clipping negative values in this way gives a non-negative image, but not the constrained minimum.
    """

    _rearranges_patches = False

    def __init__(self, matrix: Matrix, weight: float, real: bool = True, nonnegative: bool = False) -> None:
        super().__init__(matrix, weight)
        self._is_complex = matrix.dtype.kind == "c"
        self._real, self._nonnegative = real or nonnegative or not self._is_complex, nonnegative
        self._rows = (
            ShiftedRows(matrix, self._rearranges_patches)
            if isinstance(matrix, ShiftedMatrix)
            else DenseRows(matrix)
        )

    def _begin(self, data: Array, warm: bool) -> None:
        values = np.ascontiguousarray(np.atleast_2d(data), np.complex64 if self._is_complex else np.float32)
        self._data = self._rows.pack(values.view(np.float32))
        self._shape = (*data.shape[:-1], self.matrix.shape[1])
        if not warm:
            # The multipliers are v / sqrt(lambda). They grow far larger than the x that they add up to.
            self._multipliers = np.zeros(self._data.shape)
            self._unknowns = aligned_zeros(len(values), 1 + self._is_complex, self._rows.length)
        self._publish()

    def step(self) -> None:
        """Sweep once over the rows, then apply the constraints."""
        self._sweep(back=False)
        if self._real and self._is_complex:
            self._unknowns[:, 1] = 0
        if self._nonnegative:
            np.maximum(self._unknowns, 0, out=self._unknowns)
        self._publish()

    def keep(self, chosen: Array) -> None:
        """Go on with only the problems that a mask selects."""
        unknowns = self._unknowns[chosen]
        self._unknowns = aligned_zeros(*unknowns.shape)
        self._unknowns[...] = unknowns
        self._data, self._multipliers = self._data[chosen], self._multipliers[chosen]
        self.solution, self._shape = self.solution[chosen], (len(unknowns), self._shape[-1])
        self.forget()

    def _sweep(self, back: bool) -> None:
        self._rows.sweep(float(self.weight), self._data, self._multipliers, self._unknowns, back)

    def _publish(self) -> None:
        parts = self._unknowns[..., : self._shape[-1]]
        self.solution = (parts[:, 0] if self._real else parts[:, 0] + 1j * parts[:, 1]).reshape(self._shape)


class AcceleratedKaczmarz(Kaczmarz):
    """Kaczmarz with momentum, which reaches the exact minimum in about the square root of the sweeps.

    A step sweeps backward and then forward. That makes it a gradient step on the multipliers, which can carry
    Nesterov's momentum. Each clipping of negative values first undoes the previous one (Hildreth's method). A
    real matrix gives a real image.
    """

    _rearranges_patches = True

    def __init__(self, matrix: Matrix, weight: float, nonnegative: bool = False) -> None:
        super().__init__(matrix, weight, real=False, nonnegative=nonnegative)

    def _begin(self, data: Array, warm: bool) -> None:
        super()._begin(data, warm)
        if not warm:
            self._cuts = np.zeros_like(self._unknowns)
            self._moves = [np.zeros_like(part) for part in self._state]
            self._age = np.zeros((len(self._data), 1), np.float32)
            self._steps = 0
        elif not self.weight:
            # Without lambda, momentum on data that no image explains would grow from frame to frame.
            self._age[...] = 0

    def keep(self, chosen: Array) -> None:
        """Go on with only the problems that a mask selects."""
        super().keep(chosen)
        self._cuts, self._age = self._cuts[chosen], self._age[chosen]
        self._moves = [move[chosen] for move in self._moves]

    def _anchor(self) -> None:
        """Recompute x = A^H multipliers + cuts, since sweeps miss drift in it and momentum amplifies it."""
        for unknowns, multipliers, cuts in (self._state, self._moves):
            parts = multipliers[:, None]
            if self._is_complex:
                turned = (multipliers.view(complex) * -1j).view(float)
                parts = np.stack([multipliers, turned], axis=1)
            total = cuts.astype(float)
            self._rows.combine(parts.reshape(-1, parts.shape[2]), total.reshape(-1, self._rows.length))
            unknowns[...] = total

    @property
    def _state(self) -> list[Array]:
        return [part.reshape(len(part), -1) for part in (self._unknowns, self._multipliers, self._cuts)]

    def step(self) -> None:
        """Add momentum, sweep backward, apply the constraint and sweep forward."""
        self._steps += 1
        if self.weight and self._steps % _ANCHOR_STEPS == 0:
            self._anchor()
        state, share = self._state, self._age / (self._age + 3)
        before = [part.copy() for part in state]
        pushes = [share * move for move in self._moves]
        for part, push in zip(state, pushes, strict=True):
            part += push
        self._sweep(back=True)
        if self._nonnegative:
            self._unknowns -= self._cuts
            np.maximum(-self._unknowns, 0, out=self._cuts)
            self._unknowns += self._cuts
        self._sweep(back=False)
        self._moves = moves = [part - old for part, old in zip(state, before, strict=True)]
        agreement = inner(moves[0] - pushes[0], moves[0]) + self.weight * inner(
            moves[1] - pushes[1], moves[1]
        )
        self._age = (self._age + 1) * (agreement >= 0)
        self._publish()
        if self._nonnegative:
            self.solution = np.maximum(self.solution, 0)
