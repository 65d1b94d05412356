"""The built wheel, installed in a new environment, from a folder with its own app.py and config.py."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

import config


@pytest.mark.slow
def test_the_wheel_works_away_from_the_source(tmp_path, display):
    (wheel,) = WheelBuilder(str(Path(__file__).parents[1])).build(
        directory=str(tmp_path), versions=["standard"]
    )
    environment, folder = tmp_path / "environment", tmp_path / "Meß daten"
    venv.create(environment)
    places = sysconfig.get_paths(vars={"base": environment, "platbase": environment})
    python = Path(places["scripts"], Path(sys.executable).name)
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-deps", wheel], check=True
    )
    # This borrows the libraries, but not the link to the source: .pth files do not nest.
    Path(places["purelib"], "libraries.pth").write_text(sysconfig.get_paths()["purelib"])
    folder.mkdir()
    for name in ("app.py", "config.py"):
        (folder / name).write_text("raise SystemExit('the wrong module')")

    def run(*command):
        return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    fieldfree = Path(places["scripts"], "fieldfree")
    assert str(environment) in run(python, "-c", "import recon; print(recon.__file__)")
    assert (
        "hides"
        in subprocess.run(
            [python, "-c", "import fieldfree"], cwd=folder, capture_output=True, text=True
        ).stderr
    )
    assert (
        run(python, "-P", "-c", "import fieldfree; print(fieldfree.solve([[2]], [6], 'pinv', 0))") == "[3.]\n"
    )
    assert Path(places["purelib"], "fieldfree", "py.typed").exists()
    assert [line.split()[0] for line in run(fieldfree, "presets").splitlines()] == list(config.presets())
    run(fieldfree, "gui", "--frames", "3", "--report", "report.json", "--screenshot", "window.png")
    assert json.loads((folder / "report.json").read_text())["frames_displayed"] > 0
    run(fieldfree, "run", "--frames", "3", "--record", "scan.mdf")
    run(fieldfree, "recon", "scan.mdf", "-o", "images.npy")
    assert np.load(folder / "images.npy").shape == (3, 1, 116, 260)
    results = run(fieldfree, "bench", "--json", "--cell", "2e5-100-der", "--frames", "0", "--seconds", "0")
    assert json.loads(results)["table1"]["2e5-100-der"]["error"] < 0.01
