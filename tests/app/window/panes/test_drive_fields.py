import cmath
from dataclasses import replace

import numpy as np
import pytest

from app.window.panes.drive_fields import DriveFieldsPane
from app.window.widgets import theme
from recon.core.frame import DriveReading
from tests.support.benches import loop_settings
from tests.support.scripted import ScriptedDigitizer
from tests.support.window import wait_until

# The phase of x lies across the cut at 180 degrees, y is 10 % weak, and z has no sense coil.
TARGETS_T = np.diag([cmath.rect(0.012, np.radians(179.9)), 0.009, 0.004j])
OBSERVED_T = np.diag([cmath.rect(0.012012, np.radians(-179.9)), 0.0081, 0])
OBSERVED_T[0, 1], OBSERVED_T[:, 2] = 0.00018, np.nan
READING = DriveReading(("x", "y", "z"), TARGETS_T, OBSERVED_T[None], np.diag([0.5, -1.25j, 0.04]), 6)


@pytest.mark.slow
def test_it_shows_target_measured_and_volts_until_the_source_changes(open_window, qtbot):
    digitizer = ScriptedDigitizer()
    read = digitizer.read
    digitizer.read = lambda timeout_s: replace(read(timeout_s), drive=READING)
    window = open_window(digitizer.settings)
    pane, dock = window.findChild(DriveFieldsPane), window.docks.panes["Fields"]
    assert not dock.isVisible()
    window.runner.start()
    wait_until(qtbot, dock.isVisible)
    window.docks.bring_forward(dock)
    wait_until(qtbot, pane.table.rowCount)
    assert [[pane.table.item(row, column).text() for column in range(4)] for row in range(3)] == [
        ["12 mT\n179.9°", "12.01 mT\n-179.9°", "+0.10 %\n+0.20°", "500 mV\n0.0°"],
        ["9 mT\n0.0°", "8.1 mT\n0.0°", "-10.00 %\n+0.00°", "1.25 V\n-90.0°"],
        ["4 mT\n90.0°", "no sense\ncoil", "", "40 mV\n0.0°"],
    ]
    assert [pane.table.item(row, 2).foreground().color().name() for row in (0, 1)] == [
        theme.GREEN,
        theme.AMBER,
    ]
    assert pane.note.text() == "Regulated in 6 bursts. Cross-coupling up to 2.00 %."
    window.runner.stop()
    wait_until(qtbot, lambda: "last frame" in pane.note.text())
    window.switch(loop_settings())
    wait_until(qtbot, lambda: not dock.isVisible())
    assert not window.banner.text()
