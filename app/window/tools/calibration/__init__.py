"""Adds the calibration dialog and the matrix browser. Both are imported when first opened."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QWidget

from app.window.widgets.basic import column
from app.window.workbench import Workbench

if TYPE_CHECKING:
    from app.window.tools.calibration.browser import MatrixBrowser
    from app.window.tools.calibration.dialog import CalibrationDialog


def install(window: Workbench) -> None:
    holder = QWidget()
    layout = column(holder)
    pane = window.add_pane("Matrix browser", holder, "centre")

    @cache
    def browser() -> "MatrixBrowser":
        from app.window.tools.calibration.browser import MatrixBrowser

        layout.addWidget(made := MatrixBrowser(window))
        return made

    @cache
    def dialog() -> "CalibrationDialog":
        from app.window.tools.calibration.dialog import CalibrationDialog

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
