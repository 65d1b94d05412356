"""The alignment guide's dialog: check the signal, empty the bore, scan the places, fit and accept."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QDialog, QProgressBar, QTabWidget, QVBoxLayout, QWidget

from app.window.model.tasks import ThreadedTask
from app.window.tools.align.pages import MOST_PLACES, EmptyBorePage, FinishPage, PlacesPage, SignalPage
from app.window.tools.align.result import ResultPage
from app.window.tools.transport import Transport
from app.window.widgets import theme
from app.window.widgets.banner import explain
from app.window.widgets.basic import OutcomeLabel, bring_up, button, row
from app.window.workbench import Workbench
from app.workflows.align import Aligned
from app.workflows.alignment_guide import AlignmentGuide, Comparison, place_name
from recon.alignment.errors import ScanError
from recon.alignment.fields import fields_of
from recon.alignment.places import LEAST_PLACES, further_place
from recon.core.errors import InputError
from recon.core.progress import Cancelled, Progress
from scanner_drivers.digitizer import Origin
from scanner_drivers.robot.protocol import RobotError

_TOPIC = "alignment"


class AlignDialog(QDialog):
    """Leads through an alignment. It is not modal, and closing it keeps the scans."""

    def __init__(self, window: Workbench) -> None:
        guide = AlignmentGuide(window.runner)  # First, since it refuses a source that cannot be aligned.
        super().__init__(window)
        self.setWindowTitle("Align the scanner")
        self._window, self.guide = window, guide
        self._task: ThreadedTask | None = None
        self._aligned: Aligned | None = None
        self._is_accepted = False
        self.signal, self.empty_bore, self.places = SignalPage(window), EmptyBorePage(), PlacesPage()
        self.review, self.finish = ResultPage(), FinishPage()
        self.tabs, self.bar, self.outcome = QTabWidget(), QProgressBar(), OutcomeLabel()
        self._cancel_button = button("Cancel", "Stop this step. Finished scans are kept")
        self._back, self._next = button("Back"), button("Next")
        self._lay_out()
        actions: list[tuple[Any, Callable[[], object]]] = [
            (self.signal.start, self._show_signal),
            (self.empty_bore.start, self._scan_empty_bore),
            *((one.scan, partial(self._scan_place, index)) for index, one in enumerate(self.places.rows)),
            (self.places.robot, self._scan_with_robot),
            (self.places.add, self._add_place),
            (self.places.remove, self._remove_place),
            (self.finish.save, window.action("Save configuration as…").trigger),
            (self.finish.nudge, window.action("Nudge phases").trigger),
            (self._cancel_button, self._cancel),
            (self._back, self._go_back),
            (self._next, self._go_on),
        ]
        for pressed, work in actions:
            pressed.clicked.connect(lambda _=False, work=work: self._attempt(work))
        self.places.edited.connect(lambda: self._attempt(self._read_places))
        self.places.refused.connect(partial(self.outcome.say, role="problem"))
        self.finish.track.edited.connect(lambda on: window.change({"recon.corrections.track_phase": on}))
        self.empty_bore.mover.activated.connect(lambda: self._refresh())
        self.tabs.currentChanged.connect(lambda: self._enter_page())
        window.stop_pressed.connect(self._cancel)
        window.settings_changed.connect(lambda: self._follow_settings())
        window.status_changed.connect(lambda: self._enable())
        window.ticked.connect(self._show_progress)
        self._show_places()

    def present(self) -> None:
        """Show the guide where it was left. Raises InputError if the source cannot be aligned."""
        if not self.guide.is_current and not self._task:
            self._begin_again()
        self._refresh()
        if not self.isVisible():
            # Below the top row, so that Stop and the drive's lamp stay in sight.
            toolbar = self._window.toolbar
            self.move(toolbar.mapToGlobal(QPoint(max(0, toolbar.width() - self.width()), toolbar.height())))
        bring_up(self)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Esc stops the scanner and the robot, as in the window, before it would hide the dialog."""
        if event.key() == Qt.Key.Key_Escape and self._task:
            self._window.stop()
        else:
            super().keyPressEvent(event)

    def _lay_out(self) -> None:
        pages = self.signal, self.empty_bore, self.places, self.review, self.finish
        for page, title in zip(pages, ("Signal", "Empty bore", "Places", "Result", "Keep"), strict=True):
            self.tabs.addTab(page, f"{self.tabs.count() + 1} {title}")
        self.bar.setFixedHeight(10)
        self.bar.setTextVisible(False)
        close = button("Close", "The scans are kept, and work that is under way goes on")
        close.clicked.connect(self.reject)
        self._next.setMinimumWidth(80)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.bar)
        layout.addWidget(self.outcome)
        layout.addLayout(row(close, self._cancel_button, None, self._back, self._next))
        self.setStyleSheet(f"QTabBar::tab:disabled {{ color: {theme.DISABLED}; }}")
        self.resize(760, 560)

    def _begin_again(self) -> None:
        had_scans = bool(self.guide.background) and not self._is_accepted
        self.guide = AlignmentGuide(self._window.runner)
        self._forget_fit()
        self._show_places()
        self._turn_to(self.signal)
        self.outcome.say("The digitizer or the drive has changed, so the scans were dropped." * had_scans)

    def _follow_settings(self) -> None:
        if self._task:
            return  # The task notices a change itself, and this is called again when it ends.
        if not self.guide.is_current:
            try:
                self._begin_again()
            except InputError:
                self.hide()  # Opening the guide again says why this source cannot be aligned.
        elif self._aligned and not self._is_accepted and not self.guide.still_holds(self._aligned):
            self._forget_fit()
            self._turn_to(self.places)
            self.outcome.say("The settings have changed since the fit. Fit again.")
        elif self._aligned and self._is_accepted and not self._is_in_force(self._aligned):
            self._is_accepted = False
            self._turn_to(self.review)
            self.outcome.say("The earlier settings are in force again. Accept brings the alignment back.")
        self._refresh()

    def _is_in_force(self, aligned: Aligned) -> bool:
        """False once the method's preparation was cancelled or refused. Nudged phases do not count."""
        present, found = self._window.runner.settings.scanner.alignment, aligned.settings.scanner.alignment
        return present.replace(phases_rad=found.phases_rad) == found

    def _forget_fit(self) -> None:
        self._aligned, self._is_accepted = None, False

    def _turn_to(self, page: QWidget) -> None:
        self.tabs.setTabEnabled(self.tabs.indexOf(page), True)
        self.tabs.setCurrentWidget(page)

    def _enter_page(self) -> None:
        if (
            self.tabs.currentWidget() in (self.empty_bore, self.places)
            and self.isVisible()
            and not self._task
        ):
            self._window.runner.stop()  # A hand is about to go into the bore.
        self._enable()

    def _go_back(self) -> None:
        self.tabs.setCurrentIndex(self.tabs.currentIndex() - 1)

    def _go_on(self) -> None:
        page = self.tabs.currentWidget()
        if page is self.places:
            self._fit()
        elif page is self.review and not self._is_accepted:
            self._accept_fit()
        elif page is self.finish:
            self.accept()
        else:
            self.outcome.say("")
            self.tabs.setCurrentIndex(self.tabs.currentIndex() + 1)

    def _show_signal(self) -> None:
        self._window.part(Transport).start()
        self._window.docks.bring_forward(self._window.docks.panes["Spectrum"])

    def _show_places(self) -> None:
        if self.guide.is_current:
            self.places.show_places(self.guide, fields_of(self._window.runner.settings.scanner))

    def _read_places(self) -> None:
        places_m = [one.place_m() for one in self.places.rows[: len(self.guide.places_m)]]
        if places_m != (earlier := self.guide.places_m):
            self.guide.places_m = places_m
            self.guide.suspects = [one for one in self.guide.suspects if places_m[one] == earlier[one]]
            self._places_changed()

    def _add_place(self) -> None:
        self.guide.places_m.append(further_place(self._window.runner.settings.scanner, self.guide.places_m))
        self._places_changed()

    def _remove_place(self) -> None:
        self.guide.remove_last_place()
        self._places_changed()

    def _places_changed(self) -> None:
        self._forget_fit()
        self._show_places()
        self.outcome.say("")

    def _scan_empty_bore(self) -> None:
        if self.empty_bore.mover.value() == "robot":
            self._scan_with_robot()
        else:
            self._scan(self.guide.scan_empty_bore, self._ask_for_next_place)

    def _scan_place(self, index: int) -> None:
        self._read_places()
        self._scan(partial(self.guide.scan_place, index), self._ask_for_next_place)

    def _scan_with_robot(self) -> None:
        self._read_places()
        self._scan(self.guide.scan_with_robot, self._fit)

    def _ask_for_next_place(self) -> None:
        self._turn_to(self.places)
        if missing := self.guide.missing:
            self.outcome.say(f"Put the sample at {place_name(missing[0]).lower()}, and press its Scan.")
        else:
            self.outcome.say("Every place is scanned. Press Fit.")

    def _scan(self, work: Callable[[Progress], None], done: Callable[[], None]) -> None:
        if self._window.activity:
            raise InputError(f"The scanner is busy {self._window.activity}. Wait for that, or stop it.")
        self._forget_fit()
        self._run(work, lambda _: done(), uses_scanner=True)

    def _fit(self) -> None:
        self._read_places()
        self._forget_fit()
        guide = self.guide

        def work(progress: Progress) -> tuple[Aligned, Comparison | str]:
            aligned = guide.fit(progress)
            try:
                return aligned, guide.compare(aligned, progress)
            except InputError as error:
                return aligned, f"No image: {error}"

        self._run(work, lambda result: self._show_fit(*result))

    def _show_fit(self, aligned: Aligned, comparison: Comparison | str) -> None:
        self._aligned = aligned
        self.review.show_result(aligned, comparison)
        self._turn_to(self.review)
        worst_mm = 1e3 * max(place.error_m for place in aligned.places)
        verdict = (
            f"The worst place is {worst_mm:.2f} mm off, and the model misses {aligned.residual:.1%} of "
            "the signal. Nothing changes until you accept."
        )
        self.outcome.say(" ".join([verdict, *aligned.notes]))

    def _accept_fit(self) -> None:
        assert self._aligned is not None
        settings = self.guide.accepted(self._aligned)
        self._is_accepted = True
        self._window.apply(settings)
        self._turn_to(self.finish)
        if self._window.runner.status.origin is Origin.HARDWARE:
            self.outcome.say("Press Start in the main window to image.")
        else:
            self.outcome.say("")
            self._window.part(Transport).start()

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()

    def _attempt(self, work: Callable[[], object]) -> None:
        try:
            work()
        except (InputError, OSError) as error:
            self.outcome.say(explain(error), "problem")
        self._refresh()

    def _run(
        self, work: Callable[[Progress], Any], done: Callable[[Any], None], uses_scanner: bool = False
    ) -> None:
        def end(outcome: Any) -> None:
            self._task = None
            if uses_scanner:
                self._window.set_activity("")
            self._show_places()
            if isinstance(outcome, Exception):
                self._show_failure(outcome)
            else:
                self._attempt(partial(done, outcome))
            self._follow_settings()
            if not self.isVisible() and not self._task and self.outcome.text():
                self._window.banner.warn(self.outcome.text(), _TOPIC, ("Align…", self._present_from_banner))

        self._window.banner.clear(_TOPIC)
        if uses_scanner:
            self._window.set_activity("aligning")
        self._task = self._window.run_task("Aligning", work, end, end)

    def _present_from_banner(self) -> None:
        self._window.attempt(self.present)

    def _show_failure(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.outcome.say("Cancelled. The finished scans are kept.")
            return
        text = str(error) if isinstance(error, RobotError) else explain(error)
        if isinstance(error, ScanError) and self.guide.background:
            self._turn_to(self.places)
            self._enable()
            if self.guide.suspects:
                self.places.rows[self.guide.suspects[0]].fields[0].setFocus()
                text += " The other scans are kept."
        self.outcome.say(text, "problem")

    def _show_progress(self) -> None:
        text, done = self._task.progress if self._task else ("", 0.0)
        # A maximum of 0 makes Qt show a busy indicator.
        self.bar.setMaximum(0 if self._task and not done else 100)
        self.bar.setValue(round(100 * done))
        if text:
            self.outcome.say(f"{text}…")

    def _refresh(self) -> None:
        by_robot = self.empty_bore.mover.value() == "robot"
        self.empty_bore.start.setText("Scan all with the robot" if by_robot else "Scan the empty bore")
        self.empty_bore.state.setText("Scanned" if self.guide.background else "")
        if self._window.runner.status.origin is Origin.SIMULATION:
            advice = "This scanner is simulated, so its sample moves by itself for each scan."
        else:
            advice = "The run stops between the scans. See that the drive is off before you reach in."
        if by_robot:
            advice += " The robot parks, visits the places of the next page, and parks again."
        self.empty_bore.advice.setText(advice)
        self.finish.track.set_value(self._window.runner.settings.recon.corrections.track_phase)
        self.places.robot.setVisible(by_robot)
        for one in self.places.rows:
            one.scan.setVisible(not by_robot)
        self._show_progress()
        self._enable()

    def _enable(self) -> None:
        guide, is_idle = self.guide, not self._task
        self.tabs.setTabEnabled(self.tabs.indexOf(self.finish), self._is_accepted)
        self.tabs.setTabEnabled(self.tabs.indexOf(self.review), bool(self._aligned))
        for part in (self.signal.start, self.empty_bore, self.places):
            part.setEnabled(is_idle and not self._window.activity)
        self.places.add.setEnabled(len(guide.places_m) < MOST_PLACES)
        self.places.remove.setEnabled(len(guide.places_m) > LEAST_PLACES)
        page = self.tabs.currentWidget()
        texts: dict[QWidget, str] = {self.places: "Fit", self.finish: "Finish"}
        if not self._is_accepted:
            texts[self.review] = "Accept"
        self._next.setText(texts.get(page, "Next"))
        self._next.setEnabled(is_idle and not (page is self.places and guide.missing))
        self._back.setEnabled(is_idle and page is not self.signal)
        self._cancel_button.setEnabled(not is_idle)
