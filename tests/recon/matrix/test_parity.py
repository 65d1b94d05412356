import numpy as np
import pytest

from recon.core.progress import silent
from recon.matrix import decomposition
from recon.matrix.inversion import lapack
from recon.matrix.parity import mirror_group
from recon.methods.pipeline import Diagnostics
from recon.methods.settings import ReconSettings
from recon.methods.systems.estimators import Problem, direct_estimator
from tests.support.imaging import difference

SHAPE = 3, 4, 5
SETTINGS = ReconSettings(relative_lambda=0.01)


@pytest.fixture(autouse=True)
def small_matrices_are_split(monkeypatch):
    monkeypatch.setattr(decomposition, "_LEAST_SPLIT_BYTES", 0)


def symmetric(rows, mirrors, tracers=1):
    """Rows whose real and imaginary parts are even or odd under each mirror, before a turn of their phase."""
    generator = np.random.default_rng(rows)
    parts = generator.standard_normal((2, rows, tracers, *SHAPE))
    for axes in mirrors:
        parts = parts + generator.choice([-1, 1], (2, rows, 1, 1, 1, 1)) * np.flip(parts, axes)
    turns = np.exp(2j * np.pi * generator.random((rows, 1)))
    return (turns * (parts[0] + 1j * parts[1]).reshape(rows, -1)).astype(np.complex64)


def tikhonov(matrix, data):
    real = np.vstack([matrix.real, matrix.imag]).astype(float)
    gram = real.T @ real
    gram += SETTINGS.relative_lambda * gram.diagonal().mean() * np.eye(len(gram))
    return np.linalg.solve(gram, real.T @ np.hstack([data.real, data.imag]).T).T


def noise(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("rows", [2, 12, 90])
@pytest.mark.parametrize(
    ("mirrors", "tracers"), [([-1], 1), ([-2, (-1, -3)], 1), ([-1, -2, -3], 1), ([-1, -2], 2)]
)
def test_the_blocks_give_the_solution_and_the_singular_values_of_the_whole(rows, mirrors, tracers):
    matrix, data = symmetric(rows, mirrors, tracers), noise(3, rows)
    assert len(mirror_group(matrix, SHAPE)) == 2 ** len(mirrors)
    estimator = direct_estimator(Problem(matrix, SHAPE), SETTINGS, silent)
    assert estimator._parities
    assert difference(estimator.run(data), tikhonov(matrix, data)) < 1e-4
    assert difference(estimator.twin().run(data[1]), tikhonov(matrix, data)[1]) < 1e-4
    truth = np.linalg.svd(np.vstack([matrix.real, matrix.imag]), compute_uv=False)
    assert estimator.singular_values.get() == pytest.approx(truth, abs=1e-5 * float(truth[0]))


def test_one_voxel_that_breaks_the_symmetry_stops_the_split():
    matrix, data = symmetric(40, [-1, -2], tracers=40), noise(40)
    for voxel in range(2400):
        broken = matrix.copy()
        broken[:, voxel] *= 1.2
        if len(mirror_group(broken, SHAPE)) == 4:
            break
    else:
        pytest.fail("The sample of voxels was expected to miss one.")
    assert decomposition.Decomposition(matrix, SHAPE, silent).parts(1.0)[0]
    estimator = direct_estimator(Problem(broken, SHAPE), SETTINGS, silent)
    real = np.vstack([broken.real, broken.imag]).astype(float)
    gram = real @ real.T + SETTINGS.relative_lambda * np.sum(real**2) / 2400 * np.eye(80)
    assert difference(estimator.run(data), real.T @ np.linalg.solve(gram, np.r_[data.real, data.imag])) < 1e-4


def test_singular_values_are_computed_once_and_only_when_they_are_read(monkeypatch):
    matrix, calls, eigenvalues = noise(20, 60), [], lapack.eigenvalues
    monkeypatch.setattr(lapack, "eigenvalues", lambda *a, **k: calls.append(1) or eigenvalues(*a, **k))
    estimator = direct_estimator(Problem(matrix, SHAPE), SETTINGS, silent)
    diagnostics = Diagnostics(estimator.singular_values, estimator.kept).with_note("a note")
    assert diagnostics.pending_singular_values
    assert not calls
    truth = np.linalg.svd(np.vstack([matrix.real, matrix.imag]), compute_uv=False)
    assert diagnostics.singular_values == pytest.approx(truth, rel=1e-5)
    assert (len(diagnostics.singular_values), diagnostics.kept, calls) == (40, 40, [1])
    assert diagnostics.pending_singular_values is None
