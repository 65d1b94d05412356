"""The base of the panes that show the final image."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from app.loop import Snapshot
from app.window.model.display import Display
from app.window.widgets.basic import is_on_screen


class LivePane(QWidget):
    """Draws each new image at once while it is on the screen, and catches up after it was covered."""

    painted = Signal(object)
    """With the `Snapshot` that has reached the screen."""

    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display = display
        self._drawn: Snapshot | None = None
        display.changed.connect(self._draw_if_seen)
        display.cleared.connect(self._clear)

    def draw(self) -> None:
        """Draw the display's image, and keep its snapshot in `_drawn`."""
        raise NotImplementedError

    def catch_up(self) -> bool:
        """Draw if an image came while the pane was covered. Return whether one did."""
        is_behind = self._drawn is not self._display.snapshot
        if is_behind:
            self.draw()
        return is_behind

    def _draw_if_seen(self) -> None:
        self._drawn = None
        if is_on_screen(self):
            self.draw()

    def _report_paint(self) -> None:
        if self._drawn:
            self.painted.emit(self._drawn)

    def _clear(self) -> None:
        self._drawn = None
