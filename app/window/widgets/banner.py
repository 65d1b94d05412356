"""The banner that shows errors, warnings and notices, and the log file that keeps them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from logging.handlers import RotatingFileHandler
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QFrame, QSizePolicy

from app.window.widgets import theme
from app.window.widgets.basic import button, label, row, tip
from app.workflows.folders import home_folder
from recon.core.errors import InputError
from recon.core.progress import Cancelled
from recon.files.text import printable
from scanner_drivers.digitizer import DigitizerError

_NOTICE_MS = 10_000
_MOST_CHARACTERS = 600
_COLOURS = {
    logging.ERROR: ("#5a1f20", theme.RED),
    logging.WARNING: ("#54400f", theme.AMBER),
    logging.INFO: ("#173c55", theme.BLUE),
}
_log = logging.getLogger(__name__)


def log_path() -> Path:
    return home_folder() / "fieldfree.log"


def open_log() -> logging.Handler:
    """Copies the app's records to the log file until the handler is removed from the root logger."""
    handler = RotatingFileHandler(log_path(), maxBytes=2_000_000, backupCount=2, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.root.addHandler(handler)
    logging.getLogger("app").setLevel(logging.INFO)
    return handler


def explain(error: BaseException) -> str:
    """Describe an error for the user: what happened, and what to do."""
    if isinstance(error, DigitizerError):
        return f"{error.fault.value.capitalize()}: {error}"
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Close other programs, or use a smaller matrix or image."
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space, and try again."
    return f"Unexpected {type(error).__name__}: {error}. Try again, or report it with the log, {log_path()}."


@dataclass(frozen=True)
class _Message:
    level: int
    text: str
    action: tuple[str, Callable[[], object]] | None
    is_advice: bool = False

    @property
    def rank(self) -> int:
        return 0 if self.is_advice else self.level


class Banner(QFrame):
    """Holds one message for each topic, and shows the most severe, then the newest. All are logged."""

    changed = Signal(bool)
    """With whether there is anything to show."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self._messages: dict[str, _Message] = {}
        self._shown: str | None = None
        self._label = label(wraps=True)
        self._label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.action_button, self.dismiss_button = button(""), button("Dismiss")
        self.action_button.clicked.connect(self._act)
        self.dismiss_button.clicked.connect(lambda: self.clear(self._shown or ""))
        self.setLayout(row(self._label, self.action_button, self.dismiss_button))
        self._expiry = QTimer(self, singleShot=True, interval=_NOTICE_MS)
        self._expiry.timeout.connect(self._expire)

    def text(self) -> str:
        return "" if self._shown is None else self._messages[self._shown].text

    def fault(
        self,
        what: str | BaseException,
        topic: str = "",
        action: tuple[str, Callable[[], object]] | None = None,
    ) -> None:
        """Show an error until it is dismissed or its topic is cleared. `action` is (button text, work)."""
        if isinstance(what, Cancelled):
            return
        expected = isinstance(what, str | InputError | DigitizerError)
        text = what if isinstance(what, str) else explain(what)
        self._post(topic, _Message(logging.ERROR, text, action), None if expected else what)

    def warn(
        self, text: str, topic: str = "warning", action: tuple[str, Callable[[], object]] | None = None
    ) -> None:
        """Show a warning, once no error is waiting. It replaces only a message of its own topic."""
        self._post(topic, _Message(logging.WARNING, text, action))

    def advise(self, text: str, topic: str, action: tuple[str, Callable[[], object]] | None = None) -> None:
        """Show a warning that may stand for hours, and so gives way to every other message."""
        self._post(topic, _Message(logging.WARNING, text, action, is_advice=True))

    def inform(self, text: str, topic: str = "notice") -> None:
        """Show a notice for ten seconds."""
        self._post(topic, _Message(logging.INFO, text, None))

    def clear(self, topic: str = "") -> None:
        if self._messages.pop(topic, None):
            self._refresh()

    def _post(self, topic: str, message: _Message, cause: object = None) -> None:
        earlier = self._messages.pop(topic, None)
        if not earlier or earlier.text != message.text:
            # Logged at the INFO level, so that the terminal does not repeat what the banner shows.
            kind, trace = (
                logging.getLevelName(message.level),
                cause if isinstance(cause, BaseException) else None,
            )
            _log.info("Shown as %s: %s", kind.lower(), printable(message.text), exc_info=trace)
        self._messages[topic] = message
        self._refresh()

    def _refresh(self) -> None:
        self._shown = max(
            reversed(self._messages), key=lambda topic: self._messages[topic].rank, default=None
        )
        if self._shown is not None:
            message, others = self._messages[self._shown], len(self._messages) - 1
            fill, edge = _COLOURS[message.level]
            self.setStyleSheet(
                f"#banner {{ background: {fill}; border-left: 4px solid {edge}; padding: 2px; }}"
            )
            text = " ".join(message.text.split("\n"))
            self._label.setText(text[:_MOST_CHARACTERS] + "…" * (len(text) > _MOST_CHARACTERS))
            self._label.setToolTip(tip(message.text))
            self.action_button.setVisible(bool(message.action))
            self.action_button.setText(message.action[0] if message.action else "")
            self.dismiss_button.setText(f"Dismiss ({others} more)" if others else "Dismiss")
            if message.level == logging.INFO:
                self._expiry.start()
        self.changed.emit(self._shown is not None)

    def _act(self) -> None:
        if self._shown is not None and (action := self._messages[self._shown].action):
            self.clear(self._shown)
            action[1]()

    def _expire(self) -> None:
        if self._shown is not None and self._messages[self._shown].level == logging.INFO:
            self.clear(self._shown)
