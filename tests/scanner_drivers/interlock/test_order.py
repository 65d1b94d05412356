"""The order of switching around a third party's digitizer, with third parties' devices."""

import math
import threading
import time
from contextlib import closing

import pytest

import config
from app.loop import DriveState, Runner
from app.loop.driver import DriveMonitor, Driver
from app.loop.source import Source
from app.loop.status import StatusBoard
from recon.core.errors import InputError
from scanner_drivers import DigitizerError, Fault
from scanner_drivers.digitizer import STILL_ON
from scanner_drivers.interlock import SwitchSettings, ThermometerSettings
from scanner_drivers.interlock.interlocked import Interlocked
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.interlock.temperatures import Overheated
from tests.support.benches import loop_settings, read_until_fault, take, wait_until
from tests.support.boxes import SENSORS, without_supervisor
from tests.support.scripted import ScriptedDigitizer

UP = ["mains on", "heater off", "motors off", "amplifier on", "start"]
DOWN = ["stop", "amplifier off", "mains off", "heater on", "motors on"]


class Lab(ScriptedDigitizer):
    """Notes the calls on the digitizer and on all devices in one list, and can break any."""

    def __init__(self, may_drive=True, roles=("amplifier", "motors", "heater", "mains"), **changes):
        super().__init__(may_drive)
        self.celsius = [25.0, 30.0]
        lab = self

        class Device:
            open = close = lambda self: None

            def check(self):
                lab.hooks.get("check", lambda: None)()

            def set(self, role, on):
                lab.note(f"{role} {'on' if on else 'off'}")

            def read(self):
                return lab.hooks.get("measure", lambda: lab.celsius)()

        class Relay(SwitchSettings):
            def create(self, digitizer):
                return Device()

        class Probe(ThermometerSettings):
            def create(self):
                return Device()

        self.table = InterlockSettings(
            switches=[Relay(kind=role, roles=[role]) for role in roles],
            thermometers=[Probe(kind="probe", sensors=SENSORS, unchanged_s=changes.pop("unchanged_s", None))],
            **{"settle_s": 0, "poll_s": 0.005, "stale_s": 60} | changes,
        )
        self.settings = self.settings.replace(interlock=self.table)

    def steps(self):
        steps, self.calls = [call for call in self.calls if call != "read"], []
        return steps

    def opened(self):
        interlocked = Interlocked(self, self.table)
        interlocked.open()
        assert self.steps() == ["open", "amplifier off", "mains off", "motors on"]
        return closing(interlocked)

    def run(self, during=lambda: None):
        """The status after a run in the loop, which `during` must end."""
        with Runner(self.settings, images=False) as runner:
            with pytest.raises(DigitizerError):
                runner.capture(10**9, lambda frame: during())
            return runner.status


@pytest.fixture(autouse=True)
def supervisor():
    threads = set(threading.enumerate())
    with without_supervisor() as module:
        yield module
    wait_until(lambda: set(threading.enumerate()) <= threads)


def test_power_comes_before_the_ramp_and_goes_after_it():
    lab, times = Lab(settle_s=0.1), []
    lab.hooks["amplifier on"] = lab.hooks["start"] = lambda: times.append(time.monotonic())
    with lab.opened() as interlocked:
        for _ in range(2):
            interlocked.start()
            assert lab.steps() == UP
            assert take(interlocked, 1)[0].temperatures_celsius == (25, 30)
            interlocked.stop()
            assert lab.steps() == DOWN
    assert times[1] - times[0] >= 0.1


@pytest.mark.parametrize("step", DOWN)
def test_every_step_down_is_tried(step):
    lab = Lab()
    with lab.opened() as interlocked:
        interlocked.start()
        lab.steps()
        lab.fail(step, DigitizerError(Fault.SILENT, "It broke."))
        with pytest.raises(DigitizerError, match="It broke") as caught:
            interlocked.stop()
        assert [call for call in lab.steps() if call != "close"] == DOWN
        assert (STILL_ON in str(caught.value)) == (step in ("amplifier off", "mains off"))


