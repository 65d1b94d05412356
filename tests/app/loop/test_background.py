"""Taking, undoing and loading the background of a live run."""

import threading
import time

import numpy as np
import pytest

from app.loop import Phase, Runner
from app.workflows.recording import leftovers
from app.workflows.recording.recorder import Recorder
from recon import InputError
from recon.files import open_scan, write_measurement
from recon.files.journaling import journal_path
from recon.files.recording.names import frames_path
from scanner_drivers.digitizer import Device
from scanner_drivers.replay import Replay
from tests.support.recordings import HARDWARE, PATIENCE_S, HandDigitizer, samples_of, small_settings, wait_for
from tests.support.sweeps import sweep_settings


@pytest.fixture
def digitizer(monkeypatch):
    return HandDigitizer(monkeypatch)


@pytest.fixture
def runner(digitizer):
    with Runner(small_settings()) as runner:
        yield runner


@pytest.fixture
def sweeping(digitizer):
    with Runner(sweep_settings("ffl", HARDWARE, {"recon.method": "deconvolution"})) as runner:
        yield runner


def numbers(runner):
    return [frame.number for frame in runner.background_frames]


def mean_of(wanted, runner):
    return np.mean([samples_of(number, runner.settings.scanner.frame_shape) for number in wanted], axis=0)


def hold_ramp_down(runner, digitizer):
    """Ends a Single, and returns the event that lets its ramp-down finish."""
    released = threading.Event()
    digitizer.stop = lambda: released.wait(PATIENCE_S)
    runner.single()
    digitizer.give(1)
    wait_for(lambda: runner.status.phase is Phase.STOPPING)
    return released


def test_a_press_during_the_ramp_down_is_carried_out(runner, digitizer):
    released = hold_ramp_down(runner, digitizer)
    runner.take_background(2)
    digitizer.give(2)
    released.set()
    assert runner.wait(PATIENCE_S)
    assert (numbers(runner), runner.tally.acquired.count) == ([1, 2], 1)


def test_stop_drops_a_waiting_press_so_that_nothing_is_driven(runner, digitizer):
    released, starts = hold_ramp_down(runner, digitizer), []
    digitizer.start = starts.append
    runner.take_background(2)
    runner.stop()
    released.set()
    assert runner.wait(PATIENCE_S)
    assert (starts, runner.background) == ([], None)


@pytest.mark.slow
def test_start_does_not_drop_a_background_that_is_under_way(runner, digitizer):
    runner.take_background(2)
    runner.start(1)
    wait_for(lambda: runner.status.phase in (Phase.BACKGROUND, Phase.IMAGING))
    digitizer.give(3)
    assert runner.wait(PATIENCE_S)
    assert numbers(runner) == [0, 1]


def test_a_press_during_a_background_takes_another(runner, digitizer):
    reading, read = threading.Event(), digitizer.read
    digitizer.read = lambda timeout_s: reading.set() or read(timeout_s)
    runner.take_background(2)
    assert reading.wait(PATIENCE_S)
    runner.take_background(3)
    digitizer.give(5)
    assert runner.wait(PATIENCE_S)
    assert numbers(runner) == [2, 3, 4]


def test_whole_sweeps_are_taken_and_a_lost_step_is_made_up_for(sweeping, digitizer):
    sweeping.take_background(3)
    digitizer.number = 1
    digitizer.give(2)
    digitizer.number += 1
    digitizer.give(4)
    assert sweeping.wait(PATIENCE_S)
    assert numbers(sweeping) == [1, 2, 4, 5, 6, 7]
    for mean, wanted in zip(sweeping.background.means, ([4], [1, 5], [2, 6], [7]), strict=True):
        assert np.array_equal(mean, mean_of(wanted, sweeping))


def test_a_step_that_never_comes_leaves_the_earlier_background(sweeping, digitizer):
    digitizer.background(sweeping, 4)
    sweeping.take_background(4)
    for _ in range(20):
        digitizer.give(1)
        digitizer.number += 1
    assert sweeping.wait(PATIENCE_S)
    assert "only 2 of the sweep's 4 steps" in str(sweeping.status.error)
    assert numbers(sweeping) == [0, 1, 2, 3]


