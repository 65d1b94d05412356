"""The Spectrometer and Harmonics panes, which take the image's place for a scanner without a gradient."""

from PySide6.QtWidgets import QWidget

from app.window.widgets.basic import column
from app.window.workbench import Workbench
from app.workflows.spectrometer import is_spectrometry

ORDER = 40


def install(window: Workbench) -> None:
    """Add the panes. They are filled when first needed, so that an imaging scanner starts no slower."""
    plots, table = QWidget(), QWidget()

    def has_content() -> bool:
        is_wanted = is_spectrometry(window.runner.settings)
        if is_wanted and plots.layout() is None:
            from app.window.panes.spectrometer.pane import SpectrometerPane

            pane = SpectrometerPane(window)
            column(plots, pane)
            column(table, pane.table)
        return is_wanted

    window.add_pane("Spectrometer", plots, "centre", visible=True, has_content=has_content, to_front=True)
    window.add_pane("Harmonics", table, "right", visible=True, has_content=has_content, to_front=True)
