"""Arranges the panes: the standard layout, and the user's, which is kept between runs."""

from collections.abc import Callable
from typing import Literal

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QMenu, QWidget

from app.window.model.stored import stored_state

Place = Literal["left", "centre", "right", "lower right", "bottom"]
"""Panes of one place are tabs of one another."""

_LAYOUT_VERSION = 1
_LEAST_HEIGHT = 180
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
# Each place is split off an earlier one.
_SPLITS: tuple[tuple[Place, Place, Qt.Orientation], ...] = (
    ("left", "centre", _ACROSS),
    ("centre", "right", _ACROSS),
    ("centre", "bottom", _DOWN),
    ("right", "lower right", _DOWN),
)


class Docks:
    def __init__(self, window: QMainWindow, menu: QMenu) -> None:
        self._window, self._menu = window, menu
        self.panes: dict[str, QDockWidget] = {}
        self._standard: dict[QDockWidget, tuple[Place, bool]] = {}
        self._offered: dict[QDockWidget, bool] = {}
        self._conditions: dict[QDockWidget, tuple[Callable[[], object], bool]] = {}
        self._closed: set[str] = set()
        """Of the offered panes, those that the user does not want."""
        self._is_arranged = False
        window.setDockNestingEnabled(True)
        window.setAnimated(False)

    def add(self, title: str, widget: QWidget, place: Place, visible: bool) -> QDockWidget:
        pane = self.panes[title] = QDockWidget(title, self._window)
        pane.setObjectName(title)
        pane.setWidget(widget)
        if place == "right":
            # These panes are hidden while empty, and Qt would bring them back a few pixels high.
            widget.setMinimumHeight(max(widget.minimumHeight(), _LEAST_HEIGHT))
        self._standard[pane] = place, visible
        self._menu.addAction(pane.toggleViewAction())
        pane.toggleViewAction().triggered.connect(pane.raise_)
        if self._is_arranged and not self._window.restoreDockWidget(pane):
            self._put(pane)
        return pane

    def offer_while(self, pane: QDockWidget, has_content: Callable[[], object], to_front: bool) -> None:
        """Show a pane only while it has content, unless the user has closed it."""
        self._conditions[pane] = has_content, to_front
        self.update_offers()

    def update_offers(self) -> None:
        for pane, (condition, to_front) in self._conditions.items():
            if self._offered.get(pane) == (has_content := bool(condition())):
                continue
            self._note_closed()
            self._offered[pane] = has_content
            pane.toggleViewAction().setEnabled(has_content)
            pane.setVisible(has_content and pane.objectName() not in self._closed)
            if to_front and not pane.isHidden():
                self.bring_forward(pane)
                self._make_room(pane)

    def bring_forward(self, pane: QDockWidget) -> None:
        pane.show()
        if layout := self._window.layout():
            layout.activate()  # Its tab has to exist before it can be chosen.
        pane.raise_()

    def restore(self) -> None:
        stored = stored_state()
        geometry, state = stored.value("geometry"), stored.value("layout")
        if not (isinstance(geometry, QByteArray) and self._window.restoreGeometry(geometry)):
            screen = self._window.screen().availableGeometry()
            self._window.resize(min(screen.width(), 1600), min(screen.height(), 950))
        self.reset()
        if isinstance(state, QByteArray) and self._window.restoreState(state, _LAYOUT_VERSION):
            self._closed = set(str(stored.value("closed", "")).split("|"))
            for pane, has_content in self._offered.items():
                pane.setVisible(has_content and pane.objectName() not in self._closed)

    def save(self) -> None:
        stored = stored_state()
        stored.setValue("geometry", self._window.saveGeometry())
        stored.setValue("layout", self._window.saveState(_LAYOUT_VERSION))
        self._note_closed()
        stored.setValue("closed", "|".join(sorted(self._closed)))
        stored.sync()

    def reset(self) -> None:
        window, first = self._window, self._first
        self._is_arranged, self._closed = True, set()
        for pane in self._standard:
            pane.setFloating(False)
            window.removeDockWidget(pane)
        window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, first("left"))
        first("left").show()
        for old, new, direction in _SPLITS:
            window.splitDockWidget(first(old), first(new), direction)
            first(new).show()
        for pane in self._standard:
            self._put(pane)
        for pane in reversed(self._standard):
            if not pane.isHidden():
                self.bring_forward(pane)
        width, height = window.width(), window.height()
        left, right = max(265, round(0.16 * width)), max(300, round(0.24 * width))
        middle, low = width - left - right, round(0.27 * height)
        sizes: dict[Place, tuple[int, int]] = {
            "left": (left, height), "bottom": (middle, low),
            "centre": (middle, height - low - 100), "right": (right, height // 2),
            "lower right": (right, height // 2),
        }  # fmt: skip
        for axis, direction in enumerate((_ACROSS, _DOWN)):
            window.resizeDocks(
                [first(place) for place in sizes], [size[axis] for size in sizes.values()], direction
            )

    def _make_room(self, pane: QDockWidget) -> None:
        """Enlarge a pane on the right that has reappeared too low for a picture."""
        height = self._window.height()
        if self._is_arranged and self._standard[pane][0] == "right" and pane.height() < height / 3:
            self._window.resizeDocks([pane], [height // 2 - 50], _DOWN)

    def _note_closed(self) -> None:
        for pane, has_content in self._offered.items():
            if has_content and self._is_arranged:
                (self._closed.add if pane.isHidden() else self._closed.discard)(pane.objectName())

    def _first(self, place: Place) -> QDockWidget:
        return next(pane for pane, standard in self._standard.items() if standard[0] == place)

    def _put(self, pane: QDockWidget) -> None:
        place, visible = self._standard[pane]
        if pane is not self._first(place):
            self._window.tabifyDockWidget(self._first(place), pane)
        pane.setVisible(self._offered.get(pane, visible))
