"""What users stored with a released version opens whole, and gives the images that it gave."""

import tomllib

import numpy as np
import pytest

import config
from app.command_line import execute
from recon.files import open_calibration, open_images, open_scan

PRESETS = ["twmpi", "twmpi-3d", "lissajous-2d", "lissajous-3d", "ffl", "mri-spiral"]


def leaves(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def assert_same_images(path, expected_path):
    images, expected = np.load(path), np.load(expected_path)
    assert images.shape == expected.shape
    assert np.abs(images - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_configuration_keeps_every_value(release, preset):
    stored = dict(leaves(tomllib.loads((release / f"{preset}.toml").read_text("utf-8"))))
    del stored["format_version"]
    kept = dict(leaves(tomllib.loads(config.dumps(config.load(release / f"{preset}.toml")))))
    assert {key: kept.get(key) for key in stored} == stored
    # Saved again, it has keys that the release would not know.
    assert kept["format_version"] == 2


@pytest.mark.slow
def test_a_recording_gives_the_same_images(release, capsys):
    assert execute(["recon", "recording.mdf", "-o", "again.npy"]) == 0
    assert_same_images("again.npy", "recording-images.npy")
    assert capsys.readouterr().err.count("fieldfree:") == 0


def test_a_calibration_gives_the_same_images(release):
    matrix = ["--system-matrix", "calibration.mdf", "--method", "pinv"]
    assert execute(["recon", "recording.mdf", *matrix, "-o", "again.npy"]) == 0
    assert_same_images("again.npy", "calibration-images.npy")


def test_an_image_file_opens(release):
    assert execute(["info", "images.mdf"]) == 0
    with open_images(release / "images.mdf") as images:
        np.save("read.npy", [images[index] for index in range(len(images))])
    assert_same_images("read.npy", "recording-images.npy")


def test_stored_pattern_settings_give_the_same_positions(release, tmp_path):
    again = tmp_path / "again.csv"
    arguments = ["calibration.mdf", "--config", "lissajous-2d.toml", "--samples", "24", "-o", str(again)]
    assert execute(["pattern", *arguments]) == 0
    assert again.read_text() == (release / "pattern.csv").read_text()


def test_a_pattern_serves_recovery(release, capsys):
    assert execute(["recover", "calibration.mdf", "--pattern", "pattern.csv", "-o", "full.mdf"]) == 0
    assert "from 24 of 64 positions" in capsys.readouterr().out


def test_a_killed_recording_is_repaired(release):
    assert execute(["repair", "killed/cut.mdf"]) == 0
    with open_scan(release / "killed" / "cut.mdf") as scan:
        assert ((~scan.is_background).sum(), scan.is_background.sum()) == (28, 10)
    assert execute(["recon", "killed/cut.mdf", "-o", "images.npy"]) == 0
    assert len(np.load("images.npy")) == 28


@pytest.mark.slow
def test_a_stopped_calibration_resumes(release, capsys):
    options = ["--config", "lissajous-2d", "--grid", "8,8", "--averages", "20"]
    assert execute(["calibrate", *options, "-o", "stopped/matrix.mdf"]) == 0
    assert "Resumed after 23 positions" in capsys.readouterr().out
    with open_calibration(release / "stopped" / "matrix.mdf") as matrix:
        assert (~matrix.is_background).sum() == 64
