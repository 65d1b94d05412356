import re
import signal
import subprocess
import sys

import h5py
import numpy as np
import psutil
import pytest

import config
from app.command_line import execute
from app.workflows.calibration.steps import open_components
from recon.files import open_calibration, open_images, write_measurement
from recon.files.calibration_journal import Journal
from recon.files.journaling import journal_path
from scanner_drivers.simulation.source import create_source
from tests.support.calibration import SMALL, assignments, peaks_mm, stored, wait_for
from tests.support.mdf import check_mdf

pytestmark = pytest.mark.slow

POINTS_MM = np.array([(-6.3, 4.1), (5.2, 6.4), (2.4, -6.8)])
BAND = ["--min-freq", 80e3, "--max-freq", 450e3]
QUICK = ["--config", "lissajous-2d", *assignments(SMALL)]


def run(*arguments):
    assert execute([str(argument) for argument in arguments]) == 0


def miss_mm(path, points_mm):
    """How far the worst of the points lies from one of as many highest peaks."""
    with open_images(path) as images:
        found = peaks_mm(np.mean(list(images), axis=0)[0], images.grid, len(points_mm))
    return np.linalg.norm(found[:, None] - points_mm, axis=2).min(axis=0).max()


def simulate_scan(path, preset, points_mm, *changes):
    points = [[x / 1e3, y / 1e3, 0, 1] for x, y in points_mm]
    settings = config.load(preset, {"simulator.phantom": "points", "simulator.points": points}, *changes)
    source, steps = create_source(settings.scanner, settings.simulator), settings.scanner.trajectory.steps
    frames = [source.render(n) for n in range(steps)]
    source.empty = True
    frames.append(source.render(steps))
    mask = [False] * steps + [True]
    write_measurement(
        path, settings.scanner, frames, is_background=mask, settings_text=config.dumps(settings)
    )
    return path


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("method", [[], ["--method", "poisson"]])
def test_a_quarter_of_the_positions_still_finds_the_three_points(data, tmp_path, method, capsys):
    full, scan = data / "simulated/lissajous-calibration.mdf", data / "simulated/lissajous-scan.mdf"
    run("pattern", full, "--samples", 90, "-o", "pattern.csv", *method)
    run("recover", full, "--pattern", "pattern.csv", "-o", "out.mdf")
    assert re.search(r"NRMSD \d+\.\d\d %, SSIM 0\.9\d\d", capsys.readouterr().out)
    check_mdf("out.mdf")
    for options in ([], ["--min-freq", 80e3]):
        run("recon", scan, "--system-matrix", "out.mdf", "-o", "image.mdf", *options)
        assert miss_mm(tmp_path / "image.mdf", POINTS_MM) < 1


def test_recovery_sees_only_the_pattern_and_reports_what_it_wrote(data, tmp_path, capsys):
    full, band = data / "simulated/lissajous-calibration.mdf", ["--min-freq", 97e3, "--max-freq", 105e3]
    run("pattern", full, "--samples", 120, "-o", "long.csv")
    run("pattern", full, "--samples", 60, "-o", "short.csv")
    lines = (tmp_path / "long.csv").read_text().splitlines()
    assert lines[:61] == (tmp_path / "short.csv").read_text().splitlines()
    voxels = np.loadtxt("short.csv", int, delimiter=",", skiprows=1) @ [1, 20, 0]
    (tmp_path / "holes.mdf").write_bytes(full.read_bytes())
    with h5py.File("holes.mdf", "r+") as file:
        foreground = np.flatnonzero(file["measurement/isBackgroundFrame"][()] == 0)
        for frame in np.delete(foreground, voxels):
            file["measurement/data"][frame] = 0
    run("recover", "holes.mdf", "--pattern", "long.csv", "--samples", 60, "-o", "b.mdf", *band)
    capsys.readouterr()
    run("recover", full, "--pattern", "short.csv", "-o", "a.mdf", *band)
    with open_components(tmp_path / "a.mdf") as one, open_components(tmp_path / "b.mdf") as other:
        ours = one.values(one.rows)
        np.testing.assert_array_equal(ours, other.values(other.rows))
        assert one.sampled().tolist() == sorted(voxels)
    with open_components(full) as whole:
        truth = whole.values(one.rows)
    errors = np.linalg.norm(truth - ours, axis=2) / np.sqrt(360) / np.abs(truth).max(axis=2)
    assert f"NRMSD {100 * errors.mean():.2f} %" in capsys.readouterr().out


