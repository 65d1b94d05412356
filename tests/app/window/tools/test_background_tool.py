import pytest
from PySide6.QtWidgets import QLabel

from app.window.tools import background
from recon.files import write_measurement
from scanner_drivers.simulation.source import create_source
from tests.support.recordings import small_settings
from tests.support.window import action, press, wait_until


def test_an_age_is_given_in_a_fitting_unit():
    ages = [background.age_text(age_s) for age_s in (0.4, 119, 200, 7300, 300_000)]
    assert ages == ["0 s", "119 s", "3 min", "2 h", "3 d"]


@pytest.mark.slow
def test_loading_shows_the_age_and_a_sample_draws_a_warning_with_undo(
    open_window, qtbot, tmp_path, monkeypatch
):
    settings = small_settings()
    source, window = create_source(settings.scanner, settings.simulator), open_window(settings)
    age = window.findChild(QLabel, "background age")
    assert not age.isVisible()
    assert not action(window, "Undo background").isEnabled()

    def load(name, empty):
        source.empty, path = empty, tmp_path / name
        write_measurement(path, settings.scanner, [source.render(number) for number in range(3)])
        monkeypatch.setattr(background, "ask_for_files", lambda _, title, chosen, start: chosen([path]))
        action(window, "Load background").trigger()

    load("empty.mdf", True)
    wait_until(qtbot, lambda: "empty.mdf" in window.banner.text())
    assert age.isVisible()
    assert age.text().endswith(" s old")
    load("mouse.mdf", False)
    wait_until(qtbot, lambda: "looks like a sample" in window.banner.text())
    press(window.banner, "Undo")
    assert window.runner.background.path.name == "empty.mdf"
    assert "empty.mdf" in window.banner.text()
    action(window, "Undo background").trigger()
    assert window.runner.background is None
    assert not age.isVisible()
