"""The iterative methods, as `fieldfree recon` and scripts use them."""

import numpy as np
import pytest
from scipy.optimize import brentq

import config
import recon
from recon import Grid, ReconSettings
from recon.core.frame import Frame
from recon.core.progress import silent
from recon.methods.registry import methods
from recon.methods.systems.estimators import Problem
from tests.support.closed_form import figure_scanner, figure_signals, reconstructed, refusal, write_foreign
from tests.support.imaging import difference, image_of, with_points, worst_miss_mm

ITERATIVE = ["kaczmarz", "cg", "fista"]
GRID = Grid((9, 8, 1), (0.018, 0.016, 0.0))
OTHER_TRACER = {"diameter_m": 22e-9, "relaxation_s": 2e-6}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    path = tmp_path_factory.mktemp("solvers") / "calibration.mdf"
    return write_foreign(path, figure_scanner(), figure_signals(GRID.positions()), GRID)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fista", "cg"])
def test_the_receive_array_table(data, tmp_path, method):
    folder = data / "receive-array"
    scans = [folder / f"phantom-{number}.mdf" for number in (1, 2, 4)]
    options = "--system-matrix", folder / "calibration.mdf", "--nonnegative", "--lambda", "5e-4"
    images = reconstructed(tmp_path, *scans, *options, "--method", method)[0].reshape(3, -1)
    assert images.argmax(axis=1).tolist() == [8, 27, 24]
    np.testing.assert_allclose(images.sum(axis=1), [1.054, 0.962, 2.195], rtol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", [[], ["--nonnegative"]])
@pytest.mark.parametrize("method", ITERATIVE)
def test_the_head_scanner_finds_all_18_positions(data, tmp_path, method, constraint):
    folder = data / "head-scanner"
    images, _ = reconstructed(
        tmp_path,
        *(folder / "line-a.mdf", folder / "line-b.mdf", "--system-matrix", folder / "calibration.mdf"),
        *("--min-freq", 40e3, "--max-freq", 320e3, "--weighting", "rows", "--method", method, *constraint),
    )
    assert images.reshape(18, -1).argmax(axis=1).tolist() == 2 * list(range(9))


@pytest.mark.slow
@pytest.mark.parametrize("method", ITERATIVE)
def test_unconstrained_they_converge_to_pinv(data, tmp_path, method):
    folder = data / "receive-array"
    arguments = folder / "phantom-2.mdf", "--system-matrix", folder / "calibration.mdf", "--lambda", "5e-4"
    direct, _ = reconstructed(tmp_path, *arguments)
    assert difference(reconstructed(tmp_path, *arguments, "--method", method)[0], direct) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("method", ITERATIVE)
def test_offline_an_image_does_not_depend_on_the_frame_before(calibration, tmp_path, method):
    frames = figure_signals(GRID.positions()[[12, 50, 12]])
    scan = write_foreign(tmp_path / "scan.mdf", figure_scanner(), frames)
    images, _ = reconstructed(tmp_path, scan, "--system-matrix", calibration, "--method", method)
    assert images.reshape(3, -1).argmax(axis=1).tolist() == [12, 50, 12]
    np.testing.assert_array_equal(images[0], images[2])


def test_live_frames_get_a_warm_start_and_a_budget(calibration):
    settings = ReconSettings(method="kaczmarz", matrix={"file": calibration})
    pipeline = recon.prepare(figure_scanner(), settings)
    frame = figure_signals(GRID.positions()[[12]])[0]
    converged = pipeline(frame)
    pipeline.warm_up()
    pipeline.time_allowed_s = 0.0
    errors = [difference(pipeline(frame), converged) for _ in range(200)]
    assert pipeline.diagnostics.note == "1 step"
    assert errors[0] > 0.05
    assert errors[-1] < 0.005


def test_complex_amounts_forgive_a_phase_error():
    generator = np.random.default_rng(0)
    matrix = (1e-14 * generator.normal(size=(30, 12))).astype(np.float32).view(np.complex64)
    truth = np.arange(6, dtype=np.float32)
    for method in ITERATIVE:
        settings = ReconSettings(method=method, relative_lambda=1e-6, solver={"real": False})
        estimator = methods()[settings.method].estimator(Problem(matrix, (1, 1, 6)), settings, silent)
        np.testing.assert_allclose(estimator.run(1j * matrix @ truth), truth, atol=0.01)
    with pytest.raises(recon.InputError, match=r"recon\.solver\.real"):
        methods()[settings.method].estimator(
            Problem(matrix, (1, 1, 6)), settings.replace(nonnegative=True), silent
        )


@pytest.mark.parametrize("method", ["pinv", "cg"])
@pytest.mark.parametrize("rows", [40, 400])
@pytest.mark.parametrize("knows_noise", [False, True])
def test_automatic_lambda_fits_the_data_down_to_their_noise(method, rows, knows_noise):
    places = np.linspace(0, 1, 60)
    matrix = np.exp(-(((np.linspace(0, 1, rows)[:, None] - places) / 0.06) ** 2)).astype(np.float32)
    truth = np.exp(-(((places - 0.3) / 0.08) ** 2)) + 0.5 * np.exp(-(((places - 0.7) / 0.05) ** 2))
    lambdas = []
    for level in (0.003, 0.1):
        noise = np.random.default_rng(3).normal(0, level, rows)
        data = (matrix @ truth + noise).astype(np.float32)
        problem = Problem(matrix, (1, 1, 60), np.full(rows, level) if knows_noise else None)
        estimator = methods()[method].estimator(
            problem, ReconSettings(method=method, relative_lambda="auto"), silent
        )
        image = estimator.run(data)
        assert np.linalg.norm(matrix @ image - data) == pytest.approx(np.linalg.norm(noise), rel=0.35)
        assert difference(image, truth) < 0.2
        lambdas.append(float(estimator.note.split()[1].rstrip(",")))
    assert lambdas[1] > 10 * lambdas[0]


def test_with_known_noise_lambda_is_the_root_of_the_misfit():
    matrix = np.diag(np.logspace(0, -2, 20)).astype(np.float32)
    data = matrix @ np.ones(20, np.float32)

    def image(weight):
        return np.linalg.solve(matrix.T @ matrix + weight * np.eye(20), matrix.T @ data)

    root = brentq(lambda weight: np.linalg.norm(matrix @ image(weight) - data) - 1.5 * 0.02 * 20**0.5, 0, 1)
    settings = ReconSettings(method="pinv", automatic_lambda=True, solver={"discrepancy": 1.5})
    estimator = methods()[settings.method].estimator(
        Problem(matrix, (1, 1, 20), np.full(20, 0.02)), settings, silent
    )
    assert difference(estimator.run(data), image(root)) < 0.005


@pytest.mark.slow
def test_lambda_auto_on_the_command_line(data, tmp_path):
    folder = data / "simulated"
    matrix = "--system-matrix", folder / "lissajous-calibration.mdf", "--min-freq", 80e3
    (image, *_), grid = reconstructed(tmp_path, folder / "lissajous-scan.mdf", *matrix, "--lambda", "auto")
    assert worst_miss_mm(image, grid, [(-6.3, 4.1, 0), (5.2, 6.4, 0), (2.4, -6.8, 0)]) < 0.7
    settings = config.load("lissajous-2d", ["recon.relative_lambda=auto"]).recon
    assert settings.automatic_lambda
    assert isinstance(settings.relative_lambda, float)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pinv", "fista", "simulated"])
def test_two_tracers_get_an_image_each(calibration, tmp_path, method):
    second = figure_signals(GRID.positions(), **OTHER_TRACER)
    other = write_foreign(tmp_path / "other.mdf", figure_scanner(), second, GRID)
    frame = figure_signals(GRID.positions()[[12]]) + 0.5 * second[[49]]
    scan = write_foreign(tmp_path / "scan.mdf", figure_scanner(), frame)
    options = ["--system-matrix", calibration, "--set", f"recon.matrix.tracer_files=['{other}']"]
    if method == "simulated":
        tracers = "tracer_particles=[{diameter_m=22e-9, relaxation_s=2e-6}]"
        keys = tracers, "voxels=[9,8]", "extent_m=[0.018,0.016]", "peaks=300"
        options, method = [f"--set=recon.matrix.{key}" for key in keys], "cg"
    (image,), _ = reconstructed(
        tmp_path, scan, *options, "--method", method, "--lambda", 1e-6, "--nonnegative"
    )
    truth = np.zeros((2, GRID.voxels))
    truth[0, 12], truth[1, 49] = 1, 0.5
    assert image.shape == (2, 1, 8, 9)
    np.testing.assert_allclose(image.reshape(2, -1), truth, atol=0.1)


@pytest.mark.slow
def test_tracers_must_share_grid_and_kind(calibration, tmp_path, capsys):
    grid = Grid((3, 2, 1), (0.018, 0.016, 0.0))
    other = write_foreign(tmp_path / "other.mdf", figure_scanner(), figure_signals(grid.positions()), grid)
    scan = write_foreign(tmp_path / "scan.mdf", figure_scanner(), figure_signals([[0, 0, 0]]))
    arguments = scan, "--set", f"recon.matrix.tracer_files=['{other}']", "--method", "cg"
    assert "same grid" in refusal(tmp_path, capsys, *arguments, "--system-matrix", calibration)
    assert "no common scale" in refusal(tmp_path, capsys, *arguments)


@pytest.mark.slow
def test_the_background_is_interpolated_at_the_true_times(tmp_path):
    """Uneven runs and a pause: frame numbers alone would leave much of the drift."""
    drift = figure_signals(GRID.positions()[[30]])[0]
    signals = figure_signals(GRID.positions())
    is_background = np.r_[np.ones(5), np.zeros(GRID.voxels), np.ones(2)].astype(bool)
    frames = np.arange(len(is_background))[:, None, None] / 50 * drift
    frames[~is_background] += signals
    calibration = write_foreign(
        tmp_path / "sm.mdf", figure_scanner(), frames, GRID, is_background=is_background
    )
    times_s, voxels = [0, 1, 2, 3, 40, 41, 43], [None, None, None, 12, 49, None, None]
    stamped = [
        Frame(time / 20 * drift + (signals[voxel] if voxel else 0), n, 1e9 + time, is_background=not voxel)
        for n, (time, voxel) in enumerate(zip(times_s, voxels, strict=True))
    ]
    recon.files.write_measurement(tmp_path / "scan.mdf", figure_scanner(), stamped)
    arguments = tmp_path / "scan.mdf", "--system-matrix", calibration, "--method", "cg", "--lambda", 1e-6
    truth = np.eye(GRID.voxels)[[12, 49]]
    images, _ = reconstructed(tmp_path, *arguments, "--set=recon.corrections.background_timing=interpolated")
    np.testing.assert_allclose(images.reshape(2, -1), truth, atol=0.01)
    assert np.abs(reconstructed(tmp_path, *arguments)[0].reshape(2, -1) - truth).max() > 0.5


def test_the_image_based_matrix_can_be_iterated_on():
    points = [(-6.3, 4.1, 0, 1), (5.2, 6.4, 0, 0.8), (2.4, -6.8, 0, 0.6)]
    common = {"recon.matrix.voxels": [18, 18], "recon.solver.image_based": True}
    direct, grid = image_of(with_points("lissajous-2d", points, common, {"recon.method": "image-pinv"}))
    iterated, _ = image_of(with_points("lissajous-2d", points, common, {"recon.method": "cg"}))
    assert difference(iterated, direct) < 0.01
    assert worst_miss_mm(iterated, grid, points) < 1


def test_automatic_lambda_allows_for_the_smooth_noise_of_raw_images():
    points = [(-6.3, 4.1, 0, 1), (5.2, 6.4, 0, 0.8), (2.4, -6.8, 0, 0.6)]
    keys = {"recon.matrix.voxels": [24, 24], "recon.method": "image-pinv", "simulator.noise_v": 0.02}
    image, grid = image_of(with_points("lissajous-2d", points, keys, {"recon.relative_lambda": "auto"}))
    assert worst_miss_mm(image, grid, points) < 1
    assert image.min() > -0.3 * image.max()


def test_kaczmarz_without_lambda_stops_where_mpireco_does(calibration):
    settings = ReconSettings(method="kaczmarz", relative_lambda=0, matrix={"file": calibration})
    pipeline = recon.prepare(figure_scanner(), settings)
    assert pipeline(figure_signals(GRID.positions()[[12]])[0]).argmax() == 12
    assert pipeline.diagnostics.note == "10 steps"
