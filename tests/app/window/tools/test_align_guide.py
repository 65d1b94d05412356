import math

import pytest
from PySide6.QtWidgets import QFileDialog

import config
from app.window.tools.align.dialog import AlignDialog
from app.window.tools.align.nudging import NudgePane
from tests.support.built_scanner import BuiltScanner
from tests.support.imaging import worst_miss_mm
from tests.support.window import action, choose, enter, press, wait_until

pytestmark = pytest.mark.slow
# Where the manual says that the practice scanner's points lie.
POINTS_MM = [(-20, -5, 0), (-6, 8, 0), (16, 3, 0)]


def open_guide(window):
    action(window, "Align").trigger()
    return window.part(AlignDialog)


def said(qtbot, dialog, words):
    wait_until(qtbot, lambda: words in dialog.outcome.text() or dialog.outcome.property("role") == "problem")
    assert words in dialog.outcome.text()


def test_the_guide_leads_from_a_wrong_image_to_a_true_one(qtbot, open_window, tmp_path):
    window = open_window("first-light")
    dialog = open_guide(window)
    press(dialog, "Show the signal")
    wait_until(qtbot, lambda: window.snapshot and dialog.signal.readouts.state)
    assert dialog.signal.readouts.state.readings.headroom_db.min() > 0
    assert worst_miss_mm(window.snapshot.image, window.snapshot.grid, POINTS_MM) > 5
    press(dialog, "Next")
    wait_until(qtbot, lambda: not window.runner.status.is_running)
    press(dialog, "Scan the empty bore")
    for number, row in enumerate(dialog.places.rows[:3], start=1):
        said(qtbot, dialog, f"Put the sample at place {number}")
        press(row, "Scan")
    said(qtbot, dialog, "Press Fit")

    enter(dialog.places.rows[2].fields[0], "-5")
    press(dialog, "Fit")
    said(qtbot, dialog, "Place 3 shows the sample at (10.0, 9.0) mm")
    assert dialog.tabs.currentWidget() is dialog.places
    assert [row.state.text() for row in dialog.places.rows[:3]] == ["Scanned", "Scanned", "Check this place"]
    enter(dialog.places.rows[2].fields[0], "1 cm")
    press(dialog, "Fit")
    press(dialog, "Cancel")
    said(qtbot, dialog, "Cancelled")
    press(dialog, "Fit")
    said(qtbot, dialog, "The worst place is")
    assert dialog.review.changes.topLevelItem(0).text(0).startswith("wave phase")
    assert dialog.review.places.topLevelItemCount() == 4
    assert window.runner.settings.scanner.alignment.is_empty

    press(dialog, "Accept")
    wait_until(qtbot, lambda: not window.staleness and not window.shown_settings.scanner.alignment.is_empty)
    assert worst_miss_mm(window.snapshot.image, window.snapshot.grid, POINTS_MM) < 0.6
    # Tracking's warning about the unaligned scanner is withdrawn a moment later.
    wait_until(qtbot, lambda: not window.banner.text())
    press(dialog, "Save as a configuration")
    saving = window.findChild(QFileDialog)
    saving.selectFile(str(tmp_path / "aligned.toml"))
    saving.accept()
    assert config.load(tmp_path / "aligned.toml") == window.runner.settings


def test_the_simulated_robot_takes_all_scans_and_a_change_outdates_the_fit(qtbot, open_window):
    window = open_window("lissajous-2d", {"simulator.hidden_errors": True, "recon.method": "deconvolution"})
    dialog = open_guide(window)
    press(dialog, "Next")
    choose(dialog.empty_bore.mover, "by the robot")
    press(dialog, "Scan all with the robot")
    assert not action(window, "Start").isEnabled()
    said(qtbot, dialog, "The worst place is")
    assert action(window, "Start").isEnabled()

    unaligned = window.runner.settings
    press(dialog, "Accept")
    press(dialog, "Track phases")
    assert window.runner.settings.recon.corrections.track_phase
    window.apply(unaligned)  # As when the preparation is cancelled.
    assert dialog.tabs.currentWidget() is dialog.review
    assert "Accept brings the alignment back" in dialog.outcome.text()
    window.change({"recon.corrections.trigger_shift_s": 1e-6})
    assert "Fit again" in dialog.outcome.text()
    assert dialog.tabs.currentWidget() is dialog.places
    assert not dialog.guide.missing
    window.change({"simulator.hidden_seed": 5})
    assert "scans were dropped" in dialog.outcome.text()
    assert dialog.guide.missing == [0, 1, 2]


def test_a_scanner_that_cannot_be_aligned_says_so(open_window):
    window = open_window("mri-spiral")
    action(window, "Align").trigger()
    assert "align" in window.banner.text().lower()
    assert window.findChild(AlignDialog) is None


def test_nudging_on_hardware_keeps_the_run_and_the_background(qtbot, open_window):
    built = BuiltScanner()
    window = open_window(built.settings)
    assert "preset's illustration" in window.banner.text()
    press(window, "Start")
    press(window, "Take background")
    wait_until(qtbot, lambda: window.runner.background and window.snapshot)
    background, starts = window.runner.background, built.starts
    action(window, "Nudge phases").trigger()
    pane = window.part(NudgePane)
    enter(pane.phases[1].field, "179.5")
    press(pane.phases[1], "+")
    press(pane.phases[0], "\u2212")
    press(pane.trigger, "+")
    wait_until(qtbot, lambda: window.shown_settings.recon.corrections.trigger_shift_s)
    shown = window.shown_settings
    assert [math.degrees(phase) for phase in shown.scanner.alignment.phases_rad] == pytest.approx(
        [-1, -179.5]
    )
    assert shown.recon.corrections.trigger_shift_s == pytest.approx(4e-7)
    assert (window.runner.background, built.starts, built.is_running) == (background, starts, True)

    window.change({"scanner.receiver.resonance_hz": 5e5})
    assert not window.banner.text()
