"""The spectrometer's dialogs: the reference sample, the particle fit and a series."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QApplication, QDialog, QFileDialog, QLineEdit, QWidget

from app.window.model.tasks import ThreadedTask, wait_for_digitizer
from app.window.widgets.basic import Choice, OutcomeLabel, button, column, form_layout, label, row
from app.window.workbench import Workbench
from app.workflows.spectrometer.live import fit_sample
from app.workflows.spectrometer.results import Sample
from app.workflows.spectrometer.series import amplitude_series, offset_series
from recon.core.errors import InputError
from recon.core.progress import Cancelled, Progress
from recon.methods.particle_fit.fitting import FITTED_MODELS, ParticleFit
from recon.particles.offset_grid import FieldRange
from recon.particles.reference import reference_signal

_KEY = "recon.spectrometer.reference"


def ask_for_output(parent: QWidget, title: str, suffix: str, use: Callable[[Path], object]) -> None:
    """Ask for a file to write, without blocking the window."""
    dialog = QFileDialog(parent, title, filter=f"*.{suffix}")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    dialog.fileSelected.connect(lambda name: use(Path(name)))
    dialog.finished.connect(dialog.deleteLater)
    dialog.open()


class _Dialog(QDialog):
    def __init__(self, window: Workbench, title: str) -> None:
        super().__init__(window)
        self._window, self.outcome = window, OutcomeLabel()
        self.setWindowTitle(title)
        self.setMinimumWidth(440)

    def _lay_out(self, text: str, fields: dict[str, QWidget], *buttons: QWidget) -> None:
        parts = label(text, "note", wraps=True), form_layout(None, fields), self.outcome, row(None, *buttons)
        layout = column(self, *parts, growing=self.outcome)
        layout.setContentsMargins(10, 8, 10, 8)
        layout.setSpacing(6)

    def _button(self, text: str, work: Callable[[], object]) -> QWidget:
        made = button(text)
        made.clicked.connect(lambda: self._attempt(work))
        return made

    def _attempt(self, work: Callable[[], object]) -> None:
        try:
            work()
        except InputError as error:
            self._complain(error)

    def _complain(self, error: Exception) -> None:
        self.outcome.say("Stopped." if isinstance(error, Cancelled) else str(error), "problem")


class ReferenceDialog(_Dialog):
    """Makes the sample in the holder the reference."""

    def __init__(self, window: Workbench, present: Callable[[], Sample]) -> None:
        super().__init__(window, "Reference sample")
        self._present, self.iron, self.moment = present, QLineEdit(), QLineEdit()
        self._lay_out(
            "Measure a known sample, and give one or both values. Its iron gives that of other samples of "
            "the same tracer. Its moment at the drive's peak field gives the scale in A m².",
            {"Iron (µg)": self.iron, "Moment (µA m²)": self.moment},
            self._button("Remove", lambda: self._set((), None, None, "There is no reference now.")),
            self._button("Use this sample", self._use),
        )

    def _use(self) -> None:
        iron_kg, moment = _positive(self.iron, 1e-9), _positive(self.moment, 1e-6)
        if not (iron_kg or moment):
            raise InputError("Enter the sample's iron, its moment, or both.")
        signal = reference_signal(self._present().measured)
        self._set(signal, iron_kg, moment, "This sample is the reference. Save the configuration to keep it.")

    def _set(self, signal: tuple[float, ...], iron_kg: float | None, moment: float | None, text: str) -> None:
        values = {"file": None, "signal": list(signal), "iron_kg": iron_kg, "moment_a_m2": moment}
        if self._window.change({f"{_KEY}_{name}": value for name, value in values.items()}):
            self.outcome.say(text)


def _positive(field: QLineEdit, unit: float) -> float | None:
    if not (text := field.text().strip()):
        return None
    try:
        if 0 < (value := float(text)) < float("inf"):
            return value * unit
    except ValueError:
        pass
    raise InputError(f"{text!r} is no number above 0. Write it like 12.5.")


class FitDialog(_Dialog):
    """Fits a particle model to the averaged harmonics."""

    def __init__(self, window: Workbench, present: Callable[[], Sample]) -> None:
        super().__init__(window, "Fit particles")
        self._present, self.model = present, Choice(FITTED_MODELS)
        self.fit: ParticleFit | None = None
        self._doubts: tuple[str, ...] = ()
        self._task: ThreadedTask | None = None
        configured = window.runner.settings.scanner.particles.model
        self.model.set_value(configured if configured in FITTED_MODELS else FITTED_MODELS[0])
        self.model.activated.connect(lambda: self.begin())
        self._copy = self._button("Copy table", self._copy_table)
        self.outcome.setMinimumHeight(13 * self.fontMetrics().lineSpacing())
        self._lay_out(
            "The table goes into the configuration of a scanner that images this tracer.",
            {"Model": self.model},
            self._copy,
            self._button("Fit again", self.begin),
        )

    def begin(self) -> None:
        """Fit the present average, on a thread of its own."""
        self.fit, self._task = None, None
        self._copy.setEnabled(False)
        self._attempt(self._start)

    def _start(self) -> None:
        sample, model = self._present(), self.model.value()
        material = self._window.runner.settings.scanner.particles
        self._doubts = sample.measured.notes
        self.outcome.say("Fitting…", "note")
        # An earlier fit may end after this one, and must not replace it.
        task: ThreadedTask = self._window.run_task(
            "Fitting particles",
            lambda _: fit_sample(sample, material, model),
            lambda fit: self._show(fit) if task is self._task else None,
            lambda error: self._complain(error) if task is self._task else None,
        )
        self._task = task

    def _show(self, fit: ParticleFit) -> None:
        self.fit = fit
        self._copy.setEnabled(True)
        self.outcome.say("\n".join([fit.table(), *fit.summary(), *self._doubts]))

    def _copy_table(self) -> None:
        if self.fit:
            QApplication.clipboard().setText(self.fit.table())


class SeriesDialog(_Dialog):
    """Runs a series. Those over the amplitude become overlays, and those over offsets a calibration."""

    def __init__(self, window: Workbench, keep: Callable[[list[Sample]], object]) -> None:
        super().__init__(window, "Series")
        self._keep = keep
        self._task: ThreadedTask | None = None
        self._instruction, self._carried_out = "", threading.Event()
        self.amplitudes, self.offsets = (
            QLineEdit("5:20:4"),
            [QLineEdit(text) for text in ("-20:20:41", "0", "0")],
        )
        self._starters = (
            self._button("Measure amplitudes", self._measure_amplitudes),
            self._button("Measure offsets…", self._ask_for_file),
        )
        self._continue = self._button("Continue", self._carried_out.set)
        offsets = {
            f"Offsets along {axis} (mT)": field for axis, field in zip("xyz", self.offsets, strict=True)
        }
        self._lay_out(
            "Write ranges as start:stop:count. Each series is measured with the holder empty, and then with "
            "the sample. Amplitudes become overlays; offsets are saved as a hybrid calibration.",
            {"Drive amplitudes (mT)": self.amplitudes, **offsets},
            self._continue,
            *self._starters,
        )
        self._continue.hide()
        window.ticked.connect(self._follow)
        window.stop_pressed.connect(self._cancel)
        self.rejected.connect(self._cancel)

    def measure_offsets(self, path: Path) -> None:
        """Measure the grid, and save it there."""
        ranges, runner = self._ranges(), self._window.runner
        settings = runner.settings
        self._run(
            lambda ask, progress: offset_series(settings, ranges, path, ask, progress, runner.drive_monitor),
            lambda count: self.outcome.say(f"Wrote {count:,} offsets to {path}."),
        )

    def _ranges(self) -> list[FieldRange]:
        return [FieldRange.parse(field.text(), 1e-3) for field in self.offsets]

    def _ask_for_file(self) -> None:
        self._ranges()
        ask_for_output(
            self, "Save the calibration", "mdf", lambda to: self._attempt(lambda: self.measure_offsets(to))
        )

    def _measure_amplitudes(self) -> None:
        peaks_t, runner = (
            FieldRange.parse(self.amplitudes.text(), 1e-3).values_t.tolist(),
            self._window.runner,
        )
        settings = runner.settings

        def show(samples: list[Sample]) -> None:
            self._keep(samples)
            self.outcome.say(f"{len(peaks_t)} amplitudes are shown as overlays. Export saves them.")

        self._run(
            lambda ask, progress: amplitude_series(settings, peaks_t, ask, progress, runner.drive_monitor),
            show,
        )

    def _run(
        self, series: Callable[[Callable[[str], None], Progress], Any], show: Callable[[Any], object]
    ) -> None:
        window = self._window
        if window.runner.replay or window.activity:
            raise InputError(
                f"A series needs the digitizer, but the window is {window.activity or 'replaying'}."
            )

        def work(progress: Progress) -> Any:
            def ask(instruction: str) -> None:
                self._carried_out.clear()
                self._instruction = instruction
                while not self._carried_out.wait(0.05):
                    progress(instruction, 0.0)
                self._instruction = ""

            wait_for_digitizer(window.runner, progress)
            return series(ask, progress)

        def end(then: Callable[[Any], object], result: Any) -> None:
            self._task, self._instruction = None, ""
            window.set_activity("")
            then(result)

        window.runner.disconnect()
        window.set_activity("measuring a series")
        self._task = window.run_task(
            "Series", work, lambda result: end(show, result), lambda error: end(self._complain, error)
        )
        self._follow()

    def _follow(self) -> None:
        self._continue.setVisible(bool(self._instruction))
        for starter in self._starters:
            starter.setEnabled(self._task is None)
        if self._task:
            self.outcome.say(
                f"{self._instruction} Then press Continue." if self._instruction else "Measuring…"
            )

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()
