"""The Temperatures pane: each sensor's reading, its limit and its last half hour."""

import math
import time
from collections import deque

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QVBoxLayout, QWidget

from app.window.widgets import theme
from app.window.widgets.basic import label
from app.window.widgets.plots import Plot
from app.window.workbench import Workbench
from scanner_drivers.interlock.devices import Sensor
from scanner_drivers.interlock.temperatures import Temperatures

ORDER = 32
_SPAN_S, _STEP_S = 1800.0, 0.5
_GAP_S = 5.0


def _verdict(sensor: Sensor, celsius: float) -> tuple[str, str]:
    """Return the text and the colour of a reading."""
    if math.isnan(celsius):
        return "no reading", theme.RED
    if celsius > sensor.limit_celsius:
        return f"{celsius:.1f} °C, too hot", theme.RED
    if celsius > sensor.pauses_at_celsius:
        return f"{celsius:.1f} °C, warm", theme.AMBER
    return f"{celsius:.1f} °C", theme.TEXT


class TemperaturePane(QWidget):
    """A line of text and a curve for each sensor. Its limit is dashed in the same colour."""

    def __init__(self) -> None:
        super().__init__()
        self.plot = Plot("Minutes before now", "°C")
        self.plot.home_requested.connect(self.draw)
        self.readings: list[QLabel] = []
        self.curves: list[pg.PlotCurveItem] = []
        self.sensors: tuple[Sensor, ...] = ()
        self._latest: Temperatures | None = None
        self._history: deque[tuple[float, ...]] = deque(maxlen=round(_SPAN_S / _STEP_S))
        self._table = QWidget()
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(0)
        self._layout.addWidget(self._table)
        self._layout.addWidget(self.plot, 1)

    def note(self, temperatures: Temperatures | None) -> None:
        """Keep a reading, also while the pane is hidden. None means that no thermometer is connected."""
        self._latest = temperatures
        if temperatures is None:
            return
        if temperatures.sensors != self.sensors:
            self._set_sensors(temperatures.sensors)
        since_s = temperatures.time_s - self._history[-1][0] if self._history else None
        if since_s is not None and since_s > _GAP_S:  # No line may bridge a time without readings.
            self._history.append((temperatures.time_s, *[math.nan] * len(self.sensors)))
        if since_s is None or since_s >= _STEP_S:
            self._history.append((temperatures.time_s, *temperatures.celsius))

    def clear(self) -> None:
        self._set_sensors(())

    def _set_sensors(self, sensors: tuple[Sensor, ...]) -> None:
        self.sensors, self.readings, self.curves = sensors, [], []
        self._history.clear()
        self.plot.box.clear()
        old, self._table = self._table, QWidget()
        self._layout.replaceWidget(old, self._table)
        old.deleteLater()
        grid = QGridLayout(self._table)
        grid.setContentsMargins(8, 4, 8, 4)
        grid.setVerticalSpacing(1)
        for row, sensor in enumerate(sensors):
            colour, name = theme.SERIES[row % len(theme.SERIES)], label(sensor.name)
            name.setStyleSheet(f"color: {colour}")
            self.readings.append(label(""))
            grid.addWidget(name, row, 0)
            grid.addWidget(self.readings[-1], row, 1, Qt.AlignmentFlag.AlignRight)
            limit = label(f"limit {sensor.limit_celsius:g} °C", "note")
            grid.addWidget(limit, row, 2, Qt.AlignmentFlag.AlignRight)
            self.curves.append(self.plot.add_curve(colour, 2))
            pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine)
            self.plot.box.addItem(pg.InfiniteLine(sensor.limit_celsius, 0, pen), ignoreBounds=True)

    def draw(self) -> bool:
        if not self._history:
            return False
        for index, (sensor, reading) in enumerate(zip(self.sensors, self.readings, strict=True)):
            latest = self._latest
            text, colour = (
                _verdict(sensor, latest.celsius[index]) if latest else ("not connected", theme.MUTED)
            )
            if text != reading.text():
                reading.setText(text)
                reading.setStyleSheet(f"color: {colour}")
        times_s, *values = np.array(self._history).T
        minutes = (times_s - time.monotonic()) / 60
        for curve, celsius in zip(self.curves, values, strict=True):
            curve.setData(minutes, celsius, connect="finite")
        shown = np.append(values, [sensor.limit_celsius for sensor in self.sensors])
        span = min(max(1, math.ceil(-minutes[0])), _SPAN_S / 60)
        self.plot.frame((-span, 0), (np.nanmin(shown), np.nanmax(shown)))
        return True


def install(window: Workbench) -> None:
    pane = TemperaturePane()
    window.add_pane(
        "Temperatures", pane, "lower right", True, clear=pane.clear, has_content=lambda: pane.sensors
    )
    window.every(_STEP_S, pane.draw, pane)
    window.ticked.connect(lambda *_: pane.note(window.runner.status.temperatures))
