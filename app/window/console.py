"""Puts the console's parts into the window, and says how often each is drawn."""

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QBoxLayout, QDockWidget, QToolButton, QWidget

from app.loop import Snapshot
from app.window.all_settings import AllSettings
from app.window.banner import log_path
from app.window.display import Display
from app.window.drive import DriveIndicator
from app.window.fields import ask_for_output
from app.window.pacing import is_on_screen
from app.window.panes.image import ImagePane
from app.window.panes.latency import LatencyPane
from app.window.panes.levels import LevelsPane
from app.window.panes.measurements import ProfilePane, RegionPane
from app.window.panes.raw_image import RawImagePane
from app.window.panes.reconstruction import ReconstructionForm
from app.window.panes.scanner import ScannerPane
from app.window.panes.signals import SignalPane, SpectrumPane
from app.window.panes.singular_values import SingularValuesPane
from app.window.panes.slices import SlicesPane
from app.window.panes.views import ViewsPane, sort_views
from app.window.planes import is_volume
from app.window.presets import Presets
from app.window.status_line import StatusLine
from app.window.transport import Transport
from app.window.viewer_link import ViewerLink
from app.window.widgets import scrolling
from recon.core.errors import InputError
from recon.files.outputs import atomic_output
from recon.scanner.trajectory import PointTrajectory

if TYPE_CHECKING:
    from app.loop.previews import Preview, Previews
    from app.window.main_window import MainWindow

_PLOT_INTERVAL_S = 0.125


def save_screenshot(window: QWidget, path: Path) -> None:
    with atomic_output(path) as unfinished:
        if not window.grab().save(str(unfinished), path.suffix.lstrip(".") or "png"):
            raise InputError(
                f"{path} could not be written. Use a name that ends in .png, on a disk with room."
            )


