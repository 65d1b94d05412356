"""The Connection dialog, which chooses a digitizer, tests it and switches to it."""

from functools import cache

from PySide6.QtWidgets import QDialog, QVBoxLayout

from app.window.model.tasks import ThreadedTask, wait_for_digitizer
from app.window.widgets.basic import Choice, OutcomeLabel, bring_up, button, label, row
from app.window.widgets.settings_form import SettingsForm, plain_keys
from app.window.workbench import Workbench
from recon.core.errors import InputError
from recon.core.model import resolve
from recon.core.progress import Cancelled, Progress
from scanner_drivers.digitizer import DigitizerError, Origin
from scanner_drivers.kinds import digitizer_kinds
from scanner_drivers.probe import probe
from scanner_drivers.settings import DriverSettings

_TITLES = {
    "simulated": "Simulated scanner",
    "zmq": "ZeroMQ bridge",
    "lecroy": "LeCroy oscilloscope",
    "redpitaya": "Red Pitaya",
    "ni": "NI card",
}
_LABELS = {"resource": "Or USB resource"}


class ConnectionDialog(QDialog):
    """Edits the digitizer's settings. It is not modal, so that Stop stays in reach."""

    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self.setWindowTitle("Connection")
        self._window = window
        self._forms: dict[str, SettingsForm] = {}
        self._task: ThreadedTask | None = None
        self.kind = Choice({kind: _TITLES.get(kind, kind) for kind in _TITLES | digitizer_kinds()})
        self.kind.activated.connect(self._show_form)
        self.outcome = OutcomeLabel()
        self.outcome.setMinimumWidth(460)
        self.outcome.setMargin(8)
        self._test = button("Test", "Connect, set up and read back. Nothing is driven.")
        self._use = button("Use", "Take frames from this digitizer. Hardware then waits for Start.")
        close = button("Close")
        self._test.clicked.connect(self._start_test)
        self._use.clicked.connect(self._take_up)
        close.clicked.connect(self.reject)
        self.finished.connect(self._call_off)
        self._layout = QVBoxLayout(self)
        self._layout.addLayout(row(label("Digitizer"), self.kind, None))
        self._layout.addWidget(self.outcome, 1)
        self._layout.addLayout(row(self._test, None, self._use, close))

    def present(self) -> None:
        if not self.isVisible():
            current = self._window.runner.settings.digitizer
            self.kind.set_value(current.kind)
            for form in self._forms.values():
                form.show_values({})  # An earlier configuration's drive must not come back with its form.
            self._form().show_values(current)
            self._show_form()
        bring_up(self)

    def _form(self) -> SettingsForm:
        kind = self.kind.value()
        if kind not in self._forms:
            try:
                model = resolve(digitizer_kinds()[kind])
            except Exception as error:  # Somebody else's package may fail in any way.
                raise InputError(
                    f"The driver {kind} cannot be loaded ({error}). Install it again."
                ) from error
            keys = sorted(plain_keys(model), key=lambda key: key == "timeout_s")
            # The drive and its limits are set in the configuration file, not by a slip in a dialog.
            form = SettingsForm(model, {key: _LABELS.get(key, "") for key in keys if key != "outputs"})
            self._forms[kind] = form
            form.refused.connect(self._complain)
            self._layout.insertWidget(1, form)
        return self._forms[kind]

    def _show_form(self) -> None:
        self._call_off()
        self._say("")
        for form in self._forms.values():
            form.hide()
        try:
            self._form().show()
            self._say(self._drive_note())
        except InputError as error:
            self._complain(error)
        self._layout.activate()
        self.adjustSize()
        self._stay_on_screen()

    def _drive_note(self) -> str:
        current = self._window.runner.settings.digitizer
        if self.kind.value() not in ("redpitaya", "ni"):
            return ""
        if current.kind == self.kind.value() and isinstance(current, DriverSettings) and current.may_drive:
            return "Start will drive the outputs as digitizer.outputs in the configuration file says."
        return "The outputs stay at zero. To play a drive, set digitizer.outputs in the configuration file."

    def _start_test(self) -> None:
        runner = self._window.runner
        try:
            digitizer = self._form().value()
        except InputError as error:
            self._complain(error)
            return
        if not isinstance(digitizer, DriverSettings) or digitizer.origin is Origin.SIMULATION:
            self._say("The simulated scanner is part of the program, and needs no connection.")
            return
        # A device serves one client, and a Red Pitaya cuts its drive when another comes.
        holds_hardware = runner.status.origin is Origin.HARDWARE
        if holds_hardware and runner.status.is_running:
            self._complain("A test would take the digitizer away from the run. Press Stop first.")
            return
        if self._window.activity:
            self._complain("A calibration is using the digitizer. Stop it first.")
            return
        if holds_hardware:
            runner.disconnect()
        scanner = runner.settings.scanner

        def work(progress: Progress) -> str:
            if holds_hardware:
                wait_for_digitizer(runner, progress)
            return probe(digitizer, scanner, progress)

        self._say("Testing…")
        self._allow(False)
        self._task = self._window.run_task("Testing the connection", work, self._end_test, self._end_test)

    def _end_test(self, outcome: str | Exception) -> None:
        self._task = None
        self._allow(True)
        if isinstance(outcome, str | Cancelled):
            self._say(str(outcome))
        else:
            self._complain(outcome)

    def _call_off(self) -> None:
        if self._task:
            self._task.cancel()

    def _take_up(self) -> None:
        settings = self._window.runner.settings
        try:
            digitizer = self._form().value()
            if isinstance(digitizer, DriverSettings):
                # Refuses a scanner that the device cannot follow.
                digitizer.create(settings.scanner.as_designed)
        except InputError as error:
            self._complain(error)
            return
        self._window.switch(settings.replace(digitizer=digitizer))
        self.accept()

    def _allow(self, allowed: bool) -> None:
        self._test.setEnabled(allowed)
        self._use.setEnabled(allowed)

    def _complain(self, problem: str | Exception) -> None:
        name = f"{problem.fault.value.capitalize()}: " if isinstance(problem, DigitizerError) else ""
        self._say(f"{name}{problem}", "problem")

    def _say(self, text: str, role: str = "") -> None:
        self.outcome.say(text, role)
        self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))
        self._stay_on_screen()

    def _stay_on_screen(self) -> None:
        """Move the dialog up if it has grown past the bottom of the screen."""
        overhang = self.frameGeometry().bottom() - (room := self.screen().availableGeometry()).bottom()
        if self.isVisible() and overhang > 0:
            self.move(self.x(), max(room.top(), self.y() - overhang))


def install(window: Workbench) -> None:
    dialog = cache(lambda: ConnectionDialog(window))
    window.add_action(
        "Scanner", "Connection…", lambda: dialog().present(), explanation="Choose and test the digitizer"
    )
