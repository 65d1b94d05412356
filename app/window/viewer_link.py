"""Opens the 3D viewer for volumes, feeds it, and tells when it fails."""

from typing import TYPE_CHECKING

from app.window.display import Display
from app.window.planes import is_volume
from viewer3d import Viewer

if TYPE_CHECKING:
    from app.window.main_window import MainWindow


class ViewerLink:
    def __init__(self, window: "MainWindow", display: Display) -> None:
        self._window, self._display = window, display
        self.viewer = Viewer()
        self._sent: object = None
        self._reason = ""
        self.action = window.add_action(
            "View", "3D view", self._open, "Ctrl+3", "Show volumes in a window of their own", toolbar=True
        )
        self.action.setEnabled(False)
        window.every(0.04, self._feed)
        window.ticked.connect(self._watch)
        window.closing.connect(self.viewer.close)

    def _open(self) -> None:
        self._reason = ""
        self._window.banner.clear("viewer")
        self.viewer.open()

    def _feed(self) -> None:
        snapshot, layers = self._display.snapshot, self._display.layers
        if snapshot is None or layers is None or layers is self._sent:
            return
        self._sent, grid, had_volumes = layers, snapshot.grid, self.action.isEnabled()
        if is_volume(grid):
            volume = layers[0] if len(layers) == 1 else layers.sum(axis=0)
            caption = f"{self._window.runner.status.origin.value.capitalize()}, frame {snapshot.frame.number}"
            self.viewer.show(volume, grid.extent_m, grid.center_m, caption)
        if is_volume(grid) != had_volumes:
            self.action.setEnabled(not had_volumes)
            self.viewer.close() if had_volumes else self._open()

    def _watch(self) -> None:
        if (reason := self.viewer.status.reason) != self._reason:
            self._reason = reason
            self._window.banner.clear("viewer")
            if reason:
                self._window.banner.warn(
                    f"{reason} Imaging and the slices go on.", "viewer", ("Open again", self._open)
                )
