"""The real window on the simulated scanner, worked through its own controls."""

import socket
import threading

import numpy as np
import psutil
import pytest
from PySide6.QtCore import QPointF, Qt

import recon
from app.loop import Phase
from app.window.widgets.banner import log_path
from app.window.widgets.basic import is_on_screen
from recon.core.progress import Cancelled
from tests.support.window import action, choose, enter, parts, press, wait_until
from viewer3d import ViewerState

pytestmark = pytest.mark.slow

POINT = {
    "simulator.phantom": "points",
    "simulator.points": [[0.004, -0.006, 0, 1]],
    "recon.matrix.voxels": [16, 16],
}


def settle(qtbot, window):
    wait_until(qtbot, lambda: window.snapshot and window.snapshot.settings is window.runner.settings)
    wait_until(qtbot, lambda: window.runner.status.progress is None)


def single(qtbot, window):
    before = window.runner.tally.displayed.count
    press(window, "Single")
    wait_until(qtbot, lambda: window.runner.wait(0) and window.runner.tally.displayed.count > before)


def drag(qtbot, plot, start, end):
    first, last = (plot.mapFromScene(plot.box.mapViewToScene(QPointF(*at))) for at in (start, end))
    qtbot.mouseMove(plot.viewport(), first)
    qtbot.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=first)
    for place in ((first + last) / 2, last):
        qtbot.wait(30)  # pyqtgraph drops moves that come faster.
        qtbot.mouseMove(plot.viewport(), place)
    qtbot.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=last)


def test_start_stop_single_and_background(open_window, qtbot):
    threads = set(threading.enumerate())
    window = open_window("lissajous-2d", POINT)
    runner, console = window.runner, parts(window)
    assert console.badge.text() == "SIMULATION"
    press(window, "Start")
    wait_until(qtbot, lambda: runner.tally.displayed.count > 5 and not console.image.stale_mark.isVisible())
    background = runner.background_frames
    press(window, "Take background")
    wait_until(
        qtbot, lambda: runner.background_frames is not background and runner.status.phase is Phase.IMAGING
    )
    press(window, "Stop")
    wait_until(
        qtbot, lambda: "stopped" in console.image.stale_mark.text() and window.snapshot is runner.latest
    )
    count = runner.tally.acquired.count
    single(qtbot, window)
    assert runner.tally.acquired.count == count + 1

    view = console.image.view
    row, column = np.unravel_index(view.layers[0].argmax(), view.layers[0].shape)
    assert (view.plane.coordinate(0, column), view.plane.coordinate(1, row)) == pytest.approx((4, -6), abs=1)
    wait_until(qtbot, lambda: console.raw_image.view.plane and "paint" in console.latency.stages_s)
    assert list(console.latency.stages_s)[:4] == ["press to sequence", "sequence", "transfer", "queue"]
    assert np.ptp(console.raw_image.path.getData()[0]) == pytest.approx(24, abs=0.2)

    wait_until(qtbot, window.isActiveWindow)
    for key, running in [
        (Qt.Key.Key_F5, True),
        (Qt.Key.Key_Escape, False),
        (Qt.Key.Key_F5, True),
        (Qt.Key.Key_F7, False),
    ]:
        qtbot.keyClick(window, key)
        wait_until(qtbot, lambda running=running: runner.status.is_running == running)
    window.close()
    assert not psutil.Process().children()
    assert set(threading.enumerate()) <= threads


