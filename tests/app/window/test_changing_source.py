"""What is kept and what is dropped when the operator goes from one source to another."""

import numpy as np
import pytest

import config
from app.window.display import Arrival, Display
from app.window.presets import preset_folder
from app.window.tools.connection import ConnectionDialog
from recon.grid import Grid
from tests.support.window import choose


def test_unsaved_settings_outlast_another_preset_and_closing(open_window):
    window = open_window()
    box, kept = window.console.presets.box, preset_folder() / "Last unsaved.toml"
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
        ({"digitizer.kind": "lecroy", "digitizer.host": "127.0.0.1"}, False),
    ],
)
def test_the_simulators_roadmap_is_not_laid_over_hardware(qapp, change, stays):
    display, settings = Display(), config.load("twmpi")
    image, grid = np.arange(6.0).reshape(1, 2, 3), Grid(size=(3, 2, 1), extent_m=(0.03, 0.02, 0.01))
    display._take(Arrival(image, grid, settings, 1.0, True, False))
    display.capture_roadmap(True)
    display.capture_roadmap(False)
    display._take(Arrival(image, grid, config.change(settings, change), 2.0, True, False))
    assert (display.roadmap is not None, display.shows_roadmap) == (stays, stays)


def test_the_connection_dialog_stays_on_the_screen_as_it_grows(open_window):
    dialog = ConnectionDialog(open_window())
    dialog.present()
    bottom = dialog.screen().availableGeometry().bottom()
    dialog.move(0, bottom - dialog.frameGeometry().height())
    choose(dialog.kind, "LeCroy oscilloscope")
    assert dialog.frameGeometry().bottom() <= bottom
