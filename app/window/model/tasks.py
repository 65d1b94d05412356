"""Long work on a thread of its own, with progress and Cancel."""

import threading
import time
from collections.abc import Callable
from typing import Any

from app.loop import Runner
from recon.core.progress import Cancelled, Progress


class ThreadedTask:
    """Work on its own thread. `Workbench.run_task` starts one, and hands its outcome to the GUI thread."""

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
        """Ask the work to stop: its next report of progress raises `Cancelled`."""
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


def wait_for_digitizer(runner: Runner, progress: Progress) -> None:
    """In a task: wait until the loop has closed the digitizer, after `runner.disconnect()`."""
    while runner.status.device or runner.status.is_running:
        progress("Letting go of the digitizer", 0.0)
        time.sleep(0.02)