def test_settings_change_while_imaging_and_redo_the_last_frame_when_stopped(open_window, qtbot):
    window = open_window("lissajous-2d", POINT)
    runner, console, fields = window.runner, parts(window), parts(window).reconstruction.fields
    press(window, "Start")
    settle(qtbot, window)
    starts = []
    runner.add_image_sink(lambda snapshot: snapshot.pressed_s and starts.append(snapshot))
    enter(fields["recon.relative_lambda"], "50m")
    enter(fields["recon.corrections.min_frequency_hz"], "60 kHz")
    enter(fields["recon.corrections.trigger_shift_s"], "10 ns")
    press(window, "Relaxation")
    choose(console.method, "deconvolution")
    enter(fields["recon.wiener_noise"], "0.05")
    settle(qtbot, window)
    used = window.snapshot.settings.recon
    assert (used.method, used.relative_lambda, used.wiener_noise) == ("deconvolution", 0.05, 0.05)
    corrections = used.corrections
    assert (corrections.min_frequency_hz, corrections.trigger_shift_s, corrections.relaxation) == (
        6e4,
        1e-8,
        False,
    )
    assert runner.status.phase is Phase.IMAGING
    assert not starts

    press(window, "Stop")
    wait_until(qtbot, lambda: runner.wait(0) and window.snapshot is runner.latest)
    last = window.snapshot
    choose(console.method, "pinv")
    enter(fields["recon.inversion.rank"], "100")
    settle(qtbot, window)
    assert window.snapshot.frame is last.frame
    assert console.image.view.layers[0].shape == (16, 16)
    window.docks.bring_forward(window.docks.panes["Singular values"])
    wait_until(qtbot, lambda: console.singular_values.note.text().startswith("100 of 256 kept"))
    drag(qtbot, console.singular_values.plot, (100, -1), (180, -1))
    assert runner.settings.recon.inversion.rank == pytest.approx(180, abs=3)

    enter(fields["recon.corrections.max_frequency_hz"], "1 kHz")
    assert "lies below" in window.banner.text()
    assert fields["recon.corrections.max_frequency_hz"].text() == "1 MHz"
    window.change({"recon.matrix.file": "missing.mdf"})
    wait_until(
        qtbot, lambda: "missing.mdf" in window.banner.text() and not fields["recon.matrix.file"].text()
    )


def test_signals_band_measurements_and_clipping(open_window, qtbot):
    window = open_window("lissajous-2d", POINT, {"simulator.feedthrough_v": 3.0})
    console = parts(window)
    single(qtbot, window)
    wait_until(
        qtbot, lambda: "clip" in console.status_line.lamp.text() and "picked" in console.spectrum.note.text()
    )
    choose(console.signal.channel, "Channel 2")
    wait_until(qtbot, lambda: [curve.isVisible() for curve in console.signal.curves[:2]] == [False, True])
    assert console.signal.curves[1].getData()[1].max() == pytest.approx(1000, rel=1e-3)
    frequencies_khz, levels = console.spectrum.curves[0].getData()
    assert frequencies_khz[levels.argmax()] == pytest.approx(2500 / 102, abs=4)
    choose(console.spectrum.stage, "Corrected")
    wait_until(qtbot, lambda: console.spectrum.curves[0].getData()[0].min() >= 35)

    level = np.mean(console.spectrum.plot.box.viewRange()[1])
    drag(qtbot, console.spectrum.plot, (1000, level), (600, level))
    corrections = window.runner.settings.recon.corrections
    assert (corrections.min_frequency_hz, corrections.max_frequency_hz) == (
        35e3,
        pytest.approx(6e5, rel=0.03),
    )

    window.change({"simulator.feedthrough_v": 0.1})
    single(qtbot, window)
    press(window, "Profile")
    wait_until(qtbot, lambda: console.profile.note.text().startswith("FWHM"))
    assert 1.5 <= float(console.profile.note.text().split()[1]) < 5
    press(window, "Region")
    wait_until(qtbot, lambda: console.region.shape)
    single(qtbot, window)
    single(qtbot, window)
    assert [mean > 0.05 for _, mean in console.region.samples] == [True, True]
    window.docks.panes["Region"].close()
    wait_until(qtbot, lambda: console.region.shape is None)

    window.docks.bring_forward(window.docks.panes["Levels"])
    enter(console.levels.high, "250m")
    wait_until(qtbot, lambda: console.levels.band.getRegion() == (0, 0.25))
    assert console.image.level_mode.currentText() == "Locked"


def test_stop_and_cancel_work_during_a_preparation(open_window, qtbot, monkeypatch):
    cancelled = threading.Event()

    def endless(scanner, settings, progress):
        try:
            while not cancelled.wait(0.01):
                progress("Factorising", 0.5)
        except Cancelled:
            cancelled.set()
            raise

    monkeypatch.setattr(recon, "prepare", endless)
    window = open_window("lissajous-2d")
    press(window, "Start")
    wait_until(qtbot, lambda: "Preparing" in parts(window).status_line.state.text())
    press(window, "Stop")
    wait_until(qtbot, lambda: "Stopped" in parts(window).status_line.state.text())
    press(window, "Cancel")
    wait_until(qtbot, cancelled.is_set)
    assert not parts(window).status_line.progress.isVisible()
    assert not window.banner.text()


