import time

import numpy as np
import pytest
from scipy.optimize import nnls
from skimage.restoration import denoise_tv_chambolle

from recon.matrix.solvers.conjugate_gradient import ConjugateGradient
from recon.matrix.solvers.fista import Fista, Priors
from recon.matrix.solvers.kaczmarz import AcceleratedKaczmarz, Kaczmarz
from recon.matrix.solvers.settings import SolverSettings
from recon.matrix.solvers.solver import iterate
from recon.matrix.solvers.stopping import Stopping
from tests.support.imaging import difference

WEIGHT = 0.02
SOLVERS = {
    "cg": ConjugateGradient,
    "kaczmarz": AcceleratedKaczmarz,
    "fista": lambda matrix, weight, nonnegative=False: Fista(matrix, weight, Priors(nonnegative)),
}
each_solver = pytest.mark.parametrize("create", SOLVERS.values(), ids=SOLVERS)


def problem(rows, unknowns, kind=np.float32, seed=0):
    """An ill-conditioned matrix, and three data that it does not explain."""
    generator = np.random.default_rng(seed)

    def random(*shape):
        values = generator.normal(size=shape) + 1j * generator.normal(size=shape)
        return values if kind is np.complex64 else values.real

    matrix = random(rows, 30) * np.logspace(0, -3, 30) @ random(30, unknowns) / 5
    return matrix.astype(kind), random(3, rows).astype(kind)


def tikhonov(matrix, data):
    matrix = matrix.astype(complex)
    gram = matrix.conj().T @ matrix + WEIGHT * np.eye(matrix.shape[1])
    return np.linalg.solve(gram, matrix.conj().T @ data.T).T


def solved(solver, data, tolerance=1e-4):
    solver.start(data)
    assert iterate(solver, 20_000, tolerance).converged
    return solver.solution


@pytest.mark.slow
@each_solver
@pytest.mark.parametrize("kind", [np.float32, np.complex64])
@pytest.mark.parametrize("shape", [(53, 21), (19, 47), (1, 1)])
def test_converges_to_the_tikhonov_solution(create, kind, shape):
    matrix, data = problem(*shape, kind)
    solver = create(matrix, WEIGHT)
    assert difference(solved(solver, data), tikhonov(matrix, data)) < 2e-3
    assert difference(solved(solver, data[1]), tikhonov(matrix, data[1])) < 2e-3


@each_solver
@pytest.mark.parametrize("shape", [(53, 21), (19, 47)])
def test_the_constraint_gives_the_exact_minimum(create, shape):
    matrix, data = problem(*shape)
    widened = np.vstack([matrix, np.sqrt(WEIGHT) * np.eye(shape[1])])
    truth = np.array([nnls(widened, np.r_[one, np.zeros(shape[1])])[0] for one in data])
    solution = solved(create(matrix, WEIGHT, nonnegative=True), data)
    assert solution.min() >= 0
    assert difference(solution, truth) < 5e-3


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
@pytest.mark.parametrize(("real", "nonnegative"), [(False, False), (True, False), (True, True)])
def test_sweeps_follow_the_formula_of_mpireco(kind, real, nonnegative):
    matrix, data = problem(23, 37, kind)
    matrix[5] = 0
    truth, slack, root = np.zeros(37, complex), np.zeros(23, complex), np.sqrt(WEIGHT)
    solver = Kaczmarz(matrix, WEIGHT, real, nonnegative)
    solver.start(data)
    for _ in range(3):
        for m, row in enumerate(matrix):
            if row.any():
                step = (data[2, m] - row @ truth - root * slack[m]) / (np.vdot(row, row) + WEIGHT)
                truth = truth + step * row.conj()
                slack[m] += step * root
        truth = np.maximum(truth.real, 0 if nonnegative else -np.inf) if real else truth
        solver.step()
        assert difference(solver.solution[2], truth) < 1e-4


@each_solver
def test_no_lambda_empty_rows_and_empty_data_stay_finite(create):
    matrix = np.random.default_rng(1).normal(size=(30, 9)).astype(np.float32)
    matrix[[0, 7]] = 0
    truth = np.outer([0, 1], np.arange(9)).astype(np.float32)
    np.testing.assert_allclose(solved(create(matrix, 0.0), truth @ matrix.T), truth, atol=1e-3)


