"""A method's further pictures: a sinogram, or two methods side by side."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QBoxLayout, QVBoxLayout, QWidget

from app.loop import Snapshot
from app.window.image_view import ImageView
from app.window.panes.stale_mark import StaleMark
from app.window.widgets import label
from recon.methods.pipeline import View


def sort_views(snapshot: Snapshot | None) -> tuple[dict[str, View], dict[str, View]]:
    """Those that are rivals of the final image and need its room, and the others."""
    views = snapshot.views if snapshot else {}
    rivals = {title: view for title, view in views.items() if view.axis_labels is None}
    rivals = rivals if len(rivals) > 1 else {}
    return rivals, {title: view for title, view in views.items() if title not in rivals}


class ViewsPane(QWidget):
    painted = Signal()

    def __init__(self, views: Callable[[], Mapping[str, View]], direction: QBoxLayout.Direction) -> None:
        super().__init__()
        self._wanted = views
        self._drawn: Mapping[str, View] = {}
        self.views: list[ImageView] = []
        self.caption = label(wraps=True)
        self.caption.setContentsMargins(6, 3, 6, 3)
        self.stale_mark = StaleMark(self, top=20)
        self._line = QBoxLayout(direction)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(self._line, 1)
        layout.addWidget(self.caption)

    def draw(self) -> bool:
        wanted = self._wanted()
        if wanted == self._drawn:
            return False
        self._drawn = wanted
        while len(self.views) < len(wanted):
            self.views.append(ImageView(" "))
            self.views[-1].plot.painted.connect(self.painted)
            self._line.addWidget(self.views[-1], 1)
        for number, widget in enumerate(self.views):
            widget.setVisible(number < len(wanted))
        for widget, (title, view) in zip(self.views, wanted.items(), strict=False):
            widget.title.setText(title)
            widget.show_image(view.image, view.grid, axis_labels=view.axis_labels)
        captions = dict.fromkeys(view.caption for view in wanted.values() if view.caption)
        self.caption.setText(" · ".join(captions))
        self.caption.setVisible(bool(captions))
        return True
