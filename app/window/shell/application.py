"""Starts Qt, shows the window, and runs the event loop until the window closes."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

from PySide6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from app.loop import Phase, Runner
from app.terminal import complain
from app.window.shell.main_window import MainWindow
from app.window.tools.igtl import IgtlDialog
from app.window.tools.menus import save_screenshot
from app.window.tools.transport import Transport
from app.workflows.igtl.server import IgtlServer

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_PREVIEW_PATIENCE_S = 10.0


def _application(runner: Runner) -> QApplication:
    def last_words(kind: QtMsgType, _: QMessageLogContext, text: str) -> None:
        if kind is not QtMsgType.QtFatalMsg:
            complain(text)
            return
        # Qt would abort as soon as this returns.
        complain("Qt cannot open a window. Check the display; `python run.py` names missing libraries.")
        runner.close()
        os._exit(1)

    if isinstance(existing := QApplication.instance(), QApplication):
        return existing
    # Qt's pool shares even small fills out over the cores, which belong to the scanner's threads.
    os.environ.setdefault("QT_NO_GUI_THREADPOOL", "1")
    qInstallMessageHandler(last_words)
    application = QApplication(["fieldfree"])
    qInstallMessageHandler(None)
    return application


@contextmanager
def _caught_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into an event. Qt would swallow a KeyboardInterrupt in a callback."""
    caught, earlier = threading.Event(), {}
    for number in (getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)):
        if signal.getsignal(number) is not signal.SIG_IGN:
            earlier[number] = signal.signal(number, lambda *_: caught.set())
    try:
        yield caught
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


class _Session:
    """Ends the window after a signal, or after the frames that were asked for."""

    def __init__(self, window: MainWindow, interrupted: threading.Event, screenshot: Path | None) -> None:
        self._window, self._interrupted, self._screenshot = window, interrupted, screenshot
        self._deadline_s: float | None = None
        self._is_frozen = False
        self.failure: BaseException | None = None
        self._timer = QTimer(window, interval=50)
        self._timer.timeout.connect(self._check)
        self._timer.start()
        window.closing.connect(self._finish)

    def _check(self) -> None:
        window, runner = self._window, self._window.runner
        if runner.status.phase is Phase.IMAGING and not self._is_frozen:
            # A full collection over all the libraries' objects would stall several frames.
            gc.freeze()
            self._is_frozen = True
        if self._interrupted.is_set():
            window.force_close()
        elif window.frame_limit and runner.wait(0):
            self.failure = runner.status.error
            if self.failure or runner.tally.acquired.count >= window.frame_limit:
                self._deadline_s = self._deadline_s or perf_counter() + _PREVIEW_PATIENCE_S
                ready = window.feed.is_up_to_date if self._screenshot else window.snapshot is runner.latest
                if ready or perf_counter() > self._deadline_s:
                    window.bring_up_to_date()
                    window.force_close()

    def _finish(self) -> None:
        self._timer.stop()
        try:
            if self._screenshot:
                save_screenshot(self._window, self._screenshot)
        except Exception as error:
            self.failure = self.failure or error
        # This also leaves the loop of any dialog.
        QApplication.exit()


def show_window(
    runner: Runner,
    source: str | None,
    frames: int | None,
    screenshot: Path | None,
    server: IgtlServer | None = None,
) -> tuple[dict[str, Any], BaseException | None]:
    """Show the window until it closes. Return the report, and the error that cut `frames` short, if any."""
    with _caught_signals() as interrupted:
        application = _application(runner)
        window = MainWindow(runner, source, frames)
        session, hook = _Session(window, interrupted, screenshot), sys.excepthook

        def show_error(kind: type[BaseException], error: BaseException, trace: Any) -> None:
            hook(kind, error, trace)
            if threading.current_thread() is threading.main_thread():
                window.banner.fault(error, "unexpected")

        sys.excepthook = show_error
        try:
            if server:
                window.part(IgtlDialog).serve(server)
            window.show()
            # The first paint is slow, and no frame should wait behind it.
            application.processEvents()
            window.part(Transport).start_unless_hardware()
            if not window.is_closed:
                application.exec()
        finally:
            window.force_close()
            if warning := runner.status.drive_warning:
                complain(warning)
            sys.excepthook = hook
            gc.unfreeze()
        return window.report(), session.failure
