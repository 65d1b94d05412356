"""The gridded signal, with the path that it was measured along."""

from PySide6.QtWidgets import QGraphicsItem, QWidget

from app.window.model.feed import PreviewSource
from app.window.model.planes import is_volume
from app.window.widgets.basic import column, is_on_screen, row
from app.window.widgets.fields import SwitchField
from app.window.widgets.image_view import ImageView
from app.window.workbench import Workbench
from recon.scanner.trajectory import PointTrajectory

ORDER = 25


class RawImagePane(QWidget):
    def __init__(self, preview: PreviewSource) -> None:
        super().__init__()
        self._preview = preview
        self._drawn: object = None
        self._path: object = None
        self.view, self.shows_path = ImageView(), SwitchField("Trajectory")
        self.path = self.view.plot.add_curve("#9fd8ff1c")
        # Cache the path as a picture: it has thousands of lines and never changes.
        self.path.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self.shows_path.setChecked(True)
        self.shows_path.toggled.connect(self.path.setVisible)
        column(self, row(self.shows_path, None), self.view, growing=self.view)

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


def install(window: Workbench) -> None:
    pane = RawImagePane(window.feed.preview)
    window.add_pane(
        "Raw image", pane, "right", True, draw=pane.draw, clear=pane.clear, to_front=True,
        has_content=lambda: isinstance(window.shown_settings.scanner.trajectory, PointTrajectory)
        and window.shown_settings.makes_image,
    )  # fmt: skip
    window.feed.preview_users.append(lambda: is_on_screen(pane))
