"""A lab's day on the command line, against an emulated oscilloscope, with the slips of such a day."""

import io
import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

from app.command_line import execute
from app.commands import run as run_command
from recon.files import open_images
from tests.support.imaging import worst_miss_mm

POINTS_MM = [(-6, 4, 0), (5, 6, 0), (2, -7, 0)]
LAB = """
preset = "lissajous-2d"
recon.matrix.voxels = [16, 16]
scanner.receiver.chain_files = "Kette ä.csv"
calibration.averages = 1

[simulator]
noise_v = 3e-5
phantom = "points"
points = [[-0.006, 0.004, 0, 1], [0.005, 0.006, 0, 0.8], [0.002, -0.007, 0, 0.6]]
"""
CONFIG = "--config", "Labor ä.toml"


@pytest.fixture
def fieldfree(tmp_path, monkeypatch, capsys):
    """Runs a command in the lab's folder, and gives all that it said."""
    monkeypatch.chdir(tmp_path)
    Path("Labor ä.toml").write_text(LAB, "utf-8")
    Path("Kette ä.csv").write_text("Frequency (kHz), Magnitude (dB), Phase (deg)\n0, 0, 0\n1250, -3, -40\n")

    def run(*arguments, status=0):
        actual = execute([str(argument) for argument in arguments])
        said = "".join(capsys.readouterr())
        assert actual == status, said
        assert status != 2 or said.count("fieldfree: ") == 1
        return said

    return run


@contextmanager
def oscilloscope(*changes):
    command = [sys.executable, "-m", "app", "simulate", *CONFIG, *changes, "--protocol", "lecroy"]
    with subprocess.Popen([*command, "--port", "0"], stdout=subprocess.PIPE, text=True) as emulator:
        try:
            emulator.stdout.readline()
            yield emulator, [*CONFIG, *emulator.stdout.readline().split(), "--set", "digitizer.timeout_s=120"]
        finally:
            emulator.kill()


def after_three_frames(monkeypatch, action):
    watch = run_command._watch

    def acting(runner, *rest):
        if runner.tally.acquired.count >= 3:
            action()
        watch(runner, *rest)

    monkeypatch.setattr(run_command, "_watch", acting)


@pytest.mark.slow
def test_a_day(fieldfree, monkeypatch):
    fieldfree("calibrate", *CONFIG, "--method", "model", "-o", "model.mdf")
    fieldfree("pattern", "model.mdf", "--samples", 110, "-o", "pattern.csv")
    said = fieldfree("calibrate", *CONFIG, "--like", "model.mdf", "--pattern", "pattern.csv", "-o", "a b.mdf")
    assert 'fieldfree recover "a b.mdf"' in said
    for _ in range(2):  # What was computed may be computed again.
        fieldfree("recover", "a b.mdf", "-o", "full.mdf")
    matrix = "--system-matrix", "full.mdf"

    with oscilloscope("--set", "simulator.amount=0") as (emulator, scope), monkeypatch.context() as patch:
        said = fieldfree("run", *scope, *matrix, "--frames", 5, "--record", "leer.mdf")
        assert "No background was subtracted" in said

        patch.setattr(sys, "stdin", io.StringIO("\n"))
        after_three_frames(patch, emulator.kill)
        options = "--take-background", 4, "--pause", "--record", "cut.mdf", "--report", "cut.json"
        said = fieldfree("run", *scope, *matrix, *options, "--frames", 10_000, status=1)
    kept = json.loads(Path("cut.json").read_text())["frames_recorded"]
    assert "press Enter" in said
    assert f"cut.mdf has {kept:,} frames and 4 of the background" in said
    assert f"ended after {kept:,} of 10,000 frames" in said
    assert "disconnected" in said
    assert "unreachable" in fieldfree("run", *scope, *matrix, "--frames", 3, status=1)

    with oscilloscope() as (_, scope):
        fieldfree("run", *scope, *matrix, "--frames", 3, "--record", "Maus ü.mdf")
    assert "3 frames acquired" in fieldfree("run", "--replay", "Maus ü.mdf")
    for ending in (".mdf", ".npy", ".nii.gz", ".gif", ".png"):
        said = fieldfree("recon", "Maus ü.mdf", "--background", "leer.mdf", "-o", f"Bild ö{ending}")
    assert "Wrote 3 images to Bild ö-0001.png ... Bild ö-0003.png." in said
    assert len(list(Path().glob("Bild ö*"))) == 7
    with open_images(Path("Bild ö.mdf")) as images:
        mouse = np.load("Bild ö.npy")
        assert worst_miss_mm(mouse[-1], images.grid, POINTS_MM) < 1.5

    # The bore's dirt and the feedthrough go, by the recording's own background as by another file's.
    fieldfree("recon", "leer.mdf", "-o", "dirt.npy")
    fieldfree("recon", "cut.mdf", "-o", "own.npy")
    fieldfree("recon", "leer.mdf", "leer.mdf", "--background", "cut.mdf", "-o", "other.npy")
    dirt, own, other = (np.abs(np.load(f"{name}.npy")[:3]).max() for name in ("dirt", "own", "other"))
    assert max(own, other) < 0.1 * dirt

    measured = {name: Path(name).read_bytes() for name in ("cut.mdf", "a b.mdf")}
    for name in measured:
        for command in (
            ["recon", "Maus ü.mdf", "-o"],
            ["pattern", "model.mdf", "--samples", 9, "-o"],
            ["recover", "model.mdf", "--pattern", "pattern.csv", "-o"],
            ["calibrate", *CONFIG, "--method", "model", "-o"],
            ["gui", "--frames", 1, "--report"],
        ):
            assert f"{name} holds raw data" in fieldfree(*command, name, status=2)
        assert "ending .json" in fieldfree("run", "--report", name, status=2)
        assert Path(name).read_bytes() == measured[name]
    assert "Swap" in fieldfree("recon", "full.mdf", "--system-matrix", "cut.mdf", "-o", "x.npy", status=2)


