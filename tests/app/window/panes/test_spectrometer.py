"""The Spectrometer pane, worked as a user would."""

import csv

import pytest

import config
from app.window.panes.spectrometer.pane import SpectrometerPane
from app.window.widgets.basic import is_on_screen
from tests.support.spectrometer import DIAMETER_M, DRIVE_COIL, NI, small, true_harmonics
from tests.support.window import enter, press, wait_until

pytestmark = pytest.mark.slow


def measure(qtbot, window, pane):
    window.runner.connect()
    window.runner.empty_bore(True)
    window.runner.take_background(4)
    wait_until(qtbot, lambda: window.runner.background)
    window.runner.empty_bore(False)
    window.runner.start(8)
    # The last measurement may still be on the screen, with the same count.
    wait_until(qtbot, lambda: window.runner.wait(0))
    pane.draw()
    wait_until(qtbot, lambda: pane.figures.text().startswith("8 frames"))


def test_a_sample_is_measured_fitted_kept_compared_and_exported(qtbot, open_window, tmp_path):
    window = open_window(small(NI, {"digitizer.drive_coils": [DRIVE_COIL]}))
    pane = window.part(SpectrometerPane)
    wait_until(qtbot, lambda: is_on_screen(pane) and is_on_screen(pane.table))
    assert (window.width(), window.height()) == (1366, 768)
    measure(qtbot, window, pane)
    assert float(pane.table.item(2, 0).text()) == pytest.approx(abs(true_harmonics()[2]), rel=0.005)
    assert "mm at 2 T/m" in pane.figures.text()
    assert not pane.notes.text() + window.banner.text()

    press(pane, "Fit")
    wait_until(qtbot, lambda: pane.fitting.fit)
    assert pane.fitting.fit.particles.diameter_m == pytest.approx(DIAMETER_M, rel=0.005)
    assert "[scanner.particles]" in pane.fitting.outcome.text()

    press(pane, "Reference")
    enter(pane.reference.iron, "fifty")
    press(pane.reference, "Use this sample")
    assert "no number" in pane.reference.outcome.text()
    enter(pane.reference.iron, "50")
    press(pane.reference, "Use this sample")
    wait_until(qtbot, lambda: "iron 50 µg" in pane.figures.text())

    enter(pane.name, "<b>known")
    press(pane, "Keep")
    window.change({"simulator.amount": 0.5})
    measure(qtbot, window, pane)
    wait_until(qtbot, lambda: "&lt;b&gt;known" in pane.legend.text())
    # Both directions of the overlay, the newest frame and the mean.
    wait_until(qtbot, lambda: len(pane.charts.loop.shown) == 6)
    pane.export(tmp_path / "out.csv")
    with (tmp_path / "out-summary.csv").open(encoding="utf-8") as file:
        iron_kg = {row["sample"]: float(row["iron_kg"]) for row in csv.DictReader(file)}
    assert iron_kg == pytest.approx({"<b>known": 50e-9, "Sample 2": 25e-9}, rel=0.005)

    press(pane, "Clear")
    press(pane, "Series")
    enter(pane.series.amplitudes, "10:20:2")
    press(pane.series, "Measure amplitudes")
    wait_until(qtbot, lambda: not window.activity)
    assert [kept[0].name for kept in pane.overlays] == ["10 mT", "20 mT"], pane.series.outcome.text()

    window.switch(config.load("lissajous-2d", {"recon.method": "none"}))
    wait_until(qtbot, lambda: not is_on_screen(pane))
