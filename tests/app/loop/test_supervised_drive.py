"""The loop with an emulated Red Pitaya, whose drive must not outlast the reading of frames."""

import threading

import pytest

from app.loop import DriveState, Phase, Runner
from scanner_drivers import supervisor
from tests.support.benches import DRIVE, RedPitayaBench, loop_settings, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def bench():
    with RedPitayaBench(paced=True) as bench:
        yield bench


@pytest.mark.parametrize("presses_stop", [False, True])
def test_a_blocked_frame_sink_does_not_leave_the_drive_on(bench, monkeypatch, presses_stop):
    monkeypatch.setattr(supervisor, "PATIENCE_S", 3600 if presses_stop else 2)
    monkeypatch.setattr(supervisor, "STOP_PATIENCE_S", 0.2)
    seen, gate = [], threading.Event()
    with Runner(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.02))) as runner:
        runner.add_frame_sink(lambda *_: (seen.append(runner.status.drive), gate.wait(120)))
        runner.start()
        try:
            wait_until(lambda: seen, 120)
            if presses_stop:
                runner.stop()
            wait_until(lambda: runner.status.drive is DriveState.OFF)
            assert (seen, bench.board.outputs_v()) == ([DriveState.ON], (0, 0))
        finally:
            gate.set()
        assert runner.wait(120)
        assert (runner.status.phase, runner.status.drive_warning) == (Phase.FAULT, None)
        assert "supervisor stepped in" in str(runner.status.error)


def test_a_drive_is_cut_when_samples_cease_although_the_loop_still_polls(bench, monkeypatch):
    monkeypatch.setattr(supervisor, "PATIENCE_S", 2)
    with Runner(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.02, timeout_s=3600))) as runner:
        runner.start()
        wait_until(lambda: runner.status.drive is DriveState.ON, 120)
        bench.patch(bench.server._inputs, "wait_s", lambda end: 0.05)
        wait_until(lambda: bench.board.outputs_v() == (0, 0))
        bench.repair()
        assert runner.wait(120)
        assert "supervisor stepped in" in str(runner.status.error)


def test_ramps_that_outlast_the_supervisors_patience_are_not_cut(bench, monkeypatch):
    monkeypatch.setattr(supervisor, "PATIENCE_S", 2)
    with Runner(loop_settings(bench.settings(outputs=DRIVE, ramp_s=2.3))) as runner:
        runner.single()
        assert runner.wait(120)
        assert (runner.status.error, bench.board.cuts) == (None, 0)


def test_a_pulled_cable_leaves_the_drive_unknown_until_the_board_answers_again(bench):
    with Runner(loop_settings(bench.settings(outputs=DRIVE, ramp_s=0.02, timeout_s=1.0))) as runner:
        runner.start()
        wait_until(lambda: runner.status.drive is DriveState.ON, 120)
        bench.silence()
        assert runner.wait(120)
        assert runner.status.drive_warning
        runner.acknowledge_drive_warning()
        assert (runner.status.drive, runner.status.drive_warning) == (DriveState.UNKNOWN, None)
        bench.repair()
        runner.single()
        assert runner.wait(120)
        assert (runner.status.drive, bench.board.outputs_v()) == (DriveState.OFF, (0, 0))
