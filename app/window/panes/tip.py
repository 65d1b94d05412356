"""The Tip pane: where the catheter's tip is, with its mark and trail on the image and the slices."""

from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QWidget

from app.loop import Snapshot
from app.window.model.planes import is_volume
from app.window.panes.image import ImagePane
from app.window.panes.slices import SlicesPane
from app.window.widgets import theme
from app.window.widgets.basic import button, column, is_on_screen, readout, row, show_styled
from app.window.widgets.fields import ask_for_output
from app.window.widgets.image_view import ImageView
from app.window.widgets.tip_mark import TipMark
from app.window.workbench import Workbench
from app.workflows.tip_tracking import TipTracker, marker_radius_m
from recon.core.errors import InputError
from recon.files.recording.names import free_names

_TRAIL_S = 3.0
_TRAIL_ROWS = 300


class TipPane(QWidget):
    """Shows the tracker's results. The tracker runs only while it is switched on."""

    switched = Signal(bool)

    def __init__(self, window: Workbench) -> None:
        super().__init__()
        self._window, self._image, self._slices = window, window.part(ImagePane), window.part(SlicesPane)
        self.tracker = TipTracker(window.runner)
        self.is_tracking = False
        self.marks: dict[ImageView, TipMark] = {}
        self.state, self.coordinates, self.note = readout(""), readout(""), readout()
        self.shows_trail, self.slices_follow = QCheckBox("Trail"), QCheckBox("Slices follow")
        self.shows_trail.setChecked(True)
        self.slices_follow.setChecked(True)
        save, clear = button("Save track…", "Write the track as CSV."), button("Clear", "Forget the track.")
        layout = column(self, *(row(one) for one in (self.state, self.coordinates, self.note)))
        layout.addLayout(row(self.shows_trail, self.slices_follow, None))
        layout.addLayout(row(save, clear, None))
        layout.addStretch()
        save.clicked.connect(lambda: window.attempt(self._ask_where_to_save))
        clear.clicked.connect(self.clear)
        self.action = window.add_action(
            "Tools", "Follow the tip", lambda: self.switch(self.action.isChecked()), "Ctrl+J",
            "Track the brightest compact marker", checkable=True,
        )  # fmt: skip
        window.snapshot_shown.connect(lambda _: self.draw())
        window.ticked.connect(self.draw)

    def switch(self, is_on: bool) -> None:
        """Start or end the tracking. The track is kept until it is cleared or the source changes."""
        self.action.setChecked(is_on)
        if is_on == self.is_tracking:
            return
        self.is_tracking, self.tracker.latest = is_on, None
        runner = self._window.runner
        (runner.add_image_sink if is_on else runner.remove_image_sink)(self._add)
        if is_on and self._window.snapshot and not runner.status.is_running:
            self.tracker.add(self._window.snapshot)
        for mark in self.marks.values():
            mark.hide()
        self.switched.emit(is_on)
        self._window.docks.update_offers()
        self.draw()

    def clear(self) -> None:
        self.tracker.clear()
        self.draw()

    def draw(self) -> None:
        if not self.is_tracking:
            return
        reading, coordinates, note = self.tracker.latest, "", self._window.staleness
        if reading is None:
            state, colour, note = "No image yet", theme.AMBER, ""
        elif reading.position_m is None:
            state, colour = "Tip lost", theme.RED
            has_scale = reading.snapshot.grid.has_scale
            note = note or ("No compact marker stands out." if has_scale else "The image has no scale.")
        else:
            state, colour = ("Last position", theme.AMBER) if note else ("Tracking", theme.GREEN)
            pairs = zip("xyz", reading.position_m, strict=True)
            coordinates = "   ".join(f"{name} {1e3 * along:+z.1f}" for name, along in pairs) + " mm"
        show_styled(self.state, state, f"color: {colour}; font-size: 20px; font-weight: bold;")
        show_styled(self.coordinates, coordinates, "font-size: 18px;")
        self.note.setText(note)
        self.slices_follow.setEnabled(reading is not None and is_volume(reading.snapshot.grid))
        self._mark()

    def _add(self, snapshot: Snapshot) -> None:
        if self._window.is_current(snapshot):
            self.tracker.add(snapshot)

    def _mark(self) -> None:
        reading, slices = self.tracker.latest, self._slices
        if reading is None:
            for mark in self.marks.values():
                mark.hide()
            return
        position_mm = None if reading.position_m is None else 1e3 * np.array(reading.position_m)
        if position_mm is not None and self.slices_follow.isChecked():
            slices.go_to(position_mm)
        track = self.tracker.track(_TRAIL_ROWS if self.shows_trail.isChecked() else 1)
        trail_mm = track[track[:, 0] >= track[:, 0].max(initial=0) - _TRAIL_S, 2:5]
        radius_mm = 1e3 * np.array(marker_radius_m(reading.snapshot.settings.scanner))
        for view in filter(is_on_screen, (self._image.view, *slices.projections.values())):
            if view not in self.marks:
                self.marks[view] = TipMark(view)
            self.marks[view].show(position_mm, radius_mm, trail_mm)

    def _ask_where_to_save(self) -> None:
        if not len(self.tracker.track(1)):
            raise InputError("There is no track to save yet. Press Start first.")
        save = partial(self._window.attempt, self.save)
        suggestion = next(free_names(Path.cwd() / "track.csv"))
        ask_for_output(self._window, "Save track", save, suggestion, "CSV (*.csv)")

    def save(self, path: Path) -> None:
        """Write the track as CSV, off the GUI thread."""
        window = self._window
        window.run_task(
            f"Writing {path.name}",
            lambda _: self.tracker.save(path),
            lambda _: window.banner.inform(f"Wrote {path}."),
        )


def install(window: Workbench) -> None:
    pane = TipPane(window)
    window.add_pane(
        "Tip", pane, "lower right", clear=pane.clear, has_content=lambda: pane.is_tracking, to_front=True
    )
