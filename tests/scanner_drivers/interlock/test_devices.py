"""The Arduino boxes and the Red Pitaya's pin, against their emulators."""

import math
import subprocess
import sys
from contextlib import closing

import pytest

from scanner_drivers import DigitizerError, Fault
from scanner_drivers.digitizer import STILL_ON
from scanner_drivers.interlock.interlocked import Interlocked
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.interlock.switchboard import cut_power
from tests.support.benches import DRIVE, RedPitayaBench, read_until_fault, take, wait_until
from tests.support.boxes import SENSORS, Boxes
from tests.support.scripted import ScriptedDigitizer


@pytest.fixture
def boxes():
    with Boxes() as boxes:
        yield boxes


def running(boxes, digitizer=None, **changes):
    interlocked = Interlocked(digitizer or ScriptedDigitizer(), boxes.settings(**changes))
    boxes.enter_context(closing(interlocked)).open()
    interlocked.start()
    take(interlocked, 1)
    return interlocked


def test_a_run_says_exactly_this_to_the_boxes(boxes):
    interlocked = running(boxes)
    assert (boxes.switch.has_mains, boxes.switch.is_heating) == (True, False)
    assert take(interlocked, 1)[0].temperatures_celsius == (25, 30.5)
    wait_until(lambda: boxes.switch.commands.count("RESET:WD") > 3)
    interlocked.stop()
    assert (boxes.switch.has_mains, boxes.switch.is_heating) == (False, True)
    assert [line for line in boxes.switch.commands if line not in ("RESET:WD", "GET:STATUS")] == [
        "VERSION", "DISABLE:AC", "DISABLE:WD", "ENABLE:SURVEILLANCE", "ENABLE:WD", "ENABLE:AC",
        "DISABLE:HEATING", "DISABLE:AC", "DISABLE:WD", "ENABLE:HEATING",
    ]  # fmt: skip
    assert "SET:MAXTEMPS:<60,45>" in boxes.thermometer.commands


@pytest.mark.slow
@pytest.mark.parametrize(
    ("box", "name", "value", "words", "is_confirmed"),
    [
        ("thermometer", "is_deaf", True, "did not answer GET:ALLTEMPS", True),
        ("thermometer", "is_unplugged", True, "port is gone", True),
        ("thermometer", "measure", lambda: [25, math.nan], "'amplifier' (it gave -127)", True),
        (
            "thermometer",
            "garble",
            lambda reply: reply.replace("25.00", "ovf"),
            "'x coil' (it gave nan)",
            True,
        ),
        ("thermometer", "garble", lambda reply: reply[3:], "answered GET:ALLTEMPS with", True),
        ("switch", "is_tripped", True, "may have tripped", True),
        ("switch", "watchdog_s", 0, "may have tripped", True),
        ("switch", "is_mute", True, "did not answer", False),
        ("switch", "garble", lambda reply: reply.replace("ACQ", "A\xffQ"), "answered", False),
    ],
)
def test_a_fault_of_a_box_ends_with_the_mains_off(boxes, box, name, value, words, is_confirmed):
    interlocked = running(boxes, timeout_s=0.4 if name in ("is_deaf", "is_mute") else 30)
    setattr(getattr(boxes, box), name, value)
    error, _ = read_until_fault(interlocked)
    assert error.fault is Fault.INTERLOCK
    assert words in str(error)
    assert not boxes.switch.has_mains
    assert (STILL_ON in str(error)) != is_confirmed
    boxes.switch.is_mute = False


def test_the_watchdog_takes_the_mains_when_the_cable_is_pulled(boxes):
    interlocked = running(boxes)
    boxes.switch.is_unplugged = True
    assert STILL_ON in str(read_until_fault(interlocked)[0])
    assert boxes.switch.has_mains
    boxes.switch.watchdog_s = 0.01
    wait_until(lambda: not boxes.switch.has_mains)


def test_a_standing_fault_is_never_cleared(boxes):
    boxes.switch.is_tripped, digitizer = True, ScriptedDigitizer()
    with pytest.raises(DigitizerError, match="A fault stands in it"):
        running(boxes, digitizer)
    assert "start" not in digitizer.calls
    assert boxes.switch.is_tripped


