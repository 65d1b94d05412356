import numpy as np
import pytest

from app.loop import Phase
from app.window.panes.temperatures import TemperaturePane
from tests.support.benches import loop_settings
from tests.support.boxes import SENSORS, Boxes
from tests.support.scripted import ScriptedDigitizer
from tests.support.window import wait_until


@pytest.mark.slow
def test_it_follows_a_coil_through_overheating_and_cooling(open_window, qtbot):
    with Boxes() as boxes:
        thermometer = boxes.settings().thermometers[0]
        marked_up = thermometer.replace(sensors=[SENSORS[0] | {"name": "<b>x</b> coil"}, SENSORS[1]])
        window = open_window(
            ScriptedDigitizer().settings.replace(interlock=boxes.settings(thermometers=[marked_up]))
        )
        pane, dock = window.findChild(TemperaturePane), window.docks.panes["Temperatures"]
        assert not dock.isVisible()

        def shows(*texts):
            wait_until(qtbot, lambda: [reading.text() for reading in pane.readings] == list(texts))

        window.runner.start()
        wait_until(qtbot, dock.isVisible)
        window.docks.bring_forward(dock)
        shows("25.0 °C", "30.5 °C")
        boxes.celsius = [61.0, 41.0]
        shows("61.0 °C, too hot", "41.0 °C, warm")
        wait_until(qtbot, lambda: window.runner.status.phase is Phase.FAULT)
        wait_until(qtbot, lambda: "over its limit of 60 °C" in window.banner.text())
        wait_until(qtbot, lambda: 61 in pane.curves[0].yData)
        boxes.celsius = [40.0, np.nan]
        shows("40.0 °C", "no reading")
        window.runner.disconnect()
        shows("not connected", "not connected")
        window.switch(loop_settings())
        wait_until(qtbot, lambda: not dock.isVisible())
