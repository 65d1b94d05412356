"""The Tip pane, its marks, and serving it by OpenIGTLink from the window."""

import numpy as np
import pytest

from app.window.model.planes import Plane
from app.window.panes.tip import TipPane
from app.window.tools.igtl import IgtlDialog
from app.workflows.igtl.server import IgtlServer
from tests.support.igtl import connect, receive
from tests.support.imaging import with_points
from tests.support.window import action, parts, press, wait_until

POINT = (3.37, -2.11, 1.3)


@pytest.mark.slow
def test_the_tip_is_followed_served_saved_and_lost(open_window, qtbot, tmp_path, monkeypatch):
    monkeypatch.setattr("viewer3d.Viewer.open", lambda _: None)
    window = open_window(with_points("lissajous-3d", [(*POINT, 0.3)], {"recon.method": "deconvolution"}))
    pane, dialog, slices = window.part(TipPane), window.part(IgtlDialog), parts(window).slices
    assert not window.banner.text()
    assert not pane.isVisible()
    assert not dialog.status.isVisible()
    action(window, "Follow the tip").trigger()
    window.runner.start()
    wait_until(qtbot, lambda: pane.coordinates.text() and slices.projections.get(1) in pane.marks)
    assert pane.isVisible()
    np.testing.assert_allclose(
        [float(word) for word in pane.coordinates.text().split()[1::2]], POINT, atol=0.3
    )
    plane, mark = Plane.facing(window.snapshot.grid), pane.marks[slices.projections[1]]
    shown = [plane.coordinate(axis, slider.value()) for axis, slider in enumerate(slices.sliders)]
    np.testing.assert_allclose(shown, POINT, atol=0.45)
    np.testing.assert_allclose(np.array(mark.ring.getData())[:, 1:].mean(axis=1), POINT[::2], atol=0.3)

    action(window, "OpenIGTLink").trigger()
    with IgtlServer(0) as other:
        dialog.port.setValue(other.port)
        press(dialog, "Serve")
        assert "Choose a free port" in dialog.outcome.text()
    press(dialog, "Serve")
    with connect(dialog.port.value()) as link:
        assert np.linalg.norm(receive(link, "tip").matrix[:3, 3] - POINT) < 0.3
        wait_until(qtbot, lambda: dialog.status.text() == "IGTL: 1 client")
    action(window, "Follow the tip").trigger()
    assert pane.is_tracking
    press(dialog, "Stop serving")
    assert not dialog.status.isVisible()

    wait_until(qtbot, lambda: pane.coordinates.text())
    pane.save(tmp_path / "track.csv")
    wait_until(qtbot, (tmp_path / "track.csv").exists)
    track = np.genfromtxt(tmp_path / "track.csv", delimiter=",", skip_header=1, encoding="utf-8-sig")
    np.testing.assert_allclose(np.nanmean(track[:, 2:5], axis=0), POINT, atol=0.3)

    window.change({"simulator.points": [[0, 0, 0, 0]]})
    window.runner.start()
    wait_until(qtbot, lambda: pane.state.text() == "Tip lost" and mark.lost.isVisible())
    assert not pane.coordinates.text()
    assert not mark.ring.isVisible()
    action(window, "Follow the tip").trigger()
    assert not pane.isVisible()
    assert not mark.lost.isVisible()
