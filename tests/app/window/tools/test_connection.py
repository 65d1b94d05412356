"""The connection dialog, and what the window makes of a digitizer's faults."""

import pytest

from app.loop import Phase
from app.window.tools.connection import ConnectionDialog
from app.window.widgets.settings_form import SettingsForm
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from tests.support import benches
from tests.support.benches import DRIVE, SCANNER, RedPitayaBench, VicpBench
from tests.support.fake_usb import RESOURCE
from tests.support.window import action, choose, enter, press, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def connect(open_window):
    def opened(digitizer=None):
        window = open_window(benches.loop_settings(digitizer))
        action(window, "Connection").trigger()
        return window, window.findChild(ConnectionDialog)

    return opened


def fill(dialog, **texts):
    (form,) = (form for form in dialog.findChildren(SettingsForm) if form.isVisible())
    for key, text in texts.items():
        enter(form.fields[key], str(text))


def run_test(qtbot, dialog):
    press(dialog, "Test")
    wait_until(qtbot, lambda: dialog.outcome.text() != "Testing…")
    return dialog.outcome.text()


def test_an_oscilloscope_is_tested_then_used(qtbot, connect):
    window, dialog = connect()
    assert "needs no connection" in run_test(qtbot, dialog)
    choose(dialog.kind, "LeCroy oscilloscope")
    assert "give either host" in run_test(qtbot, dialog)
    with VicpBench() as bench:
        fill(dialog, host="127.0.0.1", port=bench.port, trigger_level_v="3.9", timeout_s="1 s")
        assert run_test(qtbot, dialog).startswith("No trigger: ")
        fill(dialog, trigger_level_v="1", timeout_s="30")
        findings = run_test(qtbot, dialog)
        assert "LeCroy HDO8038" in findings
        assert ", 0.54 V peak to peak" in findings  # 18,000 counts of 30 microvolts.

        press(dialog, "Use")
        assert not dialog.isVisible()
        assert window.runner.settings.digitizer.port == bench.port
        assert window.runner.status.phase is Phase.IDLE
        action(window, "Single").trigger()
        wait_until(qtbot, lambda: window.snapshot and not window.runner.status.is_running)

        action(window, "Connection").trigger()  # The oscilloscope serves one client, which is now the loop.
        assert "A frame came" in run_test(qtbot, dialog)
    assert run_test(qtbot, dialog).startswith("Unreachable: ")
    fill(dialog, host="", resource=RESOURCE)
    press(dialog, "Use")
    assert (window.runner.settings.digitizer.host, window.runner.settings.digitizer.resource) == (
        None,
        RESOURCE,
    )


def test_a_test_drives_nothing_spares_a_run_and_closing_ramps_down(qtbot, connect):
    with RedPitayaBench(paced=True) as bench:
        triggers = []
        bench.patch(bench.server, "_watch", lambda board: triggers.append(board.triggered_s))
        window, dialog = connect(bench.settings(outputs=DRIVE, ramp_s=0.02))
        assert "Start will drive" in dialog.outcome.text()
        assert "could start the drive" in run_test(qtbot, dialog)
        assert set(triggers) == {None}
        window.set_activity("calibrating")
        assert "A calibration is using" in run_test(qtbot, dialog)
        window.set_activity("")

        action(window, "Start").trigger()
        wait_until(qtbot, lambda: window.snapshot)
        assert "Press Stop first" in run_test(qtbot, dialog)
        assert any(bench.board.outputs_v())
        window.close()
        assert (bench.board.outputs_v(), bench.board.cuts) == ((0, 0), 0)


def test_an_earlier_configurations_drive_does_not_come_back(connect):
    window, dialog = connect(RedPitayaSettings(host="127.0.0.1", outputs=DRIVE))
    press(dialog, "Close")
    window.apply(benches.loop_settings())
    action(window, "Connection").trigger()
    choose(dialog.kind, "Red Pitaya")
    fill(dialog, host="127.0.0.1")
    press(dialog, "Use")
    assert window.runner.settings.digitizer.outputs == ()


def test_closing_the_dialog_calls_a_test_off(qtbot, connect):
    with VicpBench() as bench:
        bench.silence()
        _, dialog = connect(bench.settings(timeout_s=3600))
        press(dialog, "Test")
        press(dialog, "Close")
        wait_until(qtbot, lambda: dialog.outcome.text() == "")


def test_a_scanner_that_the_device_cannot_follow_is_not_taken_up(connect):
    window, dialog = connect()
    window.change({"scanner.sample_rate_hz": 2 * SCANNER.sample_rate_hz})
    choose(dialog.kind, "Red Pitaya")
    fill(dialog, host="127.0.0.1")
    press(dialog, "Use")
    assert "nearest scanner.sample_rate_hz" in dialog.outcome.text()
    assert window.runner.settings.digitizer.kind == "simulated"
