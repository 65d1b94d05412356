import numpy as np
import pytest
import scipy.fft
from scipy.spatial.distance import cdist, pdist

import config
from recon.calibration import design
from recon.calibration.cosines import CosineTransform
from recon.calibration.design import Design, optimised_pattern
from recon.calibration.modelled import model_columns
from recon.calibration.patterns import plan_pattern
from recon.calibration.plan import plan_calibration
from recon.calibration.poisson import poisson_pattern
from recon.calibration.quality import nrmsd
from recon.calibration.settings import PatternSettings, RecoverySettings
from recon.calibration.split_bregman import recover
from recon.calibration.training import Training, train
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files.mdf.matrix_writing import stored_rows


def random_training(shape, signals, kept, noise):
    generator, voxels = np.random.default_rng(3), np.prod(shape)
    supports = np.sort([generator.choice(voxels, kept, replace=False) for _ in range(signals)])
    return Training(
        shape, supports, generator.uniform(0.1, 2, voxels), noise * generator.uniform(1, 3, signals)
    )


def direct_scores(training, chosen):
    """Equations 10, 16 and 14, from explicit matrices and with no update."""
    voxels, total = len(training.variances), 0
    whole = scipy.fft.idctn(np.eye(voxels).reshape(-1, *training.shape), axes=(1, 2, 3), norm="ortho")
    for support, noise in zip(training.supports, training.noise, strict=True):
        basis = whole.reshape(voxels, voxels)[support].T
        prior = basis.T @ np.diag(training.variances) @ basis
        product = basis @ np.linalg.inv(np.linalg.inv(prior) + basis[chosen].T @ basis[chosen] / noise)
        total = total + (product**2).sum(axis=1) / (noise + (product * basis).sum(axis=1))
    total[chosen] = -np.inf
    return total


@pytest.mark.parametrize("shape", [(1, 9, 13), (5, 4, 7), (1, 1, 300), (6, 1, 5)])
def test_the_transform_is_the_orthonormal_dct(shape):
    values = np.random.default_rng(0).standard_normal((2, 3, *shape))
    expected = scipy.fft.dctn(values, axes=(2, 3, 4), norm="ortho").reshape(2, 3, -1)
    transform = CosineTransform(shape)
    np.testing.assert_allclose(transform.forward(values.reshape(2, 3, -1)), expected, atol=1e-12)
    np.testing.assert_allclose(transform.inverse(expected), values.reshape(2, 3, -1), atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 9, 13), (5, 4, 7)])
@pytest.mark.parametrize("group_values", [1, 300, 10**6])
def test_it_makes_the_choices_of_direct_scoring(shape, group_values, monkeypatch):
    monkeypatch.setattr(design, "_GROUP_VALUES", group_values)
    training, expected = random_training(shape, 5, 18, 0.01), []
    for _ in range(30):
        expected.append(int(direct_scores(training, expected).argmax()))
    assert optimised_pattern(training, 30).tolist() == expected


def test_the_balanced_design_weights_the_true_scores_by_emphasis_and_squared_distance():
    shape, generator = (3, 5, 7), np.random.default_rng(1)
    training = train(generator.standard_normal((3, *shape)), PatternSettings())
    whole = scipy.fft.idctn(np.eye(105).reshape(-1, *shape), axes=(1, 2, 3), norm="ortho").reshape(105, 105)
    points, chosen = np.indices(shape).reshape(3, -1).T, []
    for _ in range(25):
        scores = 0
        for support, prior, noise in zip(training.supports, training.variances, training.noise, strict=True):
            basis = whole[support].T
            product = basis @ np.linalg.inv(np.diag(1 / prior) + basis[chosen].T @ basis[chosen] / noise)
            scores = scores + (product**2).sum(axis=1) / (noise + (product * basis).sum(axis=1))
        squares = cdist(points, points[chosen], "sqeuclidean").min(axis=1) if chosen else 1
        chosen.append(int(np.argmax(scores * training.emphasis * squares)))
    assert optimised_pattern(training, 25).tolist() == chosen


@pytest.mark.slow
def test_the_default_pattern_beats_poisson_disk_on_another_tracer():
    """A short form of benchmarks/pattern_quality.py, at 8- and 10-fold."""
    grid, generator = Grid((32, 30, 1), (0.032, 0.03, 0.0)), np.random.default_rng(0)

    def model(diameter_m):
        given = config.load("lissajous-2d", {"scanner.particles.diameter_m": diameter_m})
        return plan_calibration("model", given.scanner, given.recon, given.calibration, grid)

    tested = model(24e-9)
    rows = stored_rows(tested.scanner, tested.band.bins[tested.band.frequencies_hz > 60e3])
    truth = model_columns(tested).spectra(rows, tested.voxels, lambda *_: None)
    strengths = np.sqrt(np.mean(np.abs(truth) ** 2, axis=1))
    noise = strengths.max() / 300
    truth = generator.choice(truth[strengths > 3 * noise], 40, replace=False)
    measured = truth + noise / np.sqrt(2) * (generator.standard_normal((*truth.shape, 2)) @ [1, 1j])

    def error(voxels):
        whole = recover(measured[:, voxels], voxels, grid.shape, RecoverySettings(), np.full(40, noise))
        return np.mean(list(map(nrmsd, truth, whole)))

    pattern = plan_pattern(model(35e-9), 120, PatternSettings())
    for count in (120, 96):
        disks = [error(poisson_pattern(grid.shape, count, seed)) for seed in range(3)]
        assert error(pattern[:count]) < np.mean(disks)


