"""Only settings that the user gave draw a warning when they have no effect."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from recon.files import write_measurement
from recon.methods.registry import methods_for, unused_settings
from tests.support.closed_form import figure_scanner, figure_signals


def unused(settings):
    return set(unused_settings(settings.scanner, settings.recon))


@pytest.fixture
def scan(tmp_path):
    """It carries whole settings, as a recording does, with values that x-space does not use."""
    settings = config.load("lissajous-2d", {"recon.gridding.pixels": [12, 12]}).replace(
        scanner=figure_scanner()
    )
    frames = figure_signals([[0.002, -0.003, 0]])
    write_measurement(tmp_path / "scan.mdf", settings.scanner, frames, settings_text=config.dumps(settings))
    return tmp_path / "scan.mdf"


@pytest.mark.slow
@pytest.mark.parametrize("preset", config.presets())
def test_presets_and_saved_files_draw_no_warning_under_any_method(preset, tmp_path):
    settings = config.load(preset)
    config.save(settings, tmp_path / "whole.toml")
    for method in methods_for(settings.scanner):
        for source in (preset, tmp_path / "whole.toml"):
            assert not unused(config.load(source, {"recon.method": method}))
        assert not unused(config.change(settings, {"recon.method": method}))


def test_overrides_and_a_file_of_ones_own_are_given(tmp_path):
    (tmp_path / "own.toml").write_text(
        'preset = "twmpi"\n[recon]\nrelative_lambda = "auto"\nwiener_noise = 0.1'
    )
    # The preset has the same peaks, and the lambda is the default.
    settings = config.load(tmp_path / "own.toml", iter(["recon.matrix.peaks=3000"]))
    assert unused(settings) == {"automatic_lambda", "matrix.peaks"}
    assert unused(config.load("twmpi", {"recon.relative_lambda": 1e-3})) == {"relative_lambda"}
    assert unused(pickle.loads(pickle.dumps(settings))) == unused(settings)


def test_who_gave_a_value_does_not_make_settings_differ():
    plain, given = config.load("twmpi"), config.load("twmpi", ["recon.matrix.peaks=3000"])
    assert (plain, hash(plain), config.dumps(plain)) == (given, hash(given), config.dumps(given))


def test_an_edit_is_given_until_it_takes_effect_or_is_taken_back():
    edited = config.change(config.load("twmpi"), {"recon.matrix.snr": 5})
    assert unused(edited) == unused(config.change(edited, {"recon.wiener_noise": 0.1})) == {"matrix.snr"}
    assert not unused(config.change(edited, {"recon.matrix.snr": 0}))
    used = config.change(edited, {"recon.method": "pinv"})
    assert not unused(used)
    assert not unused(config.change(used, {"recon.method": "xspace"}))


def test_prepare_warns_of_what_a_script_sets(caplog):
    built = recon.ReconSettings(method="xspace", gridding={"pixels": [12, 12]})
    loaded = config.load("lissajous-2d", {"recon.method": "xspace", "recon.gridding.pixels": [12, 12]}).recon
    for settings in (built, loaded):
        recon.prepare(figure_scanner(), settings)
        assert not caplog.messages
        recon.prepare(figure_scanner(), settings.replace(wiener_noise=0.3))
        (message,) = caplog.messages
        assert "recon.wiener_noise has no effect" in message
        assert "'xspace'" in message
        caplog.clear()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "key"),
    [
        ("--nonnegative", None),
        ("--lambda=0.1", "relative_lambda"),
        ("--lambda=auto", "automatic_lambda"),
        ("--snr=3", "matrix.snr"),
        ("--weighting=rows", "matrix.weighting"),
        ("--system-matrix=absent.mdf", "matrix.file"),
        ("--set=recon.files.background_frames=[0]", "files.background_frames"),
    ],
)
def test_recon_warns_of_flags_and_not_of_recorded_settings(scan, tmp_path, caplog, given, key):
    assert execute(["recon", str(scan), "--method=xspace", given, "-o", str(tmp_path / "image.npy")]) == 0
    assert [message.split()[0] for message in caplog.messages] == ([f"recon.{key}"] if key else [])
    assert (np.load(tmp_path / "image.npy").min() >= 0) == (given == "--nonnegative")


def test_a_live_setting_draws_a_warning_offline(scan, tmp_path, caplog):
    changes = ["--method=cg", "--set=recon.matrix.voxels=[4,4]", "--set=recon.solver.time_share=0.2"]
    assert execute(["recon", str(scan), *changes, "-o", str(tmp_path / "image.npy")]) == 0
    assert [message.split()[0] for message in caplog.messages] == ["recon.solver.time_share"]


def test_a_background_that_is_not_subtracted_draws_a_warning(scan, tmp_path, caplog):
    changes = ["--method=xspace", f"--background={scan}", "--set=recon.corrections.background=false"]
    assert execute(["recon", str(scan), *changes, "-o", str(tmp_path / "image.npy")]) == 0
    assert [message.split()[0] for message in caplog.messages] == ["--background"]


@pytest.mark.slow
def test_run_warns_on_the_terminal():
    arguments = ["--config=lissajous-2d", "--method=xspace", "--frames=1", "--snr=3"]
    timing = "--set=recon.corrections.background_timing=latest"
    done = subprocess.run(
        [sys.executable, "-m", "app", "run", *arguments, timing], capture_output=True, text=True, check=True
    )
    warned = [line.split()[1] for line in done.stderr.splitlines() if "has no effect" in line]
    assert warned == ["recon.corrections.background_timing", "recon.matrix.snr"]
