"""The final image, with the controls that the operator needs while looking at it."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QVBoxLayout, QWidget

from app.loop import Snapshot
from app.window.display import Display
from app.window.image_view import ImageView
from app.window.pacing import is_on_screen
from app.window.panes.stale_mark import StaleMark
from app.window.planes import Plane, is_volume
from app.window.widgets import Choice, button, row, tip

_TRACER_NAMES = ("green", "magenta", "blue", "amber")


def remarks(display: Display) -> list[str]:
    """All that makes the picture differ from the plain image, or that would puzzle its viewer."""
    assert display.layers is not None
    count, (low, high), average = len(display.layers), display.extremes, display.average
    colours = ", ".join(f"{n + 1} {_TRACER_NAMES[n % len(_TRACER_NAMES)]}" for n in range(min(count, 4)))
    possible = {
        f"Mean of {len(average.images)} frames": len(average.images) > 1,
        f"Components: {colours}": count > 1,
        "Capturing the roadmap": display.captures_roadmap,
        "Roadmap grey, live image in colour": display.shows_roadmap and not display.captures_roadmap,
        "Mostly negative: check polarity and trigger point": -low > 2 * high and not display.signed,
    }
    return [text for text, applies in possible.items() if applies and low != high]


class ImagePane(QWidget):
    painted = Signal(object)
    """With the snapshot that has reached the screen."""

    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display = display
        self._drawn: Snapshot | None = None
        self.view = ImageView()
        self.stale_mark = StaleMark(self.view)
        self.direction = Choice({2: "Along z", 1: "Along y", 0: "Along x"})
        self.direction.setToolTip("The direction of the maximum projection")
        self.direction.hide()
        self.level_mode = Choice({True: "Tracking", False: "Locked"})
        self.level_mode.setToolTip(tip("Levels follow the brightest voxel, or stay as they are."))
        self.averaging = Choice({1: "No averaging"} | {2**n: f"Mean of {2**n}" for n in range(1, 7)})
        self.averaging.setToolTip(tip("Show the mean of the last frames: less noise, more lag."))
        self.fit_button = button("Auto once", "Fit the levels to this image, and lock them (Ctrl+L).")
        self.capture_button = button(
            "Capture",
            "Press as the bolus arrives and again when it has passed, to make a roadmap (F8).",
            True,
        )
        self.roadmap_button = button("Roadmap", "Draw the live image over the captured vessels (F9).", True)
        self.profile_button = button("Profile", "A line to drag, with its profile and FWHM.", True)
        self.region_button = button("Region", "A rectangle to drag, with its mean over time.", True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(
            row(
                self.level_mode, self.fit_button, self.averaging, self.direction, None, self.capture_button,
                self.roadmap_button, None, self.profile_button, self.region_button,
            )
        )  # fmt: skip
        layout.addWidget(self.view, 1)
        self.direction.activated.connect(self.draw)
        self.level_mode.activated.connect(lambda: display.set_options(tracks=self.level_mode.value()))
        self.averaging.activated.connect(lambda: setattr(display.average, "wanted", self.averaging.value()))
        self.fit_button.clicked.connect(display.fit_levels)
        self.capture_button.clicked.connect(lambda: display.capture_roadmap(self.capture_button.isChecked()))
        self.roadmap_button.clicked.connect(
            lambda: display.set_options(shows_roadmap=self.roadmap_button.isChecked())
        )
        self.view.plot.painted.connect(self._report_paint)
        display.changed.connect(self._draw_if_seen)
        display.cleared.connect(self._clear)
        display.options_changed.connect(self._show_options)
        self._show_options()

    def draw(self) -> None:
        display = self._display
        if (snapshot := display.snapshot) is None:
            return
        volume = is_volume(snapshot.grid)
        plane = Plane(snapshot.grid, self.direction.value()) if volume else Plane.facing(snapshot.grid)
        self.direction.setVisible(volume)
        self.view.show_plane(plane, *display.render(plane))
        self.view.set_caption(
            " · ".join([f"Maximum along {'xyz'[plane.normal]}"] * volume + remarks(display))
        )
        self._drawn = snapshot

    def catch_up(self) -> bool:
        """After the pane was covered."""
        is_behind = self._drawn is not self._display.snapshot
        if is_behind:
            self.draw()
        return is_behind

    def _clear(self) -> None:
        self._drawn = None
        self.view.clear()
        self.direction.hide()

    def _draw_if_seen(self) -> None:
        self._drawn = None
        if is_on_screen(self):
            self.draw()

    def _report_paint(self) -> None:
        if self._drawn:
            self.painted.emit(self._drawn)

    def _show_options(self) -> None:
        display = self._display
        self.level_mode.set_value(display.tracks)
        self.view.set_smooth(display.smooth)
        self.capture_button.setChecked(display.captures_roadmap)
        self.roadmap_button.setChecked(display.shows_roadmap)
        self.roadmap_button.setEnabled(display.roadmap is not None or display.captures_roadmap)
