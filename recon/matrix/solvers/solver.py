"""The base class of iterative solvers, and the iteration loop."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from recon.core.arrays import Array
from recon.matrix.shifted import Matrix, ShiftedMatrix

_FIRST_CHECK = 8


class Solver(ABC):
    """Base class of iterative solvers: call `start` with the data, then `step` repeatedly.

    Data are (rows,) or, for several problems with one matrix, (problems, rows). `start` allocates all state
    that a solve changes, so shallow copies may run on other threads. A `ShiftedMatrix` takes one
    problem at a time.
    """

    solution: Array
    """(unknowns,) or (problems, unknowns). The next step may overwrite it."""

    def __init__(self, matrix: Matrix, weight: float) -> None:
        self.matrix = matrix
        self.weight = weight
        """The absolute lambda. It may be changed before a start."""
        self._data_shape: tuple[int, ...] | None = None

    def start(self, data: Array, warm: bool = False) -> None:
        """Take new data, and begin from zero or, if `warm`, from where the last solve ended."""
        is_warm = warm and data.shape == self._data_shape and bool(np.isfinite(self.solution).all())
        self._data_shape = data.shape
        self._begin(data, is_warm)

    def forget(self) -> None:
        """Make the next start a cold one."""
        self._data_shape = None

    @abstractmethod
    def _begin(self, data: Array, warm: bool) -> None: ...

    @abstractmethod
    def step(self) -> None:
        """Advance `solution` by one iteration."""
        ...

    def _forward(self, unknowns: Array) -> Array:
        if isinstance(self.matrix, ShiftedMatrix):
            return self.matrix.forward(unknowns)
        product: Array = unknowns @ self.matrix.T
        return product

    def _adjoint(self, data: Array) -> Array:
        if isinstance(self.matrix, ShiftedMatrix):
            return self.matrix.adjoint(data)
        # Conjugating the vectors spares a copy of the matrix.
        product: Array = (data.conj() @ self.matrix).conj()
        return product

    def _zeros(self, data: Array) -> Array:
        return np.zeros((*data.shape[:-1], self.matrix.shape[1]), np.result_type(self.matrix.dtype, data))


def inner(one: Array, other: Array) -> Array:
    """Return the real part of each problem's inner product, with a last axis of length 1."""
    product: Array = np.vecdot(one, other).real[..., None]
    return product


@dataclass(frozen=True)
class Outcome:
    """How many steps a solve took, and whether it converged."""

    steps: int
    converged: bool


def next_check(steps: int) -> int:
    """Return the step at which convergence is tested next, after a test at `steps` or, with 0, the start."""
    return steps + max(_FIRST_CHECK, steps // 2)


def has_settled(solution: Array, earlier: Array, tolerance: float) -> bool:
    """Return whether a solution has moved by no more than `tolerance` of its norm."""
    return bool(np.linalg.norm(solution - earlier) <= tolerance * np.linalg.norm(earlier))


def iterate(solver: Solver, most_steps: int, tolerance: float = 0.0, deadline_s: float = math.inf) -> Outcome:
    """Step a started solver, at least once, until it converges or `time.perf_counter()` nears the deadline.

    It has converged when the last third of all steps moved the solution by less than `tolerance` of its norm.
    A single step would say little: it is tiny long before a slow solver converges.
    """
    earlier, check = solver.solution.copy(), _FIRST_CHECK
    last_s = perf_counter()
    for steps in range(1, most_steps + 1):
        solver.step()
        if tolerance and steps == check:
            if has_settled(solver.solution, earlier, tolerance):
                return Outcome(steps, True)
            earlier, check = solver.solution.copy(), next_check(check)
        now_s = perf_counter()
        if now_s + (now_s - last_s) > deadline_s:
            return Outcome(steps, False)
        last_s = now_s
    return Outcome(most_steps, False)
