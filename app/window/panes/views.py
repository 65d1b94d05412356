"""A method's further pictures: a sinogram, or two methods side by side."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QBoxLayout, QWidget

from app.loop import Snapshot
from app.window.widgets.basic import column, is_on_screen, label
from app.window.widgets.docks import Place
from app.window.widgets.image_view import ImageView
from app.window.widgets.stale_mark import StaleMark
from app.window.workbench import Workbench
from recon.methods.pipeline import View

ORDER = 26


def sort_views(snapshot: Snapshot | None) -> tuple[dict[str, View], dict[str, View]]:
    """Split a snapshot's views into alternative reconstructions, shown side by side, and the rest."""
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
        column(self, self._line, self.caption).setStretch(0, 1)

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


def install(window: Workbench) -> None:
    compared: Snapshot | None = None

    def add(title: str, place: Place, group: int, direction: QBoxLayout.Direction) -> ViewsPane:
        def views() -> dict[str, View]:
            return sort_views(window.snapshot)[group]

        pane = ViewsPane(views, direction)
        window.add_pane(title, pane, place, draw=pane.draw, clear=pane.draw, has_content=views, to_front=True)
        return pane

    def draw_at_once(snapshot: Snapshot) -> None:
        """Draw without delay: the side-by-side images cover the final image, and count as its paint."""
        nonlocal compared
        if snapshot.views and is_on_screen(rivals) and rivals.draw():
            compared = snapshot

    rivals = add("Side by side", "centre", 0, QBoxLayout.Direction.LeftToRight)
    add("Views", "right", 1, QBoxLayout.Direction.TopToBottom)
    rivals.painted.connect(lambda: window.feed.count_paint(compared))
    window.snapshot_shown.connect(draw_at_once)
    window.staleness_changed.connect(rivals.stale_mark.say)
