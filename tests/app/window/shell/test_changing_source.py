"""What is kept and what is dropped when the operator goes from one source to another."""

import threading

import numpy as np
import pytest

import config
from app.window.tools.connection import ConnectionDialog
from app.window.tools.presets import preset_folder
from scanner_drivers import Device
from tests.support.recordings import HandDigitizer, small_settings
from tests.support.window import choose, parts, press, wait_until

pytestmark = pytest.mark.slow

OTHER_HOST = {"digitizer.host": "other.invalid"}


@pytest.fixture
def digitizer(monkeypatch):
    return HandDigitizer(monkeypatch, Device("emulator", simulated=True))


@pytest.fixture
def imaged(open_window, qtbot, digitizer):
    """A window that is imaging, with a frame in every pane."""
    window = open_window(small_settings())
    press(window, "Start")
    digitizer.give(1)
    wait_until(qtbot, lambda: parts(window).raw_image.view.plane and parts(window).latency.stages_s)
    window.bring_up_to_date()
    return window


def traces(console):
    return [curve for curve in console.signal.curves + console.spectrum.curves if curve.isVisible()]


def test_nothing_of_the_earlier_source_stays_on_the_screen(imaged, qtbot, digitizer):
    console = parts(imaged)
    digitizer.number += 7
    digitizer.give(1)
    wait_until(qtbot, lambda: console.status_line.lost.text() == "Lost 7")
    assert traces(console)
    imaged.change(OTHER_HOST)
    wait_until(qtbot, lambda: imaged.runner.wait(0) and not imaged.runner.status.progress)
    imaged.bring_up_to_date()
    assert imaged.snapshot is None
    assert console.image.view.item.pixmap().isNull()
    assert console.raw_image.view.item.pixmap().isNull()
    assert not traces(console)
    assert not console.latency.stages_s
    assert "No image yet" in console.image.stale_mark.text()
    assert (console.status_line.lost.text(), console.status_line.latency.text()) == ("Lost 0", "")
    assert imaged.report()["frames_lost"] == 7
    press(imaged, "Start")
    digitizer.give(1)
    wait_until(qtbot, lambda: console.image.view.plane and traces(console))


def test_an_image_that_was_under_way_is_not_shown_for_the_next_source(imaged, qtbot, digitizer):
    runner, entered, gate = imaged.runner, threading.Event(), threading.Event()
    runner.add_image_sink(lambda _: (entered.set(), gate.wait()))
    digitizer.give(2)
    wait_until(qtbot, lambda: entered.is_set() and runner.tally.acquired.count == 3)
    imaged.change(OTHER_HOST)
    gate.set()
    wait_until(qtbot, lambda: runner.wait(0))
    qtbot.wait(50)
    assert runner.latest.frame.number == 2
    assert imaged.snapshot is None


def test_the_badge_keeps_to_an_emulator_until_another_address_is_chosen(imaged, qtbot):
    badge = parts(imaged).badge
    imaged.runner.disconnect()
    wait_until(qtbot, lambda: "not connected" in imaged.windowTitle())
    assert badge.text() == "EMULATED DEVICE"
    press(imaged, "Start")
    wait_until(qtbot, lambda: imaged.runner.status.device)
    imaged.change(OTHER_HOST)
    assert badge.text() == "HARDWARE"


def test_the_presets_name_says_when_the_settings_are_no_longer_its_own(open_window, qtbot, tmp_path):
    window = open_window("lissajous-2d", {"recon.method": "xspace"})
    presets = parts(window).presets
    assert presets.box.currentText() == "lissajous-2d (changed)"
    presets.save("mine")
    assert presets.box.currentText() == "mine (own)"
    wait_until(qtbot, lambda: not window.runner.status.progress)
    (matrix := tmp_path / "matrix.mdf").write_text("no matrix")
    refused = config.change(window.runner.settings, {"recon.method": "pinv", "recon.matrix.file": matrix})
    config.save(refused, tmp_path / "refused.toml")
    presets.load(tmp_path / "refused.toml")
    wait_until(qtbot, lambda: "matrix.mdf" in window.banner.text())
    window.refresh()
    assert presets.box.currentText() == "mine (own)"
    window.change({"digitizer.kind": "zmq", "digitizer.port": 5555, **OTHER_HOST})
    assert presets.box.currentText() == "mine (changed)"


def test_unsaved_settings_outlast_another_preset_and_closing(open_window):
    window = open_window()
    box, kept = parts(window).presets.box, preset_folder() / "Last unsaved.toml"
    choose(box, "twmpi")
    assert not kept.exists()
    window.change({"recon.wiener_noise": 0.37})
    choose(box, "twmpi")
    assert window.runner.settings.recon.wiener_noise != 0.37
    choose(box, "Last unsaved (own)")
    assert window.runner.settings.recon.wiener_noise == 0.37
    window.change({"recon.wiener_noise": 0.41})
    window.close()
    assert config.load(kept).recon.wiener_noise == 0.41


@pytest.mark.parametrize(
    ("change", "stays"),
    [
        ({"recon.wiener_noise": 0.3}, True),
        ({"simulator.feedthrough_v": 0.1}, True),
        ({"digitizer.kind": "lecroy", "digitizer.host": "127.0.0.1"}, False),
    ],
)
def test_the_simulators_roadmap_is_not_laid_over_hardware(open_window, change, stays):
    window = open_window()
    display = window.display
    display.layers = np.arange(6.0).reshape(1, 1, 2, 3)
    display.capture_roadmap(True)
    display.capture_roadmap(False)
    window.change(change)
    assert (display.roadmap is not None, display.shows_roadmap) == (stays, stays)


def test_the_connection_dialog_stays_on_the_screen_as_it_grows(open_window):
    dialog = ConnectionDialog(open_window())
    dialog.present()
    bottom = dialog.screen().availableGeometry().bottom()
    dialog.move(0, bottom - dialog.frameGeometry().height())
    choose(dialog.kind, "LeCroy oscilloscope")
    assert dialog.frameGeometry().bottom() <= bottom