def test_hardware_waits_for_start_and_its_fault_is_shown_and_logged(open_window, qtbot):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        device = {"kind": "zmq", "host": "127.0.0.1", "port": mute.getsockname()[1], "timeout_s": 0.3}
        window = open_window("lissajous-2d", POINT, {"digitizer": device}, frames=3)
        parts(window).transport.start_unless_hardware()
        assert window.runner.wait(0)
        assert (window.runner.status.phase, parts(window).badge.text()) == (Phase.IDLE, "HARDWARE")
        assert "receive chain" in window.banner.text()
        press(window, "Start")
        wait_until(qtbot, lambda: window.runner.status.error)
    window.refresh()
    fault = window.banner.text()
    assert str(device["port"]) in fault
    assert fault in log_path().read_text("utf-8")
    window.banner.fault("A second fault.")
    window.banner.warn("A later warning.")
    window.banner.inform("A later notice.")
    shown = []
    while window.banner.isVisible():
        shown.append(window.banner.text())
        window.banner.dismiss_button.click()
    assert shown[:3] == ["A second fault.", fault, "A later warning."]
    assert len(shown) == 5


@pytest.mark.parametrize("width", [800, 1280, 1366])
def test_stop_the_drive_lamp_and_the_badge_are_always_in_sight(open_window, qtbot, width):
    window = open_window("lissajous-2d", POINT, {"recon.method": "none"}, size=(width, 700))
    stop = window.toolbar.widgetForAction(action(window, "Stop"))
    window.toolbar.setFixedWidth(width)
    window.toolbar.layout().activate()
    for part in (stop, parts(window).drive.lamp, parts(window).badge):
        assert part.isVisible()
        assert window.toolbar.rect().contains(part.geometry())


def test_volumes_open_the_viewer_and_survive_its_death(open_window, qtbot):
    window = open_window("twmpi-3d", {"recon.gridding.pixels": [26, 12, 12], "scanner.trajectory.slices": 4})
    viewer, tally = parts(window).viewer_link.viewer, window.runner.tally
    single(qtbot, window)
    assert is_on_screen(parts(window).slices)
    wait_until(qtbot, lambda: viewer.status.drawn)
    psutil.Process(viewer.process_id).kill()
    wait_until(qtbot, lambda: "3D viewer" in window.banner.text())
    single(qtbot, window)
    assert tally.reconstructed.count == 8
    press(window, "Open again")
    assert viewer.status.state in (ViewerState.STARTING, ViewerState.OPEN)
    window.close()
    assert not psutil.Process().children()


def test_two_methods_stand_side_by_side_and_count_as_painted(open_window, qtbot):
    window = open_window("ffl")
    press(window, "Start")
    console = parts(window)
    wait_until(qtbot, lambda: window.runner.tally.displayed.count > 2 and console.views.views)
    assert is_on_screen(console.rivals)
    assert [view.title.text() for view in console.rivals.views] == ["X-space", "System matrix"]
    wait_until(qtbot, lambda: console.rivals.caption.text().count("SSIM") == 1)
    assert console.views.views[0].title.text() == "Sinogram"


def test_a_scanner_without_spectrum_shows_its_own_views(open_window, qtbot):
    open_window().close()  # Leaves a layout in which the views have no room yet.
    window = open_window("mri-spiral", {"recon.method": "cg"})
    single(qtbot, window)
    wait_until(qtbot, lambda: parts(window).views.views)
    assert parts(window).views.views[0].plane.labels[0].startswith("kx")
    across, up = parts(window).views.views[0].plot.box.viewPixelSize()
    assert across == pytest.approx(up, rel=0.01)
    assert parts(window).views.height() > 0.3 * window.height()
    assert not action(window, "Spectrum").isEnabled()
    assert window.docks.panes["Raw image"].isHidden()
    fields = parts(window).reconstruction.fields
    assert fields["recon.mri.b0_file"].isVisible()
    assert not fields["recon.corrections.peak_filter"].isVisible()
