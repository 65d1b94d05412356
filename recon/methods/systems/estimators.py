"""Estimators: each solves one system matrix for the amounts of tracer, frame after frame."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from recon.core.arrays import Array
from recon.core.deferred import Deferred
from recon.core.errors import InputError
from recon.core.progress import Progress
from recon.matrix.decomposition import decomposition_of
from recon.matrix.inversion.inverse import Inverter, absolute_lambda, tries_cholesky
from recon.matrix.inversion.product import MatrixProduct
from recon.matrix.parity import ParityBlocks
from recon.matrix.shifted import Matrix, ShiftedMatrix, as_dense
from recon.matrix.solvers.discrepancy import Discrepancy
from recon.matrix.solvers.kaczmarz import AcceleratedKaczmarz, Kaczmarz
from recon.matrix.solvers.solver import Solver
from recon.matrix.solvers.stopping import Stopping
from recon.matrix.system import real_rows
from recon.methods.settings import ReconSettings

# Below this size, an inverse is applied to a whole batch in one product. A larger one is faster as 16-bit
# integers, a vector at a time.
_SMALL_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class Problem:
    """A system matrix, with the image shape and noise that a solver needs."""

    matrix: Matrix
    """(rows, unknowns), float32 or complex64. `as_dense` gives it as an array."""
    shape: tuple[int, int, int]
    """(z, y, x). With several tracers, the unknowns are several such images."""
    noise: Array | None = None
    """Each row's standard deviation."""
    is_batch: bool = False
    """Whether data come as (problems, rows)."""
    noise_draws: Array | None = None
    """Samples of the noise, as in `LinearSystem`."""
    weight_scale: float = 1.0
    """A factor on the relative regularisation weights, for a matrix whose mean column is not typical."""


class Estimator(ABC):
    """Solves for the amounts of tracer with a fixed matrix."""

    singular_values: Array | Deferred | None = None
    kept: int | None = None
    note = ""
    """A status text about the last run, such as its lambda or step count."""
    is_iterative = False
    stage = "matrix product"
    """Its name in the latency figures."""

    @abstractmethod
    def run(self, data: Array, time_allowed_s: float | None = None) -> Array:
        """Solve C-ordered data (..., rows) of the matrix's type. Return new float32 (..., unknowns)."""

    def takes_blocks(self, time_allowed_s: float | None) -> bool:
        """Whether `run_block` is faster than `run` for each frame."""
        return False

    def run_block(self, data: Array, time_allowed_s: float | None = None) -> Array:
        """Solve (frames, rows), with exactly the results of single frames. Only if it `takes_blocks`."""
        return self.run(data, time_allowed_s)

    def forget(self) -> None:  # noqa: B027
        """Reset any state kept from earlier runs."""

    def twin(self) -> Self:
        """Return a copy that shares the matrix but has its own state, for another thread."""
        return copy.copy(self)


EstimatorFactory = Callable[[Problem, ReconSettings, Progress], Estimator]


def direct_estimator(problem: Problem, settings: ReconSettings, progress: Progress) -> Estimator:
    """Solve by the regularised pseudo-inverse."""
    return (_Filtered if settings.automatic_lambda else _Direct)(
        problem, _scaled(problem, settings), progress
    )


def kaczmarz_estimator(problem: Problem, settings: ReconSettings, progress: Progress) -> Estimator:
    """Take MPIReco's sweeps if their number is set, and otherwise accelerated ones until converged."""
    has_sweeps = bool(settings.solver.iterations)

    def create_solver(matrix: Matrix, scaled: ReconSettings) -> Solver:
        if has_sweeps:
            return Kaczmarz(matrix, scaled.relative_lambda, scaled.solver.real, scaled.nonnegative)
        return AcceleratedKaczmarz(matrix, scaled.relative_lambda, scaled.nonnegative)

    # MPIReco keeps rows complex, and drops the image's imaginary part after each sweep.
    return IterativeEstimator(problem, settings, create_solver, progress, keeps_complex_rows=has_sweeps)


def _scaled(problem: Problem, settings: ReconSettings) -> ReconSettings:
    scale, solver = problem.weight_scale, settings.solver
    return settings.replace(
        relative_lambda=scale * settings.relative_lambda,
        solver=solver.replace(l1=scale * solver.l1, total_variation=scale * solver.total_variation),
    )


class _Direct(Estimator):
    """The pseudo-inverse as a matrix, or as one smaller matrix for each parity of the image."""

    def __init__(self, problem: Problem, settings: ReconSettings, progress: Progress) -> None:
        self._nonnegative = settings.nonnegative
        self._parities: ParityBlocks | None = None
        matrix = as_dense(problem.matrix)
        if tries_cholesky(settings.inversion, settings.relative_lambda):
            # Holding it lets the next lambda start from here.
            self._decomposition = shared = decomposition_of(matrix, problem.shape, progress)
            weight = settings.relative_lambda * shared.unit_lambda
            self._parities, parts = shared.parts(weight)
            self.singular_values, self.kept = shared.singular_values, shared.rank
        else:
            parts = [Inverter(real_rows(matrix))]
            weight = absolute_lambda(parts[0].matrix, settings.relative_lambda)
        self._products: list[MatrixProduct | Array] = []
        for part in parts:
            inverse = part.invert(weight, settings.inversion, progress)
            if inverse.singular_values is not None and not self._parities:
                self.singular_values, self.kept = inverse.singular_values, inverse.kept
            if problem.is_batch and part.matrix.nbytes < _SMALL_BYTES:
                self._products.append(np.ascontiguousarray(inverse.matrix.T))
            else:
                typical = np.sqrt(np.vecdot(part.matrix, part.matrix))
                self._products.append(MatrixProduct(inverse.matrix, typical, len(parts)))

    def run(self, data: Array, time_allowed_s: float | None = None) -> Array:
        if self._parities:
            amounts = self._parities.join([*map(_multiply, self._products, self._parities.split(data))])
        else:
            amounts = _multiply(self._products[0], data.view(np.float32))
        if self._nonnegative:
            np.maximum(amounts, 0, out=amounts)
        return amounts

    def takes_blocks(self, time_allowed_s: float | None) -> bool:
        return all(isinstance(product, MatrixProduct) for product in self._products)


