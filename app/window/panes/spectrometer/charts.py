"""The spectrometer's five plots, and its table of harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from app.window.widgets import theme
from app.window.widgets.basic import tip
from app.window.widgets.plots import Plot, envelope
from app.workflows.spectrometer.results import Sample
from recon.core.arrays import Array
from recon.particles.harmonics import SIGNIFICANT, Measurement
from recon.particles.reference import Scale

_Curve = tuple[Array, Array]
_TREND_COLUMNS = 200
_LEAST_RANGE = 0.04
_DOTS, _SOLID, _DASHED = Qt.PenStyle.NoPen, Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine


@dataclass(frozen=True)
class Trace:
    """A sample as it is drawn."""

    sample: Sample
    factor: float
    colour: str


class Chart(Plot):
    """A plot of any number of curves, whose items are kept from one drawing to the next."""

    def __init__(self, across: str, up: str, explanation: str) -> None:
        super().__init__(across, up)
        self.setToolTip(tip(explanation))
        self.shown: list[_Curve] = []
        self._items: dict[tuple[int, str, Qt.PenStyle], pg.PlotDataItem] = {}

    def show_curves(self, curves: Sequence[tuple[_Curve, str, Qt.PenStyle]], end: float = 0.0) -> None:
        """Draw each curve in its colour and style, and show all of them, at least up to `end`."""
        earlier, self._items = self._items, {}
        for number, ((across, up), colour, style) in enumerate(curves):
            if (item := earlier.pop((number, colour, style), None)) is None:
                dots = {"symbol": "o", "symbolSize": 5, "symbolBrush": colour, "symbolPen": None}
                item = pg.PlotDataItem(**{"pen": None, **dots} if style is _DOTS else {})
                if style is not _DOTS:
                    item.setPen(colour, style=style)
                item.setZValue(number)
                self.box.addItem(item, ignoreBounds=True)
            is_known = np.isfinite(up)
            item.setData(across[is_known], up[is_known])
            self._items[number, colour, style] = item
        for item in earlier.values():
            self.box.removeItem(item)
        self.shown = [curve for curve, _, _ in curves]
        points = np.hstack([np.empty((2, 0)), *(np.vstack(curve) for curve in self.shown)])
        if len(heights := points[1, np.isfinite(points[1])]):
            low, high = points[0].min(), max(points[0].max(), end or -np.inf)
            margin = 0.03 * (high - low)
            # A narrower range would magnify noise, under numbers too long for the axis.
            spare = max(0.0, _LEAST_RANGE * np.abs(heights).max() - np.ptp(heights)) / 2
            self.frame((low - margin, high + margin), (heights.min() - spare, heights.max() + spare))


class Charts(QWidget):
    """The plots in two rows. `figures` takes the sixth place."""

    def __init__(self, figures: QWidget) -> None:
        super().__init__()
        directions = "Solid: the rising field. Dashed: the falling field."
        self.amplitudes = Chart("Harmonic", "", "The moment's harmonics. Dashed: the noise floor.")
        self.phases = Chart(
            "Harmonic", "Phase (°)", "From the drive's cosine, for harmonics above the noise."
        )
        self.trend = Chart("Time (s)", "5th/3rd", "The fifth harmonic over the third, frame by frame.")
        self.loop = Chart("Field (mT)", "", f"The magnetisation curve. {directions}")
        self.slope = Chart("Field (mT)", "", f"The point spread function. {directions}")
        self.all = self.amplitudes, self.phases, self.trend, self.loop, self.slope
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        parts: list[QWidget] = [*self.all, figures]
        for place, part in enumerate(parts):
            layout.addWidget(part, *divmod(place, 3))
            layout.setColumnStretch(place % 3, 1)
            layout.setRowStretch(place // 3, 1)
        self.show_traces([], "a.u.")

    def show_traces(self, traces: Sequence[Trace], unit: str) -> None:
        """Draw the samples, the last on top and with its noise floor."""
        curves: dict[Chart, list[tuple[_Curve, str, Qt.PenStyle]]] = {chart: [] for chart in self.all}
        # Samples have moments of microampere square metres, which would crowd the axes with powers of ten.
        linear, shown_unit = (1.0, unit) if unit == "a.u." else (1e6, f"µ{unit}")
        end_s = 10.0
        for trace in traces:
            measured, colour = trace.sample.measured, trace.colour
            numbers, sizes = measured.numbers, np.abs(measured.moments)
            is_signal = sizes > SIGNIFICANT * np.nan_to_num(measured.noise)
            if trace is traces[-1]:
                floor = numbers, _logarithm(trace.factor * measured.noise)
                curves[self.amplitudes].append((floor, theme.MUTED, _DASHED))
            curves[self.amplitudes].append(((numbers, _logarithm(trace.factor * sizes)), colour, _DOTS))
            degrees = np.where(is_signal, np.angle(measured.moments, deg=True), np.nan)
            curves[self.phases].append(((numbers, degrees), colour, _DOTS))
            if loop := measured.loop:
                for row, style in enumerate((_SOLID, _DASHED)):
                    fields_mt, factor = 1e3 * loop.fields_t, linear * trace.factor
                    curves[self.loop].append(((fields_mt, factor * loop.moments[row]), colour, style))
                    curves[self.slope].append(((fields_mt, factor * loop.slopes[row] / 1e3), colour, style))
            times_s, third, fifth = trace.sample.trend.T
            if len(times_s) and measured.has_signal and third.all():
                kept, ratios = envelope(fifth / third, _TREND_COLUMNS)
                curves[self.trend].append(((times_s[kept] - times_s[0], ratios), colour, _SOLID))
                end_s = max(end_s, 10 * np.ceil((times_s[-1] - times_s[0]) / 10))
        self.amplitudes.label_axes("Harmonic", f"log₁₀ moment ({unit})")
        self.loop.label_axes("Field (mT)", f"M ({shown_unit})")
        self.slope.label_axes("Field (mT)", f"dM/dH ({shown_unit}/mT)")
        for chart, own in curves.items():
            chart.show_curves(own, end_s if chart is self.trend else 0.0)


def _logarithm(values: Array) -> Array:
    return np.log10(np.where(values > 0, values, np.nan))


class HarmonicTable(QTableWidget):
    """Each harmonic's amplitude, phase, and height over the noise. Those within the noise are grey."""

    def __init__(self) -> None:
        super().__init__(0, 3)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.show_harmonics(None, Scale())

    def show_harmonics(self, measured: Measurement | None, scale: Scale) -> None:
        """Fill the table, whose row n is harmonic n."""
        self.setHorizontalHeaderLabels([f"Moment ({scale.unit})", "Phase (°)", "SNR (dB)"])
        self.setRowCount(len(measured.moments) if measured else 0)
        if measured is None:
            return
        sizes = np.abs(measured.moments)
        heights_db = 20 * (_logarithm(sizes) - _logarithm(measured.noise))
        columns = scale.factor * sizes, np.angle(measured.moments, deg=True), heights_db
        is_signal = sizes > SIGNIFICANT * np.nan_to_num(measured.noise)
        for column, (values, style) in enumerate(zip(columns, (".3e", "+.1f", ".0f"), strict=True)):
            for row, value in enumerate(values):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := QTableWidgetItem())
                    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                item.setText(format(value, style) if np.isfinite(value) else "")
                item.setForeground(pg.mkColor(theme.TEXT if is_signal[row] else theme.DISABLED))
