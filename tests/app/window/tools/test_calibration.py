import threading

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

from app.command_line import execute
from app.loop import source
from app.window.tools.calibration import browser as browser_module
from app.window.tools.calibration.browser import MatrixBrowser
from app.window.tools.calibration.dialog import CalibrationDialog
from recon.files.journaling import journal_path
from tests.support.calibration import SMALL, ToneBore, assignments, grbl, small_settings, stored
from tests.support.window import action, choose, enter, parts, press, wait_until

pytestmark = pytest.mark.slow

LIGHT = {"recon.method": "xspace", "recon.corrections.max_frequency_hz": 3e5, "calibration.keep": "band"}


@pytest.fixture
def opened(open_window, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def with_dialog(*changes):
        window = open_window("lissajous-2d", SMALL, LIGHT, *changes)
        action(window, "Calibrate").trigger()
        return window, window.findChild(CalibrationDialog)

    return with_dialog


def said(qtbot, dialog, text):
    wait_until(qtbot, lambda: text in dialog.outcome.text() or dialog.outcome.property("role") == "problem")
    assert text in dialog.outcome.text()


def test_from_a_pattern_to_live_images_with_a_pause_and_a_stop(qtbot, opened, tmp_path):
    window, dialog = opened({"calibration.size": [8, 6, 1]})
    press(window, "Start")
    wait_until(qtbot, lambda: window.snapshot)
    enter(dialog.planning.samples, "20")
    press(dialog, "Plan pattern")
    said(qtbot, dialog, "Wrote 20 positions of 8 x 6 x 1")
    assert len(dialog.planning.view.dots.points()) == 20

    dialog.tabs.setCurrentWidget(dialog.measuring)
    enter(dialog.measuring.form.fields["averages"], "2")
    press(dialog, "Measure")
    press(dialog, "Pause")
    said(qtbot, dialog, "Paused")
    for text in ("Start", "Single", "Take background"):
        press(window, text)
    assert window.runner.wait(0)
    assert window.runner.status.device is None
    assert "Calibrating" in parts(window).status_line.state.text()
    wait_until(qtbot, lambda: "calibrating" in parts(window).image.stale_mark.text())
    press(dialog, "Stop")
    said(qtbot, dialog, "Stopped")
    assert journal_path(tmp_path / "calibration.mdf").exists()
    press(dialog, "Resume")
    said(qtbot, dialog, "Next: Recover")

    press(dialog, "Recover")
    said(qtbot, dialog, "Wrote 48 positions to matrix.mdf")
    press(dialog, "Browse")
    browser = window.findChild(MatrixBrowser)
    wait_until(qtbot, lambda: "20 of 48 positions" in browser.view.footer.text())
    assert {(dot.pos().x(), dot.pos().y()) for dot in browser.view.dots.points()} == {
        (2.5 * (x - 3.5), 2.0 * (y - 2.5)) for x, y, _ in np.loadtxt("pattern.csv", delimiter=",", skiprows=1)
    }
    press(dialog, "Use live")
    press(window, "Start")
    wait_until(qtbot, lambda: window.snapshot.grid.size == (8, 6, 1) and not window.snapshot.is_redo)
    assert window.snapshot.settings.recon.matrix.file == tmp_path / "matrix.mdf"
    assert window.snapshot.settings.calibration.averages == 2
    assert not window.banner.text()


@pytest.mark.parametrize("ending", ["stop", "escape", "close"])
def test_the_window_stops_a_moving_robot(qtbot, opened, monkeypatch, ending):
    bore = ToneBore(small_settings().scanner)
    monkeypatch.setattr(source, "create_digitizer", lambda settings: bore)
    with grbl() as (controller, _, table):
        window, dialog = opened({"robot": table | {"speed_m_per_s": 1e-5}})
        dialog.tabs.setCurrentWidget(dialog.measuring)
        press(dialog, "Measure")
        wait_until(qtbot, lambda: controller.state == "Run")
        {
            "stop": lambda: press(window.toolbar, "Stop"),
            "escape": lambda: QTest.keyClick(dialog, Qt.Key.Key_Escape),
            "close": window.close,
        }[ending]()
        wait_until(qtbot, lambda: controller.state == "Idle" and bore.closed)
    assert not controller.arrivals
    if ending != "close":
        wait_until(qtbot, lambda: action(window, "Start").isEnabled())


def test_the_lamp_follows_a_calibrations_drive(qtbot, opened, monkeypatch):
    bore, gate = ToneBore(small_settings().scanner), threading.Event()
    monkeypatch.setattr(source, "create_digitizer", lambda settings: bore)
    monkeypatch.setattr(bore, "stop", gate.wait)
    window, dialog = opened()
    lamp, state = parts(window).drive.lamp, parts(window).status_line.state
    dialog.tabs.setCurrentWidget(dialog.measuring)
    press(dialog, "Measure")
    try:
        wait_until(qtbot, lambda: lamp.text().endswith("on"))
        press(window.toolbar, "Stop")
        assert "Stopping" in state.text()
    finally:
        gate.set()
    wait_until(qtbot, lambda: lamp.text().endswith("off") and "Stopped" in state.text())


def test_bad_input_is_explained_and_imaging_goes_on(qtbot, opened):
    window, dialog = opened({"robot.maximum_m": [0.005, 1, 1]})
    press(window, "Start")
    wait_until(qtbot, lambda: window.snapshot)
    dialog.tabs.setCurrentWidget(dialog.measuring)
    press(dialog, "Measure")
    assert "3 of 12 positions lie outside" in dialog.outcome.text()
    choose(dialog.robot.form.fields["kind"], "grbl")
    press(dialog, "Measure")
    assert "set port" in dialog.outcome.text()
    assert window.runner.status.is_running


@pytest.mark.parametrize("held", [10**9, 0])
def test_the_browser_finds_a_component_by_frequency_mixing_or_snr(
    qtbot, open_window, tmp_path, monkeypatch, held
):
    monkeypatch.setattr(browser_module, "BLOCK_VALUES", held)
    path, grid = (
        tmp_path / "m.mdf",
        {"calibration.size": [5, 4, 3], "calibration.extent_m": [0.02, 0.02, 0.003]},
    )
    grid["calibration.center_m"] = [0.001, 0.002, 0.001]
    assert not execute(
        ["calibrate", "--config", "lissajous-2d", *assignments(grid), "--method", "model", "-o", str(path)]
    )
    window = open_window("lissajous-2d", LIGHT)
    action(window, "Browse a matrix").trigger()
    browser = window.findChild(MatrixBrowser)
    enter(browser.file, str(path))
    values, calibration = stored(path, np.arange(817), channel=1)
    values, by_snr = values.reshape(-1, 3, 4, 5), np.argsort(-calibration.snr[0, 1])

    def shows(expected):
        wait_until(qtbot, lambda: np.array_equal(browser.view.layers, expected[None]))

    wait_until(qtbot, lambda: browser.view.plane)
    choose(browser.channel, "channel 2")
    enter(browser.mixing, "3, 2")
    shows(np.abs(values[3 * 16 + 2 * 17, 1]))
    assert browser.frequency.text().startswith("125.6")
    enter(browser.frequency, "101 kHz")
    choose(browser.part, "imaginary")
    browser.slice.setValue(2)
    shows(values[66, 2].imag)
    assert browser.mixing.text() == "2, 2"
    press(browser, "Stronger")
    shows(values[by_snr[by_snr.tolist().index(66) - 1], 2].imag)
    plot = browser.snr_plot
    spot = plot.mapFromScene(plot.box.mapViewToScene(QPointF(by_snr[0] * 2500 / 1632 + 2, 20)))
    QTest.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    shows(values[by_snr[0], 2].imag)
    enter(browser.mixing, "90, 1")
    assert "does not hold" in window.banner.text()
    enter(browser.file, str(tmp_path / "absent.mdf"))
    wait_until(qtbot, lambda: "absent.mdf" in window.banner.text())
    assert browser.view.plane is None
