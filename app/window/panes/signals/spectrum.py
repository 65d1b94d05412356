"""The Spectrum pane: a spectrum analyser for each channel, with the pass band to drag."""

import math

import numpy as np
from PySide6.QtCore import Signal

from app.loop import Snapshot
from app.loop.instruments import AnalyserMode, Analysis, LiveAnalyser
from app.window.model.quantities import format_quantity
from app.window.model.signal_words import is_in_volts, line_name
from app.window.panes.signals.channel_pane import ChannelPane, Line, Traces
from app.window.widgets.basic import Choice, is_on_screen, tip
from app.window.widgets.plots import draggable_band
from app.window.workbench import Workbench
from config import Settings
from recon.core.arrays import Array
from recon.spectrum.analyser import needs_window
from recon.spectrum.tones import strongest_line

_RANGE_DB = 110
_PEAK_HOLD = 0
_SNAP_PIXELS = 5
# Only a line this far above the median has a phase that is worth drawing.
_LINE_OVER_MEDIAN = 6


class SpectrumPane(ChannelPane):
    band_dragged = Signal(float, float)
    """With its edges in hertz."""
    file_name = "spectrum.csv"
    across_si = 1e3

    def __init__(self, window: Workbench) -> None:
        span = Choice({False: "Pass band", True: "To Nyquist"})
        quantity = Choice({False: "Amplitude", True: "Phase"})
        averaging = Choice({1: "Live"} | {n: f"Mean of {n}" for n in (4, 16, 64)} | {_PEAK_HOLD: "Peak hold"})
        super().__init__("Frequency (kHz)", "Level (dBV)", span, quantity, averaging)
        self.span, self.quantity, self.averaging, self._window = span, quantity, averaging, window
        averaging.setToolTip(tip("Choose it again to start anew."))
        self.band = draggable_band(self.plot)
        self.band.sigRegionChangeFinished.connect(self._finish_drag)
        self.marks = self.plot.add_curve("white", 2)
        self.menu.addSeparator()
        self.coherent_action = self._add_action("Average with phase", self._set_mode, True)
        self.hann_action = self._add_action("Hann window", self._choose_window, True)
        self._band_hz, self._is_seen = (0.0, 0.0), False
        self._hann: bool | None = None
        self._analysis: Analysis | None = None
        self._found: tuple[Snapshot, float | None] | None = None
        self._analyser = LiveAnalyser(lambda: window.feed.signals if self._is_seen else None, AnalyserMode())
        for choice in (self.stage, span, averaging):
            choice.activated.connect(self._set_mode)
        for choice in (span, quantity):
            choice.activated.connect(self._start_afresh)
        window.ticked.connect(self._note_whether_seen)
        window.closing.connect(self._analyser.close)
        window.feed.laggards.append(self._is_behind)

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
        self.band.setVisible(corrections.band_pass and (settings.makes_image or self.stage.value()))
        # Without an image, the raw spectrum is always whole.
        self.span.setVisible(settings.makes_image and not self.stage.value())
        self.hann_action.setChecked(needs_window(settings.scanner) if self._hann is None else self._hann)
        self.hann_action.setEnabled(not self.stage.value())

    def clear(self) -> None:
        super().clear()
        self.marks.clear()
        self._hann = self._analysis = self._found = None
        self._set_mode()

    def draw(self) -> bool:
        analysis = self._analyser.latest
        if analysis is None or analysis is self._drawn or not self._window.is_current(analysis.snapshot):
            return False
        self._drawn = self._analysis = analysis
        self.marks.clear()
        if (spectrum := analysis.spectrum) is None:
            self._show_nothing(analysis.problem)
            self.note.setToolTip(tip(analysis.problem))
            return True
        gains = np.ones(len(spectrum.amplitudes_v))
        self.shown = Traces(
            spectrum.first_hz, spectrum.step_hz, spectrum.amplitudes_v, gains, spectrum.phasors_v
        )
        nyquist_hz = analysis.snapshot.settings.scanner.sample_rate_hz / 2
        # A corrected spectrum ends with the band, which needs room to be dragged wider.
        across = 0.0, 1.02 * min(spectrum.last_hz * (1.5 if analysis.mode.corrected else 1), nyquist_hz) / 1e3
        notes = [f"{spectrum.frames:,} frames"] * (spectrum.frames > 1)
        if self.quantity.value():
            self._draw_phases(across)
        else:
            self._draw_levels(across, is_in_volts(analysis.snapshot))
            notes += self._mark_picked(self.shown, analysis.snapshot.diagnostics.picked_hz)
        self.note.setText(" · ".join(notes))
        self.note.setToolTip("")
        return True

    def _draw_levels(self, across: tuple[float, float], in_volts: bool) -> None:
        both = [
            {n: (x, _decibels(y)) for n, (x, y) in self._lines(traces).items()}
            for traces in (self.shown, self.reference)
        ]
        levels = np.nan_to_num(
            np.concatenate([y for lines in both for _, y in lines.values()]), False, -400, 400
        )
        top, bottom = float(levels.max()), float(levels.min())
        # The noise's deepest dip differs in every frame, and must not move the axis.
        if top - bottom > 0.6 * _RANGE_DB:
            bottom = min(top - _RANGE_DB, 20 * math.floor(float(np.percentile(levels, 75)) / 20) - 20)
        floor = -400 if self.plot.is_zoomed else bottom
        lines, kept = ({n: (x, np.maximum(y, floor)) for n, (x, y) in one.items()} for one in both)
        self._show(lines, kept)
        self.plot.label_axes("Frequency (kHz)", "Level (dBV)" if in_volts else "Level (dB, a.u.)")
        self._frame(
            across, (bottom, top), (50 * math.floor(bottom / 50) - 100, 50 * math.ceil(top / 50) + 100)
        )

    def _draw_phases(self, across: tuple[float, float]) -> None:
        lines, kept = (self._lines(traces, self._phase_dashes) for traces in (self.shown, self.reference))
        self._show(lines, kept, connect="pairs")
        self.plot.label_axes("Frequency (kHz)", "Phase of lines (°)")
        self._frame(across, (-180, 180), (-260, 260))

    def _phase_dashes(self, traces: Traces, channel: int) -> Line:
        """A short dash at the phase of the strongest line in each pixel column. Noise gets none."""
        assert traces.phasors is not None
        visible, levels = self._visible(traces), traces.values[channel]
        part = levels[visible]
        width = max(1, len(part) // max(50, int(self.plot.box.width())))
        columns = np.pad(part, (0, -len(part) % width)).reshape(-1, width)
        bins = visible.start + width * np.arange(len(columns)) + columns.argmax(axis=1)
        bins = bins[levels[bins] > _LINE_OVER_MEDIAN * np.median(levels[:: 1 + len(levels) // 5000])]
        low, high = self.plot.box.viewRange()[1] if self.plot.is_zoomed else (-220, 220)
        dash = (high - low) / max(self.plot.box.height(), 1) * np.array([-2, 2])
        degrees = np.angle(traces.phasors[channel, bins], deg=True)
        return np.repeat((traces.first + bins * traces.step) / 1e3, 2), (degrees[:, None] + dash).ravel()

    def _mark_picked(self, traces: Traces, picked_hz: tuple[Array, ...]) -> list[str]:
        """Draw dots on the peaks that the matrix uses, at most one in every three pixels. Return a note."""
        marks = [np.empty((2, 0))]
        for channel in self._chosen(traces):
            for frequencies_hz in picked_hz[channel : channel + 1]:
                bins = np.rint((frequencies_hz - traces.first) / traces.step).astype(int)
                bins = bins[(bins >= 0) & (bins < traces.values.shape[1])]
                levels = _decibels(traces.values[channel, bins])
                marks.append(np.stack([(traces.first + bins * traces.step) / 1e3, levels]))
        peaks = np.hstack(marks)
        (left, right), (low, high) = self.plot.box.viewRange()
        peaks = peaks[:, np.argsort(-peaks[1])]
        columns = np.floor((peaks[0] - left) / (right - left) * self.plot.box.width() / 3)
        frequencies, levels = peaks[:, np.unique(columns, return_index=True)[1]]
        dot = (high - low) / max(self.plot.box.height(), 1) * np.array([0, 1])
        self.marks.setData(np.repeat(frequencies, 2), (levels[:, None] + dot).ravel(), connect="pairs")
        return [f"White: {peaks.shape[1]:,} picked"] if peaks.size else []

    def _columns(self, traces: Traces) -> dict[str, Array]:
        assert traces.phasors is not None
        columns = {"frequency_hz": traces.axis}
        unit = "_v" if self._analysis and is_in_volts(self._analysis.snapshot) else ""
        for number, (levels, phasors) in enumerate(zip(traces.values, traces.phasors, strict=True), 1):
            columns[f"channel_{number}_amplitude{unit}"] = levels
            columns[f"channel_{number}_phase_rad"] = np.angle(phasors)
        return columns

    def _read_cursor(self, traces: Traces, place: float) -> tuple[float, str]:
        assert traces.phasors is not None
        assert self._analysis is not None
        left, right = self.plot.box.viewRange()[0]
        reach_hz = _SNAP_PIXELS * 1e3 * (right - left) / max(self.plot.box.width(), 1)
        first, chosen = traces.index(place - reach_hz), self._chosen(traces)
        near = traces.values[chosen, first : traces.index(place + reach_hz) + 1]
        row, offset = np.unravel_index(near.argmax(), near.shape)
        channel, index, snapshot = chosen[row], first + int(offset), self._analysis.snapshot
        frequency_hz, level = traces.first + index * traces.step, float(_decibels(near.max()))
        parts = [
            f"Channel {channel + 1}" * (len(chosen) > 1),
            format_quantity(frequency_hz, "Hz", 7),
            line_name(snapshot.settings.scanner, frequency_hz, self._found_hz(snapshot)),
            f"{level:.1f} {'dBV' if is_in_volts(snapshot) else 'dB'}",
            f"{np.angle(traces.phasors[channel, index], deg=True):.1f}°",
        ]
        kept = self.reference
        if (
            kept
            and abs(kept.first + (at := kept.index(frequency_hz)) * kept.step - frequency_hz) < kept.step / 2
        ):
            parts.append(f"{level - float(_decibels(kept.values[channel, at])):+.1f} dB from the reference")
        return frequency_hz, " · ".join(filter(None, parts))

    def _found_hz(self, snapshot: Snapshot) -> float | None:
        """The strongest line, if no drive is configured. A long frame's is not sought in every frame."""
        scanner = snapshot.settings.scanner
        if scanner.trajectory.drive_frequencies_hz:
            return None
        if self._found is None or snapshot.finished_s > self._found[0].finished_s + 2:
            line = strongest_line(snapshot.frame.samples)
            self._found = snapshot, line and line * scanner.sample_rate_hz
        return self._found[1]

    def _choose_window(self) -> None:
        self._hann = self.hann_action.isChecked()
        self._set_mode()

    def _set_mode(self) -> None:
        frames = self.averaging.value()
        self._analyser.mode = AnalyserMode(
            self.stage.value(), self.span.value(), self._hann, max(1, frames),
            self.coherent_action.isChecked(), frames == _PEAK_HOLD,
        )  # fmt: skip
        self.follow_settings(self._window.runner.settings)

    def _note_whether_seen(self) -> None:
        self._is_seen = is_on_screen(self)

    def _is_behind(self) -> bool:
        latest = self._analyser.latest
        return self._is_seen and (latest and latest.snapshot) is not self._window.feed.signals

    def _finish_drag(self) -> None:
        # Round the dragged edge to three digits. The other edge keeps its exact value.
        edges = zip((1e3 * edge for edge in self.band.getRegion()), self._band_hz, strict=True)
        self.band_dragged.emit(*(old if np.isclose(new, old) else float(f"{new:.3g}") for new, old in edges))


def _decibels(volts: Array) -> Array:
    return np.asarray(20 * np.log10(np.maximum(volts, 1e-20)))
