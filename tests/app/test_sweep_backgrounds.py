"""Under 1 % of the bore's dirt stays in the image of a sweep, whichever way its background comes."""

import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from app.loop import Runner
from app.workflows.recording.recorder import Recorder
from benchmarks.dirt import residues
from recon.files import write_measurement
from scanner_drivers.simulation.source import create_source
from tests.support.sweeps import DIRT_ONLY, STEPS, SWEEPS, sweep_settings

pytestmark = pytest.mark.slow


class Dirt:
    def __init__(self, name):
        self.settings = settings = sweep_settings(name, DIRT_ONLY)
        source = create_source(settings.scanner, settings.simulator)
        self.frames = np.array([source.render(number) for number in range(4 * STEPS)])
        self.pipeline = recon.prepare(settings.scanner, settings.recon)
        # Feedthrough must not count as dirt that was removed.
        clean = create_source(settings.scanner, settings.simulator.replace(background=0))
        self.peak = np.abs(self.image([clean.render(number) for number in range(STEPS)])).max()

    def image(self, background):
        self.pipeline.set_background(background)
        return [self.pipeline(frame) for frame in self.frames[-STEPS:]][-1]

    def left(self, image):
        return np.abs(image).max() / self.peak

    def recon(self, folder, scan, *options):
        config.save(self.settings, folder / "scanner.toml")
        arguments = ["recon", folder / scan, "--config", folder / "scanner.toml", "-o", folder / "out.npy"]
        status = execute([str(argument) for argument in (*arguments, *options)])
        return status or np.load(folder / "out.npy")[-1]


@pytest.fixture(scope="module", params=SWEEPS)
def dirt(request):
    return Dirt(request.param)


def test_a_pipeline_takes_frame_n_as_step_n(dirt, caplog):
    assert dirt.left(dirt.image(dirt.frames[: 2 * STEPS + 1])) < 0.01
    assert not caplog.records


def test_one_mean_leaves_the_simulators_dirt_and_draws_a_warning(dirt, caplog):
    assert dirt.left(dirt.image(dirt.frames[:STEPS].mean(axis=0))) > 0.3
    assert "covers only 1 of the sweep's 4 steps" in caplog.text


@pytest.mark.parametrize("timing", ["mean", "latest", "interpolated"])
def test_the_marked_frames_of_a_bare_array(dirt, tmp_path, timing):
    np.save(tmp_path / "scan.npy", dirt.frames)
    marked = "--set=recon.files.background_frames=[1,2,3,4,5,8]"
    image = dirt.recon(tmp_path, "scan.npy", marked, f"--set=recon.corrections.background_timing={timing}")
    assert dirt.left(image) < 0.01


def test_another_files_background(dirt, tmp_path, caplog):
    np.save(tmp_path / "scan.npy", dirt.frames[-STEPS:])
    np.save(tmp_path / "empty.npy", dirt.frames[: STEPS + 2])
    assert dirt.left(dirt.recon(tmp_path, "scan.npy", "--background", tmp_path / "empty.npy")) < 0.01
    assert "covers only" not in caplog.text
    np.save(tmp_path / "short.npy", dirt.frames[:3])
    dirt.recon(tmp_path, "scan.npy", "--background", tmp_path / "short.npy")
    assert "short.npy covers only 3 of" in caplog.text
    dirt.recon(tmp_path, "empty.npy", "--set=recon.files.background_frames=[0,1]")
    assert "empty.npy covers only 2 of" in caplog.text


def test_a_background_of_another_sweep_is_refused(dirt, tmp_path, capsys):
    key = next(key for key in ("slices", "frames_per_turn") if hasattr(dirt.settings.scanner.trajectory, key))
    other = config.change(dirt.settings, {f"scanner.trajectory.{key}": 2 * STEPS}).scanner
    write_measurement(tmp_path / "empty.mdf", other, list(dirt.frames))
    np.save(tmp_path / "scan.npy", dirt.frames)
    assert dirt.recon(tmp_path, "scan.npy", "--background", tmp_path / "empty.mdf") == 2
    assert "does not match" in capsys.readouterr().err


def test_live_then_recorded_saved_from_the_history_and_recorded_again(dirt, tmp_path):
    with Runner(dirt.settings) as runner, Recorder(runner, keeps_history=True) as recorder:
        recorder.start(tmp_path / "live.mdf")
        runner.start(2 * STEPS)
        assert runner.wait(180)
        assert runner.status.error is None
        live = runner.latest.image
        recorder.save_last(tmp_path / "last.mdf", 1000)
    assert dirt.left(live) < 0.01
    assert (
        execute(["run", "--replay", str(tmp_path / "live.mdf"), "--record", str(tmp_path / "again.mdf")]) == 0
    )
    for name in ("live.mdf", "last.mdf", "again.mdf"):
        assert np.array_equal(dirt.recon(tmp_path, name), live), name


def test_each_readout_of_an_mri_scan_has_its_own_background():
    settings = config.load("mri-spiral", {"scanner.trajectory.size": [16, 16], "scanner.samples": 64})
    pipeline = recon.prepare(settings.scanner, settings.recon)
    frames = np.random.default_rng(0).integers(-500, 500, (8, *settings.scanner.frame_shape), np.int16)
    before = [pipeline(frame) for frame in frames][-1]
    pipeline.set_background(frames)
    assert np.abs([pipeline(frame) for frame in frames][-1]).max() < 1e-4 * np.abs(before).max()


@pytest.mark.parametrize("name", SWEEPS)
def test_with_noise_and_drift_what_stays_is_not_the_dirt(name):
    found = residues(sweep_settings(name))
    assert found["dirt"] < min(0.01, found["noise and drift"] / 2)
