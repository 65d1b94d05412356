"""Editors of one value. Each has `value()`, `set_value()`, and `edited`, a signal for the user's changes."""

import json
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QFileDialog, QLineEdit, QStyle, QWidget

from app.window.model.quantities import DEGREES, format_quantity, parse_quantity
from app.window.widgets.basic import Choice, restyle
from recon.core.errors import InputError

_TEXT_OR_DEGREES = re.compile(rf'(?P<text>"(?:[^"\\]|\\.)*")|-?\d[\d.]*(?:[eE][-+]?\d+)?\s*{DEGREES}')


def ask_for_files(
    parent: QWidget,
    title: str,
    chosen: Callable[[list[Path]], object],
    kinds: str = "",
    many: bool = False,
    start: Path | None = None,
) -> QFileDialog:
    """Open a dialog for existing files, and pass them to `chosen`. Returns at once."""
    dialog = QFileDialog(parent, title, str(start or ""), kinds)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFiles if many else QFileDialog.FileMode.ExistingFile)
    return _opened(dialog, chosen)


def ask_for_output(
    parent: QWidget, title: str, chosen: Callable[[Path], object], suggestion: Path, kinds: str = ""
) -> QFileDialog:
    """Open a Save dialog, which asks before overwriting, and pass the path to `chosen`. Returns at once."""
    dialog = QFileDialog(parent, title, str(suggestion.parent), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix.lstrip("."))
    dialog.selectFile(suggestion.name)
    return _opened(dialog, lambda paths: chosen(paths[0]))


def _opened(dialog: QFileDialog, chosen: Callable[[list[Path]], object]) -> QFileDialog:
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.accepted.connect(lambda: chosen([Path(name) for name in dialog.selectedFiles()]))
    # Not modal: Stop has to stay in reach.
    dialog.show()
    return dialog


class TextField(QLineEdit):
    """A line of text, applied on Enter or on leaving it. Unreadable text turns red and emits `refused`."""

    edited = Signal(object)
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self._value: Any = None
        self._shown = ""
        self.setMinimumWidth(70)
        self.editingFinished.connect(self.commit)

    def parse(self, text: str) -> Any:
        return text

    def spell(self, value: Any) -> str:
        return str(value)

    def value(self) -> Any:
        """Parse the text, or raise InputError. Unedited text gives the value as set, with all its digits."""
        return self._value if self.text() == self._shown else self.parse(self.text())

    def set_value(self, value: Any) -> None:
        self._value, self._shown = value, "" if value is None else self.spell(value)
        if self.hasFocus() and self.isModified():
            return  # The user is typing.
        self.setText(self._shown)
        self.setCursorPosition(0)
        restyle(self, "wrong", False)

    def commit(self) -> None:
        if self.text() == self._shown:
            self.setModified(False)
            restyle(self, "wrong", False)
            return
        try:
            value = self.value()
        except InputError as error:
            restyle(self, "wrong", True)
            self.refused.emit(str(error))
            return
        self.setModified(False)
        self.set_value(value)
        self.edited.emit(value)

    def event(self, event: QEvent) -> bool:
        """Leave Ctrl+E to the export. On Linux the field would use it to go to the end of the line."""
        if (
            isinstance(event, QKeyEvent)
            and event.type() == QEvent.Type.ShortcutOverride
            and (event.key(), event.modifiers()) == (Qt.Key.Key_E, Qt.KeyboardModifier.ControlModifier)
        ):
            return False
        return super().event(event)


