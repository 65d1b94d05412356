"""Passes the present source's images and previews on to the panes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from app.loop import Runner, Snapshot
from app.window.model.display import Display
from app.window.model.pacing import DrawScheduler

if TYPE_CHECKING:
    from app.loop.previews import Preview, Previews

PreviewSource = Callable[[], "Preview | None"]


class ImageFeed(QObject):
    """Feeds the `Display`, has previews made while a pane shows them, and counts the painted images."""

    painted = Signal(object)
    """Once for each `Snapshot` that has reached the screen."""

    def __init__(self, runner: Runner, scheduler: DrawScheduler) -> None:
        super().__init__(scheduler)
        self._runner, self._scheduler = runner, scheduler
        self.display = Display(self)
        self.preview_users: list[Callable[[], bool]] = []
        """Previews are made only while one of these returns True."""
        self.laggards: list[Callable[[], bool]] = []
        """Each tells whether a pane's own measurement has yet to reach the newest frame."""
        self._previews: Previews | None = None
        self._wants_previews = True
        self._painted_s = 0.0
        self._subject = self._name_subject()
        runner.add_image_sink(self._offer)
        scheduler.snapshot_ready.connect(self.display.advance)

    @property
    def is_up_to_date(self) -> bool:
        """Whether the image and the previews on hand are those of the newest frame."""
        preview, signals = self.preview(), self.signals
        has_preview = not self._wants_previews or (preview and preview.snapshot) is self._previewable()
        has_image = self._scheduler.snapshot is (signals if signals and signals.has_image else None)
        return has_image and has_preview and not any(is_behind() for is_behind in self.laggards)

    @property
    def signals(self) -> Snapshot | None:
        """The present source's newest snapshot, with or without an image. Any thread may ask."""
        signals = self._runner.latest_signals
        return signals if signals and self.is_current(signals) else None

    def is_current(self, snapshot: Snapshot) -> bool:
        """Whether a snapshot comes from the present source."""
        return self._scheduler.is_current(snapshot)

    def drop_outdated_image(self) -> None:
        """Take the last image off the screen once frames come without one."""
        if self._scheduler.snapshot and (signals := self.signals) and not signals.has_image:
            self._scheduler.snapshot = None
            self.display.clear(keeps_roadmap=True)

    def preview(self) -> "Preview | None":
        """The newest corrected signal and raw image."""
        preview = self._previews.latest if self._previews else None
        return preview if preview and self._scheduler.is_current(preview.snapshot) else None

    def update_previews(self) -> None:
        self._wants_previews = any(wants() for wants in self.preview_users)
        if self._previews is None and self._previewable():
            # Not sooner: this imports numerical libraries, which would hold up the first preparation.
            from app.loop.previews import Previews

            self._previews = Previews(lambda: self._previewable() if self._wants_previews else None)

    def count_paint(self, snapshot: Snapshot | None) -> None:
        """Count a snapshot as displayed. A pane that shows the final image calls this after its paint."""
        if snapshot and snapshot.finished_s > self._painted_s and not snapshot.is_redo:
            self._painted_s = snapshot.finished_s
            self._runner.tally.count_paint(snapshot)
            self.painted.emit(snapshot)

    def change_source(self) -> None:
        """Drop the earlier source's images. A roadmap stays for the same file or kind of digitizer."""
        self._scheduler.change_source()
        earlier, self._subject = self._subject, self._name_subject()
        self.display.clear(keeps_roadmap=earlier == self._subject)

    def close(self) -> None:
        if self._previews:
            self._previews.close()

    def _previewable(self) -> Snapshot | None:
        """The newest snapshot, unless it ran ahead of a preparation, which previews would slow down."""
        signals = self.signals
        return signals if signals and (signals.has_image or not signals.settings.makes_image) else None

    def _offer(self, snapshot: Snapshot) -> None:
        if self._scheduler.is_current(snapshot):
            self.display.offer(snapshot)

    def _name_subject(self) -> object:
        runner = self._runner
        return runner.replay.scan.path if runner.replay else runner.settings.digitizer.kind
