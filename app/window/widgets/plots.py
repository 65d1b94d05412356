"""Plots in the window's style, and the min/max envelope that makes long traces quick to draw."""

import html
import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPaintEvent
from PySide6.QtWidgets import QGraphicsItem

from app.window.widgets import theme
from recon.core.arrays import Array


def envelope(values: Array, columns: int) -> tuple[Array, Array]:
    """Reduce a trace to the minimum and maximum of each pixel column. Return indices and values."""
    width = len(values) // columns
    if width < 3:
        return np.arange(len(values)), values
    whole = len(values) // width * width
    blocks = values[:whole].reshape(-1, width)
    pairs = np.stack([blocks.min(axis=1), blocks.max(axis=1)], axis=1)
    if whole < len(values):
        pairs = np.vstack([pairs, [values[whole:].min(), values[whole:].max()]])
    return np.repeat(np.arange(len(pairs)) * width, 2), pairs.ravel()


class _Axis(pg.AxisItem):  # type: ignore[misc]
    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        """Format ticks briefly, since pyqtgraph leaves out numbers that do not fit."""
        largest = max(map(abs, values), default=0.0)
        values = [value if abs(value) > 1e-6 * spacing else 0.0 for value in values]
        if not largest or 0.01 <= largest < 1e5:
            return [f"{value:.7g}" for value in values]
        power = math.floor(math.log10(largest))
        return [f"{value / 10.0**power:.4g}e{power}" if value else "0" for value in values]


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A plot with two axes. The wheel zooms, a drag pans, and a double click emits `home_requested`."""

    painted = Signal()
    home_requested = Signal()

    def __init__(self, across: str = "", up: str = "") -> None:
        super().__init__(enableMenu=False, axisItems={side: _Axis(side) for side in ("left", "bottom")})
        self.box = self.plotItem.vb
        self.plotItem.hideButtons()
        self.plotItem.layout.setContentsMargins(2, 8, 10, 2)
        self.box.disableAutoRange()
        self.is_zoomed = False
        self.box.sigRangeChangedManually.connect(self._note_zoom)
        self.setMinimumSize(130, 90)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for side in ("left", "bottom"):
            axis = self.plotItem.getAxis(side)
            axis.setStyle(tickFont=theme.small_font(), tickLength=3, maxTickLevel=1, maxTextLevel=1)
            axis.setPen(theme.LINE)
            axis.setTextPen(theme.MUTED)
            axis.enableAutoSIPrefix(False)
            axis.label.setFont(theme.small_font())
            # Drawn once, and then copied without a call into Python.
            axis.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self.plotItem.getAxis("left").setWidth(46)
        self.plotItem.getAxis("bottom").setHeight(32)
        self._labels = ("", "")
        self.label_axes(across, up)

    def label_axes(self, across: str, up: str) -> None:
        if (across, up) != self._labels:
            self._labels = across, up
            for side, text in (("bottom", across), ("left", up)):
                axis = self.plotItem.getAxis(side)
                axis.setLabel(html.escape(text))
                axis.resizeEvent()  # Which centres the label.

    def add_curve(self, colour: str, width: int = 1) -> pg.PlotCurveItem:
        curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=width))
        self.box.addItem(curve, ignoreBounds=True)
        return curve

    def frame(self, across: tuple[float, float], up: tuple[float, float]) -> None:
        """Show these ranges, unless the user has zoomed.

        The vertical range changes only when it must, since redrawing the axes is slow.
        """
        if self.is_zoomed or not np.isfinite([*across, *up]).all():
            return
        # Python floats, since pyqtgraph compares them with limits that overflow float32.
        across, up = (float(across[0]), float(across[1])), (float(up[0]), float(up[1]))
        shown_across, (low, high) = self.box.viewRange()
        if across[1] > across[0] and not np.allclose(shown_across, across, atol=0):
            self.box.setXRange(*across, padding=0)
        span = up[1] - up[0] or abs(up[0]) or 1.0
        if up[0] < low or up[1] > high or span < 0.4 * (high - low):
            self.box.setYRange(up[0] - 0.12 * span, up[0] + 1.18 * span, padding=0)

    def sizeHint(self) -> QSize:
        return QSize(300, 180)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        self.painted.emit()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.is_zoomed = False
        self.home_requested.emit()

    def _note_zoom(self) -> None:
        self.is_zoomed = True


def draggable_band(plot: Plot) -> pg.LinearRegionItem:
    band = pg.LinearRegionItem(
        brush="#45cf8a16", hoverBrush="#45cf8a28", pen=theme.GREEN, hoverPen=pg.mkPen(theme.GREEN, width=3)
    )
    band.setZValue(-1)
    for line in band.lines:
        line.setCursor(Qt.CursorShape.SizeHorCursor)
    plot.box.addItem(band, ignoreBounds=True)
    return band


class SingularValuePlot(Plot):
    """Singular values over the greatest, on a log scale. Those that a truncation drops are grey."""

    def __init__(self, across: str, up: str, floor: float) -> None:
        super().__init__(across, up)
        self._floor = floor
        self.dropped, self.kept = self.add_curve(theme.DISABLED, 2), self.add_curve(theme.BLUE, 2)

    def show_values(self, values: Array, kept: int) -> None:
        numbers = np.arange(1, len(values) + 1)
        heights = np.log10(np.maximum(values / (values.max() or 1), self._floor))
        self.kept.setData(numbers[:kept], heights[:kept])
        self.dropped.setData(numbers[kept - 1 :], heights[kept - 1 :])
        self.frame((0, 1.04 * len(values)), (heights.min(), 0))
