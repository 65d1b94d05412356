"""The Fields pane: each drive coil's target, its measured field, and the volts that it is given."""

import cmath
import math

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from app.loop import DriveState
from app.window.model.quantities import format_quantity
from app.window.widgets import theme
from app.window.widgets.basic import label, tip
from app.window.workbench import Workbench
from recon.core.frame import DriveReading, Frame

ORDER = 31
_COLUMNS = "Target", "Measured", "Off by", "Volts"
_NOTICEABLE, _NOTICEABLE_DEG = 0.005, 0.5


def _phasor_text(phasor: complex, unit: str) -> str:
    return f"{format_quantity(abs(phasor), unit, 4)}\n{math.degrees(cmath.phase(phasor)):z.1f}°"


def _cells(target_t: complex, measured_t: complex, volts: complex) -> list[tuple[str, str]]:
    """Return one coil's texts and their colours."""
    middle = [("no sense\ncoil", theme.MUTED), ("", theme.MUTED)]
    if not cmath.isnan(measured_t):
        size, turn_rad = cmath.polar(measured_t / target_t)
        is_off = abs(size - 1) > _NOTICEABLE or abs(math.degrees(turn_rad)) > _NOTICEABLE_DEG
        error = f"{100 * (size - 1):+z.2f} %\n{math.degrees(turn_rad):+z.2f}°"
        middle = [
            (_phasor_text(measured_t, "T"), theme.TEXT),
            (error, theme.AMBER if is_off else theme.GREEN),
        ]
    return [(_phasor_text(target_t, "T"), theme.TEXT), *middle, (_phasor_text(volts, "V"), theme.TEXT)]


class DriveFieldsPane(QWidget):
    """A row for each coil, with amplitudes above phases, at the coil's own frequency."""

    def __init__(self) -> None:
        super().__init__()
        self.reading: DriveReading | None = None
        self._drawn: tuple[DriveReading, bool] | None = None
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setDefaultSectionSize(2 * self.fontMetrics().lineSpacing() + 8)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.table.setToolTip(
            tip("Peak amplitude and phase in the newest frame. Amber is more than 0.5 % or 0.5° off target.")
        )
        self.note = label(role="note", wraps=True)
        self.note.setMargin(6)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.note)

    def take(self, frame: Frame) -> None:
        """Keep a frame's reading. Any thread may call."""
        self.reading = frame.drive

    def clear(self) -> None:
        self.reading = self._drawn = None
        self.table.setRowCount(0)
        self.note.clear()

    def draw(self, is_on: bool) -> bool:
        """Show the newest reading, greyed unless the drive is on."""
        reading = self.reading
        if reading is None or (self._drawn and self._drawn[0] is reading and self._drawn[1] == is_on):
            return False
        self._drawn = reading, is_on
        own = np.abs(reading.target_t).argmax(axis=0), np.arange(len(reading.coils))
        self.table.setRowCount(len(reading.coils))
        self.table.setVerticalHeaderLabels(reading.coils)
        phasors = zip(reading.target_t[own], reading.mean_t[own], reading.applied_v[own], strict=True)
        for row, values in enumerate(phasors):
            for column, (text, colour) in enumerate(_cells(*map(complex, values))):
                item = QTableWidgetItem(text)
                item.setForeground(QColor(colour if is_on else theme.DISABLED))
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.table.setItem(row, column, item)
        notes = [] if is_on else ["These are the last frame's values."]
        notes.append(f"Regulated in {reading.rounds} bursts." if reading.rounds else "Not regulated.")
        foreign = np.where(reading.target_t == 0, np.abs(reading.mean_t / reading.target_t[own]), np.nan)
        if not np.isnan(foreign).all():
            notes.append(f"Cross-coupling up to {100 * np.nanmax(foreign):.2f} %.")
        self.note.setText(" ".join(notes))
        return True


def install(window: Workbench) -> None:
    pane = DriveFieldsPane()
    window.add_pane("Fields", pane, "lower right", True, clear=pane.clear, has_content=lambda: pane.reading)
    window.every(0.25, lambda: pane.draw(window.runner.status.drive is DriveState.ON), pane)
    window.runner.add_frame_sink(lambda frame, settings: pane.take(frame))
