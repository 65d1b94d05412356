"""`fieldfree recon FILE -o OUT` alone gives the images that were seen live."""

import shutil
import time

import h5py
import numpy as np
import pytest

import config
from app.command_line import execute
from app.loop import Runner
from app.workflows.recording.recorder import Recorder
from scanner_drivers.digitizer import Device
from tests.support.recordings import HARDWARE, HandDigitizer, small_settings, stored_numbers, wait_for

pytestmark = pytest.mark.slow


class Bench:
    def __init__(self, runner, recorder, digitizer):
        self.runner, self.recorder, self.digitizer, self.live = runner, recorder, digitizer, []
        runner.add_image_sink(lambda snapshot: snapshot.is_redo or self.live.append(snapshot.image))

    def image(self, count):
        wanted = len(self.live) + count
        self.runner.start()
        self.digitizer.image(self.runner, count)
        wait_for(lambda: len(self.live) == wanted)

    def background(self, count):
        """Between runs, so that no image is made on the way."""
        self.runner.stop()
        self.runner.wait()
        self.digitizer.background(self.runner, count)
        self.runner.wait()

    def change(self, changes):
        self.runner.apply(config.change(self.runner.settings, changes))
        wait_for(lambda: self.runner.status.progress is None)
        assert self.runner.status.refusal is None

    def finish(self):
        self.runner.close()
        self.recorder.close()
        assert not self.recorder.recording.failure


@pytest.fixture
def bench(monkeypatch):
    made = []

    def make(settings, device=None):
        digitizer, runner = HandDigitizer(monkeypatch, device), Runner(settings)
        made.append(Bench(runner, Recorder(runner, keeps_history=True), digitizer))
        return made[-1]

    yield make
    for one in made:
        one.runner.close()
        one.recorder.close()


def offline(path, *options):
    output = path.with_suffix(".npy")
    assert execute(["recon", str(path), "-o", str(output), *options]) == 0
    return np.load(output)


def assert_same(images, live, tolerance=0.0):
    assert len(images) == len(live)
    assert np.abs(live).max() > 0
    assert np.abs(images - np.array(live)).max() <= tolerance * np.abs(live).max()


def test_backgrounds_none_at_first_then_retaken_then_twice_in_a_row(bench, tmp_path):
    bench = bench(small_settings())
    bench.digitizer.delay_s = 3e-8
    bench.recorder.start(tmp_path / "a.mdf")
    bench.image(2)
    bench.background(3)
    bench.image(2)
    bench.background(4)
    bench.background(2)
    bench.image(2)
    bench.background(1)
    bench.finish()
    assert stored_numbers(tmp_path / "a.mdf") == list(range(16))
    assert bench.recorder.frames_recorded == 6
    assert_same(offline(tmp_path / "a.mdf"), bench.live)
    averaged = offline(tmp_path / "a.mdf", "--set", "recon.corrections.background_timing=mean")
    assert not np.allclose(averaged, bench.live)


def test_background_from_before_the_recording_or_the_saved_seconds(bench, tmp_path):
    bench = bench(small_settings())
    bench.background(3)
    bench.image(2)
    cut_s = time.perf_counter()
    bench.recorder.start(tmp_path / "a.mdf")
    time.sleep(0.01)
    bench.image(3)
    bench.recorder.save_last(tmp_path / "last.mdf", bench.runner.latest.frame.received_s - cut_s)
    bench.finish()
    for name in ("a.mdf", "last.mdf"):
        assert stored_numbers(tmp_path / name) == [0, 1, 2, 5, 6, 7]
        assert_same(offline(tmp_path / name), bench.live[2:])


def test_a_dragged_slider_leaves_one_file_and_the_live_images(bench, tmp_path):
    bench = bench(small_settings())
    bench.recorder.start(tmp_path / "a.mdf")
    bench.background(2)
    for step in range(6):
        bench.change(
            {"recon.corrections.trigger_shift_s": step * 1e-7, "scanner.particles.relaxation_s": step * 2e-7}
        )
        bench.image(2)
    bench.finish()
    assert stored_numbers(tmp_path / "a.mdf") == list(range(14))
    assert_same(offline(tmp_path / "a.mdf"), bench.live)
    fixed = offline(
        tmp_path / "a.mdf",
        "--set",
        "recon.corrections.trigger_shift_s=0",
        "--set",
        "scanner.particles.relaxation_s=0",
    )
    assert_same(fixed[:2], bench.live[:2])
    assert not np.allclose(fixed[-1], bench.live[-1])


def test_images_on_another_grid_go_on_in_a_numbered_output(bench, tmp_path, capsys):
    bench = bench(small_settings())
    bench.recorder.start(tmp_path / "a.mdf")
    bench.image(2)
    bench.change({"recon.gridding.pixels": [12, 10]})
    bench.image(3)
    bench.finish()
    (tmp_path / "a-2.npy").write_text("mine")
    assert_same(offline(tmp_path / "a.mdf"), bench.live[:2])
    assert_same(np.load(tmp_path / "a-3.npy"), bench.live[2:])
    assert "a-3.npy" in capsys.readouterr().out
    assert (tmp_path / "a-2.npy").read_text() == "mine"


