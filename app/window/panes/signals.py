"""The time signal and the spectrum of each channel, raw or corrected."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QWidget

from app.loop import Snapshot
from app.window.model.feed import PreviewSource
from app.window.model.quantities import format_quantity
from app.window.widgets import theme
from app.window.widgets.basic import Choice, column, is_on_screen, label, readout, row
from app.window.widgets.plots import Plot, draggable_band, envelope
from app.window.workbench import Workbench
from config import Settings
from recon.core.arrays import Array

ORDER = 28
_RANGE_DB = 110


class _ChannelPane(QWidget):
    def __init__(self, across: str, up: str, preview: PreviewSource) -> None:
        super().__init__()
        self._preview = preview
        self._drawn: object = None
        self.plot, self.note, self._legend = Plot(across, up), readout(), label()
        self.stage, self.channel = Choice({False: "Raw", True: "Corrected"}), Choice()
        self.curves: list[pg.PlotCurveItem] = [self.plot.add_curve(colour) for colour in theme.SERIES]
        self._legend.setTextFormat(Qt.TextFormat.RichText)
        column(self, row(self.stage, self.channel, self._legend, self.note), self.plot, growing=self.plot)
        for signal in (self.stage.activated, self.channel.activated, self.plot.home_requested):
            signal.connect(self._start_afresh)
        self.plot.box.sigRangeChangedManually.connect(self._forget)
        self.plot.box.sigResized.connect(self._forget)

    def follow_settings(self, settings: Settings) -> None:
        count = settings.scanner.receiver.channels
        together = "All channels" if count <= len(self.curves) else f"Channels 1 to {len(self.curves)}"
        earlier = self.channel.count()
        self.channel.offer(
            ({None: together} if count > 1 else {}) | {n: f"Channel {n + 1}" for n in range(count)}
        )
        if self.channel.count() != earlier:
            self.channel.setCurrentIndex(0)
        self._forget()

    def clear(self) -> None:
        self._start_afresh()
        self._show({})
        self.note.clear()

    def _forget(self) -> None:
        self._drawn = None

    def _start_afresh(self) -> None:
        self._drawn, self.plot.is_zoomed = None, False

    def _chosen(self, count: int) -> list[int]:
        chosen = self.channel.value()
        return list(range(min(count, len(self.curves)))) if chosen is None or chosen >= count else [chosen]

    def _visible_part(self, values: Array, first: float, step: float) -> tuple[Array, Array]:
        """Reduce the visible samples to a min/max envelope of the plot's width."""
        start, stop = 0, len(values)
        if self.plot.is_zoomed:
            left, right = ((edge - first) / step for edge in self.plot.box.viewRange()[0])
            start, stop = int(np.clip(left - 1, 0, stop - 1)), int(np.clip(right + 2, 1, stop))
        indices, reduced = envelope(values[start:stop], max(50, int(self.plot.box.width())))
        return first + step * (start + indices), reduced

    def _show(self, traces: dict[int, tuple[Array, Array]]) -> None:
        by_curve = {channel % len(self.curves): trace for channel, trace in traces.items()}
        for number, curve in enumerate(self.curves):
            curve.setVisible(number in by_curve)
            if number in by_curve:
                curve.setData(*by_curve[number])
        keys = (f'<b style="color: {theme.SERIES[n]}">{n + 1}</b>' for n in traces) if len(traces) > 1 else ()
        self._legend.setText(" ".join(keys))


class SignalPane(_ChannelPane):
    def __init__(self, snapshot: Callable[[], Snapshot | None], preview: PreviewSource) -> None:
        super().__init__("Time (ms)", "Signal (mV)", preview)
        self._snapshot = snapshot

    def draw(self) -> bool:
        preview = self._preview() if self.stage.value() else None
        corrected = preview.corrected_signal if preview else None
        snapshot = preview.snapshot if preview and corrected is not None else self._snapshot()
        if snapshot is None or self._drawn == (drawn := (snapshot, corrected is None)):
            return False
        self._drawn, scanner = drawn, snapshot.settings.scanner
        if corrected is None:
            signal, gains, duration_s = snapshot.frame.samples, scanner.receiver.gains, scanner.duration_s
        else:
            signal, gains, duration_s = corrected, np.ones(len(corrected)), 1 / scanner.bin_width_hz
        traces = {}
        for channel in self._chosen(len(signal)):
            times, values = self._visible_part(signal[channel], 0, 1e3 * duration_s / signal.shape[1])
            traces[channel] = times, values * (1e3 * gains[channel])
        peak = max(float(np.abs(values).max(initial=0)) for _, values in traces.values())
        # Choose the unit from the peak: a file without a known gain can have any scale.
        power = 0 if 0.1 <= peak < 1e4 or not 0 < peak < np.inf else 3 * int(np.floor(np.log10(peak) / 3))
        unit = format_quantity(10.0 ** (power - 3), "V").removeprefix("1 ")
        self.plot.label_axes("Time (ms)", f"Signal ({unit})")
        self._show({channel: (times, values / 10.0**power) for channel, (times, values) in traces.items()})
        self.plot.frame((0, 1e3 * duration_s), (-peak / 10.0**power, peak / 10.0**power))
        self.note.setText("No corrections: shown raw" if preview and corrected is None else "")
        return True


