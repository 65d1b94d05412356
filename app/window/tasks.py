"""Long work on a thread of its own, with progress and Cancel."""

import threading
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from app.window.widgets import button, label, row, tip
from recon.core.progress import Cancelled, Progress


class ProgressRow(QWidget):
    """What is being done, how far it is, and Cancel."""

    cancelled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._label, self._bar, self.cancel_button = label(), QProgressBar(), button("Cancel")
        self._bar.setFixedSize(110, 12)
        self._bar.setTextVisible(False)
        self.cancel_button.setStyleSheet("padding: 0 7px;")
        self.cancel_button.clicked.connect(self.cancelled)
        layout = row(self._label, self._bar, self.cancel_button)
        layout.setContentsMargins(4, 0, 4, 0)
        self.setLayout(layout)

    def show_progress(self, text: str, fraction: float) -> None:
        self._label.setText(self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, 260))
        self._label.setToolTip(tip(text))
        # With no fraction to show, the bar swings.
        self._bar.setMaximum(100 if fraction > 0 else 0)
        self._bar.setValue(round(100 * fraction))


class Task:
    """Made by `MainWindow.run_task`, which also brings its outcome to the GUI thread."""

    def __init__(self, title: str, work: Callable[[Progress], Any]) -> None:
        self.progress = title, 0.0
        self.result: Any = None
        self.error: Exception | None = None
        """`Cancelled` if the work gave way to `cancel`."""
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work,), name=f"task: {title}", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        """The work's next report of progress raises `Cancelled`."""
        self._cancelled.set()

    def wait(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)

    def _report(self, text: str, fraction: float) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        self.progress = text, fraction

    def _run(self, work: Callable[[Progress], Any]) -> None:
        try:
            self.result = work(self._report)
        except Exception as error:
            self.error = error
