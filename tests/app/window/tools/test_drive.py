"""The drive lamp, its alarm, and Stop."""

import ctypes
import ctypes.util
import sys
import threading

import pytest

from scanner_drivers import DigitizerError, Fault
from tests.support.scripted import ScriptedDigitizer
from tests.support.window import parts, press, wait_until

pytestmark = pytest.mark.slow

BROKEN = DigitizerError(Fault.DISCONNECTED, "The cable came off.")


@pytest.fixture
def digitizer():
    return ScriptedDigitizer()


@pytest.fixture
def window(open_window, qtbot, digitizer):
    """With the drive on."""
    window = open_window(digitizer.settings)
    assert lamp(window) == "off"
    press(window, "Start")
    wait_until(qtbot, lambda: window.snapshot and lamp(window) == "on")
    return window


def lamp(window):
    assert not parts(window).drive.lamp.visibleRegion().isEmpty()
    return parts(window).drive.lamp.text().splitlines()[1]


def test_the_alarm_stays_until_it_is_acknowledged(window, qtbot, digitizer):
    alarm = parts(window).drive.alarm
    digitizer.fail("read", BROKEN)
    wait_until(qtbot, lambda: alarm.isVisible() and window.banner.text())
    window.resize(600, 500)
    window.banner.fault("Something else", "run")
    press(window, "Dismiss")
    window.change({"digitizer": {"kind": "zmq", "host": "unused.invalid", "port": 5555}})
    window.docks.reset()
    window.refresh()
    assert (alarm.isVisible(), lamp(window)) == (True, "unknown")
    assert "DRIVE MAY STILL BE ON" in alarm.text()
    press(window, "Acknowledge")
    assert not alarm.isVisible()


def test_closing_asks_first_if_the_drive_does_not_go_off(window, digitizer):
    digitizer.fail("stop", BROKEN)
    for answer, is_closed in (("Keep open", False), ("The amplifiers are off: close", True)):
        assert not window.close()
        press(parts(window).drive.question, answer)
        assert (window.is_closed, window.isVisible()) == (is_closed, not is_closed)


def test_closing_does_not_ask_once_the_drive_is_off(window):
    assert window.close()
    assert window.runner.status.drive == "off"


def test_a_source_that_switches_no_fields_does_not_claim_that_they_are_off(open_window):
    assert lamp(open_window(ScriptedDigitizer(may_drive=False).settings)) == "not controlled"


def test_stop_shows_at_once_while_the_driver_is_frozen(window, qtbot, digitizer):
    frozen, gate = threading.Event(), threading.Event()
    digitizer.hooks["read"] = lambda: (frozen.set(), gate.wait())
    try:
        wait_until(qtbot, frozen.is_set)
        press(window, "Stop")
        assert (parts(window).status_line.state.text(), lamp(window)) == ("● Stopping", "on")
    finally:
        gate.set()
    wait_until(qtbot, lambda: lamp(window) == "off" and "Stopped" in parts(window).status_line.state.text())


def strike(key, position):
    """Press a key through the X server, in whichever window lies at that place on the screen."""
    xlib, xtest = ctypes.CDLL("libX11.so.6"), ctypes.CDLL("libXtst.so.6")
    xlib.XOpenDisplay.restype, xlib.XStringToKeysym.restype = ctypes.c_void_p, ctypes.c_ulong
    screen = ctypes.c_void_p(xlib.XOpenDisplay(None))
    code = xlib.XKeysymToKeycode(screen, ctypes.c_ulong(xlib.XStringToKeysym(key.encode()))) & 255
    xtest.XTestFakeMotionEvent(screen, -1, *position, 0)
    root, below, unused = ctypes.c_ulong(xlib.XDefaultRootWindow(screen)), ctypes.c_ulong(), ctypes.c_ulong()
    xlib.XQueryPointer(screen, root, *map(ctypes.byref, [unused, below, *[unused] * 5]))
    xlib.XSetInputFocus(screen, below, 1, ctypes.c_ulong(0))
    for is_down in (1, 0):
        xtest.XTestFakeKeyEvent(screen, code, is_down, 0)
    xlib.XCloseDisplay(screen)


@pytest.mark.skipif(
    sys.platform != "linux" or not ctypes.util.find_library("Xtst"), reason="needs X and libXtst"
)
def test_keys_in_the_3d_viewer_stop_the_scanner(display, window, qtbot):
    link, runner = parts(window).viewer_link, window.runner
    heard = []
    window.stop_pressed.connect(lambda: heard.append(True))
    link.viewer.open()
    wait_until(qtbot, lambda: link.viewer.status.state.value == "open")
    window.hide()  # So that it cannot be the one that hears the key.
    for key in ("F7", "Escape"):
        runner.start()
        wait_until(qtbot, lambda: runner.status.drive == "on")
        for _ in range(100):  # The first may come before the viewer knows that it has the focus.
            strike(key, (1500, 900))
            qtbot.wait(300)
            if runner.wait(0):
                break
        assert (runner.wait(0), runner.status.drive) == (True, "off")
    wait_until(qtbot, lambda: heard)