def test_the_devices_gains_and_offsets_and_a_change_of_them(bench, tmp_path):
    bench = bench(small_settings(), Device("scope", (2e-4, 5e-5), (0.25, -0.125)))
    recording = bench.recorder.start(tmp_path / "a.mdf", "mouse 7")
    bench.background(2)
    bench.image(2)
    bench.runner.disconnect()
    wait_for(lambda: bench.runner.status.device is None)
    bench.digitizer.device = Device("scope", (1e-4, 5e-5))
    bench.image(3)
    bench.finish()
    assert "a-2.mdf" in recording.outcome
    with h5py.File(tmp_path / "a.mdf") as first, h5py.File(tmp_path / "a-2.mdf") as second:
        name = "acquisition/receiver/dataConversionFactor"
        assert first[name][()].tolist() == [[2e-4, 0.25], [5e-5, -0.125]]
        assert second[name][()].tolist() == [[1e-4, 0], [5e-5, 0]]
        assert second["experiment/description"].asstr()[()] == "mouse 7"
    assert stored_numbers(tmp_path / "a.mdf") + stored_numbers(tmp_path / "a-2.mdf") == list(range(7))
    assert_same(offline(tmp_path / "a.mdf"), bench.live[:2], 1e-5)
    assert_same(offline(tmp_path / "a-2.mdf"), bench.live[2:])


def test_a_turning_slice_from_the_middle_of_a_sweep_with_a_change(bench, tmp_path):
    small = {"scanner.trajectory.slices": 4, "scanner.samples": 40_000, "recon.gridding.pixels": [20, 8, 8]}
    bench = bench(config.load("twmpi-3d", HARDWARE, small))
    bench.background(4)
    bench.image(5)
    bench.recorder.start(tmp_path / "a.mdf")
    bench.image(2)
    bench.digitizer.number += 1
    bench.change({"recon.corrections.trigger_shift_s": 4e-7})
    bench.image(3)
    bench.finish()
    assert stored_numbers(tmp_path / "a.mdf") == [0, 1, 2, 3, 6, 7, 8, 9, 10, 12, 13, 14]
    assert_same(offline(tmp_path / "a.mdf")[3:], bench.live[5:])


def test_a_measured_chain_travels_with_the_recording(bench, tmp_path):
    chain = tmp_path / "chain.csv"
    chain.write_text("frequency (Hz),real,imaginary\n0,1,0\n5e5,0.5,0.7\n2e6,0.2,-0.4\n")
    bench = bench(small_settings({"scanner.receiver.chain_files": [chain]}))
    bench.recorder.start(tmp_path / "a.mdf")
    bench.image(2)
    bench.finish()
    assert_same(offline(tmp_path / "a.mdf"), bench.live)
    chain.write_text("frequency (Hz),real,imaginary\n0,1,0\n5e5,3,0\n2e6,1,0\n")
    assert_same(offline(tmp_path / "a.mdf"), bench.live, 1e-5)
    chain.unlink()
    assert_same(offline(tmp_path / "a.mdf"), bench.live, 1e-5)


def test_a_recorded_replay_and_a_matrix_that_moved(data, tmp_path, capsys):
    matrix, scan, path = (
        tmp_path / "old" / "sm.mdf",
        data / "simulated/lissajous-scan.mdf",
        tmp_path / "a.mdf",
    )
    matrix.parent.mkdir()
    shutil.copy(data / "simulated/lissajous-calibration.mdf", matrix)
    assert execute(["run", "--replay", str(scan), "--system-matrix", str(matrix), "--record", str(path)]) == 0
    assert (
        execute(["recon", str(scan), "--system-matrix", str(matrix), "-o", str(tmp_path / "direct.npy")]) == 0
    )
    direct = np.load(tmp_path / "direct.npy")
    assert_same(offline(path), direct, 1e-4)
    moved = matrix.rename(tmp_path / "sm.mdf")
    assert execute(["recon", str(path), "-o", str(tmp_path / "no.npy")]) == 2
    message = capsys.readouterr().err
    assert all(str(part) in message for part in (matrix, "no longer there", "--system-matrix", moved))
    assert_same(offline(path, "--system-matrix", str(moved)), direct, 1e-4)


def test_chosen_frames_keep_the_settings_of_their_time(bench, tmp_path):
    bench = bench(small_settings())
    bench.recorder.start(path := tmp_path / "a.mdf")
    bench.image(3)
    bench.change({"recon.corrections.trigger_shift_s": 4e-7})
    bench.image(3)
    bench.finish()
    assert_same(offline(path, "--select=1::3"), bench.live[1::3])
    assert_same(offline(path, "--select=4:"), bench.live[4:])
    means = np.reshape(bench.live, (2, 3, *bench.live[0].shape)).mean(axis=1)
    assert_same(offline(path, "--average=3"), means, 1e-3)
    # A mean across the change has the settings of its last frame.
    shifted = offline(path, "--average=all", "--set=recon.corrections.trigger_shift_s=4e-7")
    assert_same(offline(path, "--average=all"), shifted)
