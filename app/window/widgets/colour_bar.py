"""The colour bar. It is a widget of its own, so that a change of levels repaints nothing else."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from app.window.model.colours import Shading
from app.window.widgets import theme
from app.window.widgets.painting import picture

_BAR_WIDTH, _TEXT_WIDTH, _TOP, _BOTTOM = 10, 38, 24, 34


def round_steps(low: float, high: float, most: int) -> list[float]:
    """Choose tick values from `low` to `high`, in steps of 1, 2 or 5 times a power of ten."""
    least = (high - low) / max(most, 1)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * 0.999)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


class ColourBar(QWidget):
    """Draws a colour strip for each layer, with the first layer's levels as numbers."""

    def __init__(self) -> None:
        super().__init__()
        self.shadings: tuple[Shading, ...] = ()
        self.setFont(theme.small_font())
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setFixedWidth(_BAR_WIDTH + _TEXT_WIDTH + 6)

    def set_shadings(self, shadings: Sequence[Shading]) -> None:
        if tuple(shadings) != self.shadings:
            self.shadings = tuple(shadings)
            self.setFixedWidth(_BAR_WIDTH * max(1, len(shadings)) + _TEXT_WIDTH + 6)
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PLOT))
            height = self.height() - _TOP - _BOTTOM
            if not self.shadings or height < 10:
                return
            ramp = np.linspace(1, 0, 256)[None, :, None]
            for number, shading in enumerate(self.shadings):
                strip = picture(ramp, [Shading((0, 1), shading.colours)])
                painter.drawPixmap(QRect(4 + number * _BAR_WIDTH, _TOP, _BAR_WIDTH, height), strip)
            right = 4 + len(self.shadings) * _BAR_WIDTH
            painter.setPen(QColor(theme.LINE))
            painter.drawRect(4, _TOP, right - 4, height)
            painter.setPen(QColor(theme.MUTED))
            self._draw_numbers(painter, right, height)

    def _draw_numbers(self, painter: QPainter, left: int, height: int) -> None:
        low, high = self.shadings[0].levels
        if not 1e-300 < high - low < math.inf:
            return
        largest = max(abs(low), abs(high))
        power = 0 if 0.1 <= largest < 1e4 else 3 * math.floor(math.log10(largest) / 3)
        if power:
            painter.drawText(4, _TOP - 9, f"\u00d71e{power}")
        for value in round_steps(low, high, max(3, min(8, height // 30))):
            y = _TOP + round(height * (high - value) / (high - low))
            painter.drawLine(left, y, left + 2, y)
            painter.drawText(left + 5, y + 4, f"{value / 10.0**power:.4g}")
