"""The histogram with the levels on it, and the choice of colours."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from app.window.model.colours import COLOUR_MAPS
from app.window.model.display import Display
from app.window.widgets import theme
from app.window.widgets.basic import column, form_layout, label
from app.window.widgets.fields import ChoiceField, QuantityField, SwitchField
from app.window.widgets.plots import Plot, draggable_band
from app.window.workbench import Workbench

ORDER = 21
_BINS = 80
_MOST_VALUES = 40_000


class LevelsPane(QWidget):
    refused = Signal(str)

    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display = display
        self._drawn: object = None
        self.plot = Plot("Value", "Voxels (log₁₀)")
        self.plot.plotItem.getAxis("left").setWidth(36)
        self.plot.setMaximumHeight(280)
        self.bars = pg.PlotCurveItem(
            [0, 1], [0], pen=theme.MUTED, brush=theme.LINE, fillLevel=0, stepMode="center"
        )
        self.plot.box.addItem(self.bars, ignoreBounds=True)
        self.band = draggable_band(self.plot)
        self.low, self.high = QuantityField(value=0.0), QuantityField(value=1.0)
        self.colour_map = ChoiceField({name: name for name in COLOUR_MAPS})
        self.smooth = ChoiceField({None: "automatic", False: "none", True: "linear"})
        self.signed = SwitchField("Show negative values")
        levels = {"Upper level": self.high, "Lower level": self.low}
        form = form_layout(None, {**levels, "Colour map": self.colour_map, "Smoothing": self.smooth})
        form.addRow(self.signed)
        form.addRow(label("Dragging or typing locks the levels.", "note", wraps=True))
        layout = column(self, self.plot, form)
        layout.setStretch(0, 3)
        layout.addStretch(1)
        self.band.sigRegionChanged.connect(lambda: self._lock(*self.band.getRegion()))
        self.low.edited.connect(lambda low: self._lock(low, display.levels[1], typed=True))
        self.high.edited.connect(lambda high: self._lock(display.levels[0], high, typed=True))
        self.low.refused.connect(self.refused)
        self.high.refused.connect(self.refused)
        self.colour_map.edited.connect(lambda name: display.set_options(colour_map=name))
        self.signed.edited.connect(lambda on: display.set_options(signed=on))
        self.smooth.edited.connect(lambda on: display.set_options(smooth=on))
        self.plot.home_requested.connect(self._forget)
        display.changed.connect(self._forget)
        display.cleared.connect(lambda: self.bars.setData([0, 1], [0]))

    def draw(self) -> bool:
        display = self._display
        if display.layers is None or self._drawn is display.layers:
            return False
        self._drawn = display.layers
        low, high = min(display.extremes[0], display.levels[0]), max(display.extremes[1], display.levels[1])
        stride = 1 + display.layers.size // _MOST_VALUES
        counts, edges = np.histogram(display.layers.ravel()[::stride].astype(float), _BINS, (low, high))
        heights = np.log10(1 + stride * counts)
        self.bars.setData(edges, heights)
        self.low.set_value(float(f"{display.levels[0]:.4g}"))
        self.high.set_value(float(f"{display.levels[1]:.4g}"))
        if not (self.band.moving or any(line.moving for line in self.band.lines)):
            self.plot.frame((low - 0.05 * (high - low), high + 0.05 * (high - low)), (0, heights.max()))
            self.band.blockSignals(True)
            self.band.setRegion(display.levels)
            self.band.blockSignals(False)
        return True

    def _forget(self) -> None:
        self._drawn = None

    def _lock(self, low: float, high: float, typed: bool = False) -> None:
        if high > low:
            self._display.set_levels((float(low), float(high)))
        elif typed:
            self._forget()
            self.refused.emit("The upper level has to lie above the lower one. Change the other first.")


def install(window: Workbench) -> None:
    pane = LevelsPane(window.display)
    window.add_pane("Levels", pane, "left", True)
    window.every(0.2, pane.draw, pane)
    pane.refused.connect(lambda text: window.banner.inform(text))