def worst_drift(training):
    made, worst = Design(training), 0.0
    for step in range(len(training.variances) - 1):
        made.choose()
        if step % 20 == 19:
            truth = direct_scores(training, made.chosen)
            free = np.isfinite(truth)
            worst = max(worst, np.abs(made.scores()[free] - truth[free]).max() / truth.max())
    assert len(set(made.chosen)) == len(made.chosen)
    return worst


def test_scores_do_not_drift_over_a_whole_grid_with_almost_no_noise(monkeypatch):
    training = random_training((1, 15, 16), 3, 24, 2e-6)
    assert worst_drift(training) < 1e-7
    monkeypatch.setattr(design, "_MOST_DRIFT", np.inf)
    assert worst_drift(training) > 1e-5, "this case no longer needs the rescoring that it is to test"


def test_training_follows_equations_15_and_17():
    generator = np.random.default_rng(0)
    signals = generator.standard_normal((4, 1, 10, 12)) + 1j * generator.standard_normal((4, 1, 10, 12))
    paper = PatternSettings(method="optimised", support_blur=0)
    training = train(signals * [[[[1]]], [[[5]]], [[[0.1]]], [[[9]]]], paper)
    unit = signals[:, 0] / np.linalg.norm(signals[:, 0], axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(
        training.variances, (np.abs(unit - unit.mean(axis=0)) ** 2).sum(axis=0).ravel()
    )
    corners = [unit[1, :3, :3], unit[1, :3, -3:], unit[1, -3:, :3], unit[1, -3:, -3:]]
    assert training.noise[1] == pytest.approx(sum(9 * corner.var() for corner in corners) / 35)
    largest = np.argsort(-np.abs(scipy.fft.dctn(unit[2], norm="ortho")).ravel())[:12]
    assert set(training.supports[2]) == set(largest)


@pytest.mark.parametrize(("shape", "kept"), [((10, 20, 25), 100), ((10, 10, 12), 60), ((5, 10, 10), 50)])
def test_a_3d_support_is_the_papers_two_percent_but_at_least_sixty_or_a_tenth(shape, kept):
    signals = np.random.default_rng(0).standard_normal((2, *shape))
    assert train(signals, PatternSettings()).supports.shape == (2, kept)


def test_a_mirror_symmetric_matrix_gives_a_pattern_in_every_quadrant():
    ideal, grid = config.load("lissajous-2d"), Grid((20, 18, 1), (0.03, 0.027, 0.0))
    model = plan_calibration("model", ideal.scanner, ideal.recon, ideal.calibration, grid)

    def quadrants(settings):
        y, x = np.divmod(plan_pattern(model, 90, settings), 20)
        return np.bincount(2 * (y >= 9) + (x >= 10), minlength=4)

    assert quadrants(PatternSettings()).min() >= 18
    assert quadrants(PatternSettings(method="optimised")).min() >= 18
    assert quadrants(PatternSettings(method="optimised", support_blur=0)).min() < 5


@pytest.mark.parametrize(
    "signals", [np.arange(30.0).reshape(1, 1, 5, 6), np.ones((3, 1, 1, 9)), np.ones((2, 1, 1, 1))]
)
@pytest.mark.parametrize("method", ["balanced", "optimised"])
def test_degenerate_training_still_orders_every_voxel(signals, method):
    pattern = optimised_pattern(train(signals, PatternSettings(method=method)), signals[0].size)
    assert sorted(pattern) == list(range(signals[0].size))


def test_a_design_too_large_for_the_memory_is_refused():
    training = Training((100, 100, 100), np.zeros((15, 10**6), np.int8), np.ones(10**6), np.ones(15))
    with pytest.raises(InputError, match=r"calibration\.pattern\.support"):
        Design(training)


@pytest.mark.parametrize("shape", [(1, 30, 26), (9, 10, 11)])
def test_every_prefix_of_a_poisson_pattern_keeps_its_distance(shape):
    voxels = int(np.prod(shape))
    pattern = poisson_pattern(shape, voxels, 0)
    assert sorted(pattern) == list(range(voxels))
    assert (
        pattern[:40].tolist()
        == poisson_pattern(shape, 40, 0).tolist()
        != poisson_pattern(shape, 40, 1).tolist()
    )
    points = np.transpose(np.unravel_index(pattern, shape))
    for count in (10, 30, 90):
        assert pdist(points[:count]).min() >= 0.55 * (voxels / count) ** (1 / (2 + (shape[0] > 1)))
