"""The Record button, saving the last seconds, and the pane with their name, folder and notes."""

import logging
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from time import perf_counter

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QLineEdit, QPlainTextEdit, QWidget

from app.window.model.stored import stored_state
from app.window.tools.repair import offer_repair
from app.window.widgets import theme
from app.window.widgets.basic import form_layout, label, tip
from app.window.widgets.fields import PathField, QuantityField
from app.window.workbench import Workbench
from app.workflows.recording.leftovers import abandoned
from app.workflows.recording.places import default_folder, named_file
from app.workflows.recording.recorder import Recorder
from app.workflows.recording.recording import Recording
from app.workflows.recording.space import free_bytes, size_text
from config import Settings
from recon.core.errors import InputError

_TOPIC, _RISK_TOPIC = "recording", "recording at risk"
_BEHIND_S = 1.0
_LITTLE_ROOM_S = 60
_STOP_PATIENCE_S = 10
_log = logging.getLogger(__name__)


class RecordingPane(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.name = QLineEdit("scan")
        self.name.setToolTip(tip("Files are numbered: scan.mdf, scan-2.mdf and so on. None is overwritten."))
        self.folder = PathField("Folder for recordings", folder=True)
        self.folder.set_value(str(stored_state().value("recording folder") or default_folder()))
        self.folder.edited.connect(lambda text: stored_state().setValue("recording folder", text or ""))
        self.notes = QPlainTextEdit(tabChangesFocus=True)
        self.notes.setPlaceholderText("Stored in the file. You can go on writing while it records.")
        self.notes.setMinimumHeight(40)
        self.seconds = QuantityField("s", 10.0)
        self.state = label(role="note", wraps=True)
        rows = {"Name": self.name, "Folder": self.folder, "Notes": self.notes, "Save last": self.seconds}
        form_layout(self, rows).addRow(self.state)

    @property
    def chosen_folder(self) -> Path:
        text = self.folder.value()
        return Path(text).expanduser().absolute() if text else default_folder()

    def next_path(self) -> Path:
        path = named_file(self.chosen_folder, self.name.text())
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


class RecordTool(QObject):
    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self._window = window
        self.recorder = Recorder(window.runner, keeps_history=True)
        self._awaited: list[Recording] = []
        """The recordings whose outcome the banner has not shown yet."""
        self._configured_folder: Path | None = None
        self._risk = ""
        self.pane = RecordingPane()
        window.add_pane("Recording", self.pane, "lower right", visible=True)
        self.record = window.add_action(
            "Scanner", "Record", self._toggle, "Ctrl+R", "Write every raw frame to a file", True, True
        )
        self.save = window.add_action(
            "Scanner", "Save the last seconds", self._save, "Ctrl+Shift+R",
            "Write the raw frames that have just passed to a file", toolbar=True,
        )  # fmt: skip
        record_button = window.toolbar.widgetForAction(self.record)
        record_button.setStyleSheet(
            f"QToolButton:checked {{ border: 2px solid {theme.RED}; color: {theme.RED}; }}"
        )
        self.readout = label()
        self.readout.setStyleSheet(f"color: {theme.RED}; font-weight: bold; padding: 0 6px;")
        window.add_status_widget(self.readout)
        self.pane.notes.textChanged.connect(self._pass_notes)
        self.pane.seconds.edited.connect(self._name_save)
        self.pane.seconds.refused.connect(lambda text: window.banner.fault(text, _TOPIC))
        self._name_save(self.pane.seconds.value())
        self._follow_settings(window.runner.settings)
        window.settings_changed.connect(self._follow_settings)
        window.ticked.connect(self._tick)
        window.every(1.0, self._show_reserves, self.pane)
        window.closing.connect(self._close)
        window.add_to_report(lambda: {"frames_recorded": self.recorder.frames_recorded})
        offer_repair(window, abandoned(self.pane.chosen_folder))

    @property
    def _live(self) -> Recording | None:
        recording = self.recorder.recording
        return recording if recording and recording.is_taking_frames else None

    def _toggle(self) -> None:
        try:
            if self.record.isChecked():
                notes = self.pane.notes.toPlainText()
                self._awaited.append(self.recorder.start(self.pane.next_path(), notes))
                self._window.banner.clear(_TOPIC)
            else:
                self.recorder.stop()
        finally:
            self._tick()

    def _save(self) -> None:
        seconds = self.pane.seconds.value()
        if not seconds > 0:
            raise InputError("'Save last' in the Recording pane is not above 0 s. Enter a longer time.")
        held_s = self.recorder.history_s or 0.0
        saving = self.recorder.save_last(self.pane.next_path(), seconds, self.pane.notes.toPlainText())
        self._awaited.append(saving)
        if held_s < 0.9 * seconds:
            saving.remark = f"The history reached back only {held_s:.1f} s."

    def _name_save(self, seconds: float) -> None:
        self.save.setText(f"Save the last {seconds:g} s")
        self.save.setIconText(f"Save last {seconds:g} s")

    def _pass_notes(self) -> None:
        if recording := self._live:
            recording.notes = self.pane.notes.toPlainText()

    def _follow_settings(self, settings: Settings) -> None:
        folder = settings.recording.folder
        if folder and folder != self._configured_folder:
            self.pane.folder.set_value(str(folder))
        self._configured_folder = folder

    def _tick(self) -> None:
        live = self._live
        self.record.setChecked(live is not None)
        self.record.setEnabled(live is not None or not self._window.runner.replay)
        for recording in [recording for recording in self._awaited if recording.wait(0)]:
            self._awaited.remove(recording)
            self._tell(recording)
        finishing = f"Finishing {self._awaited[0].path.name}…" if self._awaited else ""
        text = self._describe(live) if live else finishing
        self.readout.setText(text)
        self.readout.setVisible(bool(text))
        self._warn_of_risk(live)

    def _describe(self, recording: Recording) -> str:
        elapsed = timedelta(seconds=int(perf_counter() - recording.started_s))
        text = f"● {elapsed}  {size_text(recording.bytes)}  ({size_text(recording.free_bytes)} free)"
        self.readout.setToolTip(tip(f"{recording.path}\n{recording.frames:,} frames"))
        return text if self._window.runner.status.is_running else f"{text}  waits for Start"

    def _warn_of_risk(self, live: Recording | None) -> None:
        """Warn of a full or slow disk, and of a failed recording whose file is still being finished."""
        risk = next((recording.failure for recording in self._awaited if recording.failure), "")
        if live:
            room_bytes = live.free_bytes - self._window.runner.settings.recording.keep_free_bytes
            if room_bytes < _LITTLE_ROOM_S * self.recorder.bytes_per_s:
                risk = "The disk has room for less than a minute of recording. Make room now."
            elif live.behind_s > _BEHIND_S:
                risk = "The disk is more than a second behind the scanner. Stop other programs that use it."
        if risk != self._risk:
            self._risk = risk
            self._window.banner.clear(_RISK_TOPIC)
            if risk:
                self._window.banner.warn(risk, _RISK_TOPIC)

    def _tell(self, recording: Recording) -> None:
        if recording.unfinished:
            offer_repair(self._window, recording.unfinished, recording.failure)
        elif recording.failure:
            self._window.banner.fault(recording.outcome, _TOPIC)
        else:
            self._window.banner.inform(recording.outcome)

    def _show_reserves(self) -> None:
        held_s, lines = self.recorder.history_s, []
        lines.append("The history is empty." if held_s is None else f"The history holds {held_s:.1f} s.")
        with suppress(OSError):
            # While it records, the disk may be too busy to answer in time.
            free = live.free_bytes if (live := self._live) else free_bytes(self.pane.chosen_folder)
            lines.append(f"{size_text(free)} are free: {free / self.recorder.bytes_per_s / 60:,.0f} minutes.")
        self.pane.state.setText(" ".join(lines))

    def _close(self) -> None:
        self._window.runner.wait(_STOP_PATIENCE_S)
        self.recorder.close()
        for recording in self._awaited:
            _log.log(logging.WARNING if recording.failure else logging.INFO, "%s", recording.outcome)


def is_recording(window: Workbench) -> bool:
    tool = window.findChild(RecordTool)
    return bool(tool and tool.record.isChecked())


def scans_folder(window: Workbench) -> Path:
    """The folder that file dialogs open in: the replayed scan's, or else the recordings'."""
    if replay := window.runner.replay:
        return replay.scan.path.absolute().parent
    pane = window.findChild(RecordingPane)
    return pane.chosen_folder if pane and pane.chosen_folder.is_dir() else Path.cwd()


def install(window: Workbench) -> None:
    RecordTool(window)
