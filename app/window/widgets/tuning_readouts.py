"""Read-outs that are large enough to follow from the scanner, with a hand on a coil."""

import math
from time import perf_counter

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from app.loop import Runner, Snapshot
from app.loop.instruments import LiveMeter, MeterState
from app.window.model.captions import staleness
from app.window.model.feed import ImageFeed
from app.window.model.tuning_tiles import Tile, tiles
from app.window.widgets import theme
from app.window.widgets.basic import Choice, button, column, is_on_screen, readout, row
from recon.spectrum.tuning_meter import INT16_FULL_SCALE

_COLOURS = {"plain": theme.TEXT, "good": theme.GREEN, "doubtful": theme.AMBER, "bad": theme.RED}
_LINE, _GAP = 17, 4


class _Board(QWidget):
    """Paints rows of tiles. The figures grow with the room that they have."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[Tile]] = []
        self.is_live = False
        self.setMinimumSize(300, 130)

    def sizeHint(self) -> QSize:
        return QSize(560, 240)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.WINDOW))
            for number, tiles_of_row in enumerate(self.rows):
                width, height = self.width() / len(tiles_of_row), self.height() / len(self.rows)
                for place, tile in enumerate(tiles_of_row):
                    box = QRectF(place * width, number * height, width, height)
                    self._paint_tile(painter, box.adjusted(_GAP / 2, _GAP / 2, -_GAP / 2, -_GAP / 2), tile)

    def _paint_tile(self, painter: QPainter, box: QRectF, tile: Tile) -> None:
        centre, font = Qt.AlignmentFlag.AlignCenter, self.font()
        painter.fillRect(box, QColor(theme.PLOT))
        painter.setFont(font)
        painter.setPen(QColor(theme.MUTED))
        for text, top in ((tile.title, box.top() + 2), (tile.detail, box.bottom() - _LINE - 2)):
            fitted = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
            painter.drawText(QRectF(box.left(), top, box.width(), _LINE), centre, fitted)
        # Sized for a least number of characters, so that the figure does not pump as it changes.
        widest = box.width() / (0.68 * max(9, 3 * math.ceil(len(tile.value) / 3)))
        font.setPixelSize(max(11, int(min(0.75 * (box.height() - 2 * _LINE), widest))))
        font.setBold(True)
        painter.setFont(font)
        painter.setPen(QColor(_COLOURS[tile.verdict] if self.is_live else theme.DISABLED))
        painter.drawText(box, centre, tile.value)


class TuningReadouts(QWidget):
    """Feedthrough, headroom, noise and jitter of one channel.

    Its owner calls `draw` several times a second, `clear` when the source changes, and `shut_down` at the
    end. Frames are measured only while it is on the screen.
    """

    def __init__(self, runner: Runner, feed: ImageFeed) -> None:
        super().__init__()
        self._runner, self._feed, self._is_seen = runner, feed, False
        self._full_scale = INT16_FULL_SCALE
        self._meter = LiveMeter(lambda: feed.signals if self._is_seen else None, lambda: self._full_scale)
        self._board, self.channel, self.note = _Board(), Choice(), readout()
        self.mark_button = button("Mark start", "Show the feedthrough in dB against its present level.")
        self.unmark_button = button("Clear mark")
        controls = row(self.channel, self.mark_button, self.unmark_button, self.note)
        column(self, controls, self._board, growing=self._board)
        self.mark_button.clicked.connect(self._mark)
        self.unmark_button.clicked.connect(lambda: setattr(self._meter, "start", None))
        feed.laggards.append(lambda: self._is_seen and self._snapshot is not feed.signals)
        self.clear()

    @property
    def state(self) -> MeterState | None:
        """The newest readings of the present source."""
        state, signals = self._meter.latest, self._feed.signals
        return state if state and signals and self._feed.is_current(state.snapshot) else None

    @property
    def tiles(self) -> list[Tile]:
        """What is on the screen, row after row."""
        return [tile for tiles_of_row in self._board.rows for tile in tiles_of_row]

    def draw(self) -> bool:
        """Show the newest readings, and return whether anything changed."""
        self._is_seen, status, state = is_on_screen(self), self._runner.status, self.state
        if status.device:
            self._full_scale = status.device.full_scale_counts
        count = self._runner.settings.scanner.receiver.channels
        self.channel.offer({n: f"Channel {n + 1}" for n in range(count)})
        self.channel.setVisible(count > 1)
        rows = tiles(state, self.channel.value() or 0)
        stale = staleness(status, self._feed.signals, perf_counter()).replace("image", "signal")
        self.note.setText(stale)
        self.mark_button.setEnabled(bool(state and state.readings and state.readings.frequencies_hz))
        self.unmark_button.setEnabled(self._meter.start is not None)
        if (rows, not stale) == (self._board.rows, self._board.is_live):
            return False
        self._board.rows, self._board.is_live = rows, not stale
        self._board.update()
        return True

    def clear(self) -> None:
        self._meter.restart()
        self._full_scale = INT16_FULL_SCALE
        self.draw()

    def note_whether_seen(self) -> None:
        """Stop measuring once another tab covers this, which Qt does not announce."""
        self._is_seen = is_on_screen(self)

    def shut_down(self) -> None:
        self._meter.close()

    @property
    def _snapshot(self) -> Snapshot | None:
        return state.snapshot if (state := self.state) else None

    def _mark(self) -> None:
        self._meter.start = state.readings if (state := self.state) else None