@pytest.mark.slow
@each_solver
def test_a_warm_start_arrives_although_each_frame_gets_one_step(create):
    matrix, data = problem(53, 21)
    solver, stopping = create(matrix, WEIGHT), Stopping(SolverSettings())
    for frame in (data[0], data[1]):
        for _ in range(150):
            solver.start(frame, warm=True)
            iterate(solver, 30)
        assert difference(solver.solution, tikhonov(matrix, frame)) < 0.01
    assert stopping.solve(solver, data[1], time_allowed_s=0.0).steps == 1
    assert difference(solver.solution, tikhonov(matrix, data[1])) < 0.01
    Stopping(SolverSettings(warm_start=False)).solve(solver, data[1], time_allowed_s=0.0)
    assert difference(solver.solution, tikhonov(matrix, data[1])) > 0.3


@each_solver
def test_a_frame_that_is_not_finite_does_not_spoil_the_next(create):
    matrix, data = problem(53, 21)
    solver = create(matrix, WEIGHT)
    with np.errstate(invalid="ignore"):
        solver.start(data[0] * np.nan)
        solver.step()
    solver.start(data[1], warm=True)
    iterate(solver, 20_000, 1e-4)
    assert difference(solver.solution, tikhonov(matrix, data[1])) < 2e-3


def test_stopping(caplog):
    matrix, data = problem(53, 21)
    solver = ConjugateGradient(matrix, WEIGHT)
    assert Stopping(SolverSettings(iterations=7)).solve(solver, data, time_allowed_s=0.0).steps == 7
    assert iterate(solver, 1000, deadline_s=time.perf_counter() - 1).steps == 1
    stopping = Stopping(SolverSettings(most_iterations=3))
    assert not any(stopping.solve(solver, data).converged for _ in range(2))
    assert caplog.text.count("not converged in 3 steps") == 1


@pytest.mark.parametrize("nonnegative", [False, True])
def test_l1_meets_the_conditions_of_a_minimum(nonnegative):
    matrix, data = problem(19, 47)
    solution = solved(Fista(matrix, WEIGHT, Priors(nonnegative, l1=0.3)), data[0], 1e-5)
    pull, used = matrix.T @ (data[0] - matrix @ solution) - WEIGHT * solution, solution != 0
    assert 0 < used.sum() < 19
    np.testing.assert_allclose(pull[used], 0.3 * np.sign(solution[used]), atol=2e-3)
    assert (pull if nonnegative else np.abs(pull))[~used].max() < 0.302


@pytest.mark.parametrize("shape", [(1, 1, 30), (1, 9, 14), (5, 6, 7)])
def test_total_variation_agrees_with_scikit_image(shape):
    images = np.random.default_rng(2).normal(0, 0.3, (2, *shape)).astype(np.float32)
    images[0, :3, :5, 2:6] += 1
    identity = np.eye(images.size, dtype=np.float32)
    solution = solved(Fista(identity, 0.0, Priors(total_variation=0.2, shape=shape)), images.ravel())
    truth = [denoise_tv_chambolle(one.squeeze().astype(float), 0.2, 1e-12, 2000) for one in images]
    assert difference(solution, np.ravel(truth)) < 0.01


@pytest.mark.parametrize(("nonnegative", "low"), [(False, -0.65), (True, 0.0)])
def test_the_priors_together_move_a_step_by_known_amounts(nonnegative, low):
    step = np.r_[np.full(4, 2.0), np.full(8, -1.0)].astype(np.float32)
    priors = Priors(nonnegative, l1=0.3, total_variation=0.4, shape=(1, 1, 12))
    solution = solved(Fista(np.eye(12, dtype=np.float32), 0.0, priors), step)
    np.testing.assert_allclose(solution, np.r_[np.full(4, 2 - 0.3 - 0.4 / 4), np.full(8, low)], atol=2e-3)


def test_a_value_that_is_not_finite_spoils_only_its_own_problem():
    matrix = np.array([[2, 0], [0, 0], [0, 4]], np.float32)
    solver = Kaczmarz(matrix, 0.0)
    # The row without energy is passed over, whatever its datum.
    solver.start(np.array([[np.nan, 0, 1], [2, 0, 12], [6, np.nan, 4]], np.float32))
    solver.step()
    assert solver.solution[1:].tolist() == [[1, 3], [3, 1]]
