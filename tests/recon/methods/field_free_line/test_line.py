import shutil

import h5py
import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from recon import Grid, Scanner
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files import open_scan
from recon.methods.field_free_line.similarity import similarity
from scanner_drivers.simulation.source import create_source
from tests.support.closed_form import RATE_HZ, reconstructed, refusal, voltage, write_foreign
from tests.support.imaging import difference, image_of, scan, with_points, worst_miss_mm
from tests.support.mdf import check_mdf

POINTS = [(-3.5, 2.0, 0), (3.0, 3.5, 0), (1.0, -4.0, 0)]
AMOUNTS = np.array([1.0, 0.8, 0.6])
CAPILLARIES = [(2.4 * np.cos(angle), 2.4 * np.sin(angle), 0) for angle in np.radians([10, 130, 250])]
PARTICLES = {"diameter_m": 25e-9, "relaxation_s": 5e-7}


@pytest.fixture
def files(data):
    return data / "simulated/ffl-scan.mdf", "--system-matrix", data / "simulated/ffl-spectrometer.mdf"


@pytest.fixture(scope="module")
def turn():
    return scan(config.load("ffl"))


def line_scanner(periods, cycles=1, **trajectory):
    return Scanner(
        sample_rate_hz=RATE_HZ,
        samples=100 * cycles * periods,
        periods=periods,
        trajectory={"kind": "field-free-line", "gradient_t_per_m": 2.0, **trajectory},
        receiver={"volts_per_count": [1.0]},
        particles=PARTICLES,
    )


def at_offsets(offsets_t, phase_rad=0.0):
    """(..., 100): one cycle of the signal of a unit sample."""
    field_t = np.asarray(offsets_t)[..., None] + 0.02 * np.sin(2 * np.pi * np.arange(100) / 100 + phase_rad)
    return voltage(field_t[..., None] * [0, 0, 1], **PARTICLES)[..., 2]


def line_frame(angles, cycles=1, phase_rad=0.0):
    offsets_t = 2e-3 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1) @ np.transpose(POINTS)
    return np.tile(AMOUNTS @ at_offsets(offsets_t, phase_rad), cycles).reshape(1, -1)


def amounts_near(image, grid, points, radius_mm):
    distances = np.linalg.norm(grid.positions()[:, None] * 1e3 - np.array(points), axis=2)
    return image.ravel() @ (distances < radius_mm)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["xspace", "deconvolution", "pinv", "kaczmarz", "cg", "fista"])
def test_the_independent_scan_gives_its_points(files, tmp_path, method):
    (image,), grid = reconstructed(tmp_path, *files, "--method", method)
    assert worst_miss_mm(image, grid, POINTS) < 0.25
    assert image.min() == 0
    assert not image[0, :10, :10].any()
    amounts = amounts_near(image, grid, POINTS, 1.0)
    np.testing.assert_allclose(amounts / amounts[0], AMOUNTS, atol=0.06)


@pytest.mark.slow
def test_xspace_takes_the_particles_from_the_spectrometer(files, tmp_path):
    options = "--method", "deconvolution"
    (fitted,), _ = reconstructed(tmp_path, *files, *options)
    told = [f"--set=scanner.particles.{name}={value}" for name, value in PARTICLES.items()]
    (right,), _ = reconstructed(tmp_path, files[0], *options, *told)
    (wrong,), _ = reconstructed(tmp_path, files[0], *options)
    assert difference(right / right.max(), fitted / fitted.max()) < 0.02
    assert difference(wrong / wrong.max(), fitted / fitted.max()) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["deconvolution", "pinv"])
