"""Trajectory, frequencies and sampling. They depend on one another, so they wait for Apply."""

from PySide6.QtWidgets import QPushButton, QWidget

from app.window.widgets.basic import column, label, row, scrolling
from app.window.widgets.draft import Draft, TableForm
from app.window.workbench import Workbench

ORDER = 22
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
    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self.draft = draft = Draft(window.runner, window.apply, window.settings_changed, self)
        self.sampling = TableForm(draft, ("scanner",), _SAMPLING)
        self.trajectory = TableForm(draft, ("scanner", "trajectory"))
        save, replay_note = QPushButton("Save as preset…"), label("A replay's sampling is fixed.", "note")
        save.clicked.connect(lambda: window.action("Save as preset…").trigger() if draft.apply() else None)
        for part in (replay_note, draft.problem):
            part.setContentsMargins(8, 2, 8, 2)
        forms, buttons = (
            scrolling(self.sampling, self.trajectory),
            row(draft.apply_button, draft.revert_button),
        )
        column(self, forms, replay_note, draft.problem, buttons, row(save), growing=forms)

        def follow_source() -> None:
            self.sampling.setEnabled(not window.runner.replay)
            replay_note.setVisible(bool(window.runner.replay))

        window.settings_changed.connect(follow_source)


def install(window: Workbench) -> None:
    window.add_pane("Scanner", ScannerPane(window), "left", True)
