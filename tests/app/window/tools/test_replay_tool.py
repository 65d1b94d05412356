import shutil
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog, QLineEdit

import recon
from app.window.tools.record import RecordingPane
from app.window.widgets.replay_bar import ReplayBar
from app.workflows.recording.recording import Recording
from recon.files import open_images
from tests.support.mdf import check_mdf
from tests.support.recordings import HandDigitizer, entry_of, samples_of, small_settings
from tests.support.window import action, parts, press, wait_until

pytestmark = pytest.mark.slow

COUNT = 12


def record(path, settings):
    entries = [entry_of(number, settings) for number in range(COUNT)]
    recording = Recording(path, settings.recording, entries=entries)
    recording.stop()
    recording.wait()
    return path


@pytest.fixture
def scan(tmp_path):
    return record(tmp_path / "scan.mdf", small_settings({"recon.gridding.pixels": [14, 10]}))


@pytest.fixture
def window(open_window, monkeypatch):
    HandDigitizer(monkeypatch)
    return open_window(small_settings())


def drop(window, *paths):
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, content, *keys))


def answer(window, path):
    (dialog,) = (one for one in window.findChildren(QFileDialog) if one.isVisible())
    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
    dialog.accept()


def rests_on(qtbot, window, number):
    bar = window.findChild(ReplayBar)
    wait_until(
        qtbot,
        lambda: (
            window.runner.wait(0)
            and window.snapshot is window.runner.latest
            and window.snapshot.frame.number == number
            and (bar.counter.text(), bar.play.text()) == (f"{number + 1} / {COUNT}", "Play")
        ),
    )


def test_open_loop_pause_step_scrub_and_go_back(window, qtbot, scan):
    bar, runner, before = window.findChild(ReplayBar), window.runner, window.runner.settings
    assert not bar.isVisible()
    action(window, "Open a scan").trigger()
    answer(window, scan)
    wait_until(qtbot, lambda: runner.tally.reconstructed.count > COUNT and bar.play.text() == "Pause")
    assert not action(window, "Record").isEnabled()
    press(bar, "Pause")
    wait_until(qtbot, lambda: runner.wait(0))
    rests_on(qtbot, window, runner.latest.frame.number)
    for place in (2, 9, 4, 6):
        bar.slider.setValue(place)
    rests_on(qtbot, window, 6)
    for button in (bar.back, bar.back, bar.back, bar.forward):
        QTest.mouseClick(button, Qt.MouseButton.LeftButton)
    rests_on(qtbot, window, 4)
    press(bar, "Loop")
    press(bar, "Play")
    rests_on(qtbot, window, COUNT - 1)
    press(bar, "Back to scanner")
    assert runner.replay is None
    assert runner.settings == before
    assert not bar.isVisible()
    assert not runner.status.is_running
    # HDF5 refuses to write a file that this process still reads.
    wait_until(qtbot, lambda: can_write(scan))


def test_dialogs_begin_among_the_recordings_and_then_beside_the_replay(window, qtbot, scan, tmp_path):
    def folder_of(what):
        action(window, what).trigger()
        (dialog,) = (one for one in window.findChildren(QFileDialog) if one.isVisible())
        folder = Path(dialog.directory().path())
        dialog.reject()
        return folder

    (recordings := tmp_path / "recordings").mkdir()
    window.findChild(RecordingPane).folder.set_value(str(recordings))
    assert folder_of("Open a scan") == recordings
    drop(window, scan)
    wait_until(qtbot, lambda: window.snapshot)
    assert folder_of("Open a scan") == folder_of("Export the image") == scan.parent


def can_write(path):
    try:
        h5py.File(path, "r+").close()
    except OSError:
        return False
    return True


def test_a_drop_ends_neither_a_scan_nor_a_recording(window, qtbot, scan, tmp_path):
    press(window, "Start")
    wait_until(qtbot, lambda: window.runner.status.phase == "imaging")
    drop(window, scan)
    wait_until(qtbot, lambda: "Press Stop first" in window.banner.text())
    press(window, "Record")
    drop(window, scan)
    wait_until(qtbot, lambda: "End the recording first" in window.banner.text())
    press(window, "Record")
    press(window, "Stop")
    wait_until(qtbot, lambda: not window.runner.status.is_running)
    (tmp_path / "foreign.mdf").write_text("no scan")
    drop(window, tmp_path / "foreign.mdf")
    wait_until(qtbot, lambda: "foreign.mdf is not an MDF" in window.banner.text())
    assert window.runner.replay is None