@pytest.mark.parametrize(
    ("angles", "cycles", "binning"),
    [
        (0.4 - np.linspace(0, np.pi, 60, endpoint=False), 3, 1),
        (np.linspace(0, 1, 90, endpoint=False) ** 1.5 * 2 * np.pi, 1, 1),
        (np.linspace(0, 2 * np.pi, 500, endpoint=False), 1, 5),
    ],
    ids=["half a turn backwards", "uneven", "binned"],
)
def test_other_sequences_are_read_from_their_gradients(tmp_path, method, angles, cycles, binning):
    scanner = line_scanner(len(angles), cycles, angles_rad=angles.tolist(), phase_rad=0.7)
    path = write_foreign(tmp_path / "scan.mdf", scanner, [line_frame(angles, cycles, 0.7)])
    keys = [f"scanner.particles.{name}={value}" for name, value in PARTICLES.items()]
    keys += [f"recon.line.binning={binning}", "recon.line.keep_negatives=true"]
    (image,), grid = reconstructed(tmp_path, path, "--method", method, *(f"--set={key}" for key in keys))
    assert worst_miss_mm(image, grid, POINTS) < 0.2
    assert image.min() < 0
    np.testing.assert_allclose(amounts_near(image, grid, POINTS, 2.2), AMOUNTS, atol=0.15)


@pytest.mark.slow
def test_a_spectrometer_may_have_its_own_axis_order_and_sampling(tmp_path):
    angles = np.linspace(0, np.pi, 60, endpoint=False)
    path = write_foreign(tmp_path / "scan.mdf", line_scanner(60, turn_rad=np.pi), [line_frame(angles)])
    offsets_t = np.random.default_rng(0).permutation(np.linspace(-0.025, 0.025, 81))
    spectrometer = line_scanner(1, 2).replace(
        trajectory={"kind": "lissajous", "dividers": [100], "amplitudes_t": [0.02]}
    )
    frames, fields = np.tile(at_offsets(offsets_t), 2)[:, None], offsets_t[:, None] * [1, 0, 0]
    matrix = write_foreign(
        tmp_path / "hybrid.mdf", spectrometer, frames, Grid((81, 1, 1)), method="hybrid", offset_fields=fields
    )
    for method in ("pinv", "deconvolution"):
        options = "--system-matrix", matrix, "--method", method, "--set=recon.line.keep_negatives=true"
        (image,), grid = reconstructed(tmp_path, path, *options)
        assert worst_miss_mm(image, grid, POINTS) < 0.2
        np.testing.assert_allclose(amounts_near(image, grid, POINTS, 2.2), AMOUNTS, atol=0.15)


def test_the_simulator_follows_the_formula():
    scanner = line_scanner(5, 2, frames_per_turn=4, phase_rad=0.7)
    scanner = scanner.replace(receiver=scanner.receiver.replace(volts_per_count=(1e-5,)))
    quiet = {f"simulator.{key}": 0 for key in ("noise_v", "feedthrough_v", "background")}
    settings = with_points("ffl", np.c_[POINTS, AMOUNTS].tolist(), quiet)
    truth = line_frame(2 * np.pi * np.arange(15, 20) / 20, 2, 0.7)
    assert difference(1e-5 * create_source(scanner, settings.simulator).render(7), truth) < 0.005


@pytest.mark.slow
def test_both_methods_separate_the_capillaries_and_agree(turn):
    images = []
    for method in ("deconvolution", "kaczmarz"):
        settings = config.load("ffl", {"recon.method": method})
        pipeline = recon.prepare(settings.scanner, settings.recon)
        image, grid = image_of(settings, turn, pipeline)
        assert worst_miss_mm(image, grid, CAPILLARIES) < 0.2
        between = (np.array(CAPILLARIES) + np.roll(CAPILLARIES, 1, axis=0)) / 2
        assert (
            amounts_near(image, grid, between, 0.2).max()
            < 0.1 * amounts_near(image, grid, CAPILLARIES, 0.2).min()
        )
        np.testing.assert_allclose(amounts_near(image, grid, CAPILLARIES, 1.8), 1, atol=0.25)
        images.append(image / image.max())
    ssim, views = similarity(images[0][0], images[1][0]), pipeline.views()
    assert ssim >= 0.79
    assert views["X-space"].caption == views["System matrix"].caption == f"SSIM {ssim:.2f}"
    np.testing.assert_allclose([views["X-space"].image, views["System matrix"].image], images, atol=1e-3)
    assert similarity(images[0][0], images[1][0].T) < 0.6


