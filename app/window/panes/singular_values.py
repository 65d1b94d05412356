"""The system matrix's singular values, and where the truncation cuts them."""

from collections.abc import Callable
from weakref import WeakSet

import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from app.loop import Snapshot
from app.window.widgets import theme
from app.window.widgets.basic import column, readout, row
from app.window.widgets.plots import SingularValuePlot
from app.window.workbench import Workbench
from recon.core.deferred import Deferred

ORDER = 27
_FLOOR = 1e-9


class SingularValuesPane(QWidget):
    cut_dragged = Signal(object)
    """With how many to keep, or None for all."""

    def __init__(
        self, snapshot: Callable[[], Snapshot | None], compute: Callable[[Deferred], object]
    ) -> None:
        """`compute` starts the computation of singular values that the method did not need."""
        super().__init__()
        self._snapshot, self._compute = snapshot, compute
        self._asked: WeakSet[Deferred] = WeakSet()
        self._drawn: object = None
        self._count = 0
        self.plot, self.note = SingularValuePlot("Number", "Over the greatest (log₁₀)", _FLOOR), readout()
        self.cut = pg.InfiniteLine(movable=True, pen=theme.AMBER, hoverPen=pg.mkPen(theme.AMBER, width=3))
        self.cut.setCursor(Qt.CursorShape.SizeHorCursor)
        self.cut.sigPositionChangeFinished.connect(self._finish_drag)
        self.plot.box.addItem(self.cut, ignoreBounds=True)
        self.plot.home_requested.connect(self.forget)
        column(self, row(self.note), self.plot, growing=self.plot)

    def forget(self) -> None:
        self._drawn = None

    def clear(self) -> None:
        self.forget()
        for part in (self.plot.kept, self.plot.dropped, self.note):
            part.clear()

    def draw(self) -> bool:
        snapshot = self._snapshot()
        if snapshot and (pending := snapshot.diagnostics.pending_singular_values):
            if pending not in self._asked:
                self._asked.add(pending)
                self.clear()
                self.note.setText("Not computed yet.")
                self._compute(pending)
            self.cut.hide()
            return False
        values = snapshot.diagnostics.singular_values if snapshot else None
        if snapshot is None or values is None or not len(values):
            return False
        kept = len(values) if snapshot.diagnostics.kept is None else snapshot.diagnostics.kept
        if self._drawn == (drawn := (snapshot.settings, kept)):
            return False
        self._drawn, self._count = drawn, len(values)
        self.plot.show_values(values, kept)
        self.cut.setBounds((1, len(values)))
        self.cut.setValue(kept)
        self.cut.show()
        self.note.setText(f"{kept:,} of {len(values):,} kept. Drag the line to cut.")
        return True

    def _finish_drag(self) -> None:
        rank = round(self.cut.value())
        self.cut_dragged.emit(rank if rank < self._count else None)


def install(window: Workbench) -> None:
    def has_values() -> bool:
        if window.snapshot is None:
            return False
        diagnostics = window.snapshot.diagnostics
        return diagnostics.pending_singular_values is not None or diagnostics.singular_values is not None

    pane = SingularValuesPane(
        lambda: window.snapshot, lambda pending: window.run_task("Singular values", pending.get)
    )
    window.add_pane(
        "Singular values", pane, "right", draw=pane.draw, clear=pane.clear, has_content=has_values
    )
    pane.cut_dragged.connect(lambda rank: window.change({"recon.inversion.rank": rank}))
    window.settings_changed.connect(pane.forget)