def test_matrices_dropped_along_chosen_and_moved(window, qtbot, data, tmp_path):
    matrix, runner = data / "simulated/lissajous-calibration.mdf", window.runner

    def shows(file):
        wait_until(qtbot, lambda: window.snapshot and window.snapshot.settings.recon.matrix.file == file)

    drop(window, matrix, data / "simulated/lissajous-scan.mdf")
    shows(matrix)
    assert runner.replay.scan.path.name == "lissajous-scan.mdf"
    copy = shutil.copy(matrix, tmp_path / "copy.mdf")
    press(window, "Matrix")
    answer(window, copy)
    shows(copy)
    gone = runner.settings.recon.replace(
        matrix=runner.settings.recon.matrix.replace(file=tmp_path / "gone.mdf")
    )
    drop(window, record(tmp_path / "own.mdf", runner.settings.replace(recon=gone)))
    wait_until(qtbot, lambda: "gone.mdf, which is no longer there" in window.banner.text())
    press(window, "Choose")
    answer(window, matrix)
    shows(matrix)
    assert runner.replay.scan.path.name == "own.mdf"


def test_a_refused_matrix_leaves_the_working_one_in_place(window, qtbot, data, scan):
    matrix, field = (
        data / "simulated/lissajous-calibration.mdf",
        parts(window).reconstruction.fields["recon.matrix.file"],
    )
    drop(window, matrix, data / "simulated/lissajous-scan.mdf")
    wait_until(qtbot, lambda: window.snapshot)
    press(window, "Matrix")
    answer(window, scan)
    wait_until(qtbot, lambda: scan.name in window.banner.text())
    window.refresh()
    assert field.text() == str(matrix)
    count = window.runner.tally.reconstructed.count
    wait_until(qtbot, lambda: window.runner.tally.reconstructed.count > count)


@pytest.mark.parametrize("options", [{"signed": True}, {"colour_map": "viridis"}])
def test_an_exported_picture_has_the_screens_levels_and_colours(window, qtbot, scan, tmp_path, options):
    display = window.display
    drop(window, scan)
    wait_until(qtbot, lambda: window.snapshot)
    press(window, "Pause")
    wait_until(qtbot, lambda: window.runner.wait(0) and window.snapshot is window.runner.latest)
    assert display.extremes[0] < 0
    display.set_levels((0, 0.6 * display.extremes[1]))
    display.set_options(**options)
    screen = parts(window).image.view.item.pixmap().toImage()
    voxels = [screen.pixelColor(x, y).getRgb()[:3] for x in range(14) for y in range(10)]
    action(window, "Export the image").trigger()
    answer(window, tmp_path / "seen.png")
    wait_until(qtbot, lambda: "Wrote" in window.banner.text())
    with Image.open(tmp_path / "seen.png") as picture:
        pixels = np.asarray(picture, int)
    # Each voxel is a block of over a thousand pixels, which the colour bar alone could not supply.
    for colour, count in Counter(voxels).items():
        assert (np.abs(pixels - colour).max(axis=-1) <= 4).sum() > 1000 * count, colour


def test_exports_in_every_format(window, qtbot, scan, tmp_path):
    def export(what, name):
        window.banner.clear("notice")
        action(window, what).trigger()
        answer(window, tmp_path / name)
        wait_until(qtbot, window.banner.text)
        assert window.banner.text().startswith("Wrote")
        return tmp_path / name

    drop(window, scan)
    wait_until(qtbot, lambda: window.snapshot)
    press(window, "Pause")
    window.findChild(ReplayBar).slider.setValue(0)
    window.findChild(ReplayBar).slider.setValue(5)
    rests_on(qtbot, window, 5)
    pipeline = recon.prepare(window.runner.settings.scanner, window.runner.settings.recon)
    truth = np.array([pipeline(samples_of(number)) for number in range(COUNT)])
    assert np.array_equal(np.load(export("Export the image", "one.npy")), truth[5:6])
    with Image.open(export("Export the image", "one.png")) as picture:
        assert picture.format == "PNG"
    for name in ("all.mdf", "all.nii.gz", "all.npy"):
        with open_images(export("Export the replay's images", name)) as images:
            assert np.array_equal(list(images), truth)
    check_mdf(tmp_path / "all.mdf")
    with Image.open(export("Export the replay's images", "all.gif")) as picture:
        assert picture.n_frames == COUNT


def test_a_scan_of_unknown_fields_waits_for_its_matrix_and_the_next_shares_it(window, qtbot, data):
    folder, runner = data / "receive-array", window.runner
    drop(window, folder / "phantom-1.mdf")
    wait_until(qtbot, lambda: runner.replay and "matrix" in window.banner.text())
    drop(window, folder / "calibration.mdf")
    wait_until(qtbot, lambda: window.snapshot and not window.banner.text())
    drop(window, folder / "phantom-2.mdf")
    wait_until(qtbot, lambda: runner.replay.scan.path.name == "phantom-2.mdf")
    assert runner.settings.recon.matrix.file == folder / "calibration.mdf"