@pytest.mark.slow
def test_undo_goes_back_step_by_step_and_a_repaired_recording_follows(sweeping, digitizer, tmp_path, caplog):
    runner, live, path, cut = sweeping, [], tmp_path / "a.mdf", tmp_path / "cut.mdf"
    runner.add_frame_sink(lambda frame, _: frame.is_background or live.append(frame.background))
    with Recorder(runner) as recorder:
        recording = recorder.start(path)
        digitizer.background(runner, 4)
        digitizer.background(runner, 8)
        assert runner.wait(PATIENCE_S)
        runner.start()
        for wanted in (range(4, 12), range(4), ()):
            assert (numbers(runner), runner.status.has_background) == (list(wanted), bool(wanted))
            digitizer.image(runner, 3)
            if wanted:
                runner.undo_background()
        with pytest.raises(InputError, match="no background to undo"):
            runner.undo_background()
        wait_for(lambda: recording.frames == 9)
        for name in (journal_path, frames_path):
            name(cut).write_bytes(name(path).read_bytes())
    leftovers.repair(cut)
    assert np.array_equal(live[3], mean_of([3], runner))
    for stored in (path, cut):
        with open_scan(stored) as scan:
            replay = Replay(scan)
            replay.background_timing = "latest"
            np.testing.assert_equal([replay.frame(place).background for place in range(9)], live)
    with pytest.raises(InputError, match=r"Every background .* was undone"):
        runner.load_background(path)


def take_and_image(runner, digitizer, backgrounds, images):
    runner.stop()
    assert runner.wait(PATIENCE_S)
    digitizer.background(runner, backgrounds)
    assert runner.wait(PATIENCE_S)
    runner.start()
    digitizer.image(runner, images)
    return runner.background


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["mean", "interpolated"])
@pytest.mark.parametrize("images_before_undo", [0, 2])
def test_an_undone_background_is_not_averaged_in(
    runner, digitizer, tmp_path, caplog, timing, images_before_undo
):
    path = tmp_path / "a.mdf"
    with Recorder(runner) as recorder:
        recorder.start(path)
        good = take_and_image(runner, digitizer, 2, 1)
        take_and_image(runner, digitizer, 3, images_before_undo)
        runner.undo_background()
        digitizer.image(runner, 2)
    with open_scan(path) as scan:
        replay = Replay(scan)
        replay.background_timing = timing
        for place in range(len(replay.frames)):
            np.testing.assert_allclose(replay.frame(place).background, good.means[0], atol=1e-3)
    assert caplog.text.count("3 background frames that were undone") == 1
    runner.load_background(path)
    np.testing.assert_allclose(runner.background.means[0], good.means[0], atol=1e-3)


def test_loading_a_recording_with_several_backgrounds_warns(runner, digitizer, tmp_path, caplog):
    with Recorder(runner) as recorder:
        recorder.start(tmp_path / "a.mdf")
        for _ in range(2):
            take_and_image(runner, digitizer, 2, 1)
    runner.load_background(tmp_path / "a.mdf")
    assert len(runner.background_frames) == 4
    assert "holds other backgrounds" in caplog.text


def test_a_loaded_background_follows_the_devices_gain_into_the_recording(runner, digitizer, tmp_path):
    scanner = runner.settings.scanner
    write_measurement(tmp_path / "empty.mdf", scanner, [samples_of(100), samples_of(101)])
    runner.load_background(tmp_path / "empty.mdf")
    assert runner.status.has_background
    assert (runner.background.path.name, runner.background.age_s < 600) == ("empty.mdf", True)
    digitizer.device = Device("scope", tuple(3 * scanner.receiver.gains))
    with Recorder(runner) as recorder:
        recorder.start(tmp_path / "a.mdf")
        runner.start()
        digitizer.image(runner, 1)
    truth = mean_of([100, 101], runner) / 3
    assert np.allclose(runner.latest.frame.background, truth, atol=1e-3)
    with open_scan(tmp_path / "a.mdf") as scan:
        assert np.abs(Replay(scan).frame(0).background - truth).max() <= 0.5


def test_a_loaded_recording_has_the_age_of_its_frames(runner, digitizer, tmp_path):
    with Recorder(runner) as recorder:
        recorder.start(tmp_path / "a.mdf")
        digitizer.background(runner, 2)
    runner.load_background(tmp_path / "a.mdf")
    assert runner.background.age_s == pytest.approx(time.time() - 1e9, abs=600)


def test_a_file_that_does_not_fit_leaves_the_background(sweeping, digitizer, tmp_path):
    digitizer.background(sweeping, 4)
    write_measurement(tmp_path / "other.mdf", small_settings().scanner, [samples_of(0)])
    np.save(tmp_path / "short.npy", np.zeros((3, *sweeping.settings.scanner.frame_shape), np.int16))
    for name, cause in (
        ("other.mdf", "does not match the scanner"),
        ("short.npy", "only 3"),
        ("no.mdf", "no.mdf"),
    ):
        with pytest.raises(InputError, match=cause):
            sweeping.load_background(tmp_path / name)
    assert numbers(sweeping) == [0, 1, 2, 3]


def test_another_source_has_no_background_to_go_back_to(runner, digitizer):
    digitizer.background(runner, 1)
    digitizer.background(runner, 1)
    runner.apply(small_settings({"digitizer.port": 5556}))
    assert (runner.background, runner.earlier_background, runner.status.has_background) == (None, None, False)
