"""`import fieldfree`, as scripts use it."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pytest
from scipy.optimize import nnls

import fieldfree
import recon
from app.command_line import execute
from tests.support.imaging import scan, with_points, worst_miss_mm

TRUE_POINTS = [(-6.3, 4.1, 0), (5.2, 6.4, 0), (2.4, -6.8, 0)]


@pytest.fixture
def files(data):
    return str(data / "simulated" / "lissajous-scan.mdf"), str(
        data / "simulated" / "lissajous-calibration.mdf"
    )


@pytest.fixture
def images(files):
    return fieldfree.reconstruct(files[0], system_matrix=files[1], method="cg", min_frequency_hz=80e3)


@pytest.mark.slow
def test_a_file_gives_its_points_and_what_the_command_gives(files, images, tmp_path):
    assert worst_miss_mm(images.data[0], images.grid, TRUE_POINTS) < 0.7
    options = ["--system-matrix", files[1], "--method", "cg", "--min-freq", "80e3"]
    assert execute(["recon", files[0], *options, "-o", str(tmp_path / "out.npy")]) == 0
    np.testing.assert_allclose(images, np.load(tmp_path / "out.npy"), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".mdf", ".nii.gz", ".npy"])
def test_saved_images_open_again(images, tmp_path, ending):
    (path,) = images.save(str(tmp_path / f"images{ending}"))
    again = fieldfree.open(str(path))
    np.testing.assert_array_equal(again, images)
    if ending != ".npy":
        np.testing.assert_allclose(again.grid.positions()[:, :2], images.grid.positions()[:, :2], atol=1e-7)
    with pytest.raises(fieldfree.InputError):
        again.save(path)


@pytest.mark.slow
def test_opened_images_convert_but_invent_no_scanner(images, tmp_path):
    again = fieldfree.open(*images.save(tmp_path / "images.mdf"))
    np.testing.assert_array_equal(nibabel.load(*again.save(tmp_path / "images.nii")).get_fdata().T, images)
    with pytest.raises(fieldfree.InputError, match="scanner"):
        again.save(tmp_path / "copy.mdf")


@pytest.mark.slow
def test_a_notebook_gets_a_picture(images):
    for shown in (images, images[0]):
        picture = np.asarray(PIL.Image.open(io.BytesIO(shown._repr_png_())))
        assert len(np.unique(picture.reshape(-1, 3), axis=0)) > 100


@pytest.mark.slow
def test_scans_and_matrices_open(files):
    with fieldfree.open(files[0]) as raw, fieldfree.open(files[1]) as matrix:
        assert (raw.calibration, matrix.calibration is None) == (None, False)
        assert len(fieldfree.reconstruct(raw, method="xspace")) == (~raw.is_background).sum()


def test_a_misspelt_option_is_refused(files):
    with pytest.raises(TypeError, match="did you mean 'relative_lambda'"):
        fieldfree.reconstruct(files[0], relativ_lambda=0.1)
    with pytest.raises(fieldfree.InputError, match=r"recon\.wiener_noise"):
        fieldfree.reconstruct(files[0], overrides={"recon.wiener_nois": 0.1})


@pytest.mark.slow
def test_a_bare_array_takes_loaded_settings(tmp_path):
    points = [(4, -6, 0, 1)]
    settings = with_points("lissajous-2d", points, {"simulator.feedthrough_v": 0, "simulator.background": 0})
    np.save(tmp_path / "frames.npy", scan(settings)[0] * 3)
    images = fieldfree.reconstruct([tmp_path / "frames.npy"], settings, method="deconvolution")
    assert worst_miss_mm(images.data[1], images.grid, points) < 0.5
    np.testing.assert_allclose(images.times_s, [0, 0.01, 0.02])


def test_a_pipeline_takes_a_frame_with_its_background():
    settings = with_points("lissajous-2d", [(4, -6, 0, 1)], {"recon.method": "xspace"})
    (samples,), background = scan(settings)
    pipeline = recon.prepare(settings.scanner, settings.recon)
    own = pipeline(recon.Frame(samples, background=np.mean(background, axis=0, dtype=np.float32)))
    assert np.abs(own - pipeline(samples)).max() > 0.1 * own.max()
    pipeline.set_background(background)
    np.testing.assert_allclose(pipeline(samples), own, atol=1e-4 * own.max())
    np.testing.assert_allclose(pipeline(recon.Frame(samples)), own, atol=1e-4 * own.max())


@pytest.mark.slow
def test_live_images_are_those_of_the_recording(tmp_path):
    threads = set(threading.enumerate())
    settings = with_points("lissajous-2d", [(4, -6, 0, 1)], {"simulator.paced": False})
    with fieldfree.live(settings, method="deconvolution", record=str(tmp_path / "rat.mdf")) as scanner:
        images = list(scanner.images(frames=10))
    assert set(threading.enumerate()) <= threads
    assert worst_miss_mm(np.asarray(images[-1]), images[-1].grid, [(4, -6, 0)]) < 0.5
    again = fieldfree.reconstruct(tmp_path / "rat.mdf")
    np.testing.assert_allclose(again, images, atol=1e-4 * again.data.max())
    np.testing.assert_allclose(
        [again.times_s, [image.time_s for image in images]], [0.01 * np.arange(10)] * 2
    )
    with fieldfree.live(replay=tmp_path / "rat.mdf") as player:
        np.testing.assert_allclose(list(player.images()), again, atol=1e-4 * again.data.max())


@pytest.mark.slow
def test_leaving_the_loop_stops_the_scanner_and_a_refusal_is_raised():
    with fieldfree.live("lissajous-2d", method="xspace") as scanner:
        for _ in scanner.images():
            assert scanner.runner.status.is_running
            break
        assert not scanner.runner.status.is_running
        run = scanner.images()
        next(run)
        scanner.change({"recon.method": "pinv", "recon.matrix.file": "absent.mdf"})
        with pytest.raises(fieldfree.InputError, match=r"absent\.mdf"):
            list(run)
        assert len(list(scanner.images(2))) == 2


def problem(scale=1.0):
    generator = np.random.default_rng(3)
    matrix = (generator.normal(size=(40, 24)) + 1j * generator.normal(size=(40, 24))) * np.linspace(
        0.2, 2, 24
    )
    signals = generator.normal(0.3, 1, size=(2, 24)) @ matrix.T + generator.normal(size=40)
    weight = np.sqrt(0.1 * np.linalg.norm(matrix) ** 2 / 24)
    stacked = np.vstack([matrix.real, matrix.imag, weight * np.eye(24)])
    return (
        scale * matrix,
        scale * signals,
        stacked,
        np.hstack([signals.real, signals.imag, np.zeros((2, 24))]),
    )


@pytest.mark.parametrize("scale", [1.0, 1e-30])
@pytest.mark.parametrize("method", ["kaczmarz", "cg", "fista", "pinv"])
def test_solve_reaches_the_least_squares_answer(method, scale):
    matrix, signals, stacked, right = problem(scale)
    truth = np.linalg.lstsq(stacked, right.T)[0].T
    np.testing.assert_allclose(fieldfree.solve(matrix, signals, method, 0.1), truth, atol=1e-3)
    one = fieldfree.solve(matrix, signals[1], method=method, relative_lambda=0.1, shape=(4, 6))
    np.testing.assert_allclose(one, truth[1].reshape(4, 6), atol=1e-3)


@pytest.mark.parametrize("method", ["kaczmarz", "cg", "fista"])
def test_solve_under_the_constraint(method):
    matrix, signals, stacked, right = problem()
    found = fieldfree.solve(matrix, signals[0], method, 0.1, nonnegative=True)
    np.testing.assert_allclose(found, nnls(stacked, right[0])[0], atol=1e-3)


def test_solve_without_lambda_converges_too():
    matrix, truth = problem()[0], np.arange(24.0)
    np.testing.assert_allclose(fieldfree.solve(matrix, matrix @ truth, relative_lambda=0), truth, atol=1e-2)


def test_an_l1_weight_is_in_the_units_of_the_amounts():
    signal = np.array([300.0, -100.0, 20.0])
    found = fieldfree.solve(2 * np.eye(3), 2 * signal, "fista", 0, l1=40)
    np.testing.assert_allclose(found, [260, -60, 0], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signal": np.ones(24)}, "rows, voxels"),
        ({"signal": np.full(40, np.nan)}, "finite"),
        ({"method": "xspace"}, "kaczmarz"),
        ({"relative_lambda": -1}, "relative_lambda"),
        ({"l1": 0.1}, "fista"),
        ({"method": "pinv", "iterations": 3}, "iterations"),
        ({"shape": (5, 5)}, "24 columns"),
    ],
)
def test_solve_refuses(changes, words):
    with pytest.raises(fieldfree.InputError, match=words):
        fieldfree.solve(**{"matrix": problem()[0], "signal": np.ones(40)} | changes)


@pytest.mark.parametrize("name", ["config.py", "app.py", "config/__init__.py"])
def test_a_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONSAFEPATH"}
    command = [sys.executable, "-c", "import fieldfree"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert f"{name} hides" in result.stderr.replace("\\", "/")
    assert "-P" in result.stderr.splitlines()[-1]


@pytest.mark.slow
def test_an_opened_matrix_serves_as_its_path_does(files, images):
    with fieldfree.open(files[1]) as matrix:
        again = fieldfree.reconstruct(files[0], system_matrix=matrix, method="cg", min_frequency_hz=80e3)
    np.testing.assert_array_equal(again, images)


def test_arguments_of_the_wrong_kind_are_told_the_cure():
    with pytest.raises(fieldfree.InputError, match="For arrays in memory"):
        fieldfree.reconstruct(np.zeros((2, 3)), "twmpi")
    with pytest.raises(fieldfree.InputError, match="overrides="):
        fieldfree.reconstruct("scan.mdf", {"recon.method": "xspace"})
    with pytest.raises(fieldfree.InputError, match="no dense array"):
        fieldfree.solve("matrix.mdf", np.ones(3))


@pytest.mark.slow
def test_counts_are_whole_and_a_closed_scanner_refuses_instead_of_hanging(tmp_path):
    with fieldfree.live("lissajous-2d", method="none") as scanner:
        assert len(list(scanner.signals(frames=2.0))) == 2
        with pytest.raises(fieldfree.InputError, match="whole number"):
            next(scanner.signals(frames=2.5))
    for late in (
        lambda: next(scanner.signals()),
        scanner.take_background,
        lambda: scanner.record(tmp_path / "a.mdf"),
    ):
        with pytest.raises(fieldfree.InputError, match="closed"):
            late()


def test_the_stub_offers_the_same_objects():
    names = {}
    exec((Path(fieldfree.__file__).parent / "stubs/fieldfree/__init__.pyi").read_text("utf-8"), names)
    assert [name for name in fieldfree.__all__ if names.get(name) is not getattr(fieldfree, name)] == []
