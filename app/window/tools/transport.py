"""Start, Single, Stop and Take background, and the banner for a run that fails."""

from PySide6.QtCore import QObject
from PySide6.QtGui import QKeySequence, QShortcut

from app.loop import Phase, Status
from app.loop.status import Ending
from app.window.widgets.basic import restyle
from app.window.workbench import Workbench
from scanner_drivers.digitizer import Origin

ORDER = 10


class Transport(QObject):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window, self._runner = window, window.runner
        self._starts_itself = False
        self._shown: tuple[object, object] = (None, None)
        add = window.add_action
        self.start_action = add("Scanner", "Start", self.start, "F5", "Image until stopped", toolbar=True)
        self.single_action = add("Scanner", "Single", self._single, "F6", "Take one image", toolbar=True)
        self.stop_action = add(
            "Scanner", "Stop", window.stop, "F7", "Stop, whatever is going on; also Esc", toolbar=True
        )
        # Unlike F7, this leaves a dialog its own Esc.
        QShortcut(QKeySequence("Esc"), window).activated.connect(self.stop_action.trigger)
        for action in (self.start_action, self.single_action, self.stop_action):
            button = window.toolbar.widgetForAction(action)
            button.setObjectName(action.text().lower())
            restyle(button, "large", True)
        self.background_action = add(
            "Scanner", "Take background", self._runner.take_background, "Ctrl+B",
            "With the bore empty: measure what is to be subtracted from then on", toolbar=True,
        )  # fmt: skip
        window.menus["Scanner"].addSeparator()
        window.settings_changed.connect(lambda: self._follow_status(self._runner.status))
        window.status_changed.connect(self._follow_status)
        window.stop_pressed.connect(self._stay_stopped)
        window.ticked.connect(self._start_if_ready)

    def start(self) -> None:
        self._starts_itself, limit = False, self._window.frame_limit
        self._runner.start(limit and max(1, limit - self._runner.tally.acquired.count))

    def start_unless_hardware(self) -> None:
        """Start a simulation or a replay as soon as the present run, such as a background, has finished."""
        self._starts_itself = True
        self._start_if_ready()

    def _start_if_ready(self) -> None:
        if self._starts_itself and self._runner.wait(0):
            self._starts_itself, status = False, self._runner.status
            if status.origin is not Origin.HARDWARE and status.ending in (None, Ending.FINISHED):
                self.start()

    def _single(self) -> None:
        self._starts_itself = False
        self._runner.single()

    def _stay_stopped(self) -> None:
        self._starts_itself = False

    def _follow_status(self, status: Status) -> None:
        is_free = not self._window.activity
        self.start_action.setEnabled(is_free)
        self.single_action.setEnabled(is_free)
        self.background_action.setEnabled(is_free and not self._runner.replay)
        banner, (error, refusal) = self._window.banner, self._shown
        self._shown = status.error, status.refusal
        if status.error is not error:
            banner.clear("run")
            if status.error:
                banner.clear("preparation")
                banner.fault(status.error, "run")
        if status.refusal is not refusal:
            banner.clear("preparation")
            if status.refusal and status.refusal is not status.error:
                banner.fault(status.refusal, "preparation")
        button = self._window.toolbar.widgetForAction(self.start_action)
        restyle(button, "running", status.phase is Phase.IMAGING and not status.stop_heard)


def install(window: Workbench) -> None:
    Transport(window)
