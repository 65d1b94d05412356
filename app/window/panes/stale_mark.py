"""Says across an image that it is not live, so that nobody steers by a frozen picture."""

from time import perf_counter

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

from app.loop import Phase, Snapshot, Status
from app.window import theme

_PATIENCE_S = 0.5


def staleness(status: Status, snapshot: Snapshot | None, now_s: float, activity: str = "") -> str:
    """Why the image is not live, or nothing if it is. `activity` is what else is using the scanner."""
    if snapshot is None:
        return "No image yet" if status.is_running or activity else "No image yet. Press Start."
    age_s = now_s - snapshot.frame.received_s
    if status.phase is Phase.IMAGING and age_s < _PATIENCE_S + 2 * snapshot.settings.scanner.interval_s:
        return ""
    age = f"{age_s:.0f} s" if age_s < 120 else f"{age_s / 60:.0f} min"
    state = {Phase.IMAGING: "no new image", Phase.IDLE: "stopped"}.get(status.phase, status.state_name)
    return f"NOT LIVE · {activity or state} · {age} old"


class StaleMark(QLabel):
    def __init__(self, image: QWidget, top: int = 4) -> None:
        super().__init__(image)
        self._image, self._top = image, top
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet(f"background: {theme.AMBER}; color: black; font-weight: bold; padding: 3px 12px;")
        self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))
        if text:
            self.adjustSize()
            self.move((self._image.width() - self.width()) // 2, self._top)
            self.raise_()

    def follow(self, status: Status, snapshot: Snapshot | None, activity: str) -> None:
        self.say(staleness(status, snapshot, perf_counter(), activity))