def _multiply(product: MatrixProduct | Array, values: Array) -> Array:
    if not isinstance(product, MatrixProduct):
        return np.asarray(values @ product)
    return product.run(values)


class _Filtered(Estimator):
    """The pseudo-inverse in factors, so that each frame may have its own lambda."""

    def __init__(self, problem: Problem, settings: ReconSettings, progress: Progress) -> None:
        self._discrepancy = _discrepancy(problem, settings, progress)
        self.singular_values = self._discrepancy.singular_values
        self.kept = len(self.singular_values)
        self._nonnegative = settings.nonnegative

    def run(self, data: Array, time_allowed_s: float | None = None) -> Array:
        relative_lambda = self._discrepancy.relative_lambda(data.view(np.float32))
        self.note = f"lambda {relative_lambda:.2g}"
        amounts = self._discrepancy.solution(data.view(np.float32), relative_lambda)
        return np.maximum(amounts, 0) if self._nonnegative else amounts


class IterativeEstimator(Estimator):
    """Runs a solver, which `create_solver` makes from the scaled matrix and settings."""

    is_iterative = True
    stage = "solver"

    def __init__(
        self,
        problem: Problem,
        settings: ReconSettings,
        create_solver: Callable[[Matrix, ReconSettings], Solver],
        progress: Progress,
        keeps_complex_rows: bool = False,
    ) -> None:
        options = settings.solver
        if settings.nonnegative and not options.real:
            raise InputError(
                "Complex amounts cannot be non-negative. Turn recon.solver.real on, or recon.nonnegative off."
            )
        self._splits_rows = options.real and not keeps_complex_rows
        # At this scale a relative weight is the absolute one, and no square leaves the range of float32.
        given = problem.matrix
        unit = given.mean_column_energy if isinstance(given, ShiftedMatrix) else absolute_lambda(given, 1.0)
        self._scale = np.float32(1 / math.sqrt(unit or 1.0))

        def prepared(matrix: Array) -> Array:
            return np.ascontiguousarray((real_rows(matrix) if self._splits_rows else matrix) * self._scale)

        progress("Preparing the solver", 0.0)
        matrix = given.map(prepared) if isinstance(given, ShiftedMatrix) else prepared(given)
        self._solver = create_solver(matrix, _scaled(problem, settings))
        self._stopping = Stopping(options)
        self._discrepancy = _discrepancy(problem, settings, progress) if settings.automatic_lambda else None
        self._shows_size = not options.real

    def run(self, data: Array, time_allowed_s: float | None = None) -> Array:
        self.note = ""
        if self._discrepancy:
            self._solver.weight = self._discrepancy.relative_lambda(data.view(np.float32))
            self.note = f"lambda {self._solver.weight:.2g}, "
        scaled = (data.view(np.float32) if self._splits_rows else data) * self._scale
        steps = self._stopping.solve(self._solver, scaled, time_allowed_s).steps
        self.note += f"{steps} step{'s' * (steps != 1)}"
        return np.abs(self._solver.solution) if self._shows_size else self._solver.solution.copy()

    def takes_blocks(self, time_allowed_s: float | None) -> bool:
        # A live frame starts from the one before. Other solvers would round differently in a block.
        solver, is_independent = self._solver, time_allowed_s is None and not self._discrepancy
        return (
            is_independent and isinstance(solver, Kaczmarz) and not isinstance(solver.matrix, ShiftedMatrix)
        )

    def run_block(self, data: Array, time_allowed_s: float | None = None) -> Array:
        assert isinstance(self._solver, Kaczmarz)
        scaled = (data.view(np.float32) if self._splits_rows else data) * self._scale
        solutions, steps = self._stopping.solve_each(self._solver, scaled)
        self.note = f"{steps} step{'s' * (steps != 1)}"
        return np.abs(solutions) if self._shows_size else solutions

    def forget(self) -> None:
        self._solver.forget()

    def twin(self) -> Self:
        twin = super().twin()
        twin._solver = copy.copy(self._solver)
        twin.forget()
        return twin


def _discrepancy(problem: Problem, settings: ReconSettings, progress: Progress) -> Discrepancy:
    energy = None if problem.noise is None else float(np.square(problem.noise, dtype=float).sum())
    matrix = real_rows(as_dense(problem.matrix))
    return Discrepancy(matrix, energy, problem.noise_draws, settings.solver.discrepancy, progress)
