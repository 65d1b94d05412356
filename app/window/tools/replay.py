"""Opening and dropping files to replay, and the way back to the scanner."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from PySide6.QtCore import QObject, Qt, QTimer

import config
import recon
from app.loop import Snapshot
from app.window.model.tasks import ThreadedTask
from app.window.tools.record import is_recording, scans_folder
from app.window.widgets.fields import ask_for_files
from app.window.widgets.replay_bar import ReplayBar
from app.window.workbench import Workbench
from app.workflows.recording.opening import needs_matrix, open_replay, sort_out
from config import Settings
from config.scans import MatrixMoved
from recon.core.errors import InputError
from recon.core.progress import Progress
from scanner_drivers.digitizer import Origin
from scanner_drivers.replay import Replay

_TOPIC = "replay"
_KINDS = "Scans (*.mdf *.h5 *.hdf5 *.npy *.mat *.trc *.csv acqp);;All files (*)"
_STOP_PATIENCE_S = 10


class ReplayTool(QObject):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window, self._runner = window, window.runner
        self._scanner_settings: Settings | None = None
        self._opened: dict[Replay, int | None] = {}
        """The replays to close, each with the count of acquired frames when the runner left it."""
        self._dropped: list[Path] = []
        self._lacks_matrix: Path | None = None
        """A scan that could not be opened because its matrix has moved."""
        self._last_matrix: Path | None = None
        self._task: ThreadedTask | None = None
        self.bar = ReplayBar(window.runner)
        self._row = window.add_toolbar("replay", Qt.ToolBarArea.BottomToolBarArea)
        self._row.addWidget(self.bar)
        self.bar.matrix.clicked.connect(self._change_matrix)
        self.bar.leave.clicked.connect(lambda: window.attempt(self._leave))
        window.add_action("File", "Open a scan…", self._ask_for_scan, "Ctrl+O", "Replay a stored scan")
        window.file_dropped.connect(self._collect)
        window.settings_changed.connect(self._follow_source)
        window.snapshot_shown.connect(self._note_matrix)
        window.ticked.connect(self._tick)
        window.closing.connect(self._close)

    def _ask_for_scan(self) -> None:
        title, start = "Open a scan, with or without its matrix", scans_folder(self._window)
        ask_for_files(self._window, title, self._open, _KINDS, many=True, start=start)

    def _ask_for_matrix(self) -> None:
        title, start = "Choose a system matrix", scans_folder(self._window)
        ask_for_files(self._window, title, lambda paths: self._open([], paths[0]), _KINDS, start=start)

    def _change_matrix(self) -> None:
        self._lacks_matrix = None
        self._ask_for_matrix()

    def _collect(self, path: Path) -> None:
        """Gather files that were dropped together, which arrive one by one, and open them as a group."""
        if path.suffix.lower() == ".toml":
            return  # The presets open it.
        self._dropped.append(path)
        if len(self._dropped) == 1:
            QTimer.singleShot(0, self.bar, self._open_dropped)

    def _open_dropped(self) -> None:
        paths, self._dropped = self._dropped, []
        self._open(paths)

    def _may_leave_scanner(self) -> bool:
        """Whether a replay may start. If it would end a scan or a recording, warn and return False."""
        status = self._runner.status
        if is_recording(self._window):
            self._window.banner.warn(
                "A replay would interrupt the recording. End the recording first.", _TOPIC
            )
        elif status.origin is Origin.HARDWARE and status.is_running:
            self._window.banner.warn("A replay would stop the scanner. Press Stop first.", _TOPIC)
        else:
            return True
        return False

    def _open(self, paths: Sequence[Path], matrix: Path | None = None) -> None:
        if not self._may_leave_scanner():
            return
        playing, settings = self._runner.replay, self._runner.settings
        waiting, last_matrix = self._lacks_matrix, self._last_matrix
        scanner_settings, has_image = self._scanner_settings or settings, self._window.snapshot is not None

        def work(progress: Progress) -> tuple[Settings, Replay]:
            scan, among = sort_out(paths)
            chosen = matrix or among
            if not scan and not waiting and playing:
                renewed, replay = open_replay(playing.scan.path, settings, chosen, keeps_settings=True)
                if renewed.scanner == settings.scanner:
                    # For the same replay, the loop keeps the working matrix if it refuses this one.
                    replay.scan.close()
                    return renewed, playing
                with ExitStack() as on_refusal:
                    on_refusal.callback(replay.scan.close)
                    if has_image:
                        recon.prepare(renewed.scanner, renewed.recon, progress)
                    on_refusal.pop_all()
                replay = Replay(replay.scan, replay.paced, choice=playing.choice)
                replay.position = max(0, playing.position - 1)
                return renewed, replay
            if not scan and not waiting:
                scan, chosen = chosen, None
            path = scan or waiting
            assert path is not None
            try:
                opened = open_replay(path, scanner_settings, chosen)
            except MatrixMoved:
                self._lacks_matrix = path
                raise
            if last_matrix and needs_matrix(opened[0]):
                # Scans of one series share their matrix. One that does not fit is refused.
                with suppress(InputError):
                    opened, without = open_replay(path, scanner_settings, last_matrix), opened
                    without[1].scan.close()
            return opened

        def done(opened: tuple[Settings, Replay]) -> None:
            if opened[1] is not playing:
                self._opened[opened[1]] = None
            elif playing is not self._runner.replay:
                return  # It was left meanwhile.
            if task is self._task and self._may_leave_scanner():
                self._take_up(*opened)

        self._task = task = self._window.run_task("Opening the file", work, done, self._refuse)

    def _take_up(self, settings: Settings, replay: Replay) -> None:
        self._lacks_matrix, replay.loops = None, self.bar.loop.isChecked()
        self._window.banner.clear(_TOPIC)
        if replay is not self._runner.replay:
            self._runner.stop()
        elif self._window.snapshot:
            self._window.apply(settings)  # It plays on, or the paused frame is redone.
            return
        self._window.switch(settings, replay)
        if needs_matrix(settings):
            text = f"{replay.scan.path.name} does not describe its fields, so it needs a system matrix."
            self._window.banner.fault(text, _TOPIC, ("Choose…", self._ask_for_matrix))
        else:
            self.bar.start()

    def _refuse(self, error: Exception) -> None:
        choose = ("Choose…", self._ask_for_matrix) if isinstance(error, MatrixMoved) else None
        self._window.banner.fault(error, _TOPIC, choose)

    def _leave(self) -> None:
        self._lacks_matrix = None
        self._window.banner.clear(_TOPIC)
        self._window.switch(self._scanner_settings or config.load())

    def _follow_source(self, settings: Settings) -> None:
        if not self._runner.replay:
            self._scanner_settings = settings
        self.bar.show_source()

    def _note_matrix(self, snapshot: Snapshot) -> None:
        """Remember a matrix for the next scan, once it has given an image."""
        if self._runner.replay:
            self._last_matrix = snapshot.settings.recon.matrix.file or self._last_matrix

    def _tick(self) -> None:
        runner = self._runner
        self._row.setVisible(runner.replay is not None)
        self.bar.follow()
        count = runner.tally.acquired.count
        for replay, left_at in list(self._opened.items()):
            if replay is runner.replay:
                continue
            if left_at is None:
                self._opened[replay] = count
            # The acquisition thread may be in the middle of one last read.
            elif runner.wait(0) or count > left_at + 1:
                del self._opened[replay]
                replay.scan.close()

    def _close(self) -> None:
        self._runner.wait(_STOP_PATIENCE_S)
        for replay in self._opened:
            replay.scan.close()


def install(window: Workbench) -> None:
    ReplayTool(window)
