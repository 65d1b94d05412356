"""The empty window, with all that a pane or a tool may use. Call it on the GUI thread only."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PySide6.QtWidgets import QDockWidget, QMainWindow, QMenu, QToolBar, QWidget

import config
from app.loop import DriveState, Runner, Snapshot, Status
from app.loop.source import Source
from app.window.model.captions import staleness
from app.window.model.feed import ImageFeed
from app.window.model.pacing import DrawScheduler
from app.window.model.tasks import ThreadedTask
from app.window.widgets.banner import Banner, open_log
from app.window.widgets.basic import ProgressRow, column, is_on_screen, tip
from app.window.widgets.docks import Docks, Place
from app.window.widgets.theme import apply_theme
from config import Settings
from config.documents import Overrides
from recon.core.errors import InputError
from recon.core.progress import Progress
from scanner_drivers.replay import Replay

Result = TypeVar("Result")
Found = TypeVar("Found", bound=QObject)
_MENUS = ("File", "Scanner", "Tools", "View", "Help")
_TICK_S = 0.1
_DRAW_INTERVAL_S = 0.125
_TASK_PATIENCE_S = 30
_RAMP_PATIENCE_S = 80


class Workbench(QMainWindow):
    """The window's menus, rows, panes and signals. It owns the runner, and closes it when it closes."""

    ticked = Signal()
    """Ten times a second."""
    snapshot_shown = Signal(object)
    """For each `Snapshot` that is drawn. Its paint waits for the slots, so they must be quick."""
    status_changed = Signal(object)
    settings_changed = Signal(object)
    """With the `Settings`, after a change of them or of the source, and after a refused one."""
    source_changed = Signal()
    """Frames now come from another digitizer, scanner or file. Clear all that shows the earlier one."""
    file_dropped = Signal(object)
    """With the `Path` of each dropped file."""
    staleness_changed = Signal(str)
    """With why the image is not live, or with "" if it is."""
    stop_pressed = Signal()
    """For whatever else drives the scanner or a robot: Stop has to stop that too."""
    closing = Signal()
    """Once, after the run and the tasks were told to stop, and before the runner closes."""
    closed = Signal()
    """Once, after all that listens to `closing`."""

    def __init__(self, runner: Runner, source: str | None = None, frames: int | None = None) -> None:
        """`source` names the preset or file that the settings came from. `frames` limits the session."""
        apply_theme()
        super().__init__()
        self.runner, self.source_name, self.frame_limit = runner, source, frames
        self.is_closed = False
        self.activity = ""
        """What uses the scanner outside the loop, such as "calibrating". See `set_activity`."""
        self.close_guards: list[Callable[[], bool]] = []
        """Asked once the drive has been stopped. If one returns False, the window stays open."""
        self._log = open_log()
        self._status: Status | None = None
        self._settings: Settings | None = None
        self._source = Source(runner.settings, runner.replay)
        self._reporters: list[Callable[[], Mapping[str, Any]]] = []
        self._tasks: dict[
            ThreadedTask, tuple[ProgressRow, Callable[[Any], object], Callable[[Exception], object]]
        ] = {}
        self._scheduler = DrawScheduler(runner, self)
        self.feed = ImageFeed(runner, self._scheduler)
        self.display = self.feed.display
        self.staleness = ""
        self._scheduler.snapshot_ready.connect(self._show)
        self._shown_settings: Settings | None = None
        self.every(_TICK_S, self.refresh)
        self.setAcceptDrops(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.menus: dict[str, QMenu] = {name: self.menuBar().addMenu(f"&{name}") for name in _MENUS}
        self.toolbar = self.add_toolbar("transport")
        self.banner = self._add_banner()
        self.docks = Docks(self, self.menus["View"])

    @property
    def snapshot(self) -> Snapshot | None:
        """The snapshot on the screen. None until the present source has given an image."""
        return self._scheduler.snapshot

    @property
    def shown_settings(self) -> Settings:
        """The settings of the image on the screen or, with no image, those asked for."""
        return self.snapshot.settings if self.snapshot else self.runner.settings

    def part(self, kind: type[Found]) -> Found:
        """The pane or tool of that class. It must have been installed already."""
        found = self.findChild(kind)
        assert found is not None, f"{kind.__name__} is not installed."
        return found

    def action(self, text: str) -> QAction:
        """The menu entry with that text."""
        return next(one for menu in self.menus.values() for one in menu.actions() if one.text() == text)

    def is_current(self, snapshot: Snapshot) -> bool:
        """Whether an image comes from the present source. Any thread may ask."""
        return self._scheduler.is_current(snapshot)

    def change(self, overrides: Overrides) -> bool:
        """Change settings by dotted key. If they are wrong, the banner says why and the result is False."""
        try:
            self.apply(config.change(self.runner.settings, overrides))
        except InputError as error:
            self.banner.fault(error, "settings")
            self.settings_changed.emit(self.runner.settings)
            return False
        return True

    def apply(self, settings: Settings) -> None:
        self.switch(settings, self.runner.replay)

    def switch(self, settings: Settings, replay: Replay | None = None) -> None:
        """Change settings and source, as `Runner.switch` does, and update the window at once."""
        self.banner.clear("settings")
        self.runner.switch(settings, replay)
        self._settings = None
        self.refresh()

    def stop(self) -> None:
        """Stop the run, and all else that drives the scanner or a robot."""
        self.runner.stop()
        self.stop_pressed.emit()
        self.refresh()

    def set_activity(self, activity: str) -> None:
        """Say what uses the scanner outside the loop. Start is disabled until this is set to "" again."""
        self.activity, self._status = activity, None
        self.refresh()

    def force_close(self) -> None:
        """Close without asking, as after a signal."""
        self.close_guards.clear()
        self.close()

    def add_action(
        self, menu: str, text: str, work: Callable[[], object], shortcut: str = "", explanation: str = "",
        toolbar: bool = False, checkable: bool = False,
    ) -> QAction:  # fmt: skip
        """Add an entry to the menu File, Scanner, Tools, View or Help. Errors of `work` go to the banner."""
        action = QAction(text, self, checkable=checkable)
        action.setShortcut(QKeySequence(shortcut))
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        action.setToolTip(tip((explanation or action.iconText()) + (f" ({shortcut})" if shortcut else "")))
        action.triggered.connect(lambda: self.attempt(work))
        self.menus[menu].addAction(action)
        if toolbar:
            self.toolbar.addAction(action)
        return action

    def attempt(self, work: Callable[..., object], *arguments: object) -> None:
        """Call `work(*arguments)`, and show an InputError or OSError in the banner."""
        try:
            work(*arguments)
        except (InputError, OSError) as error:
            self.banner.fault(error)

    def add_toolbar(self, name: str, area: Qt.ToolBarArea = Qt.ToolBarArea.TopToolBarArea) -> QToolBar:
        """Add a row that spans the window's width."""
        bar = QToolBar(name, self, movable=False)
        bar.setObjectName(name)
        self.addToolBarBreak(area)
        self.addToolBar(area, bar)
        return bar

    def add_pane(
        self, title: str, widget: QWidget, place: Place = "right", visible: bool = False, *,
        draw: Callable[[], object] | None = None, clear: Callable[[], object] | None = None,
        has_content: Callable[[], object] | None = None, to_front: bool = False,
    ) -> QDockWidget:  # fmt: skip
        """Add a dockable pane. It is listed in the View menu, and its place is remembered.

        `draw` is called eight times a second while the pane is on the screen, and `clear` after a change
        of source. With `has_content`, the pane is there only while that returns something true; `to_front`
        raises its tab when it comes. `docks.bring_forward(pane)` shows the pane.
        """
        pane = self.docks.add(title, widget, place, visible)
        if draw:
            self.every(_DRAW_INTERVAL_S, draw, widget)
        if clear:
            self.source_changed.connect(clear)
        if has_content:
            self.docks.offer_while(pane, has_content, to_front)
        return pane

    def add_status_widget(self, widget: QWidget) -> None:
        self.statusBar().addWidget(widget)

    def every(self, interval_s: float, work: Callable[[], object], widget: QWidget | None = None) -> None:
        """Repeat work in the gaps between images, and only while the widget, if given, is on the screen.

        Work that had nothing to draw may return False, which leaves the gap to another.
        """
        self._scheduler.every(interval_s, work, partial(is_on_screen, widget) if widget else None)

    def run_task(
        self,
        title: str,
        work: Callable[[Progress], Result],
        on_done: Callable[[Result], object] | None = None,
        on_error: Callable[[Exception], object] | None = None,
    ) -> ThreadedTask:
        """Run `work(progress)` on a thread, with progress and Cancel in the status bar.

        The callbacks come on the GUI thread. `on_error` gets `Cancelled` too; without it, other errors go
        to the banner. Closing the window cancels the work and waits for it, and calls neither.
        """
        task, progress = ThreadedTask(title, work), ProgressRow()
        progress.show_progress(title, 0)
        progress.cancelled.connect(task.cancel)
        self.add_status_widget(progress)
        self._tasks[task] = progress, on_done or (lambda _: None), on_error or self.banner.fault
        return task

    def add_to_report(self, figures: Callable[[], Mapping[str, Any]]) -> None:
        """Add figures to the `--report` file. `figures` is called after the window has closed."""
        self._reporters.append(figures)

    def report(self) -> dict[str, Any]:
        report = self.runner.tally.report()
        for figures in self._reporters:
            report.update(figures())
        return report

    def refresh(self) -> None:
        """Emit the signals for all that has changed in the runner, and follow the tasks."""
        if self.runner.settings is not self._settings:
            self._settings = self.runner.settings
            earlier, self._source = self._source, Source(self._settings, self.runner.replay)
            if earlier.identity != self._source.identity:
                self.feed.change_source()
                self.source_changed.emit()
            self.settings_changed.emit(self._settings)
        if self.runner.status is not self._status:
            self._status = self.runner.status
            self.status_changed.emit(self._status)
        for task in list(self._tasks):
            self._follow(task)
        self.feed.drop_outdated_image()
        self._mark_staleness()
        self.docks.update_offers()
        if not self.is_closed:
            self.feed.update_previews()
        self.ticked.emit()

    def bring_up_to_date(self) -> None:
        """Draw all visible panes now, instead of waiting for their turn."""
        self._scheduler.run_all()
        self.repaint()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        for url in event.mimeData().urls():
            if url.isLocalFile():
                self.file_dropped.emit(Path(url.toLocalFile()))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.is_closed:
            return
        if self.close_guards:
            self._stop_drive()
        if not all(guard() for guard in self.close_guards):
            event.ignore()
            return
        self.is_closed = True
        self.runner.stop()
        self._scheduler.stop()
        try:
            self.docks.save()
            for task in self._tasks:
                task.cancel()
            self.closing.emit()
            self.closed.emit()
            self.feed.close()
            for task in self._tasks:
                task.wait(_TASK_PATIENCE_S)
        finally:
            self.runner.close()
            logging.root.removeHandler(self._log)
            self._log.close()
        for child in self.findChildren(QWidget):
            if child.isWindow():
                child.close()

    def _show(self, snapshot: Snapshot) -> None:
        if snapshot.settings is not self._shown_settings or self.staleness:
            self._shown_settings = snapshot.settings
            self.docks.update_offers()
            self._mark_staleness()
        self.snapshot_shown.emit(snapshot)

    def _mark_staleness(self) -> None:
        self.staleness = staleness(self.runner.status, self.snapshot, perf_counter(), self.activity)
        if self.snapshot is None and not self.runner.settings.makes_image:
            can_image = self.runner.settings.scanner.trajectory.encoding != "spectrometer"
            self.staleness = "Signals only." + " Choose a method to get an image." * can_image
        self.staleness_changed.emit(self.staleness)

    def _stop_drive(self) -> None:
        """Wait for the drive to go off while the window can still show that it did not."""
        deadline_s = perf_counter() + _RAMP_PATIENCE_S
        self.stop()
        while self.runner.status.drive in (DriveState.ON, DriveState.RAMPING) and perf_counter() < deadline_s:
            self.repaint()
            sleep(0.02)
            self.refresh()

    def _add_banner(self) -> Banner:
        banner, holder = Banner(), QWidget()
        column(holder, banner)
        bar = self.add_toolbar("messages")
        bar.addWidget(holder)
        bar.hide()

        def fit() -> None:
            if banner.text():
                holder.setFixedHeight(banner.heightForWidth(self.width() - 20))
            bar.setVisible(bool(banner.text()))

        banner.changed.connect(fit)
        self.ticked.connect(fit)
        return banner

    def _follow(self, task: ThreadedTask) -> None:
        if task not in self._tasks:
            return  # An earlier task's callback has refreshed the window.
        if task.is_running:
            self._tasks[task][0].show_progress(*task.progress)
            return
        progress, on_done, on_error = self._tasks.pop(task)
        self.statusBar().removeWidget(progress)
        progress.deleteLater()
        self.attempt(on_error if task.error else on_done, task.error or task.result)
