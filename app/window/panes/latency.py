"""The Latency pane: the time of each stage, from the press of a button to the paint."""

from collections import deque
from statistics import median
from time import perf_counter

from PySide6.QtCore import QRect, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from app.loop import Snapshot
from app.window.model.quantities import in_words
from app.window.widgets import theme
from app.window.widgets.basic import tip
from app.window.workbench import Workbench

ORDER = 29
PRESS = "press to sequence"
_BEFORE_ARRIVAL = {PRESS: theme.LINE, "sequence": theme.DISABLED, "transfer": theme.MUTED}
_MARGIN, _BAR_HEIGHT = 8, 16
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class LatencyPane(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.stages_s: dict[str, float] = {}
        """Medians over the last images, in order."""
        self._recent: deque[dict[str, float]] = deque(maxlen=31)
        self._press_s: float | None = None
        self._is_drawn = True
        self.setMinimumSize(200, 120)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setToolTip(
            tip(
                "Medians over the last images. Only a run's first image waits for the press, which includes "
                "connecting and preparing; a long wait is drawn shortened and hatched."
            )
        )

    def note_press(self, snapshot: Snapshot) -> None:
        """Time the wait from the press to the first frame. An image sink, as that image may not be drawn."""
        if snapshot.pressed_s is not None:
            frame, duration_s = snapshot.frame, snapshot.settings.scanner.duration_s
            self._press_s = max(0.0, frame.received_s - frame.transfer_s - duration_s - snapshot.pressed_s)

    def note_paint(self, snapshot: Snapshot) -> None:
        stages = {
            "sequence": snapshot.settings.scanner.duration_s,
            "transfer": snapshot.frame.transfer_s,
            **snapshot.stages_s,
            "paint": perf_counter() - snapshot.finished_s,
        }
        if snapshot.pressed_s is not None or (self._recent and self._recent[-1].keys() != stages.keys()):
            self._recent.clear()
        self._recent.append(stages)
        self._is_drawn = False

    def clear(self) -> None:
        self._recent.clear()
        self.stages_s, self._press_s, self._is_drawn = {}, None, True
        self.update()

    def draw(self) -> bool:
        if self._is_drawn:
            return False
        self._is_drawn = True
        medians = {stage: median(stages[stage] for stages in self._recent) for stage in self._recent[-1]}
        self.stages_s = ({} if self._press_s is None else {PRESS: self._press_s}) | medians
        self.update()
        return True

    def sizeHint(self) -> QSize:
        return QSize(300, 260)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PLOT))
            if self.stages_s:
                own = [stage for stage in self.stages_s if stage not in _BEFORE_ARRIVAL]
                colours = _BEFORE_ARRIVAL | {
                    stage: theme.SERIES[n % len(theme.SERIES)] for n, stage in enumerate(own)
                }
                self._draw_bar(painter, colours)
                self._draw_table(painter, colours, sum(self.stages_s[stage] for stage in own))

    def _draw_bar(self, painter: QPainter, colours: dict[str, str]) -> None:
        lengths = dict(self.stages_s)
        press_s = lengths.pop(PRESS, 0.0)
        lengths = {PRESS: min(press_s, sum(lengths.values()) / 4), **lengths}
        left, scale = float(_MARGIN), (self.width() - 2 * _MARGIN) / sum(lengths.values())
        for stage, seconds in lengths.items():
            box = QRectF(left, _MARGIN, seconds * scale, _BAR_HEIGHT)
            painter.fillRect(box, QColor(colours[stage]))
            if stage == PRESS and seconds < press_s:
                painter.fillRect(box, Qt.BrushStyle.BDiagPattern)
            left = box.right()

    def _draw_table(self, painter: QPainter, colours: dict[str, str], own_s: float) -> None:
        lines = {**self.stages_s, "last byte to paint": own_s}
        top = 2 * _MARGIN + _BAR_HEIGHT
        height = min(20, max(11, (self.height() - top - 4) // len(lines)))
        painter.setFont(theme.small_font() if height < 15 else self.font())
        for number, (stage, seconds) in enumerate(lines.items()):
            line = QRect(_MARGIN + 16, top + number * height, self.width() - 2 * _MARGIN - 16, height)
            if stage in colours:
                painter.fillRect(_MARGIN, line.center().y() - 3, 9, 9, QColor(colours[stage]))
            else:
                painter.fillRect(_MARGIN, line.top(), line.right() - _MARGIN, 1, QColor(theme.LINE))
            painter.setPen(QColor(theme.MUTED if stage in colours else theme.TEXT))
            painter.drawText(line, _LEFT, in_words(stage))
            painter.drawText(line, _RIGHT, f"{1e3 * seconds:,.2f} ms")


def install(window: Workbench) -> None:
    pane = LatencyPane()
    window.add_pane("Latency", pane, "lower right", True, clear=pane.clear)
    window.every(0.5, pane.draw)
    window.runner.add_image_sink(pane.note_press)
    window.feed.painted.connect(pane.note_paint)
