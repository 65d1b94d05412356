"""The Drift pane: each drive's phase over time, and the banner's warning when the image suffers from it."""

from collections import deque
from time import perf_counter

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QWidget

from app.loop import Snapshot
from app.window.widgets import theme
from app.window.widgets.basic import button, column, label, readout, row, tip
from app.window.widgets.plots import Plot
from app.window.workbench import Workbench
from config import Settings
from recon.core.drift import Drift

ORDER = 30
_KEY, _TOPIC = "recon.corrections.track_phase", "drift"
_MOST_DRIVES = 3
# A point every quarter of a second, for half an hour.
_POINT_INTERVAL_S, _POINTS = 0.25, 7200
# A warning stays at least this long, so that it does not flicker at the limit.
_WARNING_S = 5.0


def _basis(settings: Settings) -> object:
    """Return the settings whose change makes an earlier reading's warning void."""
    return settings.scanner.alignment, settings.recon.corrections.track_phase


class DriftPane(QWidget):
    """Plots the readings that come with the images."""

    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window = window
        self._points: deque[tuple[float, Drift]] = deque(maxlen=_POINTS)
        self._latest: Drift | None = None
        self._read_with: object = None
        self._drawn: object = None
        self._warned_s: float | None = None
        self.plot, self.note = Plot("Time (s)", "Phase drift (°)"), readout()
        colours = theme.SERIES[:_MOST_DRIVES]
        self.curves = [self.plot.add_curve(colour, 2) for colour in colours]
        self._limits = [self.plot.add_curve(colour) for colour in colours]
        self.values = [label() for _ in colours]
        for limit, value, colour in zip(self._limits, self.values, colours, strict=True):
            limit.setPen(colour, style=Qt.PenStyle.DashLine)
            value.setStyleSheet(f"color: {colour}")
        self.plot.setToolTip(tip("Dashed: the drift that the image bears without tracking."))
        self.plot.home_requested.connect(self._forget_drawing)
        self.track, clear = QCheckBox("Track phases"), button("Clear", "Start the plot again.")
        self.track.clicked.connect(self._set_tracking)
        clear.clicked.connect(self.clear)
        top = row(self.track, *self.values, None, clear)
        column(self, top, self.plot, row(self.note), growing=self.plot)
        self.clear()

    def take(self, snapshot: Snapshot) -> None:
        """Keep an image's reading, if it has one. Runs on the reconstruction thread."""
        if (drift := snapshot.drift) is None or not self._window.is_current(snapshot):
            return
        frame = snapshot.frame
        time_s = frame.timestamp_s or frame.number * snapshot.settings.scanner.interval_s
        last = points[-1] if (points := self._points) else None
        if last is None or time_s < last[0] or drift.names != last[1].names:
            self._points = deque([(time_s, drift)], maxlen=_POINTS)
        elif time_s - last[0] >= _POINT_INTERVAL_S:
            points.append((time_s, drift))
        self._latest, self._read_with = drift, _basis(snapshot.settings)

    def clear(self) -> None:
        """Empty the plot, and withdraw the warning."""
        # A new one, since the reconstruction thread may be using the old.
        self._points = deque(maxlen=_POINTS)
        self._latest = self._drawn = self._warned_s = None
        for part in (*self.curves, *self._limits, *self.values):
            part.clear()
        self.note.setText("Drift is measured while an MPI scanner is imaging.")
        self._window.banner.clear(_TOPIC)

    def draw(self) -> bool:
        """Redraw if there is a new point. Returns whether there was."""
        points, drift = self._points.copy(), self._latest
        if not points or drift is None or drift.names != points[0][1].names:
            return False
        if self._drawn == (drawn := (points[-1][0], drift.zero, drift.is_corrected)):
            return False
        self._drawn = drawn
        times_s = np.array([time_s for time_s, _ in points]) - points[0][0]
        degrees = np.degrees([reading.angles_rad for _, reading in points]).T
        end_s, bearable = max(30.0, 30 * np.ceil(times_s[-1] / 30)), np.degrees(drift.bearable_rad)
        for part in (*self.curves, *self._limits, *self.values):
            part.clear()
        for drive, (name, series) in enumerate(zip(drift.names, degrees, strict=True)):
            is_known, limit = np.isfinite(series), bearable[drive]
            series[is_known] = np.unwrap(series[is_known], period=360)
            self.curves[drive].setData(times_s, series, connect="finite")
            self._limits[drive].setData([0, end_s] * 2, [limit, limit, -limit, -limit], connect="pairs")
            self.values[drive].setText(f"{name} {series[-1]:+.1f}°" if is_known[-1] else f"{name} unknown")
        shown = np.r_[degrees[np.isfinite(degrees)], bearable, -bearable]
        self.plot.frame((0, end_s), (shown.min(), shown.max()))
        state = "corrected" if drift.is_corrected else "not corrected"
        self.note.setText(
            f"Since the {drift.zero}; {state}."
            if drift.zero
            else "Take a background or align, to set the zero."
        )
        return True

    def follow_warning(self) -> bool:
        """Show or withdraw the banner's warning. One that was dismissed stays away while its cause lasts."""
        read_with, drift, now_s = self._read_with, self._latest, perf_counter()
        if read_with != _basis(self._window.runner.settings):
            self._withdraw_warning()
        elif drift and drift.warning:
            if self._warned_s is None:
                self._warn(drift)
            self._warned_s = now_s
        elif self._warned_s is not None and now_s - self._warned_s > _WARNING_S:
            self._withdraw_warning()
        return False

    def follow_settings(self) -> None:
        """Show whether tracking is on, and withdraw a warning that the new settings outdate."""
        self.track.setChecked(self._window.runner.settings.recon.corrections.track_phase)
        self.follow_warning()

    def _warn(self, drift: Drift) -> None:
        window = self._window
        if not drift.is_corrected:
            window.banner.warn(drift.warning, _TOPIC, ("Track phases", lambda: self._set_tracking(True)))
        elif window.runner.settings.scanner.alignment.is_empty and not window.runner.replay:
            text = f"This scanner is not aligned yet: choose Scanner > Align. {drift.warning}"
            window.banner.warn(text, _TOPIC, ("Align…", lambda: window.action("Align…").trigger()))
        else:
            window.banner.warn(drift.warning, _TOPIC)

    def _withdraw_warning(self) -> None:
        self._warned_s = None
        self._window.banner.clear(_TOPIC)

    def _set_tracking(self, is_on: bool) -> None:
        self._window.change({_KEY: is_on})
        self.follow_settings()

    def _forget_drawing(self) -> None:
        self._drawn = None


def install(window: Workbench) -> None:
    """Add the pane, which the View menu shows."""
    pane = DriftPane(window)
    window.add_pane("Drift", pane, "lower right", draw=pane.draw, clear=pane.clear)
    window.every(0.5, pane.follow_warning)
    window.runner.add_image_sink(pane.take)
    window.settings_changed.connect(pane.follow_settings)
