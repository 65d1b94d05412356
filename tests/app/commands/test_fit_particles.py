import json

import numpy as np
import pytest
from PIL import Image

from app.command_line import execute
from recon import Scanner
from tests.support.closed_form import RATE_HZ, voltage, write_foreign


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spectrometer_scan(path, amount, **particles):
    """No calibration: a frame with a sample and one without, both with feedthrough and noise."""
    phases = 2 * np.pi * np.arange(200) / 200 + 0.4
    trajectory = {"kind": "lissajous", "dividers": [200], "amplitudes_t": [0.02], "phases_rad": [0.4]}
    scanner = Scanner(sample_rate_hz=RATE_HZ, samples=200, trajectory=trajectory)
    frames = np.random.default_rng(0).normal(0, 1e-6, (2, 1, 200)) + 0.01 * np.sin(3 * phases)
    frames[1] += 0.2 * np.cos(phases) + amount * voltage(0.02 * np.sin(phases)[:, None], **particles)[:, 0]
    return str(write_foreign(path, scanner, frames, is_background=[True, False]))


def test_the_independent_spectrometer_file(data, tmp_path, capsys):
    assert execute(["fit-particles", str(data / "simulated/ffl-spectrometer.mdf"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["diameter_m"] == pytest.approx(25e-9, rel=0.01)
    assert result["relaxation_s"] == pytest.approx(0.5e-6, rel=0.02)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("amount", "diameter_m", "relaxation_s"), [(1, 15.5e-9, 0.17e-6), (-3, 32e-9, 4e-6), (1, 20e-9, 0.0)]
)
def test_particles_of_any_size_and_polarity(tmp_path, capsys, amount, diameter_m, relaxation_s):
    path = spectrometer_scan(tmp_path / "mps.mdf", amount, diameter_m=diameter_m, relaxation_s=relaxation_s)
    assert execute(["fit-particles", path, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["diameter_m"] == pytest.approx(diameter_m, rel=0.01)
    assert result["relaxation_s"] == pytest.approx(relaxation_s, rel=0.02, abs=2e-9)


def test_it_plots_the_fit(tmp_path, capsys):
    assert execute(["fit-particles", spectrometer_scan(tmp_path / "mps.mdf", 1)]) == 0
    assert "mps-fit.png" in capsys.readouterr().out
    with Image.open(tmp_path / "mps-fit.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    for colour in ((31, 119, 180), (255, 127, 14)):
        assert (pixels == colour).all(axis=2).sum() > 300


def test_refusals(data, tmp_path, capsys):
    empty = spectrometer_scan(tmp_path / "empty.mdf", 0)
    for arguments, cure in (
        ([empty], "sample was in place"),
        ([empty, "--plot", "fit.txt"], ".png"),
        ([empty, "--set=recon.line.harmonics=3"], "Widen the band"),
        ([data / "simulated/ffl-scan.mdf"], "no spectrometer scan"),
        ([data / "simulated/lissajous-calibration.mdf"], "no spectrometer scan"),
    ):
        assert execute(["fit-particles", *map(str, arguments)]) == 2
        assert cure in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["empty.mdf"]
