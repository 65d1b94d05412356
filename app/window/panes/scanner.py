"""Trajectory, frequencies and sampling. They depend on one another, so they wait for Apply."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QPushButton, QVBoxLayout, QWidget

from app.window.draft import Draft, TableForm
from app.window.widgets import label, row, scrolling

if TYPE_CHECKING:
    from app.window.main_window import MainWindow

_SAMPLING = {
    "Sampling": None,
    "sample_rate_hz": "Sample rate",
    "samples": "Samples",
    "frame_interval_s": "Frame interval",
    "receiver.channels": "Channels",
    "receiver.axes": "Coil axes",
    "Trajectory": None,
}


class ScannerPane(QWidget):
    def __init__(self, window: "MainWindow", save_preset: Callable[[], object]) -> None:
        super().__init__()
        self.draft = draft = Draft(window, self)
        self.sampling = TableForm(draft, ("scanner",), _SAMPLING)
        self.trajectory = TableForm(draft, ("scanner", "trajectory"))
        save, replay_note = QPushButton("Save as preset…"), label("A replay's sampling is fixed.", "note")
        save.clicked.connect(lambda: draft.apply() and save_preset())
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 2)
        layout.setSpacing(0)
        layout.addWidget(scrolling(self.sampling, self.trajectory), 1)
        for part in (replay_note, draft.problem):
            part.setContentsMargins(8, 2, 8, 2)
            layout.addWidget(part)
        layout.addLayout(row(draft.apply_button, draft.revert_button))
        layout.addLayout(row(save))

        def follow_source() -> None:
            self.sampling.setEnabled(not window.runner.replay)
            replay_note.setVisible(bool(window.runner.replay))

        window.settings_changed.connect(follow_source)
