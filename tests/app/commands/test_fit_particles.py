import json
import re
import tomllib

import numpy as np
import pytest
from PIL import Image

import config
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


@pytest.mark.slow
def test_it_plots_the_fit(tmp_path, capsys):
    assert execute(["fit-particles", spectrometer_scan(tmp_path / "mps.mdf", 1)]) == 0
    assert "mps-fit.png" in capsys.readouterr().out
    with Image.open(tmp_path / "mps-fit.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    for colour in ((31, 119, 180), (255, 127, 14)):
        assert (pixels == colour).all(axis=2).sum() > 300


@pytest.mark.slow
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


def fitted(capsys, *arguments):
    assert execute(["fit-particles", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "drive", "model", "truth", "single_misfit"),
    [
        ("lognormal", (25e3, 0.02), "lognormal", (20e-9, 0.22, 0.6e-6), 0.0084),
        ("brownian", (1e3, 0.012), "brownian", (26e-9, 0, 120e-6), 0.108),
        ("of-curve-brownian", (25e3, 0.012), "brownian", (20.045e-9, 0, 1.9881e-6), 0.047),
    ],
)
def test_tables_are_fitted_to_their_truth(data, capsys, name, drive, model, truth, single_misfit):
    arguments = data / f"particles/table-{name}.csv", "--frequency", drive[0], "--amplitude", drive[1]
    result = fitted(capsys, *arguments, "--model", model)
    assert result["diameter_m"] == pytest.approx(truth[0], rel=0.005)
    assert result["spread"] == pytest.approx(truth[1], abs=0.005)
    assert result["relaxation_s"] == pytest.approx(truth[2], rel=0.005)
    assert result["misfit"] < 4e-4
    assert ("trade off" in " ".join(result["notes"])) == (model == "lognormal")
    assert fitted(capsys, *arguments)["misfit"] == pytest.approx(single_misfit, rel=0.05)


@pytest.mark.slow
def test_the_uncertainty_is_the_scatter_over_repeats(tmp_path, capsys):
    x = (
        0.02
        * np.cos(2 * np.pi * (np.arange(4096) + 0.5) / 4096)
        * 474e3
        * np.pi
        / 6
        * 22e-9**3
        / (1.380649e-23 * 295)
    )
    numbers, generator, results = np.arange(1, 40, 2), np.random.default_rng(1), []
    clean = (
        2
        * np.fft.rfft(1 / np.tanh(x) - 1 / x, norm="forward")[numbers]
        * np.exp(-1j * np.pi * numbers / 4096)
    )
    for _ in range(30):
        noisy = clean / (1 + 2j * np.pi * numbers * 25e3 * 1e-6) + 1e-3 * generator.standard_normal(40).view(
            complex
        )
        rows = np.column_stack([np.degrees(np.angle(noisy)), numbers, np.abs(noisy)])
        np.savetxt("table.csv", rows, delimiter=",", header="phase_deg,harmonic,amplitude", comments="")
        results.append(fitted(capsys, "table.csv", "--frequency", 25e3, "--amplitude", 0.02))
    for key, truth in (("diameter_m", 22e-9), ("relaxation_s", 1e-6)):
        scatter = np.sqrt(np.mean([(result[key] - truth) ** 2 for result in results]))
        assert np.mean([result["uncertainties"][key] for result in results]) == pytest.approx(
            scatter, rel=0.35
        )


@pytest.mark.slow
def test_the_table_is_a_configuration(data, tmp_path, capsys):
    arguments = [
        str(data / "particles/table-lognormal.csv"),
        "--frequency=25e3",
        "--amplitude=0.02",
        "--model=lognormal",
    ]
    assert execute(["fit-particles", *arguments, "--table", "fit.toml"]) == 0
    assert tomllib.loads(capsys.readouterr().out) == tomllib.loads((tmp_path / "fit.toml").read_text())
    (tmp_path / "mine.toml").write_text('preset = "ffl"\n' + (tmp_path / "fit.toml").read_text())
    assert config.load("mine.toml").scanner.particles.spread == pytest.approx(0.22, abs=0.005)
    assert execute(["fit-particles", *arguments, "--table", "mine.toml"]) == 2


def altered_scan(path, gains):
    phases = 2 * np.pi * np.arange(200) / 200
    trajectory = {"kind": "lissajous", "dividers": [200], "amplitudes_t": [0.02]}
    volts = voltage(0.02 * np.sin(phases)[:, None], diameter_m=28e-9, relaxation_s=0.3e-6)[:, 0]
    frames = np.fft.irfft(np.fft.rfft(volts) * gains(np.arange(101)))[None, None]
    return str(
        write_foreign(path, Scanner(sample_rate_hz=RATE_HZ, samples=200, trajectory=trajectory), frames)
    )


def test_a_wrong_phase_is_named_and_the_trigger_shift_cures_it(tmp_path, capsys):
    late = altered_scan(tmp_path / "late.mdf", lambda numbers: np.exp(1j * np.radians(40) * numbers))
    assert execute(["fit-particles", late]) == 2
    advised_s = float(
        re.search(r"add (\S+) to recon.corrections.trigger_shift_s", capsys.readouterr().err)[1]
    )
    true_s = 40 / 360 * 200 / RATE_HZ
    assert advised_s == pytest.approx(true_s, rel=0.05)
    result = fitted(capsys, late, f"--set=recon.corrections.trigger_shift_s={true_s}")
    assert (result["diameter_m"], result["relaxation_s"]) == pytest.approx((28e-9, 0.3e-6), rel=0.01)


def test_a_wrong_chain_is_named(tmp_path, capsys):
    resonant = altered_scan(
        tmp_path / "chain.mdf", lambda numbers: 1 / (1 - (numbers / 16) ** 2 + 1j * numbers / 16 / 20)
    )
    assert execute(["fit-particles", resonant]) == 2
    assert "receive chain" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("harmonic,amplitude,phase_deg\n1,1,0\n3,0.2,180\n5,0.1,0", "", "--frequency"),
        ("harmonic,amplitude,phase_deg\n1,1,0\n3,0.2,180\n5,0.1,0", "--frequency 1e3 --amplitude 20", "0.02"),
        ("harmonic,amplitude,phase_deg\n1,1,0\n3,0.2,180\n5,0.1,0", "--model neel", "cannot be fitted"),
        ("harmonic,amplitude,phase\n1,1,0\n3,0.2,3.1\n5,0.1,0", "--model single", "phase_deg"),
        ("harmonic,amplitude,phase_deg\n1,0,0\n3,-12,180\n5,-20,0", "--model single", "dB"),
        ("harmonic,amplitude,phase_deg\n1,1,0\n3,0.2,180\n3,0.1,0", "--model single", "each once"),
        ("harmonic,amplitude,phase_deg\n3,0.2,180", "--model single", "too few"),
    ],
)
def test_bad_tables_are_refused(tmp_path, capsys, text, options, words):
    (tmp_path / "table.csv").write_text(text)
    drive = "--frequency 1e3 --amplitude 0.02" * ("--model" in options)
    assert execute(["fit-particles", "table.csv", *f"{options} {drive}".split()]) == 2
    assert words in capsys.readouterr().err
