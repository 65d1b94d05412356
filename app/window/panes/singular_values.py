"""The system matrix's singular values, and where the truncation cuts them."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from app.loop import Snapshot
from app.window import theme
from app.window.plots import Plot, plot_page
from app.window.widgets import readout, row

_FLOOR = 1e-9


class SingularValuesPane(QWidget):
    cut_dragged = Signal(object)
    """With how many to keep, or None for all."""

    def __init__(self, snapshot: Callable[[], Snapshot | None]) -> None:
        super().__init__()
        self._snapshot = snapshot
        self._drawn: object = None
        self._count = 0
        self.plot, self.note = Plot("Number", "Over the greatest (log₁₀)"), readout()
        self.dropped, self.kept = self.plot.add_curve(theme.DISABLED, 2), self.plot.add_curve(theme.BLUE, 2)
        self.cut = pg.InfiniteLine(movable=True, pen=theme.AMBER, hoverPen=pg.mkPen(theme.AMBER, width=3))
        self.cut.setCursor(Qt.CursorShape.SizeHorCursor)
        self.cut.sigPositionChangeFinished.connect(self._finish_drag)
        self.plot.box.addItem(self.cut, ignoreBounds=True)
        self.plot.home_requested.connect(self.forget)
        plot_page(self, row(self.note), self.plot)

    def forget(self) -> None:
        self._drawn = None

    def clear(self) -> None:
        self.forget()
        for part in (self.kept, self.dropped, self.note):
            part.clear()

    def draw(self) -> bool:
        snapshot = self._snapshot()
        values = snapshot.diagnostics.singular_values if snapshot else None
        if snapshot is None or values is None or not len(values):
            return False
        kept = len(values) if snapshot.diagnostics.kept is None else snapshot.diagnostics.kept
        if self._drawn == (drawn := (snapshot.settings, kept)):
            return False
        self._drawn, self._count = drawn, len(values)
        numbers = np.arange(1, len(values) + 1)
        heights = np.log10(np.maximum(values / (values.max() or 1), _FLOOR))
        self.kept.setData(numbers[:kept], heights[:kept])
        self.dropped.setData(numbers[kept - 1 :], heights[kept - 1 :])
        self.cut.setBounds((1, len(values)))
        self.cut.setValue(kept)
        self.plot.frame((0, 1.04 * len(values)), (heights.min(), 0))
        self.note.setText(f"{kept:,} of {len(values):,} kept. Drag the line to cut.")
        return True

    def _finish_drag(self) -> None:
        rank = round(self.cut.value())
        self.cut_dragged.emit(rank if rank < self._count else None)
