import threading
import time

import numpy as np
import psutil
import pytest

import config
import recon
from app.loop import Phase, Runner
from app.loop.previews import Previews
from app.loop.status import Ending, StatusBoard
from recon import InputError
from recon.core.frame import Frame
from scanner_drivers.digitizer import Device, DigitizerError, Fault
from scanner_drivers.settings import DriverSettings
from scanner_drivers.simulation.source import create_source
from tests.support.imaging import SMALL_TWMPI, with_points, worst_miss_mm

POINTS = [(-6.3, 4.1, 0, 1), (5.2, 6.4, 0, 0.8), (2.4, -6.8, 0, 0.6)]


def settings(*overrides):
    return with_points("lissajous-2d", POINTS, {"recon.method": "deconvolution"}, *overrides)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(autouse=True)
def nothing_is_left():
    threads, children = set(threading.enumerate()), set(psutil.Process().children())
    yield
    until(lambda: set(threading.enumerate()) <= threads)
    assert set(psutil.Process().children()) <= children


class Bench:
    """A hardware digitizer whose frames and faults a test hands out."""

    def __init__(self, gains=None, base=None):
        self.script, self.calls, self.gains = [], [], gains
        bench = self

        class BenchSettings(DriverSettings):
            def create(self, scanner):
                return bench

        self.settings = (base or settings()).replace(digitizer=BenchSettings(kind="bench"))
        self.source = create_source(self.settings.scanner, self.settings.simulator)

    def open(self):
        self.calls.append("open")
        return Device("bench", self.gains)

    def start(self, frames=None):
        self.calls.append("start")

    def stop(self):
        self.calls.append("stop")

    def close(self):
        self.calls.append("close")

    def read(self, timeout_s):
        if not self.script:
            return time.sleep(0.002)
        item = self.script.pop(0)
        if isinstance(item, Exception):
            raise item
        return Frame(self.source.render(item), item, received_s=time.perf_counter())


@pytest.mark.slow
def test_the_simulator_is_imaged_with_its_own_background():
    with Runner(settings({"simulator.background": 3.0, "simulator.paced": False})) as runner:
        runner.start(40)
        assert runner.wait(120)
        assert (runner.status.phase, runner.status.ending) == (Phase.IDLE, Ending.FINISHED)
        assert worst_miss_mm(runner.latest.image, runner.latest.grid, POINTS) < 0.5
        report = runner.tally.report()
    assert [report[f"frames_{what}"] for what in ("acquired", "reconstructed", "lost")] == [40, 40, 0]
    assert 0 < report["latency_ms"]["p50"] <= report["latency_ms"]["p99"]
    assert {"fft", "corrections", "gridding", "deconvolution"} <= set(report["stages_ms"])
    assert runner.status.phase is Phase.CLOSED


@pytest.mark.slow
def test_settings_change_between_two_frames_and_a_refused_change_leaves_the_old():
    with Runner(settings({"simulator.paced": False})) as runner:
        numbers = []
        runner.add_image_sink(lambda snapshot: numbers.append(snapshot.frame.number))
        runner.start()
        until(lambda: runner.latest)
        runner.apply(config.change(runner.settings, {"recon.gridding.pixels": [40, 30]}))
        until(lambda: runner.latest.image.shape == (1, 30, 40))
        runner.apply(config.change(runner.settings, {"recon.gridding.pixels": [5]}))
        until(lambda: runner.status.refusal)
        assert isinstance(runner.status.refusal, InputError)
        assert runner.settings.recon.gridding.pixels == (40, 30)
        assert runner.status.phase is Phase.IMAGING
    assert (np.diff(numbers) == 1).all()


@pytest.mark.slow
def test_a_change_while_stopped_redoes_the_last_frame():
    with Runner(settings()) as runner:
        runner.single()
        assert runner.wait(120)
        first = runner.latest
        runner.apply(config.change(runner.settings, {"recon.method": "xspace"}))
        until(lambda: runner.latest is not first)
        assert (runner.latest.frame, runner.latest.is_redo) == (first.frame, True)
        assert not np.allclose(runner.latest.image, first.image)
        assert runner.tally.reconstructed.count == 1


@pytest.mark.slow
def test_another_preset_takes_over_a_running_simulation():
    with Runner(settings()) as runner:
        runner.start()
        until(lambda: runner.latest)
        runner.switch(with_points("twmpi", POINTS, SMALL_TWMPI))
        until(lambda: runner.latest.frame.samples.shape == (1, 50_000))
        assert worst_miss_mm(runner.latest.image, runner.latest.grid, POINTS) < 1


def test_gaps_are_counted_and_a_fault_closes_the_digitizer_until_the_next_start():
    bench = Bench()
    bench.script += [3, 4, 8, DigitizerError(Fault.NO_TRIGGER, "Check the cable.")]
    with Runner(bench.settings) as runner:
        runner.start()
        assert runner.wait(120)
        assert (runner.status.phase, runner.status.state_name) == (Phase.FAULT, "no trigger")
        assert (runner.tally.lost, runner.tally.reconstructed.count) == (3, 3)
        assert bench.calls == ["open", "start", "close"]
        bench.script += [0]
        runner.single()
        assert runner.wait(120)
        assert (runner.status.phase, runner.status.error, runner.tally.lost) == (Phase.IDLE, None, 3)
    assert bench.calls[3:] == ["open", "start", "stop", "close"]


def test_another_source_does_not_inherit_a_fault():
    bench = Bench()
    bench.script += [DigitizerError(Fault.DISCONNECTED, "Check the cable.")]
    with Runner(bench.settings) as runner:
        runner.start()
        assert runner.wait(120)
        assert runner.status.phase is Phase.FAULT
        runner.switch(settings())
        until(lambda: runner.status.phase is Phase.IDLE)
        assert runner.status.error is None


