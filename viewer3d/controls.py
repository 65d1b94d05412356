"""The panel beside the picture."""

import math
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtWidgets import (
    QButtonGroup,
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from viewer3d.camera import VIEWS
from viewer3d.style import COLOUR_MAPS, MODES, Style
from viewer3d.volume import Box, Volume, automatic_levels


def _slider(name: str, percent: float, low: int = 0, high: int = 100) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setRange(low, high)
    slider.setValue(round(percent))
    slider.setAccessibleName(name)
    slider.setToolTip(name)
    return slider


def _row(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    row.setSpacing(4)
    for widget in widgets:
        row.addWidget(widget)
    return row


class Controls(QWidget):
    """The controls of the view, rendering mode, colours and clipping planes."""

    style_changed = Signal(object)
    view_chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self._levels = Style.levels
        self._volume: Volume | None = None
        self._box: Box | None = None
        self._column = QVBoxLayout(self)
        self._column.setSpacing(12)
        self._volume_sections = [self._add_views(), self._add_rendering()]
        self._add_colours()
        self._volume_sections.append(self._add_clipping())
        self._column.addStretch()
        self.screenshot = QPushButton("Save screenshot…")
        self.screenshot.setShortcut("Ctrl+S")
        self.screenshot.setToolTip("Save the picture as PNG (Ctrl+S)")
        self._column.addWidget(self.screenshot)
        for slider in self.findChildren(QSlider):
            slider.valueChanged.connect(self._announce)
            slider.installEventFilter(self)
        for choice in (self.mode, self.colour_map):
            choice.currentIndexChanged.connect(self._announce)
            choice.installEventFilter(self)
        self._announce()

    def _section(self, title: str) -> tuple[QWidget, QFormLayout]:
        section = QWidget()
        form = QFormLayout(section)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(5)
        form.addRow(QLabel(f"<b>{title}</b>"))
        self._column.addWidget(section)
        return section, form

    def _add_views(self) -> QWidget:
        section, form = self._section("View")
        self.views = {name: QPushButton("3D" if name == "oblique" else name) for name in VIEWS}
        self._view_group = QButtonGroup(self)
        for key, (name, button) in enumerate(self.views.items(), start=1):
            button.setCheckable(True)
            button.setMinimumWidth(40)
            button.setShortcut(str(key))
            look = "An oblique view" if name == "oblique" else f"{name[0]} to the right, {name[1]} up"
            button.setToolTip(f"{look} ({key})")
            button.clicked.connect(partial(self._choose_view, name))
            self._view_group.addButton(button)
        self.views["oblique"].setChecked(True)
        form.addRow(_row(*self.views.values()))
        return section

    def _add_rendering(self) -> QWidget:
        section, self._rendering = self._section("Rendering")
        self.mode = QComboBox()
        for mode, title in MODES.items():
            self.mode.addItem(title, mode)
        self.threshold = _slider("The surface's value, between the levels", 100 * Style.threshold, 1, 99)
        self.opacity = _slider("How much the tracer hides of what lies behind it", 100 * Style.opacity)
        self._threshold_label = QLabel()
        self._rendering.addRow(self.mode)
        self._rendering.addRow(self._threshold_label, self.threshold)
        self._rendering.addRow("Opacity", self.opacity)
        return section

    def _add_colours(self) -> None:
        _, form = self._section("Colours")
        self.colour_map = QComboBox()
        self.colour_map.addItems(COLOUR_MAPS)
        self.low, self.high = QLineEdit(), QLineEdit()
        for field, name in ((self.low, "Lower level"), (self.high, "Upper level")):
            field.setToolTip(name)
            field.setAccessibleName(name)
            field.textEdited.connect(lambda: self.tracking.setChecked(False))
            field.editingFinished.connect(self._take_typed_levels)
        self.tracking: QCheckBox = QCheckBox("Track")
        self.tracking.setToolTip("Fit the levels to every new image")
        self.tracking.setChecked(True)
        self.tracking.toggled.connect(lambda checked: self.fit_levels() if checked else None)
        self.fit = QPushButton("Fit once")
        self.fit.setToolTip("Fit the levels to this image, and lock them")
        self.fit.clicked.connect(self.fit_levels)
        self.fit.clicked.connect(lambda: self.tracking.setChecked(False))
        self.smooth = QCheckBox("Smooth the voxels")
        self.smooth.setChecked(Style.smooth)
        self.smooth.toggled.connect(self._announce)
        form.addRow("Map", self.colour_map)
        form.addRow("Levels", _row(self.low, self.high))
        form.addRow("", _row(self.tracking, self.fit))
        form.addRow(self.smooth)
        self._show_levels()

    def _add_clipping(self) -> QWidget:
        section, form = self._section("Clipping planes")
        # Each value is the share that is kept, so the lower planes' sliders count from the right.
        self.clip_from = [_slider(f"Hide what lies below this {name}", 100) for name in "xyz"]
        self.clip_to = [_slider(f"Hide what lies above this {name}", 100) for name in "xyz"]
        self._clip_labels = [QLabel(name) for name in "xyz"]
        for label, lower, upper in zip(self._clip_labels, self.clip_from, self.clip_to, strict=True):
            lower.setLayoutDirection(Qt.LayoutDirection.RightToLeft)
            # The planes push each other, so that something always stays between them.
            for one, other in ((lower, upper), (upper, lower)):
                one.setMinimum(1)
                one.valueChanged.connect(lambda kept, to=other: to.setValue(max(to.value(), 101 - kept)))
            form.addRow(label)
            form.addRow(_row(lower, upper))
        self.unclip = QPushButton("Show all")
        self.unclip.clicked.connect(self._unclip)
        form.addRow(self.unclip)
        return section

    def follow(self, volume: Volume) -> None:
        """Adapt to a new volume: its levels if they are tracked, and its grid."""
        self._volume = volume
        if (box := volume.box) != self._box:
            self._box = box
            for section in self._volume_sections:
                section.setVisible(box.thin_axis is None)
            self._announce()
        if self.tracking.isChecked():
            self.fit_levels()

    def fit_levels(self) -> None:
        """Fit the colour levels to the current volume."""
        if self._volume is not None:
            self.set_levels(automatic_levels(self._volume.values))

    def set_levels(self, levels: tuple[float, float]) -> None:
        """Set the lower and upper colour level."""
        self._levels = levels
        self._show_levels()
        self._announce()

    def leave_view(self) -> None:
        """Uncheck the preset views, after the user has turned the picture."""
        self._view_group.setExclusive(False)
        for button in self.views.values():
            button.setChecked(False)
        self._view_group.setExclusive(True)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Make the mouse wheel scroll the panel instead of changing a control."""
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False

    def _choose_view(self, name: str, _checked: bool = False) -> None:
        self.view_chosen.emit(name)

    def _show_levels(self) -> None:
        for field, level in zip((self.low, self.high), self._levels, strict=True):
            field.setText(f"{level:.4g}")
            field.setCursorPosition(0)

    def _take_typed_levels(self) -> None:
        """Apply the typed levels, or restore the previous ones unless they are two ascending numbers."""
        try:
            low, high = (
                float(field.text().replace(",", ".").replace("\N{MINUS SIGN}", "-"))
                if field.isModified()
                else level
                for field, level in zip((self.low, self.high), self._levels, strict=True)
            )
        except ValueError:
            low = high = math.nan
        self.set_levels((low, high) if 1e-37 < high - low < 1e38 else self._levels)

    def _unclip(self) -> None:
        for slider in self.clip_from + self.clip_to:
            slider.setValue(100)

    def _announce(self) -> None:
        style = Style(
            mode=self.mode.currentData(),
            colour_map=self.colour_map.currentText(),
            levels=self._levels,
            threshold=self.threshold.value() / 100,
            opacity=self.opacity.value() / 100,
            smooth=self.smooth.isChecked(),
            clip_from=tuple(1 - slider.value() / 100 for slider in self.clip_from),
            clip_to=tuple(slider.value() / 100 for slider in self.clip_to),
        )
        for slider, mode in ((self.threshold, "surface"), (self.opacity, "translucent")):
            if self._rendering.isRowVisible(slider) != (style.mode == mode):
                self._rendering.setRowVisible(slider, style.mode == mode)
        self._threshold_label.setText(f"At {self.threshold.value()} %")
        self.unclip.setEnabled((style.clip_from, style.clip_to) != (Style.clip_from, Style.clip_to))
        if self._box is not None:
            lows, highs = self._box.at(style.clip_from), self._box.at(style.clip_to)
            for name, label, low, high in zip("xyz", self._clip_labels, lows, highs, strict=True):
                text = f"{name} from {low:z.1f} to {high:z.1f} {self._box.unit}"
                label.setText(text.replace("-", "\N{MINUS SIGN}"))
        self.style_changed.emit(style)
