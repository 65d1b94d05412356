import numpy as np
import pytest

import config
from app.window.panes.receive_chain import ReceiveChainPane
from tests.support.window import wait_until


@pytest.mark.slow
def test_it_plots_the_chain_in_force_and_what_the_guard_takes(open_window, qtbot, tmp_path):
    # A tenth of the guard up to 200 kHz on the second channel, of which a hundredth is then kept.
    rows = "0,0,10,-60,0\n200,0,10,-60,0\n201,0,10,0,0\n1250,0,10,0,0\n"
    (path := tmp_path / "chain.csv").write_text(f"f (kHz),x dB,x deg,y dB,y deg\n{rows}")
    receiver = {"chain_files": [path], "high_pass_hz": 0, "resonance_hz": 0}
    settings = config.load("lissajous-2d", {f"scanner.receiver.{key}": v for key, v in receiver.items()})
    window = open_window(settings)
    pane = window.findChild(ReceiveChainPane)
    window.docks.bring_forward(window.docks.panes["Receive chain"])
    wait_until(qtbot, lambda: "35.23 to 199.1 kHz on channel 2" in pane.note.text())

    def at_150_khz(channel):
        return [np.interp(150, curve.xData, curve.yData) for curve in pane.curves[channel]]

    assert at_150_khz(0) == pytest.approx([0, 10, 100], abs=1e-6)
    assert at_150_khz(1) == pytest.approx([-60, 0, 1], abs=1e-6)
    assert window.change({"recon.corrections.chain_guard": 1e-4})
    wait_until(qtbot, lambda: "weakens none" in pane.note.text())
    assert at_150_khz(1)[2] == pytest.approx(100)
    assert window.change({"recon.corrections.receive_chain": False})
    wait_until(qtbot, lambda: "not divided" in pane.note.text() and not pane.curves)