@pytest.mark.slow
def test_hardware_does_not_resume_by_itself_after_a_change_of_source():
    bench = Bench()
    with Runner(settings()) as runner:
        runner.start()
        until(lambda: runner.latest)
        runner.switch(bench.settings)
        assert runner.wait(120)
        until(lambda: runner.status.progress is None and runner.status.device is None)
        assert runner.status.phase is Phase.IDLE
    assert bench.calls == []


def test_a_background_is_taken_without_stopping_the_hardware():
    bench = Bench()
    with Runner(bench.settings) as runner:
        bench.script += [0]
        runner.start()
        until(lambda: runner.latest)
        peak = runner.latest.image.max()
        runner.take_background(3)
        bench.script += range(1, 7)
        until(lambda: runner.latest.frame.number == 6)
        assert np.abs(runner.latest.image).max() < 0.02 * peak
        assert len(runner.background_frames) == 3
        assert bench.calls == ["open", "start"]


def test_a_devices_own_gain_scales_the_image_and_its_background_is_kept_apart():
    peaks = []
    for gains in (None, (3 / 32768,) * 2):
        bench = Bench(gains)
        bench.script += [0]
        with Runner(bench.settings) as runner:
            runner.single()
            assert runner.wait(120)
            peaks.append(runner.latest.image.max())
    assert peaks[1] == pytest.approx(3 * peaks[0], rel=1e-4)


def test_a_stalled_reconstruction_skips_and_counts_while_every_frame_reaches_the_recorder():
    bench, recorded, gate = Bench(), [], threading.Event()
    bench.script += range(200)
    with Runner(bench.settings) as runner:
        runner.add_frame_sink(lambda frame, _: recorded.append(frame.number))
        runner.add_image_sink(lambda _: gate.wait(120))
        runner.start(200)
        until(lambda: len(recorded) == 200)
        gate.set()
        assert runner.wait(120)
        assert recorded == list(range(200))
        assert runner.latest.frame.number == 199
        assert runner.tally.skipped == 200 - runner.tally.reconstructed.count > 150


@pytest.mark.slow
def test_skipped_interleaves_still_reach_the_image():
    # No method keeps up with this scanner, so the loop takes only the newest frame.
    bench, gate = Bench(base=config.load("mri-spiral", {"scanner.frame_interval_s": 1e-7})), threading.Event()
    with Runner(bench.settings) as runner:
        runner.add_image_sink(lambda snapshot: snapshot.frame.number < 8 or gate.wait(120))
        runner.start(12)
        for count in range(1, 6):
            bench.script.append(8 * (count == 5))
            until(lambda count=count: runner.tally.reconstructed.count == count)
        bench.script += range(9, 16)
        # A frame counts as acquired before it is queued, so that count would open the gate too early.
        until(lambda: runner.tally.skipped == 6)
        gate.set()
        assert runner.wait(120)
        assert (runner.tally.acquired.count, runner.tally.skipped) == (12, 6)
    pipeline = recon.prepare(bench.settings.scanner, bench.settings.recon)
    whole = [pipeline(bench.source.render(number)) for number in range(8, 16)][-1]
    np.testing.assert_allclose(runner.latest.image, whole, atol=1e-3 * whole.max())


@pytest.mark.slow
def test_an_error_in_reconstruction_ends_the_run_and_stops_the_drive():
    bench = Bench()
    bench.script += range(3)
    with Runner(bench.settings) as runner:
        runner.add_image_sink(lambda _: 1 / 0)
        runner.start()
        assert runner.wait(120)
        assert isinstance(runner.status.error, ZeroDivisionError)
        assert bench.calls[-1] == "close"


@pytest.mark.slow
def test_hammering_the_buttons_always_ends_idle():
    with Runner(settings()) as runner:
        generator = np.random.default_rng(0)
        buttons = runner.start, runner.stop, runner.single, runner.take_background
        for round_number in range(2):
            for _ in range(60):
                buttons[generator.integers(4)]()
                time.sleep(generator.choice([0, 0.002, 0.02]) * round_number)
            runner.single()
            assert runner.wait(120)
            assert (runner.status.phase, runner.status.error) == (Phase.IDLE, None)
            assert worst_miss_mm(runner.latest.image, runner.latest.grid, POINTS) < 0.5


@pytest.mark.slow
def test_settings_that_cannot_be_prepared_are_the_runs_fault():
    with Runner(
        settings({"recon.corrections.min_frequency_hz": 9e5, "scanner.sample_rate_hz": 1e6})
    ) as runner:
        runner.start()
        assert runner.wait(120)
        assert "No frequency bin" in str(runner.status.error)


@pytest.mark.slow
def test_clipping_is_counted():
    with Runner(settings({"simulator.amount": 50})) as runner:
        runner.start(3)
        assert runner.wait(120)
        assert runner.tally.clipped.count == runner.tally.reconstructed.count > 0


@pytest.mark.slow
def test_previews_give_the_raw_image():
    with Runner(
        settings({"recon.method": "pinv", "recon.matrix.voxels": [8, 8], "simulator.amount": 0.5})
    ) as runner:
        previews = Previews(lambda: runner.latest)
        runner.single()
        until(lambda: previews.latest)
        previews.close()
    preview = previews.latest
    assert worst_miss_mm(preview.raw_image.image, preview.raw_image.grid, POINTS) < 1


def test_the_state_machine_refuses_a_jump():
    with pytest.raises(RuntimeError, match="idle to imaging"):
        StatusBoard().enter(Phase.IMAGING)
