"""The ways to the calibration dialog and to the matrix browser."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QVBoxLayout, QWidget

if TYPE_CHECKING:
    from app.window.calibration.browser import MatrixBrowser
    from app.window.calibration.dialog import CalibrationDialog
    from app.window.main_window import MainWindow


def install(window: "MainWindow") -> None:
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    pane = window.add_pane("Matrix browser", holder, "centre")

    @cache
    def browser() -> "MatrixBrowser":
        from app.window.calibration.browser import MatrixBrowser

        layout.addWidget(made := MatrixBrowser(window))
        return made

    @cache
    def dialog() -> "CalibrationDialog":
        from app.window.calibration.dialog import CalibrationDialog

        return CalibrationDialog(window, browse)

    def browse(path: Path | None = None) -> None:
        if path:
            browser().load(path)
        window.docks.bring_forward(pane)

    pane.visibilityChanged.connect(lambda visible: visible and browser())
    window.add_action(
        "Tools",
        "Calibrate…",
        lambda: dialog().present(),
        explanation="Plan, measure and recover a system matrix",
    )
    window.add_action("Tools", "Browse a matrix", browse, explanation="Look at a system matrix's components")
