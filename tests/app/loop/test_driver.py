"""The loop with a third party's driver that blocks, raises or exits."""

import threading

import pytest

from app.loop import DriveState, Phase, Runner
from app.loop.source import with_device_gains
from scanner_drivers.digitizer import Device, DigitizerError, Fault
from tests.support.benches import loop_settings, wait_until
from tests.support.scripted import ScriptedDigitizer


@pytest.mark.slow
def test_the_drive_is_on_from_start_until_stop_returns_and_stop_is_heard_while_the_driver_blocks():
    digitizer, is_reading, gate = ScriptedDigitizer(), threading.Event(), threading.Event()
    digitizer.hooks["read"] = lambda: (is_reading.set(), gate.wait(120))
    with Runner(digitizer.settings) as runner:
        runner.stop()
        assert (runner.status.drive, runner.status.stop_heard) == (DriveState.OFF, False)
        runner.start()
        assert is_reading.wait(120)
        runner.stop()
        blocked = runner.status
        gate.set()
        assert (blocked.phase, blocked.drive) == (Phase.IMAGING, DriveState.ON)
        assert (blocked.stop_heard, blocked.state_name) == (True, "stopping")
        assert runner.wait(120)
        assert (runner.status.drive, runner.status.stop_heard) == (DriveState.OFF, False)
        assert runner.status.drive_warning is None


@pytest.mark.slow
def test_a_drive_that_nothing_confirmed_off_is_unknown_until_acknowledged(caplog):
    digitizer = ScriptedDigitizer()
    digitizer.fail("read", DigitizerError(Fault.SILENT, "Check the cable."))
    with Runner(digitizer.settings) as runner:
        runner.start()
        assert runner.wait(120)
        assert runner.status.drive is DriveState.UNKNOWN
        assert "MAY STILL BE ON" in caplog.text
        runner.switch(loop_settings())
        runner.single()
        assert runner.wait(120)
        assert (runner.status.error, runner.status.drive) == (None, DriveState.UNKNOWN)
        assert "MAY STILL BE ON" in runner.status.drive_warning
        runner.acknowledge_drive_warning()
        assert (runner.status.drive, runner.status.drive_warning) == (DriveState.OFF, None)


def test_a_source_that_switches_no_fields_says_so_and_never_warns():
    digitizer = ScriptedDigitizer(may_drive=False)
    digitizer.fail("read", DigitizerError(Fault.SILENT, "Check the cable."))
    with Runner(digitizer.settings) as runner:
        runner.start()
        assert runner.wait(120)
        assert (runner.status.switches_drive, runner.status.drive_warning) == (False, None)


@pytest.mark.slow
@pytest.mark.parametrize("error", [RuntimeError("broken"), SystemExit(3)], ids=["raises", "exits"])
@pytest.mark.parametrize("call", ["create", "open", "start", "read", "stop", "close", "frames", "images"])
def test_no_call_into_a_driver_or_sink_ends_a_thread_of_the_loop(call, error):
    digitizer = ScriptedDigitizer()
    digitizer.fail(call, error)
    with Runner(digitizer.settings) as runner:
        runner.add_frame_sink(lambda *_: digitizer.note("frames"))
        runner.add_image_sink(lambda _: digitizer.note("images"))
        runner.single()
        assert runner.wait(30)
        assert runner.status.error is (None if call == "close" else error)
        runner.disconnect()
        wait_until(lambda: runner.status.device is None)
        digitizer.hooks.clear()
        runner.single()
        assert runner.wait(30)
        assert (runner.status.phase, runner.status.error) == (Phase.IDLE, None)


def test_a_failing_close_is_logged_and_leaves_the_first_fault_in_view(caplog):
    digitizer, fault = ScriptedDigitizer(), DigitizerError(Fault.BAD_DATA, "Garbage.")
    digitizer.fail("read", fault)
    digitizer.fail("close", OSError("no handle"))
    with Runner(digitizer.settings) as runner:
        runner.start()
        assert runner.wait(30)
        assert (runner.status.error, runner.status.drive) == (fault, DriveState.UNKNOWN)
    assert "ScriptedDigitizer.close() failed" in caplog.text


def test_a_failing_interrupt_does_not_lose_the_stop():
    digitizer, gate = ScriptedDigitizer(), threading.Event()
    digitizer.hooks["open"] = lambda: gate.wait(120)
    digitizer.fail("interrupt", RuntimeError("broken"))
    with Runner(digitizer.settings) as runner:
        runner.start()
        wait_until(lambda: "open" in digitizer.calls)
        runner.stop()
        gate.set()
        assert runner.wait(30)
    assert digitizer.calls == ["create", "open", "interrupt", "close"]


def test_gains_for_other_channels_are_a_fault_of_the_device_in_use_and_ignored_from_an_earlier_one():
    digitizer, device = ScriptedDigitizer(), Device("Three", (1e-5, 2e-5, 3e-5))
    assert with_device_gains(digitizer.settings, device) is digitizer.settings
    digitizer.open = lambda: device
    with Runner(digitizer.settings) as runner:
        runner.single()
        assert runner.wait(30)
        assert runner.status.error.fault is Fault.WRONG_SIZE