def test_each_frame_renews_its_own_angles(turn):
    settings, (frames, _) = config.load("ffl"), turn
    pipeline = recon.prepare(settings.scanner, settings.recon)
    assert not pipeline.views()["Sinogram"].image.any()
    first = pipeline.reconstruct(Frame(frames[3], 28), StageClock())
    sinogram = pipeline.views()["Sinogram"].image
    assert np.flatnonzero(sinogram[0].any(axis=1)).tolist() == list(range(30, 40))
    assert first.any()
    images = [pipeline.reconstruct(Frame(frames[n % 25], n), StageClock()) for n in range(50)]
    assert difference(images[10], images[9]) > 0.01
    np.testing.assert_array_equal(images[24], images[49])
    assert np.count_nonzero(sinogram[0].any(axis=1)) == 10


@pytest.mark.slow
def test_a_recording_states_its_gradients_and_gives_the_image_again(tmp_path):
    path = tmp_path / "turn.mdf"
    short = (
        "--set=scanner.samples=8000",
        "--set=scanner.trajectory.frames_per_turn=5",
        "--set=simulator.paced=false",
    )
    assert execute(["run", "--config", "ffl", *short, "--frames", "5", "--record", str(path)]) == 0
    check_mdf(path)
    with h5py.File(path) as file:
        angles = 2 * np.pi * np.arange(10) / 50
        across = 5 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        np.testing.assert_allclose(file["acquisition/gradient"][:, 0, 2], across, atol=1e-9)
        assert file["scanner/topology"][()] == b"FFL"
    images, grid = reconstructed(tmp_path, path)
    assert len(images) == 5
    assert worst_miss_mm(images[-1], grid, CAPILLARIES) < 0.4


def test_fields_that_are_no_such_line_stay_unknown(files, tmp_path):
    path = shutil.copyfile(files[0], tmp_path / "scan.mdf")
    with open_scan(path) as opened:
        line = opened.scanner.trajectory
    assert (line.gradient_t_per_m, line.amplitude_t, line.angles_rad) == (2, 0.02, ())
    assert line.turn_rad == pytest.approx(2 * np.pi)
    with h5py.File(path, "r+") as file:
        file["acquisition/gradient"][:, 0, 2, 2] = 1
    with open_scan(path) as opened:
        assert opened.scanner.trajectory.kind == "unknown"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "cure"),
    [
        ("--set=recon.line.binning=7", "divides them"),
        ("--set=recon.line.binning=250", "does not turn"),
        ("--set=recon.line.pixels=128", "use 129"),
        ("--max-freq=30e3", "no harmonic"),
        ("--method=image-pinv", "does not suit"),
        ("--set=scanner.trajectory.frequency_hz=26e3", "whole number"),
        ("--set=scanner.trajectory.angles_rad=[0,1]", "one for each"),
        ("--set=scanner.trajectory.amplitude_t=0.01", "drive strength"),
    ],
)
def test_bad_settings_name_their_cure(files, tmp_path, capsys, option, cure):
    assert cure in refusal(tmp_path, capsys, *files, option)


def test_a_matrix_without_offset_fields_is_refused(files, data, tmp_path, capsys):
    matrix = data / "simulated/lissajous-calibration.mdf"
    assert "offset fields" in refusal(tmp_path, capsys, files[0], "--system-matrix", matrix)


def test_two_tracers_get_a_sinogram_and_an_image_each():
    scanner, angles = line_scanner(40, turn_rad=np.pi), np.linspace(0, np.pi, 40, endpoint=False)
    other = {"diameter_m": 25e-9, "relaxation_s": 3e-6}
    field_t = (0.008 * np.cos(angles))[:, None] + 0.02 * np.sin(2 * np.pi * np.arange(100) / 100)
    frame = line_frame(angles) + voltage(field_t[..., None], **other).reshape(1, -1)
    pipeline = recon.prepare(
        scanner, recon.ReconSettings(method="pinv", matrix={"tracer_particles": [other]})
    )
    first, second = pipeline(frame)
    assert worst_miss_mm(first, pipeline.grid, POINTS) < 0.2
    assert worst_miss_mm(second, pipeline.grid, [(4, 0, 0)]) < 0.2
    assert pipeline.views()["Sinogram"].image.shape[:3] == (2, 1, 40)
