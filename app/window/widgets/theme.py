"""The look of the window: dark, so that the image is the brightest thing in the room."""

from pathlib import Path

import pyqtgraph as pg
from PySide6.QtGui import QColor, QFont, QPalette
from PySide6.QtWidgets import QApplication

WINDOW, PANEL, FIELD, PLOT, LINE = "#1b2027", "#262d37", "#12161b", "#0d1014", "#3a4452"
TEXT, MUTED, DISABLED = "#e2e7ee", "#9aa6b6", "#626d7c"
BLUE, GREEN, AMBER, RED, VIOLET = "#4cb4f5", "#45cf8a", "#f5b942", "#f0605d", "#b595f7"
SERIES = (BLUE, AMBER, GREEN, VIOLET, RED, "#5fdcd5", "#f08fc4", "#c3d155")

_ICONS = (Path(__file__).parent / "icons").as_posix()
_STYLE = f"""
QMainWindow::separator {{ background: {WINDOW}; width: 5px; height: 5px; }}
QMainWindow::separator:hover {{ background: {LINE}; }}
QDockWidget::title {{ background: {PANEL}; padding: 3px 8px; }}
QDockWidget {{ titlebar-close-icon: url("{_ICONS}/close.svg"); }}
QDockWidget {{ titlebar-normal-icon: url("{_ICONS}/float.svg"); }}
QListWidget::item {{ padding: 2px; }}
QToolBar {{ border: none; spacing: 6px; padding: 3px 6px; }}
QToolBar::separator {{ background: {LINE}; width: 1px; margin: 4px 3px; }}
QToolButton {{ background: {PANEL}; border: 1px solid {LINE}; border-radius: 4px; padding: 3px 7px; }}
QToolButton:hover {{ border-color: {MUTED}; }}
QToolButton:checked, QToolButton:pressed {{ background: #24506e; border-color: {BLUE}; }}
QToolButton:disabled {{ color: {DISABLED}; border-color: {PANEL}; }}
QFileDialog QToolButton {{ background: {MUTED}; }}
QToolBar#transport > QToolButton {{ min-height: 32px; }}
QToolBar#transport > QToolButton#qt_toolbar_ext_button {{ padding: 0; }}
QToolButton[large="true"] {{ font-size: 16px; font-weight: bold; min-width: 84px; }}
QToolButton#start {{ background: #1d7a4c; border-color: {GREEN}; }}
QToolButton#start[running="true"] {{ background: #16352a; color: {GREEN}; }}
QToolButton#stop {{ background: #9c2f2e; border-color: {RED}; }}
QToolButton#start:pressed, QToolButton#stop:pressed {{ background: {LINE}; }}
QTabBar::tab {{ background: {WINDOW}; color: {MUTED}; padding: 3px 8px; border-top: 2px solid {WINDOW}; }}
QTabBar::tab:selected {{ background: {PANEL}; color: {TEXT}; border-top-color: {BLUE}; }}
QLineEdit {{ background: {FIELD}; border: 1px solid {LINE}; border-radius: 3px; padding: 2px 3px; }}
QLineEdit:focus {{ border-color: {BLUE}; }}
QLineEdit:disabled {{ background: {WINDOW}; border-color: {PANEL}; }}
QLineEdit[wrong="true"] {{ border-color: {RED}; background: #3a1a1b; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {DISABLED}; border-radius: 2px; background: {FIELD}; }}
QLabel[role="heading"] {{ color: {BLUE}; font-weight: bold; padding-top: 5px; }}
QLabel[role="note"] {{ color: {MUTED}; }}
QLabel[role="problem"] {{ color: {RED}; }}
QStatusBar {{ background: {PANEL}; }}
QStatusBar::item {{ border: none; }}
QToolTip {{ background: {PANEL}; color: {TEXT}; border: 1px solid {LINE}; padding: 4px; }}
"""


def small_font() -> QFont:
    font = QApplication.font()
    font.setPointSizeF(8)
    return font


def apply_theme() -> None:
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    if application.styleSheet() == _STYLE:
        return
    application.setStyle("Fusion")
    font = application.font()
    font.setPointSizeF(9)
    application.setFont(font)
    palette, role = QPalette(QColor(PANEL), QColor(WINDOW)), QPalette.ColorRole
    colours = {
        role.Base: FIELD, role.AlternateBase: WINDOW, role.Highlight: "#2f7db3",
        role.HighlightedText: "white", role.PlaceholderText: DISABLED, role.Link: BLUE,
    }  # fmt: skip
    for part, colour in colours.items():
        palette.setColor(part, QColor(colour))
    for part in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(part, QColor(TEXT))
        palette.setColor(QPalette.ColorGroup.Disabled, part, QColor(DISABLED))
    application.setPalette(palette)
    application.setStyleSheet(_STYLE)
    pg.setConfigOptions(background=PLOT, foreground=MUTED, imageAxisOrder="row-major")
