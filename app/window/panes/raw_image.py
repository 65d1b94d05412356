"""The gridded signal, with the path that it was measured along."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QGraphicsItem, QWidget

from app.window.fields import SwitchField
from app.window.image_view import ImageView
from app.window.planes import is_volume
from app.window.plots import plot_page
from app.window.widgets import row

if TYPE_CHECKING:
    from app.loop.previews import Preview


class RawImagePane(QWidget):
    def __init__(self, preview: Callable[[], "Preview | None"]) -> None:
        super().__init__()
        self._preview = preview
        self._drawn: Preview | None = None
        self._path: object = None
        self.view, self.shows_path = ImageView(), SwitchField("Trajectory")
        self.path = self.view.plot.add_curve("#9fd8ff1c")
        # Thousands of lines that never change.
        self.path.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self.shows_path.setChecked(True)
        self.shows_path.toggled.connect(self.path.setVisible)
        plot_page(self, row(self.shows_path, None), self.view)

    def clear(self) -> None:
        self._drawn = self._path = None
        self.view.clear()
        self.path.clear()

    def draw(self) -> bool:
        preview = self._preview()
        if preview is None or preview is self._drawn:
            return False
        self._drawn, raw = preview, preview.raw_image
        if raw is None:
            self.view.clear("No raw image: the path is not known.")
        else:
            turns = preview.snapshot.settings.scanner.trajectory.steps > 1
            caption = "The newest slice, in its own axes" * turns or "Maximum along z" * is_volume(raw.grid)
            self.view.show_image(raw.image, raw.grid, caption=caption, axis_labels=raw.axis_labels)
        if preview.path_m is not self._path:
            self._path, plane = preview.path_m, self.view.plane
            if preview.path_m is None or plane is None:
                self.path.clear()
            else:
                self.path.setData(*(1e3 * preview.path_m[:, axis] for axis in plane.axes))
        return True