class Console:
    def __init__(self, window: "MainWindow", source: str | None) -> None:
        self._window, runner = window, window.runner
        self.all_settings: AllSettings | None = None
        self._wants_previews = True
        self._painted_s = 0.0
        self._compared: Snapshot | None = None
        self._previews: Previews | None = None
        self.display = Display(window)
        self.presets = Presets(window, source)
        self.transport = Transport(window, self.presets.box)
        self.drive = DriveIndicator(window, self.transport.background_action)
        self.status_line = StatusLine(window)
        self.viewer_link = ViewerLink(window, self.display)
        window.menus["View"].addSeparator()
        self._add_settings_panes()
        self._add_image_panes()
        self._add_signal_panes()
        self._add_measurement_panes()
        self._subject = self._name_subject()
        runner.add_image_sink(self._offer)
        window.source_changed.connect(self._clear)
        window.snapshot_shown.connect(self._show)
        window.ticked.connect(self._tick)
        window.closing.connect(self._close)
        self._offer_panes()

    def finish(self) -> None:
        """After the tools, so that these end their menus."""
        window, image = self._window, self.image
        self.transport.finish()
        for name in ("File", "Scanner", "View"):
            window.menus[name].addSeparator()
        window.add_action("File", "Save screenshot…", self._ask_for_screenshot, "Ctrl+P")
        window.add_action("File", "Quit", window.close, "Ctrl+Q")
        window.add_action("Scanner", "All settings…", self._edit_all, "Ctrl+,")
        window.add_action("View", "Fit and lock the levels", image.fit_button.click, "Ctrl+L")
        window.add_action("View", "Begin or end the roadmap's capture", image.capture_button.click, "F8")
        window.add_action("View", "Show or hide the roadmap", image.roadmap_button.click, "F9")
        window.menus["View"].addSeparator()
        window.add_action("View", "Full screen", self._toggle_full_screen, "F11")
        window.add_action("View", "Reset layout", window.docks.reset)
        window.add_action(
            "Help", "Open the log", lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(log_path()))
        )
        about = "fieldfree {}. Presets, the layout and the log are in {}."
        window.add_action(
            "Help",
            "About",
            lambda: window.banner.inform(about.format(version("fieldfree"), log_path().parent)),
        )
        window.menus["Tools"].menuAction().setVisible(not window.menus["Tools"].isEmpty())

    @property
    def is_up_to_date(self) -> bool:
        """Whether the image and the previews on hand are those of the newest frame."""
        latest, preview = self._window.runner.latest, self._preview()
        has_preview = not self._wants_previews or (preview and preview.snapshot) is latest
        return self._window.snapshot is latest and has_preview

    def _snapshot(self) -> Snapshot | None:
        return self._window.snapshot

    def _preview(self) -> "Preview | None":
        preview = self._previews.latest if self._previews else None
        return preview if preview and self._window.is_current(preview.snapshot) else None

    def _offer(self, snapshot: Snapshot) -> None:
        if self._window.is_current(snapshot):
            self.display.offer(snapshot)

    def _name_subject(self) -> object:
        """A roadmap belongs to one file, or to one kind of digitizer."""
        runner = self._window.runner
        return runner.replay.scan.path if runner.replay else runner.settings.digitizer.kind

    def _clear(self) -> None:
        earlier, self._subject = self._subject, self._name_subject()
        self.display.clear(keeps_roadmap=earlier == self._subject)
        for pane in (self.raw_image, self.singular_values, self.signal, self.spectrum, self.latency):
            pane.clear()
        for views in (self.rivals, self.views):
            views.draw()

    def _start_previews(self) -> None:
        """They import the numerical libraries, which the preparation thread should have to itself first."""
        from app.loop.previews import Previews

        self._previews = Previews(lambda: self._window.runner.latest if self._wants_previews else None)

    def _close(self) -> None:
        if self._previews:
            self._previews.close()

    def _add_settings_panes(self) -> None:
        window = self._window
        self.reconstruction = ReconstructionForm(window)
        self.levels = LevelsPane(self.display)
        self.scanner = ScannerPane(window, self.presets.ask_for_name)
        window.add_pane("Reconstruction", scrolling(self.reconstruction), "left", True)
        window.add_pane("Levels", self.levels, "left", True)
        window.add_pane("Scanner", self.scanner, "left", True)
        self.levels.refused.connect(lambda text: window.banner.inform(text))
        window.every(0.2, self.levels.draw, self.levels)

    def _add_image_panes(self) -> None:
        window = self._window
        self.image, self.slices = ImagePane(self.display), SlicesPane(self.display)
        self.rivals = ViewsPane(lambda: sort_views(window.snapshot)[0], QBoxLayout.Direction.LeftToRight)
        self.views = ViewsPane(lambda: sort_views(window.snapshot)[1], QBoxLayout.Direction.TopToBottom)
        self.raw_image = RawImagePane(self._preview)
        self.singular_values = SingularValuesPane(self._snapshot)
        pane = window.add_pane("Image", self.image, "centre", True)
        pane.setFeatures(pane.features() & ~QDockWidget.DockWidgetFeature.DockWidgetClosable)
        window.add_pane("Slices", self.slices, "centre")
        window.add_pane("Side by side", self.rivals, "centre")
        window.add_pane("Raw image", self.raw_image, "right", True)
        window.add_pane("Views", self.views, "right")
        window.add_pane("Singular values", self.singular_values, "right")
        for live in (self.image, self.slices):
            live.painted.connect(self._count_paint)
            window.every(0.1, live.catch_up, live)
        self.rivals.painted.connect(lambda: self._count_paint(self._compared))
        for slow in (self.rivals, self.views, self.raw_image, self.singular_values):
            window.every(_PLOT_INTERVAL_S, slow.draw, slow)
        self.singular_values.cut_dragged.connect(lambda rank: window.change({"recon.inversion.rank": rank}))
        window.settings_changed.connect(self.singular_values.forget)

    def _add_signal_panes(self) -> None:
        window = self._window
        self.signal, self.spectrum = SignalPane(self._snapshot, self._preview), SpectrumPane(self._preview)
        window.add_pane("Time signal", self.signal, "bottom left", True)
        window.add_pane("Spectrum", self.spectrum, "bottom", True)
        for pane in (self.signal, self.spectrum):
            window.settings_changed.connect(pane.follow_settings)
            window.every(_PLOT_INTERVAL_S, pane.draw, pane)
        keys = "recon.corrections.min_frequency_hz", "recon.corrections.max_frequency_hz"
        self.spectrum.band_dragged.connect(lambda low, high: window.change({keys[0]: low, keys[1]: high}))

    def _add_measurement_panes(self) -> None:
        window, view = self._window, self.image.view
        self.latency = LatencyPane()
        self.profile, self.region = ProfilePane(view, self.display), RegionPane(view, self.display)
        window.add_pane("Latency", self.latency, "lower right", True)
        window.runner.add_image_sink(self.latency.note_press)
        window.every(0.5, self.latency.draw, self.latency)
        self._add_measurement("Profile", self.profile, self.image.profile_button)
        self._add_measurement("Region", self.region, self.image.region_button)

    def _add_measurement(self, title: str, widget: ProfilePane | RegionPane, button: QToolButton) -> None:
        """The button, the pane and the shape on the image come and go together."""
        window = self._window
        pane = window.add_pane(title, widget, "lower right")

        def follow_button() -> None:
            if button.isChecked():
                window.docks.bring_forward(pane)
            else:
                pane.hide()
                window.docks.panes["Latency"].raise_()

        button.clicked.connect(follow_button)
        button.toggled.connect(widget.switch)
        window.ticked.connect(lambda: button.setChecked(not pane.isHidden()))
        window.every(_PLOT_INTERVAL_S, widget.draw, widget)

    def _show(self, snapshot: Snapshot) -> None:
        earlier = self.display.snapshot
        self.display.advance(snapshot)
        if earlier is None or earlier.settings is not snapshot.settings:
            self._offer_panes()
            if not is_on_screen(self.image):
                self.image.draw()  # The profile and the region lie on its plane.
        if snapshot.views and is_on_screen(self.rivals) and self.rivals.draw():
            self._compared = snapshot
        if not self.image.stale_mark.isHidden():
            self._mark_staleness()

    def _count_paint(self, snapshot: Snapshot | None) -> None:
        if snapshot and snapshot.finished_s > self._painted_s and not snapshot.is_redo:
            self._painted_s = snapshot.finished_s
            self._window.runner.tally.count_paint(snapshot)
            self.latency.note_paint(snapshot)

    def _tick(self) -> None:
        if self._previews is None and self._window.snapshot and not self._window.is_closed:
            self._start_previews()
        self._mark_staleness()
        self._offer_panes()
        wanting = [self.raw_image, self.spectrum, *[self.signal] * bool(self.signal.stage.value())]
        self._wants_previews = any(map(is_on_screen, wanting))

    def _mark_staleness(self) -> None:
        for pane in (self.image, self.slices, self.rivals):
            pane.stale_mark.follow(self._window.runner.status, self._window.snapshot, self._window.activity)

    def _offer_panes(self) -> None:
        snapshot, docks = self._window.snapshot, self._window.docks
        trajectory = (snapshot.settings if snapshot else self._window.runner.settings).scanner.trajectory
        rivals, others = sort_views(snapshot)
        for title, has_content, to_front in (
            ("Raw image", isinstance(trajectory, PointTrajectory), True),
            ("Spectrum", trajectory.encoding != "k-space", False),
            ("Singular values", snapshot and snapshot.diagnostics.singular_values is not None, False),
            ("Slices", snapshot and is_volume(snapshot.grid), True),
            ("Views", others, True),
            ("Side by side", rivals, True),
        ):
            docks.offer(docks.panes[title], bool(has_content), to_front)

    def _edit_all(self) -> None:
        self.all_settings = self.all_settings or AllSettings(self._window)
        self.all_settings.show()
        self.all_settings.raise_()

    def _ask_for_screenshot(self) -> None:
        window = self._window
        ask_for_output(
            window, "Save screenshot", lambda path: window.attempt(lambda: save_screenshot(window, path)),
            Path.cwd() / "fieldfree.png", "Pictures (*.png)",
        )  # fmt: skip

    def _toggle_full_screen(self) -> None:
        self._window.setWindowState(self._window.windowState() ^ Qt.WindowState.WindowFullScreen)