def test_from_a_model_to_a_pattern_to_a_measured_matrix_in_use(tmp_path):
    grid = ["--config", "lissajous-2d", "--set", "simulator.paced=false", "--set", "calibration.keep=band"]
    grid += ["--set", "recon.corrections.max_frequency_hz=4e5"]
    run("calibrate", *grid, "--method", "model", "--grid", "20x18", "-o", "model.mdf")
    run("pattern", "model.mdf", "--samples", 120, "-o", "pattern.csv")
    run("calibrate", *grid, "--like", "model.mdf", "--pattern", "pattern.csv", "-o", "partial.mdf")
    run("recover", "partial.mdf", "-o", "full.mdf")
    scan = simulate_scan(
        tmp_path / "scan.mdf", "lissajous-2d", POINTS_MM, ["recon.corrections.max_frequency_hz=4e5"]
    )
    for name, method in (("model", "pinv"), ("full", "pinv"), ("full", "image-pinv")):
        check_mdf(f"{name}.mdf")
        run("recon", scan, "--system-matrix", f"{name}.mdf", "--method", method, "-o", "image.mdf")
        assert miss_mm(tmp_path / "image.mdf", POINTS_MM) < 1
    check_mdf("partial.mdf")
    assert execute(["recon", str(scan), "--system-matrix", "partial.mdf", "-o", "image.mdf"]) == 2


def test_long_frames_that_do_not_repeat_give_a_small_file_for_both_methods(tmp_path):
    shifted = {"scanner.trajectory.sweep_frequency_hz": 16873.0}
    grid = {
        "calibration.size": [7, 5, 1],
        "calibration.extent_m": [0.028, 0.02, 0],
        "calibration.averages": 1,
    }
    run("calibrate", *assignments(shifted | grid | {"simulator.paced": False}), "-o", "matrix.mdf")
    run("calibrate", *assignments(shifted | grid), "--method", "model", "-o", "model.mdf")
    check_mdf("matrix.mdf")
    assert (tmp_path / "matrix.mdf").stat().st_size < 0.35 * (35 + 8) * 200_000 * 2
    measured, modelled = (
        stored(tmp_path / name, np.arange(1000, 6000))[0] for name in ("matrix.mdf", "model.mdf")
    )
    assert np.linalg.norm(measured - modelled) < 0.02 * np.linalg.norm(modelled)
    points = np.array([(-8, 4), (4, -4)])
    scan = simulate_scan(tmp_path / "scan.mdf", "twmpi", points, shifted)
    for method in ("pinv", "image-pinv"):
        run("recon", scan, "--system-matrix", "matrix.mdf", "--method", method, "-o", "image.mdf")
        with open_images(tmp_path / "image.mdf") as images:
            np.testing.assert_allclose(images[0][0, [3, 1], [1, 4]], 1, atol=0.05)


def test_a_model_explains_a_scan_from_another_simulator(data, tmp_path):
    changes = {"scanner.trajectory.phases_rad": [np.pi / 2] * 2, "scanner.particles.relaxation_s": 0}
    changes |= {"scanner.receiver.high_pass_hz": 0, "scanner.receiver.resonance_hz": 0}
    like = data / "simulated/lissajous-calibration.mdf"
    run(
        "calibrate",
        "--config",
        "lissajous-2d",
        *assignments(changes),
        "--method",
        "model",
        "--like",
        like,
        "-o",
        "m.mdf",
    )
    run("recon", data / "simulated/lissajous-scan.mdf", "--system-matrix", "m.mdf", *BAND, "-o", "image.mdf")
    assert miss_mm(tmp_path / "image.mdf", POINTS_MM) < 0.6


def test_offset_fields_become_the_matrix_of_a_scanner_with_another_gradient(tmp_path, capsys):
    offsets = {"calibration.size": [21, 11, 1], "calibration.extent_m": [0.0105, 0.0055, 0]}
    offsets |= {"calibration.averages": 1, "simulator.paced": False, "simulator.noise_v": 0}
    run("calibrate", "--config", "lissajous-2d", *assignments(offsets), "--method", "hybrid", "-o", "mps.mdf")
    scanner = {
        "scanner.trajectory.gradient_t_per_m": [-2, 1.5, 0.5],
        "calibration.extent_m": [0.005, 0.004, 0],
    }
    scanner = [
        "--config",
        "lissajous-2d",
        "--grid",
        "6,5",
        *assignments(scanner | {"calibration.center_m": [3e-4, 0, 0]}),
    ]
    run("calibrate", *scanner, "--offsets", "mps.mdf", "-o", "hybrid.mdf")
    run("calibrate", *scanner, "--method", "model", "-o", "model.mdf")
    (hybrid, described), (model, _) = (
        stored(tmp_path / name, np.arange(40, 200)) for name in ("hybrid.mdf", "model.mdf")
    )
    check_mdf("hybrid.mdf")
    assert described.method == "hybrid"
    assert np.linalg.norm(hybrid - model) < 0.01 * np.linalg.norm(model)
    assert execute(["calibrate", "--config", "lissajous-2d", "--offsets", "mps.mdf", "-o", "wide.mdf"]) == 2
    assert "has -5 to 5 mT" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["hybrid", "model"])