@pytest.mark.parametrize("error", [RuntimeError("broken"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", UP)
def test_a_failure_on_the_way_up_leaves_the_mains_off(step, error):
    lab = Lab()
    with lab.opened() as interlocked:
        lab.fail(step, error)
        with pytest.raises((DigitizerError, type(error))):
            interlocked.start()
        steps = lab.steps()
    assert steps[: steps.index("close")] == UP[: UP.index(step) + 1]
    assert "mains off" in steps[steps.index("close") :]
    assert ("amplifier off" in steps) == ("amplifier on" in steps)


def test_a_series_of_runs_can_keep_the_mains():
    lab = Lab()
    with lab.opened() as interlocked:
        interlocked.keeps_mains = True
        for _ in range(2):
            interlocked.start()
            interlocked.stop()
        between = ["stop", "amplifier off", "motors on"]
        assert lab.steps() == [*UP, *between, "motors off", "amplifier on", "start", *between]
        interlocked.rest(is_cooling=True)
        assert lab.steps() == ["mains off"]


def test_a_hot_sensor_stops_the_drive_until_it_has_cooled():
    lab = Lab()
    with lab.opened() as interlocked:
        interlocked.start()
        lab.steps()
        lab.celsius = [25.0, 44.6]
        error, frames = read_until_fault(interlocked)
        assert isinstance(error, Overheated)
        assert "'amplifier' reads 44.6 °C, over its limit of 44.5 °C" in str(error)
        assert all(frame.temperatures_celsius == (25, 30) for frame in frames)
        assert lab.steps() == ["stop", "amplifier off", "mains off", "motors on"]  # The heater stays off.
        with pytest.raises(Overheated):
            interlocked.start()
        assert "mains on" not in lab.steps()
        lab.celsius = [25.0, 44.5]
        wait_until(lambda: interlocked.temperatures.celsius[1] == 44.5)
        interlocked.start()
        take(interlocked, 1)


def test_a_hot_sensor_switches_the_heater_off_between_runs():
    lab = Lab()
    with lab.opened() as interlocked:
        interlocked.start()
        interlocked.stop()
        assert lab.steps() == UP + DOWN
        lab.celsius = [61.0, 30.0]
        wait_until(lambda: lab.calls == ["heater off"])


@pytest.mark.slow
def test_a_trip_during_the_last_frame_fails_the_capture():
    lab = Lab(poll_s=10)
    with Runner(lab.settings, images=False) as runner, pytest.raises(DigitizerError, match="tripped"):
        runner.capture(1, lambda frame: lab.fail("check", OSError("tripped")))


def test_mains_that_are_refused_leave_no_doubt_about_the_drive():
    lab = Lab()
    lab.fail("mains on", OSError("refused"))
    status = lab.run()
    assert (status.drive, status.drive_warning) == (DriveState.OFF, None)


def test_a_peak_between_two_reads_is_not_missed():
    lab = Lab()
    with lab.opened() as interlocked:
        interlocked.start()
        readings = [[25, 30], [25, 30], [70, 30]]
        lab.hooks["measure"] = lambda: readings.pop() if readings else [25, 30]
        wait_until(lambda: not readings)
        with pytest.raises(Overheated, match="70"):
            interlocked.read(0)


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda: [25, math.nan], "no usable temperature for 'amplifier'"),
        (lambda: [0.0, 30], "no usable temperature for 'x coil'"),
        (lambda: [math.inf, 30], "no usable temperature for 'x coil'"),
        (lambda: [25], "gave 1 temperatures for 2 sensors"),
        (lambda: None, "cannot be read"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_an_unreadable_temperature_stops_the_drive(measure, words):
    lab = Lab()
    status = lab.run(lambda: lab.hooks.update(measure=measure))
    assert words in str(status.error)
    assert str(status.error).endswith("The drive is off.")
    assert (status.drive, status.drive_warning, status.state_name) == (DriveState.OFF, None, "interlock")
    assert lab.steps()[-5:-1] == ["stop", "amplifier off", "mains off", "motors on"]


@pytest.mark.slow
@pytest.mark.parametrize(("hook", "words"), [("measure", "no reading for 0.5 s"), (None, "very same")])
def test_a_stale_temperature_stops_the_drive(hook, words):
    lab, gate = Lab(**{"stale_s" if hook else "unchanged_s": 0.5}), threading.Event()
    status = lab.run(lambda: lab.hooks.update({hook: gate.wait}))
    gate.set()
    assert words in str(status.error)
    assert status.drive is DriveState.OFF


def test_mains_that_do_not_go_off_raise_the_warning():
    lab = Lab()
    status = lab.run(lambda: [lab.fail(call, OSError("no answer")) for call in ("check", "mains off")])
    assert (status.drive, status.drive_warning) == (DriveState.UNKNOWN, STILL_ON)
    assert "The drive is off" not in str(status.error)


@pytest.mark.parametrize("is_hot", [False, True])
def test_the_power_is_cut_while_the_acquisition_is_stuck(supervisor, is_hot):
    lab = Lab()
    supervisor.STOP_PATIENCE_S = 0.05
    with lab.opened() as interlocked:
        supervisor.PATIENCE_S = 3600 if is_hot else 0.05
        interlocked.start()
        lab.celsius = [99.0, 30.0] if is_hot else lab.celsius
        wait_until(lambda: "mains off" in lab.calls)
        assert lab.steps() == [*UP, "interrupt", "amplifier off", "mains off"]
        with pytest.raises(DigitizerError, match="over its limit" if is_hot else "No frame was read"):
            interlocked.read(0)


def test_a_switch_gives_an_oscilloscope_a_drive_lamp():
    lab = Lab(may_drive=False)
    with Runner(lab.settings, images=False) as runner:
        seen = []
        runner.capture(1, lambda frame: seen.append(runner.status.drive))
        assert (seen, runner.status.drive) == ([DriveState.ON], DriveState.OFF)
        lab.celsius = [26.0, 31.0]  # Readings go on between runs.
        wait_until(lambda: (shown := runner.status.temperatures) and shown.celsius == (26, 31))


def test_a_thermometer_that_can_stop_nothing_says_so():
    lab = Lab(may_drive=False, roles=())
    assert STILL_ON in str(lab.run(lambda: setattr(lab, "celsius", [99.0, 30.0])).error)


@pytest.mark.slow
def test_a_rehearsal_gives_no_power(caplog):
    lab = Lab()
    source = Source(loop_settings().replace(interlock=lab.table))
    with closing(Driver(source, DriveMonitor(StatusBoard()))) as driver:
        assert driver.interlocked is None
    assert "uses no device of [interlock]" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"kind": "fibre"}, "set it to one of arduino"),
        ({"port": "spy://x"}, "is no port"),
        ({"sensors": []}, "sensors"),
        ({"sensors": SENSORS[:1] * 2}, "two sensors are called 'x coil'"),
        ({"sensors": [SENSORS[0] | {"pause_celsius": 61}]}, "rise in that order"),
        ({"sensors": [SENSORS[0] | {"limit": 61}]}, "limit is not a setting"),
    ],
)
def test_a_bad_table_is_refused(entry, words):
    thermometer = {"kind": "arduino", "port": "COM4", "sensors": SENSORS} | entry
    with pytest.raises(InputError, match=words):
        config.change(loop_settings(), {"interlock.thermometers": [thermometer]})
