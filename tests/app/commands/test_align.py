import json

import numpy as np
import pytest

import config
from app.command_line import execute
from benchmarks.alignment import worst_miss_mm
from benchmarks.built_scanners import POINTS
from tests.support.closed_form import reconstructed

pytestmark = pytest.mark.slow

FIGURE_PLACES = ["--at", "-0.006,0.003", "--at", "0,0", "--at", "0.004,-0.007"]
RECORD = ["--take-background", "2", "--frames", "2", "--record"]
WAVE_PLACES = ["--at", "-0.015,0.006", "--at", "0,0", "--at", "0.018,-0.008"]


def figure_scans(data):
    return [str(data / "as-built" / f"lissajous-point-{number}.mdf") for number in (1, 2, 3)]


def miss_mm(folder, points_mm, *arguments):
    images, grid = reconstructed(folder, *arguments)
    return max(worst_miss_mm(image, grid, points_mm) for image in images)


def test_the_wave_scanner_built_from_wires(data, tmp_path, capsys):
    folder, aligned, plot = data / "as-built", tmp_path / "aligned.toml", tmp_path / "fit.png"
    scans = [str(folder / f"wave-point-{number}.npy") for number in (1, 2, 3)]
    options = ["--config", str(folder / "wave.toml"), "--plot", str(plot), "-o", str(aligned)]
    assert execute(["align", *scans, *WAVE_PLACES, *options]) == 0
    report = capsys.readouterr().out
    assert all(words in report for words in ("wave phase", "(18.0, -8.0) mm: error 0.0", "Residual: "))
    assert plot.read_bytes().startswith(b"\x89PNG")
    test = folder / "wave-five-points.npy"
    assert miss_mm(tmp_path, POINTS["wave"], test, "--config", folder / "wave.toml") > 5
    assert miss_mm(tmp_path, POINTS["wave"], test, "--config", aligned) < 0.6


@pytest.mark.parametrize("given", [[], ["--config", "lissajous-2d"]], ids=["header alone", "preset"])
def test_scans_whose_header_holds_the_design(data, tmp_path, capsys, given):
    aligned, points = tmp_path / "aligned.toml", POINTS["lissajous-2d"]
    assert execute(["align", *figure_scans(data), *FIGURE_PLACES, *given, "--json", "-o", str(aligned)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert "names the simulator" in report["notes"][-1]
    assert 0 < report["residual"] < 0.05
    assert max(place["error_mm"] for place in report["places"]) < 0.1
    diameter = next(change for change in report["changes"] if change["name"] == "particle diameter")
    assert diameter["after"] == pytest.approx(28, abs=0.3)
    test = data / "as-built" / "lissajous-three-points.mdf"
    assert miss_mm(tmp_path, points, test, "--method", "deconvolution") > 5
    assert miss_mm(tmp_path, points, test, "--config", aligned, "--method", "deconvolution") < 0.6
    assert miss_mm(tmp_path, points, test, "--config", aligned, "--method", "pinv") < 0.6


def test_the_practice_scanner_from_scans_to_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scanner = ["--config", "first-light", "--set", "simulator.paced=false"]
    places = [(-0.016, 0.004), (0.0, 0.0), (0.01, 0.009)]
    for number, (x, y) in enumerate(places):
        point = ["--set", f"simulator.points=[[{x},{y},0,1]]"]
        assert execute(["run", *scanner, *point, *RECORD, f"{number}.mdf"]) == 0
    at = [f"--at={x},{y}" for x, y in places]
    assert execute(["align", "0.mdf", "1.mdf", "2.mdf", *at, *scanner, "-o", "aligned.toml"]) == 0
    before, after = config.load("first-light"), config.load("aligned.toml")
    assert after.scanner.as_designed == before.scanner
    # With no configuration named, the recordings tell which device to image with.
    assert execute(["align", "0.mdf", "1.mdf", "2.mdf", *at, "-o", "alone.toml"]) == 0
    assert config.load("alone.toml").simulator.replace(points=after.simulator.points) == after.simulator
    points = [[1e3 * value for value in point[:3]] for point in before.simulator.points]
    assert execute(["run", "--config", "aligned.toml", *RECORD, "scan.mdf"]) == 0
    assert miss_mm(tmp_path, points, "scan.mdf") < 0.6
    images, _ = reconstructed(tmp_path, "scan.mdf")
    assert np.array_equal(images, reconstructed(tmp_path, "scan.mdf", "--config", "aligned.toml")[0])
    assert miss_mm(tmp_path, points, "scan.mdf", "--set", "scanner.alignment=") > 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (FIGURE_PLACES[:4], "3 scans and 2 places"),
        ([], "one --at for each scan"),
        ([*FIGURE_PLACES[:5], "4 mm,7 mm"], "is no place"),
        ([*FIGURE_PLACES[:5], "nan,0"], "is no place"),
        ([*FIGURE_PLACES[:5], "4,-7"], "in metres"),
        ([*FIGURE_PLACES[:5], "0.004,-0.002"], "one line"),
        ([*FIGURE_PLACES, "--plot", "fit.txt"], "no format for a plot"),
        (
            [*FIGURE_PLACES, "--set", "scanner.trajectory.dividers=[101,96]"],
            "frequency is not the configured one",
        ),
    ],
)
def test_refusals_leave_no_file(data, tmp_path, capsys, arguments, words):
    assert execute(["align", *figure_scans(data), *arguments, "-o", str(tmp_path / "aligned.toml")]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_given_configuration_is_not_overwritten(data, tmp_path):
    own = tmp_path / "scanner.toml"
    own.write_text('preset = "lissajous-2d"\n')
    assert execute(["align", *figure_scans(data), *FIGURE_PLACES, "--config", str(own), "-o", str(own)]) == 2
    assert own.read_text() == 'preset = "lissajous-2d"\n'