@pytest.mark.slow
def test_a_background_is_scaled_to_the_scans_gain(fieldfree, data):
    scan = data / "simulated/lissajous-scan.mdf"
    Path("halved.mdf").write_bytes(scan.read_bytes())
    with h5py.File("halved.mdf", "r+") as file:
        doubled = 2.0 * file["measurement/data"][()]
        del file["measurement/data"]
        file["measurement/data"] = doubled
        file["acquisition/receiver/dataConversionFactor"][:, 0] /= 2
    fieldfree("recon", scan, "-o", "own.npy")
    fieldfree("recon", scan, "--background", "halved.mdf", "-o", "other.npy")
    assert np.abs(np.load("other.npy") - np.load("own.npy")).max() < 1e-4 * np.load("own.npy").max()
    foreign = data / "head-scanner/line-a.mdf"
    assert "does not match" in fieldfree("recon", scan, "--background", foreign, "-o", "x.npy", status=2)


@pytest.mark.slow
def test_images_are_as_far_apart_as_their_frames_were(fieldfree, data):
    Path("scope.mdf").write_bytes((data / "simulated/lissajous-scan.mdf").read_bytes())
    with h5py.File("scope.mdf", "r+") as file:
        file["experiment/isSimulation"][()] = 0
        is_background = file["measurement/isBackgroundFrame"][()] != 0
        stamps_s = np.arange(len(is_background), dtype=float)
        stamps_s[~is_background] = [100, 100.03, 100.08, 400]  # The last follows a pause.
        file["measurement/_timestamps"] = stamps_s
    fieldfree("recon", "scope.mdf", "-o", "scope.nii.gz")
    with open_images(Path("scope.nii.gz")) as images:
        assert images.interval_s == pytest.approx(0.04)


def test_an_interrupted_run_says_how_far_it_came(fieldfree, data, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    after_three_frames(monkeypatch, interrupt)
    said = fieldfree("run", "--replay", data / "simulated/lissajous-scan.mdf", "--frames", 10**8, status=1)
    assert "of 100,000,000 frames" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["run", "--pause"], "Add --take-background"),
        (["run", "--replay", "a.mdf", "--take-background", 3], "Leave out --take-background"),
        (["run", "--coils", "rss"], "twmpi is no MRI scanner"),
        (["gui", "--coils", "rss"], "twmpi is no MRI scanner"),
        (["gui", "--trajectory", "k.npy"], "--replay"),
        (["run", "--set", "scanner.receiver.chain_files=absent.s2p"], "absent.s2p"),
    ],
)
def test_a_slip_gets_one_message(fieldfree, arguments, cure):
    said = fieldfree(*arguments, "--frames", 1, status=2)
    assert cure in said
    assert "should be a list" not in said


def test_a_replay_takes_the_mri_options(fieldfree, data):
    scan = next((data / "mri-spiral").glob("*.h5"))
    assert "absent.npy" in fieldfree("run", "--replay", scan, "--b0", "absent.npy", status=2)
