"""The Drift pane, and the banner's warning."""

import numpy as np
import pytest

from app.window.panes.drift import DriftPane
from app.window.tools.align.dialog import AlignDialog
from tests.support.window import press, wait_until


@pytest.mark.slow
def test_drift_is_plotted_and_warned_of_until_it_is_tracked(open_window, qtbot):
    rate_rad_per_s = 0.15
    window = open_window(
        "lissajous-2d",
        {
            "recon.method": "xspace",
            "simulator.phantom": "points",
            "simulator.phase_drift_rad_per_s": rate_rad_per_s,
        },
    )
    pane = window.part(DriftPane)
    window.docks.bring_forward(window.docks.panes["Drift"])
    assert not window.banner.text()
    window.runner.start()
    wait_until(qtbot, lambda: "has drifted" in window.banner.text() and len(pane.curves[1].getData()[0]) > 4)
    for curve in pane.curves[:2]:
        slope, _ = np.polyfit(*curve.getData(), 1)
        assert slope == pytest.approx(np.degrees(rate_rad_per_s), rel=0.3)
    assert pane.note.text() == "Since the background; not corrected."

    press(window.banner, "Track phases")
    wait_until(qtbot, lambda: pane.note.text() == "Since the background; corrected.")
    assert pane.track.isChecked()
    assert not window.banner.text()


@pytest.mark.slow
def test_the_practice_scanner_leads_to_the_guide(open_window, qtbot):
    window = open_window("first-light")
    window.runner.start()
    wait_until(qtbot, window.banner.text)
    assert window.banner.text().startswith("This scanner is not aligned yet: choose Scanner > Align.")
    press(window.banner, "Align")
    assert window.findChild(AlignDialog).isVisible()
