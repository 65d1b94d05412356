"""The Spectrometer pane: the sample in the holder, live and averaged, over earlier ones."""

import html
from functools import cached_property
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QLabel, QLineEdit, QWidget

from app.loop import Snapshot
from app.window.panes.spectrometer.charts import Charts, HarmonicTable, Trace
from app.window.panes.spectrometer.dialogs import FitDialog, ReferenceDialog, SeriesDialog, ask_for_output
from app.window.widgets import theme
from app.window.widgets.basic import (
    Choice,
    bring_up,
    button,
    column,
    is_on_screen,
    label,
    row,
    scrolling,
    tip,
)
from app.window.workbench import Workbench
from app.workflows.spectrometer import is_spectrometry
from app.workflows.spectrometer.live import LiveSpectrometer
from app.workflows.spectrometer.recordings import with_reference
from app.workflows.spectrometer.results import Sample, describe, notes_on, write_tables
from config import Settings
from recon.core.errors import InputError
from recon.methods.spectrometer_settings import SpectrometerSettings
from recon.particles.reference import Scale, scale_of
from recon.scanner.spectrometer_frames import spectrometer_of

_DRAW_INTERVAL_S = 0.25


class SpectrometerPane(QWidget):
    """Shows the plots and figures. `table` is shown in a pane of its own."""

    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window, self.live = window, LiveSpectrometer()
        self.overlays: list[list[Sample]] = []
        """Each kept sample, with all its steps and channels. They outlast a change of source."""
        self._asked, self._options = SpectrometerSettings(), SpectrometerSettings()
        self._drawn: object = None
        self.name, self.channel, self.step = QLineEdit("Sample 1"), Choice(), Choice()
        self.name.setToolTip(tip("The sample's name, for the overlay and the exported tables."))
        self.shows_live = QCheckBox("Live")
        self.shows_live.setChecked(True)
        self.shows_live.setToolTip(tip("Also draw the newest frame, in grey."))
        self.figures, self.notes = label(wraps=True), label(role="problem", wraps=True)
        self.legend = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        area = scrolling(self.notes, self.figures, self.legend)
        area.setViewportMargins(8, 6, 0, 0)
        self.charts, self.table = Charts(area), HarmonicTable()
        buttons = []
        for text, explanation, work in (
            ("Restart", "Start the average again, as for a new sample.", self.live.restart),
            ("Keep", "Keep this sample as an overlay, and start the next.", self._keep),
            ("Clear", "Remove the overlays.", self._clear_overlays),
            (
                "Reference…",
                "Use this sample as the scale for moment and iron.",
                lambda: bring_up(self.reference),
            ),
            ("Fit", "Fit a particle model to the averaged harmonics.", self._fit),
            ("Series…", "Measure over drive amplitudes or offset fields.", lambda: bring_up(self.series)),
            ("Export…", "Write this sample and the overlays as CSV.", self._ask_for_export),
        ):
            buttons.append(made := button(text, explanation))
            made.clicked.connect(lambda _=False, work=work: window.attempt(work))
        self._choices = QWidget()
        self._choices.setLayout(row(self.channel, self.step, None))
        column(
            self, row(self.name, self.shows_live, *buttons), self._choices, self.charts, growing=self.charts
        )
        for chart in self.charts.all:
            chart.home_requested.connect(self._forget_drawing)
        window.runner.add_signal_sink(self._take)
        window.every(_DRAW_INTERVAL_S, self.draw)
        window.source_changed.connect(self.live.restart)
        window.settings_changed.connect(self._follow_settings)
        self._follow_settings(window.runner.settings)

    @cached_property
    def reference(self) -> ReferenceDialog:
        """The dialog of the reference sample."""
        return ReferenceDialog(self._window, self.present)

    @cached_property
    def fitting(self) -> FitDialog:
        """The dialog of the particle fit."""
        return FitDialog(self._window, self.present)

    @cached_property
    def series(self) -> SeriesDialog:
        """The dialog of a series."""
        return SeriesDialog(self._window, self._keep_series)

    def present(self) -> Sample:
        """Return the average of the chosen channel and step. Raise `InputError` if there is none."""
        if (reading := self.live.read(self.name.text(), self.channel.value(), self.step.value())) is None:
            raise InputError("Nothing has been measured yet. Press Start.")
        return reading[0]

    def draw(self) -> bool:
        """Redraw if anything has changed. Return whether it had."""
        chosen, name, options = (self.channel.value(), self.step.value()), self.name.text(), self._options
        state = self.live.state, self.live.problem, chosen, name, options, self.shows_live.isChecked()
        is_seen = is_on_screen(self), is_on_screen(self.table)
        if (state, is_seen) == self._drawn or not any(is_seen):
            return False
        self._drawn, reading = (state, is_seen), self.live.read(name, *chosen)
        shown = [
            (next((one for one in kept if self._is_chosen(one)), kept[0]), theme.SERIES[1:][number % 7])
            for number, kept in enumerate(self.overlays)
        ]
        named = [*shown, (reading[0], theme.BLUE)] if reading else list(shown)
        if reading and self.shows_live.isChecked():
            shown.append((Sample("", reading[1]), theme.DISABLED))
        shown += named[len(self.overlays) :]
        scale = scale_of(shown[-1][0].measured, options) if shown else Scale()
        scales = [scale_of(sample.measured, options) for sample, _ in shown]
        pairs = zip(shown, scales, strict=True)
        # One axis has one unit, so a channel that the reference does not cover is left out.
        traces = [Trace(one, own.factor, colour) for (one, colour), own in pairs if own.unit == scale.unit]
        self.charts.show_traces(traces, scale.unit)
        measured = reading[0].measured if reading else None
        self.table.show_harmonics(measured, scale)
        self.figures.setText(
            "\n".join(describe(measured, options)) if measured else "Press Start to measure."
        )
        self.notes.setText(" ".join(notes_on(measured, options)) if measured else self.live.problem)
        self.notes.setVisible(bool(self.notes.text()))
        entries = (f'<span style="color:{colour}">● {html.escape(one.name)}</span>' for one, colour in named)
        self.legend.setText(" ".join(entries))
        return True

    def export(self, path: Path) -> None:
        """Write the overlays and the present sample as CSV files."""
        samples = [*(one for kept in self.overlays for one in kept), *self.live.samples(self.name.text())]
        if not samples:
            raise InputError("Nothing has been measured yet. Press Start.")
        paths = write_tables(path, samples, self._options, self._window.runner.settings.input_files)
        self._window.banner.inform(f"Wrote {', '.join(one.name for one in paths)} in {path.parent}.")

    def _is_chosen(self, sample: Sample) -> bool:
        offsets_t = getattr(self._window.runner.settings.scanner.trajectory, "offsets_t", ())
        is_step = not offsets_t or tuple(sample.measured.offset_t) == offsets_t[self.step.value()]
        return bool(is_step and sample.measured.channel == self.channel.value())

    def _take(self, snapshot: Snapshot) -> None:
        if self._window.is_current(snapshot):
            self.live.take(snapshot)

    def _keep(self) -> None:
        self.present()
        self.overlays.append(self.live.samples(self.name.text()))
        self.live.restart()
        self.name.setText(f"Sample {len(self.overlays) + 1}")

    def _keep_series(self, samples: list[Sample]) -> None:
        for name in dict.fromkeys(sample.name for sample in samples):
            self.overlays.append([sample for sample in samples if sample.name == name])
        self._forget_drawing()

    def _clear_overlays(self) -> None:
        self.overlays.clear()
        self._forget_drawing()

    def _fit(self) -> None:
        bring_up(self.fitting)
        self.fitting.begin()

    def _ask_for_export(self) -> None:
        ask_for_output(self, "Export the tables", "csv", lambda path: self._window.attempt(self.export, path))

    def _forget_drawing(self) -> None:
        self._drawn = None

    def _follow_settings(self, settings: Settings) -> None:
        if not is_spectrometry(settings):
            return
        receiver, offsets_t = settings.scanner.receiver, spectrometer_of(settings.scanner).step_offsets_t
        self.channel.offer(
            {n: f"Channel {n + 1}" for n in range(receiver.channels) if receiver.sees_tracer[n]}
        )
        names = ("Offset {:g}, {:g}, {:g} mT".format(*(1e3 * offset_t)) for offset_t in offsets_t)
        self.step.offer(dict(enumerate(names)))
        self._choices.setVisible(self.channel.count() > 1 or self.step.count() > 1)
        if (asked := settings.recon.spectrometer) == self._asked:
            return
        self._asked = self._options = asked
        if asked.reference_file:
            self._options = asked.replace(reference_signal=())

            def use(options: SpectrometerSettings) -> None:
                self._options = options if asked is self._asked else self._options

            self._window.run_task("Reading the reference", lambda _: with_reference(asked), use)
