import errno
import shutil

import h5py
import pytest
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from app.window.tools.record import RecordTool
from app.workflows.recording import leftovers
from app.workflows.recording.recording import Recording
from tests.support.recordings import HandDigitizer, entry_of, small_settings, stored_numbers, wait_for
from tests.support.window import enter, press, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def digitizer(monkeypatch):
    return HandDigitizer(monkeypatch)


@pytest.fixture
def window(open_window, digitizer, tmp_path):
    window = open_window(small_settings({"recording.folder": tmp_path / "scans"}))
    press(window, "Start")
    return window


def test_record_with_notes_twice_and_closing_finishes(window, digitizer, qtbot, tmp_path):
    tool = window.findChild(RecordTool)
    enter(tool.pane.name, "rat 3")
    digitizer.image(window.runner, 2)
    press(window, "Record")
    digitizer.image(window.runner, 3)
    QTest.keyClicks(tool.pane.notes, "<b>bolus</b>")
    wait_until(qtbot, lambda: "20 kB" in tool.readout.text())
    assert tool.readout.isVisible()
    assert "free" in tool.readout.text()
    press(window, "Record")
    wait_until(qtbot, lambda: "rat 3.mdf has 3 frames" in window.banner.text())
    assert stored_numbers(tmp_path / "scans/rat 3.mdf") == [2, 3, 4]
    with h5py.File(tmp_path / "scans/rat 3.mdf") as file:
        assert file["experiment/description"].asstr()[()] == "<b>bolus</b>"
    press(window, "Record")
    digitizer.image(window.runner, 1)
    window.close()
    assert stored_numbers(tmp_path / "scans/rat 3-2.mdf") == [5]
    assert window.report()["frames_recorded"] == 4


def test_save_the_last_seconds_after_a_stop(window, digitizer, qtbot, tmp_path):
    enter(window.findChild(RecordTool).pane.seconds, "600")
    press(window, "Save last 600 s")
    assert "no frames to save" in window.banner.text()
    window.banner.dismiss_button.click()
    digitizer.image(window.runner, 4)
    press(window, "Stop")
    press(window, "Save last 600 s")
    wait_until(qtbot, lambda: "reached back only" in window.banner.text())
    assert stored_numbers(tmp_path / "scans/scan.mdf") == [0, 1, 2, 3]


def test_a_refusal_and_a_full_disk_release_the_button(window, digitizer, qtbot, tmp_path, monkeypatch):
    tool = window.findChild(RecordTool)
    enter(tool.pane.name, "../up")
    press(window, "Record")
    assert "cannot have '/'" in window.banner.text()
    assert not tool.record.isChecked()
    window.banner.dismiss_button.click()
    enter(tool.pane.name, "a")
    press(window, "Record")
    digitizer.image(window.runner, 2)
    wait_for(lambda: tool.recorder.frames_recorded == 2)

    def full(*_):
        raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:
        patch.setattr("recon.files.recording.unfinished.write_all", full)
        digitizer.image(window.runner, 3)
        wait_until(qtbot, lambda: "was not finished" in window.banner.text())
    assert "disk is full" in window.banner.text()
    assert not tool.record.isChecked()
    assert window.runner.status.is_running
    press(window, "Repair")
    wait_until(qtbot, lambda: "Repaired" in window.banner.text())
    assert stored_numbers(tmp_path / "scans/a.mdf") == [0, 1]


def test_the_next_start_offers_a_repair_of_dead_recordings_only(open_window, qtbot, tmp_path, monkeypatch):
    monkeypatch.setenv("FIELDFREE_HOME", str(tmp_path / "home"))
    settings = small_settings()
    running = Recording(tmp_path / "running.mdf", settings.recording, entries=[entry_of(7, settings)])
    wait_for(lambda: running.frames)
    for ending in ("journal", "unfinished"):
        shutil.copy(tmp_path / f"running.mdf.{ending}", tmp_path / f"dead.mdf.{ending}")
    leftovers.remember(tmp_path / "dead.mdf")
    window = open_window(settings)
    running.stop()
    running.wait()
    assert "dead.mdf was not finished" in window.banner.text()
    assert "running.mdf" not in window.banner.text()
    assert QApplication.activeModalWidget() is None
    press(window, "Repair")
    wait_until(qtbot, lambda: "Repaired" in window.banner.text())
    assert stored_numbers(tmp_path / "dead.mdf") == [7]
    assert leftovers.abandoned() == []
