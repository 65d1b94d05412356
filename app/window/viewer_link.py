"""Opens the 3D viewer for volumes, feeds it, and tells when it fails."""

from time import perf_counter
from typing import TYPE_CHECKING

from app.window.display import Display
from app.window.panes.stale_mark import staleness
from app.window.planes import is_volume
from viewer3d import Viewer

if TYPE_CHECKING:
    from app.window.main_window import MainWindow


class ViewerLink:
    def __init__(self, window: "MainWindow", display: Display) -> None:
        self._window, self._display = window, display
        self.viewer = Viewer()
        self._sent: object = None
        self._reason = self._caption = ""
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
        if snapshot is None or layers is None:
            return
        status, grid, had_volumes = self._window.runner.status, snapshot.grid, self.action.isEnabled()
        caption = staleness(status, snapshot, perf_counter()) or f"Frame {snapshot.frame.number}"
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
