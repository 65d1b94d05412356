"""Opens the 3D viewer for volumes, feeds it, and tells when it fails."""

import numpy as np
from PySide6.QtCore import QObject, Signal

from app.window.model.planes import is_volume
from app.window.workbench import Workbench
from viewer3d import Viewer

ORDER = 15


class ViewerLink(QObject):
    _stop_pressed = Signal()

    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window, self._display = window, window.display
        self.viewer = Viewer(on_stop=self._stop)
        self._stop_pressed.connect(window.stop)
        self._sent: object = None
        self._reason = self._caption = ""
        self.action = window.add_action(
            "View", "3D view", self._open, "Ctrl+3", "Show volumes in a window of their own", toolbar=True
        )
        self.action.setEnabled(False)
        window.every(0.04, self._feed)
        window.display.cleared.connect(self._blank)
        window.ticked.connect(self._watch)
        window.closing.connect(self.viewer.close)

    def _stop(self) -> None:
        """Handle Stop from the viewer. This runs on another thread, so it works while the window is busy."""
        self._window.runner.stop()
        self._stop_pressed.emit()

    def _open(self) -> None:
        self._reason = ""
        self._window.banner.clear("viewer")
        self.viewer.open()

    def _blank(self) -> None:
        """Show an empty volume. Closing the viewer instead would cost seconds and lose its view."""
        if self._sent is not None:
            self._sent, origin = None, self._window.runner.status.origin
            self.viewer.show(np.zeros((2, 2, 2), np.float32), caption=f"{origin.upper()} · No image yet")

    def _feed(self) -> None:
        snapshot, layers = self._display.snapshot, self._display.layers
        if snapshot is None or layers is None:
            return
        status, grid, had_volumes = self._window.runner.status, snapshot.grid, self.action.isEnabled()
        caption = status.drive_warning or self._window.staleness or f"Frame {snapshot.frame.number}"
        if is_volume(grid) and (layers is not self._sent or caption != self._caption):
            self._sent, self._caption = layers, caption
            volume = layers[0] if len(layers) == 1 else layers.sum(axis=0)
            self.viewer.show(volume, grid.extent_m, grid.center_m, f"{status.origin.upper()} · {caption}")
        if is_volume(grid) != had_volumes:
            self.action.setEnabled(not had_volumes)
            if had_volumes:
                self.viewer.close()
            else:
                self._open()

    def _watch(self) -> None:
        if (reason := self.viewer.status.reason) != self._reason:
            self._reason = reason
            self._window.banner.clear("viewer")
            if reason:
                self._window.banner.warn(
                    f"{reason} Imaging and the slices go on.", "viewer", ("Open again", self._open)
                )


def install(window: Workbench) -> None:
    ViewerLink(window)
    window.menus["View"].addSeparator()
