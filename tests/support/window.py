"""Opens the real window, and works its controls. tests/app/window/conftest.py offers the fixture."""

import gc
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QCoreApplication, QEvent, Qt
from PySide6.QtGui import QAction
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QComboBox

import config
from app.loop import Runner
from app.window.panes.reconstruction import ReconstructionForm
from app.window.shell.main_window import MainWindow
from app.window.tools.all_settings import AllSettings
from app.window.tools.badge import SourceBadge
from app.window.tools.drive import DriveIndicator
from app.window.tools.presets import Presets
from app.window.tools.status_line import StatusLine
from app.window.tools.transport import Transport
from app.window.tools.viewer_link import ViewerLink

PATIENCE_MS = 180_000


@pytest.fixture
def open_window(qtbot, tmp_path, monkeypatch):
    """open_window(preset or Settings, *overrides, replay=None, size=...) gives a window that is not imaging.

    Each test has a home folder of its own. The windows and their runners are closed afterwards.
    """
    monkeypatch.setenv("FIELDFREE_HOME", str(tmp_path / "home"))
    windows = []

    def opened(source="twmpi", *overrides, replay=None, size=(1366, 768), frames=None):
        named = not isinstance(source, config.Settings)
        settings = config.load(source, *overrides) if named else source
        window = MainWindow(Runner(settings, replay, views=True), str(source) if named else None, frames)
        windows.append(window)
        if size:
            window.resize(*size)
        with qtbot.waitExposed(window, timeout=PATIENCE_MS):
            window.show()
        window.activateWindow()
        return window

    yield opened
    while windows:
        windows[-1].force_close()
        windows.pop().deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    # Here, and not on whichever thread of a later test happens to set off a collection.
    gc.collect()


def wait_until(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


def action(window, text):
    """The menu entry with that text, without its ampersand and dots."""
    (found,) = (one for one in window.findChildren(QAction) if one.iconText().rstrip("…") == text)
    return found


def press(parent, text):
    """Click the visible button with that text."""
    buttons = parent.findChildren(QAbstractButton)
    (found,) = (one for one in buttons if one.text().replace("&", "").rstrip("…") == text and one.isVisible())
    spot = found.rect().center()
    spot.setX(min(spot.x(), 10))  # A check box is only sensitive at its left.
    QTest.mouseClick(found, Qt.MouseButton.LeftButton, pos=spot)


def enter(field, text):
    """Type over what a field holds, and press Enter."""
    field.selectAll()
    QTest.keyClick(field, Qt.Key.Key_Delete)
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)


def choose(box, text):
    """Pick an entry of a combo box, as the user would."""
    index = box.findText(text)
    assert index >= 0, f"{text} is not among {[box.itemText(n) for n in range(box.count())]}"
    box.setCurrentIndex(index)
    box.activated.emit(index)


def parts(window):
    """The window's standard panes and tools, by short names."""
    titles = {
        "image": "Image",
        "slices": "Slices",
        "rivals": "Side by side",
        "views": "Views",
        "raw_image": "Raw image",
        "singular_values": "Singular values",
        "signal": "Time signal",
        "spectrum": "Spectrum",
        "levels": "Levels",
        "latency": "Latency",
        "profile": "Profile",
        "region": "Region",
        "scanner": "Scanner",
    }
    kinds = {
        "reconstruction": ReconstructionForm,
        "transport": Transport,
        "drive": DriveIndicator,
        "badge": SourceBadge,
        "presets": Presets,
        "status_line": StatusLine,
        "viewer_link": ViewerLink,
        "all_settings": AllSettings,
    }
    return SimpleNamespace(
        **{name: window.docks.panes[title].widget() for name, title in titles.items()},
        **{name: window.findChild(kind) for name, kind in kinds.items()},
        method=window.findChild(QComboBox, "method"),
    )
