"""Small widgets. None takes users' text as markup, and none changes under the mouse wheel."""

import html
from collections.abc import Iterable, Mapping
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from app.window.widgets import theme


def label(text: str = "", role: str = "", wraps: bool = False) -> QLabel:
    """Make a plain-text label. `role` picks a style: "heading", "note" or "problem"."""
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wraps)
    made.setProperty("role", role)
    return made


def readout(role: str = "note") -> QLabel:
    """Make a one-line label whose changing text never moves its neighbours."""
    made = label(role=role)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return made


def tip(text: str) -> str:
    """Escape text for a tool tip, so that it wraps and is never read as markup."""
    return "<qt>" + html.escape(text).replace("\n", "<br>") + "</qt>"


def button(text: str, explanation: str = "", checkable: bool = False) -> QToolButton:
    made = QToolButton()
    made.setText(text)
    made.setToolTip(explanation and tip(explanation))
    made.setCheckable(checkable)
    return made


def row(*parts: QWidget | None) -> QHBoxLayout:
    """Lay widgets out side by side. None is a gap that stretches."""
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
    """A drop-down list of values. `activated` is emitted only when the user chooses."""

    def __init__(self, options: Mapping[Any, str] | Iterable[str] = ()) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setMaxVisibleItems(20)
        self._options: dict[Any, str] = {}
        self.offer(options)

    def offer(self, options: Mapping[Any, str] | Iterable[str]) -> None:
        """Set the options: a mapping from values to labels, or texts that serve as both."""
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
    """Stack widgets in an area that scrolls when it is too low for them."""
    area, page = QScrollArea(widgetResizable=True), QWidget()
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    column(page, *parts).addStretch()
    area.setWidget(page)
    return area


def is_on_screen(widget: QWidget) -> bool:
    """Whether any of a widget can be seen. Qt's `isVisible` is also true behind another tab."""
    return widget.isVisible() and not widget.window().isMinimized() and not widget.visibleRegion().isEmpty()


class ProgressRow(QWidget):
    """A task's title, progress bar and Cancel button."""

    cancelled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._label, self._bar, self.cancel_button = label(), QProgressBar(), button("Cancel")
        self._bar.setFixedSize(110, 12)
        self._bar.setTextVisible(False)
        self.cancel_button.setStyleSheet("padding: 0 7px;")
        self.cancel_button.clicked.connect(self.cancelled)
        layout = row(self._label, self._bar, self.cancel_button)
        layout.setContentsMargins(4, 0, 4, 0)
        self.setLayout(layout)

    def show_progress(self, text: str, fraction: float) -> None:
        self._label.setText(self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, 260))
        self._label.setToolTip(tip(text))
        # A maximum of 0 makes Qt show a busy indicator.
        self._bar.setMaximum(100 if fraction > 0 else 0)
        self._bar.setValue(round(100 * fraction))


def captioned(caption: str, widget: QWidget) -> QWidget:
    holder, name = QWidget(), label(caption, "note")
    name.setFont(theme.small_font())
    column(holder, name, widget).setSpacing(1)
    return holder


def column(page: QWidget, *parts: QWidget | QLayout, growing: QWidget | None = None) -> QVBoxLayout:
    """Lay a page out from top to bottom, with no margins. The `growing` part takes the spare height."""
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    for part in parts:
        if isinstance(part, QWidget):
            layout.addWidget(part, part is growing)
        else:
            layout.addLayout(part)
    return layout


def restyle(widget: QWidget, name: str, value: object) -> None:
    """Set a property that the style sheet selects by, and apply the style that follows."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def bring_up(dialog: QWidget) -> None:
    """Show a dialog in front of other windows, with the keyboard focus."""
    dialog.show()
    dialog.raise_()
    dialog.activateWindow()


class OutcomeLabel(QLabel):
    """Four lines at the foot of a dialog, for a result or a problem. The user can copy the text."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setMinimumHeight(4 * self.fontMetrics().lineSpacing())

    def say(self, text: str, role: str = "") -> None:
        self.setText(text)
        restyle(self, "role", role)


def form_layout(page: QWidget | None, rows: Mapping[str, QWidget]) -> QFormLayout:
    """Fields under one another, each beside its label."""
    layout = QFormLayout(page)
    layout.setContentsMargins(8, 4, 8, 4)
    layout.setVerticalSpacing(4)
    for text, field in rows.items():
        layout.addRow(label(text), field)
    return layout


def status_label(widest: str, explanation: str = "") -> QLabel:
    """A label for the status bar. Its size is fixed, so that new text does not lay the window out again."""
    made = QLabel(textFormat=Qt.TextFormat.PlainText, alignment=Qt.AlignmentFlag.AlignCenter)
    made.setFixedSize(made.fontMetrics().horizontalAdvance(widest) + 24, 20)
    made.setToolTip(tip(explanation))
    return made


def show_styled(lamp: QLabel, text: str, style: str) -> None:
    """Set a label's text and CSS style. Setting a style sheet is slow, so an unchanged one is left alone."""
    lamp.setText(text)
    if lamp.styleSheet() != (sheet := f".{type(lamp).__name__} {{ {style} }}"):
        lamp.setStyleSheet(sheet)