def test_a_field_free_line_gets_a_spectrometer_file(tmp_path, method):
    small = {"scanner.samples": 4000, "scanner.trajectory.frames_per_turn": 5, "simulator.paced": False}
    run("calibrate", "--config", "ffl", *assignments(small), "--method", method, "-o", "mps.mdf")
    check_mdf("mps.mdf")
    with open_calibration(tmp_path / "mps.mdf") as scan:
        calibration = scan.calibration
    assert (calibration.method, calibration.grid.size[:2]) == ("hybrid", (1, 1))
    assert not calibration.offset_fields[:, :2].any()
    assert calibration.offset_fields[0, 2] == pytest.approx(-calibration.offset_fields[-1, 2])
    points = np.array([(-1.8, 1.0), (1.2, 1.9)])
    scan = simulate_scan(tmp_path / "scan.mdf", "ffl", points, small)
    run("recon", scan, "--system-matrix", "mps.mdf", "-o", "image.mdf")
    with open_images(tmp_path / "image.mdf") as images:
        found = peaks_mm(images[len(images) - 1][0], images.grid, 2)
    assert np.linalg.norm(found[:, None] - points, axis=2).min(axis=0).max() < 0.3


def test_the_model_of_one_patch_serves_a_multi_patch_scan(tmp_path):
    patches = {"scanner.trajectory.kind": "patches", "scanner.periods": 2, "scanner.samples": 3264}
    patches["scanner.trajectory.offsets_t"] = [[-0.009, 0, 0], [0.009, 0, 0]]
    run(
        "calibrate",
        "--config",
        "lissajous-2d",
        *assignments(patches),
        "--grid",
        "16,16",
        "--method",
        "model",
        "-o",
        "m.mdf",
    )
    points = np.array([(-14.0, 4.0), (11.0, -5.0)])
    scan = simulate_scan(tmp_path / "scan.mdf", "lissajous-2d", points, patches)
    run("recon", scan, "--system-matrix", "m.mdf", *BAND, "-o", "image.mdf")
    assert miss_mm(tmp_path / "image.mdf", points) < 1


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_after_a_kill_the_same_command_resumes(tmp_path, ending):
    if ending == "terminate" and not hasattr(signal, "SIGHUP"):
        pytest.skip("Windows has no gentle ending")
    arguments, journal = ["calibrate", *QUICK, "-o", "matrix.mdf"], journal_path(tmp_path / "matrix.mdf")
    # It holds itself up in a pause after the first position, where the test can end it.
    cooling = assignments(
        {"calibration.cool_every_s": 1e-3, "calibration.cool_for_s": 600, "calibration.averages": 4}
    )
    with psutil.Popen(
        [sys.executable, "-m", "app", *arguments, *cooling], stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            wait_for(
                lambda: child.poll() is not None or (journal.exists() and journal.stat().st_size > 9 * 13_124)
            )
            simulators = child.children()
        finally:
            getattr(child, ending)()
        complaints = child.communicate()[1]
    assert not psutil.wait_procs(simulators, 60)[1] or all(one.status() == "zombie" for one in simulators)
    if ending == "terminate":
        assert child.returncode == 1
        assert "positions are safe" in complaints
        return
    with Journal(journal) as kept:
        first = kept.spectra(4) - np.mean([kept.spectra(n) for n in range(4)], axis=0)
        assert kept.entries[4].voxel == 0
    run(*arguments)
    run("calibrate", *QUICK, "--method", "model", "-o", "model.mdf")
    measured, modelled = (
        stored(tmp_path / name, np.arange(60, 200))[0] for name in ("matrix.mdf", "model.mdf")
    )
    assert np.linalg.norm(measured - modelled) < 0.02 * np.linalg.norm(modelled)
    assert np.linalg.norm(measured[:, 0] - first[60:200, 0]) < 0.01 * np.linalg.norm(first[60:200])
    assert not journal.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pattern model.mdf --samples 13 -o p.csv", "has 12 positions"),
        ("pattern model.mdf --samples 3 -o model.mdf", "would replace the input"),
        ("pattern model.mdf --samples 3 -o p.csv --method best", "poisson"),
        ("pattern model.mdf --samples 3 -o p.csv --snr 1e9", "Lower --snr"),
        ("pattern absent.mdf --samples 3 -o p.csv", "absent.mdf"),
        ("recover model.mdf -o out.mdf", "nothing to recover"),
        ("recover model.mdf --pattern two.csv -o two.csv", "would replace the input"),
        ("recover model.mdf --pattern two.csv --samples 3 -o out.mdf", "has 2 positions"),
        ("recover model.mdf --pattern two.csv --min-freq 9e6 -o out.mdf", "nothing in the band"),
        ("calibrate --grid 3,3,3 --config lissajous-2d -o out.mdf", "along z, but no length"),
        ("calibrate --grid wide -o out.mdf", "such as 20,18,1"),
        ("calibrate --method guess -o out.mdf", "robot, model, hybrid"),
        ("calibrate --method hybrid -o out.mdf", "Use --method robot"),
        ("calibrate --config ffl -o out.mdf", "Use --method hybrid"),
        ("calibrate --config lissajous-2d --offsets model.mdf -o out.mdf", "no /calibration/offsetFields"),
        ("calibrate --set robot.kind=grbl -o out.mdf", "set port"),
        ("calibrate --finish -o out.mdf", "no out.mdf.journal"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(tmp_path, capsys, arguments, message):
    run("calibrate", *QUICK, "--method", "model", "-o", "model.mdf")
    (tmp_path / "two.csv").write_text("ix,iy,iz\n0,0,0\n3,2,0\n")
    assert execute(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.mdf", "two.csv"]
