"""Layout, presets, the settings editors and tasks. Nothing is imaged here."""

import threading

import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QInputDialog

import config
from app.window.widgets.basic import is_on_screen
from app.workflows.folders import home_folder
from config.documents import as_document
from config.schema import fields, table_type
from recon.core.errors import InputError
from recon.core.progress import Cancelled
from tests.support.window import action, choose, enter, parts, press, wait_until

pytestmark = pytest.mark.slow


def test_the_layout_is_remembered_and_can_be_reset(open_window, qtbot):
    first = open_window()
    assert first.size().toTuple() == (1366, 768)
    for title in ("Spectrum", "Latency"):
        action(first, title).trigger()
    first.docks.panes["Time signal"].setFloating(True)
    first.close()
    second = open_window()
    panes = second.docks.panes
    assert [panes["Spectrum"].isHidden(), panes["Latency"].isHidden(), panes["Time signal"].isFloating()] == [
        True
    ] * 3
    assert not panes["Raw image"].isHidden()
    action(second, "Reset layout").trigger()
    wait_until(qtbot, lambda: is_on_screen(parts(second).spectrum) and is_on_screen(parts(second).signal))
    assert not panes["Time signal"].isFloating()
    assert panes["Image"].width() > 700
    assert panes["Slices"].isHidden()


@pytest.mark.parametrize("stored", [b"\xff\x00[[[=", b"[General]\nlayout=@ByteArray(abc)\ngeometry=7\n"])
def test_a_damaged_layout_gives_the_standard_one(open_window, stored):
    (home_folder() / "window.ini").write_bytes(stored)
    window = open_window()
    assert is_on_screen(parts(window).image)
    assert is_on_screen(parts(window).spectrum)
    assert not window.banner.text()


def test_a_scanner_is_edited_and_saved_as_a_preset(open_window):
    window = open_window()
    pane, presets = parts(window).scanner, parts(window).presets
    window.docks.bring_forward(window.docks.panes["Scanner"])
    enter(pane.trajectory.form.fields["sweep_frequency_hz"], "12.15 kHz")
    enter(pane.sampling.form.fields["samples"], "1")
    press(pane, "Apply")
    assert "scanner.samples" in pane.draft.problem.text()
    assert window.runner.settings == config.load()
    enter(pane.sampling.form.fields["samples"], "100k")
    press(pane, "Save as preset")
    dialog = window.findChild(QInputDialog)
    dialog.setTextValue("Bench 2.1")
    dialog.accept()
    saved = config.load(home_folder() / "presets" / "Bench 2.1.toml")
    assert (saved.scanner.samples, saved.scanner.trajectory.sweep_frequency_hz) == (100_000, 12150)

    choose(presets.box, "twmpi")
    presets.save("Bench 2.1")
    assert "Replace" in window.banner.text()
    choose(presets.box, "Bench 2.1 (own)")
    assert window.runner.settings == saved
    for name in ("../out", "", "a/b", "NUL"):
        with pytest.raises(InputError, match="cannot name"):
            presets.save(name)


def test_every_setting_has_a_field_and_a_kind_brings_its_own(open_window):
    window = open_window()
    action(window, "All settings").trigger()
    dialog = parts(window).all_settings
    for number in range(dialog.tables.count()):
        dialog.tables.setCurrentRow(number)
    offered = {(*table, key) for table, page in dialog.pages.items() for key in page.form.fields}
    known = {keys for keys, info in fields(as_document(window.runner.settings)) if not table_type(info)}
    assert known - offered == {("format_version",), ("digitizer", "kind"), ("scanner", "trajectory", "kind")}

    dialog.search.setText("overdue frame")
    assert dialog.tables.currentItem().text() == "digitizer"
    page = dialog.pages["digitizer",]
    choose(page.kind, "zmq")
    press(dialog, "Apply")
    assert "digitizer.host is missing" in dialog.draft.problem.text()
    enter(page.form.fields["host"], "127.0.0.1")
    window.change({"recon.wiener_noise": 0.5})
    page.form.fields["port"].setText("5.555k")
    press(dialog, "Apply")
    settings = window.runner.settings
    assert (settings.digitizer.port, settings.recon.wiener_noise) == (5555, 0.5)
    assert not window.runner.status.is_running


def test_a_dropped_configuration_is_opened_and_a_bad_one_changes_nothing(open_window, tmp_path):
    window = open_window()
    for text in ('preset = "twmpi"\nrecon.method = "xspace"', 'preset = "twmpi"\nrecon."<b>metod" = 1'):
        (path := tmp_path / "mine.toml").write_text(text)
        files = QMimeData()
        files.setUrls([QUrl.fromLocalFile(path)])
        keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, files, *keys))
        assert parts(window).method.currentText() == "xspace"
    assert "recon.<b>metod is not a setting" in window.banner.text()
    assert parts(window).presets.box.currentText() == "mine.toml"


def test_tasks_finish_fail_and_are_cancelled(open_window, qtbot):
    window, outcomes = open_window(), []
    wait_until(qtbot, lambda: not parts(window).status_line.progress.isVisible())

    def endless(progress):
        while True:
            progress("Working", 0.5)
            threading.Event().wait(0.01)

    window.run_task(
        "Sum", lambda progress: 42, lambda result: outcomes.append((result, threading.current_thread()))
    )
    window.run_task("Division", lambda progress: 1 / 0)
    wait_until(qtbot, lambda: outcomes and "ZeroDivisionError" in window.banner.text())
    assert outcomes == [(42, threading.main_thread())]
    window.run_task("Endless", endless, on_error=outcomes.append)
    qtbot.wait(10)
    press(window, "Cancel")
    wait_until(qtbot, lambda: isinstance(outcomes[-1], Cancelled))
    task = window.run_task("Endless", endless)
    window.close()
    assert not task.is_running