class QuantityField(TextField):
    """A number with an SI prefix. The up and down keys step it: by `step`, or else by a tenth of itself."""

    def __init__(
        self, unit: str = "", value: float | None = None, whole: bool = False, optional: bool = False
    ) -> None:
        super().__init__()
        self._unit, self._whole, self._optional = unit, whole, optional
        self.step: float | None = 1 if whole else {"rad": math.radians(1), "°": 1.0}.get(unit)
        self.setPlaceholderText("automatic" if optional else unit)
        self.set_value(value)

    def parse(self, text: str) -> float | None:
        return None if self._optional and not text.strip() else parse_quantity(text, self._unit, self._whole)

    def spell(self, value: float) -> str:
        return format_quantity(value, self._unit)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        sign = {Qt.Key.Key_Up.value: 1, Qt.Key.Key_Down.value: -1}.get(event.key())
        if sign is None or self._value is None or self.text() != self._shown:
            super().keyPressEvent(event)
        else:
            self.nudge(sign)

    def nudge(self, sign: int) -> None:
        """Step the value up (1) or down (-1), and apply it."""
        stepped = self._value + sign * self.step if self.step else float(f"{self._value * 1.1**sign:.3g}")
        self.setText(self.spell(stepped if self._whole else round(stepped, 18)))
        self.commit()


class ListField(TextField):
    """A comma-separated list. An empty field gives None, which stands for the default."""

    def __init__(self, item: type, unit: str = "") -> None:
        super().__init__()
        self._item, self._unit = item, unit
        self.setPlaceholderText("automatic")

    def parse(self, text: str) -> list[Any] | None:
        parts = [part.strip() for part in text.strip().strip("[]()").split(",") if part.strip()]
        if self._item is str:
            return parts or None
        return [parse_quantity(part, self._unit, self._item is int) for part in parts] or None

    def spell(self, value: Any) -> str:
        return ", ".join(
            part if isinstance(part, str) else format_quantity(part, self._unit) for part in value
        )


class NestedField(TextField):
    """Lists of lists, and whatever else has no editor of its own, as JSON. Angles may be in degrees."""

    def __init__(self, unit: str = "") -> None:
        super().__init__()
        self._unit = unit

    def parse(self, text: str) -> Any:
        is_angle = self._unit == "rad"

        def in_radians(match: re.Match[str]) -> str:
            nonlocal is_angle
            if match["text"]:
                is_angle = match["text"].endswith('_rad"')
            return repr(parse_quantity(match[0], "rad")) if is_angle and not match["text"] else match[0]

        try:
            return json.loads(_TEXT_OR_DEGREES.sub(in_radians, text)) if text.strip() else None
        except (ValueError, RecursionError):
            raise InputError(f"'{text}' is not a list. Write it like [[1, 2], [3, 4e-3]].") from None

    def spell(self, value: Any) -> str:
        return json.dumps(value, default=lambda part: str(part) if isinstance(part, Path) else dict(part))


class PathField(TextField):
    """One path, or several between semicolons, with a button that browses."""

    def __init__(self, title: str, many: bool = False, folder: bool = False) -> None:
        super().__init__()
        self._title, self._many, self._folder = title, many, folder
        self.setPlaceholderText("none")
        icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
        self.browse = self.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
        self.browse.setToolTip("Browse")
        self.browse.triggered.connect(self._ask)

    def parse(self, text: str) -> Any:
        if self._many:
            return [part.strip() for part in text.split(";") if part.strip()] or None
        return text.strip() or None

    def spell(self, value: Any) -> str:
        return "; ".join(map(str, value)) if self._many else str(value)

    def set_value(self, value: Any) -> None:
        super().set_value(value)
        if not self.isModified():
            self.end(False)  # Scroll to the end, so that the file name shows.

    def _ask(self) -> None:
        dialog = ask_for_files(self, self._title, self._take, many=self._many)
        if self._folder:
            dialog.setFileMode(QFileDialog.FileMode.Directory)

    def _take(self, paths: list[Path]) -> None:
        self.setText(self.spell(paths if self._many else paths[0]))
        self.commit()


class SwitchField(QCheckBox):
    edited = Signal(object)

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.clicked.connect(lambda: self.edited.emit(self.isChecked()))

    def value(self) -> bool:
        return self.isChecked()

    def set_value(self, value: Any) -> None:
        self.setChecked(bool(value))


class ChoiceField(Choice):
    edited = Signal(object)

    def __init__(self, options: Mapping[Any, str]) -> None:
        super().__init__(options)
        self.setMinimumWidth(70)
        self.activated.connect(lambda: self.edited.emit(self.value()))


Field = TextField | SwitchField | ChoiceField
