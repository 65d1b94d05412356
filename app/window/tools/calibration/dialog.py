"""The calibration dialog: plan a sampling pattern, measure it, recover the matrix and use it."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QDialog, QProgressBar, QTabWidget, QVBoxLayout

import config
from app.window.model.colours import Shading
from app.window.model.tasks import ThreadedTask, wait_for_digitizer
from app.window.tools.calibration.pages import MeasurePage, PatternPage, RecoverPage, RobotPage
from app.window.widgets.banner import explain
from app.window.widgets.basic import OutcomeLabel, bring_up, button, row
from app.window.workbench import Workbench
from app.workflows.calibration.measuring import Measurement, check_free, finish_early
from app.workflows.calibration.steps import make_plan, open_components, recover_matrix
from recon.calibration.modelled import write_model
from recon.calibration.patterns import plan_pattern
from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.core.progress import Cancelled, Progress
from recon.files.journaling import journal_path
from recon.files.outputs import check_output
from recon.files.pattern_file import coverage_warning, describe_size, write_pattern
from recon.methods.registry import method_of
from scanner_drivers.robot.protocol import RobotError

_UNDERSAMPLING = 6


class CalibrationDialog(QDialog):
    """Runs one calibration step at a time. It is not modal, and closing it leaves the work running."""

    def __init__(self, window: Workbench, browse: Callable[[Path], None]) -> None:
        super().__init__(window)
        self.setWindowTitle("Calibration")
        self._window, self._known = window, window.runner.settings
        self._task: ThreadedTask | None = None
        self._measurement: Measurement | None = None
        self._matrix: Path | None = None
        self._is_whole = False
        self.planning, self.measuring = PatternPage(), MeasurePage(self._known)
        self.planning.method.set_value(self._known.calibration.pattern.method)
        self.recovering, self.robot = RecoverPage(), RobotPage(self._known)
        self.tabs, self.bar, self.outcome = QTabWidget(), QProgressBar(), OutcomeLabel()
        self._use = button("Use live", "Reconstruct with the matrix that was just made")
        self._browse = button("Browse", "Look at its components")
        self._lay_out()
        for pressed, work in (
            (self.planning.start, self._plan),
            (self.measuring.start, self._measure),
            (self.measuring.pause, self._pause),
            (self.measuring.stop, self._stop),
            (self.measuring.finish, self._finish),
            (self.recovering.start, self._recover),
            (self._use, self._use_live),
            (self._browse, lambda: self._matrix and browse(self._matrix)),
        ):
            pressed.clicked.connect(lambda _=False, work=work: self._attempt(work))
        for form in (self.measuring.form, self.robot.form):
            form.refused.connect(partial(self.outcome.say, role="problem"))
        self.measuring.output.textChanged.connect(self._refresh)
        window.stop_pressed.connect(lambda: self._measurement and self._stop())
        window.settings_changed.connect(self._follow)
        window.ticked.connect(lambda: self._task and self._refresh())

    def present(self) -> None:
        self._refresh()
        bring_up(self)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Esc stops a robot, as in the window, before it would hide the dialog."""
        if event.key() == Qt.Key.Key_Escape and self._measurement:
            self._stop()
        else:
            super().keyPressEvent(event)

    def _lay_out(self) -> None:
        pages = {"1 Pattern": self.planning, "2 Measure": self.measuring, "3 Recover": self.recovering}
        for title, page in (pages | {"Robot": self.robot}).items():
            self.tabs.addTab(page, title)
        self.bar.setFixedHeight(10)
        self.bar.setTextVisible(False)
        close = button("Close", "Work that is under way goes on")
        close.clicked.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.bar)
        layout.addWidget(self.outcome)
        layout.addLayout(row(self._use, self._browse, None, close))
        self.resize(680, 560)

    def _follow(self, settings: config.Settings) -> None:
        known, self._known = self._known, settings
        if settings.calibration != known.calibration:
            self.measuring.form.show_values(settings.calibration)
        if settings.robot != known.robot:
            self.robot.form.show_values(settings.robot)
        self._refresh()

    def _settings(self) -> config.Settings:
        """Apply the forms' values to the window's settings, and return those."""
        now = self._window.runner.settings
        settings = now.replace(calibration=self.measuring.form.value(), robot=self.robot.form.value())
        if settings != now:
            self._window.apply(settings)
        return settings

    def _plan(self) -> None:
        page, settings = self.planning, self._settings()
        training, output, samples = page.training.optional(), page.output.required(), page.samples.value()
        options = settings.calibration.pattern.replace(method=page.method.value())
        inputs = [*settings.input_files, *filter(None, [training])]
        check_output(output, inputs)

        def work(progress: Progress) -> tuple[Grid, Array]:
            opened = (
                open_components(training, settings) if training else nullcontext(make_plan(settings, "model"))
            )
            with opened as source:
                count = max(1, source.grid.voxels // _UNDERSAMPLING) if samples is None else samples
                voxels = plan_pattern(source, count, options, progress)
            write_pattern(output, source.grid, voxels, inputs)
            return source.grid, voxels

        def done(result: tuple[Grid, Array]) -> None:
            grid, voxels = result
            page.view.show_slice(np.full(grid.voxels, 0.15), grid, None, Shading((0, 1), "gray"), voxels)
            self.measuring.pattern.set_value(str(output))
            self.measuring.like.set_value(training and str(training))
            self.outcome.say(
                f"Wrote {len(voxels):,} positions of {describe_size(grid)} to {output.name}. Next: Measure."
            )

        self._run("Planning the pattern", work, done)

    def _measure(self) -> None:
        page, settings, runner = self.measuring, self._settings(), self._window.runner
        output, files = page.output.required(), (page.like.optional(), page.pattern.optional())
        plan, inputs = make_plan(settings, page.method.value(), *files), [file for file in files if file]
        warnings = [coverage_warning(plan.grid, plan.voxels)]

        def done(_: object) -> None:
            self._made(output, len(plan.voxels), plan.grid.voxels, [*warnings, *measurement.warnings])

        measurement = Measurement(settings, plan, output, inputs)
        if plan.method == "model":
            check_free(output)
            self._run(
                "Simulating", lambda p: write_model(plan, output, p, config.dumps(settings), inputs), done
            )
            return
        if runner.replay:
            raise InputError("A replay has no scanner to calibrate. Go back to a scanner first.")
        if warnings[0]:
            self._window.banner.warn(warnings[0], "calibration")
        measurement.check()

        def work(progress: Progress) -> None:
            wait_for_digitizer(runner, progress)
            measurement.run(progress, runner.drive_monitor)

        runner.disconnect()
        self._measurement = measurement
        self._run("Calibrating", work, done)
        self._window.set_activity("calibrating")

    def _pause(self) -> None:
        if self._measurement:
            paused = self._measurement.paused
            paused.set() if self.measuring.pause.isChecked() else paused.clear()

    def _stop(self) -> None:
        if self._task:
            self._task.cancel()
        if self._measurement:
            self._window.set_activity("stopping")

    def _finish(self) -> None:
        output = self.measuring.output.required()
        self._run(
            "Writing",
            partial(finish_early, output),
            lambda counts: self._made(output, counts[0], counts[2], []),
        )

    def _recover(self) -> None:
        page, settings = self.recovering, self._settings()
        source, output, scheduler = (
            page.source.required(),
            page.output.required(),
            page.scheduler.text().strip(),
        )

        def work(progress: Progress) -> int:
            with open_components(source, settings) as matrix:
                recover_matrix(
                    matrix, None, output, settings, progress, scheduler or None, settings.input_files
                )
            return matrix.grid.voxels

        self._run("Recovering", work, lambda count: self._made(output, count, count, []))

    def _made(self, path: Path, positions: int, of: int, warnings: list[str]) -> None:
        self._matrix = path
        self._is_whole = positions == of
        if not self._is_whole:
            self.recovering.source.set_value(str(path))
            self.tabs.setCurrentWidget(self.recovering)
        following = "Use live" if self._is_whole else "Recover"
        sentences = [f"Wrote {positions:,} positions to {path.name}.", *warnings, f"Next: {following}."]
        self.outcome.say(" ".join(filter(None, sentences)))

    def _use_live(self) -> None:
        settings = self._window.runner.settings
        changes = {} if method_of(settings.scanner, settings.recon).needs_matrix else {"recon.method": None}
        if self._window.change({"recon.matrix.file": str(self._matrix), **changes}):
            self._window.docks.bring_forward(self._window.docks.panes["Image"])
            self.accept()

    def _attempt(self, work: Callable[[], object]) -> None:
        try:
            work()
        except (InputError, OSError) as error:
            self.outcome.say(explain(error), "problem")

    def _run(self, title: str, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        def end(outcome: Any) -> None:
            measurement, self._task = self._measurement, None
            if measurement:
                self._measurement = None
                self._window.set_activity("")
            self.measuring.pause.setChecked(False)
            if isinstance(outcome, Exception):
                self._failed(outcome, measurement)
            else:
                done(outcome)
                if not self.isVisible():
                    self._window.banner.inform(self.outcome.text(), "calibration")
            self._refresh()

        self._task = self._window.run_task(title, work, end, end)
        self._refresh()

    def _failed(self, error: Exception, measurement: Measurement | None) -> None:
        kept = ""
        if measurement and measurement.done:
            kept = f" {measurement.done:,} of {measurement.total:,} positions are safe. Press Resume."
        if isinstance(error, Cancelled):
            self.outcome.say(f"Stopped.{kept}")
            return
        self.outcome.say((str(error) if isinstance(error, RobotError) else explain(error)) + kept, "problem")
        if not self.isVisible():
            self._window.banner.fault(self.outcome.text(), "calibration", ("Calibration", self.present))

    def _refresh(self) -> None:
        page, task, measurement = self.measuring, self._task, self._measurement
        can_resume = False
        with suppress(InputError, OSError, ValueError, RuntimeError):  # A name may be half typed.
            can_resume = not task and journal_path(page.output.required()).is_file()
        page.start.setText("Resume" if can_resume else "Measure")
        for widget in (self.planning.start, page.start, self.recovering.start, page.form, self.robot.form):
            widget.setEnabled(not task)
        page.pause.setEnabled(bool(measurement))
        page.stop.setEnabled(bool(task))
        page.finish.setEnabled(can_resume)
        self._browse.setEnabled(bool(self._matrix))
        self._use.setEnabled(bool(self._matrix and self._is_whole and not task))
        self.bar.setValue(round(100 * task.progress[1]) if task else 0)
        if task:
            count = f"{measurement.done:,} of {measurement.total:,} positions. " if measurement else ""
            self.outcome.say(f"{count}{task.progress[0]}")
