"""The Receive chain pane: the gain and phase that frames are divided by, and what the guard takes away."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.window.widgets import theme
from app.window.widgets.basic import label
from app.window.widgets.plots import Plot, envelope
from app.window.workbench import Workbench
from config import Settings
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.methods.chain_in_force import ChainInForce, chain_in_force
from recon.methods.registry import imaged_scanner

ORDER = 28
_COLUMNS = 1000
_DEPTH_DB = 100


class ReceiveChainPane(QWidget):
    """Gain, phase and the share that the guard lets through, with a colour for each channel."""

    def __init__(self, settings: Callable[[], Settings]) -> None:
        super().__init__()
        self._settings = settings
        self._drawn: object = None
        self.plots = Plot("", "Gain (dB)"), Plot("", "Phase (°)"), Plot("Frequency (kHz)", "Kept (%)")
        self.curves: list[list[pg.PlotCurveItem]] = []
        """For each channel, its curve in each plot."""
        self._legend = pg.LegendItem(offset=(-4, 1), colCount=3, labelTextColor=theme.MUTED)
        self._legend.setParentItem(self.plots[0].box)
        self.note = label("")
        self.note.setWordWrap(True)
        self.note.setContentsMargins(8, 4, 8, 4)
        self.note.setMinimumHeight(2 * self.note.fontMetrics().lineSpacing() + 8)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.note)
        for plot, stretch in zip(self.plots, (3, 2, 2), strict=True):
            layout.addWidget(plot, stretch)
            plot.home_requested.connect(self.forget)
        # Only the lowest plot labels the frequencies, which leaves the note its room in a small dock.
        for plot in self.plots[:2]:
            plot.plotItem.getAxis("bottom").setStyle(showValues=False)
            plot.plotItem.getAxis("bottom").setHeight(4)
            plot.setMinimumHeight(56)

    def forget(self) -> None:
        self._drawn = None

    def clear(self) -> None:
        self.forget()
        self.curves = []
        self.note.clear()
        self._legend.clear()
        for plot in self.plots:
            plot.box.clear()

    def draw(self) -> bool:
        settings = self._settings()
        corrections = settings.recon.corrections
        drawn = settings.scanner, corrections, settings.recon.matrix.file, settings.recon.method
        if drawn == self._drawn:
            return False
        self.clear()
        self._drawn = drawn
        try:
            chain = chain_in_force(imaged_scanner(settings.scanner, settings.recon), corrections)
        except InputError as error:
            self._say(str(error), theme.RED)
            return True
        if chain is None:
            self._say("The frames are not divided by a receive chain.", theme.MUTED)
            return True
        self._plot(chain, corrections.chain_guard)
        source = ", ".join(path.name for path in settings.scanner.receiver.chain_files) or "Modelled"
        weakened, unmeasured = chain.weakened(), chain.unmeasured()
        guard = f"The guard (dashed) weakens {weakened or 'none of the signal'}."
        beyond = f" Not measured at {unmeasured}." if unmeasured else ""
        self._say(f"{source}. {guard}{beyond}", theme.AMBER if weakened or unmeasured else theme.MUTED)
        return True

    def _say(self, text: str, colour: str) -> None:
        self.note.setText(text)
        self.note.setStyleSheet(f"color: {colour}")

    def _plot(self, chain: ChainInForce, guard: float) -> None:
        kilohertz = chain.frequencies_hz / 1e3
        gains_db = 20 * np.log10(np.maximum(np.abs(chain.response), np.finfo(float).tiny))
        guards_db = gains_db.max(axis=1) + 20 * np.log10(guard)
        traces: tuple[Array, ...] = gains_db, np.angle(chain.response, deg=True), 100 * chain.kept
        for channel, guard_db in enumerate(guards_db):
            colour = theme.SERIES[channel % len(theme.SERIES)]
            self.curves.append([plot.add_curve(colour, 2) for plot in self.plots])
            for curve, trace in zip(self.curves[-1], traces, strict=True):
                places, values = envelope(trace[channel], _COLUMNS)
                curve.setData(kilohertz[places], values)
            self._legend.addItem(self.curves[-1][0], str(channel + 1))
            line = pg.InfiniteLine(guard_db, 0, pg.mkPen(colour, style=Qt.PenStyle.DashLine))
            self.plots[0].box.addItem(line, ignoreBounds=True)
        lowest_db = max(min(gains_db.min(), guards_db.min()), gains_db.max() - _DEPTH_DB)
        for plot, up in zip(self.plots, ((lowest_db, gains_db.max()), (-180, 180), (0, 100)), strict=True):
            plot.frame((kilohertz[0], kilohertz[-1]), up)


def install(window: Workbench) -> None:
    pane = ReceiveChainPane(lambda: window.shown_settings)
    window.add_pane("Receive chain", pane, "right", draw=pane.draw, clear=pane.clear)
