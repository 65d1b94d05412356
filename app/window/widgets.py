"""Small widgets. None takes users' text as markup, and none changes under the mouse wheel."""

import html
from collections.abc import Iterable, Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def label(text: str = "", role: str = "", wraps: bool = False) -> QLabel:
    """Plain text. The roles are "heading", "note" and "problem"."""
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wraps)
    made.setProperty("role", role)
    return made


def readout(role: str = "note") -> QLabel:
    """A line whose changing text never moves its neighbours."""
    made = label(role=role)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return made


def tip(text: str) -> str:
    """A tool tip that wraps, and shows the text as it is."""
    return "<qt>" + html.escape(text).replace("\n", "<br>") + "</qt>"


def button(text: str, explanation: str = "", checkable: bool = False) -> QToolButton:
    made = QToolButton()
    made.setText(text)
    made.setToolTip(explanation and tip(explanation))
    made.setCheckable(checkable)
    return made


def row(*parts: QWidget | None) -> QHBoxLayout:
    """Side by side. None is a gap that stretches."""
    layout = QHBoxLayout()
    layout.setContentsMargins(4, 2, 4, 2)
    layout.setSpacing(5)
    for part in parts:
        if part is None:
            layout.addStretch()
        else:
            layout.addWidget(part, part.sizePolicy().horizontalPolicy() is QSizePolicy.Policy.Ignored)
    return layout


class Choice(QComboBox):
    """`activated` tells of the user's choices only."""

    def __init__(self, options: Mapping[Any, str] | Iterable[str] = ()) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setMaxVisibleItems(20)
        self._options: dict[Any, str] = {}
        self.offer(options)

    def offer(self, options: Mapping[Any, str] | Iterable[str]) -> None:
        """Values with their labels, or texts that are both."""
        options = dict(options) if isinstance(options, Mapping) else {text: text for text in options}
        if options != self._options:
            chosen, self._options = self.value(), options
            self.clear()
            self.addItems(list(options.values()))
            if chosen in options:
                self.set_value(chosen)

    def value(self) -> Any:
        return list(self._options)[self.currentIndex()] if self.currentIndex() >= 0 else None

    def set_value(self, value: Any) -> None:
        self.setCurrentIndex(list(self._options).index(value) if value in self._options else -1)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Slider(QSlider):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


def scrolling(*parts: QWidget) -> QScrollArea:
    """One under another, scrolled where the screen is too low for them."""
    area, page = QScrollArea(widgetResizable=True), QWidget()
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    for part in parts:
        layout.addWidget(part)
    layout.addStretch()
    area.setWidget(page)
    return area
