"""The drive lamp, the alarm that the drive may still be on, and the question before closing."""

import logging

from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QFrame, QMessageBox, QSizePolicy

from app.loop import DriveState, Status
from app.window.widgets import theme
from app.window.widgets.basic import button, label, row, show_styled, tip
from app.window.workbench import Workbench

ORDER = 11
# For each state: the lamp's fill, the colour of its text, and its tool tip.
_LOOKS = {
    "off": (theme.FIELD, theme.MUTED, "The drive fields are off."),
    "ramping": (theme.AMBER, "black", "The drive is rising or falling, or is waiting for its trigger."),
    "on": ("#ff8a30", "black", "The drive fields are on."),
    "unknown": (theme.RED, "black", "Switching off was not confirmed. Treat the drive as on."),
    "not controlled": (theme.PANEL, theme.MUTED, "This source switches no fields. They may be on or off."),
}
_log = logging.getLogger(__name__)


class DriveIndicator(QObject):
    """Shows the drive's state. The alarm has its own row, so that no other message can cover it."""

    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window = window
        self.question: QMessageBox | None = None
        self.lamp, self.alarm = label(), label()
        self.lamp.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.lamp.setFixedSize(self.lamp.fontMetrics().horizontalAdvance("not controlled") + 20, 40)
        # Next to Stop, where a narrow window does not push it out of the row.
        window.toolbar.insertWidget(window.action("Take background"), self.lamp)
        acknowledge = button("Acknowledge", "Press once you have made sure that the amplifiers are off.")
        acknowledge.clicked.connect(self._acknowledge)
        self.alarm.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        strip = QFrame()
        strip.setObjectName("alarm")
        strip.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        strip.setStyleSheet(
            f"#alarm {{ background: {theme.RED}; }} QLabel {{ color: black; font: bold 15px; padding: 4px; }}"
        )
        strip.setLayout(row(self.alarm, acknowledge))
        self._row = window.add_toolbar("drive alarm")
        self._row.addWidget(strip)
        window.status_changed.connect(self._follow)
        # Restoring a layout also restores which rows are hidden.
        window.ticked.connect(lambda: self._row.setVisible(bool(self.alarm.text())))
        window.close_guards.append(self._allows_closing)

    def _follow(self, status: Status) -> None:
        is_known = status.switches_drive or status.drive is not DriveState.OFF
        state = status.drive.value if is_known else "not controlled"
        fill, ink, explanation = _LOOKS[state]
        style = f"background: {fill}; color: {ink}; font-weight: bold; border-radius: 4px;"
        show_styled(self.lamp, f"DRIVE\n{state}", style)
        self.lamp.setToolTip(tip(explanation))
        if (warning := status.drive_warning or "") != self.alarm.text():
            _log.info("%s", warning or "The warning about the drive was acknowledged.")
            self.alarm.setText(warning)
            self._window.insertToolBarBreak(self._row)  # A layout from an earlier version lacks the break.

    def _acknowledge(self) -> None:
        self._window.runner.acknowledge_drive_warning()
        self._window.refresh()

    def _allows_closing(self) -> bool:
        if not (warning := self._window.runner.status.drive_warning):
            return True
        if self.question is None:
            self.question = QMessageBox(QMessageBox.Icon.Warning, "Close fieldfree?", "", parent=self._window)
            self.question.setTextFormat(Qt.TextFormat.PlainText)
            self.question.setInformativeText("Closing the window will not switch it off.")
            self.question.setModal(False)  # Stop has to stay in reach.
            close = self.question.addButton(
                "The amplifiers are off: close", QMessageBox.ButtonRole.AcceptRole
            )
            stay = self.question.addButton("Keep open", QMessageBox.ButtonRole.RejectRole)
            self.question.setDefaultButton(stay)
            close.clicked.connect(self._acknowledge)
            close.clicked.connect(self._window.close)
        self.question.setText(warning)
        self.question.show()
        self.question.raise_()
        return False


def install(window: Workbench) -> None:
    DriveIndicator(window)
