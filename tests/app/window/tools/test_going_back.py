"""Changes of the scanner that are refused, or that outdate its alignment."""

import pytest

from tests.support.window import press, wait_until

pytestmark = pytest.mark.slow

UNKNOWN = {"scanner.trajectory": {"kind": "unknown"}}


@pytest.fixture
def window(open_window, qtbot):
    window = open_window("lissajous-2d", {"recon.method": "xspace"})
    wait_until(qtbot, lambda: not window.runner.status.progress)
    window.refresh()
    return window


def test_a_refused_scanner_is_taken_back(window, qtbot):
    before = window.runner.settings
    assert window.change(UNKNOWN)
    wait_until(qtbot, lambda: window.runner.settings is before and not window.runner.status.progress)
    window.refresh()
    assert "'unknown'" in window.banner.text()
    assert window.banner.text().endswith("The earlier settings stay in force.")


def test_a_new_digitizer_stays_until_the_user_goes_back(window, qtbot):
    before = window.runner.settings
    assert window.change(UNKNOWN | {"digitizer": {"kind": "zmq", "host": "127.0.0.1", "port": 5555}})
    wait_until(qtbot, lambda: window.banner.action_button.isVisible() and window.runner.status.refusal)
    window.refresh()
    assert window.runner.settings.digitizer.kind == "zmq"
    press(window.banner, "Go back")
    assert window.runner.settings is before


def test_other_drive_frequencies_outdate_an_alignment(window):
    window.change({"scanner.alignment.phases_rad": [0.1, 0.2]})
    assert not window.banner.text()
    window.change({"scanner.trajectory.dividers": [96, 102]})
    assert "Align again" in window.banner.text()
    window.change({"scanner.trajectory.dividers": [102, 96]})
    assert not window.banner.text()