@pytest.mark.slow
def test_a_late_reply_does_not_pass_for_the_next(boxes):
    with closing(boxes.settings(timeout_s=0.5).thermometers[0].create()) as thermometer:
        thermometer.open()
        boxes.thermometer.delay_s = 0.7
        with pytest.raises(DigitizerError):
            thermometer.read()
        boxes.thermometer.delay_s, boxes.celsius = 0, [50, 40]
        assert thermometer.read() == [50, 40]


@pytest.mark.slow
def test_a_box_is_left_to_boot(boxes):
    boxes.thermometer.boot_s = 0.1
    with closing(boxes.settings().thermometers[0].replace(boot_s=0.8).create()) as thermometer:
        thermometer.open()
        assert boxes.thermometer.limits_celsius == [60, 45]


@pytest.mark.slow
@pytest.mark.parametrize("mistake", ["swapped", "count", "limit"])
def test_a_box_that_does_not_fit_its_table_is_refused(boxes, mistake):
    changes, words = {
        "swapped": ({"port": boxes.switch_port, "timeout_s": 0.5}, "calls itself 'SURVBOX"),
        "count": ({"sensors": SENSORS[:1]}, "It has 2 sensors"),
        "limit": (
            {"sensors": [SENSORS[0], SENSORS[1] | {"limit_celsius": 150}]},
            "reports 'MAXTEMPS:60,127'",
        ),
    }[mistake]
    with pytest.raises(DigitizerError, match=words):
        running(boxes, switches=[], thermometers=[boxes.settings().thermometers[0].replace(**changes)])


@pytest.mark.slow
def test_the_mains_go_off_when_the_app_is_killed():
    script = """
import sys
from unittest.mock import Mock
from scanner_drivers.interlock.interlocked import Interlocked, InterlockSettings
interlocked = Interlocked(Mock(spec=["open", "start"]), InterlockSettings.model_validate_json(sys.argv[1]))
interlocked.open(), interlocked.start(), print(flush=True), sys.stdin.read()
"""
    with Boxes(supervised=True) as boxes:
        command = [sys.executable, "-c", script, boxes.settings().model_dump_json()]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as app:
            try:
                app.stdout.readline()
                assert boxes.switch.has_mains
            finally:
                app.kill()
        wait_until(lambda: boxes.switch.commands[-2:] == ["DISABLE:AC", "DISABLE:WD"])
        assert not boxes.switch.has_mains


def pin(bench, **changes):
    return [{"kind": "redpitaya-pin", "timeout_s": 10, **bench.address(), **changes}]


@pytest.mark.slow
def test_a_pin_shares_the_digitizers_connection_and_outlives_it(boxes):
    with RedPitayaBench() as bench:
        board, digitizer = bench.board, bench.digitizer(outputs=DRIVE, ramp_s=0.01)
        interlocked = running(boxes, digitizer, switches=pin(bench))
        assert board.is_pin_high("DIO7_P")
        interlocked.stop()
        assert (board.is_pin_high("DIO7_P"), board.cuts) == (False, 0)
        interlocked.start()
        take(interlocked, 2)
        bench.garbage()
        assert STILL_ON not in str(read_until_fault(interlocked)[0])
        assert not board.is_pin_high("DIO7_P")
        assert board.outputs_v() == (0, 0)


def test_a_pin_of_a_board_of_its_own_is_read_back(boxes):
    with RedPitayaBench() as bench:
        switches = pin(bench, pin="DIO3_N", on_level="low")
        cut_power(InterlockSettings(switches=switches))
        assert bench.board.is_pin_high("DIO3_N")
        interlocked = running(boxes, switches=switches)
        assert not bench.board.is_pin_high("DIO3_N")
        bench.board.shorted_pins["DIO3_N"] = False
        with pytest.raises(DigitizerError, match=f"short circuit.*{STILL_ON}"):
            interlocked.stop()
        interlocked.close()
