"""The Time signal pane: an oscilloscope for each channel, raw or corrected."""

import math
from collections.abc import Callable

import numpy as np

from app.loop import Snapshot
from app.window.model.feed import PreviewSource
from app.window.model.quantities import format_quantity
from app.window.model.signal_words import is_in_volts
from app.window.panes.signals.channel_pane import ChannelPane, Traces
from recon.core.arrays import Array

_CURSOR_CHANNELS = 3


class SignalPane(ChannelPane):
    file_name = "signal.csv"
    across_si = 1e-3

    def __init__(self, snapshot: Callable[[], Snapshot | None], preview: PreviewSource) -> None:
        super().__init__("Time (ms)", "Signal (mV)")
        self._snapshot, self._preview = snapshot, preview
        self._power, self._is_in_volts = -3, True

    def draw(self) -> bool:
        preview = self._preview() if self.stage.value() else None
        corrected = preview.corrected_signal if preview else None
        snapshot = preview.snapshot if preview and corrected is not None else self._snapshot()
        if snapshot is None or self._drawn == (drawn := (snapshot, corrected is None)):
            return False
        self._drawn, self._is_in_volts, scanner = drawn, is_in_volts(snapshot), snapshot.settings.scanner
        if corrected is None:
            signal, gains, duration_s = snapshot.frame.samples, scanner.receiver.gains, scanner.duration_s
        else:
            signal, gains, duration_s = corrected, np.ones(len(corrected)), 1 / scanner.bin_width_hz
        self.shown = Traces(0.0, duration_s / signal.shape[1], signal, gains)
        both = self._lines(self.shown), self._lines(self.reference)
        peak = max(float(np.abs(values).max(initial=0)) for lines in both for _, values in lines.values())
        peak = peak if 0 < peak < math.inf else 1e-3
        if not self.plot.is_zoomed:
            self._choose_unit(peak)
        scale = 10.0**-self._power
        lines, kept = ({n: (times, values * scale) for n, (times, values) in one.items()} for one in both)
        self._show(lines, kept)
        widest = 10.0 ** math.ceil(math.log10(2 * peak * scale))
        self._frame((0, 1e3 * duration_s), (-peak * scale, peak * scale), (-widest, widest))
        self.note.setText("No corrections: shown raw" if preview and corrected is None else "")
        return True

    def _choose_unit(self, peak: float) -> None:
        is_usual = self._is_in_volts and 1e-4 <= peak < 10
        self._power = -3 if is_usual else 3 * math.floor(math.log10(peak) / 3)
        if self._is_in_volts:
            unit = format_quantity(10.0**self._power, "V").removeprefix("1 ")
        else:
            unit = f"1e{self._power} a.u." if self._power else "a.u."
        self.plot.label_axes("Time (ms)", f"Signal ({unit})")

    def _columns(self, traces: Traces) -> dict[str, Array]:
        unit = "_v" * self._is_in_volts
        channels = enumerate(zip(traces.values, traces.gains, strict=True), 1)
        return {"time_s": traces.axis} | {
            f"channel_{n}{unit}": values * gain for n, (values, gain) in channels
        }

    def _read_cursor(self, traces: Traces, place: float) -> tuple[float, str]:
        index, unit = traces.index(place), "V" * self._is_in_volts
        levels = (
            format_quantity(float(traces.values[channel, index] * traces.gains[channel]), unit, 4)
            for channel in self._chosen(traces)[:_CURSOR_CHANNELS]
        )
        return index * traces.step, f"{format_quantity(index * traces.step, 's', 7)}: {', '.join(levels)}"
