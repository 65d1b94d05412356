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

    docks = (
        window.add_pane("Spectrometer", plots, "centre", visible=True, has_content=has_content),
        window.add_pane("Harmonics", table, "right", visible=True, has_content=has_content, to_front=True),
    )
    is_in_front = False

    def arrange() -> None:
        """Raise the panes, which is only possible once the window has its layout."""
        nonlocal is_in_front
        if window.isVisible() and is_in_front != is_spectrometry(window.runner.settings):
            is_in_front = not is_in_front
            for dock in docks if is_in_front else ():
                window.docks.bring_forward(dock)

    window.ticked.connect(arrange)
