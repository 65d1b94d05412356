"""The general entries that end the menus: screenshot, quit, layout and help."""

from functools import partial
from importlib.metadata import version
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QWidget

from app.window.panes.image import ImagePane
from app.window.widgets.banner import log_path
from app.window.widgets.fields import ask_for_output
from app.window.workbench import Workbench
from recon.core.errors import InputError
from recon.files.outputs import atomic_output

ORDER = 90


def save_screenshot(window: QWidget, path: Path) -> None:
    with atomic_output(path) as unfinished:
        if not window.grab().save(str(unfinished), path.suffix.lstrip(".") or "png"):
            raise InputError(
                f"{path} could not be written. Use a name that ends in .png, on a disk with room."
            )


def install(window: Workbench) -> None:
    def ask_for_screenshot() -> None:
        save = partial(window.attempt, save_screenshot, window)
        ask_for_output(window, "Save screenshot", save, Path.cwd() / "fieldfree.png", "Pictures (*.png)")

    def toggle_full_screen() -> None:
        window.setWindowState(window.windowState() ^ Qt.WindowState.WindowFullScreen)

    def show_about() -> None:
        where = f"Presets, the layout and the log are in {log_path().parent}."
        window.banner.inform(f"fieldfree {version('fieldfree')}. {where}")

    image, add = window.part(ImagePane), window.add_action
    for name in ("File", "View"):
        window.menus[name].addSeparator()
    add("File", "Save screenshot…", ask_for_screenshot, "Ctrl+P")
    add("File", "Quit", window.close, "Ctrl+Q")
    add("View", "Fit and lock the levels", image.fit_button.click, "Ctrl+L")
    add("View", "Begin or end the roadmap's capture", image.capture_button.click, "F8")
    add("View", "Show or hide the roadmap", image.roadmap_button.click, "F9")
    window.menus["View"].addSeparator()
    add("View", "Full screen", toggle_full_screen, "F11")
    add("View", "Reset layout", window.docks.reset)
    add("Help", "Open the log", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(log_path())))
    add("Help", "About", show_about)
