"""The choices that the window remembers between runs."""

from PySide6.QtCore import QSettings

from app.workflows.folders import home_folder


def stored_state() -> QSettings:
    return QSettings(str(home_folder() / "window.ini"), QSettings.Format.IniFormat)