class SpectrumPane(_ChannelPane):
    band_dragged = Signal(float, float)
    """With its edges in hertz."""

    def __init__(self, preview: PreviewSource) -> None:
        super().__init__("Frequency (kHz)", "Level (dBV)", preview)
        self.band = draggable_band(self.plot)
        self.band.sigRegionChangeFinished.connect(self._finish_drag)
        self.marks = self.plot.add_curve("white", 2)
        self._band_hz = (0.0, 0.0)

    def follow_settings(self, settings: Settings) -> None:
        super().follow_settings(settings)
        corrections, highest_hz = settings.recon.corrections, settings.scanner.sample_rate_hz / 2
        self._band_hz = (
            corrections.min_frequency_hz,
            min(corrections.max_frequency_hz or highest_hz, highest_hz),
        )
        self.band.blockSignals(True)
        self.band.setBounds((0, highest_hz / 1e3))
        self.band.setRegion([edge / 1e3 for edge in self._band_hz])
        self.band.blockSignals(False)
        self.band.setVisible(corrections.band_pass)

    def clear(self) -> None:
        super().clear()
        self.marks.clear()

    def draw(self) -> bool:
        preview = self._preview()
        if preview is None or preview is self._drawn:
            return False
        self._drawn = preview
        spectrum = preview.corrected_spectrum if self.stage.value() else preview.raw_spectrum
        if spectrum is None or preview.raw_spectrum is None:
            self._show({})
            self.marks.clear()
            self.note.setText("No spectrum for these settings")
            return True
        first_hz, step_hz = spectrum.frequencies_hz[0], preview.snapshot.settings.scanner.bin_width_hz
        traces, marks = {}, []
        for channel in self._chosen(len(spectrum.amplitudes_v)):
            amplitudes = spectrum.amplitudes_v[channel]
            frequencies, values = self._visible_part(amplitudes, first_hz / 1e3, step_hz / 1e3)
            traces[channel] = frequencies, _decibels(values)
            for picked_hz in preview.snapshot.diagnostics.picked_hz[channel : channel + 1]:
                bins = np.rint((picked_hz - first_hz) / step_hz).astype(int)
                bins = bins[(bins >= 0) & (bins < len(amplitudes))]
                marks.append(np.stack([(first_hz + bins * step_hz) / 1e3, _decibels(amplitudes[bins])]))
        top = max(float(values.max(initial=-400)) for _, values in traces.values())
        bottom = max(top - _RANGE_DB, min(float(values.min(initial=top)) for _, values in traces.values()))
        # The noise's deepest dip differs in every frame, and must not move the axis.
        bottom = top - _RANGE_DB if top - bottom > 0.6 * _RANGE_DB else bottom
        self._show({channel: (x, np.maximum(y, bottom)) for channel, (x, y) in traces.items()})
        self.plot.frame((0, 1.02 * preview.raw_spectrum.frequencies_hz[-1] / 1e3), (bottom, top))
        self._mark(np.hstack(marks) if marks else np.empty((2, 0)))
        return True

    def _mark(self, peaks: Array) -> None:
        """Draw dots on the peaks that the matrix uses, at most one in every three pixels."""
        self.note.setText(f"White: {peaks.shape[1]:,} picked" if peaks.size else "")
        (left, right), (low, high) = self.plot.box.viewRange()
        peaks = peaks[:, np.argsort(-peaks[1])]
        columns = np.floor((peaks[0] - left) / (right - left) * self.plot.box.width() / 3)
        frequencies, levels = peaks[:, np.unique(columns, return_index=True)[1]]
        dot = (high - low) / max(self.plot.box.height(), 1) * np.array([0, 1])
        self.marks.setData(np.repeat(frequencies, 2), (levels[:, None] + dot).ravel(), connect="pairs")

    def _finish_drag(self) -> None:
        # Round the dragged edge to three digits. The other edge keeps its exact value.
        edges = zip((1e3 * edge for edge in self.band.getRegion()), self._band_hz, strict=True)
        self.band_dragged.emit(*(old if np.isclose(new, old) else float(f"{new:.3g}") for new, old in edges))


def _decibels(volts: Array) -> Array:
    return np.asarray(20 * np.log10(np.maximum(volts, 1e-20)))


def install(window: Workbench) -> None:
    signal, spectrum = (
        SignalPane(lambda: window.snapshot, window.feed.preview),
        SpectrumPane(window.feed.preview),
    )
    window.add_pane("Time signal", signal, "bottom left", True, draw=signal.draw, clear=signal.clear)
    window.add_pane(
        "Spectrum", spectrum, "bottom", True, draw=spectrum.draw, clear=spectrum.clear,
        has_content=lambda: window.shown_settings.scanner.trajectory.encoding != "k-space",
    )  # fmt: skip
    for pane in (signal, spectrum):
        window.settings_changed.connect(pane.follow_settings)
    window.feed.preview_users.append(lambda: is_on_screen(spectrum))
    window.feed.preview_users.append(lambda: signal.stage.value() and is_on_screen(signal))
    keys = "recon.corrections.min_frequency_hz", "recon.corrections.max_frequency_hz"
    spectrum.band_dragged.connect(lambda low, high: window.change({keys[0]: low, keys[1]: high}))
