"""The scripts in docs/examples, and the examples in the docstrings of `fieldfree`, give the right answers."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import fieldfree
from app.command_line import execute
from tests.support.imaging import scan, with_points

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
POINT_MM = [5, -3, 0]
pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def assert_found(text, count, within_mm=0.5):
    places = [row.split() for row in re.findall(r"brightest at \[(.*?)\]", text)]
    assert len(places) == count
    assert np.abs(np.array(places, float) - POINT_MM).max() < within_mm


def test_live_loop_then_file_to_image(run):
    assert_found(run("live_loop.py"), 5)
    assert_found(run("file_to_image.py", "scan.mdf"), 1)
    assert len(fieldfree.open("images.nii.gz")) == 5
    assert Path("last.png").exists()


def test_own_solver(run):
    run("live_loop.py")
    model = ["--config", "lissajous-2d", "--method", "model", "--grid", "20,18"]
    assert execute(["calibrate", *model, "-o", "matrix.mdf"]) == 0
    text = run("own_solver.py", "scan.mdf", "matrix.mdf")
    assert_found(text, 1, within_mm=0.8)
    assert float(re.search(r"differ by ([\d.]+)%", text)[1]) < 0.5


def test_bolus_curve(run):
    upstream_s, downstream_s = map(float, re.findall(r"peak after ([\d.]+)", run("bolus_curve.py")))
    # The simulated front crosses 1.8 fields of view of 24 mm in 5 s, and the regions lie 9 mm apart.
    assert downstream_s - upstream_s == pytest.approx(9 / (1.8 * 24 / 5), abs=0.3)
    assert Path("bolus.csv").read_text("utf-8-sig").startswith("time_s,upstream,downstream")


def test_own_driver(run):
    clean = {"simulator.feedthrough_v": 0, "simulator.background": 0}
    np.save("frames.npy", scan(with_points("lissajous-2d", [(*POINT_MM, 1)], clean))[0])
    assert_found(run("own_driver.py", "frames.npy"), 3)


def test_every_example_is_run():
    tests = Path(__file__).read_text("utf-8")
    assert [path.name for path in EXAMPLES.glob("*.py") if f'run("{path.name}"' not in tests] == []


@pytest.mark.parametrize("name", ["reconstruct", "live", "solve", "open", "load_settings"])
def test_the_docstrings_example(run, name):
    with fieldfree.live("lissajous-2d", method="xspace", record="scan.mdf") as scanner:
        list(scanner.images(3))
    text, names = getattr(fieldfree, name).__doc__, {"fieldfree": fieldfree, "numpy": np}
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
