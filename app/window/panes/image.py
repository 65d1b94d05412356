"""The Image pane: the final image, with the controls for levels, averaging and the roadmap."""

from PySide6.QtWidgets import QDockWidget

from app.loop import Snapshot
from app.window.model.captions import remarks
from app.window.model.display import Display
from app.window.model.planes import Plane, is_volume
from app.window.widgets.basic import Choice, button, column, row, tip
from app.window.widgets.image_view import ImageView
from app.window.widgets.live_pane import LivePane
from app.window.widgets.stale_mark import StaleMark
from app.window.workbench import Workbench

ORDER = 23


class ImagePane(LivePane):
    def __init__(self, display: Display) -> None:
        super().__init__(display)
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
        layout = column(self)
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

    def follow_grid(self, snapshot: Snapshot) -> None:
        """Draw a new grid even while covered, since the profile and the region lie on this pane's plane."""
        if not self.view.plane or self.view.plane.grid != snapshot.grid:
            self.draw()

    def _clear(self) -> None:
        super()._clear()
        self.view.clear()
        self.direction.hide()

    def _show_options(self) -> None:
        display = self._display
        self.level_mode.set_value(display.tracks)
        self.view.set_smooth(display.smooth)
        self.capture_button.setChecked(display.captures_roadmap)
        self.roadmap_button.setChecked(display.shows_roadmap)
        self.roadmap_button.setEnabled(display.roadmap is not None or display.captures_roadmap)


def install(window: Workbench) -> None:
    pane = ImagePane(window.display)
    dock = window.add_pane("Image", pane, "centre", True)
    dock.setFeatures(dock.features() & ~QDockWidget.DockWidgetFeature.DockWidgetClosable)
    window.snapshot_shown.connect(pane.follow_grid)
    window.every(0.1, pane.catch_up, pane)
    window.staleness_changed.connect(pane.stale_mark.say)
    pane.painted.connect(window.feed.count_paint)
