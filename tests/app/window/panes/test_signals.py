"""The signal panes and the read-outs, worked as on a bench."""

import time
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtWidgets import QFileDialog

import config
from app.window.model.signal_words import line_name
from app.window.widgets.basic import is_on_screen
from app.window.widgets.tuning_readouts import TuningReadouts
from recon.core.frame import Frame
from recon.scanner import Scanner
from tests.support.scripted import ScriptedDigitizer
from tests.support.window import choose, parts, press, wait_until

pytestmark = pytest.mark.slow

BARE = Scanner(sample_rate_hz=1e6, samples=4000, receiver={"channels": 10, "volts_per_count": [1e-4]})


class Bench(ScriptedDigitizer):
    """A drive at 25 kHz, whose feedthrough can be tuned, and its third harmonic."""

    feedthrough_v = 1.0

    def read(self, timeout_s):
        time.sleep(0.02)
        self.number += 1
        turns = 2 * np.pi * 25e3 * np.arange(4000) / 1e6
        volts = self.feedthrough_v * np.cos(turns) + 0.01 * np.cos(3 * turns + np.pi / 4)
        volts = volts + np.random.default_rng(self.number).normal(0, 1e-4, BARE.frame_shape)
        return Frame(np.rint(volts * 1e4).astype(np.int16), self.number, received_s=time.perf_counter())


@pytest.mark.parametrize(
    ("drives", "hertz", "name"),
    [
        ([25e3], 25e3, "f₁"),
        ([25e3, 26e3], 78e3, "harmonic 3 of f₂"),
        ([25e3, 26e3], 77e3, "f₁ + 2f₂ (order 3)"),
        ([25e3, 26e3], 27e3, "2f₂ - f₁ (order 3)"),
        ([25e3], 60e3, ""),
        ([], 50e3, ""),
    ],
)
def test_lines_are_named(drives, hertz, name):
    assert line_name(BARE.replace(trajectory={"kind": "unknown", "frequencies_hz": drives}), hertz) == name


def test_a_bench_session_with_nothing_known_but_rate_and_length(open_window, qtbot, tmp_path):
    bench = Bench()
    window = open_window(config.Settings(scanner=BARE, digitizer=bench.settings.digitizer))
    console, readouts = parts(window), window.part(TuningReadouts)
    spectrum = console.spectrum
    press(window, "Start")
    wait_until(qtbot, lambda: spectrum.shown and "--method none" in window.banner.text())
    choose(console.method, "Signals only")
    wait_until(qtbot, lambda: is_on_screen(readouts) and "°" in readouts.tiles[-1].value)
    assert not window.banner.text()
    assert "Signals only" in console.status_line.state.text()
    assert [tile.value for tile in readouts.tiles[:2]] == ["1 V", "10.2 dB"]
    assert sum(curve.isVisible() for curve in spectrum.curves) == 10

    choose(spectrum.channel, "Channel 2")
    spectrum.point_at(75.4e3)
    assert spectrum.cursor_text.text().startswith("75 kHz · harmonic 3 of the strongest line · -40.0 dBV · 4")
    press(readouts, "Mark start")
    spectrum.reference_action.trigger()
    bench.feedthrough_v = 0.1
    spectrum.point_at(25e3)
    wait_until(qtbot, lambda: readouts.tiles[0].value == "-20.0 dB")
    wait_until(qtbot, lambda: "-20.0 dB from the reference" in spectrum.cursor_text.text())
    assert spectrum.reference_curves[1].isVisible()

    spectrum.export_action.trigger()
    dialog = window.findChild(QFileDialog)
    dialog.selectFile(str(tmp_path / "spectrum.csv"))
    dialog.accept()
    wait_until(qtbot, lambda: "Wrote" in window.banner.text())
    table = np.genfromtxt(tmp_path / "spectrum.csv", delimiter=",", names=True)
    assert table["frequency_hz"][[99, -1]].tolist() == [25e3, 500e3]
    levels = [table[f"{kind}channel_10_amplitude_v"][99] for kind in ("", "reference_")]
    assert levels == pytest.approx([0.1, 1], rel=1e-3)

    choose(spectrum.averaging, "Peak hold")
    wait_until(qtbot, lambda: "frames" in spectrum.note.text())
    bench.feedthrough_v = 0.01
    wait_until(qtbot, lambda: readouts.tiles[0].value.startswith("-40"))
    assert spectrum.shown.values[1, 99] == pytest.approx(0.1, rel=1e-3)
    choose(spectrum.quantity, "Phase")
    wait_until(qtbot, lambda: len(spectrum.curves[1].getData()[0]) < 40)
    kilohertz, degrees = spectrum.curves[1].getData()
    assert degrees[kilohertz == 75].mean() == pytest.approx(45, abs=0.2)

    for pane, end in ((spectrum, 510), (console.signal, 4)):
        pane.plot.box.scaleBy((1e6, 1e6))
        assert pane.plot.box.viewRange()[0] == pytest.approx([0, end])
        pane.plot.box.scaleBy((1e-12, 1e-12))
        assert np.ptp(pane.plot.box.viewRange()[0]) > 1e-3 * end


def test_the_image_leaves_and_returns_with_the_method(open_window, qtbot):
    window = open_window(
        config.change(ScriptedDigitizer().settings, {"recon.corrections.max_frequency_hz": 4e5})
    )
    console = parts(window)
    press(window, "Start")
    # ToneSource has 3000 counts of 20 µV in bin 544. The band's own transform must read them too.
    for span, end_hz in (("Pass band", 6e5), ("To Nyquist", 1.25e6)):
        choose(console.spectrum.span, span)
        wait_until(
            qtbot, lambda end=end_hz: (shown := console.spectrum.shown) and abs(shown.axis[-1] - end) < 600
        )
        assert console.spectrum.shown.phasors[0, 543] == pytest.approx(0.06, rel=2e-3)
    choose(console.method, "Signals only")
    wait_until(qtbot, lambda: window.snapshot is None and not is_on_screen(console.image))
    assert console.image.view.plane is None
    choose(console.method, "xspace")
    wait_until(qtbot, lambda: console.image.view.plane and is_on_screen(console.image))
    assert window.docks.panes["Tuning"].isHidden()


def test_mri_samples_of_no_stated_unit_do_not_read_in_megavolts(open_window, qtbot):
    class Stored(ScriptedDigitizer):
        def read(self, timeout_s):
            return replace(super().read(timeout_s), samples=np.full((2, 640), 3e6, np.float32))

    settings = config.load("mri-spiral", {"recon.method": "none", "scanner.receiver.volts_per_count": [1.0]})
    window = open_window(settings.replace(digitizer=Stored().settings.digitizer))
    press(window, "Single")
    signal = parts(window).signal
    wait_until(qtbot, lambda: signal.shown)
    assert signal.plot.plotItem.getAxis("left").labelText == "Signal (1e6 a.u.)"
    assert list(signal.columns()) == ["time_s", "channel_1", "channel_2"]
